//! A value for each cell of a rectangle, as in an `OccupancyGrid`.

use super::{Cell, CellRect};

/// The value, in every layer, of a cell that was never observed.
pub const UNKNOWN: i8 = -1;

/// Values from 0 up, or [`UNKNOWN`], lowest row first.
#[derive(Clone, Debug)]
pub(crate) struct Raster {
    pub rect: CellRect,
    pub values: Vec<i8>,
}

impl Raster {
    pub fn unknown(rect: CellRect) -> Self {
        Self {
            rect,
            values: vec![UNKNOWN; rect.area() as usize],
        }
    }

    /// Unknown outside the rectangle.
    pub fn get(&self, cell: Cell) -> i8 {
        if self.rect.contains(cell) {
            self.values[self.rect.offset(cell)]
        } else {
            UNKNOWN
        }
    }

    /// Keeps the larger of a cell's value and this one. Cells outside are passed over.
    pub fn raise(&mut self, cell: Cell, value: i8) {
        if self.rect.contains(cell) {
            let kept = &mut self.values[self.rect.offset(cell)];
            *kept = value.max(*kept);
        }
    }

    /// The cells that are not unknown.
    pub fn known(&self) -> impl Iterator<Item = (Cell, i8)> {
        let cells = self.rect.cells().zip(self.values.iter().copied());
        cells.filter(|&(_, value)| value != UNKNOWN)
    }
}
