//! Fusing many scans on several threads, with the very same result as on one.
//!
//! Each thread counts a short stretch of consecutive scans from an empty start. Counts add up, so
//! the stretches can be appended in order, and the rules see the same hits after the same runs.
//! Whichever thread is free does the appending, while the others go on counting.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::mapper::{LONGEST_RUN, Totals};
use super::runs::Runs;
use super::tracer::Tracer;
use super::{Mapper, PosedScan, Settings, Skip};

/// A stretch has about this many beams, so that its hits stay in a core's cache, but no fewer than
/// this many scans, so that adding up its tiles costs little.
const STRETCH_BEAMS: usize = 16_000;
const STRETCH_SCANS: usize = 16;

/// Consecutive scans, counted but not yet part of the map. Stretches are used again, because fresh
/// memory costs as much as the counting.
#[derive(Default)]
pub(super) struct Stretch {
    runs: Runs,
    tracer: Tracer,
    totals: Totals,
    largest_demand: usize,
    results: Vec<Result<(), Skip>>,
}

impl Stretch {
    /// `None` if a limit is reached. Which scans that refuses depends on all before them.
    fn count(mut self, scans: &[PosedScan], settings: &Settings, bytes: u64) -> Option<Self> {
        (self.totals, self.largest_demand) = Default::default();
        let tracer = &mut self.tracer;
        for scan in scans {
            let result = tracer.sweep.place(scan, settings);
            if result.is_ok() {
                self.totals = self.totals.plus(Totals::of(tracer), settings).ok()?;
                self.largest_demand = self.largest_demand.max(tracer.large_demand(0));
                if (self.runs.entries.bytes() + self.largest_demand) as u64 > bytes {
                    return None;
                }
                tracer.count(&mut self.runs, settings.update);
            }
            self.results.push(result);
        }
        Some(self)
    }
}

/// The map, and the stretches that it has yet to take.
struct Assembly<'a> {
    mapper: &'a mut Mapper,
    parts: &'a [&'a [PosedScan]],
    next: usize,
    results: Vec<Result<(), Skip>>,
}

/// Stretches by their place in the order.
type Counted = Mutex<BTreeMap<usize, Option<Stretch>>>;

impl Assembly<'_> {
    /// Appends the stretches whose turn it is.
    fn take_from(&mut self, counted: &Counted, spare: &Mutex<Vec<Stretch>>) {
        let take = |place| lock(counted).remove(&place);
        while let Some(stretch) = take(self.next) {
            let scans = self.parts[self.next];
            match stretch.and_then(|stretch| self.mapper.append(scans, stretch)) {
                Some(mut emptied) => {
                    self.results.append(&mut emptied.results);
                    lock(spare).push(emptied);
                }
                None => self.results.extend(self.mapper.insert_each(scans)),
            }
            self.next += 1;
        }
    }
}

/// A panic on another thread is passed on when the threads join.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Mapper {
    /// Fuses scans in order on up to `threads` threads, and returns the result for each.
    ///
    /// The map is the same, bit for bit, as after [`insert`](Self::insert) for each scan. Only
    /// one thread is used with distance decay, forgetting, the conflict layer, or a rule without a
    /// closed form for repeated passes.
    pub fn insert_all(&mut self, scans: &[PosedScan], threads: usize) -> Vec<Result<(), Skip>> {
        let beams = scans
            .iter()
            .map(|posed| posed.scan.ranges.len())
            .sum::<usize>();
        let length = (STRETCH_BEAMS * scans.len() / beams.max(1)).max(STRETCH_SCANS);
        let parts: Vec<_> = scans.chunks(length).collect();
        let threads = threads.min(parts.len());
        if threads < 2 || !self.counts_passes() || self.settings.conflict {
            return self.insert_each(scans);
        }
        let settings = self.settings.clone();
        let most_waiting = 2 * threads;
        let bytes = settings.max_memory.saturating_mul(1_000_000) / 4 / most_waiting as u64;
        let (claimed, counted) = (AtomicUsize::new(0), Counted::default());
        let spare = Mutex::new(std::mem::take(&mut self.spare_stretches));
        let assembly = Mutex::new(Assembly {
            mapper: self,
            parts: &parts,
            next: 0,
            results: Vec::with_capacity(scans.len()),
        });
        let work = || {
            let claim = || claimed.fetch_add(1, Ordering::Relaxed);
            for place in std::iter::repeat_with(claim).take_while(|&place| place < parts.len()) {
                let stretch = lock(&spare).pop().unwrap_or_default();
                let stretch = stretch.count(parts[place], &settings, bytes);
                lock(&counted).insert(place, stretch);
                // Waiting for the map keeps counted stretches from piling up.
                let must_wait = lock(&counted).len() >= most_waiting;
                let turn = if must_wait {
                    Some(lock(&assembly))
                } else {
                    assembly.try_lock().ok()
                };
                if let Some(mut assembly) = turn {
                    assembly.take_from(&counted, &spare);
                }
            }
        };
        rayon::in_place_scope(|scope| {
            (1..threads).for_each(|_| scope.spawn(|_| work()));
            work();
        });
        let mut assembly = lock(&assembly);
        assembly.take_from(&counted, &spare);
        assembly.mapper.spare_stretches = std::mem::take(&mut lock(&spare));
        std::mem::take(&mut assembly.results)
    }

    fn insert_each(&mut self, scans: &[PosedScan]) -> Vec<Result<(), Skip>> {
        scans.iter().map(|scan| self.insert(scan)).collect()
    }

    /// Gives the stretch back with only its results left in it. `None`, with the map unchanged, if
    /// anything would have happened part of the way through: a limit reached, or long runs settled.
    fn append(&mut self, scans: &[PosedScan], mut stretch: Stretch) -> Option<Stretch> {
        let totals = self.totals.plus(stretch.totals, &self.settings).ok()?;
        let cells = stretch.runs.entries.bytes() / size_of::<u32>();
        let growth = stretch.runs.entries.bytes() + cells * self.store.bytes_per_cell();
        self.check_memory(growth + stretch.largest_demand).ok()?;
        if totals.beams / LONGEST_RUN != self.totals.beams / LONGEST_RUN {
            return None;
        }
        self.store
            .runs
            .append(&mut stretch.runs, &mut stretch.tracer.updates);
        self.store.apply(&mut stretch.tracer.updates);
        for (posed, _) in scans
            .iter()
            .zip(&stretch.results)
            .filter(|(_, result)| result.is_ok())
        {
            self.store.clock.advance(posed.scan.stamp);
        }
        self.totals = totals;
        Some(stretch)
    }
}
