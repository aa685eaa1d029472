//! A map as arrays.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use serde_json::Value;

use super::Trajectory;
use super::checks::Checks;
use crate::cli::flags::SettingsArgs;
use crate::cli::map::{Made, resume};
use crate::cli::terminal;
use crate::edits::Grid;
use crate::files::Room;
use crate::fusion::Reading;
use crate::grid::{Cell, CellRect, Lattice, UNKNOWN};
use crate::map_files::picture::{Palette, png_of};
use crate::map_files::{EditedMap, is_state};
use crate::mapping::{Layer, MapView, Mapper};
use crate::settings::{Settings, Table};

/// The most pixels on a side of a picture, which a notebook stores.
const LONGEST_SIDE: usize = 1500;

/// A map of any origin. Its arrays run row by row from the lowest, as in an `OccupancyGrid`.
pub struct Map {
    pub(super) content: Content,
    /// The checks on the scans that a caller has inserted.
    pub(super) checks: Checks,
}

pub(super) enum Content {
    Evidence(Box<Made>),
    /// A Nav2 map, which has only the layer `map`.
    Image(Grid),
}

/// Where a map's cells are.
pub struct Geometry {
    /// The numbers of rows and of columns.
    pub shape: (usize, usize),
    /// The side of a cell, in metres.
    pub resolution: f64,
    /// The lower left corner of the first cell, in metres.
    pub origin: (f64, f64),
}

impl From<Made> for Map {
    fn from(made: Made) -> Self {
        Self::of(Content::Evidence(Box::new(made)))
    }
}

impl Map {
    fn of(content: Content) -> Self {
        Self {
            content,
            checks: Checks::default(),
        }
    }

    pub(super) fn load(path: &Path, given: &SettingsArgs) -> anyhow::Result<Self> {
        if is_state(path) {
            return Ok(Made::of_file(path, resume(path, given, &mut Vec::new())?)?.into());
        }
        let settings = given.over(Settings::default())?;
        let map = EditedMap::open(path, None)?;
        map.warnings.iter().for_each(terminal::warn);
        let mut grid = map.edits.drawn_on(&map.unedited);
        grid.cells
            .values
            .iter_mut()
            .for_each(|it| *it = settings.classify_percent(*it));
        Ok(Self::of(Content::Image(grid)))
    }

    pub(super) fn made(&mut self) -> anyhow::Result<&mut Made> {
        match &mut self.content {
            Content::Evidence(made) => Ok(made),
            Content::Image(_) => bail!(
                "a Nav2 map has only the layer map; load the .occ file that occfuse saves beside it"
            ),
        }
    }

    fn mapper(&self) -> Option<&Mapper> {
        match &self.content {
            Content::Evidence(made) => Some(&made.mapper),
            Content::Image(_) => None,
        }
    }

    fn cells(&self) -> (Lattice, Option<CellRect>) {
        match &self.content {
            Content::Evidence(made) => (made.mapper.view().lattice(), made.mapper.bounds()),
            Content::Image(grid) => (grid.lattice, Some(grid.cells.rect)),
        }
    }

    /// An empty map has no rows.
    pub fn geometry(&self) -> Geometry {
        let (lattice, rect) = self.cells();
        let corner = lattice.corner(rect.map_or(Cell::default(), |rect| rect.min));
        Geometry {
            shape: rect.map_or((0, 0), |rect| (rect.height(), rect.width())),
            resolution: lattice.resolution,
            origin: (corner.x, corner.y),
        }
    }

    /// The names of its layers.
    pub fn layers(&self) -> Vec<&'static str> {
        let layers = self
            .mapper()
            .map_or(vec![Layer::Map], |it| it.view().layers());
        layers.into_iter().map(Layer::name).collect()
    }

    /// The number of scans that it was made of, if that is known.
    pub fn scans(&self) -> Option<u64> {
        self.mapper().map(Mapper::scans)
    }

    /// Its settings by name. Infinite values are the text `inf` or `-inf`, which JSON can hold.
    pub fn settings(&self) -> Value {
        let values = self
            .mapper()
            .into_iter()
            .flat_map(|it| it.settings().values());
        let entry = |(name, value)| match value {
            crate::settings::Value::Real(number) if number.is_infinite() => {
                (name, Value::from(number.to_string()))
            }
            value => (name, serde_json::json!(value)),
        };
        values.map(entry).collect()
    }

    /// The poses that the SLAM has found. The first list has those of `PREFIX.tum`, and each further one
    /// those of a drive with a file of its own.
    pub fn trajectories(&self) -> Vec<Trajectory> {
        let Content::Evidence(made) = &self.content else {
            return Vec::new();
        };
        let (shared, others) = made
            .site
            .as_ref()
            .map(|site| site.trajectories())
            .unwrap_or_default();
        let others = others.into_iter().chain(made.retired.iter().cloned());
        let mut all = Vec::from_iter([shared].into_iter().chain(others.map(|it| it.poses)));
        all.retain(|poses| !poses.is_empty());
        all
    }

    /// The rectangle to read, if an array of so many bytes for each cell fits into memory.
    fn readable(&mut self, bytes_per_cell: u64) -> anyhow::Result<Option<CellRect>> {
        self.judge_inserted();
        let rect = self.cells().1;
        let fits = Room::now().require(bytes_per_cell * rect.map_or(0, |rect| rect.area()));
        fits.map_err(|shortage| {
            anyhow!("the array needs {shortage}; raise that limit, or use a coarser map")
        })?;
        Ok(rect)
    }

    /// The layer `map`, with any edits.
    pub fn classes(&mut self) -> anyhow::Result<Vec<i8>> {
        Ok(match (self.readable(1)?, &self.content) {
            (None, _) => Vec::new(),
            (Some(rect), Content::Evidence(made)) => made.mapper.view().render(Layer::Map, rect),
            (Some(_), Content::Image(grid)) => grid.cells.values.clone(),
        })
    }

    /// Any other layer, with NaN for the cells that were never observed.
    pub fn layer(&mut self, name: &str) -> anyhow::Result<Vec<f64>> {
        let rect = self.readable(8)?;
        let view = self.made()?.mapper.view();
        let layer = view.layers().into_iter().find(|it| it.name() == name);
        let layer = layer.ok_or_else(|| missing_layer(name, view))?;
        let Some(rect) = rect else {
            return Ok(Vec::new());
        };
        Ok(match layer {
            Layer::Probability => gather(view, rect, |_, it| [it.probability]),
            Layer::Belief => gather(view, rect, |_, it| [it.belief]),
            Layer::Plausibility => gather(view, rect, |_, it| [it.plausibility]),
            Layer::Ignorance => gather(view, rect, |_, it| [it.ignorance]),
            Layer::Count => gather(view, rect, |_, it| [it.count.unwrap_or(f64::NAN)]),
            Layer::Conflict => gather(view, rect, |cell, _| [view.conflict(cell)]),
            // These are stored in whole percents.
            Layer::Map | Layer::Always | Layer::Ever => {
                let share = |percent| {
                    if percent == UNKNOWN {
                        f64::NAN
                    } else {
                        f64::from(percent) / 100.0
                    }
                };
                view.render(layer, rect).into_iter().map(share).collect()
            }
        })
    }

    /// For each cell, the masses of occupied, free and unknown.
    pub fn masses(&mut self) -> anyhow::Result<Vec<f64>> {
        let rect = self.readable(24)?;
        let view = self.made()?.mapper.view();
        let masses = |_, it: &Reading| [it.belief, it.disbelief, it.ignorance];
        Ok(rect.map_or(Vec::new(), |rect| gather(view, rect, masses)))
    }

    /// A picture of the probability, as a PNG file. An empty map has none.
    pub fn picture(&mut self) -> anyhow::Result<Option<Vec<u8>>> {
        let Some(rect) = self.readable(2)? else {
            return Ok(None);
        };
        let values = match self.mapper() {
            Some(mapper) => mapper.view().render(Layer::Probability, rect),
            None => self.classes()?,
        };
        let (values, width) = shrunk(
            &values,
            rect.width(),
            rect.width().max(rect.height()).div_ceil(LONGEST_SIDE),
        );
        let png = png_of(&values, width, &Palette::of(Layer::Probability));
        png.map(Some).context("cannot draw the map")
    }

    /// Writes the files that the commands write, except for the page, and returns their paths.
    pub fn save(&mut self, prefix: &Path) -> anyhow::Result<Vec<PathBuf>> {
        self.judge_inserted();
        self.made()?.save(prefix)
    }
}

/// Squares of `step` cells as one, with the width of the result. The highest value counts, so no wall is lost.
fn shrunk(values: &[i8], width: usize, step: usize) -> (Vec<i8>, usize) {
    let narrow = width.div_ceil(step);
    let mut pixels = vec![UNKNOWN; narrow * (values.len() / width).div_ceil(step)];
    for (row, values) in values.chunks(width).enumerate() {
        for (pixel, cells) in pixels[row / step * narrow..]
            .iter_mut()
            .zip(values.chunks(step))
        {
            *pixel = cells
                .iter()
                .fold(*pixel, |highest, cell| highest.max(*cell));
        }
    }
    (pixels, narrow)
}

fn gather<const N: usize>(
    view: MapView,
    rect: CellRect,
    read: impl Fn(Cell, &Reading) -> [f64; N],
) -> Vec<f64> {
    let mut values = vec![[f64::NAN; N]; rect.area() as usize];
    view.for_each(rect, |cell, reading| {
        values[rect.offset(cell)] = read(cell, reading)
    });
    values.into_flattened()
}

fn missing_layer(name: &str, view: MapView) -> anyhow::Error {
    let need = match Layer::ALL.into_iter().find(|it| it.name() == name) {
        Some(Layer::Count) => ", which needs the backend bayesian_count",
        Some(Layer::Conflict) => ", which needs the setting conflict",
        Some(_) => ", which needs two or more drives",
        None => "",
    };
    let present = Vec::from_iter(view.layers().into_iter().map(Layer::name)).join(", ");
    anyhow!("the map has no layer {name:?}{need}; it has {present}")
}
