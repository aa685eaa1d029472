//! What [`Slam`](super::Slam) hands out: poses with covariances, and the calibration.

use std::f64::consts::PI;

use super::calibration::Parameters;
use super::diagnostics::Diagnostic;
use super::engine::Record;
use super::front_end::FrontEnd;
use super::input::{Sensor, moved};
use super::planar::{Covariance, Pose2, Twist, lifted, motion_of, propagated};
use super::site::DriveGraph;
use crate::grid::Pose;
use crate::mapping::{PosedScan, Stamp};
use crate::settings::Settings;

/// Where the robot was at one scan.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The scan's number, from 0.
    pub scan: usize,
    /// The scan's stamp.
    pub stamp: Stamp,
    /// The robot's base in the map frame, at that time on the odometry's clock.
    pub pose: Pose,
    /// The covariance of its x, y and yaw in the map frame, given the first pose.
    pub covariance: [[f64; 3]; 3],
    /// The keyframe with which it moves, and the front end's frame in the map frame.
    pub(crate) keyframe: usize,
    pub(crate) correction: Pose2,
    /// The lidar at the middle of its sweep and the base, in the front end's frame.
    pub(crate) lidar: Pose2,
    pub(crate) base: Pose2,
    pub(crate) skew: Twist,
}

impl Estimate {
    /// `covariance` is the lidar's, along its own axes.
    pub(super) fn new(
        record: &Record,
        pose: Pose,
        (correction, lidar): (Pose2, Pose2),
        base: Pose2,
        covariance: &Covariance,
    ) -> Self {
        let to_map = Pose2::from_parts(Default::default(), correction.rotation * base.rotation);
        Self {
            scan: record.scan,
            stamp: record.stamp,
            pose,
            covariance: propagated(covariance, &(to_map * base.inv_mul(&lidar))).into(),
            keyframe: record.tracked.keyframe.unwrap_or(0),
            correction,
            lidar,
            base,
            skew: record.tracked.skew,
        }
    }

    /// Moves its scan to where it was taken, in the front end's frame moved by `frame`. A scan that
    /// is not to be deskewed stands at the middle of its sweep.
    pub(crate) fn place(&self, posed: &mut PosedScan, frame: &Pose2, is_deskewed: bool) {
        let at = |phase: f64| frame * self.lidar * motion_of(&(self.skew * phase));
        if is_deskewed && self.skew != Twist::zeros() {
            posed.end_pose = Some(moved(&posed.end_pose.unwrap_or(posed.pose), &at(0.5)));
            posed.pose = moved(&posed.pose, &at(-0.5));
        } else {
            // A cloud keeps the motion that the odometry gives it during its sweep.
            let shift = moved(&posed.pose, &at(0.0)) * posed.pose.inverse();
            posed.end_pose = posed
                .end_pose
                .filter(|_| posed.scan.ranges.is_empty())
                .map(|end| shift * end);
            posed.pose = shift * posed.pose;
        }
    }
}

/// One calibrated value.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Calibrated {
    /// The value in use: the estimate if the drive shows that it differs from the given value, and
    /// else the given value.
    pub value: f64,
    /// What the robot states.
    pub given: f64,
    /// The most likely value.
    pub estimate: f64,
    /// The estimate's standard deviation.
    pub deviation: f64,
}

impl Calibrated {
    fn of(parameters: &Parameters, index: usize) -> Self {
        Self {
            value: parameters.adopted()[index],
            given: parameters.given[index],
            estimate: parameters.estimate[index],
            deviation: parameters.deviation[index],
        }
    }

    pub(crate) fn is_changed(&self) -> bool {
        self.value != self.given
    }
}

/// What a drive shows of the odometry.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct OdometryCalibration {
    /// The factor that makes its distances right.
    pub scale: Calibrated,
    /// The factor that makes its turns right.
    pub turn_scale: Calibrated,
    /// The radians that must be added to its heading for each metre ahead.
    pub veer: Calibrated,
}

impl OdometryCalibration {
    pub(super) fn new(gains: &Parameters) -> Self {
        let [scale, turn_scale, veer] = [0, 1, 2].map(|index| Calibrated::of(gains, index));
        Self {
            scale,
            turn_scale,
            veer,
        }
    }
}

/// What a drive shows of one lidar.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SensorCalibration {
    /// The lidar's frame.
    pub frame: String,
    /// Its x, y and yaw on the robot's base.
    pub mount: [Calibrated; 3],
    /// The seconds to add to a stamp for the time of the beam that is listed first, on the odometry's clock.
    pub stamp_offset: Calibrated,
    /// The seconds from that beam to the last. It is negative if the last is measured first.
    pub sweep_time: Calibrated,
    /// Whether it turns the other way than the odometry, as one does that is upside down unknown to tf.
    pub is_mirrored: bool,
    pub(crate) base_frame: String,
    pub(crate) given_mount: Pose,
}

impl SensorCalibration {
    pub(super) fn new(
        sensor: &Sensor,
        number: usize,
        front_end: &FrontEnd,
        settings: &Settings,
    ) -> Self {
        let (calibration, state) = (&front_end.calibration, &front_end.sensors[number]);
        let (estimate, deviation) = state.sweep.estimate(state.period);
        let sweep_time = Calibrated {
            value: state.sweep.adopted(),
            given: sensor.sweep,
            estimate,
            deviation,
        };
        // The optimiser knows the middle of the sweep, which does not depend on its direction.
        let middle = Calibrated::of(calibration.timing(number), 0);
        let first_beam = |middle: f64, sweep: f64| settings.stamp_offset + (middle - sweep / 2.0);
        Self {
            frame: sensor.frame.clone(),
            mount: [0, 1, 2].map(|index| Calibrated::of(calibration.mount(number), index)),
            stamp_offset: Calibrated {
                value: first_beam(middle.value, sweep_time.value),
                given: settings.stamp_offset,
                estimate: first_beam(middle.estimate, estimate),
                deviation: middle.deviation.hypot(deviation / 2.0),
            },
            sweep_time,
            is_mirrored: calibration.is_mirrored[number],
            base_frame: sensor.base_frame.clone(),
            given_mount: sensor.mount,
        }
    }

    /// Whether the drive shows nothing wrong with what the robot states.
    pub(crate) fn is_as_given(&self) -> bool {
        let mut values = self
            .mount
            .iter()
            .chain([&self.stamp_offset, &self.sweep_time]);
        !self.is_mirrored && !values.any(Calibrated::is_changed)
    }

    /// By how many radians the lidar is turned from its given mount.
    pub(crate) fn yaw_error(&self) -> f64 {
        Pose2::rotation(self.mount[2].value - self.mount[2].given)
            .rotation
            .angle()
    }

    /// The lidar on the base as the drive shows it, with its given height and tilt.
    pub(crate) fn corrected_mount(&self) -> Pose {
        let [x, y, yaw] = self.mount.map(|it| it.value);
        let [given_x, given_y, given_yaw] = self.mount.map(|it| it.given);
        let shift = lifted(
            &(Pose2::new([x, y].into(), yaw)
                * Pose2::new([given_x, given_y].into(), given_yaw).inverse()),
        );
        shift
            * self.given_mount
            * Pose::from_euler([0.0; 3], 0.0, 0.0, PI * f64::from(self.is_mirrored))
    }
}

/// The result of a whole drive.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The scans that have a place, posed in the map frame and ready for a [`Mapper`](crate::Mapper).
    pub scans: Vec<PosedScan>,
    /// The robot at each of those scans.
    pub trajectory: Vec<Estimate>,
    /// For each loop that was closed, the numbers of the earlier and the later scan.
    pub loops: Vec<[usize; 2]>,
    /// What the drive shows of each lidar.
    pub calibration: Vec<SensorCalibration>,
    /// What it shows of the odometry.
    pub odometry: OdometryCalibration,
    /// What may be wrong with the map.
    pub diagnostics: Vec<Diagnostic>,
    /// Whether the given poses made as sharp a map as matching does, and so were kept.
    pub keeps_poses: bool,
    pub(crate) graph: DriveGraph,
}
