//! The front end: a scan goes in, and a pose, its covariance and now and then a keyframe come out.
//!
//! It works in a frame of its own, which starts as the odometry's, is smooth and drifts. Its memory
//! is bounded.

mod hypotheses;
mod motion;
mod sensor;
mod slip;
mod view;

use super::calibration::Calibration;
use super::graph::{Keyframe, KeyframeId};
use super::matching::{Match, Matcher, MotionPrior, SkewPrior, SurfelMap};
use super::parameters::{
    BASIN, DEGENERATE, KEYFRAME_SPACING, LIFTED_RATIO, LINK_DRIFT, LINK_GAIN, LOCAL_KEYFRAMES,
    MIN_POINTS, MIN_SUPPORT, PATIENCE, SUBMAP_ERROR, TRACKING_WINDOW, Tolerance, UNREST_DRIFT,
};
use super::planar::{Covariance, Pose2, Twist, Vec2, inverted, separation, twist_of, weakened};
use super::scan::{FilteredScan, Observation};
use super::track::Track;
use hypotheses::{Hypotheses, Verdict};
pub(crate) use sensor::SensorState;
use slip::Slips;

/// What a pose rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// The scan fits the local map, or is the first of one.
    Matched,
    /// The scan shares too little with the map, so the pose is the odometry's.
    Coasting,
    /// The scan contradicts the map, or nothing places it. The pose is a guess, which is taken as
    /// right only if there is odometry and tracking goes on afterwards.
    Unsure,
}

/// The front end's answer to one scan.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tracked {
    pub sensor: usize,
    pub time: f64,
    /// The lidar at the middle of its sweep, in the front end's frame.
    pub pose: Pose2,
    /// The covariance of the pose on the local map.
    pub covariance: Covariance,
    /// The lidar's motion from the beam that is listed first to the last.
    pub skew: Twist,
    /// Its mean velocity since its last scan, along its own axes.
    pub velocity: Twist,
    pub status: Status,
    pub has_odometry: bool,
    /// Whether the surfaces leave a direction open, as along a bare corridor.
    pub is_degenerate: bool,
    /// Whether the scan fits better elsewhere, so that the odometry may have failed unnoticed.
    pub is_ambiguous: bool,
    /// Whether neither the odometry nor a steady velocity leads near the pose, as when a robot is carried.
    pub has_leapt: bool,
    /// Whether it fits suddenly worse than the scan before, or a little aside. It is then a keyframe.
    pub is_jolted: bool,
    /// The newest keyframe, with which the scan moves when loops close.
    pub keyframe: Option<usize>,
}

/// The newest scan of any sensor.
#[derive(Clone, Copy, Debug)]
struct Latest {
    tracked: Tracked,
    /// The odometry at the middle of its sweep.
    odometry: Option<Twist>,
}

/// A run of scans of one sensor that contradict the map.
#[derive(Clone, Copy, Debug)]
struct Doubt {
    sensor: usize,
    scans: usize,
    last_time: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct FrontEnd {
    pub calibration: Calibration,
    pub sensors: Vec<SensorState>,
    /// Whether the local map starts anew at a jolt, as suits a robot that has a map already.
    pub watches_for_jolts: bool,
    odometry: Track,
    map: SurfelMap,
    latest: Option<Latest>,
    slips: Slips,
    doubt: Option<Doubt>,
    /// The scan that began the map, until the next one shows how the lidar moved during it.
    first_scan: Option<FilteredScan>,
    keyframes: usize,
}

impl Default for FrontEnd {
    fn default() -> Self {
        Self {
            calibration: Calibration::default(),
            sensors: Vec::new(),
            watches_for_jolts: false,
            odometry: Track::default(),
            map: SurfelMap::new(Vec2::zeros()),
            latest: None,
            slips: Slips::default(),
            doubt: None,
            first_scan: None,
            keyframes: 0,
        }
    }
}

impl FrontEnd {
    /// Takes the back end's newest estimates.
    pub fn calibrate(&mut self, calibration: &Calibration) {
        let offset_of = |it: &Calibration, sensor| it.timing(sensor).adopted().x;
        let before = self.calibration.clone();
        self.calibration.update(calibration);
        if let Some(Latest {
            tracked,
            odometry: Some(odometry),
        }) = &mut self.latest
        {
            let [old, new] =
                [&before, &self.calibration].map(|it| tracked.time + offset_of(it, tracked.sensor));
            *odometry += self.odometry.at(new) - self.odometry.at(old);
        }
    }

    /// A scan that `is_overdue` becomes a keyframe although the robot has not moved.
    pub fn track(
        &mut self,
        observation: &Observation,
        is_overdue: bool,
    ) -> (Tracked, Option<Keyframe>) {
        let &Observation {
            sensor: id, time, ..
        } = observation;
        if id == self.sensors.len() {
            self.sensors.push(SensorState::new(observation.sweep));
            self.calibration
                .add_sensor(&observation.mount, observation.sweep / 2.0);
        }
        let odometry = self.read_odometry(observation);
        let interval = self.sensors[id].begin_scan(observation);

        let by_odometry = odometry.and_then(|odometry| self.odometry_motion(id, odometry));
        if let Some(first) = self.first_scan.take().filter(|_| self.sensors.len() == 1) {
            self.deskew_first(first, observation, interval, by_odometry);
        }
        let steady = self.steady_motion(id, interval, &observation.base, by_odometry);
        let expected = by_odometry.unwrap_or(steady);

        // Odometry that is failing says nothing of the speed either.
        let sensor = &self.sensors[id];
        let has_jumped = !TRACKING_WINDOW
            .times(0.5)
            .joins(&expected.pose, &steady.pose);
        let is_slipping = self
            .latest
            .is_some_and(|latest| self.slips.includes(&latest.tracked));
        let moving = if is_slipping || has_jumped {
            steady.pose
        } else {
            expected.pose
        };
        let (skew, skew_prior) = sensor.skew(
            &moving,
            interval,
            odometry.map(|_| self.odometry_rate(id, time)),
        );
        let mut scan = FilteredScan::new(&observation.returns, skew, &sensor.noise);
        let (found, verdict) = self.judge(id, time, &scan, skew_prior, by_odometry, steady);

        let has_points = scan.surfels.len() >= MIN_POINTS;
        let starts_anew = self.doubt.is_some_and(|doubt| doubt.scans > PATIENCE)
            && verdict == Verdict::Contradicts;
        let status = match verdict {
            _ if starts_anew => Status::Matched,
            Verdict::Fits | Verdict::Slipped => Status::Matched,
            Verdict::NewGround | Verdict::Ambiguous if odometry.is_some() => Status::Coasting,
            _ => Status::Unsure,
        };
        if starts_anew {
            self.doubt = None;
            self.map.keep_recent(0, Vec2::zeros());
            self.sensors.iter_mut().for_each(SensorState::forget_views);
        }

        let support = (has_points && status == Status::Matched).then_some(found.fit.support);
        let is_beyond = |window: Tolerance| {
            [expected, steady]
                .iter()
                .all(|it| !window.joins(&it.pose, &found.pose))
        };
        let is_jolted = self.watches_for_jolts
            && (self.sensors[id].is_jolted(support.filter(|_| self.map.len() > 0))
                || is_beyond(BASIN.times(0.5)));
        if is_jolted {
            // If this is another place, the old one must not be mixed with it.
            self.map.keep_recent(0, Vec2::zeros());
            self.sensors
                .iter_mut()
                .for_each(|sensor| sensor.views.clear());
        }

        let prior = if verdict == Verdict::Slipped {
            steady
        } else {
            expected
        };
        scan.set_skew(skew + Twist::z() * found.skew);
        let mut tracked = Tracked {
            sensor: id,
            time,
            pose: found.pose,
            covariance: inverted(&(found.information + inverted(&prior.covariance))),
            skew: scan.skew,
            velocity: Twist::zeros(),
            status,
            has_odometry: odometry.is_some(),
            is_degenerate: found.is_degenerate(),
            is_ambiguous: verdict == Verdict::Ambiguous,
            has_leapt: is_beyond(TRACKING_WINDOW.times(0.5)),
            is_jolted,
            keyframe: None,
        };
        let sensor = &mut self.sensors[id];
        let measured_skew = (skew.z + found.measured_skew.0, found.measured_skew.1);
        tracked.velocity = sensor.end_scan(
            &tracked,
            interval,
            measured_skew,
            has_points.then_some(found.fit.support),
        );

        if verdict == Verdict::Slipped && odometry.is_some() {
            // A gyroscope goes on turning while the wheels stand, so only the distances compare.
            let way = |to: &Pose2| {
                self.latest
                    .map_or(0.0, |it| separation(&it.tracked.pose, to).metres)
            };
            let is_lifted = way(&found.pose) > LIFTED_RATIO * way(&expected.pose);
            self.slips.note(
                &tracked,
                (!has_jumped).then_some(expected.pose),
                sensor.period,
                is_lifted,
            );
        }

        // New ground is taken in sooner, but never by a robot that stands still.
        let is_new = has_points && found.fit.support < 2.0 * MIN_SUPPORT;
        let spacing = KEYFRAME_SPACING.times(if is_new { 0.3 } else { 1.0 });
        let is_due = sensor.is_due(&found.pose, spacing) || (has_points && self.map.len() == 0);
        let keyframe = (status != Status::Unsure && (is_due || is_overdue)).then(|| {
            // What the map holds from here on is placed relative to this pose.
            tracked.covariance =
                inverted(&(inverted(&tracked.covariance) + SUBMAP_ERROR.information()));
            Keyframe {
                is_parked: !is_due,
                ..self.add_keyframe(&tracked, &scan, &found, !starts_anew)
            }
        });
        tracked.keyframe = self.keyframes.checked_sub(1);
        self.latest = Some(Latest { tracked, odometry });

        (tracked, keyframe)
    }

    /// A map that began with a bent scan would bend all later ones to fit. The second scan is bent
    /// alike, so as it is, it shows the velocity by which the first is straightened.
    fn deskew_first(
        &mut self,
        mut first: FilteredScan,
        second: &Observation,
        interval: f64,
        odometry: Option<MotionPrior>,
    ) {
        let scan = FilteredScan::new(&second.returns, first.skew, &self.sensors[0].noise);
        let prior = odometry.unwrap_or_else(|| self.steady_motion(0, interval, &second.base, None));
        let found = Matcher::new(&self.map, &scan, 0.0, SkewPrior::default())
            .align(prior.pose, BASIN, &prior);
        let sensor = &mut self.sensors[0];
        let sweep = sensor.sweep.adopted();
        if let Some(last) = sensor
            .last
            .as_mut()
            .filter(|_| sweep != 0.0 && found.fit.support >= 2.0 * MIN_SUPPORT)
        {
            last.velocity = twist_of(&last.pose.inv_mul(&found.pose)) / interval;
            first.set_skew(last.velocity * sweep);
            self.map.keep_recent(0, last.pose.translation.vector);
            self.map.insert(&first.surfels, &last.pose, 0.0, |_| ());
        }
    }

    /// Whether the odometry has led to where the latest scans fit.
    pub fn is_steady(&self) -> bool {
        let is_matched =
            |it: Latest| it.tracked.status == Status::Matched && self.slips.is_over(&it.tracked);
        self.first_scan.is_none() && self.latest.is_some_and(is_matched)
    }

    /// Matches a scan, and keeps count of the scans that contradict the map.
    fn judge(
        &mut self,
        id: usize,
        time: f64,
        scan: &FilteredScan,
        skew_prior: SkewPrior,
        odometry: Option<MotionPrior>,
        steady: MotionPrior,
    ) -> (Match, Verdict) {
        // A camera finds a wall that fits wherever the robot is, so only the sensor that raised a
        // doubt can settle it, unless that sensor has fallen silent.
        self.doubt = self
            .doubt
            .filter(|doubt| doubt.sensor == id || time - doubt.last_time < 1.0);
        let hypotheses = Hypotheses {
            map: &self.map,
            scan,
            sensor: &self.sensors[id],
            skew_prior,
            odometry,
            steady,
            slipping: self.slips.continued(id, time, self.sensors[id].period),
            has_failed: self.slips.is_lifted(time),
            reversed: odometry.and_then(|it| self.reversed_motion(&it.pose)),
            was_unsure: self.doubt.is_some(),
            silence: self.sensors[id].silence,
        };
        if self.doubt.is_some_and(|doubt| doubt.sensor != id) {
            return (hypotheses.guess(), Verdict::Hidden);
        }
        let (found, verdict) = hypotheses.best();
        self.doubt = match verdict {
            Verdict::Contradicts => Some(Doubt {
                sensor: id,
                scans: self.doubt.map_or(1, |doubt| doubt.scans + 1),
                last_time: time,
            }),
            // What looks like a cover may be a tight corner to which the robot was carried.
            Verdict::Hidden => self.doubt.or((self.sensors.len() == 1).then_some(Doubt {
                sensor: id,
                scans: 0,
                last_time: time,
            })),
            _ => None,
        };
        (found, verdict)
    }

    fn add_keyframe(
        &mut self,
        tracked: &Tracked,
        scan: &FilteredScan,
        found: &Match,
        is_linked: bool,
    ) -> Keyframe {
        let sensors = self.sensors.len();
        let sensor = &mut self.sensors[tracked.sensor];
        let (still, visibility) = sensor.add_view(scan, &tracked.pose);
        // The local map has errors of its own, and more where the scene keeps changing.
        let drift = LINK_DRIFT
            .times(1.0 + UNREST_DRIFT * sensor.unrest)
            .covariance();
        if self.keyframes.is_multiple_of(LOCAL_KEYFRAMES / 3) || self.map.len() == 0 {
            self.map
                .keep_recent(LOCAL_KEYFRAMES * sensors, tracked.pose.translation.vector);
        }
        self.map.insert(
            &still.surfels,
            &tracked.pose,
            SUBMAP_ERROR.metres as f32 / 2.0,
            |_| (),
        );
        // Where nothing measures the motion, it is still no larger than the robot's pace allows.
        let information = found.information * LINK_GAIN + Tolerance::information(KEYFRAME_SPACING);
        let information = weakened(&information, &drift);
        let slip_doubt = self.slips.take_doubt(&tracked.pose);
        let is_linked = is_linked && self.keyframes > 0;
        self.first_scan = (!is_linked).then(|| still.clone());
        self.keyframes += 1;
        Keyframe {
            id: KeyframeId {
                drive: 0,
                index: self.keyframes - 1,
            },
            sensor: tracked.sensor,
            time: tracked.time,
            reach: still.reach(),
            scan: still,
            visibility,
            tracked: tracked.pose,
            velocity: tracked.velocity,
            has_odometry: tracked.has_odometry,
            is_parked: false,
            link: is_linked.then(|| weakened(&information, &slip_doubt)),
            is_determined: Tolerance::of(&inverted(&information)).metres < DEGENERATE / 2.0,
        }
    }
}
