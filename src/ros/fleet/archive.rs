//! Each robot's last message on disk, so that a restart of the fleet's node loses no silent robot.

use std::fs;
use std::path::{Path, PathBuf};

use crate::export::Names;
use crate::files::{FileError, write_atomically};

const EXTENSION: &str = "evidence";

/// The folder `PREFIX_robots`.
#[derive(PartialEq)]
pub(super) struct Archive(PathBuf);

impl Archive {
    pub fn at(prefix: &Path) -> Self {
        Self(Names::new(prefix).with("_robots"))
    }

    pub fn exists(&self) -> bool {
        self.0.exists()
    }

    /// The name comes from the network, so only its letters and digits reach the path.
    pub fn store(&self, robot: &str, message: &[u8]) -> Result<(), FileError> {
        let plain: String = robot
            .chars()
            .filter(char::is_ascii_alphanumeric)
            .take(100)
            .collect();
        let name = format!(
            "{plain}-{:08x}.{EXTENSION}",
            crc32fast::hash(robot.as_bytes())
        );
        write_atomically(&self.0.join(name), message)
    }

    pub fn messages(&self) -> Result<Vec<Vec<u8>>, FileError> {
        let unreadable = |error| FileError::reading(&self.0, error);
        let mut messages = Vec::new();
        for entry in fs::read_dir(&self.0).map_err(unreadable)? {
            let path = entry.map_err(unreadable)?.path();
            if path
                .extension()
                .is_some_and(|extension| extension == EXTENSION)
            {
                messages.push(fs::read(&path).map_err(|error| FileError::reading(&path, error))?);
            }
        }
        Ok(messages)
    }
}
