//! Each robot's last message on disk, so that a restart of the fleet's node loses no silent robot.

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use serde::{Deserialize, Serialize};

use super::frames::Frames;
use crate::files::{FileError, write_atomically};
use crate::map_files::Names;
use crate::ros::evidence::Label;

const EXTENSION: &str = "evidence";
const GONE: &str = "gone.json";
const FRAMES: &str = "frames.json";

/// The cells whose obstacles had been seen to go once these were the robots' last messages. That
/// follows from the order of all messages, so the last ones alone do not give it.
#[derive(Serialize, Deserialize)]
pub(super) struct Gone {
    pub messages: Vec<Label>,
    pub cells: Vec<[i32; 2]>,
}

/// The folder `PREFIX_robots`.
#[derive(PartialEq)]
pub(super) struct Archive(PathBuf);

impl fmt::Display for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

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

    pub fn store_gone(&self, gone: &Gone) -> Result<(), FileError> {
        write_atomically(
            &self.0.join(GONE),
            serde_json::json!(gone).to_string().as_bytes(),
        )
    }

    /// Without it, those obstacles show until a robot looks again.
    pub fn gone(&self) -> Option<Gone> {
        serde_json::from_slice(&fs::read(self.0.join(GONE)).ok()?).ok()
    }

    pub fn store_frames(&self, frames: &Frames) -> Result<(), FileError> {
        write_atomically(
            &self.0.join(FRAMES),
            serde_json::json!(frames).to_string().as_bytes(),
        )
    }

    /// It is empty if the fleet was not aligned.
    pub fn frames(&self) -> Result<Frames, FileError> {
        let path = self.0.join(FRAMES);
        if !path.exists() {
            return Ok(Frames::default());
        }
        let text = fs::read(&path).map_err(|error| FileError::reading(&path, error))?;
        let damaged = |error| {
            format!("is damaged ({error}); delete it to have the robots' frames found again")
        };
        serde_json::from_slice(&text).map_err(|error| FileError::new(&path, damaged(error)))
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
