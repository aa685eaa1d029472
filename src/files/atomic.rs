//! Files that appear whole or not at all.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, BufWriter, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{AtFlags, CWD, linkat};
use tempfile::TempPath;

use super::FileError;

const PARTIAL: (&str, &str) = (".occfuse-", ".partial");
/// Where files cannot be locked, a partial one counts as abandoned at this age.
const ABANDONED: Duration = Duration::from_secs(3600);

/// A file being written for a destination. It vanishes unless it is committed.
///
/// Where the file system allows, it has no name at first, so that not even a kill leaves anything.
/// With a name it is locked, which tells it from what a killed program has left.
pub(crate) struct Staged {
    /// As the user gave it.
    path: PathBuf,
    /// With links resolved, so that a link is written through and not replaced.
    destination: PathBuf,
    file: BufWriter<File>,
    name: Option<TempPath>,
}

impl Staged {
    /// Starts the file, unless a read-only one is in its place. Its folder need not exist.
    pub fn new(path: &Path) -> Result<Self, FileError> {
        let destination = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        if fs::metadata(path).is_ok_and(|it| it.is_file() && it.permissions().readonly()) {
            let problem =
                "is read-only, so nothing is replaced; make it writable, or choose another name";
            return Err(FileError::new(path, problem));
        }
        let (file, name) =
            temporary_for(&destination).map_err(|error| FileError::writing(path, error))?;
        Ok(Self {
            path: path.to_owned(),
            destination,
            file: BufWriter::new(file),
            name,
        })
    }

    /// Adds to the file's content.
    pub fn write<T>(
        &mut self,
        content: impl FnOnce(&mut BufWriter<File>) -> io::Result<T>,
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
        let name = match self.name.take() {
            Some(name) => name,
            None => give_name(self.file.get_ref(), folder_of(&self.destination))
                .map_err(|error| FileError::writing(&self.path, error))?,
        };
        Ok(self.name.insert(name))
    }

    /// Moves the files into place in order, but only once all of them are safely on the disk. If
    /// one cannot be moved, the earlier files are put back.
    pub fn commit(mut files: Vec<Self>) -> Result<Vec<PathBuf>, FileError> {
        for staged in &mut files {
            staged.write(|file| file.flush().and_then(|()| file.get_ref().sync_all()))?;
        }
        for staged in &mut files {
            staged.preview()?;
        }
        let mut replaced = Vec::new();
        for staged in &mut files {
            let earlier = Earlier::at(&staged.destination);
            let name = staged.name.take().expect("a preview names the file");
            if let Err(error) = name.persist(&staged.destination) {
                replaced.into_iter().rev().for_each(Earlier::restore);
                return Err(FileError::writing(&staged.path, error.error));
            }
            replaced.push(earlier);
        }
        let mut folders = Vec::from_iter(files.iter().map(|staged| folder_of(&staged.destination)));
        folders.dedup();
        for folder in folders {
            // Makes the renames survive a power cut. Not every file system can.
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
        }
        Ok(files.into_iter().map(|staged| staged.path).collect())
    }
}

/// What was at a destination before a rename. While a replaced file has its second name, no rename
/// has to free its blocks, so all renames follow closely.
struct Earlier {
    destination: PathBuf,
    second_name: io::Result<TempPath>,
}

impl Earlier {
    fn at(destination: &Path) -> Self {
        let link = partial().make_in(folder_of(destination), |name| {
            fs::hard_link(destination, name)
        });
        Self {
            destination: destination.to_owned(),
            second_name: link.map(|link| link.into_temp_path()),
        }
    }

    /// A file system without hard links cannot bring a replaced file back.
    fn restore(self) {
        match self.second_name {
            Ok(name) => drop(name.persist(&self.destination)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                drop(fs::remove_file(&self.destination))
            }
            Err(_) => {}
        }
    }
}

/// The folder that a file is in, which is `.` for a bare name.
pub(crate) fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

fn partial() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(PARTIAL.0).suffix(PARTIAL.1);
    builder.permissions(Permissions::from_mode(0o666));
    builder
}

fn temporary_for(destination: &Path) -> io::Result<(File, Option<TempPath>)> {
    let earlier = match fs::metadata(destination) {
        Ok(earlier) if earlier.is_file() => Some(earlier),
        Ok(_) => {
            return Err(io::Error::other(
                "something other than a file has that name",
            ));
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let folder = folder_of(destination);
    let (file, name) = match unnamed_file(folder) {
        Some(file) => (file, None),
        None => loop {
            fs::create_dir_all(folder)?;
            let (file, name) = partial().tempfile_in(folder)?.into_parts();
            // Another program may have cleared it away just before it was locked.
            if file.lock().is_err() || name.exists() {
                break (file, Some(name));
            }
        },
    };
    if let Some(earlier) = earlier {
        file.set_permissions(earlier.permissions())?;
    }
    Ok((file, name))
}

/// A file on the file system of `folder`, which is made only when the file gets a name.
#[cfg(target_os = "linux")]
fn unnamed_file(folder: &Path) -> Option<File> {
    use rustix::fs::{Mode, OFlags, open};
    let folder = std::path::absolute(folder).ok()?;
    let nearest = folder.ancestors().find(|folder| folder.exists())?;
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = File::from(open(nearest, flags, Mode::from(0o666)).ok()?);
    handle(&file).exists().then_some(file)
}

#[cfg(not(target_os = "linux"))]
fn unnamed_file(_: &Path) -> Option<File> {
    None
}

fn handle(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn give_name(file: &File, folder: &Path) -> io::Result<TempPath> {
    fs::create_dir_all(folder)?;
    // Without locks, its age keeps it from being cleared away.
    let _ = file.lock();
    let link = |name: &Path| {
        Ok(linkat(
            CWD,
            handle(file),
            CWD,
            name,
            AtFlags::SYMLINK_FOLLOW,
        )?)
    };
    Ok(partial().make_in(folder, link)?.into_temp_path())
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
    fn a_rename_that_fails_puts_the_earlier_files_back() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name| folder.path().join(name);
        fs::write(path("old"), "before").unwrap();
        let files =
            ["old", "new", "blocked"].map(|name| Staged::of(&path(name), b"after").unwrap());
        fs::create_dir(path("blocked")).unwrap();
        assert_eq!(
            Staged::commit(files.into()).unwrap_err().path,
            path("blocked")
        );
        assert_eq!(fs::read(path("old")).unwrap(), b"before");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }

    #[test]
    fn only_partial_files_that_nobody_writes_are_cleared() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name| folder.path().join(name);
        fs::write(path(".occfuse-killed.partial"), "half").unwrap();
        fs::write(path("notes.partial"), "mine").unwrap();
        let mut under_way = Staged::of(&path("slow"), b"whole").unwrap();
        under_way.preview().unwrap();
        write_atomically(&path("quick"), b"").unwrap();
        assert!(!path(".occfuse-killed.partial").exists() && path("notes.partial").exists());
        Staged::commit(vec![under_way]).unwrap();
        assert_eq!(fs::read(path("slow")).unwrap(), b"whole");
    }
}
