//! `PREFIX_unedited.pgm`, from which edits can be taken back.
//!
//! It lies where the map does. A comment in its header holds the checksums of its own cells and of the
//! edited map, which show whether either has been painted or replaced since. A further comment for each
//! free area holds its checksum, which tells the areas that have been added to the edits file since.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use super::super::image::Image;
use super::super::write::{is_graded, stage_image};
use super::super::yaml::Shades;
use crate::edits::{Edits, Grid, Kind};
use crate::files::{FileError, Staged};
use crate::mapping::Raster;

const MARK: &str = "# Unedited cells, by occfuse:";

const AREA_MARK: &str = "# Free area";
/// The header has at most this many bytes.
const LONGEST: u64 = 1 << 20;

pub(super) struct Header {
    is_raw: bool,
    /// The checksums of the unedited and of the edited map.
    pub unedited: u32,
    pub edited: u32,
    pub free_areas: Vec<u32>,
}

pub(super) fn stage(
    path: &Path,
    edits: &Edits,
    unedited: &Grid,
    edited: &Grid,
) -> Result<Staged, FileError> {
    let is_raw = is_graded(unedited);
    let mode = if is_raw { "raw" } else { "trinary" };
    let [own, drawn] = [unedited, edited].map(Grid::checksum);
    let mut comment = format!("{MARK} {mode} {own:08x} {drawn:08x}\n");
    let areas = edits.of_kind(Kind::Free);
    comment.extend(areas.map(|area| format!("{AREA_MARK} {:08x}\n", area.checksum())));
    stage_image(path, unedited, is_raw, &comment)
}

impl Header {
    /// `None` unless the file is one that [`stage`] wrote.
    pub fn read(path: &Path) -> Option<Self> {
        let file = path.is_file().then(|| File::open(path).ok())??;
        let mut lines = BufReader::new(file.take(LONGEST))
            .lines()
            .map_while(Result::ok);
        let first = lines.nth(1)?;
        let mut words = first.strip_prefix(MARK)?.split_whitespace();
        let area =
            |line: String| u32::from_str_radix(line.strip_prefix(AREA_MARK)?.trim(), 16).ok();
        let is_raw = words.next()? == "raw";
        let mut checksum = || u32::from_str_radix(words.next()?, 16).ok();
        Some(Self {
            is_raw,
            unedited: checksum()?,
            edited: checksum()?,
            free_areas: lines.map_while(area).collect(),
        })
    }

    /// The cells, unless they are damaged or were saved for a map of another size or place.
    pub fn cells(&self, path: &Path, map: &Grid) -> Option<Grid> {
        let (image, shades) = (Image::read(path).ok()?, Shades::of_saved_maps(self.is_raw));
        let cells = Raster {
            rect: map.cells.rect,
            values: shades.values_as_saved(&image),
        };
        let grid = Grid { cells, ..*map };
        (grid.checksum() == self.unedited).then_some(grid)
    }
}
