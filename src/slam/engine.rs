//! [`Slam`]: the one loop around the front end and the back end, for recordings and robots alike.

use std::collections::VecDeque;
use std::sync::Arc;

use super::back_end::{BackEnd, Update};
use super::diagnostics::{Diagnostic, Monitor};
use super::front_end::{Status, Tracked};
use super::graph::Delivery;
use super::input::Input;
use super::localiser::{Disagreement, Localiser, Whereabouts};
use super::odometer::Odometer;
use super::parameters::PARKED_INTERVAL;
use super::planar::{Covariance, Pose2, lifted, propagated};
use super::results::{Estimate, OdometryCalibration, SensorCalibration};
use crate::grid::Pose;
use crate::intake::nanoseconds;
use crate::interrupt::checkpoint;
use crate::mapping::{Scan, Stamp};
use crate::settings::Settings;

/// At most this many scans wait for their place to become known.
const MOST_WAITING: usize = 500;

/// What a scan has brought about.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(
    clippy::large_enum_variant,
    reason = "nearly every event is of the large kind"
)]
pub enum Event {
    /// A scan has its place on the map. It may be an earlier one that was lost.
    Placed(Estimate),
    /// The place of the scan with this number is unknown, at least for now.
    Lost(usize),
    /// Earlier scans have moved, as when a loop closes. [`Slam::finish`] gives their final poses.
    Moved,
    /// Something is wrong that the user should know of. Each kind comes once, until it has passed.
    Diagnostic(Diagnostic),
}

/// A scan that has been tracked.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    pub scan: usize,
    pub stamp: Stamp,
    pub tracked: Tracked,
    /// The keyframe at which its stretch of tracking began.
    pub start: usize,
    /// Whether its pose in the front end's frame can be relied on.
    pub is_sure: bool,
}

/// For each keyframe, the front end's frame in the map frame. `None` if its place is unknown.
pub(crate) type Corrections = Arc<Vec<Option<Pose2>>>;

/// Where the back end runs.
#[derive(Debug)]
pub(super) enum Schedule {
    /// Within each call. All scans are then kept for [`Slam::finish`].
    Inline(Box<BackEnd>, Vec<(Input, Record)>),
    /// On a thread of the caller's, which takes these deliveries to it.
    Detached(Vec<Delivery>),
}

/// Simultaneous localisation and mapping: scans go in, and their poses come out.
///
/// It matches scans, closes loops, and calibrates each lidar's mount, clock and sweep and the
/// odometry's scale. It has no settings of its own, uses no file or clock, and gives the same
/// result on any number of threads.
///
/// ```
/// use occfuse::{Event, Mapper, Pose, Scan, Settings, Slam};
///
/// // A robot drives along x in a room of 8 by 5 m. Its odometry counts a tenth too much.
/// let scan_at = |x: f64, stamp| {
///     let range = |beam| {
///         let (sin, cos) = f64::to_radians(f64::from(beam) + 0.5).sin_cos();
///         let (end, side) = (if cos > 0.0 { 6.0 } else { -2.0 }, if sin > 0.0 { 3.0 } else { -2.0 });
///         f64::min((end - x) / cos, side / sin) as f32
///     };
///     let step = 1_f64.to_radians();
///     let mut scan = Scan::new(step / 2.0, step, (0..360).map(range).collect());
///     scan.stamp = stamp;
///     scan
/// };
///
/// let mut settings = Settings::default();
/// (settings.calibrate, settings.deskew) = (true, true);
/// let mut slam = Slam::new(&settings);
/// for step in 0..=60 {
///     let x = 0.05 * f64::from(step);
///     let odometry = Pose::planar(1.1 * x, 0.0, 0.0);
///     let scan = scan_at(x, i64::from(step) * 100_000_000);
///     for event in slam.push(scan, Pose::default(), Some(odometry)) {
///         if let Event::Diagnostic(warning) = event {
///             eprintln!("{warning}");
///         }
///     }
/// }
///
/// let outcome = slam.finish();
/// assert!((outcome.trajectory[60].pose.position().x - 3.0).abs() < 0.01);
/// assert!((outcome.odometry.scale.value - 1.0 / 1.1).abs() < 0.02);
/// let mut mapper = Mapper::new(settings)?;
/// for scan in &outcome.scans {
///     mapper.insert(scan)?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Slam {
    pub(super) odometer: Odometer,
    pub(super) schedule: Schedule,
    pub(super) monitor: Monitor,
    corrections: Corrections,
    /// How many keyframes the front end has taken, and how many of them the back end.
    keyframes: [usize; 2],
    /// The newest keyframe that the back end has taken, in the front end's frame, with its covariance.
    anchor: (Pose2, Covariance),
    /// The poses of the keyframes that it has yet to take.
    undelivered: VecDeque<Pose2>,
    pub(crate) whereabouts: Option<Whereabouts>,
    latest: Option<Record>,
    /// The scan at which tracking last began.
    first_scan: usize,
    waiting: VecDeque<Record>,
    loops: usize,
}

impl Slam {
    /// Starts an empty map. Of the settings, it reads `calibrate`, `deskew`, and those that say how
    /// to read a scan.
    pub fn new(settings: &Settings) -> Self {
        Self::on(settings, None)
    }

    /// Starts on a fixed map, if one is given.
    pub(crate) fn on(settings: &Settings, localiser: Option<Localiser>) -> Self {
        let mut slam = Self::detached(settings, localiser.is_some());
        slam.schedule = Schedule::Inline(Box::new(BackEnd::new(localiser)), Vec::new());
        slam
    }

    /// Starts without a back end, and keeps no scans. The caller takes the [`deliveries`](Self::deliveries)
    /// to a [`BackEnd`], and brings its answers to [`update`](Self::update).
    pub(crate) fn detached(settings: &Settings, has_fixed_map: bool) -> Self {
        let mut odometer = Odometer::new(settings);
        odometer.patience = has_fixed_map.then_some(PARKED_INTERVAL);
        Self {
            odometer,
            schedule: Schedule::Detached(Vec::new()),
            monitor: Monitor::default(),
            // Without a fixed map, the map begins in the front end's frame.
            corrections: Arc::new(vec![(!has_fixed_map).then(Pose2::identity)]),
            keyframes: [0; 2],
            anchor: Default::default(),
            undelivered: VecDeque::new(),
            whereabouts: None,
            latest: None,
            first_scan: 0,
            waiting: VecDeque::new(),
            loops: 0,
        }
    }

    /// Takes the next scan. Scans count from 0, and lidars are told apart by their frames.
    ///
    /// `mount` is the lidar on the robot's base, and `odometry` the base at the scan's stamp, in any
    /// frame that drifts but does not jump. The map frame starts as that frame. A scan with a pose
    /// that is not finite is lost.
    pub fn push(&mut self, scan: Scan, mount: Pose, odometry: Option<Pose>) -> Vec<Event> {
        let base = odometry.unwrap_or_default();
        self.push_input(Input {
            stamp: scan
                .stamp
                .saturating_add(nanoseconds(self.odometer.settings.stamp_offset)),
            posed: scan.at(base * mount),
            base,
            base_frame: "base_link".into(),
            has_odometry: odometry.is_some(),
        })
    }

    pub(crate) fn push_input(&mut self, input: Input) -> Vec<Event> {
        let (mut events, record) = self.track(&input);
        if let Schedule::Inline(_, kept) = &mut self.schedule {
            kept.extend(record.map(|record| (input, record)));
        }
        events.extend(self.news());
        events
    }

    /// The same for a caller that keeps the scans itself.
    pub(crate) fn push_borrowed(&mut self, input: &Input) -> Vec<Event> {
        let mut events = self.track(input).0;
        events.extend(self.news());
        events
    }

    /// Looks at the odometry of a recording's `later` scans, before the `next` one is pushed.
    pub(crate) fn foresee(&mut self, next: &Input, later: impl Iterator<Item = Input>) {
        self.odometer.foresee(next, later);
    }

    fn track(&mut self, input: &Input) -> (Vec<Event>, Option<Record>) {
        checkpoint();
        let scan = self.monitor.count_scan();
        let is_unplaced = self.odometer.patience.is_some() && self.newest().is_none();
        let Some((tracked, delivery)) = self.odometer.track(input, is_unplaced) else {
            return (vec![Event::Lost(scan)], None);
        };
        let keyframe = delivery.as_ref().map(|it| &it.keyframe);
        let is_start = self.odometer.is_break(&tracked, delivery.as_ref());
        let record = Record {
            scan,
            stamp: input.posed.scan.stamp,
            tracked,
            start: if is_start {
                self.keyframes[0]
            } else {
                self.latest.map_or(0, |it| it.start)
            },
            is_sure: tracked.status != Status::Unsure,
        };
        self.latest = Some(record);
        if is_start {
            self.first_scan = scan;
        }
        self.monitor
            .watch(&record, keyframe, self.odometer.sensors.list.len());

        // Odometry carries a few unsure scans if tracking goes on after them.
        let is_carried = |it: &&mut Record| {
            record.is_sure && it.start == record.start && it.tracked.has_odometry
        };
        self.waiting
            .iter_mut()
            .filter(is_carried)
            .for_each(|it| it.is_sure = true);
        self.waiting
            .drain(..(self.waiting.len() + 1).saturating_sub(MOST_WAITING));
        self.waiting.push_back(record);

        let mut events = delivery.map_or(Vec::new(), |delivery| {
            self.keyframes[0] += 1;
            self.undelivered.push_back(delivery.keyframe.tracked);
            // The graph keeps every keyframe, so a robot that stays parked takes ever fewer.
            self.odometer.patience = self.odometer.patience.map(|it| {
                if delivery.keyframe.is_parked {
                    1.1 * it
                } else {
                    PARKED_INTERVAL
                }
            });
            self.deliver(delivery)
        });
        events.extend(self.release());
        if self.waiting.back().is_some_and(|it| it.scan == scan) {
            events.push(Event::Lost(scan));
        }
        (events, Some(record))
    }

    fn deliver(&mut self, delivery: Delivery) -> Vec<Event> {
        match &mut self.schedule {
            Schedule::Inline(back_end, _) => {
                back_end.add(delivery);
                back_end.localise();
                let update = back_end.update();
                self.update(update)
            }
            Schedule::Detached(deliveries) => {
                deliveries.push(delivery);
                Vec::new()
            }
        }
    }

    /// What a detached back end is yet to be given.
    pub(crate) fn deliveries(&mut self) -> Vec<Delivery> {
        match &mut self.schedule {
            Schedule::Detached(deliveries) => std::mem::take(deliveries),
            Schedule::Inline(..) => Vec::new(),
        }
    }

    /// Takes what the back end has found.
    pub(crate) fn update(&mut self, update: Update) -> Vec<Event> {
        self.odometer.front_end.calibrate(&update.calibration);
        let (has_moved, taken) = (
            update.first < self.keyframes[1],
            update.first + update.corrections.len(),
        );
        if let Some(newest) = self
            .undelivered
            .drain(..taken - self.keyframes[1])
            .next_back()
        {
            self.anchor.0 = newest;
        }
        (self.keyframes[1], self.anchor.1, self.loops) = (taken, update.covariance, update.loops);
        if taken > 0 {
            let corrections = Arc::make_mut(&mut self.corrections);
            corrections.truncate(update.first);
            corrections.extend(&update.corrections);
        }
        self.monitor.note(&update, &self.corrections);
        self.whereabouts = update.whereabouts;
        let mut events = Vec::from_iter(has_moved.then_some(Event::Moved));
        events.extend(self.release());
        events.extend(self.news());
        events
    }

    /// Places the waiting scans whose place is known.
    fn release(&mut self) -> Vec<Event> {
        let mut waiting = std::mem::take(&mut self.waiting);
        let mut events = Vec::new();
        waiting.retain(|record| {
            let estimate = self.estimate(record);
            events.extend(estimate.clone().map(Event::Placed));
            estimate.is_none()
        });
        self.waiting = waiting;
        events
    }

    /// A keyframe that the back end has yet to take follows its newest, if tracking is unbroken since.
    fn correction(&self, record: &Record) -> Option<Pose2> {
        match self.corrections.get(record.tracked.keyframe?) {
            _ if !record.is_sure => None,
            Some(correction) => *correction,
            None => self
                .corrections
                .last()
                .filter(|_| record.start < self.corrections.len())
                .copied()?,
        }
    }

    fn estimate(&self, record: &Record) -> Option<Estimate> {
        let (correction, tracked) = (self.correction(record)?, &record.tracked);
        let base = self.odometer.base(tracked);
        let covariance =
            propagated(&self.anchor.1, &tracked.pose.inv_mul(&self.anchor.0)) + tracked.covariance;
        let base_pose = lifted(&(correction * base));
        Some(Estimate::new(
            record,
            base_pose,
            (correction, tracked.pose),
            base,
            &covariance,
        ))
    }

    /// The newest scan's place, if it is known.
    pub(crate) fn newest(&self) -> Option<Estimate> {
        self.estimate(self.latest.as_ref()?)
    }

    pub(crate) fn corrections(&self) -> Corrections {
        Arc::clone(&self.corrections)
    }

    /// How many keyframes the front end has taken, and how many of them the back end.
    pub(crate) fn keyframes(&self) -> [usize; 2] {
        self.keyframes
    }

    /// The first scan since the last break in tracking, and the base there under each candidate.
    pub(crate) fn candidates(&self) -> (usize, Vec<Pose>) {
        let (scan, base) = (self.first_scan, self.odometer.first_base);
        let frames = self.whereabouts.iter().flat_map(|it| &it.candidates);
        (scan, frames.map(|frame| lifted(&(frame * base))).collect())
    }

    /// Where the world has stopped matching the fixed map.
    pub(crate) fn disagreements(&self) -> Vec<Disagreement> {
        match &self.schedule {
            Schedule::Inline(back_end, _) => back_end.disagreements(),
            Schedule::Detached(_) => Vec::new(),
        }
    }

    /// Says that the stamps are only a log's rough ones, and the poses the lidar's own.
    pub(crate) fn set_log(&mut self, is_log: bool) {
        self.odometer.is_log = is_log;
    }

    pub(crate) fn reconfigure(&mut self, settings: &Settings) {
        self.odometer.settings = settings.clone();
    }

    /// How many times the robot has come back to a known place after a stretch of new ground.
    pub fn loops_closed(&self) -> usize {
        self.loops
    }

    /// What is known so far of each lidar, in the order of their first scans.
    pub fn calibration(&self) -> Vec<SensorCalibration> {
        self.odometer.calibration()
    }

    /// What is known so far of the odometry.
    pub fn odometry_calibration(&self) -> OdometryCalibration {
        self.odometer.odometry_calibration()
    }

    /// All that is wrong at present.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        self.monitor.diagnostics(
            &self.calibration(),
            self.odometer.settings.deskew || self.odometer.is_log,
        )
    }

    /// The diagnostics that are new. They change only with a keyframe.
    fn news(&mut self) -> Vec<Event> {
        if !self.monitor.take_change() {
            return Vec::new();
        }
        let diagnostics = self.diagnostics();
        self.monitor
            .unreported(diagnostics)
            .into_iter()
            .map(Event::Diagnostic)
            .collect()
    }
}
