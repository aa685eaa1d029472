//! Passes as run lengths, shared by all rules.
//!
//! Nineteen of twenty observations are passes, and all passes are alike. So a cell is stored as
//! the rule's own cell up to its last hit, and the number of passes since. The rule folds that run
//! in with its closed form, at the next hit and whenever the cell is read. The order of hits and
//! passes is kept, a pass costs one increment however many rules there are, and open space needs
//! no storage of the rule's at all.

use super::ray::{FRACTION_BITS, Line, Ray};
use crate::grid::{Address, Cell, Plane, TILE_AREA, TILE_BITS, TILE_SIDE, TileIndex, Tiles};

/// Set in a cell's entry if the rules hold evidence for it. The other bits are the run of passes
/// since then. An entry of 0 is a cell that was never observed.
pub(super) const SETTLED: u32 = 1 << 31;

/// One observation for the rules to apply, with what has to come before it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Update {
    pub at: Address,
    /// The run of passes that the observation ends.
    pub passes: u32,
    /// The share of the old evidence that is still remembered.
    pub keep: f64,
    pub log_odds: f64,
}

/// The tiles in use and each cell's entry.
#[derive(Default)]
pub(super) struct Runs {
    pub tiles: Tiles,
    pub entries: Plane<u32>,
}

impl Runs {
    #[inline]
    pub fn claim(&mut self, cell: Cell) -> Address {
        Address::new(self.tiles.claim(TileIndex::of(cell)), cell)
    }

    pub fn find(&self, cell: Cell) -> Option<Address> {
        Some(Address::new(self.tiles.find(TileIndex::of(cell))?, cell))
    }

    /// Whether the rules hold evidence for the cell. If not, it was at most passed.
    #[inline]
    pub fn is_settled(&self, cell: Cell) -> bool {
        self.find(cell)
            .is_some_and(|at| self.entries.get(at) & SETTLED != 0)
    }

    /// Ends the cell's run with an observation.
    #[inline]
    pub fn settle(&mut self, at: Address, log_odds: f64) -> Update {
        let entry = std::mem::replace(self.entries.get_mut(at), SETTLED);
        Update {
            at,
            passes: entry & !SETTLED,
            keep: 1.0,
            log_odds,
        }
    }

    /// Counts the passes of each ray, and lists the hits in `updates`.
    pub fn cast(&mut self, rays: &[Ray], updates: &mut Vec<Update>) {
        for ray in rays {
            let line = ray.line();
            if line.is_steep {
                self.walk::<true>(ray.from.y, ray.from.x, &line);
            } else {
                self.walk::<false>(ray.from.x, ray.from.y, &line);
            }
            if ray.is_hit() {
                let at = self.claim(ray.to);
                updates.push(self.settle(at, ray.log_odds));
            }
        }
    }

    /// Adds a pass to each cell of the line, one tile at a time.
    #[inline]
    fn walk<const STEEP: bool>(&mut self, mut major: i32, first_minor: i32, line: &Line) {
        const LAST: i32 = TILE_SIDE as i32 - 1;
        const TILE_SHIFT: u32 = FRACTION_BITS + TILE_BITS;
        let (major_stride, minor_stride) = if STEEP {
            (TILE_SIDE, 1)
        } else {
            (1, TILE_SIDE)
        };
        let stride = major_stride.wrapping_mul(line.step as usize);
        let mut minor = line.minor(0) + (i64::from(first_minor & LAST) << FRACTION_BITS);
        let mut minor_tile = first_minor >> TILE_BITS;
        let mut left = line.length;
        while left > 0 {
            minor_tile += (minor >> TILE_SHIFT) as i32;
            minor &= (1 << TILE_SHIFT) - 1;
            let (x, y) = (major >> TILE_BITS, minor_tile);
            let index = if STEEP {
                TileIndex { x: y, y: x }
            } else {
                TileIndex { x, y }
            };
            let page = self.entries.page_mut(self.tiles.claim(index));

            let to_edge = ((major ^ if line.step > 0 { LAST } else { 0 }) & LAST) + 1;
            let steps = left.min(to_edge);
            let mut row = (major & LAST) as usize * major_stride;
            let mut taken = 0;
            loop {
                let offset = row + (minor >> FRACTION_BITS) as usize * minor_stride;
                page[offset % TILE_AREA] += 1;
                row = row.wrapping_add(stride);
                minor += line.slope;
                taken += 1;
                if taken == steps || (minor as u64) >= 1 << TILE_SHIFT {
                    break;
                }
            }
            major += taken * line.step;
            left -= taken;
        }
    }

    /// Continues with what `later` counted from an empty start, and rewrites its `updates` to be
    /// those that counting here would have given.
    pub fn append(&mut self, later: &Self, updates: &mut [Update]) {
        let claim = |&index| self.tiles.claim(index);
        let slots: Vec<u32> = later.tiles.indices().iter().map(claim).collect();
        for update in updates {
            update.at.slot = slots[update.at.slot as usize];
            update.passes += self.settle(update.at, update.log_odds).passes;
        }
        for (theirs, &slot) in (0..).zip(&slots) {
            if let Some(entries) = later.entries.page(theirs) {
                for (ours, entry) in self.entries.page_mut(slot).iter_mut().zip(entries) {
                    *ours += entry & !SETTLED;
                }
            }
        }
    }
}
