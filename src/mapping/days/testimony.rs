//! What one drive says of each cell.
//!
//! The disjunctive rule lets total ignorance override everything, so only the drives that saw a cell may
//! take part. A drive has seen an obstacle if its map shows one, and has seen free space after a few
//! passes. Anything less is a glimpse.

use std::sync::Arc;

use super::history::{History, Record, Tile};
use crate::grid::{TILE_AREA, TILE_SIDE, TileIndex};
use crate::mapping::{Layer, MapView, Mapper, UNKNOWN, percent};

/// The side of a tile with the cell around it by which poses may differ from drive to drive.
const PADDED: usize = TILE_SIDE + 2;

impl History {
    /// The history of a map that holds one drive or none. `site` knows how high the obstacles are.
    pub(super) fn of_drive(drive: &Mapper, site: &Mapper) -> Self {
        let indices = drive.store.runs.tiles.indices();
        let keys = (0..drive.backends.len())
            .flat_map(|backend| indices.iter().map(move |&index| (backend, index)));
        let tile = |key @ (backend, index)| (key, Arc::new(of_tile(drive, backend, index, site)));
        Self {
            drives: drive.bounds().is_some().into(),
            tiles: Arc::new(keys.map(tile).collect()),
        }
    }
}

pub(super) fn of_tile(drive: &Mapper, backend: usize, index: TileIndex, site: &Mapper) -> Tile {
    use Layer::{Belief, Map, Plausibility, Probability};
    let layers = [Map, Probability, Belief, Plausibility];
    let grids = MapView::new(drive, backend).paint(&layers, index.rect().padded(1));
    let [class, probability, belief, plausibility] = [0, 1, 2, 3].map(|layer| &grids[layer][..]);
    let surely_free = percent(drive.settings.surely_free());

    let of_obstacle = |(&class, &belief): (&i8, &i8)| if class == 100 { belief } else { UNKNOWN };
    let obstacle_nearby =
        greatest_nearby(&Vec::from_iter(class.iter().zip(belief).map(of_obstacle)));
    let probability_nearby = greatest_nearby(probability);
    let has_heights = site.heights.cells().is_some();
    std::array::from_fn(|offset| {
        let at = (offset / TILE_SIDE + 1) * PADDED + offset % TILE_SIDE + 1;
        if probability[at] == UNKNOWN {
            return Record::NONE;
        }
        let has_looked = || {
            let cell = index.cell(offset);
            !has_heights || drive.could_see(cell, &site.obstacle_heights(cell))
        };
        let is_free = class[at] == 0 && probability[at] <= surely_free && has_looked();
        Record {
            occupied: match obstacle_nearby[offset] {
                UNKNOWN => Record::mass(belief[at], is_free && probability_nearby[offset] <= 50),
                nearby => Record::mass(nearby, nearby > 50),
            },
            free: match is_free || class[at] == 100 {
                true => Record::mass(100 - plausibility[at], true),
                // Its ignorance would make an obstacle of floor that few beams have crossed.
                false => Record::mass(100 - probability[at], false),
            },
        }
    })
}

/// For each cell of a tile, the greatest of the 3 by 3 values around it in the padded tile.
fn greatest_nearby(padded: &[i8]) -> [i8; TILE_AREA] {
    let mut greatest = [UNKNOWN; TILE_AREA];
    for (y, row) in greatest.chunks_exact_mut(TILE_SIDE).enumerate() {
        for start in (y..y + 3).flat_map(|y| (0..3).map(move |x| y * PADDED + x)) {
            for (greatest, value) in row.iter_mut().zip(&padded[start..]) {
                *greatest = (*greatest).max(*value);
            }
        }
    }
    greatest
}
