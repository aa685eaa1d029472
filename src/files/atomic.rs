//! Files that appear whole or not at all.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use super::FileError;

const PARTIAL: (&str, &str) = (".occfuse-", ".partial");
/// Where files cannot be locked, a partial one counts as abandoned at this age.
const ABANDONED: Duration = Duration::from_secs(3600);

/// A file being written beside its destination. It is removed again unless it is committed, and is
/// locked meanwhile, which tells it from what a killed program has left.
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

    /// A file with this content.
    pub fn of(path: &Path, content: &[u8]) -> Result<Self, FileError> {
        let mut staged = Self::new(path)?;
        staged.write(|file| file.write_all(content))?;
        Ok(staged)
    }

    /// A file with the content of `original`.
    pub fn copy(original: &Path, path: &Path) -> Result<Self, FileError> {
        let mut input =
            File::open(original).map_err(|error| FileError::reading(original, error))?;
        let mut staged = Self::new(path)?;
        staged.write(|file| io::copy(&mut input, file))?;
        Ok(staged)
    }

    /// Where the content so far can be read before it is committed.
    pub fn preview(&mut self) -> Result<&Path, FileError> {
        self.write(Write::flush)?;
        Ok(self.file.get_ref().path())
    }

    /// Moves the files into place in order, but only once all of them are safely on the disk.
    pub fn commit(mut files: Vec<Self>) -> Result<Vec<PathBuf>, FileError> {
        for staged in &mut files {
            staged.write(|file| {
                file.flush()
                    .and_then(|()| file.get_ref().as_file().sync_all())
            })?;
        }
        // While these are open, no rename has to free a file's blocks, so all follow closely.
        let open = |staged: &Self| File::open(&staged.destination);
        let _replaced: Vec<_> = files.iter().map(open).collect();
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

/// The folder that a file is in, which is `.` for a bare name.
pub(crate) fn folder_of(path: &Path) -> &Path {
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
    builder.prefix(PARTIAL.0).suffix(PARTIAL.1);
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let file = loop {
        let file = builder.tempfile_in(folder_of(destination))?;
        // Another program may have cleared it away just before it was locked.
        if file.as_file().lock().is_err() || file.path().exists() {
            break file;
        }
    };
    if let Some(earlier) = earlier {
        file.as_file().set_permissions(earlier.permissions())?;
    }
    Ok(file)
}

/// Removes the partial files that killed programs have left beside `path`.
pub(crate) fn remove_abandoned(path: &Path) {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    for entry in fs::read_dir(folder_of(&path))
        .into_iter()
        .flatten()
        .flatten()
    {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with(PARTIAL.0)
            && name.ends_with(PARTIAL.1)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::open(entry.path())
            && is_abandoned(&file)
        {
            // One that cannot be removed does no harm.
            let _ = fs::remove_file(entry.path());
        }
    }
}

fn is_abandoned(file: &File) -> bool {
    match file.try_lock_shared() {
        Ok(()) => true,
        Err(TryLockError::WouldBlock) => false,
        Err(TryLockError::Error(_)) => {
            let modified = file.metadata().and_then(|metadata| metadata.modified());
            modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED))
        }
    }
}

/// Gives a file a second name, or copies it where that cannot be done. This takes several steps,
/// so nothing may rely on `to` until it is done.
pub(crate) fn duplicate(from: &Path, to: &Path) -> Result<(), FileError> {
    let _ = fs::remove_file(to);
    fs::hard_link(from, to)
        .or_else(|_| fs::copy(from, to).and_then(|_| File::open(to)?.sync_all()))
        .map_err(|error| FileError::writing(to, error))
}

/// Writes one file. After a failure or a kill at any moment, an earlier file is still whole.
pub(crate) fn write_atomically(path: &Path, content: &[u8]) -> Result<(), FileError> {
    remove_abandoned(path);
    Staged::commit(vec![Staged::of(path, content)?]).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_partial_files_that_nobody_writes_are_cleared() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name| folder.path().join(name);
        fs::write(path(".occfuse-killed.partial"), "half").unwrap();
        fs::write(path("notes.partial"), "mine").unwrap();
        let under_way = Staged::of(&path("slow"), b"whole").unwrap();
        write_atomically(&path("quick"), b"").unwrap();
        assert!(!path(".occfuse-killed.partial").exists() && path("notes.partial").exists());
        Staged::commit(vec![under_way]).unwrap();
        assert_eq!(fs::read(path("slow")).unwrap(), b"whole");
    }
}
