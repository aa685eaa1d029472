//! A drawn map: cells, and where they lie.

use crate::grid::Raster;
use crate::grid::{Cell, CellRect, Lattice, Point};

pub(crate) const FREE: i8 = 0;
pub(crate) const OCCUPIED: i8 = 100;

#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub lattice: Lattice,
    pub cells: Raster,
}

impl Grid {
    /// The lower-left corner, which Nav2 calls the origin.
    pub fn corner(&self) -> Point {
        self.lattice.corner(self.cells.rect.min)
    }

    /// The width and the height in metres.
    pub fn size(&self) -> [f64; 2] {
        let rect = self.cells.rect;
        [rect.width(), rect.height()].map(|cells| cells as f64 * self.lattice.resolution)
    }

    /// The square metres whose values pass a test.
    pub fn area(&self, test: impl Fn(i8) -> bool) -> f64 {
        let cells = self.cells.values.iter().filter(|&&value| test(value));
        cells.count() as f64 * self.lattice.resolution.powi(2)
    }

    /// Whether the two have the same cells in the same places, whatever their values.
    pub fn lines_up_with(&self, other: &Self) -> bool {
        self.geometry() == other.geometry()
    }

    /// Tells maps apart. It is the same for a state and for the Nav2 map that was saved with it.
    pub fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for number in self.geometry() {
            hasher.update(&number.to_le_bytes());
        }
        for values in self.cells.values.chunks(1 << 16) {
            hasher.update(&Vec::from_iter(values.iter().map(|&value| value as u8)));
        }
        hasher.finalize()
    }

    /// The corner and the resolution in micrometres, and the numbers of columns and rows.
    fn geometry(&self) -> [i64; 5] {
        let (corner, rect) = (self.corner(), self.cells.rect);
        // The offset keeps numbers with few decimals away from the point at which rounding flips.
        let [x, y, resolution] = [corner.x, corner.y, self.lattice.resolution]
            .map(|metres| (metres * 1e6 + 0.4321).floor() as i64);
        [x, y, resolution, rect.width() as i64, rect.height() as i64]
    }

    /// The part within a rectangle. Cells outside the grid are unknown.
    pub fn part(&self, rect: CellRect) -> Self {
        let values = rect.cells().map(|cell| self.cells.get(cell)).collect();
        Self {
            lattice: self.lattice,
            cells: Raster { rect, values },
        }
    }

    /// Each row from the lowest, with its y.
    pub(super) fn rows(&self) -> impl Iterator<Item = (i32, &[i8])> {
        let rect = self.cells.rect;
        (rect.min.y..).zip(self.cells.values.chunks(rect.width()))
    }

    pub(super) fn obstacles(&self) -> impl Iterator<Item = Cell> {
        self.rows().flat_map(|(y, row)| {
            let cells = (self.cells.rect.min.x..).zip(row);
            cells.filter_map(move |(x, &value)| (value == OCCUPIED).then_some(Cell::new(x, y)))
        })
    }
}
