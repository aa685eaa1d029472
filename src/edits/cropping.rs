//! The part of a map that is worth keeping.
//!
//! Rays through a window leave a streak or a narrow fan of free cells, with nothing beside it. The
//! building is where free space is wide enough for a robot and has an obstacle beside it, or is
//! wider than such a fan.

use super::{Edits, FREE, Grid, Kind, OCCUPIED};
use crate::grid::{Cell, CellRect, Point};

/// A free square of this side, in metres, is room if an obstacle is within half that distance.
const PASSAGE: f64 = 0.5;
/// One of this side is room in any case.
const OPEN_SPACE: f64 = 3.0;
/// The metres that are kept around the room, for its walls and for niches.
const MARGIN: f64 = 1.0;

impl Grid {
    /// The rectangle around all room, the robot's `path`, and the walls and zones among the `edits`.
    /// `None` if the map has no room.
    pub fn building(&self, edits: &Edits, path: impl Iterator<Item = Point>) -> Option<CellRect> {
        let mut kept = self.room()?;
        let whole = self.cells.rect;
        let visited = path.filter_map(|point| self.lattice.cell(point));
        kept = (visited
            .filter(|cell| whole.contains(*cell))
            .map(CellRect::of))
        .fold(kept, CellRect::union);
        kept = kept.padded((MARGIN / self.lattice.resolution).ceil() as i32);
        for shape in edits
            .of_kind(Kind::Wall)
            .chain(edits.of_kind(Kind::KeepOut))
        {
            shape.spans(self.lattice, whole, |span| {
                let [min, max] = [span.first, span.last].map(|x| Cell::new(x, span.y));
                kept = kept.union(CellRect { min, max });
            });
        }
        kept.intersection(whole)
    }

    /// The rectangle around all free squares that count as room.
    fn room(&self) -> Option<CellRect> {
        let mut room: Option<CellRect> = None;
        for (side, needs_obstacle) in [(OPEN_SPACE, false), (PASSAGE, true)] {
            let side = ((side / self.lattice.resolution).round() as usize).max(2);
            self.free_squares(side, |square| {
                let grown = room.map_or(square, |room| room.union(square));
                let mut around = square.padded(side as i32 / 2).cells();
                if Some(grown) != room
                    && (!needs_obstacle || around.any(|cell| self.cells.get(cell) == OCCUPIED))
                {
                    room = Some(grown);
                }
            });
        }
        room
    }

    /// Visits every square of `side` by `side` free cells.
    fn free_squares(&self, side: usize, mut visit: impl FnMut(CellRect)) {
        // For each column, in how many rows on end a free run of `side` cells has ended there.
        let mut heights = vec![0; self.cells.rect.width()];
        for (y, row) in self.rows() {
            let mut run = 0;
            for ((x, &value), height) in (self.cells.rect.min.x..).zip(row).zip(&mut heights) {
                run = if value == FREE { run + 1 } else { 0 };
                *height = if run >= side { *height + 1 } else { 0 };
                if *height >= side {
                    let first = Cell::new(x + 1 - side as i32, y + 1 - side as i32);
                    visit(CellRect::new(first, side, side));
                }
            }
        }
    }
}
