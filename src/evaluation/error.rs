//! Why there is no evaluation.

use crate::files::Shortage;
use crate::mapping::Skip;
use crate::settings::SettingsError;

/// Why there is no evaluation.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TrialError {
    /// The settings or the protocol are not allowed.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// The scans give no labels, or no map of the labelled cells.
    #[error("the recording is too short to label and score: {0}")]
    TooShort(String),
    /// The mapper refuses the scans.
    #[error(transparent)]
    Refused(#[from] Skip),
    /// The maps or the labels do not fit into memory.
    #[error("{0}")]
    Memory(String),
    /// One of the rules or maps cannot be scored.
    #[error("{name} cannot be scored: {problem}")]
    Entrant {
        /// Its name.
        name: String,
        /// The cause, and what to do about it.
        problem: String,
    },
}

impl From<Shortage> for TrialError {
    fn from(shortage: Shortage) -> Self {
        Self::Memory(format!(
            "scoring needs {shortage}; raise that limit or the resolution, or use a part of the recording"
        ))
    }
}

impl TrialError {
    pub(super) fn no_overlap(labelled: usize) -> Self {
        Self::TooShort(format!(
            "the training scans observe none of the {labelled} cells that the test scans label; \
             use a recording in which the robot returns to places that it has seen"
        ))
    }
}
