//! Opening a map with its edits, and reading an image that was painted over it.

use std::path::Path;

use super::super::Nav2Map;
use super::super::image::Image;
use super::super::yaml::{Shades, image_of};
use super::resume::{take_changes_beside, take_edits_file};
use super::unedited::Header;
use super::{EDITS, EditedMap, UNEDITED, drawn_elsewhere, is_same_file, read_edits};
use crate::edits::{Applied, Edits, Grid, Kind};
use crate::files::{FileError, Room};
use crate::map_files::site_map::is_state;
use crate::map_files::{Names, SiteMap, load_state};
use crate::mapping::{Layer, Mapper};
use crate::settings::Settings;

/// Editing or viewing a map takes up to this many bytes for each cell.
const BYTES_PER_CELL: u64 = 4;

impl EditedMap {
    /// `painted` is the image that the caller is going to take edits from, if any. If that is the
    /// map's own, the cells come from what the image was drawn from.
    pub fn open(path: &Path, painted: Option<&Path>) -> Result<Self, FileError> {
        check_kind(path)?;
        let names = Names::new(&path.with_extension("yaml"));
        let is_painted = painted.is_some_and(|image| {
            let own = image_of(&if is_state(path) {
                names.with(".yaml")
            } else {
                path.into()
            });
            own.is_some_and(|own| is_same_file(&own, image))
        });
        if is_state(path) {
            return Self::of_state(path, names, is_painted);
        }
        let name = path.display().to_string();
        let SiteMap {
            lattice,
            cells,
            warnings,
            ..
        } = SiteMap::of(Nav2Map::load_as_saved(path, "the map")?, &name);
        Self::check_room(path, cells.rect.area())?;
        let file = names.with(EDITS);
        let (edits, drawn_on) =
            (file.exists().then(|| read_edits(&file)).transpose()?).unwrap_or_default();
        let mut map = Self {
            path: path.into(),
            names,
            unedited: Grid { lattice, cells },
            edits: Applied::default(),
            state: None,
            warnings,
        };
        map.take_edits(edits, is_painted)?;
        if !map.edits.shapes.is_empty() {
            map.check_drawn_on(&file, drawn_on);
        }
        Ok(map)
    }

    /// The same, but a Nav2 map that was saved with a state stands for that state.
    pub fn open_with_state(path: &Path, painted: Option<&Path>) -> Result<Self, FileError> {
        let state = path.with_extension("occ");
        if is_state(path) || !path.is_file() || !state.is_file() {
            return Self::open(path, painted);
        }
        let (saved, image) = (saved_map(path), image_of(path));
        let is_painted = painted
            .zip(image)
            .is_some_and(|(painted, own)| is_same_file(painted, &own));
        let is_its_state = |state: &Mapper| {
            let drawn = state.view().grid(&Kind::SHOWN).zip(saved.as_ref());
            drawn.is_some_and(|(drawn, saved)| {
                drawn.lines_up_with(saved) && (is_painted || drawn.checksum() == saved.checksum())
            })
        };
        if read_state(&state).is_ok_and(|it| is_its_state(&it)) {
            return Self::open(&state, painted);
        }
        let mut map = Self::open(path, painted)?;
        map.warnings.push(format!(
            "{} is not what {} shows, so the result has no .occ file and cannot be resumed. If it \
             was painted, give its image as --from-image",
            path.display(),
            state.display()
        ));
        Ok(map)
    }

    fn of_state(path: &Path, names: Names, is_painted: bool) -> Result<Self, FileError> {
        let mut state = read_state(path)?;
        let empty = || {
            FileError::new(
                path,
                "contains no scans yet; give a .occ file that holds a map",
            )
        };
        Self::check_room(path, state.bounds().ok_or_else(empty)?.area())?;
        let warnings = match is_painted {
            true => take_edits_file(&names, &mut state)?.into_iter().collect(),
            false => take_changes_beside(path, &mut state)?,
        };
        Ok(Self {
            path: path.into(),
            names,
            unedited: state.view().grid(&[]).ok_or_else(empty)?,
            edits: state.edits.clone().unwrap_or_default(),
            state: Some(state),
            warnings,
        })
    }

    /// Refuses a map of so many cells that it could not be edited in the memory that is left.
    pub fn check_room(path: &Path, cells: u64) -> Result<(), FileError> {
        let fits = Room::now().require(cells.saturating_mul(BYTES_PER_CELL));
        fits.map_err(|shortage| {
            let problem = format!(
                "is too large: it needs {shortage}; raise that limit, or use a coarser map"
            );
            FileError::new(path, problem)
        })
    }

    /// Warns if an edits file says that it was written for another map than this one.
    pub fn check_drawn_on(&mut self, file: &Path, drawn_on: Option<u32>) {
        let is_elsewhere = drawn_on.is_some_and(|it| it != self.unedited.checksum());
        self.warnings
            .extend(is_elsewhere.then(|| drawn_elsewhere(file)));
    }

    /// Puts the unedited cells in place of those that were read from the map's image, and the edits on them.
    fn take_edits(&mut self, edits: Edits, is_painted: bool) -> Result<(), FileError> {
        let file = self.names.with(UNEDITED);
        let header = Header::read(&file);
        let is_current = header
            .as_ref()
            .is_some_and(|it| it.edited == self.unedited.checksum());
        let stored = header.filter(|_| is_current || is_painted);
        let mut earlier = Applied::default();
        let stored = stored.and_then(|it| Some((it.cells(&file, &self.unedited)?, it.free_areas)));
        if let Some((stored, areas)) = stored {
            let edited = std::mem::replace(&mut self.unedited, stored);
            if is_current {
                let mut drawn = edits.clone();
                drawn.shapes.retain(|it| areas.contains(&it.checksum()));
                earlier = Applied::between(drawn, &self.unedited, &edited);
            }
        } else if is_painted {
            let problem = "names the painted image itself, and no copy from before the painting is \
                           beside it, so nothing can be compared; give the unpainted map as MAP, or \
                           leave out --from-image to go on from the painted one";
            return Err(FileError::new(&self.path, problem));
        } else if file.exists() {
            self.warnings.push(format!(
                "{} no longer belongs to {}, as one of them was painted or replaced. The map's \
                 cells are taken as they are, so edits that are already drawn in them cannot be \
                 removed. If the map was painted, give its image to `occfuse edit --from-image`",
                file.display(),
                self.path.display()
            ));
        }
        self.edits = earlier.replaced_on(edits, &self.unedited);
        Ok(())
    }

    /// A Nav2 map that was saved with edits, or `None` for any other.
    pub fn open_if_edited(path: &Path) -> Result<Option<Self>, FileError> {
        let unedited = Names::new(&path.with_extension("yaml")).with(UNEDITED);
        Header::read(&unedited)
            .map(|_| Self::open(path, None))
            .transpose()
    }

    /// The values of an image that has a pixel for each of the map's cells, lowest row first.
    pub fn read_painted(&mut self, path: &Path) -> Result<Vec<i8>, FileError> {
        let (image, rect) = (Image::read(path)?, self.unedited.cells.rect);
        let (size, expected) = (
            (image.width, image.pixels.len() / image.width),
            (rect.width(), rect.height()),
        );
        if size != expected {
            let problem = format!(
                "has {} x {} pixels, but {} has {} x {} cells; paint on that map's own image, without \
                 cropping, turning or scaling it",
                size.0,
                size.1,
                self.path.display(),
                expected.0,
                expected.1
            );
            return Err(FileError::new(path, problem));
        }
        let shades = match self.state {
            Some(_) => Shades::of_saved_maps(false),
            None => Shades::of_file(&self.path)?,
        };
        self.warnings
            .extend(shades.repainting_warning(&image, path));
        Ok(shades.values_as_saved(&image))
    }

    /// The graded layers that were saved as files beside a Nav2 map.
    pub fn saved_layers(&self) -> impl Iterator<Item = (Layer, Grid)> {
        let is_saved = |layer: &Layer| *layer != Layer::Map && self.names.has_layer(*layer);
        let layers = Layer::ALL.into_iter().filter(is_saved);
        layers.filter_map(|layer| Some((layer, saved_map(&self.names.of(layer, "yaml"))?)))
    }
}

/// Names the right file to a user who has given one of the map's others.
fn check_kind(path: &Path) -> Result<(), FileError> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let is_other = ["pgm", "png", "html", "tum"]
        .iter()
        .any(|it| extension == *it);
    if !is_other && path.is_file() {
        return Ok(());
    }
    let prefix = if is_other {
        path.with_extension("")
    } else {
        path.into()
    };
    let maps = [".yaml", ".occ"].map(|end| Names::new(&prefix).with(end));
    let advice = match maps.iter().find(|map| map.is_file()) {
        Some(map) => format!("give {}", map.display()),
        None => "give a .occ file, or the YAML file of a Nav2 map".into(),
    };
    let fault = if path.exists() {
        "is not a map's main file"
    } else {
        "does not exist"
    };
    Err(FileError::new(path, format!("{fault}; {advice}")))
}

pub(super) fn saved_map(yaml: &Path) -> Option<Grid> {
    let (lattice, cells) = Nav2Map::load_as_saved(yaml, "").ok()?.into_unturned();
    Some(Grid { lattice, cells })
}

fn read_state(path: &Path) -> Result<Mapper, FileError> {
    let mut limits = Settings::default();
    (limits.max_cells, limits.max_memory) =
        (u64::MAX, Room::now().max_memory(u64::MAX, 0).megabytes);
    load_state(path, &limits)
}
