//! A grid as the two files of a Nav2 map.

use std::io::Write;
use std::path::Path;

use crate::edits::{FREE, Grid, OCCUPIED};
use crate::files::{FileError, Staged};
use crate::map_files::names::Names;
use crate::map_files::replace::StagedLayer;
use crate::map_files::save::{description_of, trinary_grey};
use crate::mapping::{Layer, UNKNOWN};

/// Whether the grid has values that only the map server's `raw` mode can hold.
pub(super) fn is_graded(grid: &Grid) -> bool {
    let is_plain = |value: &i8| matches!(*value, UNKNOWN | FREE | OCCUPIED);
    !grid.cells.values.iter().all(is_plain)
}

/// A PGM file, with a `comment` that is empty or a whole line.
pub(super) fn stage_image(
    path: &Path,
    grid: &Grid,
    is_raw: bool,
    comment: &str,
) -> Result<Staged, FileError> {
    let (width, height) = (grid.cells.rect.width(), grid.cells.rect.height());
    let header = format!("P5\n{comment}{width} {height}\n255\n");
    let grey = |&value: &i8| {
        if is_raw {
            value as u8
        } else {
            trinary_grey(value)
        }
    };
    let mut image = Staged::of(path, header.as_bytes())?;
    for row in grid.cells.values.rchunks(width) {
        image.write(|file| file.write_all(&Vec::from_iter(row.iter().map(grey))))?;
    }
    Ok(image)
}

/// `PREFIX.yaml` and `PREFIX.pgm`.
pub(super) fn stage_map(names: &Names, grid: &Grid) -> Result<StagedLayer, FileError> {
    let (image, is_raw) = (names.with(".pgm"), is_graded(grid));
    let mode = if is_raw { "raw" } else { "trinary" };
    Ok(StagedLayer {
        layer: Layer::Map,
        description: description_of(&image, mode, grid.lattice, grid.cells.rect),
        image: stage_image(&image, grid, is_raw, "")?,
    })
}
