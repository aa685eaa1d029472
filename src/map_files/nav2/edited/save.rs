//! Saving an edited Nav2 map: all of its files or none, and a copy of the map that it replaces.

use std::path::{Path, PathBuf};

use super::super::write::stage_map;
use super::super::yaml::{Shades, image_of};
use super::{EDITS, EditedMap, StagedEdits, UNEDITED, is_same_file, read_edits};
use crate::files::{FileError, Staged, remove_abandoned};
use crate::grid::Pose;
use crate::map_files::claim::Claim;
use crate::map_files::kept_copies::keep;
use crate::map_files::ownership::remove_together;
use crate::map_files::picture::{Palette, png_of};
use crate::map_files::replace::Turn;
use crate::map_files::{Names, PATH_PICTURE, TRAJECTORY, is_sketch, tum_text};
use crate::mapping::{Layer, Stamp};

/// A prefix under which an edited map may be saved. No other program saves there while this lives.
pub(crate) struct Destination {
    names: Names,
    /// Whether it is the prefix of the map that is edited.
    is_in_place: bool,
    /// Whether the map gets another frame.
    is_moved: bool,
    _claim: Claim,
}

pub(crate) struct Saved {
    pub files: Vec<PathBuf>,
    /// The copy of what was replaced.
    pub kept: Option<PathBuf>,
    pub warnings: Vec<String>,
}

/// The state under a prefix, or else a graded layer. Editing cannot bring either up to date.
fn evidence(names: &Names) -> Option<PathBuf> {
    let is_saved = |layer: &Layer| *layer != Layer::Map && names.has_layer(*layer);
    let layer = Layer::ALL.into_iter().find(is_saved);
    let state = Some(names.with(".occ")).filter(|state| state.exists());
    state.or(layer.map(|layer| names.of(layer, "yaml")))
}

fn refuse<T>(file: &Path, why: &str) -> Result<T, FileError> {
    Err(FileError::new(
        file,
        format!("{why}. Nothing was written; choose another -o"),
    ))
}

impl Destination {
    /// Refuses a prefix under which saving `map` would harm a file that no kept copy brings back.
    pub fn claim(prefix: &Path, map: &EditedMap, is_moved: bool) -> Result<Self, FileError> {
        let names = Names::new(prefix);
        names.check_prefix()?;
        let is_in_place = is_same_file(&names.with(".yaml"), &map.path);
        if let Some(file) = evidence(&names) {
            return refuse(
                &file,
                "belongs to another map, and would no longer fit the one beside it",
            );
        }
        let is_replaced = |file: &PathBuf| {
            [".pgm", ".png", UNEDITED, "_keepout.pgm"]
                .iter()
                .any(|end| is_same_file(&names.with(end), file))
        };
        let image = image_of(&map.path);
        if let Some(image) = image.filter(|image| !is_in_place && is_replaced(image)) {
            return refuse(
                &image,
                &format!(
                    "is the image of {}, and would be replaced",
                    map.path.display()
                ),
            );
        }
        Ok(Self {
            _claim: Claim::take(&names)?,
            names,
            is_in_place,
            is_moved,
        })
    }

    /// `trajectory` is the map's own, in its new frame. It may be empty.
    pub fn save(&self, map: &EditedMap, trajectory: &[(Stamp, Pose)]) -> Result<Saved, FileError> {
        let (names, warnings) = (&self.names, self.warnings(map));
        remove_abandoned(&names.with(".yaml"));
        let edited = map.edits.drawn_on(&map.unedited);
        let edits = StagedEdits::new(names, &map.edits, &map.unedited, &edited)?;
        let layer = stage_map(names, &edited)?;
        let mut files = [
            &[".yaml", ".pgm"].map(|end| names.with(end))[..],
            &edits.paths,
        ]
        .concat();

        let picture = png_of(
            &edited.cells.values,
            edited.cells.rect.width(),
            &Palette::of(Layer::Map),
        );
        let picture = picture.map_err(|error| FileError::writing(&names.with(".png"), error))?;
        let mut contents = vec![(".png", picture)];
        let is_new_frame = self.is_moved || !self.is_in_place;
        if is_new_frame && !trajectory.is_empty() {
            contents.push((TRAJECTORY, tum_text(trajectory).into_bytes()));
        }
        let mut others = edits.others;
        for (end, content) in contents {
            others.push(Staged::of(&names.with(end), &content)?);
            files.push(names.with(end));
        }

        let turn = Turn::take(names)?;
        let had_map = names.with(".yaml").exists();
        let kept = files
            .iter()
            .any(|file| file.exists())
            .then(|| keep(names))
            .transpose()?;
        turn.replace(Vec::new(), vec![layer], edits.mask, others)?;
        if had_map && is_new_frame {
            // The replaced map's path lies in another frame. Its trajectory is in the kept copy.
            let picture = Some(names.with(PATH_PICTURE)).filter(|file| is_sketch(file));
            let poses = trajectory.is_empty().then(|| names.with(TRAJECTORY));
            remove_together(&Vec::from_iter(picture.into_iter().chain(poses)));
        }
        Ok(Saved {
            files,
            kept,
            warnings,
        })
    }

    /// Names the files that belong with the map and do not get its changes.
    fn warnings(&self, map: &EditedMap) -> Vec<String> {
        let (mut warnings, yaml) = (Vec::new(), self.names.with(".yaml"));
        if !self.is_in_place
            && yaml.exists()
            && let Ok((replaced, _)) = read_edits(&self.names.with(EDITS))
            && let count @ 1.. = replaced.not_in(&map.edits).len()
        {
            warnings.push(format!(
                "the new {} lacks {count} of the edits that the earlier one had, or has them elsewhere; \
                 they are in the kept copy. To add to a map's edits, view and edit that map itself",
                yaml.display()
            ));
        }
        let shades = Shades::of_file(&map.path).ok();
        if shades.is_some_and(|it| it.frees_unknown_space()) {
            warnings.push(format!(
                "the free_thresh of {} makes Nav2 take unknown space for free. In {} it is unknown; \
                 if the robot is to drive there, draw a free area or allow unknown space in the planner",
                map.path.display(),
                yaml.display()
            ));
        }
        let mask = map.names.of_mask();
        if self.is_moved && mask.with(".yaml").exists() && !mask.is_our_mask() {
            warnings.push(format!(
                "{} was not drawn by occfuse, so it was not moved and does not line up with {}; draw \
                 its zones again with `occfuse view`",
                mask.with(".yaml").display(),
                yaml.display()
            ));
        }
        warnings
    }
}
