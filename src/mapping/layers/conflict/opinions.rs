//! Judging a scan's hits with few readings. Most are on a wall, and the rest ask about the same cells.

use std::hint::select_unpredictable;

use super::FAINTEST;
use super::detect::{Free, LONGEST_REACH, openness};
use crate::grid::bits::Bits;
use crate::grid::ray::Ray;
use crate::grid::{Address, Cell, PageView, TILE_BITS, TILE_SIDE, TileIndex};
use crate::mapping::evidence::pass_counts::SETTLED;
use crate::mapping::evidence::store::Store;
use crate::mapping::sensor_model::Sweep;

/// The side of the window in which no two cells share a place. It holds all that one hit asks about.
const SIDE: usize = 32;

/// What is reused from scan to scan.
pub(super) struct Opinions {
    /// What the map has lately said of cells, and in which round.
    known: Box<[(Cell, u64, Free); SIDE * SIDE]>,
    round: u64,
    /// For each backend.
    open_space: Vec<Vec<Free>>,
    /// Cells that a reading of this round has settled.
    learnt: Vec<(Address, Fact)>,
}

#[derive(Clone, Copy)]
enum Fact {
    CertainlyFree,
    Solid,
    Unoccupied,
}

impl Default for Opinions {
    fn default() -> Self {
        Self {
            known: Box::new([(Cell::default(), 0, Free::CERTAIN); _]),
            round: 0,
            open_space: Vec::new(),
            learnt: Vec::new(),
        }
    }
}

/// One backend's map in one round.
struct Asking<'a, L> {
    opinions: &'a mut Opinions,
    store: &'a Store,
    backend: usize,
    /// By entry, for cells that were only ever passed, and not often.
    open_space: &'a [Free],
    lately: L,
}

/// A tile near a hit.
#[derive(Clone, Copy)]
struct Near<'a> {
    slot: u32,
    entries: PageView<'a>,
    certainly_free: &'a Bits,
}

impl Opinions {
    /// Tells `found` each cell that is hit in open space, and its [`openness`]. `lately` gives the
    /// recent conflict of a cell, either as one beside a hit or as the one hit.
    pub fn judge_hits(
        &mut self,
        sweep: &Sweep,
        (store, backend): (&mut Store, usize),
        lately: impl Fn(Cell, bool) -> f64,
        mut found: impl FnMut(Cell, f64),
    ) {
        self.round += 1;
        let mut open_space = std::mem::take(&mut self.open_space);
        open_space.resize(store.evidence.len(), Vec::new());
        if open_space[backend].is_empty() {
            let readings = store.evidence[backend].open_space().iter();
            let free = |reading: &Option<_>| reading.map_or(Free::CERTAIN, |r| Free::of(&r, 0.0));
            let usable = if store.forgets() { 1 } else { usize::MAX };
            open_space[backend].extend(readings.take(usable).map(free));
        }
        let mut map = Asking {
            opinions: self,
            store,
            backend,
            open_space: &open_space[backend],
            lately,
        };
        // A hit that touches something solid is not in the open, and mostly the next touches it too.
        let (mut solid, mut last) = (None, None);
        for ray in sweep.rays.iter().filter(|ray| ray.is_hit()) {
            let touches = |cell: Cell| cell.x.abs_diff(ray.to.x) | cell.y.abs_diff(ray.to.y) <= 1;
            if solid.is_some_and(touches) || last == Some((ray.from, ray.to)) {
                continue;
            }
            (solid, last) = (map.solid_around(ray.to), Some((ray.from, ray.to)));
            if solid.is_none() {
                let level = map.openness(ray, sweep.spacing);
                if level >= FAINTEST {
                    found(ray.to, level);
                }
            }
        }
        self.open_space = open_space;
        let candidates = &mut store.candidates;
        for (at, fact) in self.learnt.drain(..) {
            match fact {
                Fact::CertainlyFree => candidates.note_certainly_free(backend, at),
                Fact::Solid => candidates.note_solid(backend, at),
                Fact::Unoccupied => candidates.note_unoccupied(at),
            }
        }
    }
}

impl<'a, L: Fn(Cell, bool) -> f64> Asking<'a, L> {
    /// Looks for a solid cell among the 3 by 3 around one, as far as they are in its tile.
    #[inline]
    fn solid_around(&mut self, centre: Cell) -> Option<Cell> {
        let slot = self.store.runs.find(centre)?.slot;
        let [x, y] = [centre.x, centre.y].map(|index| index as usize % TILE_SIDE);
        let around = |bits: &Bits| {
            let three =
                |y: usize| (bits.0.get(y)).map_or(0, |&row| (u128::from(row) << 1 >> x) as u32 & 7);
            let mut places = three(y.wrapping_sub(1)) | three(y) << 4 | three(y + 1) << 8;
            std::iter::from_fn(move || {
                let place = (places != 0).then(|| places.trailing_zeros() as i32)?;
                places &= places - 1;
                Some(Cell::new(
                    centre.x + (place & 3) - 1,
                    centre.y + (place >> 2) - 1,
                ))
            })
        };
        let (store, at) = (self.store, |cell| Address::new(slot, cell));
        let is_still_solid = |&cell: &Cell| {
            store.runs.entries.get(at(cell)) == SETTLED && (self.lately)(cell, true) < FAINTEST
        };
        let known = around(store.candidates.solid(self.backend, slot)).find(is_still_solid);
        known.or_else(|| {
            around(store.candidates.occupied(slot, true))
                .find(|&cell| self.remembered(cell, at(cell)).probability < FAINTEST)
        })
    }

    #[inline(always)]
    fn near(&self, index: TileIndex) -> Near<'a> {
        let slot = self.store.runs.tiles.find(index);
        let entries = slot.map(|slot| self.store.runs.entries.page(slot));
        let free = slot.map(|slot| self.store.candidates.certainly_free(self.backend, slot));
        Near {
            slot: slot.unwrap_or_default(),
            entries: entries.unwrap_or(PageView::ZEROS),
            certainly_free: free.unwrap_or(&Bits::NONE),
        }
    }

    /// Only cells that were hit, or passed very often, take a branch and a reading.
    #[inline(never)]
    fn openness(&mut self, ray: &Ray, spacing: f64) -> f64 {
        // All that is asked about lies in two by two tiles, one for each parity of their indices.
        let first = TileIndex::of(Cell::new(
            ray.to.x - LONGEST_REACH,
            ray.to.y - LONGEST_REACH,
        ));
        let tiles: [Near; 4] = std::array::from_fn(|i| {
            self.near(TileIndex {
                x: first.x + ((first.x ^ i as i32) & 1),
                y: first.y + ((first.y ^ (i as i32 >> 1)) & 1),
            })
        });
        let open_space = self.open_space;
        let mut free = |cell: Cell, is_beside: bool| {
            let parity = |index: i32| (index >> TILE_BITS) as usize & 1;
            let tile = &tiles[parity(cell.x) + 2 * parity(cell.y)];
            let at = Address::new(tile.slot, cell);
            let entry = tile.entries.get(at.offset) as usize;
            let is_certain = tile.certainly_free.get(at.offset.into());
            let entry = select_unpredictable(is_certain, 0, entry);
            match open_space.get(entry) {
                Some(tabulated) => Free {
                    is_observed: is_certain | (entry != 0),
                    ..*tabulated
                },
                None if is_beside => self.remembered(cell, at),
                None => self.read(cell, at, false),
            }
        };
        openness(
            ray,
            spacing,
            free(ray.to, false),
            #[inline(always)]
            |cell| free(cell, true),
        )
    }

    #[inline]
    fn remembered(&mut self, cell: Cell, at: Address) -> Free {
        let (place, round) = (
            cell.y as usize % SIDE * SIDE + cell.x as usize % SIDE,
            self.opinions.round,
        );
        let known = self.opinions.known[place];
        if (known.0, known.1) == (cell, round) {
            return known.2;
        }
        let free = self.read(cell, at, true);
        self.opinions.known[place] = (cell, round, free);
        free
    }

    fn read(&mut self, cell: Cell, at: Address, is_beside: bool) -> Free {
        let Some(reading) = self.store.read_at(self.backend, at) else {
            return Free::UNOBSERVED;
        };
        let mut learn = |fact| self.opinions.learnt.push((at, fact));
        if !self.store.forgets() {
            if 1.0 - reading.plausibility == 1.0 {
                learn(Fact::CertainlyFree);
            } else if 1.0 - reading.probability < FAINTEST
                && self.store.runs.entries.get(at) == SETTLED
            {
                learn(Fact::Solid);
            }
        }
        if reading.probability <= 0.5 && self.store.evidence.len() == 1 {
            learn(Fact::Unoccupied);
        }
        Free::of(&reading, (self.lately)(cell, is_beside))
    }
}
