//! A map together with its edits, as files.
//!
//! | File | Content |
//! |---|---|
//! | `PREFIX.yaml`, `.pgm` | The map with the edits drawn on it |
//! | `PREFIX_edits.yaml` | The edits |
//! | `PREFIX_unedited.pgm` | The same cells without them, and the checksum of the map that they gave |
//! | `PREFIX_keepout.yaml`, `.pgm` | The mask of the keep-out zones |

mod files;
mod open;
mod resume;
mod save;
mod unedited;

use std::path::{Path, PathBuf};

use crate::edits::{Applied, Edits, Grid, drawn_on};
use crate::files::{FileError, is_same_file, read_yaml_text};
use crate::map_files::Names;
use crate::mapping::Mapper;

pub(in crate::map_files) use files::StagedEdits;
pub(crate) use resume::take_changes_beside;
pub(crate) use save::{Destination, Saved};

pub(crate) const EDITS: &str = "_edits.yaml";
pub(in crate::map_files) const UNEDITED: &str = "_unedited.pgm";

/// A state or any mapper's Nav2 map, with the edits that lie beside it.
pub(crate) struct EditedMap {
    /// The state or the YAML file that was opened.
    pub path: PathBuf,
    pub names: Names,
    pub unedited: Grid,
    pub edits: Applied,
    /// The evidence, if a state was opened.
    pub state: Option<Mapper>,
    pub warnings: Vec<String>,
}

/// The shapes of an edits file, and the checksum of the map that it says it was written for.
pub(crate) fn read_edits(path: &Path) -> Result<(Edits, Option<u32>), FileError> {
    let text = read_yaml_text(path)?;
    let edits = Edits::parse(&text).map_err(|problem| FileError::new(path, problem))?;
    Ok((edits, drawn_on(&text)))
}

fn drawn_elsewhere(file: &Path) -> String {
    format!(
        "{} was drawn on another map, or before this one was turned, moved, cropped, extended or made \
         anew, so its shapes may be in the wrong places; check them with `occfuse view`",
        file.display()
    )
}
