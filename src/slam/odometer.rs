//! Lidar odometry: the front end, with what it takes to feed it and to hand on its keyframes.

use super::front_end::{FrontEnd, Tracked};
use super::graph::Delivery;
use super::input::{Input, Sensors};
use super::parameters::{MATCH_INTERVAL, MATCH_SPACING};
use super::planar::{Pose2, motion_of, seen_from_above};
use super::results::{OdometryCalibration, SensorCalibration};
use crate::settings::Settings;

/// The back end is given the odometry within this many seconds of each keyframe.
const ODOMETRY_AROUND: f64 = 1.0;

#[derive(Debug)]
pub(super) struct Odometer {
    pub settings: Settings,
    pub sensors: Sensors,
    pub front_end: FrontEnd,
    /// Whether the stamps are only a log's rough ones, and the poses the lidar's own.
    pub is_log: bool,
    /// The seconds after the last keyframe at which a parked robot takes the next.
    pub patience: Option<f64>,
    /// The base in the front end's frame at the first scan since the last break in tracking.
    pub first_base: Pose2,
    /// The odometry that has not been delivered yet.
    odometry: Vec<(f64, Pose2)>,
    last_keyframe_time: f64,
    /// For each sensor, the time and the odometry of its last scan that was matched.
    matched: Vec<Option<(f64, Pose2)>>,
}

impl Odometer {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            sensors: Sensors::default(),
            front_end: FrontEnd::default(),
            is_log: false,
            patience: None,
            first_base: Pose2::identity(),
            odometry: Vec::new(),
            matched: Vec::new(),
            last_keyframe_time: f64::NEG_INFINITY,
        }
    }

    /// The sensor, the time and the odometry of a scan, if it has odometry and its sensor is known.
    fn peek(&self, input: &Input) -> Option<(usize, f64, Pose2)> {
        let (sensor, time) = self.sensors.peek(input)?;
        let base =
            seen_from_above(&input.posed.pose) * self.sensors.list[sensor].level_mount.inverse();
        (input.has_odometry && input.posed.pose.is_finite()).then_some((sensor, time, base))
    }

    /// Takes the odometry of the `later` scans, up to the middle of the `next` one's sweep. That lies
    /// after its stamp, and far after it if the odometry lags, where it would have to be extrapolated.
    pub fn foresee(&mut self, next: &Input, mut later: impl Iterator<Item = Input>) {
        let Some((sensor, mut known, _)) = self.peek(next) else {
            return;
        };
        let middle = known + self.front_end.calibration.timing(sensor).adopted().x;
        while known < middle
            && let Some((_, time, base)) = later.next().and_then(|it| self.peek(&it))
            && (known..middle + ODOMETRY_AROUND).contains(&time)
        {
            self.front_end.note_odometry(time, &base);
            self.odometry.push((time, base));
            known = time;
        }
    }

    /// Passes over a scan if the odometry has moved little since its sensor's last, and says whether it has.
    pub fn skip(&mut self, input: &Input) -> bool {
        let Some((sensor, time, base)) = self.peek(input).filter(|_| self.front_end.is_steady())
        else {
            return false;
        };
        let is_close = |(then, before): (f64, Pose2)| {
            (0.0..MATCH_INTERVAL).contains(&(time - then)) && MATCH_SPACING.joins(&before, &base)
        };
        let is_skipped = self.matched[sensor].is_some_and(is_close);
        if is_skipped {
            self.sensors.list[sensor].skipped += 1;
            self.front_end.note_odometry(time, &base);
            self.odometry.push((time, base));
        }
        is_skipped
    }

    /// Tracks a scan, unless its pose is not finite. It becomes a keyframe if the robot has moved
    /// enough, or if a keyframe `is_wanted` and its `patience` has run out.
    pub fn track(&mut self, input: &Input, is_wanted: bool) -> Option<(Tracked, Option<Delivery>)> {
        if !(input.posed.pose.is_finite() && input.base.is_finite()) {
            return None;
        }
        let is_first = self.sensors.list.is_empty();
        let admitted = self.sensors.admit(input, &self.settings);
        let observation = self.sensors.observe(input, admitted, &self.settings);
        let is_overdue = is_wanted
            && self
                .patience
                .is_some_and(|it| observation.time - self.last_keyframe_time >= it);
        let (tracked, keyframe) = self.front_end.track(&observation, is_overdue);
        self.sensors.list[admitted.0].skipped = 0;
        self.matched.resize(self.sensors.list.len(), None);
        self.matched[admitted.0] = Some((observation.time, observation.base));
        if observation.has_odometry {
            let is_needed = |at: f64| {
                at < self.last_keyframe_time + ODOMETRY_AROUND
                    || at > observation.time - ODOMETRY_AROUND
            };
            self.odometry.retain(|(at, _)| is_needed(*at));
            self.odometry.push((observation.time, observation.base));
        }
        let delivery = keyframe.map(|keyframe| {
            self.last_keyframe_time = keyframe.time;
            let sensors = self.sensors.list.iter();
            Delivery {
                keyframe,
                sensors: sensors.map(|it| (it.level_mount, it.sweep / 2.0)).collect(),
                odometry: self.take_odometry(),
            }
        });
        if is_first || self.is_break(&tracked, delivery.as_ref()) {
            self.first_base = self.base(&tracked);
        }
        Some((tracked, delivery))
    }

    /// Whether tracking begins anew with a scan. A robot that watches for jolts trusts no leap either.
    pub fn is_break(&self, tracked: &Tracked, delivery: Option<&Delivery>) -> bool {
        (self.front_end.watches_for_jolts && tracked.has_leapt)
            || delivery.is_some_and(|it| it.keyframe.link.is_none())
    }

    pub fn take_odometry(&mut self) -> Vec<(f64, Pose2)> {
        std::mem::take(&mut self.odometry)
    }

    /// The seconds from a sensor's stamp to the middle of its sweep, and its mount, by which the
    /// base's pose is told. Without `calibrate` they are those with which the robot's own stamps and
    /// tf draw the same map, if any do. A mirrored lidar cannot be corrected in the plane.
    pub fn lead_and_mount(&self, sensor: usize) -> (f64, Pose2) {
        let (calibration, given) = (&self.front_end.calibration, &self.sensors.list[sensor]);
        let is_sweep_wrong =
            self.settings.deskew && self.front_end.sensors[sensor].sweep.adopted() != given.sweep;
        if self.is_log {
            (0.0, given.level_mount)
        } else if (self.settings.calibrate || is_sweep_wrong) && !calibration.is_mirrored[sensor] {
            (
                calibration.timing(sensor).adopted().x,
                calibration.adopted_mount(sensor),
            )
        } else {
            (
                if self.settings.deskew {
                    given.sweep / 2.0
                } else {
                    0.0
                },
                given.level_mount,
            )
        }
    }

    /// The robot's base at a scan's stamp, in the front end's frame.
    pub fn base(&self, tracked: &Tracked) -> Pose2 {
        let (lead, mount) = self.lead_and_mount(tracked.sensor);
        tracked.pose * motion_of(&(tracked.velocity * -lead)) * mount.inverse()
    }

    pub fn calibration(&self) -> Vec<SensorCalibration> {
        let describe = |(number, sensor)| {
            SensorCalibration::new(sensor, number, &self.front_end, &self.settings)
        };
        self.sensors.list.iter().enumerate().map(describe).collect()
    }

    pub fn odometry_calibration(&self) -> OdometryCalibration {
        OdometryCalibration::new(self.front_end.calibration.gains())
    }
}
