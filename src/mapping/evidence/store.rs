//! All that a map remembers of its cells: runs of passes, each rule's evidence, and its age.

use rustc_hash::FxHashMap;

use super::backend::Backend;
use super::candidates::Candidates;
use super::clock::Clock;
use super::halving::halved;
use super::pass_counts::{Runs, SETTLED, Update};
use super::rule_cells::{Evidence, Span};
use crate::fusion::Reading;
use crate::grid::{Address, Cell, CellRect, Patches, TILE_AREA, TILE_SIDE, TileIndex};
use crate::settings::Settings;

/// Turns ages into the share of evidence that is left. Neighbours are mostly of one age.
struct Fading {
    half_life: f64,
    last: (f64, f64),
}

impl Fading {
    fn new(half_life: f64) -> Self {
        let last = (0.0, 1.0);
        Self { half_life, last }
    }

    #[inline]
    fn keep(&mut self, age: f64) -> f64 {
        if age > 0.0 && age != self.last.0 {
            self.last = (age, (-age / self.half_life).exp2());
        }
        if age > 0.0 { self.last.1 } else { 1.0 }
    }
}

pub(crate) struct Store {
    pub runs: Runs,
    /// One for each backend.
    pub evidence: Vec<Box<dyn Evidence>>,
    /// When each cell was last updated; empty unless the map forgets.
    pub times: Patches<f64>,
    pub candidates: Candidates,
    pub clock: Clock,
    /// 0 if the map does not forget.
    pub half_life: f64,
}

impl Store {
    pub fn new(settings: &Settings, backends: &[Backend]) -> Self {
        Self {
            runs: Runs::default(),
            evidence: backends
                .iter()
                .map(|backend| backend.evidence(settings))
                .collect(),
            times: Patches::default(),
            candidates: Candidates::default(),
            clock: Clock::default(),
            half_life: settings.half_life,
        }
    }

    pub fn forgets(&self) -> bool {
        self.half_life > 0.0
    }

    /// Applies the updates to every rule and empties the list.
    pub fn apply(&mut self, updates: &mut Vec<Update>) {
        if self.forgets() {
            let now = self.clock.now;
            for update in updates.iter_mut() {
                update.keep = now - std::mem::replace(self.times.get_mut(update.at), now);
            }
            // In a loop of their own, the ages become shares several at a time.
            for update in updates.iter_mut() {
                update.keep = halved(update.keep / self.half_life);
            }
        }
        for evidence in &mut self.evidence {
            evidence.apply(updates);
        }
        if !self.candidates.is_empty() {
            for update in updates.iter() {
                let is_occupied =
                    |cells: &dyn Evidence| cells.quick_log_odds(update.at, SETTLED, 1.0) > 0.0;
                (self.candidates).note(update, || {
                    self.evidence.iter().any(|it| is_occupied(it.as_ref()))
                });
            }
        }
        updates.clear();
    }

    /// Hands every run of at least `length` passes to the rules.
    pub fn settle_runs(&mut self, length: u32, l_free: f64) {
        self.settle_runs_of(0..self.runs.tiles.indices().len() as u32, length, l_free);
    }

    pub(super) fn settle_runs_of(
        &mut self,
        slots: impl Iterator<Item = u32>,
        length: u32,
        l_free: f64,
    ) {
        let mut updates = Vec::new();
        for slot in slots {
            let page = self.runs.entries.page(slot).whole();
            if page.iter().fold(0, |bits, entry| bits | entry) & !SETTLED < length {
                continue;
            }
            let entries = (0..).zip(&*page);
            let long = entries.filter(|(_, entry)| *entry & !SETTLED >= length);
            for offset in long.map(|(offset, _)| offset).collect::<Vec<_>>() {
                let update = self.runs.settle(Address { slot, offset }, l_free);
                let passes = update.passes - 1;
                updates.push(Update { passes, ..update });
            }
        }
        self.apply(&mut updates);
    }

    /// Fills `keeps` for the cells from `first` on. It stays as it is unless the map forgets.
    #[inline]
    fn fade(&self, first: Address, now: f64, keeps: &mut [f64]) {
        if self.forgets() {
            let mut fading = Fading::new(self.half_life);
            for (i, keep) in keeps.iter_mut().enumerate() {
                *keep = fading.keep(now - self.times.get(first.plus(i)));
            }
        }
    }

    /// Reads consecutive cells of one row of a tile, which have these entries.
    pub fn read_span(
        &self,
        backend: usize,
        (first, entries): (Address, &[u32]),
        readings: &mut [Option<Reading>],
    ) {
        let mut keeps = [1.0; TILE_SIDE];
        self.fade(first, self.clock.now, &mut keeps[..readings.len()]);
        let span = Span {
            first,
            entries,
            keeps: &keeps,
        };
        self.evidence[backend].read(span, readings);
    }

    pub fn read(&self, backend: usize, cell: Cell) -> Option<Reading> {
        self.read_at(backend, self.runs.find(cell)?)
    }

    #[inline]
    pub fn read_at(&self, backend: usize, at: Address) -> Option<Reading> {
        let (entry, mut keep) = (self.runs.entries.get(at), [1.0]);
        if entry == 0 {
            return None;
        }
        self.fade(at, self.clock.now, &mut keep);
        Some(self.evidence[backend].read_cell(at, entry, keep[0]))
    }

    /// The [quick log-odds](crate::FusionBackend::quick_log_odds) of a cell with this entry.
    #[inline]
    pub fn quick_log_odds(&self, backend: usize, at: Address, entry: u32) -> f64 {
        let mut keep = [1.0];
        self.fade(at, self.clock.now, &mut keep);
        self.evidence[backend].quick_log_odds(at, entry, keep[0])
    }

    /// The same for many cells. One that is in no tile gets 0.
    pub fn all_quick_log_odds(
        &self,
        backend: usize,
        cells: &[Option<Address>],
        log_odds: &mut Vec<f64>,
    ) {
        log_odds.clear();
        if self.forgets() {
            let of = |at| self.quick_log_odds(backend, at, self.runs.entries.get(at));
            log_odds.extend(cells.iter().map(|at| at.map_or(0.0, of)));
        } else {
            self.evidence[backend].all_quick_log_odds(cells, &self.runs.entries, log_odds);
        }
    }

    /// Visits the part of `rect` that tiles in use cover, one row of a tile at a time.
    pub fn read_rows(
        &self,
        backend: usize,
        rect: CellRect,
        mut visit: impl FnMut(Cell, &[Option<Reading>]),
    ) {
        let mut readings = [None; TILE_SIDE];
        self.visit_rows(rect, |first, at, entries| {
            let readings = &mut readings[..entries.len()];
            self.read_span(backend, (at, entries), readings);
            visit(first, readings);
        });
    }

    /// The same rows, each as its first cell, that cell's address and the entries.
    pub fn visit_rows(&self, rect: CellRect, mut visit: impl FnMut(Cell, Address, &[u32])) {
        let mut buffer = [0; TILE_SIDE];
        for (slot, part) in self.runs.tiles.overlapping(rect) {
            let page = self.runs.entries.page(slot);
            for y in part.min.y..=part.max.y {
                let first = Cell::new(part.min.x, y);
                let at = Address::new(slot, first);
                visit(first, at, page.span(at.offset, &mut buffer[..part.width()]));
            }
        }
    }

    /// The readings of the smallest entries, which are the same in every cell.
    pub fn tabulated(&self, backend: usize) -> &[Option<Reading>] {
        match self.forgets() {
            true => &[None],
            false => self.evidence[backend].open_space(),
        }
    }

    /// Drops all evidence of a cell. An observation of it must follow.
    pub fn forget(&mut self, cell: Cell) {
        if let Some(at) = self.runs.find(cell)
            && std::mem::take(self.runs.entries.get_mut(at)) & SETTLED != 0
        {
            self.evidence
                .iter_mut()
                .for_each(|evidence| evidence.clear(at));
            self.candidates.forget(at);
        }
    }

    /// Merges cell by cell, except for `other`'s `ignored` cells, which are in order of their tiles.
    /// Returns what turns `other`'s times into this store's.
    pub fn merge(&mut self, other: &Self, ignored: &[Cell]) -> f64 {
        let ignored: FxHashMap<_, _> = ignored
            .chunk_by(|a, b| TileIndex::of(*a) == TileIndex::of(*b))
            .map(|cells| (TileIndex::of(cells[0]), cells))
            .collect();
        self.candidates = Candidates::default();
        let shift = self.clock.join(&other.clock);
        let now = self.clock.now;
        let (mut our_keeps, mut their_keeps) = (vec![1.0; TILE_AREA], vec![1.0; TILE_AREA]);
        for (their_slot, &index) in (0..).zip(other.runs.tiles.indices()) {
            let their_entries = &mut other.runs.entries.page(their_slot).whole().into_owned();
            for &cell in ignored.get(&index).copied().unwrap_or_default() {
                their_entries[usize::from(Address::new(their_slot, cell).offset)] = 0;
            }
            let slot = self.runs.tiles.claim(index);
            let [first, their_first] = [slot, their_slot].map(|slot| Address { slot, offset: 0 });
            self.fade(first, now, &mut our_keeps);
            other.fade(their_first, now - shift, &mut their_keeps);

            let entries = self.runs.entries.page_mut(slot);
            let ours = Span {
                first,
                entries,
                keeps: &our_keeps,
            };
            let theirs = Span {
                first: their_first,
                entries: their_entries,
                keeps: &their_keeps,
            };
            for (evidence, other) in self.evidence.iter_mut().zip(&other.evidence) {
                evidence.merge(ours, other.as_ref(), theirs);
            }

            for (i, &entry) in their_entries
                .iter()
                .enumerate()
                .filter(|(_, entry)| **entry != 0)
            {
                let is_copy = entries[i] == 0;
                entries[i] = if is_copy { entry } else { SETTLED };
                if other.forgets() {
                    let then = other.times.get(their_first.plus(i)) + shift;
                    *self.times.get_mut(first.plus(i)) = if is_copy { then } else { now };
                }
            }
        }
        shift
    }

    pub fn snapshot(&mut self) -> Self {
        Self {
            runs: Runs {
                tiles: self.runs.tiles.clone(),
                entries: self.runs.entries.snapshot(),
            },
            evidence: self
                .evidence
                .iter_mut()
                .map(|evidence| evidence.snapshot())
                .collect(),
            times: self.times.snapshot(),
            candidates: Candidates::default(),
            clock: self.clock,
            half_life: self.half_life,
        }
    }

    /// What a cell takes besides its entry, once the rules hold evidence for it.
    pub fn bytes_per_cell(&self) -> usize {
        let values: usize = self.evidence.iter().map(|evidence| evidence.width()).sum();
        (values + usize::from(self.forgets())) * size_of::<f64>()
    }

    pub fn bytes(&self) -> usize {
        let evidence: usize = self.evidence.iter().map(|evidence| evidence.bytes()).sum();
        self.runs.entries.bytes() + self.times.bytes() + evidence
    }
}
