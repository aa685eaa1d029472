//! The thread of `refine` that tracks each scan, publishes tf and hands the scan on.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::graph_thread::{GraphJob, GraphReply};
use super::odometry_link::OdometryLink;
use super::robot_frames::OdometryScan;
use super::tracking_state::TrackingState;
use crate::grid::Pose;
use crate::intake::seconds;
use crate::mapping::{Mapper, Stamp};
use crate::ros::node::Log;
use crate::ros::server::{FusionThread, Redrawer, Reservation, Restart};
use crate::settings::Settings;
use crate::slam::kept_scans::{KeptScan, Placement};
use crate::slam::live::{Guess, Placements};
use crate::slam::tracking::Tracker;
use crate::slam::{lifted, observe, seen_from_above};

/// A scan whose place is unknown waits this long for it, among at most this many.
const HELD_FOR: Duration = Duration::from_secs(3);
const MOST_HELD: usize = 500;
/// The last save waits this long for the graph, which may be searching the base.
const LAST_WAIT: Duration = Duration::from_secs(30);
/// A given pose within these metres and radians of the tracked one is no news.
const SAME_PLACE: (f64, f64) = (1.0, 0.5);

pub(super) enum Job {
    /// Without a reservation the scan is tracked, but not drawn.
    Track(OdometryScan, Option<Reservation>),
    /// The body's pose in the map frame.
    InitialPose(Pose),
    Reconfigure(Settings),
    /// This and the next are answered when they are done.
    Restart(Restart, Sender<()>),
    Finish(Sender<()>),
    Graph(GraphReply),
}

/// A scan in the tracker's frame that waits for its place in the map.
struct Held {
    scan: KeptScan,
    reservation: Reservation,
    /// The key scan at which its stretch of tracking began.
    start: usize,
    is_unsure: bool,
    since: Instant,
}

/// What the newest scan says of the robot.
struct Fix {
    stamp: Stamp,
    /// The key scan that it follows, unless its pose is a guess.
    key: Option<usize>,
    /// The odometry's tf frame and the body, in the tracker's frame.
    odometry: Pose,
    body: Pose,
}

pub(super) struct TrackingThread {
    pub settings: Settings,
    pub fusion: FusionThread,
    pub redrawer: Redrawer,
    pub link: Arc<Mutex<OdometryLink>>,
    pub state: Arc<Mutex<TrackingState>>,
    pub graph: Sender<GraphJob>,
    pub log: Log,
    /// The body's last known pose in the map frame.
    pub last_known: Option<Pose>,
    pub run: Run,
}

/// All that starts anew with the tracker.
#[derive(Default)]
pub(super) struct Run {
    number: u64,
    tracker: Tracker,
    /// `None` before the first scan.
    placements: Option<Arc<Placements>>,
    initial_pose: Option<Pose>,
    /// The map before the first scan, if it was empty. Otherwise it is the base.
    empty_map: Option<Mapper>,
    /// The key scan at which the present stretch of tracking began.
    start: usize,
    /// How many key scans there are.
    keys: usize,
    fix: Option<Fix>,
    held: VecDeque<Held>,
    /// The odometry's frame in the map frame. While tracking is lost, it stays as it was.
    odometry: Option<Pose>,
}

impl Run {
    /// When a held scan has waited enough. `None` while the graph is still at work on its key scan.
    fn due(&self, held: &Held) -> Option<Instant> {
        let judged = self
            .placements
            .as_ref()
            .map_or(0, |placements| placements.keys);
        let is_judged = (held.scan.anchor as usize) < judged || judged == self.keys;
        is_judged.then(|| held.since + HELD_FOR)
    }
}

impl TrackingThread {
    pub fn run(mut self, jobs: &Receiver<Job>) {
        loop {
            let due = self.run.held.front().and_then(|held| self.run.due(held));
            match jobs.recv_timeout(due.map_or(Duration::MAX, |due| due - Instant::now())) {
                Ok(job) => self.take(job),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.release(false);
        }
    }

    fn take(&mut self, job: Job) {
        match job {
            Job::Track(scan, reservation) => self.track(scan, reservation),
            Job::InitialPose(pose) => self.take_initial_pose(pose),
            Job::Reconfigure(settings) => self.settings = settings,
            Job::Restart(restart, _done) => {
                self.start_anew();
                self.redrawer.restart(restart);
            }
            Job::Finish(_done) => self.finish(),
            Job::Graph((run, placements)) if run == self.run.number => self.place(placements),
            Job::Graph(_) => {}
        }
    }

    fn finish(&mut self) {
        if self.state.lock().was_placed {
            let (reply, settled) = mpsc::channel();
            let _ = self.graph.send(GraphJob::Settle(reply));
            match settled.recv_timeout(LAST_WAIT) {
                Ok(placements) => self.place(placements),
                Err(RecvTimeoutError::Disconnected) => {}
                Err(RecvTimeoutError::Timeout) => {
                    let warning = "the search for loops is behind, so the last ones are not closed";
                    self.log.warn(warning);
                }
            }
        }
        self.start_anew();
    }

    /// Starts again from a given pose, with all that has been drawn as the base.
    fn take_initial_pose(&mut self, pose: Pose) {
        let is_tracking = self.state.lock().is_tracking();
        let is_same = |known: Pose| {
            known.distance(&pose) < SAME_PLACE.0 && known.angle_to(&pose) < SAME_PLACE.1
        };
        // Nav2's tools send one at every start, which must not cost the loops that are still open.
        let is_needless = self.run.empty_map.is_some() || self.last_known.is_some_and(is_same);
        if self.fusion.progress().bounds.is_none() || (is_tracking && is_needless) {
            return self
                .log
                .info("initialpose is not needed: the robot is not lost");
        }
        self.start_anew();
        self.redrawer.settle();
        self.redrawer.restart(Restart::LeaveInPlace);
        self.run.initial_pose = Some(pose);
    }

    fn start_anew(&mut self) {
        self.release(true);
        self.run = Run {
            number: self.run.number + 1,
            odometry: self.run.odometry,
            ..Run::default()
        };
        self.state.lock().start_anew();
    }

    /// Starts the graph at the first scan, when the tracker's frame is still the odometry's.
    fn begin(&mut self, body: &Pose) {
        let Some(mut base) = self.fusion.snapshot().map(|snapshot| snapshot.map) else {
            return;
        };
        let has_base = base.bounds().is_some();
        self.run.empty_map = (!has_base).then(|| base.snapshot());
        let guesses = Guess::at_start(body, self.run.initial_pose, self.last_known);
        let _ = self
            .graph
            .send(GraphJob::Begin(self.run.number, Box::new(base), guesses));
        self.run.placements = Some(Arc::new(Placements::at_start(has_base)));
    }

    fn place(&mut self, placements: Placements) {
        let placements = Arc::new(placements);
        let before = self.run.placements.replace(Arc::clone(&placements));
        let known_loops = before.map_or(0, |before| before.loops);
        let mut state = self.state.lock();
        state.loops += placements.loops.saturating_sub(known_loops);
        state.keys_waiting = self.run.keys.saturating_sub(placements.keys);
        drop(state);
        if let Some(pose) = placements.found {
            let (x, y, yaw) = (
                pose.translation.x,
                pose.translation.y,
                pose.rotation.angle(),
            );
            self.log.info(format_args!(
                "the lidar is found on the map at x {x:.2}, y {y:.2}, yaw {yaw:.2}"
            ));
        }
        if placements.was_false_start
            && let Some(empty) = &mut self.run.empty_map
        {
            self.log
                .warn("the first scans fit none of the later ones, so the map starts again");
            let mut empty = empty.snapshot();
            // The live map has taken the same settings.
            let _ = empty.reconfigure(self.settings.clone());
            self.redrawer.restart(Restart::Reset(Box::new(empty)));
        }
        if placements.has_moved {
            let correction =
                move |key| Some(Placement::Shifted(lifted(&placements.of(key as usize, 0)?)));
            self.redrawer.correct(Box::new(correction));
        }
        self.place_robot();
    }

    /// Brings tf and the state up to date with the newest scan and placements.
    fn place_robot(&mut self) {
        let Run {
            fix: Some(fix),
            placements: Some(placements),
            start,
            odometry,
            ..
        } = &mut self.run
        else {
            return;
        };
        let stamp = fix.stamp;
        match fix.key.and_then(|key| placements.of(key, *start)) {
            Some(correction) => {
                *odometry = Some(lifted(&correction) * fix.odometry);
                self.last_known = Some(lifted(&correction) * fix.body);
                self.state.lock().note_placed();
            }
            None => self.state.lock().note_unplaced(stamp),
        }
        self.publish(stamp);
    }

    fn publish(&self, stamp: Stamp) {
        if let Some(odometry) = &self.run.odometry {
            self.link.lock().publish(stamp, odometry);
        }
    }

    fn track(&mut self, scan: OdometryScan, reservation: Option<Reservation>) {
        let OdometryScan {
            mut posed,
            body,
            stamp,
            tf_frame,
            has_odometry,
        } = scan;
        if posed.is_too_tilted(&self.settings) {
            self.publish(stamp);
            // Fusion refuses it, and says why.
            return reservation.map_or((), |reservation| self.fusion.fuse(posed, reservation));
        }
        if self.run.placements.is_none() {
            self.begin(&body);
        }
        let run = &mut self.run;
        let tracked = run
            .tracker
            .track(observe(&posed, &self.settings, has_odometry));
        let key = tracked.anchor.map_or(0, |anchor| anchor.key);
        if tracked.key.as_ref().is_some_and(|key| key.link.is_none()) {
            run.start = key;
        }
        let is_unsure = tracked.status.is_guess();
        let shift = lifted(&(tracked.pose * seen_from_above(&posed.pose).inverse()));
        run.fix = Some(Fix {
            stamp,
            key: (!is_unsure).then_some(key),
            odometry: shift * tf_frame.1,
            body: shift * body,
        });
        self.place_robot();

        let run = &mut self.run;
        if let Some(key) = tracked.key {
            let _ = self.graph.send(GraphJob::Key(key));
            let mut state = self.state.lock();
            (run.keys, state.keys_waiting) = (run.keys + 1, state.keys_waiting + 1);
            state.check_mount(&run.tracker, &posed.scan.frame);
        }

        // Odometry carries a few unsure scans if tracking goes on after them.
        if !is_unsure && has_odometry {
            let before = run.held.iter_mut().filter(|held| held.start == run.start);
            before.for_each(|held| held.is_unsure = false);
        }
        posed.pose = shift * posed.pose;
        posed.end_pose = posed.end_pose.map(|end| shift * end);
        let scan = KeptScan {
            anchor: key as i64,
            stamp,
            recorded: posed,
            body: shift * body,
            placement: Placement::Shifted(Pose::default()),
        };
        let (start, since) = (run.start, Instant::now());
        run.held.extend(reservation.map(|reservation| Held {
            scan,
            reservation,
            start,
            is_unsure,
            since,
        }));
    }

    /// Hands on the held scans whose place is known, and drops those that have waited enough.
    fn release(&mut self, is_final: bool) {
        let now = Instant::now();
        let is_overdue =
            |held: &&Held| is_final || self.run.due(held).is_some_and(|due| due <= now);
        let overdue = self.run.held.iter().take_while(is_overdue).count();
        let Run {
            held, placements, ..
        } = &mut self.run;
        let place = |held: &Held| {
            placements
                .as_ref()?
                .of(held.scan.anchor as usize, held.start)
                .filter(|_| !held.is_unsure)
        };
        // A scan that is lost for good must not hold up later ones.
        let placed = held.iter().rposition(|held| place(held).is_some());
        let count = overdue
            .max(held.len().saturating_sub(MOST_HELD))
            .max(placed.map_or(0, |last| last + 1));
        self.fusion.progress().held = held.len() - count;
        let mut first_lost = None;
        for mut held in held.drain(..count) {
            match place(&held) {
                Some(correction) => {
                    held.scan.placement = Placement::Shifted(lifted(&correction));
                    if let Some(stamp) = first_lost.take() {
                        self.log
                            .trouble("lost", describe_gap(stamp, held.scan.stamp));
                    }
                    self.redrawer.fuse(held.scan, held.reservation);
                }
                None => {
                    first_lost.get_or_insert(held.scan.stamp);
                    self.fusion.cancel(held.reservation, "lost");
                }
            }
        }
    }
}

fn describe_gap(lost: Stamp, found: Stamp) -> String {
    format!(
        "tracking was lost at {:.3} s and is back at {:.3} s, so the scans between are not drawn; \
         if that recurs, check the lidar's view and the odometry",
        seconds(lost),
        seconds(found)
    )
}
