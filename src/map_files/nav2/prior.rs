//! Any mapper's Nav2 map as the start of a new one.

use std::path::{Path, PathBuf};

use super::Nav2Map;
use super::edited::EditedMap;
use super::yaml::find_image;
use crate::edits::Applied;
use crate::files::{FileError, Room, read_yaml};
use crate::grid::{Cell, CellRect, Pose};
use crate::map_files::names::Names;
use crate::mapping::{Mapper, Skip};
use crate::settings::{Settings, Value, Values};

pub(crate) struct Prior {
    path: PathBuf,
    map: Nav2Map,
    /// Its edits, which are no part of `map`.
    edits: Option<Applied>,
}

impl Prior {
    /// Reads the map that a YAML file describes, for a new one that is saved to `output`.
    pub fn load(path: &Path, output: Option<&Path>) -> Result<Self, FileError> {
        let mut map = Nav2Map::load_as_saved(path, "the prior")?;
        map.warnings.extend((map.yaw != 0.0).then(|| format!(
            "{} has an origin with a yaw of {}, so it is turned by that. AMCL, Nav2's costmaps and \
             `occfuse localize` ignore that yaw, so their poses on it differ; set it to 0 to match them",
            path.display(),
            map.yaw
        )));
        Self::check_output(path, output)?;
        let edits = EditedMap::open_if_edited(path)?.map(|edited| {
            map.pixels = edited.unedited.cells;
            edited.edits
        });
        Ok(Self {
            path: path.into(),
            map,
            edits,
        })
    }

    /// A prior's files are never written, so saving to `output` must replace none of them.
    pub fn check_output(path: &Path, output: Option<&Path>) -> Result<(), FileError> {
        let keys = read_yaml(path).ok();
        let image = keys.as_ref().and_then(|keys| keys["image"].as_str());
        let (image, _) = find_image(path, image.unwrap_or_default());
        let outputs = output
            .map(|prefix| Names::new(prefix).all())
            .unwrap_or_default();
        let is_output = |file: &&Path| {
            let file = file.canonicalize().ok();
            file.is_some()
                && outputs
                    .iter()
                    .any(|output| output.canonicalize().ok() == file)
        };
        if let Some(file) = [path, &image].into_iter().find(is_output) {
            let problem = "belongs to the prior, which is only read, but saving would replace it; \
                           save the new map under another name";
            return Err(FileError::new(file, problem));
        }
        Ok(())
    }

    /// What had to be guessed to read its files.
    pub fn warnings(&self) -> &[String] {
        self.map.warnings()
    }

    /// The settings under which each pixel is one cell. They are defaults: the user's come first.
    pub fn settings(&self) -> Values {
        let (resolution, origin) = (self.map.lattice.resolution, self.map.lattice.origin);
        let mut values = vec![("resolution".into(), Value::Real(resolution))];
        for (name, corner) in [("grid_origin_x", origin.x), ("grid_origin_y", origin.y)] {
            let cells = corner / resolution;
            if self.map.yaw == 0.0 && (cells - cells.round()).abs() >= 0.01 {
                values.push((name.into(), Value::Real(corner)));
            }
        }
        values
    }

    /// Adds its free and occupied pixels to a map, by that map's thresholds.
    pub fn insert_into(&self, mapper: &mut Mapper) -> Result<(), FileError> {
        let settings = mapper.settings().clone();
        let lattices = [self.map.lattice, settings.lattice()];
        mapper.edits = (self.edits.as_ref()).map(|it| it.moved(lattices, |_| Pose::default()));
        let too_large = |why: String| FileError::new(&self.path, format!("is too large: {why}"));
        let world = CellRect::of(Cell::default()).padded(Cell::LIMIT);
        let Some(cover) = self.map.cover(settings.lattice()) else {
            let problem =
                "reaches beyond the cells that a map can have; check its resolution and origin";
            return Err(FileError::new(&self.path, problem));
        };
        if cover.area() > settings.max_cells {
            return Err(too_large(Skip::TooManyCells.to_string()));
        } else if cover.area() / 1_000_000 >= settings.max_memory {
            return Err(too_large(Skip::MemoryFull.to_string()));
        }
        Room::now().require(cover.area()).map_err(|shortage| {
            too_large(format!(
                "its cells need {shortage}; raise that limit, or raise resolution"
            ))
        })?;
        let raster = self.map.resample(settings.lattice(), world);
        let decided = || {
            raster.known().filter_map(|(cell, percent)| {
                let probability = f64::from(percent) / 100.0;
                let is_occupied = probability >= settings.occupied_thresh;
                (is_occupied || probability <= settings.free_thresh).then_some((cell, is_occupied))
            })
        };
        let Some(bounds) = decided()
            .map(|(cell, _)| CellRect::of(cell))
            .reduce(CellRect::union)
        else {
            let problem =
                "has no free or occupied pixel; check its thresholds, `negate` and `mode`";
            return Err(FileError::new(&self.path, problem));
        };
        let memory = Room::now().max_memory(settings.max_memory, mapper.memory());
        let set_limit = |mapper: &mut Mapper, max_memory| {
            let limited = Settings {
                max_memory,
                ..settings.clone()
            };
            mapper.reconfigure(limited).expect("max_memory may change");
        };
        set_limit(mapper, memory.megabytes);
        let inserted = mapper.insert_prior(bounds, decided());
        set_limit(mapper, settings.max_memory);
        inserted.map_err(|limit| match limit {
            Skip::MemoryFull => too_large(format!("{limit}. The limit {memory}")),
            _ => too_large(limit.to_string()),
        })
    }
}
