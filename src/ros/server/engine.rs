//! The thread that owns the map. All others get snapshots, so none of them can hold up fusion.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::KeyValue;

use super::false_start::FalseStart;
use crate::grid::CellRect;
use crate::mapping::{Mapper, PosedScan, Settings, Skip};
use crate::pose::Tally;
use crate::ros::messages::key_value;
use crate::ros::node::{Log, lock};

/// Latency is reported over this many scans.
const LATENCIES: usize = 2000;
/// One piece of work gives way to fusion in naps of this length, and for this long in all.
const NAP: Duration = Duration::from_micros(500);
const LONGEST_WAIT: Duration = Duration::from_millis(30);

/// Tells one state of the map from another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::ros) struct Version {
    pub changes: u64,
    /// How often another mapper has taken the map's place. Revisions start again each time.
    pub replacements: u64,
    /// How often that was an empty one.
    pub resets: u64,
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
    pub dropped: Tally,
    latencies: VecDeque<Duration>,
    pub bounds: Option<CellRect>,
    memory: usize,
}

impl Progress {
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

    fn note_change(&mut self, map: &Mapper) {
        self.version.changes += 1;
        (self.bounds, self.memory) = (map.bounds(), map.memory());
    }
}

enum Job {
    Fuse(PosedScan, Instant),
    Reconfigure(Settings),
    Replace(Box<Mapper>),
    Snapshot(Sender<Snapshot>),
}

/// A handle to the thread, which does its jobs in order and ends with the last handle.
#[derive(Clone)]
pub(in crate::ros) struct Engine {
    jobs: Sender<Job>,
    progress: Arc<Mutex<Progress>>,
    log: Log,
}

impl Engine {
    /// The handle, and the work for the thread.
    pub(super) fn new(map: Mapper, log: Log) -> (Self, impl FnOnce() + Send) {
        let (jobs, inbox) = mpsc::channel();
        let mut progress = Progress::default();
        if map.bounds().is_some() {
            progress.note_change(&map);
        }
        let engine = Self {
            jobs,
            progress: Arc::new(Mutex::new(progress)),
            log: log.clone(),
        };
        let progress = Arc::clone(&engine.progress);
        (engine, move || work(map, &inbox, &progress, &log))
    }

    /// Hold it briefly: fusion waits for it.
    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        lock(&self.progress)
    }

    /// Queues a scan, unless `capacity` scans are queued already.
    pub fn fuse(&self, scan: PosedScan, capacity: usize) {
        if self.progress().backlog >= capacity {
            let why = "scans come faster than they can be fused; raise resolution, or lower \
                       max_range or the lidar's rate";
            return self.drop_scan("overload", why);
        }
        self.progress().backlog += 1;
        self.send(Job::Fuse(scan, Instant::now()));
    }

    /// What a thread calls now and then during long work. It sleeps while a scan is being fused,
    /// because fusion may have woken up on the same core and would wait out a whole time slice.
    pub fn giving_way(&self) -> impl FnMut() {
        let mut slept = Duration::ZERO;
        move || {
            while slept < LONGEST_WAIT && self.progress().backlog > 0 {
                let start = Instant::now();
                std::thread::sleep(NAP);
                slept += start.elapsed();
            }
        }
    }

    /// Counts a scan that will not be fused, and warns of it.
    pub fn drop_scan(&self, cause: &'static str, why: impl std::fmt::Display) {
        self.progress().dropped.count(cause, "");
        warn_of_drop(&self.log, cause, why);
    }

    pub fn reconfigure(&self, settings: Settings) {
        self.send(Job::Reconfigure(settings));
    }

    pub fn replace(&self, map: Mapper) {
        self.send(Job::Replace(Box::new(map)));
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
    let mut false_start = FalseStart::watch(&mut map);
    for job in jobs {
        match job {
            Job::Fuse(scan, posed) => {
                let mut outcome = map.insert(&scan);
                if let Some(discarded) = false_start.undo(&mut map, outcome) {
                    log.warn("the first pose was absurdly far from all later ones, so the map starts again");
                    outcome = map.insert(&scan);
                    let mut progress = lock(progress);
                    progress.fused -= discarded;
                    progress.version.replacements += 1;
                    (0..discarded)
                        .for_each(|_| progress.dropped.count(Skip::AbsurdPose.cause(), ""));
                }
                let mut progress = lock(progress);
                progress.backlog -= 1;
                if let Err(skip) = outcome {
                    progress.dropped.count(skip.cause(), "");
                    drop(progress);
                    warn_of_drop(log, skip.cause(), skip);
                    continue;
                }
                progress.fused += 1;
                progress.note_change(&map);
                if progress.latencies.len() == LATENCIES {
                    progress.latencies.pop_front();
                }
                progress.latencies.push_back(posed.elapsed());
            }
            Job::Reconfigure(settings) if settings == *map.settings() => {}
            Job::Reconfigure(settings) => match map.reconfigure(settings) {
                Ok(()) => lock(progress).note_change(&map),
                Err(error) => log.warn(error),
            },
            Job::Replace(other) => {
                (map, false_start) = (*other, FalseStart::default());
                let mut progress = lock(progress);
                progress.note_change(&map);
                progress.version.replacements += 1;
                progress.version.resets += u64::from(map.bounds().is_none());
            }
            Job::Snapshot(reply) => {
                let version = lock(progress).version;
                let _ = reply.send(Snapshot {
                    map: map.snapshot(),
                    version,
                });
            }
        }
    }
}
