//! What is known of cells until an observation contradicts it, which spares the conflict layer most readings.

use super::pass_counts::{Runs, SETTLED, Update};
use crate::grid::bits::Bits;
use crate::grid::{Address, TILE_SIDE};

struct Tile {
    /// The cells that may be occupied under some rule: transposed, and as they are.
    occupied: [Bits; 2],
    /// For each rule, the cells that were found free beyond any doubt. That holds until a hit.
    free: Box<[Bits]>,
}

/// By the slots of the tiles. They are listed on demand, so a map without the conflict layer has
/// none. This is no part of the state.
#[derive(Default)]
pub(crate) struct Candidates(Vec<Tile>);

impl Candidates {
    /// Adds the tiles that are not listed yet. Any cell that the rules hold evidence for may be
    /// occupied.
    pub fn list(&mut self, runs: &Runs, backends: usize) {
        for slot in self.0.len()..runs.tiles.indices().len() {
            let entries = runs.entries.page(slot as u32).whole();
            let rows = entries.as_chunks::<TILE_SIDE>().0;
            let push = |bits: u64, entry: &u32| bits << 1 | u64::from(entry & SETTLED != 0);
            let mut occupied = [Bits(std::array::from_fn(|y| rows[y].iter().rfold(0, push))); 2];
            occupied[0].transpose();
            self.0.push(Tile {
                occupied,
                free: vec![Bits::NONE; backends].into(),
            });
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The cells of a tile that may be occupied, transposed unless they are for a steep line.
    #[inline]
    pub fn occupied(&self, slot: u32, is_steep: bool) -> &Bits {
        &self.0[slot as usize].occupied[usize::from(is_steep)]
    }

    #[inline]
    pub fn may_be_occupied(&self, at: Address) -> bool {
        self.occupied(at.slot, true).get(at.offset.into())
    }

    /// The cells of a tile that were found free beyond doubt, and not hit since.
    #[inline]
    pub fn certainly_free(&self, backend: usize, slot: u32) -> &Bits {
        &self.0[slot as usize].free[backend]
    }

    /// `is_occupied` says whether some rule has a cell occupied, now that the update has been applied.
    #[inline]
    pub fn note(&mut self, update: &Update, is_occupied: impl FnOnce() -> bool) {
        let offset = usize::from(update.at.offset);
        let Some(tile) = self.0.get_mut(update.at.slot as usize) else {
            return;
        };
        // Most hits are on a wall, of which nothing else is known.
        if update.log_odds > 0.0 && !tile.occupied[1].get(offset) | (tile.free.len() > 1) {
            tile.set_occupied(update.at, is_occupied());
            tile.free
                .iter_mut()
                .for_each(|free| free.set(offset, false));
        }
    }

    /// For a cell whose evidence has been dropped.
    pub fn forget(&mut self, at: Address) {
        if let Some(tile) = self.0.get_mut(at.slot as usize) {
            tile.free
                .iter_mut()
                .for_each(|free| free.set(at.offset.into(), false));
        }
    }

    #[inline]
    pub fn note_unoccupied(&mut self, at: Address) {
        self.0[at.slot as usize].set_occupied(at, false);
    }

    /// Only for a map that does not forget. With a single rule, the cell must be noted as unoccupied too.
    pub fn note_certainly_free(&mut self, backend: usize, at: Address) {
        self.0[at.slot as usize].free[backend].set(at.offset.into(), true);
    }
}

impl Tile {
    #[inline]
    fn set_occupied(&mut self, at: Address, value: bool) {
        let offset = usize::from(at.offset);
        self.occupied[0].set(offset % TILE_SIDE * TILE_SIDE + offset / TILE_SIDE, value);
        self.occupied[1].set(offset, value);
    }
}
