//! The thread that keeps the scans, redraws the map when their poses move, and shows their path.
//!
//! It works beside fusion, which goes on with the old map until the new one has caught up.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use r2r::Publisher;
use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::nav_msgs::msg::Path;

use super::fusion_thread::{FusionThread, Reservation};
use super::site_keeper::{GraphSource, SiteKeeper, SiteToSave};
use crate::grid::Pose;
use crate::intake::Dropped;
use crate::intake::agreement::Returns;
use crate::mapping::{Mapper, Skip};
use crate::ros::messages::{key_value, path_message};
use crate::ros::node::{LATCHED, Log, Node, lower_priority};
use crate::settings::Settings;
use crate::settings::node::NodeSettings;
use crate::slam::kept_scans::{Corrections, KeptScan, KeptScans, Redrawn};
use crate::slam::site::Site;

/// The map is redrawn when a scan has moved by this share of a cell. For a save it takes less.
const TOLERANCE: f64 = 0.1;
const TOLERANCE_OF_SAVES: f64 = 1e-4;
/// The thread rests for this share of the time that it has drawn, and at least this long.
const REST_SHARE: f64 = 0.25;
const SHORTEST_REST: Duration = Duration::from_millis(200);
const PATH_INTERVAL: Duration = Duration::from_millis(500);
/// After this many rounds of catching up, new scans are held back for the last one.
const ROUNDS: usize = 8;
/// The agreement of a new map is judged by this many scans.
const JUDGED: usize = 200;
/// Scans past the memory limit that ought to move by more cells than this are warned of.
const BASE_TOLERANCE: f64 = 5.0;

/// Why the scans so far are not to be corrected again.
pub(in crate::ros) enum Restart {
    /// This empty map takes the place of all.
    Reset(Box<Mapper>),
    /// They were wrong, and leave the map.
    FalseStart(Dropped),
    /// Their anchors have lost their meaning, as after a jump in time.
    LeaveInPlace,
}

/// Holds the newest corrections until the thread takes them. They may be large, and many may come
/// during one redraw.
type Mailbox = Arc<Mutex<Option<Box<Corrections>>>>;

enum Job {
    Keep(KeptScan),
    Correct(Mailbox, Instant),
    FixAll,
    ForgetAll,
    Reconfigure(Settings),
    Reset(Box<Mapper>),
    SetGraph(GraphSource),
    Settle(Wish),
    Stop(Sender<()>),
}

/// What is to follow once the map shows all corrections so far.
enum Wish {
    Nothing(Sender<()>),
    Site(Sender<SiteToSave>),
    Conclude(Sender<Option<Pose>>),
}

#[derive(Default)]
struct Statistics {
    redraws: u64,
    /// From a correction to the map that shows it, at the longest.
    longest: Duration,
    scans: usize,
    bytes: usize,
}

/// A handle to the thread.
#[derive(Clone)]
pub(in crate::ros) struct Redrawer {
    jobs: Sender<Job>,
    fusion: FusionThread,
    /// Held while something goes to both threads, and while the new map takes the old one's place.
    /// So each scan is either in the new map, or queued behind it.
    order: Arc<Mutex<()>>,
    /// Each restart begins a new one, so that no correction overtakes it.
    mailbox: Arc<Mutex<Mailbox>>,
    statistics: Arc<Mutex<Statistics>>,
}

impl Redrawer {
    /// The handle, and the work for the thread. `base` is the map before the first scan, and
    /// `site` what that is made of.
    pub(super) fn new(
        node: &mut Node,
        base: Mapper,
        site: Site,
        fusion: FusionThread,
        settings: &NodeSettings,
    ) -> anyhow::Result<(Self, impl FnOnce() + Send + use<>)> {
        let (jobs, inbox) = mpsc::channel();
        let handle = Self {
            jobs,
            fusion,
            order: Arc::default(),
            mailbox: Arc::default(),
            statistics: Arc::default(),
        };
        let most_bytes = (settings.redraw_memory as usize).saturating_mul(1_000_000);
        let thread = RedrawThread {
            settings: base.settings().clone(),
            kept: KeptScans::new(base, site.trajectories().0, most_bytes),
            keeper: SiteKeeper::new(site, &node.name, !settings.save_path.is_empty()),
            most_bytes,
            inbox,
            handle: handle.clone(),
            path: node.publisher("trajectory", LATCHED)?,
            log: node.log.clone(),
            corrections: Box::new(|_| None),
            corrected: None,
            waiting: Vec::new(),
            is_path_outdated: false,
            stopping: None,
        };
        Ok((handle, || thread.run()))
    }

    /// Fuses a scan, and keeps it. One that is withdrawn counts as lost, but may yet be placed.
    pub fn fuse(&self, scan: KeptScan, reservation: Reservation) {
        let _order = self.order.lock();
        match scan.corrected() {
            Some(posed) => self.fusion.fuse(posed, reservation),
            None => self.fusion.cancel(reservation, "lost"),
        }
        self.send(Job::Keep(scan));
    }

    /// Moves the scans so far.
    pub fn correct(&self, corrections: Box<Corrections>) {
        let mailbox = self.mailbox.lock();
        *mailbox.lock() = Some(corrections);
        self.send(Job::Correct(Arc::clone(&mailbox), Instant::now()));
    }

    pub fn restart(&self, restart: Restart) {
        let (_order, mut mailbox) = (self.order.lock(), self.mailbox.lock());
        *mailbox = Mailbox::default();
        match restart {
            Restart::Reset(mut empty) => {
                self.send(Job::Reset(Box::new(empty.snapshot())));
                self.fusion.replace(*empty);
            }
            Restart::FalseStart(why) => {
                self.send(Job::ForgetAll);
                self.fusion.undo_start(why);
            }
            Restart::LeaveInPlace => self.send(Job::FixAll),
        }
    }

    pub(super) fn reconfigure(&self, settings: Settings) {
        self.send(Job::Reconfigure(settings));
    }

    /// Says where the pose graph of the scans is to be had.
    pub fn set_graph(&self, source: GraphSource) {
        self.send(Job::SetGraph(source));
    }

    /// Waits until the map shows all corrections so far.
    pub fn settle(&self) {
        self.wish(Wish::Nothing);
    }

    /// The same, and gives the site with all scans so far.
    pub(super) fn site(&self) -> Option<SiteToSave> {
        self.wish(Wish::Site)
    }

    /// Ends the drive: its scans join the site, and are not corrected again. No further scan may be
    /// under way. Gives the base's last pose on the map that results.
    pub fn conclude(&self) -> Option<Pose> {
        let pose = self.wish(Wish::Conclude);
        *self.mailbox.lock() = Mailbox::default();
        pose.flatten()
    }

    fn wish<T>(&self, wish: impl FnOnce(Sender<T>) -> Wish) -> Option<T> {
        let (reply, answer) = mpsc::channel();
        self.send(Job::Settle(wish(reply)));
        answer.recv().ok()
    }

    /// Ends the thread, which must not publish while ROS shuts down.
    pub(super) fn stop(&self) {
        let (stopping, stopped) = mpsc::channel();
        self.send(Job::Stop(stopping));
        let _ = stopped.recv();
    }

    pub fn diagnostics(&self) -> [KeyValue; 4] {
        let statistics = self.statistics.lock();
        [
            key_value("redraws", statistics.redraws),
            key_value(
                "redraw_max_s",
                format!("{:.3}", statistics.longest.as_secs_f64()),
            ),
            key_value("kept_scans", statistics.scans),
            key_value("kept_bytes", statistics.bytes),
        ]
    }

    fn send(&self, job: Job) {
        // The server notices a thread that has failed, and ends the node.
        let _ = self.jobs.send(job);
    }
}

struct RedrawThread {
    kept: KeptScans,
    keeper: SiteKeeper,
    most_bytes: usize,
    settings: Settings,
    inbox: Receiver<Job>,
    handle: Redrawer,
    path: Publisher<Path>,
    log: Log,
    corrections: Box<Corrections>,
    /// When the first correction came that has not been looked at.
    corrected: Option<Instant>,
    /// Those who wait for the map to settle.
    waiting: Vec<Wish>,
    is_path_outdated: bool,
    /// Closes when the thread has ended.
    stopping: Option<Sender<()>>,
}

impl RedrawThread {
    fn run(mut self) {
        lower_priority();
        let (mut next_redraw, mut next_path) = (Instant::now(), Instant::now());
        while self.stopping.is_none() {
            let deadlines = [
                self.corrected.map(|_| next_redraw),
                self.is_path_outdated.then_some(next_path),
                (!self.waiting.is_empty()).then(Instant::now),
            ];
            let deadline = deadlines.into_iter().flatten().min();
            let wait = deadline.map_or(Duration::MAX, |at| at - Instant::now());
            match self.inbox.recv_timeout(wait) {
                Ok(job) => self.take(job, &mut None),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.take_all(&mut None);

            let (start, waiting) = (Instant::now(), std::mem::take(&mut self.waiting));
            if !waiting.is_empty() || (self.corrected.is_some() && start >= next_redraw) {
                self.redraw(if waiting.is_empty() {
                    TOLERANCE
                } else {
                    TOLERANCE_OF_SAVES
                });
                next_redraw =
                    Instant::now() + start.elapsed().mul_f64(REST_SHARE).max(SHORTEST_REST);
            }
            for wish in waiting {
                match wish {
                    Wish::Nothing(reply) => drop(reply),
                    Wish::Site(reply) => drop(reply.send(self.keeper.snapshot(&self.kept))),
                    Wish::Conclude(reply) => drop(reply.send(self.conclude())),
                }
            }
            if self.is_path_outdated && Instant::now() >= next_path {
                let path = path_message(self.kept.trajectory(), self.settings.frame());
                self.log.sent("trajectory", self.path.publish(&path));
                (self.is_path_outdated, next_path) = (false, Instant::now() + PATH_INTERVAL);
            }
            let mut statistics = self.handle.statistics.lock();
            (statistics.scans, statistics.bytes) = (self.kept.len(), self.kept.bytes());
        }
    }

    /// `new_map` is the one that is catching up, if there is one.
    fn take(&mut self, job: Job, new_map: &mut Option<Mapper>) {
        match job {
            Job::Keep(scan) => {
                // Fusion counts a scan that does not fit.
                let _ = new_map
                    .as_mut()
                    .and_then(|map| Some(map.insert(&scan.corrected()?)));
                self.kept.push(scan);
                self.is_path_outdated = true;
            }
            Job::Correct(mailbox, at) => {
                if let Some(corrections) = mailbox.lock().take() {
                    self.corrections = corrections;
                }
                self.corrected.get_or_insert(at);
            }
            Job::FixAll => {
                self.kept.fix_all();
                self.corrections = Box::new(|_| None);
            }
            Job::ForgetAll => {
                self.kept.forget_all();
                (self.corrections, *new_map) = (Box::new(|_| None), None);
            }
            Job::Reconfigure(settings) => {
                self.kept.reconfigure(settings.clone());
                // The live map takes or refuses the same settings, and reports it.
                let _ = self.keeper.site.reconfigure(&settings);
                self.settings = settings;
            }
            Job::Reset(empty) => {
                self.keeper.site = Site::frozen(empty.emptied());
                self.kept = KeptScans::new(*empty, Vec::new(), self.most_bytes);
                (self.corrections, *new_map) = (Box::new(|_| None), None);
                self.is_path_outdated = true;
                for kind in ["redraw", "redraw_memory"] {
                    self.log.outcome(kind, &Ok::<_, String>(()));
                }
            }
            Job::SetGraph(source) => self.keeper.graph = source,
            Job::Settle(wish) => self.waiting.push(wish),
            Job::Stop(stopping) => self.stopping = Some(stopping),
        }
    }

    /// False if there was no job.
    fn take_all(&mut self, new_map: &mut Option<Mapper>) -> bool {
        let jobs: Vec<_> = self.inbox.try_iter().collect();
        let count = jobs.len();
        jobs.into_iter().for_each(|job| self.take(job, new_map));
        count > 0
    }

    fn conclude(&mut self) -> Option<Pose> {
        self.corrections = Box::new(|_| None);
        let fusion = &self.handle.fusion;
        let live = self.kept.has_scans().then(|| fusion.snapshot())??.map;
        let edits = live.edits.clone();
        let concluded = self.keeper.conclude(&self.kept, live, &self.log);
        let failure = |error| {
            format!(
                "this drive stays as it was drawn, since the site cannot be drawn again: {error}"
            )
        };
        let Ok((mut map, pose)) =
            concluded.inspect_err(|error| self.log.warn(failure(error.to_string())))
        else {
            self.kept.fix_all();
            return None;
        };
        self.kept = KeptScans::new(
            map.snapshot(),
            self.keeper.site.trajectories().0,
            self.most_bytes,
        );
        let moved = map.edits.clone();
        fusion.swap(map, Returns::default());
        fusion.edit(move |map| {
            if map.edits == edits {
                map.edits = moved;
            }
        });
        self.is_path_outdated = true;
        pose
    }

    fn check_base(&self) -> Result<(), String> {
        let metres = self.kept.error_of_base(&self.corrections);
        if metres <= BASE_TOLERANCE * self.settings.resolution {
            return Ok(());
        }
        Err(format!(
            "scans that are too old to be redrawn have moved by {metres:.2} m, so their walls are \
             out of place; raise redraw_memory, or map a recording with `occfuse map`"
        ))
    }

    /// `refused` has the reason for each scan that a new map lacks.
    fn check_losses(&self, refused: &[Skip]) -> Result<(), String> {
        if refused.len() as u64 <= self.handle.fusion.progress().refused {
            return Ok(());
        }
        Err(format!(
            "the map is not redrawn, since {} scans would be lost at their corrected poses: {}",
            refused.len(),
            refused[0]
        ))
    }

    fn redraw(&mut self, tolerance: f64) {
        self.log.outcome("redraw_memory", &self.check_base());
        let corrected = self.corrected.take();
        let metres = tolerance * self.settings.resolution;
        let Some(Redrawn { map, refused }) = self.kept.redraw(&self.corrections, metres) else {
            return;
        };
        let is_whole = self.check_losses(&refused);
        self.log.outcome("redraw", &is_whole);
        if is_whole.is_err() {
            return;
        }
        let mut recent = Returns::default();
        for scan in self.kept.newest(JUDGED) {
            recent.add_recent(&scan, &self.settings);
        }
        let Redrawer {
            fusion,
            order,
            statistics,
            ..
        } = self.handle.clone();
        let mut new_map = Some(map);
        let _ = (0..ROUNDS).find(|_| !self.take_all(&mut new_map));
        let _order = order.lock();
        self.take_all(&mut new_map);
        if let Some(map) = new_map {
            fusion.swap(map, recent);
            self.is_path_outdated = true;
            let mut statistics = statistics.lock();
            statistics.redraws += 1;
            let delay = corrected.map(|at| at.elapsed()).unwrap_or_default();
            statistics.longest = statistics.longest.max(delay);
        }
    }
}
