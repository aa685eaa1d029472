//! A grid in another frame.
//!
//! Each new cell takes the value at its centre, so walls keep their mean thickness. That alone could
//! lose a table leg, or open a wall whose cells touch only at their corners, so those are put back.

use super::{Grid, OCCUPIED, carried, extent};
use crate::grid::Raster;
use crate::grid::{Cell, CellRect, Lattice, Point, Pose};

impl Grid {
    /// The cells that [`moved`](Self::moved) gives, so that a caller can check their number first.
    pub fn cells_when_moved(&self, transform: &Pose) -> CellRect {
        let (rect, turn) = (self.cells.rect, Pose::planar(0.0, 0.0, transform.yaw()));
        let [width, height] = [rect.width(), rect.height()].map(|cells| cells as f64);
        let corners = [(0.0, 0.0), (width, 0.0), (0.0, height), (width, height)];
        let [low, high] = extent(
            corners
                .into_iter()
                .map(|(x, y)| carried(&turn, Point::new(x, y))),
        );
        // A quarter turn leaves rounding errors, which must not add a row.
        let (first, last) = (
            |at: f64| (at + 1e-6).floor() as i32,
            |at: f64| (at - 1e-6).floor() as i32,
        );
        CellRect {
            min: Cell::new(first(low.x), first(low.y)),
            max: Cell::new(last(high.x), last(high.y)),
        }
    }

    /// The grid in the frame in which its present frame has the pose `transform`. A shift and any
    /// number of quarter turns change no cell.
    pub fn moved(&self, transform: &Pose) -> Self {
        let (rect, first) = (self.cells_when_moved(transform), self.cells.rect.min);
        let (sin, cos) = transform.yaw().sin_cos();
        // Both count cells from the corner that the old and the new lattice share.
        let old_value = |cell: Cell| {
            let (x, y) = (f64::from(cell.x) + 0.5, f64::from(cell.y) + 0.5);
            let [x, y] = [cos * x + sin * y, cos * y - sin * x].map(|it| it.floor() as i32);
            self.cells.get(Cell::new(first.x + x, first.y + y))
        };
        let new_cell = |old: Cell, [within_x, within_y]: [f64; 2]| {
            let x = f64::from(old.x - first.x) + within_x;
            let y = f64::from(old.y - first.y) + within_y;
            Cell::new(
                (cos * x - sin * y).floor() as i32,
                (sin * x + cos * y).floor() as i32,
            )
        };
        let values = rect.cells().map(old_value).collect();
        let mut cells = Raster { rect, values };

        let is_square = (sin * cos).abs() < 1e-9;
        for cell in self.obstacles().filter(|_| !is_square) {
            let has =
                |x: i32, y: i32| self.cells.get(Cell::new(cell.x + x, cell.y + y)) == OCCUPIED;
            let mut is_fragile = !(has(1, 0) || has(-1, 0) || has(0, 1) || has(0, -1));
            for (x, y) in [(1, 1), (1, -1), (-1, 1), (-1, -1)] {
                if has(x, y) && !has(x, 0) && !has(0, y) {
                    is_fragile = true;
                    let [here, there] = [[0, 0], [x, y]]
                        .map(|step| new_cell(cell, step.map(|it| f64::from(it) + 0.5)));
                    if here.x.abs_diff(there.x).max(here.y.abs_diff(there.y)) > 1 {
                        let corner = [x, y].map(|it| f64::from(it + 1) / 2.0);
                        cells.raise(new_cell(cell, corner), OCCUPIED);
                    }
                }
            }
            if is_fragile {
                cells.raise(new_cell(cell, [0.5; 2]), OCCUPIED);
            }
        }
        let lattice = Lattice {
            origin: carried(transform, self.corner()),
            ..self.lattice
        };
        Self { lattice, cells }
    }
}
