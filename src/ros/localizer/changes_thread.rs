//! The thread that compares the scans with the map, and publishes `map/changes`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use r2r::Publisher;
use r2r::nav_msgs::msg::OccupancyGrid;

use crate::changes::{Kind, Object, Watch};
use crate::edits::Grid;
use crate::grid::CellRect;
use crate::mapping::{PosedScan, Stamp};
use crate::ros::messages::{header, pose_at};
use crate::ros::node::{LATCHED, Log, Node, lower_priority};
use crate::settings::Settings;

/// The maps are compared at most this often, and for at most this share of the time.
const INTERVAL: Duration = Duration::from_secs(2);
const BUSY_SHARE: f64 = 0.05;
/// Further scans are left out while this many wait.
const QUEUE: usize = 256;

/// The values of the cells that were added and removed. All others are 0.
const ADDED: i8 = 100;
const REMOVED: i8 = 50;

/// What the thread has found, until the node takes it.
type Findings = Arc<Mutex<Option<Vec<Object>>>>;

/// The comparison with one map. Its thread ends when it is dropped.
struct Comparison {
    scans: SyncSender<PosedScan>,
    is_withdrawn: Arc<AtomicBool>,
    findings: Findings,
    saved: Arc<Grid>,
}

pub(super) struct ChangesThread {
    publisher: Publisher<OccupancyGrid>,
    comparison: Option<Comparison>,
    /// As they were last published.
    pub objects: Vec<Object>,
    stamp: Stamp,
    settings: Settings,
    log: Log,
}

impl ChangesThread {
    pub fn new(node: &mut Node, settings: &Settings) -> anyhow::Result<Self> {
        Ok(Self {
            publisher: node.publisher("map/changes", LATCHED)?,
            comparison: None,
            objects: Vec::new(),
            stamp: 0,
            settings: settings.clone(),
            log: node.log.clone(),
        })
    }

    /// Begins anew, with no changes.
    pub fn set_map(&mut self, saved: Arc<Grid>) -> std::io::Result<()> {
        self.comparison = None;
        let watch = match Watch::new(Arc::clone(&saved), &self.settings) {
            Ok(watch) => watch,
            Err(error) => {
                self.log.warn(format_args!(
                    "map/changes is not published for this map: {error}"
                ));
                return Ok(());
            }
        };
        let (scans, inbox) = mpsc::sync_channel(QUEUE);
        let (is_withdrawn, findings) = (Arc::default(), Arc::new(Mutex::new(Some(Vec::new()))));
        let shared = (Arc::clone(&is_withdrawn), Arc::clone(&findings));
        std::thread::Builder::new().spawn(move || work(watch, &inbox, &shared.0, &shared.1))?;
        self.comparison = Some(Comparison {
            scans,
            is_withdrawn,
            findings,
            saved,
        });
        Ok(())
    }

    /// Takes a scan whose pose on the map is sure.
    pub fn add(&mut self, scan: PosedScan) {
        self.stamp = scan.scan.stamp;
        if let Some(comparison) = &self.comparison {
            let _ = comparison.scans.try_send(scan);
        }
    }

    /// Some of the scans so far were at a wrong place.
    pub fn withdraw(&self) {
        (self.comparison.iter()).for_each(|it| it.is_withdrawn.store(true, Ordering::Relaxed));
    }

    /// Publishes what the thread has found, if that is news.
    pub fn publish(&mut self) {
        let Some(Comparison {
            findings, saved, ..
        }) = &self.comparison
        else {
            return;
        };
        let Some(objects) = findings.lock().take() else {
            return;
        };
        // A large map has little change, so the grid covers no more than that.
        let cells = objects.iter().flat_map(|it| &it.cells).copied();
        let rect = cells.map(CellRect::of).reduce(CellRect::union);
        let rect = rect.unwrap_or(CellRect::of(saved.cells.rect.min)).padded(1);
        let mut grid = OccupancyGrid {
            header: header(self.stamp, self.settings.frame()),
            data: vec![0; rect.area() as usize],
            ..OccupancyGrid::default()
        };
        (grid.info.width, grid.info.height) = (rect.width() as u32, rect.height() as u32);
        grid.info.resolution = saved.lattice.resolution as f32;
        grid.info.origin = pose_at(saved.lattice.corner(rect.min));
        for object in &objects {
            let value = if object.kind == Kind::Added {
                ADDED
            } else {
                REMOVED
            };
            (object.cells.iter()).for_each(|cell| grid.data[rect.offset(*cell)] = value);
        }
        self.log.sent("map/changes", self.publisher.publish(&grid));
        self.objects = objects;
    }
}

fn work(
    mut watch: Watch,
    scans: &Receiver<PosedScan>,
    is_withdrawn: &AtomicBool,
    findings: &Findings,
) {
    lower_priority();
    // It takes two comparisons for the last scan to show.
    let (mut due, mut owed, mut shown) = (Instant::now() + INTERVAL, 0, Vec::new());
    loop {
        match scans.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok(scan) => {
                watch.add(&scan);
                owed = 2;
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if is_withdrawn.swap(false, Ordering::Relaxed) {
            scans.try_iter().for_each(drop);
            watch.forget();
            (due, owed) = (Instant::now(), 1);
        }
        let start = Instant::now();
        if start >= due {
            if owed > 0 {
                owed -= 1;
                let objects = watch.changes();
                if objects != shown {
                    shown.clone_from(&objects);
                    *findings.lock() = Some(objects);
                }
            }
            due = Instant::now() + INTERVAL.max(start.elapsed().div_f64(BUSY_SHARE));
        }
    }
}
