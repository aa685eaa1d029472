//! What has changed between two maps of one site.
//!
//! [`alignment`] lays the newer map on the older one's cells, if their [`likeness`] is that of one site.
//! [`objects`] then finds the obstacles of each that stand in the other's open space, and gives each a
//! [`footprint`]. A [`mod@picture`] shows them. A [`watch`] does the same with the scans of a robot that is
//! localised on the older map.

mod alignment;
mod footprint;
mod likeness;
mod objects;
mod picture;
#[cfg(test)]
mod tests;
mod watch;

pub(crate) use alignment::{Aligned, Unaligned};
pub(crate) use objects::{Kind, Object, compare};
pub(crate) use picture::{is_picture_of_changes, picture};
pub(crate) use watch::Watch;

use crate::edits::Grid;
use crate::grid::Cell;
use crate::mapping::{MapView, Raster, UNKNOWN};

/// An obstacle that too few beams have met to tell it from a passer-by. It stands between 0 for free
/// and 100 for occupied.
const FAINT: i8 = 75;

/// An obstacle is faint below this probability, in percent.
const SURE: i8 = 95;

/// The cells of one of the two maps: free, occupied, [`FAINT`] or unknown.
pub(crate) trait Cells {
    fn get(&self, cell: Cell) -> i8;

    /// Those that are occupied or faint.
    fn obstacles(&self) -> Vec<Cell>;
}

impl Cells for Raster {
    fn get(&self, cell: Cell) -> i8 {
        Self::get(self, cell)
    }

    fn obstacles(&self) -> Vec<Cell> {
        let rows = (self.rect.min.y..).zip(self.values.chunks(self.rect.width()));
        let row = |(y, values): (i32, &[i8])| {
            let cells = (self.rect.min.x..)
                .zip(values)
                .filter(|(_, it)| **it >= FAINT);
            Vec::from_iter(cells.map(|(x, _)| Cell::new(x, y)))
        };
        rows.flat_map(row).collect()
    }
}

impl Cells for MapView<'_> {
    fn get(&self, cell: Cell) -> i8 {
        let is_faint =
            || (self.read(cell)).is_some_and(|it| it.probability < f64::from(SURE) / 100.0);
        match self.class(cell) {
            100 if is_faint() => FAINT,
            class => class,
        }
    }

    fn obstacles(&self) -> Vec<Cell> {
        MapView::obstacles(self)
    }
}

/// The cells to compare of a map with evidence, without its edits. `None` if it is empty.
pub(crate) fn grid_of(map: MapView) -> Option<Grid> {
    let mut cells = map.grid(&[])?.cells;
    let rect = cells.rect;
    for cell in cells.obstacles() {
        cells.values[rect.offset(cell)] = Cells::get(&map, cell).max(FAINT);
    }
    Some(Grid {
        lattice: map.lattice(),
        cells,
    })
}

/// The same cells with three values.
pub(crate) fn three_valued(cells: &[i8]) -> Vec<i8> {
    let class = |&value: &i8| {
        if value >= FAINT {
            100
        } else {
            value.clamp(UNKNOWN, 0)
        }
    };
    cells.iter().map(class).collect()
}
