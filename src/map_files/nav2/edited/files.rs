//! The files in which a map's edits lie beside it.

use std::fs;
use std::path::PathBuf;

use super::super::write::stage_map;
use super::unedited::{self, Header};
use super::{EDITS, UNEDITED, read_edits};
use crate::edits::{Applied, Edits, Grid, Kind};
use crate::files::{FileError, Staged};
use crate::map_files::Names;
use crate::map_files::ownership::remove_together;
use crate::map_files::replace::StagedLayer;

/// The last line of a mask's YAML file, which tells it from one that a user has made.
const MASK_MARK: &str =
    "# The mask for Nav2's keep-out filter. occfuse draws it from the map's edits.\n";

/// Written, but not yet in place.
#[derive(Default)]
pub(in crate::map_files) struct StagedEdits {
    pub mask: Option<(Names, StagedLayer)>,
    pub others: Vec<Staged>,
    pub paths: Vec<PathBuf>,
}

impl Names {
    pub(crate) fn of_mask(&self) -> Self {
        Self::new(&self.with("_keepout.yaml"))
    }

    pub(in crate::map_files) fn is_our_mask(&self) -> bool {
        let yaml = self.with(".yaml");
        yaml.is_file() && fs::read(yaml).is_ok_and(|text| text.ends_with(MASK_MARK.as_bytes()))
    }

    /// Refuses edits whose mask would replace another.
    pub(in crate::map_files) fn check_mask(&self, edits: &Edits) -> Result<(), FileError> {
        let mask = self.of_mask();
        let is_refused = edits.of_kind(Kind::KeepOut).next().is_some() && !mask.is_our_mask();
        let mut files = [".yaml", ".pgm"].map(|end| mask.with(end)).into_iter();
        let problem = "was not drawn by occfuse, and the keep-out mask would replace it; move it, or \
                       choose another name for the map";
        let file = files.find(|file| is_refused && file.exists());
        file.map_or(Ok(()), |file| Err(FileError::new(&file, problem)))
    }

    /// Removes those that were saved with an earlier map. A mask must not outlive its map, since Nav2
    /// would go on loading it.
    pub(in crate::map_files) fn remove_edits(&self) {
        if Header::read(&self.with(UNEDITED)).is_some() {
            let mask = Some(self.of_mask()).filter(Self::is_our_mask);
            let mask = mask
                .iter()
                .flat_map(|it| [".yaml", ".pgm"].map(|end| it.with(end)));
            remove_together(&Vec::from_iter(
                mask.chain([EDITS, UNEDITED].map(|end| self.with(end))),
            ));
        }
    }
}

impl StagedEdits {
    /// `edited` is `unedited` with the edits drawn on it.
    pub fn new(
        names: &Names,
        edits: &Applied,
        unedited: &Grid,
        edited: &Grid,
    ) -> Result<Self, FileError> {
        names.check_mask(edits)?;
        let (mut staged, mask) = (Self::default(), names.of_mask());
        let [file, cells] = [EDITS, UNEDITED].map(|end| names.with(end));
        // A file with a fault may be one that somebody is still typing.
        if !file.exists() || read_edits(&file).is_ok() {
            let text = edits.to_yaml(unedited.checksum());
            staged.others.push(Staged::of(&file, text.as_bytes())?);
            staged.paths.push(file);
        }
        staged
            .others
            .push(unedited::stage(&cells, edits, unedited, edited)?);
        staged.paths.push(cells);
        // A launch file may name the mask, so it stays, empty, when the last zone is taken back.
        if edits.of_kind(Kind::KeepOut).next().is_some() || mask.is_our_mask() {
            let mut layer = stage_map(&mask, &edits.keep_out_mask(edited))?;
            layer.description += MASK_MARK;
            staged
                .paths
                .extend([".yaml", ".pgm"].map(|end| mask.with(end)));
            staged.mask = Some((mask, layer));
        }
        Ok(staged)
    }
}
