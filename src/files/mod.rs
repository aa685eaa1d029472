//! Reading text as people save it, writing files so that a failure loses nothing, and what the
//! machine and the shell allow.

mod atomic;
mod memory;
mod quoting;
mod text;

use std::path::{Path, PathBuf};

pub(crate) use atomic::{Staged, duplicate, folder_of, remove_abandoned, write_atomically};
pub(crate) use memory::{MaxMemory, Room, Shortage, address_space_left, affordable_threads};
pub(crate) use quoting::{flag, initial_pose_flag, quoted, static_tf_value};
pub(crate) use text::{decoded, read_yaml, read_yaml_text};

/// Whether both paths lead to one file that exists.
pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    let [one, other] = [one, other].map(|path| path.canonicalize().ok());
    one.is_some() && one == other
}

/// A file that could not be read or written.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
#[non_exhaustive]
pub struct FileError {
    /// The file.
    pub path: PathBuf,
    /// The cause, and what to do about it.
    pub problem: String,
    /// The flags that would correct it, without dashes, each with its value or none.
    pub(crate) remedy: Vec<(&'static str, String)>,
}

impl FileError {
    pub(crate) fn new(path: &Path, problem: impl ToString) -> Self {
        Self {
            path: path.to_owned(),
            problem: problem.to_string(),
            remedy: Vec::new(),
        }
    }

    pub(crate) fn reading(path: &Path, error: std::io::Error) -> Self {
        Self::new(
            path,
            format!("cannot be read: {error}; check the path and its permissions"),
        )
    }

    pub(crate) fn writing(path: &Path, error: std::io::Error) -> Self {
        let advice =
            "check the path, its permissions and the free space. An earlier file is unchanged";
        Self::new(path, format!("cannot be written: {error}; {advice}"))
    }
}
