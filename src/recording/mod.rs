//! Recordings in, posed scans out. No ROS is needed.
//!
//! ```no_run
//! use occfuse::recording::{ReadOptions, Recording};
//! use occfuse::{Mapper, Settings};
//!
//! let settings = Settings::default();
//! let mut mapper = Mapper::new(settings.clone())?;
//! for scan in Recording::open("my_bag".as_ref())?.scans(&settings, &ReadOptions::default())? {
//!     mapper.insert(&scan?)?;
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bag;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod limits;
mod read;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod write;

use std::path::{Path, PathBuf};

pub use crate::intake::Tally;
pub(crate) use read::contents::{Contents, read_poses};
pub use read::options::{ReadOptions, StaticTf};
pub(crate) use read::raw_scans::footprint;
pub(crate) use read::refinement::{Base, Refinement};
pub(crate) use read::refusal::Candidate;
pub use read::scans::Scans;
pub(crate) use read::scans::localisation::Localisation;
pub(crate) use read::scans::trials::{Outcome, Prospect, Trials};
pub(crate) use text::RepeatedMaximum;
pub(crate) use write::replay::{Message, Replay};
pub(crate) use write::rosbag2::write_bag;

use crate::files::FileError;
use crate::settings::Settings;
use source::Format;

/// A rosbag2 (a folder or one file, SQLite or MCAP), a ROS 1 bag or a CARMEN log.
///
/// It is read as a stream, and nothing in its folder is ever written.
#[derive(Clone, Debug)]
pub struct Recording {
    path: PathBuf,
    /// A bag's files in order. A CARMEN log has none.
    files: Vec<bag::BagFile>,
    warnings: Vec<String>,
}

impl Recording {
    /// Recognises the recording by its content, whatever its name.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let (files, warnings) = if path.is_dir() {
            bag::folder::list(path)?
        } else if path.ends_with(bag::folder::METADATA) && path.is_file() {
            bag::folder::list(Path::new(".").join(path).parent().unwrap_or(path))?
        } else {
            let format = Some(Format::of(path)?).filter(|format| *format != Format::Other);
            (
                Vec::from_iter(format.map(|format| (path.to_owned(), format))),
                Vec::new(),
            )
        };
        Ok(Self {
            path: path.into(),
            files,
            warnings,
        })
    }

    /// Its scans on `settings.scan_topics`, each at its pose in `settings.map_frame`.
    ///
    /// For a bag this reads all transforms first, which takes one pass over it.
    pub fn scans(&self, settings: &Settings, options: &ReadOptions) -> Result<Scans, FileError> {
        Scans::new(
            self,
            Contents::of(self, settings, options)?,
            settings,
            options,
        )
    }

    fn is_log(&self) -> bool {
        self.files.is_empty()
    }

    /// The format in words.
    pub(crate) fn format(&self) -> &'static str {
        match self.files.first() {
            Some((_, Format::Mcap)) => "rosbag2, MCAP",
            Some((_, Format::Sqlite)) => "rosbag2, SQLite",
            Some((_, Format::Ros1)) => "ROS 1 bag",
            _ => "CARMEN log",
        }
    }

    /// Whether writing to `output` would change the recording or add to its folder.
    pub(crate) fn is_touched_by(&self, output: &Path) -> bool {
        let output = output.canonicalize().ok();
        let files = self.files.iter().map(|(path, _)| path.as_path());
        let folders = files
            .clone()
            .filter_map(Path::parent)
            .filter(|folder| folder.join(bag::folder::METADATA).exists());
        let mut paths = files.chain(folders).chain([self.path.as_path()]);
        output.is_some()
            && paths.any(|path| Path::new(".").join(path).canonicalize().ok() == output)
    }

    fn error(&self, problem: String) -> FileError {
        FileError::new(&self.path, problem)
    }

    /// An error followed by the warnings so far, which may be its cause.
    fn error_after(&self, warnings: &[String], problem: String) -> FileError {
        let lines = warnings
            .iter()
            .map(|warning| format!("\n  also: {warning}"));
        self.error(problem + &lines.collect::<String>())
    }
}
