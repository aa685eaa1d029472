//! A finished map to localise on: a state file, or any mapper's Nav2 map. It is only read.

use std::path::Path;

use super::{EditedMap, Names, Nav2Map, Raster, load_state};
use crate::edits::{Grid, Kind};
use crate::files::{FileError, Room};
use crate::grid::{Cell, CellRect, Lattice};
use crate::mapping::{Layer, UNKNOWN};
use crate::settings::Settings;
use crate::slam::{FixedMap, NoWalls};

/// The bytes that a localiser takes for a map of any size, and for each of its cells at most.
const INDEX_BYTES: (u64, u64) = (64_000_000, 2);

pub(crate) struct SiteMap {
    pub lattice: Lattice,
    /// 0 is free and 100 occupied. What lies between is decided by the settings' thresholds.
    pub cells: Raster,
    /// The layer `always`, if the map has it.
    pub always: Option<Grid>,
    /// What had to be guessed to read it.
    pub warnings: Vec<String>,
}

pub(crate) fn is_state(path: &Path) -> bool {
    path.extension()
        .is_some_and(|it| it.eq_ignore_ascii_case("occ"))
}

impl Settings {
    /// The trinary class of a Nav2 map's cell.
    #[inline]
    pub(crate) fn classify_percent(&self, value: i8) -> i8 {
        match f64::from(value) {
            value if value >= 100.0 * self.occupied_thresh => 100,
            value if (0.0..=100.0 * self.free_thresh).contains(&value) => 0,
            _ => UNKNOWN,
        }
    }
}

impl SiteMap {
    /// The cells that a lidar may see, so without the walls that a user has drawn.
    pub fn load(path: &Path, limits: &Settings) -> Result<Self, FileError> {
        let require = |cells: u64| {
            let fits = Room::now().require(INDEX_BYTES.0.min(100 * cells) + INDEX_BYTES.1 * cells);
            fits.map_err(|shortage| FileError::new(path, format!("is too large: localising on it needs {shortage}; raise that limit, or use a coarser map")))
        };
        if !is_state(path)
            && let Some(map) = EditedMap::open_if_edited(path)?
        {
            let Grid { lattice, cells } = map.edits.with(&Kind::SENSED, map.unedited);
            let map = Self {
                lattice,
                cells,
                always: None,
                warnings: map.warnings,
            };
            return require(map.cells.rect.area()).map(|()| map.with_always(path));
        } else if !is_state(path) {
            let map = Self::of(
                Nav2Map::load_as_saved(path, "the map")?,
                &path.display().to_string(),
            );
            return require(map.cells.rect.area()).map(|()| map.with_always(path));
        }
        let mut mapper = load_state(path, limits)?;
        let warnings = super::take_changes_beside(path, &mut mapper)?;
        let rect = mapper
            .bounds()
            .ok_or_else(|| FileError::new(path, NoWalls))?;
        require(rect.area())?;
        let values = mapper.view().render_with(&Kind::SENSED, rect);
        let lattice = mapper.view().lattice();
        let always = (mapper.drives() > 1).then(|| mapper.view().render(Layer::Always, rect));
        Ok(Self {
            lattice,
            cells: Raster { rect, values },
            always: always.map(|values| Grid {
                lattice,
                cells: Raster { rect, values },
            }),
            warnings,
        })
    }

    /// The cells that Nav2's map server would publish for this map's file. They have the drawn walls,
    /// and differ where it takes the grey of unknown space to be free.
    #[cfg(feature = "ros")]
    pub fn into_served(self, path: &Path) -> Result<Self, FileError> {
        drop(self);
        if is_state(path) {
            let map = EditedMap::open(path, None)?;
            let Grid { lattice, cells } = map.edits.with(&Kind::SHOWN, map.unedited);
            return Ok(Self {
                lattice,
                cells,
                always: None,
                warnings: Vec::new(),
            });
        }
        Ok(Self::of(Nav2Map::load(path, "the map")?, ""))
    }

    /// The yaw of the map's origin is ignored, as AMCL and Nav2's costmaps ignore it.
    pub fn of(map: Nav2Map, name: &str) -> Self {
        let mut warnings = map.warnings().to_vec();
        warnings.extend((map.yaw() != 0.0).then(|| format!(
            "{name} has an origin with a yaw of {}, which is ignored, as AMCL and Nav2's costmaps \
             ignore it; set it to 0, or turn the image itself",
            map.yaw()
        )));
        let (lattice, cells) = map.into_unturned();
        Self {
            lattice,
            cells,
            always: None,
            warnings,
        }
    }

    /// Takes the layer that was saved with the Nav2 map at `path`, if there is one.
    fn with_always(mut self, path: &Path) -> Self {
        let names = Names::new(path);
        let file = names
            .has_layer(Layer::Always)
            .then(|| names.of(Layer::Always, "yaml"));
        match file.map(|file| Nav2Map::load(&file, "the layer").map(Nav2Map::into_unturned)) {
            Some(Ok((lattice, cells))) => self.always = Some(Grid { lattice, cells }),
            Some(Err(error)) => self
                .warnings
                .push(format!("the layer always is not used: {error}")),
            None => {}
        }
        self
    }

    /// The map as the localiser uses it.
    pub fn index(&self, settings: &Settings) -> Result<FixedMap, NoWalls> {
        let classify = |value: &i8| settings.classify_percent(*value);
        let rows = |rect: CellRect| {
            let first = self.cells.rect.offset(rect.min);
            self.cells.values[first..][..rect.area() as usize]
                .iter()
                .map(classify)
                .collect()
        };
        let mut map = FixedMap::new(self.lattice, self.cells.rect, rows)?;
        if let Some(always) = &self.always {
            map.weigh(always.lattice, &always.cells);
        }
        Ok(map)
    }

    pub fn obstacles(&self) -> impl Iterator<Item = Cell> {
        let CellRect { min, .. } = self.cells.rect;
        let rows = (min.y..).zip(self.cells.values.chunks(self.cells.rect.width()));
        rows.flat_map(move |(y, row)| {
            let runs = (min.x..).step_by(64).zip(row.chunks(64));
            let runs = runs.filter(|(_, run)| run.iter().fold(0, |most, it| most.max(*it)) > 50);
            runs.flat_map(move |(x, run)| {
                (x..)
                    .zip(run)
                    .filter(|(_, value)| **value > 50)
                    .map(move |(x, _)| Cell::new(x, y))
            })
        })
    }
}
