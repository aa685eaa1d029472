//! A mapper's whole state as bytes, for state files and for the fleet. See `docs/formats.md`.

mod days;
mod edits;
mod parts;
mod read;
mod settings;
mod write;

use std::io::{self, Read};

use serde::{Deserialize, Serialize};

pub(crate) use settings::StoredSettings;

use super::evidence::pass_counts::SETTLED;
use super::{Skip, Stamp};
use crate::grid::TILE_AREA;

const MAGIC: &[u8; 8] = b"OCCFUSE\n";
const VERSION: u32 = 1;

/// Why stored state could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StateError {
    /// The bytes are something else.
    #[error(
        "this is not an occfuse map file; use the .occ file that `occfuse map` or the node wrote. \
         To start from a Nav2 map, give it as the prior"
    )]
    NotState,
    /// A later release wrote it.
    #[error(
        "the file has format version {0}, but this occfuse reads version {VERSION}; upgrade \
         occfuse"
    )]
    NewerVersion(u32),
    /// The bytes were changed or cut short.
    #[error("the file is damaged or cut short ({0}); use a backup, or map the recording again")]
    Damaged(String),
    /// The state holds a rule that was not supplied.
    #[error(
        "the file holds the backend {0:?}, which this program lacks; open it with the program \
         that wrote it"
    )]
    UnknownBackend(String),
    /// The map exceeds `max_cells` or `max_memory`.
    #[error(transparent)]
    TooLarge(Skip),
}

impl From<io::Error> for StateError {
    fn from(error: io::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

#[derive(Serialize, Deserialize)]
struct Header {
    settings: StoredSettings,
    /// The name of each backend and the number of values in its cells.
    backends: Vec<(String, usize)>,
    scans: u64,
    beams: u64,
    /// The least x and y, then the greatest.
    bounds: Option<[i32; 4]>,
    stamp: Option<Stamp>,
    stamp_before_jump: Option<Stamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    stamp_after_pause: Option<Stamp>,
    clock: f64,
    tiles: u64,
    /// The level of the one plane in which all beams lie, or the number of tiles of heights.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    plane: Option<u8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    height_tiles: Option<u64>,
    /// The names of the optional parts that follow the evidence.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parts: Vec<String>,
}

fn require(condition: bool, fault: &str) -> Result<(), StateError> {
    condition
        .then_some(())
        .ok_or_else(|| StateError::Damaged(fault.into()))
}

fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

fn settled_offsets(entries: &[u32; TILE_AREA]) -> Vec<u16> {
    let settled = (0..)
        .zip(entries)
        .filter(|(_, entry)| *entry & SETTLED != 0);
    settled.map(|(offset, _)| offset).collect()
}
