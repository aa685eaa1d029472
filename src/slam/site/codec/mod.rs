//! A site as bytes, which follow the evidence in a state file. See `docs/formats.md`.

mod read;
mod write;

use std::io;

use serde::{Deserialize, Serialize};

use crate::mapping::{Stamp, StateError, StoredSettings};

const MAGIC: &[u8; 8] = b"OCCGRAPH";
const VERSION: u32 = 1;
/// The poses of the trajectory are stored in these steps: metres, and the parts of a quaternion.
const POSE_STEPS: [f64; 7] = [1e-5, 1e-5, 1e-5, 1e-7, 1e-7, 1e-7, 1e-7];

/// Why a stored graph could not be read. Each message is a clause about the graph.
#[derive(Debug, thiserror::Error)]
pub(crate) enum GraphError {
    #[error("has format version {0}, but this occfuse reads version {VERSION}")]
    NewerVersion(u32),
    #[error("is damaged or cut short ({0})")]
    Damaged(String),
    #[error("needs more memory than max_memory allows")]
    TooLarge,
}

impl From<io::Error> for GraphError {
    fn from(error: io::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl From<StateError> for GraphError {
    fn from(error: StateError) -> Self {
        match error {
            StateError::TooLarge(_) => Self::TooLarge,
            _ => Self::Damaged("its frozen part".into()),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Header {
    drives: Vec<DriveHeader>,
    /// The names of the lidars' frames.
    frames: Vec<String>,
    keyframes: u64,
    edges: u64,
    /// The length of the state that holds the frozen part, or 0.
    frozen: u64,
    /// The length and the CRC-32 of the trajectory file, if its poses are all in the graph.
    trajectory: Option<(u64, u32)>,
}

#[derive(Serialize, Deserialize)]
struct DriveHeader {
    number: u32,
    /// The number of the section with which its recording began, if that is another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    first_section: Option<u32>,
    name: String,
    start: Stamp,
    settings: StoredSettings,
    poses: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    window: Option<super::Window>,
}
