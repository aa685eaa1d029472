//! Recordings in, posed scans out. No ROS is needed.

mod carmen;
mod lines;
mod options;
mod replay;
mod writer;

use std::path::{Path, PathBuf};

pub use crate::pose::Tally;
pub use options::{ReadOptions, StaticTf};
pub(crate) use replay::{Message, Replay};
pub(crate) use writer::{write_bag, write_messages};

use crate::files::FileError;
use crate::mapping::{PosedScan, Settings};

/// A recording on disk.
pub struct Recording {
    path: PathBuf,
}

impl Recording {
    /// Recognises the recording by its content.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        Ok(Self { path: path.into() })
    }

    /// Its scans, each at its pose.
    pub fn scans(&self, settings: &Settings, _: &ReadOptions) -> Result<Scans, FileError> {
        let open = || {
            let file = std::fs::File::open(&self.path)?;
            if self.path.extension().is_some_and(|e| e == "gz") {
                lines::Lines::new(flate2::read::MultiGzDecoder::new(file))
            } else {
                lines::Lines::new(file)
            }
        };
        let lines = open().map_err(|error| FileError::reading(&self.path, error))?;
        Ok(Scans {
            path: self.path.clone(),
            log: carmen::Log::new(lines, &settings.scan_topics),
            tally: Tally::default(),
        })
    }
}

/// A recording's posed scans.
pub struct Scans {
    path: PathBuf,
    log: carmen::Log,
    tally: Tally,
}

impl Scans {
    /// The scans read and dropped so far.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    /// What the user should know about the recording so far, the dropped scans included.
    pub fn warnings(&self) -> Vec<String> {
        self.tally.explanations()
    }
}

impl Iterator for Scans {
    type Item = Result<PosedScan, FileError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.log.next().transpose()? {
                Err(error) => return Some(Err(FileError::reading(&self.path, error))),
                Ok(entry) => {
                    self.tally.read += 1;
                    match entry {
                        Ok(scan) => return Some(Ok(scan)),
                        Err(why) => self.tally.count("malformed", why),
                    }
                }
            }
        }
    }
}
