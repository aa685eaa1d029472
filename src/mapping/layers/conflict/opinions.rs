//! Judging the hits that may be in the open, with few readings.
//!
//! The least opinion around a hit decides, and that is mostly of a cell which may be occupied. So all
//! others that would take a reading are put off. Their quick log-odds then show that few of them matter.

use super::detect::{Free, LONGEST_REACH, Say, openness};
use super::sparks::Sparks;
use super::{FAINTEST, SOLID};
use crate::grid::bits::Bits;
use crate::grid::ray::Ray;
use crate::grid::{Address, Cell, PageView, TILE_BITS, TileIndex};
use crate::mapping::evidence::store::Store;
use crate::settings::Settings;

/// Below these log-odds, the belief in being free rounds to 1.
const CERTAINLY_FREE: f64 = -38.0;

/// No hit asks about more cells than this.
const MOST_ASKED: usize = (2 * LONGEST_REACH as usize + 1).pow(2);

/// What is reused from scan to scan.
#[derive(Default)]
pub(super) struct Opinions {
    /// For each backend, and by entry: what the cells say that were only ever passed, and not often.
    /// The last stands for all others.
    open_space: Vec<Vec<Free>>,
    put_off: Vec<(Cell, u32, Say)>,
    addresses: Vec<Option<Address>>,
    log_odds: Vec<f64>,
    learnt: Vec<(Address, Fact)>,
}

#[derive(Clone, Copy)]
enum Fact {
    CertainlyFree,
    Unoccupied,
}

/// One backend's map during one scan.
struct Asking<'a> {
    store: &'a Store,
    backend: usize,
    open_space: &'a [Free],
    put_off: &'a mut [(Cell, u32, Say)],
    addresses: &'a mut Vec<Option<Address>>,
    log_odds: &'a mut Vec<f64>,
    /// What has been found out about cells, for later scans.
    learnt: &'a mut Vec<(Address, Fact)>,
    sparks: &'a Sparks,
    settings: &'a Settings,
}

/// A tile near a hit.
#[derive(Clone, Copy)]
struct Near<'a> {
    slot: u32,
    entries: PageView<'a>,
    certainly_free: &'a Bits,
    occupied: &'a Bits,
}

impl Opinions {
    /// Tells `found` each cell that is hit in open space, and its [`openness`].
    pub fn judge_hits(
        &mut self,
        hits: &[Ray],
        spacing: f64,
        (store, backend): (&mut Store, usize),
        (sparks, settings): (&Sparks, &Settings),
        mut found: impl FnMut(Cell, f64),
    ) {
        self.open_space.resize(store.evidence.len(), Vec::new());
        if self.open_space[backend].is_empty() {
            let readings = store.evidence[backend].open_space().iter();
            let free =
                |reading: &Option<_>| reading.map_or(Free::UNOBSERVED, |r| Free::of(&r, 0.0));
            let usable = if store.forgets() { 1 } else { usize::MAX };
            self.open_space[backend].extend(readings.take(usable).map(free));
            self.open_space[backend].push(Free::CERTAIN);
        }
        (self.put_off).resize(MOST_ASKED, (Cell::default(), 0, Say::BELIEF));
        let mut map = Asking {
            store,
            backend,
            open_space: &self.open_space[backend],
            put_off: &mut self.put_off,
            addresses: &mut self.addresses,
            log_odds: &mut self.log_odds,
            learnt: &mut self.learnt,
            sparks,
            settings,
        };
        for ray in hits {
            let level = map.openness(ray, spacing);
            if level >= FAINTEST {
                found(ray.to, level);
            }
        }
        for (at, fact) in self.learnt.drain(..) {
            match fact {
                Fact::CertainlyFree => store.candidates.note_certainly_free(backend, at),
                Fact::Unoccupied => store.candidates.note_unoccupied(at),
            }
        }
    }
}

impl<'a> Asking<'a> {
    #[inline(always)]
    fn near(&self, index: TileIndex) -> Near<'a> {
        let Store {
            runs, candidates, ..
        } = self.store;
        match runs.tiles.find(index) {
            Some(slot) => Near {
                slot,
                entries: runs.entries.page(slot),
                certainly_free: candidates.certainly_free(self.backend, slot),
                occupied: candidates.occupied(slot, true),
            },
            None => Near {
                slot: 0,
                entries: PageView::ZEROS,
                certainly_free: &Bits::NONE,
                occupied: &Bits::NONE,
            },
        }
    }

    /// Only the cells that may be occupied take a branch.
    #[inline(never)]
    fn openness(&mut self, ray: &Ray, spacing: f64) -> f64 {
        // All that is asked about lies in two by two tiles, one for each parity of their indices.
        let first = TileIndex::of(Cell::new(
            ray.to.x - LONGEST_REACH,
            ray.to.y - LONGEST_REACH,
        ));
        let [xs, ys] = [first.x, first.y].map(|index| [(index + 1) & !1, index | 1]);
        let index = |x: usize, y: usize| TileIndex { x: xs[x], y: ys[y] };
        let tiles = [
            self.near(index(0, 0)),
            self.near(index(1, 0)),
            self.near(index(0, 1)),
            self.near(index(1, 1)),
        ];
        let (open_space, mut count) = (self.open_space, 0);
        let mut least = openness(
            ray,
            spacing,
            #[inline(always)]
            |cell, say| {
                let parity = |index: i32| (index >> TILE_BITS) as usize & 1;
                let tile = &tiles[parity(cell.x) + 2 * parity(cell.y)];
                let at = Address::new(tile.slot, cell);
                let entry = tile.entries.get(at.offset) as usize;
                if tile.occupied.get(at.offset.into()) {
                    let log_odds = self.store.quick_log_odds(self.backend, at, entry as u32);
                    if log_odds > SOLID && !self.sparks.may_have(cell) {
                        return say.of(&Free::SOLID);
                    } else if log_odds > 0.0 {
                        return self.opinion(cell, at, say, cell != ray.to);
                    } else if self.store.evidence.len() == 1 {
                        self.learnt.push((at, Fact::Unoccupied));
                    }
                }
                let is_certain = tile.certainly_free.get(at.offset.into());
                let last = open_space.len() - 1;
                self.put_off[count] = (cell, tile.slot, say);
                count += usize::from((entry >= last) & !is_certain);
                say.of(&open_space[entry.min(last)])
            },
        );
        if least < FAINTEST {
            return 0.0;
        }
        // The margin covers the rounding of a reading.
        let harmless = (1.0 - least).ln() - 1e-6;
        let put_off = self.put_off[..count].iter();
        self.addresses.clear();
        (self.addresses).extend(
            put_off
                .clone()
                .map(|&(cell, slot, _)| Some(Address::new(slot, cell))),
        );
        (self.store).all_quick_log_odds(self.backend, self.addresses, self.log_odds);
        for (&(cell, slot, say), &log_odds) in put_off.zip(&*self.log_odds) {
            let at = Address::new(slot, cell);
            if log_odds < CERTAINLY_FREE && !self.store.forgets() {
                self.learnt.push((at, Fact::CertainlyFree));
            } else if log_odds > harmless {
                least = least.min(self.opinion(cell, at, say, cell != ray.to));
            }
        }
        least
    }

    #[inline(never)]
    fn opinion(&self, cell: Cell, at: Address, say: Say, is_beside: bool) -> f64 {
        let reading = self.store.read_at(self.backend, at);
        let lately = (self.sparks).lately(cell, is_beside, self.store.clock.now, self.settings);
        let free = |reading| Free::of(&reading, lately);
        say.of(&reading.map_or(Free::UNOBSERVED, free))
    }
}
