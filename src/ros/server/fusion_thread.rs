//! The thread that owns the map. All others get snapshots, so none of them can hold up fusion.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use r2r::diagnostic_msgs::msg::KeyValue;
use tokio::sync::Notify;

use super::base_check::BaseCheck;
use crate::grid::CellRect;
use crate::intake::agreement::{Agreement, Returns};
use crate::intake::{Dropped, LONGEST_FALSE_START, Tally};
use crate::mapping::{Mapper, PosedScan};
use crate::ros::messages::key_value;
use crate::ros::node::Log;
use crate::settings::Settings;

/// Latency is reported over this many scans.
const LATENCIES: usize = 2000;
/// Agreement is judged after a scan, at most this often, and when no more have come for as long.
const JUDGING_INTERVAL: Duration = Duration::from_millis(250);
/// A sensor's latest scan is shown until the others' are this many nanoseconds newer.
const SHOWN_FOR: u64 = 2_000_000_000;
/// One piece of work gives way to fusion in sleeps of this length, and for this long in all.
const SHORT_SLEEP: Duration = Duration::from_micros(500);
const LONGEST_WAIT: Duration = Duration::from_millis(30);

/// Tells one state of the map from another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::ros) struct Version {
    pub changes: u64,
    /// How often an empty map has taken the map's place.
    pub resets: u64,
    /// How often any other map has.
    pub replacements: u64,
    /// Whether scans have been seen to miss the map from which the run began.
    pub has_missed_base: bool,
}

pub(in crate::ros) struct Snapshot {
    pub map: Mapper,
    pub version: Version,
}

/// What has become of the scans, and the size of the map.
#[derive(Default)]
pub(in crate::ros) struct Progress {
    pub version: Version,
    pub fused: u64,
    /// Posed scans that are not yet fused.
    pub backlog: usize,
    /// Those of them that wait for the robot to be found.
    pub held: usize,
    /// Scans that the map has refused.
    pub refused: u64,
    pub dropped: Tally,
    /// Of the recent scans.
    pub agreement: Option<Agreement>,
    /// The latest fused scan of each sensor, for viewing.
    pub latest: Vec<Arc<PosedScan>>,
    latencies: VecDeque<Duration>,
    pub bounds: Option<CellRect>,
    memory: usize,
    changed: Arc<Notify>,
}

impl Progress {
    /// The scans that are being worked on.
    pub fn busy(&self) -> usize {
        self.backlog.saturating_sub(self.held)
    }

    /// From posed scan to fused scan.
    pub fn latency(&self) -> [KeyValue; 3] {
        let mut sorted = Vec::from(self.latencies.clone());
        sorted.sort_unstable();
        [("median", 50), ("p99", 99), ("max", 100)].map(|(name, percent)| {
            let rank = (sorted.len() * percent).div_ceil(100).saturating_sub(1);
            let seconds = sorted.get(rank).map_or(0.0, Duration::as_secs_f64);
            key_value(
                format!("latency_{name}_ms"),
                format!("{:.3}", seconds * 1e3),
            )
        })
    }

    pub fn size(&self) -> [KeyValue; 3] {
        [
            key_value("map_width", self.bounds.map_or(0, |bounds| bounds.width())),
            key_value(
                "map_height",
                self.bounds.map_or(0, |bounds| bounds.height()),
            ),
            key_value("map_bytes", self.memory),
        ]
    }

    fn note_scan(&mut self, posed: PosedScan) {
        let new = &posed.scan;
        self.latest.retain(|old| {
            old.scan.frame != new.frame && old.scan.stamp.abs_diff(new.stamp) < SHOWN_FOR
        });
        self.latest.push(Arc::new(posed));
    }

    fn note_replacement(&mut self, map: &Mapper) {
        self.note_change(map);
        self.latest.clear();
        self.version.replacements += 1;
    }

    fn note_change(&mut self, map: &Mapper) {
        self.version.changes += 1;
        (self.bounds, self.memory) = (map.bounds(), map.memory());
        self.changed.notify_waiters();
    }
}

/// A place in the backlog for one scan, which must be fused or cancelled.
#[must_use]
pub(in crate::ros) struct Reservation(Instant);

enum Job {
    Fuse(PosedScan, Instant),
    UndoStart(Dropped),
    Reconfigure(Settings),
    Replace(Box<dyn FnOnce(&Mapper) -> Mapper + Send>),
    Edit(Box<dyn FnOnce(&mut Mapper) + Send>),
    Swap(Box<Mapper>, Returns),
    Snapshot(Sender<Snapshot>),
}

/// A handle to the thread, which does its jobs in order and ends with the last handle.
#[derive(Clone)]
pub(in crate::ros) struct FusionThread {
    jobs: Sender<Job>,
    progress: Arc<Mutex<Progress>>,
    log: Log,
}

impl FusionThread {
    /// The handle, and the work for the thread.
    pub(super) fn new(map: Mapper, log: Log) -> (Self, impl FnOnce() + Send) {
        let (jobs, inbox) = mpsc::channel();
        let mut progress = Progress::default();
        if map.bounds().is_some() {
            progress.note_change(&map);
        }
        let fusion = Self {
            jobs,
            progress: Arc::new(Mutex::new(progress)),
            log: log.clone(),
        };
        let progress = Arc::clone(&fusion.progress);
        (fusion, move || work(map, &inbox, &progress, &log))
    }

    /// Hold it briefly: fusion waits for it.
    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock()
    }

    /// Waits until the map has had another number of changes than this.
    pub async fn changed_from(&self, changes: u64) {
        let changed = Arc::clone(&self.progress().changed);
        let notified = changed.notified();
        if self.progress().version.changes == changes {
            notified.await;
        }
    }

    /// `None`, with the scan counted as dropped, if `capacity` scans are queued already.
    pub fn reserve(&self, capacity: usize) -> Option<Reservation> {
        if self.progress().backlog >= capacity {
            let why = "scans come faster than they can be fused; raise resolution, or lower \
                       max_range or the lidar's rate";
            self.drop_scan("overload", why);
            return None;
        }
        self.progress().backlog += 1;
        Some(Reservation(Instant::now()))
    }

    pub fn fuse(&self, scan: PosedScan, Reservation(since): Reservation) {
        self.send(Job::Fuse(scan, since));
    }

    /// Counts a scan that will not be fused after all.
    pub fn cancel(&self, _: Reservation, cause: &'static str) {
        let mut progress = self.progress();
        progress.backlog -= 1;
        progress.dropped.count(cause, "");
    }

    /// What a thread calls now and then during long work. It sleeps while a scan is being fused,
    /// because fusion may have woken up on the same core and would wait out a whole time slice.
    pub fn giving_way(&self) -> impl FnMut() {
        let mut slept = Duration::ZERO;
        move || {
            while slept < LONGEST_WAIT && self.progress().busy() > 0 {
                let start = Instant::now();
                std::thread::sleep(SHORT_SLEEP);
                slept += start.elapsed();
            }
        }
    }

    /// Counts a scan that will not be fused, and warns of it.
    pub fn drop_scan(&self, cause: &'static str, why: impl std::fmt::Display) {
        self.progress().dropped.count(cause, "");
        warn_of_drop(&self.log, cause, why);
    }

    /// The same for a scan that the intake has dropped, but the first few before tf get no warning.
    pub fn drop_unposed(&self, why: &Dropped) {
        let is_news = self.progress().dropped.count_live(why);
        if is_news {
            warn_of_drop(&self.log, why.cause(), why);
        }
    }

    /// Takes the scans so far, which are few, out of the map again.
    pub fn undo_start(&self, why: Dropped) {
        self.send(Job::UndoStart(why));
    }

    pub fn reconfigure(&self, settings: Settings) {
        self.send(Job::Reconfigure(settings));
    }

    pub fn replace(&self, map: Mapper) {
        self.replace_with(|_| map);
    }

    /// The same with a map that is made from the present one.
    pub fn replace_with(&self, make: impl FnOnce(&Mapper) -> Mapper + Send + 'static) {
        self.send(Job::Replace(Box::new(make)));
    }

    /// Changes the map's edits.
    pub(super) fn edit(&self, change: impl FnOnce(&mut Mapper) + Send + 'static) {
        self.send(Job::Edit(Box::new(change)));
    }

    /// Puts in its place the same map, drawn again with all scans so far, and their newest returns.
    pub(super) fn swap(&self, map: Mapper, recent: Returns) {
        self.send(Job::Swap(Box::new(map), recent));
    }

    /// The map with all that was queued before. `None` if the thread has failed.
    pub fn snapshot(&self) -> Option<Snapshot> {
        let (reply, snapshot) = mpsc::channel();
        self.send(Job::Snapshot(reply));
        snapshot.recv().ok()
    }

    fn send(&self, job: Job) {
        // The server notices a thread that has failed, and ends the node.
        let _ = self.jobs.send(job);
    }
}

fn warn_of_drop(log: &Log, cause: &'static str, why: impl std::fmt::Display) {
    log.trouble(cause, format_args!("dropping scans ({cause}): {why}"));
}

fn work(mut map: Mapper, jobs: &Receiver<Job>, progress: &Mutex<Progress>, log: &Log) {
    // The map as it began, for as long as its first scans may turn out to be wrong.
    let mut start = Some(map.snapshot());
    let mut base = BaseCheck::new(Some(&mut map), log);
    let mut recent = Returns::default();
    let mut unjudged_since: Option<Instant> = None;
    loop {
        let is_due = |since: &mut Instant| since.elapsed() >= JUDGING_INTERVAL || base.is_due(&map);
        if unjudged_since.take_if(is_due).is_some() {
            let agreement = recent.agreement(map.view());
            let misses_base = base.judge(&recent, &map, log);
            let mut progress = progress.lock();
            progress.agreement = agreement;
            progress.version.has_missed_base |= misses_base;
        }
        let job = match jobs.recv_timeout(JUDGING_INTERVAL) {
            Ok(job) => job,
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        match job {
            Job::Fuse(scan, posed) => {
                let outcome = map.insert(&scan);
                if outcome.is_ok() {
                    recent.add_recent(&scan, map.settings());
                    unjudged_since.get_or_insert(posed);
                }
                start.take_if(|start| map.scans() - start.scans() > LONGEST_FALSE_START as u64);
                let mut progress = progress.lock();
                progress.backlog -= 1;
                if let Err(skip) = outcome {
                    progress.refused += 1;
                    progress.dropped.count(skip.cause(), "");
                    drop(progress);
                    warn_of_drop(log, skip.cause(), skip);
                    continue;
                }
                progress.fused += 1;
                progress.note_scan(scan);
                progress.note_change(&map);
                if progress.latencies.len() == LATENCIES {
                    progress.latencies.pop_front();
                }
                progress.latencies.push_back(posed.elapsed());
                drop(progress);
                map.pack_if_due();
            }
            Job::UndoStart(why) => {
                warn_of_drop(log, why.cause(), &why);
                let Some(mut first) = start.take() else {
                    continue;
                };
                if let Err(error) = first.reconfigure(map.settings().clone()) {
                    log.warn(error);
                }
                first.edits = map.edits.take();
                let undone = map.scans() - first.scans();
                start = Some(first.snapshot());
                (map, recent) = (first, Returns::default());
                base = BaseCheck::new(Some(&mut map), log);
                let mut progress = progress.lock();
                progress.fused -= undone;
                (0..undone).for_each(|_| progress.dropped.count(why.cause(), ""));
                progress.note_replacement(&map);
            }
            Job::Reconfigure(settings) if settings == *map.settings() => {}
            Job::Reconfigure(settings) => match map.reconfigure(settings) {
                Ok(()) => progress.lock().note_change(&map),
                Err(error) => log.warn(error),
            },
            Job::Edit(change) => {
                change(&mut map);
                progress.lock().note_change(&map);
            }
            Job::Replace(make) => {
                (map, start, recent) = (make(&map), None, Returns::default());
                base = BaseCheck::new(None, log);
                let mut progress = progress.lock();
                progress.agreement = None;
                progress.note_replacement(&map);
                progress.version.resets += u64::from(map.bounds().is_none());
            }
            Job::Swap(mut redrawn, returns) => {
                if let Err(error) = redrawn.take_over_from(&map) {
                    log.warn(error);
                }
                (map, recent) = (*redrawn, returns);
                base.note_redraw(&recent, log);
                unjudged_since.get_or_insert_with(Instant::now);
                let mut progress = progress.lock();
                progress.note_replacement(&map);
            }
            Job::Snapshot(reply) => {
                let version = progress.lock().version;
                let _ = reply.send(Snapshot {
                    map: map.snapshot(),
                    version,
                });
            }
        }
    }
}
