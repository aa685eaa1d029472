//! Finished maps from any mapper.

pub(super) mod edited;
mod image;
mod prior;
mod write;
mod yaml;

pub(crate) use prior::Prior;
pub(super) use yaml::find_image;

use crate::grid::{Cell, CellRect, Lattice, Point};
use crate::mapping::{Raster, UNKNOWN};

/// The content of an `OccupancyGrid`.
#[derive(Clone, Debug)]
pub(crate) struct Nav2Map {
    name: String,
    /// As if the map were not turned.
    lattice: Lattice,
    /// Radians by which the map is turned about its origin.
    yaw: f64,
    pixels: Raster,
    /// What had to be guessed to read its files.
    warnings: Vec<String>,
}

impl Nav2Map {
    /// A map of rows of `width` values, lowest first. Values outside 0 to 100 are unknown.
    /// `origin` is `[x, y, yaw]` of the lower-left corner.
    pub fn new(
        name: &str,
        resolution: f64,
        origin: [f64; 3],
        width: usize,
        mut values: Vec<i8>,
    ) -> Result<Self, String> {
        let cells = values.len();
        let problem = if !(0.001..=100.0).contains(&as_written(resolution)) {
            format!(
                "its resolution is {resolution}; it must be the side of a cell in metres, from 0.001 to 100"
            )
        } else if !origin.iter().all(|value| value.abs() <= 1e9) {
            format!("its origin is {origin:?}; it must be x and y in metres, and yaw in radians")
        } else if cells == 0 || !cells.is_multiple_of(width) || cells > Cell::LIMIT as usize {
            format!("its {cells} cells are not whole rows of {width}; check what made it")
        } else {
            for value in values.iter_mut().filter(|v| !(0..=100).contains(*v)) {
                *value = UNKNOWN;
            }
            let [x, y, yaw] = origin;
            return Ok(Self {
                name: name.to_owned(),
                lattice: Lattice {
                    resolution: as_written(resolution),
                    origin: Point::new(x, y),
                },
                yaw,
                pixels: Raster {
                    rect: CellRect::new(Cell::default(), width, cells / width),
                    values,
                },
                warnings: Vec::new(),
            });
        };
        Err(format!("{name} cannot be used: {problem}"))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The square metres that are not unknown.
    pub fn known_area(&self) -> f64 {
        self.pixels.known().count() as f64 * self.lattice.resolution.powi(2)
    }

    /// What had to be guessed to read its files. Whoever loads a map tells the user.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(super) fn yaw(&self) -> f64 {
        self.yaw
    }

    pub(super) fn into_unturned(self) -> (Lattice, Raster) {
        (self.lattice, self.pixels)
    }

    #[cfg(feature = "ros")]
    pub(crate) fn lattice(&self) -> Lattice {
        self.lattice
    }

    /// What resampling does to the scores, unless the map has the cells of `lattice` already.
    pub(crate) fn caution(&self, lattice: Lattice) -> Option<String> {
        let Lattice { resolution, origin } = self.lattice;
        let shifts = [origin.x - lattice.origin.x, origin.y - lattice.origin.y];
        let is_whole =
            |shift: &f64| (shift / resolution - (shift / resolution).round()).abs() < 0.01;
        let is_same = (resolution / lattice.resolution - 1.0).abs() < 1e-6;
        let advice = match self.yaw {
            0.0 if is_same && shifts.iter().all(is_whole) => return None,
            0.0 => format!(
                "; to label its own cells, give --resolution {resolution} --grid-origin-x {} \
                 --grid-origin-y {}",
                origin.x, origin.y
            ),
            _ => String::new(),
        };
        Some(format!(
            "{} was resampled to the labels' cells, which shifts or thickens its walls{advice}",
            self.name
        ))
    }

    /// The map on other cells, within `grid`. A cell takes the value at its centre. If the map is
    /// finer, it takes the highest known value among the pixels whose centres it holds, as a
    /// planner would: a thin wall must not vanish between two centres.
    pub(crate) fn resample(&self, lattice: Lattice, grid: CellRect) -> Raster {
        let (into_world, into_map) = (self.turner(self.yaw), self.turner(-self.yaw));
        let cover = self.cover(lattice);
        let Some(rect) = cover.and_then(|cover| cover.intersection(grid)) else {
            return Raster::unknown(CellRect::of(grid.min));
        };

        let mut raster = Raster::unknown(rect);
        for cell in rect.cells() {
            if let Some(pixel) = self.lattice.cell(into_map(lattice.centre(cell))) {
                raster.raise(cell, self.pixels.get(pixel));
            }
        }
        if self.lattice.resolution < lattice.resolution * 0.999 {
            for (pixel, value) in self.pixels.known() {
                if let Some(cell) = lattice.cell(into_world(self.lattice.centre(pixel))) {
                    raster.raise(cell, value);
                }
            }
        }
        raster
    }

    /// The number of cells, and so of bytes, that [`resample`](Self::resample) gives.
    pub(crate) fn cells_on(&self, lattice: Lattice, grid: CellRect) -> u64 {
        let cover = self
            .cover(lattice)
            .and_then(|cover| cover.intersection(grid));
        cover.map_or(0, |cover| cover.area())
    }

    /// The cells of `lattice` that the map reaches into. `None` if it reaches beyond the last cell.
    fn cover(&self, lattice: Lattice) -> Option<CellRect> {
        let (into_world, Cell { x, y }) = (self.turner(self.yaw), self.pixels.rect.max);
        let corners = [(0, 0), (x + 1, 0), (0, y + 1), (x + 1, y + 1)];
        let corners = corners.map(|(x, y)| into_world(self.lattice.corner(Cell::new(x, y))));
        let cells = corners
            .iter()
            .map(|&corner| lattice.cell(corner).map(CellRect::of));
        cells.reduce(|all, next| Some(all?.union(next?)))?
    }

    /// Turns points about the map's origin.
    fn turner(&self, angle: f64) -> impl Fn(Point) -> Point {
        let (origin, (sin, cos)) = (self.lattice.origin, angle.sin_cos());
        move |point| {
            let (x, y) = (point.x - origin.x, point.y - origin.y);
            Point::new(origin.x + cos * x - sin * y, origin.y + sin * x + cos * y)
        }
    }
}

/// An `OccupancyGrid` holds its resolution as an `f32`, which turns 0.1 into 0.10000000149.
fn as_written(resolution: f64) -> f64 {
    let short = resolution as f32;
    let is_widened = f64::from(short) == resolution;
    let written = short.to_string().parse().ok().filter(|_| is_widened);
    written.unwrap_or(resolution)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::FRAC_PI_2;

    use super::*;

    fn on_metre_cells(resolution: f64, origin: [f64; 3], width: usize, values: &[i8]) -> Vec<i8> {
        let map = Nav2Map::new("map", resolution, origin, width, values.to_vec()).unwrap();
        let lattice = Lattice {
            resolution: 1.0,
            origin: Point::default(),
        };
        let grid = CellRect::new(Cell::default(), 2, 2);
        let raster = map.resample(lattice, grid);
        grid.cells().map(|cell| raster.get(cell)).collect()
    }

    #[test]
    fn a_finer_map_keeps_its_thin_walls() {
        let values = [100, 0, -1, -1, 0, 0, 0, -1];
        assert_eq!(on_metre_cells(0.5, [0.0; 3], 4, &values), [100, 0, -1, -1]);
    }

    #[test]
    fn a_coarser_map_fills_every_cell_that_it_covers() {
        assert_eq!(on_metre_cells(2.0, [0.0; 3], 1, &[70]), [70; 4]);
    }

    #[test]
    fn a_map_turns_about_its_origin() {
        let turned = on_metre_cells(1.0, [2.0, 0.0, FRAC_PI_2], 2, &[1, 2, 3, 101]);
        assert_eq!(turned, [3, 1, -1, 2]);
    }

    #[test]
    fn a_resolution_from_a_message_is_read_as_it_was_written() {
        assert_eq!(as_written(f64::from(0.1f32)), 0.1);
        assert_eq!(as_written(1.0 / 3.0), 1.0 / 3.0);
    }
}
