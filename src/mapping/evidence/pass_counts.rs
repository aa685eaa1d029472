//! Passes as run lengths, shared by all rules.
//!
//! Nineteen of twenty observations are passes, and all passes are alike. So a cell is stored as
//! the rule's own cell up to its last hit, and the number of passes since. The rule folds that run
//! in with its closed form, at the next hit and whenever the cell is read. The order of hits and
//! passes is kept, a pass costs one increment however many rules there are, and open space needs
//! no storage of the rule's at all.

use multiversion::multiversion;

use crate::grid::bits::Bits;
use crate::grid::{Address, Cell, Counters, TILE_AREA, TILE_SIDE, TileIndex, Tiles};

/// Set in a cell's entry if the rules hold evidence for it. The other bits are the run of passes
/// since then. An entry of 0 is a cell that was never observed.
pub(crate) const SETTLED: u32 = 1 << 31;

/// One observation for the rules to apply, with what has to come before it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Update {
    pub at: Address,
    /// The run of passes that the observation ends.
    pub passes: u32,
    /// The share of the evidence from before that run that is still remembered.
    pub keep: f64,
    pub log_odds: f64,
}

impl Update {
    /// Ends the run in a cell's entry with an observation.
    #[inline]
    pub fn ending(entry: &mut u32, at: Address, log_odds: f64) -> Self {
        Self {
            at,
            passes: std::mem::replace(entry, SETTLED) & !SETTLED,
            keep: 1.0,
            log_odds,
        }
    }
}

/// The tiles in use and each cell's entry.
#[derive(Default)]
pub(crate) struct Runs {
    pub tiles: Tiles,
    pub entries: Counters,
}

impl Runs {
    #[inline]
    pub fn claim(&mut self, cell: Cell) -> Address {
        Address::new(self.tiles.claim(TileIndex::of(cell)), cell)
    }

    #[inline(always)]
    pub fn find(&self, cell: Cell) -> Option<Address> {
        Some(Address::new(self.tiles.find(TileIndex::of(cell))?, cell))
    }

    /// Counts a pass in each marked cell of a tile.
    #[inline]
    pub fn pass_tile(&mut self, index: TileIndex, marked: &Bits) {
        add_passes(self.entries.page_mut(self.tiles.claim(index)), marked);
    }

    /// Ends the cell's run with an observation.
    #[inline]
    pub fn settle(&mut self, at: Address, log_odds: f64) -> Update {
        Update::ending(self.entries.get_mut(at), at, log_odds)
    }

    /// Continues with what `later` counted from an empty start, and rewrites its `updates` to be
    /// those that counting here would have given. `later` is empty again afterwards.
    pub fn append(&mut self, later: &mut Self, updates: &mut [Update]) {
        let claim = |&index| self.tiles.claim(index);
        let slots: Vec<u32> = later.tiles.indices().iter().map(claim).collect();
        for update in updates {
            update.at.slot = slots[update.at.slot as usize];
            update.passes += self.settle(update.at, update.log_odds).passes;
        }
        for (theirs, &slot) in (0..).zip(&slots) {
            move_passes(later.entries.page_mut(theirs), self.entries.page_mut(slot));
        }
        later.tiles.clear();
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn move_passes(from: &mut [u32; TILE_AREA], to: &mut [u32; TILE_AREA]) {
    for (from, to) in from.iter_mut().zip(to) {
        *to += std::mem::take(from) & !SETTLED;
    }
}

#[multiversion(targets(
    "x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2",
    "x86_64+avx2+bmi1+bmi2"
))]
fn add_passes(entries: &mut [u32; TILE_AREA], bits: &Bits) {
    for (row, &word) in entries.chunks_exact_mut(TILE_SIDE).zip(&bits.0) {
        if word != 0 {
            for (half, word) in row
                .chunks_exact_mut(32)
                .zip([word as u32, (word >> 32) as u32])
            {
                for (column, entry) in half.iter_mut().enumerate() {
                    *entry += u32::from(word & (1 << column) != 0);
                }
            }
        }
    }
}
