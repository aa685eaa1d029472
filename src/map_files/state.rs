//! State files.

use std::fs::File;
use std::path::Path;

use crate::files::FileError;
use crate::mapping::Mapper;
use crate::settings::Settings;

/// Opens the `.occ` file that [`save_map`](super::save_map) wrote.
///
/// The mapper has the stored settings, except that `max_cells` and `max_memory` are those of
/// `limits`. For a backend of your own, use [`Mapper::read_state`].
pub fn load_state(path: &Path, limits: &Settings) -> Result<Mapper, FileError> {
    let file = File::open(path).map_err(|error| FileError::reading(path, error))?;
    Mapper::read_state(file, limits, &[]).map_err(|error| FileError::new(path, error))
}
