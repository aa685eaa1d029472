//! Between the mapper's scans, posed in three dimensions, and the front end's, seen from above.

use super::planar::{Pose2, Vec2f, lifted, seen_from_above};
use super::scan::{Observation, Return};
use crate::grid::Pose;
use crate::intake::{seconds, sweep};
use crate::mapping::{PosedScan, Stamp};
use crate::settings::Settings;

/// A lidar's stamps that go back by more seconds than this, or leap as far ahead, are on a new clock.
const CLOCK_JUMP: f64 = 1.0;

/// A scan that is posed in a frame which drifts, but does not jump.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    /// Its pose is the odometry's or, without any, the lidar's mount.
    pub posed: PosedScan,
    /// The robot's base in the same frame, and the name of the base's own frame.
    pub base: Pose,
    pub base_frame: String,
    /// The time of both poses, which includes `stamp_offset`.
    pub stamp: Stamp,
    pub has_odometry: bool,
}

/// A sensor as its first scan describes it.
#[derive(Clone, Debug)]
pub(super) struct Sensor {
    pub frame: String,
    pub base_frame: String,
    pub mount: Pose,
    /// The mount as seen from above.
    pub level_mount: Pose2,
    /// The seconds from the beam that is listed first to the last, or 0 if the scans do not say.
    pub sweep: f64,
    /// How many of its scans have been passed over since the last that was matched.
    pub skipped: u32,
    last_time: f64,
}

/// Numbers the sensors, and keeps a clock that never goes back.
#[derive(Clone, Debug, Default)]
pub(super) struct Sensors {
    pub list: Vec<Sensor>,
    /// The stamp at which the clock reads 0.
    epoch: Option<Stamp>,
}

impl Sensors {
    /// The most sensors that are told apart. Scans of further frames count as the last one's.
    const MOST: usize = 32;

    /// The number of a scan's sensor, and the scan's time in seconds.
    pub fn admit(&mut self, input: &Input, settings: &Settings) -> (usize, f64) {
        let frame = &input.posed.scan.frame;
        let known = self.list.iter().position(|sensor| sensor.frame == *frame);
        let number = known.unwrap_or(self.list.len().min(Self::MOST - 1));
        if number == self.list.len() {
            let is_swept =
                input.posed.scan.points().is_none() && !input.posed.scan.ranges.is_empty();
            self.list.push(Sensor {
                frame: frame.clone(),
                base_frame: input.base_frame.clone(),
                mount: input.base.inverse() * input.posed.pose,
                level_mount: seen_from_above(&input.base)
                    .inv_mul(&seen_from_above(&input.posed.pose)),
                sweep: sweep(&input.posed.scan, settings)
                    .filter(|_| is_swept)
                    .map_or(0.0, seconds),
                skipped: 0,
                last_time: f64::NEG_INFINITY,
            });
        }
        let (epoch, last) = (
            self.epoch.get_or_insert(input.stamp),
            &mut self.list[number].last_time,
        );
        let mut time = seconds(input.stamp.saturating_sub(*epoch));
        if time < *last - CLOCK_JUMP {
            time = *last + CLOCK_JUMP;
            *epoch = input.stamp.saturating_sub((time * 1e9) as Stamp);
        }
        *last = time.max(*last + 0.002);
        (number, *last)
    }

    /// The same for a scan of a known sensor, without taking note of it.
    pub fn peek(&self, input: &Input) -> Option<(usize, f64)> {
        let number = self
            .list
            .iter()
            .position(|it| it.frame == input.posed.scan.frame)?;
        Some((number, seconds(input.stamp.saturating_sub(self.epoch?))))
    }

    /// The front end's input. Returns beyond `max_range` count too, since far walls hold the heading best.
    pub fn observe(
        &self,
        input: &Input,
        (sensor, time): (usize, f64),
        settings: &Settings,
    ) -> Observation {
        let PosedScan { scan, pose, .. } = &input.posed;
        let level = seen_from_above(pose);
        let tilt = lifted(&level).inverse() * *pose;
        let [x_axis, y_axis] = tilt
            .axes_from_above()
            .map(|axis| Vec2f::from(axis.map(|it| it as f32)));
        let valid = scan
            .range_min
            .max(settings.min_range as f32)
            .max(f32::MIN_POSITIVE)..scan.range_max;
        let per_beam = ((scan.ranges.len().max(2) - 1) as f32).recip();
        // Each beam's direction is the last one's, turned by one step.
        let [mut direction, step] =
            [scan.angle_min, scan.angle_increment].map(nalgebra::UnitComplex::new);
        let mut returns = Vec::with_capacity(scan.ranges.len());
        for (beam, range) in scan.ranges.iter().enumerate() {
            if valid.contains(range) {
                let point = (x_axis * direction.re as f32 + y_axis * direction.im as f32) * *range;
                returns.push(Return {
                    point,
                    phase: beam as f32 * per_beam - 0.5,
                });
            }
            direction *= step;
        }
        if let Some(fans) = input.posed.fans(settings) {
            let walls = fans
                .walls(&tilt)
                .into_iter()
                .map(|it| Vec2f::new(it.x as f32, it.y as f32));
            returns.extend(walls.map(|point| Return { point, phase: 0.0 }));
            returns.sort_by_cached_key(|it| (it.point.y.atan2(it.point.x) * 1e6) as i32);
        }
        let mount = self.list[sensor].level_mount;
        Observation {
            sensor,
            time,
            skipped: self.list[sensor].skipped,
            returns,
            sweep: self.list[sensor].sweep,
            mount,
            // A mount that moves counts as odometry of a base that carries a fixed one.
            base: level * mount.inverse(),
            has_odometry: input.has_odometry,
        }
    }
}

/// A pose moved in the plane to this position and heading. Its height and its tilt stay.
pub(crate) fn moved(pose: &Pose, to: &Pose2) -> Pose {
    lifted(&(to * seen_from_above(pose).inverse())) * *pose
}
