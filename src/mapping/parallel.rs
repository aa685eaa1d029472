//! Fusing many scans on several threads, with the very same result as on one.
//!
//! Each thread counts a stretch of consecutive scans from an empty start. Counts add up, so the
//! stretches can then be appended in order, and the rules see the same hits after the same runs.

use rayon::prelude::*;

use super::mapper::{LONGEST_RUN, Totals};
use super::runs::Runs;
use super::tracer::Tracer;
use super::{Mapper, PosedScan, Settings, Skip};

/// Fewer scans than this are not worth a thread.
const SHORTEST_STRETCH: usize = 16;

/// Consecutive scans, counted but not yet part of the map.
#[derive(Default)]
struct Stretch {
    runs: Runs,
    tracer: Tracer,
    totals: Totals,
    largest_demand: usize,
    results: Vec<Result<(), Skip>>,
}

impl Stretch {
    /// `None` if a limit is reached. Which scans that refuses depends on all before them.
    fn count(scans: &[PosedScan], settings: &Settings, bytes: u64) -> Option<Self> {
        let mut stretch = Self::default();
        stretch
            .tracer
            .updates
            .reserve(scans.iter().map(|posed| posed.scan.ranges.len()).sum());
        for scan in scans {
            let result = stretch.tracer.sweep.place(scan, settings);
            if result.is_ok() {
                stretch.totals = stretch
                    .totals
                    .plus(Totals::of(&stretch.tracer), settings)
                    .ok()?;
                stretch.largest_demand = stretch.largest_demand.max(stretch.tracer.large_demand(0));
                if (stretch.runs.entries.bytes() + stretch.largest_demand) as u64 > bytes {
                    return None;
                }
                stretch.tracer.count(&mut stretch.runs, settings.update);
            }
            stretch.results.push(result);
        }
        Some(stretch)
    }
}

impl Mapper {
    /// Fuses scans in order on up to `threads` threads, and returns the result for each.
    ///
    /// The map is the same, bit for bit, as after [`insert`](Self::insert) for each scan. Only
    /// one thread is used with distance decay, forgetting, the conflict layer, or a rule without a
    /// closed form for repeated passes.
    pub fn insert_all(&mut self, scans: &[PosedScan], threads: usize) -> Vec<Result<(), Skip>> {
        let threads = threads.min(scans.len() / SHORTEST_STRETCH);
        if threads < 2 || !self.counts_passes() || self.settings.conflict {
            return self.insert_each(scans);
        }
        let length = scans.len().div_ceil(threads);
        let (first, rest) = scans.split_at(length);
        let settings = self.settings.clone();
        let bytes = settings.max_memory.saturating_mul(1_000_000) / 8 / threads as u64;
        let count = |scans| Stretch::count(scans, &settings, bytes);
        let mut stretches = Vec::new();
        let mut results = rayon::in_place_scope(|scope| {
            scope.spawn(|_| stretches = rest.par_chunks(length).map(count).collect());
            self.insert_each(first)
        });
        for (scans, stretch) in rest.chunks(length).zip(stretches) {
            let appended = stretch.and_then(|stretch| self.append(scans, stretch));
            results.extend(appended.unwrap_or_else(|| self.insert_each(scans)));
        }
        results
    }

    fn insert_each(&mut self, scans: &[PosedScan]) -> Vec<Result<(), Skip>> {
        scans.iter().map(|scan| self.insert(scan)).collect()
    }

    /// `None`, with nothing changed, if anything would have happened part of the way through: a
    /// limit reached, or long runs settled.
    fn append(
        &mut self,
        scans: &[PosedScan],
        mut stretch: Stretch,
    ) -> Option<Vec<Result<(), Skip>>> {
        let totals = self.totals.plus(stretch.totals, &self.settings).ok()?;
        let cells = stretch.runs.entries.bytes() / size_of::<u32>();
        let growth = stretch.runs.entries.bytes() + cells * self.store.bytes_per_cell();
        self.check_memory(growth + stretch.largest_demand).ok()?;
        if totals.beams / LONGEST_RUN != self.totals.beams / LONGEST_RUN {
            return None;
        }
        self.store
            .runs
            .append(&stretch.runs, &mut stretch.tracer.updates);
        self.store.apply(&mut stretch.tracer.updates);
        for (posed, _) in scans
            .iter()
            .zip(&stretch.results)
            .filter(|(_, result)| result.is_ok())
        {
            self.store.clock.advance(posed.scan.stamp);
        }
        self.totals = totals;
        Some(stretch.results)
    }
}
