//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::FileError;

/// A file being written beside its destination. It is removed again unless it is committed.
pub(crate) struct Staged {
    /// As the user gave it.
    path: PathBuf,
    /// With links resolved, so that a link is written through and not replaced.
    destination: PathBuf,
    file: BufWriter<NamedTempFile>,
}

impl Staged {
    /// Starts the file, and makes its folder if need be.
    pub fn new(path: &Path) -> Result<Self, FileError> {
        let destination = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let file = temporary_for(&destination).map_err(|error| FileError::writing(path, error))?;
        Ok(Self {
            path: path.to_owned(),
            destination,
            file: BufWriter::new(file),
        })
    }

    /// Adds to the file's content.
    pub fn write<T>(
        &mut self,
        content: impl FnOnce(&mut BufWriter<NamedTempFile>) -> io::Result<T>,
    ) -> Result<T, FileError> {
        content(&mut self.file).map_err(|error| FileError::writing(&self.path, error))
    }

    /// Moves the files into place, but only once all of them are safely on the disk.
    pub fn commit(mut files: Vec<Self>) -> Result<Vec<PathBuf>, FileError> {
        for staged in &mut files {
            staged.write(|file| {
                file.flush()
                    .and_then(|()| file.get_ref().as_file().sync_all())
            })?;
        }
        let mut folders = Vec::new();
        let mut paths = Vec::new();
        for Self {
            path,
            destination,
            file,
        } in files
        {
            let moved = file.into_parts().0.persist(&destination);
            moved.map_err(|error| FileError::writing(&path, error.error))?;
            folders.push(folder_of(&destination).to_owned());
            paths.push(path);
        }
        folders.dedup();
        for folder in folders {
            // Makes the renames survive a power cut. Not every file system can.
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
        }
        Ok(paths)
    }
}

fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

fn temporary_for(destination: &Path) -> io::Result<NamedTempFile> {
    let earlier = fs::metadata(destination).ok();
    if earlier.as_ref().is_some_and(|earlier| !earlier.is_file()) {
        return Err(io::Error::other(
            "something other than a file has that name",
        ));
    }
    fs::create_dir_all(folder_of(destination))?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(".occfuse-").suffix(".partial");
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let file = builder.tempfile_in(folder_of(destination))?;
    if let Some(earlier) = earlier {
        file.as_file().set_permissions(earlier.permissions())?;
    }
    Ok(file)
}

/// Writes one file. After a failure or a kill at any moment, an earlier file is still whole.
pub(crate) fn write_atomically(path: &Path, content: &[u8]) -> Result<(), FileError> {
    let mut staged = Staged::new(path)?;
    staged.write(|file| file.write_all(content))?;
    Staged::commit(vec![staged]).map(drop)
}
