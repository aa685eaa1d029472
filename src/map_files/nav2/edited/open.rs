//! Opening a map with its edits, and reading an image that was painted over it.

use std::path::Path;

use super::super::Nav2Map;
use super::super::image::Image;
use super::super::yaml::{Shades, image_of};
use super::unedited::Header;
use super::{EDITS, EditedMap, UNEDITED, is_same_file, read_edits};
use crate::edits::{Edits, Grid};
use crate::files::{FileError, Room, flag};
use crate::map_files::site_map::is_state;
use crate::map_files::{Names, SiteMap, load_state};
use crate::mapping::{Layer, Mapper, Raster};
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
        let (unedited, state, warnings) = if is_state(path) {
            let (grid, state) = drawn_state(path)?;
            (grid, Some(state), Vec::new())
        } else {
            let site = SiteMap::of(
                Nav2Map::load_as_saved(path, "the map")?,
                &path.display().to_string(),
            );
            Self::check_room(path, site.cells.rect.area())?;
            let SiteMap {
                lattice,
                cells,
                warnings,
            } = site;
            (Grid { lattice, cells }, None, warnings)
        };
        let (edits, drawn_on) = match names.with(EDITS) {
            file if file.exists() => read_edits(&file)?,
            _ => (Edits::default(), None),
        };
        let mut map = Self {
            path: path.into(),
            names,
            unedited,
            edits,
            state,
            warnings,
        };
        match map.state {
            Some(_) if is_painted => {}
            Some(_) => map.check_image_of_state(),
            None => map.find_unedited_cells(is_painted)?,
        }
        if !map.edits.shapes.is_empty() {
            map.check_drawn_on(&map.names.with(EDITS), drawn_on);
        }
        Ok(map)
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
        // Cropping in place leaves a state with more cells than the map for which the edits were saved.
        let is_saved_here = |checksum| {
            Header::read(&self.names.with(UNEDITED)).is_some_and(|header| {
                let saved = saved_map(&self.names.with(".yaml"));
                header.unedited == checksum
                    && saved.is_some_and(|it| it.checksum() == header.edited)
            })
        };
        if drawn_on.is_some_and(|it| it != self.unedited.checksum() && !is_saved_here(it)) {
            self.warnings.push(format!(
                "{} was drawn on another map, or before this one was turned, moved, cropped or made \
                 anew, so its shapes may be in the wrong places; check them with `occfuse view`",
                file.display()
            ));
        }
    }

    /// Puts the unedited cells in place of those that were read from the map's image.
    fn find_unedited_cells(&mut self, is_painted: bool) -> Result<(), FileError> {
        let (file, state) = (self.names.with(UNEDITED), self.names.with(".occ"));
        let header = Header::read(&file);
        let is_current = header
            .as_ref()
            .is_some_and(|it| it.edited == self.unedited.checksum());
        let stored = header.filter(|_| is_current || is_painted);
        if let Some(stored) = stored.and_then(|header| header.cells(&file, &self.unedited)) {
            self.unedited = stored;
        } else if is_painted {
            let drawn = state.is_file().then(|| drawn_state(&state)).transpose()?;
            let drawn = drawn.filter(|(grid, _)| grid.lines_up_with(&self.unedited));
            let problem = "names the painted image itself, and no copy from before the painting is \
                           beside it, so nothing can be compared; give the unpainted map as MAP, or \
                           leave out --from-image to go on from the painted one";
            self.unedited = drawn.ok_or_else(|| FileError::new(&self.path, problem))?.0;
        } else if file.exists() {
            self.warnings.push(format!(
                "{} no longer belongs to {}, as one of them was painted or replaced. The map's cells \
                 are taken as they are, so edits that are already drawn in them cannot be taken back. \
                 If the map was painted, give its image to `occfuse edit --from-image`",
                file.display(),
                self.path.display()
            ));
        }
        Ok(())
    }

    /// Warns if the image beside a state has been painted, since the state knows nothing of that.
    fn check_image_of_state(&mut self) {
        let yaml = self.names.with(".yaml");
        let Some((saved, image)) = saved_map(&yaml).zip(image_of(&yaml)) else {
            return;
        };
        let is_unpainted = match Header::read(&self.names.with(UNEDITED)) {
            Some(header) if header.edited == saved.checksum() => true,
            _ => {
                !saved.lines_up_with(&self.unedited)
                    || saved.cells.values == self.unedited.cells.values
            }
        };
        self.warnings.extend((!is_unpainted).then(|| format!(
            "{} differs from the state, as after painting, and only the state is used; to take the \
             differences over, run `occfuse edit` with {}",
            image.display(),
            flag("from-image", &image.to_string_lossy())
        )));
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
        None => "give a state (.occ), or the YAML file of a Nav2 map".into(),
    };
    let fault = if path.exists() {
        "is not a map's main file"
    } else {
        "does not exist"
    };
    Err(FileError::new(path, format!("{fault}; {advice}")))
}

fn saved_map(yaml: &Path) -> Option<Grid> {
    let (lattice, cells) = Nav2Map::load_as_saved(yaml, "").ok()?.into_unturned();
    Some(Grid { lattice, cells })
}

fn drawn_state(path: &Path) -> Result<(Grid, Mapper), FileError> {
    let mut limits = Settings::default();
    (limits.max_cells, limits.max_memory) =
        (u64::MAX, Room::now().max_memory(u64::MAX, 0).megabytes);
    let state = load_state(path, &limits)?;
    let empty = || {
        FileError::new(
            path,
            "holds no scan yet; give a state that has been mapped into",
        )
    };
    let rect = state.bounds().ok_or_else(empty)?;
    EditedMap::check_room(path, rect.area())?;
    let values = state.view().render(Layer::Map, rect);
    let grid = Grid {
        lattice: state.view().lattice(),
        cells: Raster { rect, values },
    };
    Ok((grid, state))
}
