//! What is known of cells until an observation contradicts it, which spares the conflict layer most readings.

use super::pass_counts::{Runs, SETTLED, Update};
use crate::grid::bits::Bits;
use crate::grid::{Address, TILE_SIDE};

struct Tile {
    /// The cells that may be occupied under some rule: transposed, and as they are.
    occupied: [Bits; 2],
    /// For each rule.
    found: Box<[Found]>,
}

/// Cells that a reading has settled.
#[derive(Clone, Copy)]
struct Found {
    /// Beyond any doubt. That holds until a hit.
    free: Bits,
    /// That holds until a pass.
    solid: Bits,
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
                found: vec![
                    Found {
                        free: Bits::NONE,
                        solid: Bits::NONE
                    };
                    backends
                ]
                .into(),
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
        &self.0[slot as usize].found[backend].free
    }

    /// The cells of a tile that were found solid, and that no pass has reached the rule for since.
    #[inline]
    pub fn solid(&self, backend: usize, slot: u32) -> &Bits {
        &self.0[slot as usize].found[backend].solid
    }

    #[inline]
    pub fn note(&mut self, update: &Update) {
        let (offset, is_hit) = (usize::from(update.at.offset), update.log_odds > 0.0);
        if let Some(tile) = self.0.get_mut(update.at.slot as usize) {
            if is_hit {
                tile.set_occupied(update.at, true);
            }
            for Found { free, solid } in &mut tile.found {
                free.set(offset, false);
                solid.set(offset, solid.get(offset) & is_hit & (update.passes == 0));
            }
        }
    }

    /// For whatever weakens cells of a tile without an [`Update`].
    pub fn doubt_solid(&mut self, slot: u32) {
        if let Some(tile) = self.0.get_mut(slot as usize) {
            tile.found
                .iter_mut()
                .for_each(|found| found.solid = Bits::NONE);
        }
    }

    /// For a cell without a run of passes.
    pub fn note_solid(&mut self, backend: usize, at: Address) {
        self.0[at.slot as usize].found[backend]
            .solid
            .set(at.offset.into(), true);
    }

    pub fn note_unoccupied(&mut self, at: Address) {
        self.0[at.slot as usize].set_occupied(at, false);
    }

    /// Only for a map that does not forget.
    pub fn note_certainly_free(&mut self, backend: usize, at: Address) {
        self.0[at.slot as usize].found[backend]
            .free
            .set(at.offset.into(), true);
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
