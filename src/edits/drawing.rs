//! Edits drawn onto a grid, and into its keep-out mask.

use super::{Edits, FREE, Grid, Kind, OCCUPIED, Shape};
use crate::grid::Cell;
use crate::mapping::{Raster, UNKNOWN};

impl Edits {
    /// The grid with the areas and the walls drawn on it. What lies outside it is cut off.
    pub fn drawn_on(&self, unedited: &Grid) -> Grid {
        let mut grid = unedited.clone();
        for (kind, value) in [
            (Kind::Free, FREE),
            (Kind::Unknown, UNKNOWN),
            (Kind::Wall, OCCUPIED),
        ] {
            self.fill(kind, value, &mut grid);
        }
        grid
    }

    /// The mask for Nav2's keep-out filter, on the cells of `map`: occupied in a zone, else free.
    pub fn keep_out_mask(&self, map: &Grid) -> Grid {
        let mut mask = Grid {
            lattice: map.lattice,
            cells: Raster {
                rect: map.cells.rect,
                values: vec![FREE; map.cells.values.len()],
            },
        };
        self.fill(Kind::KeepOut, OCCUPIED, &mut mask);
        mask
    }

    /// The shapes that cover no cell of the map, and so have no effect.
    pub fn missing(&self, map: &Grid) -> impl Iterator<Item = &Shape> {
        self.shapes.iter().filter(|shape| {
            let mut is_missing = true;
            shape.spans(map.lattice, map.cells.rect, |_| is_missing = false);
            is_missing
        })
    }

    fn fill(&self, kind: Kind, value: i8, grid: &mut Grid) {
        let rect = grid.cells.rect;
        for shape in self.of_kind(kind) {
            shape.spans(grid.lattice, rect, |span| {
                let [first, last] =
                    [span.first, span.last].map(|x| rect.offset(Cell::new(x, span.y)));
                grid.cells.values[first..=last].fill(value);
            });
        }
    }
}
