//! All that a map remembers of its cells: runs of passes, each rule's evidence, and its age.

use super::evidence::{Evidence, Span};
use super::runs::{Runs, SETTLED, Update};
use super::{Backend, Settings, Stamp};
use crate::fusion::Reading;
use crate::grid::{Address, Cell, CellRect, Patches, TILE_AREA, TILE_SIDE};

/// A stamp this many nanoseconds before the newest is a jump of the clock, not a late scan.
const CLOCK_JUMP: Stamp = 5_000_000_000;

/// The map's own time, by which evidence ages. It follows the stamps forward and never goes back.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Clock {
    /// The newest scan's stamp.
    pub stamp: Option<Stamp>,
    /// The newest stamp before the stamps jumped back, until they return to it.
    pub before_jump: Option<Stamp>,
    /// Seconds since the first scan.
    pub now: f64,
}

impl Clock {
    pub fn advance(&mut self, stamp: Stamp) {
        let mut last = self.stamp.unwrap_or(stamp);
        // After a stray old stamp, or a lidar on another clock, the way back is no time at all.
        let is_leap = stamp.saturating_sub(last) > CLOCK_JUMP;
        let returns = |before: &mut Stamp| is_leap && stamp >= before.saturating_sub(CLOCK_JUMP);
        last = last.max(self.before_jump.take_if(returns).unwrap_or(last));

        let elapsed = stamp.saturating_sub(last);
        self.now += elapsed.max(0) as f64 / 1e9;
        self.stamp = Some(if elapsed < -CLOCK_JUMP {
            self.before_jump = self.before_jump.max(Some(last));
            stamp
        } else {
            last.max(stamp)
        });
    }

    /// Catches up with another map's clock. Returns what turns its times into this one's.
    pub fn join(&mut self, other: &Self) -> f64 {
        let Some(theirs) = other.stamp else {
            return 0.0;
        };
        let newest = self.stamp.map_or(theirs, |ours| ours.max(theirs));
        self.advance(newest);
        self.now - newest.saturating_sub(theirs) as f64 / 1e9 - other.now
    }
}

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

pub(super) struct Store {
    pub runs: Runs,
    /// One for each backend.
    pub evidence: Vec<Box<dyn Evidence>>,
    /// When each cell was last updated; empty unless the map forgets.
    pub times: Patches<f64>,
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
            let mut fading = Fading::new(self.half_life);
            for update in updates.iter_mut() {
                let then = std::mem::replace(self.times.get_mut(update.at), self.clock.now);
                update.keep = fading.keep(self.clock.now - then);
            }
        }
        for evidence in &mut self.evidence {
            evidence.apply(updates);
        }
        updates.clear();
    }

    /// Hands every run of at least `length` passes to the rules.
    pub fn settle_runs(&mut self, length: u32, l_free: f64) {
        let mut updates = Vec::new();
        for slot in 0..self.runs.tiles.indices().len() as u32 {
            let entries = (0..).zip(self.runs.entries.page(slot).into_iter().flatten());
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
    fn fade(&self, first: Address, now: f64, keeps: &mut [f64]) {
        if self.forgets() {
            let mut fading = Fading::new(self.half_life);
            for (i, keep) in keeps.iter_mut().enumerate() {
                *keep = fading.keep(now - self.times.get(first.plus(i)));
            }
        }
    }

    /// Reads consecutive cells of one tile, `N` at most.
    fn read_span<const N: usize>(
        &self,
        backend: usize,
        first: Address,
        readings: &mut [Option<Reading>],
    ) {
        let Some(entries) = self.runs.entries.page(first.slot) else {
            return readings.fill(None);
        };
        let mut keeps = [1.0; N];
        self.fade(first, self.clock.now, &mut keeps[..readings.len()]);
        let span = Span {
            first,
            entries: &entries[usize::from(first.offset)..][..readings.len()],
            keeps: &keeps,
        };
        self.evidence[backend].read(span, readings);
    }

    pub fn read(&self, backend: usize, cell: Cell) -> Option<Reading> {
        let mut reading = [None];
        self.read_span::<1>(backend, self.runs.find(cell)?, &mut reading);
        reading[0]
    }

    /// Visits the part of `rect` that tiles in use cover, one row of a tile at a time.
    pub fn read_rows(
        &self,
        backend: usize,
        rect: CellRect,
        mut visit: impl FnMut(Cell, &[Option<Reading>]),
    ) {
        let mut readings = [None; TILE_SIDE];
        for (slot, part) in self.runs.tiles.overlapping(rect) {
            let readings = &mut readings[..part.width()];
            for y in part.min.y..=part.max.y {
                let first = Cell::new(part.min.x, y);
                self.read_span::<TILE_SIDE>(backend, Address::new(slot, first), readings);
                visit(first, readings);
            }
        }
    }

    /// Merges cell by cell. Returns what turns `other`'s times into this store's.
    pub fn merge(&mut self, other: &Self) -> f64 {
        let shift = self.clock.join(&other.clock);
        let now = self.clock.now;
        let (mut our_keeps, mut their_keeps) = (vec![1.0; TILE_AREA], vec![1.0; TILE_AREA]);
        for (their_slot, &index) in (0..).zip(other.runs.tiles.indices()) {
            let Some(their_entries) = other.runs.entries.page(their_slot) else {
                continue;
            };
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
