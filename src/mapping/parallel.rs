//! Fusing many scans on several threads, with the very same result as on one.
//!
//! Each thread counts a short stretch of consecutive scans from an empty start. Counts add up, so
//! the stretches can be appended in order, and the rules see the same hits after the same runs.
//! Whichever thread is free does the appending, while the others go on counting. None gets more
//! than a few stretches ahead of the map, so a slow one cannot make the others pile up.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::{Condvar, Mutex};

use super::stretch::Stretch;
use super::totals::LONGEST_RUN;
use super::{Mapper, PosedScan, Skip};
use crate::interrupt::checkpoint;

/// A stretch has about this many beams, so that its hits stay in a core's cache, but no fewer than
/// this many scans, so that adding up its tiles costs little.
const STRETCH_BEAMS: usize = 16_000;
const STRETCH_SCANS: usize = 16;

/// The map, and the stretches that it has yet to take.
struct Assembly<'a> {
    mapper: &'a mut Mapper,
    parts: &'a [&'a [PosedScan]],
    progress: &'a Progress,
    results: Vec<Result<(), Skip>>,
}

/// How far the map has come.
#[derive(Default)]
struct Progress {
    /// The place of the stretch whose turn it is.
    next: AtomicUsize,
    has_moved: Condvar,
}

impl Progress {
    fn next(&self) -> usize {
        self.next.load(Ordering::Relaxed)
    }

    /// Only for the thread that holds the assembly, so that no other misses it.
    fn move_to(&self, next: usize) {
        self.next.store(next, Ordering::Relaxed);
        self.has_moved.notify_all();
    }
}

/// Keeps the others from waiting for ever for a thread in which a backend has panicked.
struct ReleaseOnPanic<'a, 'b>(&'a Mutex<Assembly<'b>>);

impl Drop for ReleaseOnPanic<'_, '_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let assembly = self.0.lock();
            assembly.progress.move_to(assembly.parts.len());
        }
    }
}

/// Stretches by their place in the order.
type Counted = Mutex<BTreeMap<usize, Option<Stretch>>>;

impl Assembly<'_> {
    /// Appends the stretches whose turn it is.
    fn take_from(&mut self, counted: &Counted, spare: &Mutex<Vec<Stretch>>) {
        let take = |place| counted.lock().remove(&place);
        while let Some(stretch) = take(self.progress.next()) {
            let scans = self.parts[self.progress.next()];
            match stretch.and_then(|stretch| self.mapper.append(scans, stretch)) {
                Some(mut emptied) => {
                    self.results.append(&mut emptied.results);
                    spare.lock().push(emptied);
                }
                None => self.results.extend(self.mapper.insert_each(scans)),
            }
            self.progress.move_to(self.progress.next() + 1);
        }
    }
}

impl Mapper {
    /// Fuses scans in order on up to `threads` threads, and returns the result for each.
    ///
    /// The map is the same, bit for bit, as after [`insert`](Self::insert) for each scan. Only
    /// one thread is used with distance decay, forgetting, the conflict layer, a rule without a
    /// closed form for repeated passes, clouds, or lidars at several heights.
    pub fn insert_all(&mut self, scans: &[PosedScan], threads: usize) -> Vec<Result<(), Skip>> {
        checkpoint();
        if let Some(first) = scans.first() {
            self.expect_scan(first.scan.stamp);
        }
        let results = self.insert_all_evidence(scans, threads);
        self.reveal(scans, threads);
        if let Some(drive) = self.open_map() {
            let mut outcomes = results.iter();
            for taken in scans.split(|_| outcomes.next().is_some_and(Result::is_err)) {
                drive.insert_all_evidence(taken, threads);
            }
        }
        results
    }

    pub(super) fn insert_all_evidence(
        &mut self,
        scans: &[PosedScan],
        threads: usize,
    ) -> Vec<Result<(), Skip>> {
        let beams = scans
            .iter()
            .map(|posed| posed.scan.ranges.len())
            .sum::<usize>();
        let length = (STRETCH_BEAMS * scans.len() / beams.max(1)).max(STRETCH_SCANS);
        let parts: Vec<_> = scans.chunks(length).collect();
        let threads = threads.min(parts.len());
        if threads < 2
            || !self.counts_passes()
            || self.settings.conflict
            || !self.heights.are_in_plane(scans)
        {
            return self.insert_each(scans);
        }
        let settings = self.settings.clone();
        let most_waiting = 2 * threads;
        let bytes = settings.max_memory.saturating_mul(1_000_000) / 4 / most_waiting as u64;
        let (claimed, counted) = (AtomicUsize::new(0), Counted::default());
        let spare = Mutex::new(std::mem::take(&mut self.spare_stretches));
        let progress = Progress::default();
        let assembly = Mutex::new(Assembly {
            mapper: self,
            parts: &parts,
            progress: &progress,
            results: Vec::with_capacity(scans.len()),
        });
        // A thread appends what it can before it waits or ends, so no stretch is left lying.
        let work = || {
            let _release = ReleaseOnPanic(&assembly);
            let claim = || claimed.fetch_add(1, Ordering::Relaxed);
            for place in std::iter::repeat_with(claim).take_while(|&place| place < parts.len()) {
                let is_too_far = || place >= progress.next() + most_waiting;
                if is_too_far() {
                    let mut assembly = assembly.lock();
                    assembly.take_from(&counted, &spare);
                    (progress.has_moved).wait_while(&mut assembly, |_| is_too_far());
                }
                let stretch = spare.lock().pop().unwrap_or_default();
                let stretch = stretch.count(parts[place], &settings, bytes);
                counted.lock().insert(place, stretch);
                if let Some(mut assembly) = assembly.try_lock() {
                    assembly.take_from(&counted, &spare);
                }
            }
            assembly.lock().take_from(&counted, &spare);
        };
        rayon::in_place_scope(|scope| {
            (1..threads).for_each(|_| scope.spawn(|_| work()));
            work();
        });
        let mut assembly = assembly.lock();
        assembly.mapper.spare_stretches = std::mem::take(&mut spare.lock());
        std::mem::take(&mut assembly.results)
    }

    fn insert_each(&mut self, scans: &[PosedScan]) -> Vec<Result<(), Skip>> {
        scans
            .iter()
            .inspect(|_| checkpoint())
            .map(|scan| self.insert_evidence(scan))
            .collect()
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
            .append(&mut stretch.runs, &mut stretch.caster.updates);
        self.store.apply(&mut stretch.caster.updates);
        for (posed, _) in scans
            .iter()
            .zip(&stretch.results)
            .filter(|(_, result)| result.is_ok())
        {
            self.store.clock.advance(posed.scan.stamp);
            self.heights.note(&posed.scan);
        }
        self.totals = totals;
        Some(stretch)
    }
}

#[cfg(test)]
mod tests {
    use crate::grid::Pose;
    use crate::mapping::{Mapper, Scan};
    use crate::settings::Settings;

    #[test]
    fn a_slow_first_stretch_lets_no_others_pile_up() {
        let scan = |range| Scan::new(0.0, 0.006, vec![range; 1000]).at(Pose::default());
        let scans: Vec<_> = (0..640)
            .map(|i| scan(if i < 16 { 25.0 } else { 0.1 }))
            .collect();
        let mut mapper = Mapper::new(Settings::default()).unwrap();
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(3)
            .build()
            .unwrap();
        let results = pool.install(|| mapper.insert_all(&scans, 3));
        assert_eq!(results, vec![Ok(()); 640]);
        // Every stretch that was ever made is kept for the next call.
        assert!(mapper.spare_stretches.len() <= 2 * 3);
    }
}
