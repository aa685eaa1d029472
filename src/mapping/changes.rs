//! What a lidar has seen between two states of one map, worked out from the states alone.

use super::evidence::pass_counts::SETTLED;
use super::{Mapper, Stamp};
use crate::grid::{Cell, PageView};

/// The number of values in a cell that holds masses.
const MASSES: usize = 3;

/// What has happened to one cell. A rule that has saturated shows nothing of more of the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Change {
    pub was_hit: bool,
    /// The beams that have passed since any hit. Where they are not counted, one for each scan.
    pub passes: u64,
}

/// A cell as it is stored for the first backend.
#[derive(Default, PartialEq)]
struct Stored {
    run: u64,
    /// Empty if it was only ever passed. In every built-in rule, only a hit raises the first.
    values: Vec<f64>,
    time: f64,
}

impl Stored {
    fn of(map: &Mapper, cell: Cell) -> Self {
        let store = &map.store;
        let Some(at) = store.runs.find(cell) else {
            return Self::default();
        };
        let (entry, mut values) = (store.runs.entries.get(at), Vec::new());
        if entry & SETTLED != 0 {
            store.evidence[0].store(at.slot, &[at.offset], &mut values);
        }
        Self {
            run: (entry & !SETTLED).into(),
            values,
            time: store.times.get(at),
        }
    }
}

pub(crate) struct Changes<'a> {
    earlier: &'a Mapper,
    later: &'a Mapper,
}

impl<'a> Changes<'a> {
    /// `None` unless `later` is `earlier` with more scans. After a reset, or once the map has been
    /// drawn again from other poses, differences say nothing about the world.
    pub fn between(earlier: &'a Mapper, later: &'a Mapper) -> Option<Self> {
        let (before, after) = (&earlier.store.runs, &later.store.runs);
        let tile_goes_on = |(slot, &index)| {
            let new = after
                .tiles
                .find(index)
                .map_or(PageView::ZEROS, |slot| after.entries.page(slot));
            let (old, new) = (before.entries.page(slot).whole(), new.whole());
            let mut pairs = old.iter().zip(&*new);
            pairs.all(|(old, new)| new & SETTLED != 0 || new >= old)
        };
        let mut tiles = (0..).zip(before.tiles.indices());
        (later.scans() >= earlier.scans() && tiles.all(tile_goes_on))
            .then_some(Self { earlier, later })
    }

    /// About the stamp of the first new scan, judged by the map's usual rate of scans.
    pub fn start(&self) -> Option<Stamp> {
        let period = self.later.store.clock.now / self.later.scans().max(1) as f64;
        let span = (period * self.scans() as f64 * 1e9) as Stamp;
        let estimate = self.later.stamp()?.saturating_sub(span);
        Some(estimate).max(self.earlier.stamp())
    }

    fn scans(&self) -> u64 {
        self.later.scans() - self.earlier.scans()
    }

    pub fn at(&self, cell: Cell) -> Change {
        let [old, new] = [self.earlier, self.later].map(|map| Stored::of(map, cell));
        if old == new {
            return Change::default();
        } else if self.later.counts_passes() {
            let was_hit = new.values != old.values || new.run < old.run;
            let passes = new.run - if was_hit { 0 } else { old.run };
            return Change { was_hit, passes };
        }
        let [mut before, after] = [&old, &new].map(|cell| *cell.values.first().unwrap_or(&0.0));
        if self.later.store.forgets() {
            before *= ((old.time - new.time).min(0.0) / self.later.store.half_life).exp2();
        }
        let noise = before.abs() * 1e-9;
        // An occupied mass cannot rise above 1, but any pass would have lowered it.
        let stays_full = new.values.len() == MASSES && after > 0.5 && after >= before - noise;
        let was_hit = stays_full || after > before + noise;
        let passes = if was_hit { 0 } else { self.scans() };
        Change { was_hit, passes }
    }
}

impl Mapper {
    /// Puts the map on a clock that is this many nanoseconds ahead of its own.
    pub(crate) fn shift_stamps(&mut self, shift: Stamp) {
        let clock = &mut self.store.clock;
        let stamps = [
            &mut clock.stamp,
            &mut clock.before_jump,
            &mut clock.after_pause,
        ];
        for stamp in stamps.into_iter().flatten() {
            *stamp = stamp.saturating_add(shift);
        }
    }
}
