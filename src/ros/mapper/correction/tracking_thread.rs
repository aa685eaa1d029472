//! The thread of `refine` that feeds each scan to [`Slam`], publishes tf and hands the scan on.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::graph_thread::{GraphJob, GraphReply};
use super::held_scans::HeldScans;
use super::tracking_state::TrackingState;
use crate::grid::Pose;
use crate::mapping::{Mapper, Stamp};
use crate::ros::node::Log;
use crate::ros::robot::OdometryLink;
use crate::ros::robot::OdometryScan;
use crate::ros::server::{FusionThread, Redrawer, Reservation, Restart};
use crate::settings::Settings;
use crate::slam::kept_scans::Placement;
use crate::slam::site::Sections;
use crate::slam::{Event, GivenPose, Input, Slam, Start, Update, calibration_lines, lifted, moved};

/// The last save waits this long for the graph, which may be searching the base.
const LAST_WAIT: Duration = Duration::from_secs(30);
/// A given pose within these metres and radians of the tracked one is no news.
const SAME_PLACE: (f64, f64) = (0.2, 0.1);

pub(super) enum Job {
    /// Without a reservation the scan is tracked, but not drawn.
    Track(OdometryScan, Option<Reservation>),
    /// The body's pose in the map frame.
    InitialPose(GivenPose),
    Reconfigure(Settings),
    /// This and the next are answered when they are done.
    Restart(Restart, Sender<()>),
    Finish(Sender<()>),
    Graph(GraphReply),
}

/// What the newest scan says of the robot.
struct Fix {
    stamp: Stamp,
    /// The odometry's tf frame and the body, in the frame in which the scan was posed.
    odometry: Pose,
    body: Pose,
    has_odometry: bool,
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

/// All that starts anew with the SLAM.
#[derive(Default)]
pub(super) struct Run {
    number: u64,
    /// `None` before the first scan.
    slam: Option<Slam>,
    scans: usize,
    initial_pose: Option<GivenPose>,
    /// The frame of the scans' poses in the map frame, if the run goes on where a section ended.
    frame: Option<Pose>,
    sections: Sections,
    /// The map before the first scan, if it was empty. Otherwise it is the base.
    empty_map: Option<Mapper>,
    fix: Option<Fix>,
    held: HeldScans,
    /// The odometry's frame in the map frame. While tracking is lost, it stays as it was.
    odometry: Option<Pose>,
    /// The loops that earlier runs have closed.
    earlier_loops: usize,
}

impl Run {
    /// How many keyframes the back end has taken.
    fn judged(&self) -> usize {
        self.slam.as_ref().map_or(0, |slam| slam.keyframes()[1])
    }
}

impl TrackingThread {
    pub fn run(mut self, jobs: &Receiver<Job>) {
        loop {
            let due = self.run.held.due(self.run.judged());
            match jobs.recv_timeout(due.map_or(Duration::MAX, |due| due - Instant::now())) {
                Ok(job) => self.take(job),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.release(Some(self.run.judged()));
        }
    }

    fn take(&mut self, job: Job) {
        match job {
            Job::Track(scan, reservation) => self.track(scan, reservation),
            Job::InitialPose(pose) => self.take_initial_pose(pose),
            Job::Reconfigure(settings) => {
                self.run
                    .slam
                    .iter_mut()
                    .for_each(|slam| slam.reconfigure(&settings));
                self.settings = settings;
            }
            Job::Restart(restart, _done) => {
                self.start_anew();
                self.redrawer.restart(restart);
            }
            Job::Finish(_done) => self.finish(),
            Job::Graph((run, update)) if run == self.run.number => self.update(*update),
            Job::Graph(_) => {}
        }
    }

    /// Gives the drive its best poses.
    fn settle(&mut self) {
        if self.state.lock().was_placed {
            let (reply, settled) = mpsc::channel();
            let _ = self.graph.send(GraphJob::Settle(reply));
            match settled.recv_timeout(LAST_WAIT) {
                Ok(update) => self.update(update),
                Err(RecvTimeoutError::Disconnected) => {}
                Err(RecvTimeoutError::Timeout) => {
                    let warning =
                        "loop closure has fallen behind, so the last loops are not closed";
                    self.log.warn(warning);
                }
            }
        }
    }

    fn finish(&mut self) {
        self.settle();
        if let Some(slam) = &self.run.slam {
            slam.diagnostics()
                .iter()
                .for_each(|warning| self.log.warn(warning));
            let lines = calibration_lines(&slam.calibration(), &slam.odometry_calibration());
            lines
                .iter()
                .for_each(|line| self.log.info(format_args!("calibration of {line}")));
        }
        self.start_anew();
        self.redrawer.conclude();
    }

    /// Joins the drive so far to the site, so that its repetitions are dropped, and goes on from there.
    fn end_section(&mut self) {
        self.settle();
        let body = self.run.fix.as_ref().map(|fix| fix.body);
        self.start_anew();
        self.last_known = self.redrawer.conclude().or(self.last_known);
        self.run.frame = self
            .last_known
            .zip(body)
            .map(|(pose, body)| pose * body.inverse());
    }

    /// Starts again from a given pose, with all that has been drawn as the base.
    fn take_initial_pose(&mut self, given: GivenPose) {
        let pose = given.pose;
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
        self.redrawer.conclude();
        self.run.initial_pose = Some(given);
    }

    fn start_anew(&mut self) {
        self.release(None);
        self.run = Run {
            number: self.run.number + 1,
            odometry: self.run.odometry,
            earlier_loops: self.state.lock().loops,
            ..Run::default()
        };
        self.state.lock().start_anew();
    }

    /// Starts the SLAM at the first scan, on all that has been drawn so far.
    fn begin(&mut self, body: &Pose) -> Option<Slam> {
        let mut base = self.fusion.snapshot()?.map;
        let has_base = base.bounds().is_some();
        self.run.empty_map = (!has_base).then(|| base.snapshot());
        let start = Start {
            in_odometry: *body,
            given: (self.run.initial_pose)
                .or(self.run.frame.map(|frame| GivenPose::exact(frame * *body))),
            last_known: self.last_known,
        };
        let _ = self
            .graph
            .send(GraphJob::Begin(self.run.number, base.into(), start.into()));
        Some(Slam::detached(&self.settings, has_base))
    }

    fn track(&mut self, scan: OdometryScan, reservation: Option<Reservation>) {
        let OdometryScan { input, tf_frame } = scan;
        let Input {
            stamp,
            base: body,
            has_odometry,
            ..
        } = input;
        if input.posed.is_too_tilted(&self.settings) {
            self.publish(stamp);
            // Fusion refuses it, and says why.
            return reservation
                .map_or((), |reservation| self.fusion.fuse(input.posed, reservation));
        }
        let Some(mut slam) = self.run.slam.take().or_else(|| self.begin(&body)) else {
            return;
        };
        let events = slam.push_borrowed(&input);
        for delivery in slam.deliveries() {
            let _ = self.graph.send(GraphJob::Keyframe(delivery.into()));
        }
        let (run, is_drawn) = (&mut self.run, reservation.is_some());
        if let Some(reservation) = reservation {
            run.held
                .hold(run.scans, input, reservation, slam.keyframes()[0]);
        }
        run.fix = Some(Fix {
            stamp,
            odometry: tf_frame.1,
            body,
            has_odometry,
        });
        // The pose with which the next section begins is that of a scan that is drawn.
        let is_due = is_drawn && slam.newest().is_some_and(|it| run.sections.is_due(&it));
        (run.slam, run.scans) = (Some(slam), run.scans + 1);
        self.react(events);
        if is_due {
            self.end_section();
        }
    }

    fn update(&mut self, update: Update) {
        if let Some(pose) = update.found {
            let (x, y, yaw) = (
                pose.translation.x,
                pose.translation.y,
                pose.rotation.angle(),
            );
            self.log.info(format_args!(
                "the lidar is found on the map at x {x:.2}, y {y:.2}, yaw {yaw:.2}"
            ));
        }
        if update.was_false_start
            && let Some(empty) = &mut self.run.empty_map
        {
            self.log
                .warn("the first scans fit none of the later ones, so the map starts again");
            let mut empty = empty.snapshot();
            // The live map has taken the same settings.
            let _ = empty.reconfigure(self.settings.clone());
            self.redrawer.restart(Restart::Reset(Box::new(empty)));
        }
        if let Some(slam) = &mut self.run.slam {
            let events = slam.update(update);
            self.state.lock().diagnostics = slam.diagnostics();
            self.react(events);
        }
    }

    /// Acts on the SLAM's events, and brings tf and the state up to date with the newest scan.
    fn react(&mut self, events: Vec<Event>) {
        let Run {
            slam: Some(slam),
            fix: Some(fix),
            held,
            odometry,
            earlier_loops,
            ..
        } = &mut self.run
        else {
            return;
        };
        for event in events {
            match event {
                Event::Placed(estimate) => held.place(estimate),
                Event::Lost(_) => {}
                Event::Diagnostic(warning) => self.log.trouble(warning.kind, warning),
                Event::Moved => {
                    let corrections = slam.corrections();
                    self.redrawer.correct(Box::new(move |keyframe| {
                        let correction =
                            corrections.get(keyframe as usize).or(corrections.last())?;
                        Some(
                            correction
                                .map_or(Placement::Withdrawn, |it| Placement::Shifted(lifted(&it))),
                        )
                    }));
                }
            }
        }
        let (stamp, mut state) = (fix.stamp, self.state.lock());
        let [taken, judged] = slam.keyframes();
        (state.loops, state.keyframes_waiting) =
            (*earlier_loops + slam.loops_closed(), taken - judged);
        match slam.newest() {
            Some(estimate) => {
                let body = moved(&fix.body, &(estimate.correction * estimate.base));
                *odometry = Some(body * fix.body.inverse() * fix.odometry);
                self.last_known = Some(body);
                state.note_placed();
            }
            None => state.note_unplaced(stamp),
        }
        drop(state);
        self.publish(stamp);
    }

    fn publish(&self, stamp: Stamp) {
        if let Some(odometry) = &self.run.odometry {
            let has_odometry = self.run.fix.as_ref().is_none_or(|fix| fix.has_odometry);
            self.link.lock().publish(stamp, odometry, has_odometry);
        }
    }

    fn release(&mut self, judged: Option<usize>) {
        let outlets = (&self.fusion, &self.redrawer, &self.log);
        self.run.held.release(judged, self.settings.deskew, outlets);
    }
}
