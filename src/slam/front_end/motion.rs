//! Where the front end expects a scan: the motion priors from the odometry and from a steady velocity.

use super::{FrontEnd, Latest, Tracked};
use crate::slam::calibration::Parameters;
use crate::slam::matching::MotionPrior;
use crate::slam::parameters::{
    ACCELERATION, ODOMETRY_PRIOR, SUBMAP_ERROR, TRACKING_WINDOW, tolerance,
};
use crate::slam::planar::{Pose2, Twist, motion_of, propagated, separation, twist_of};
use crate::slam::scan::Observation;

impl FrontEnd {
    pub fn note_odometry(&mut self, time: f64, base: &Pose2) {
        self.odometry.insert(time, base);
        self.odometry.forget_before(time - 5.0);
    }

    /// The odometry at the middle of the scan's sweep.
    pub(super) fn read_odometry(&mut self, observation: &Observation) -> Option<Twist> {
        if !observation.has_odometry {
            return None;
        }
        self.note_odometry(observation.time, &observation.base);
        let offset = self.calibration.timing(observation.sensor).adopted().x;
        Some(self.odometry.at(observation.time + offset))
    }

    /// The lidar's velocity by the odometry, for a sensor that has no earlier scan.
    pub(super) fn odometry_rate(&self, sensor: usize, time: f64) -> Twist {
        let model = self.calibration.model([sensor; 2], Parameters::adopted);
        twist_of(&model.motion(&[time - 0.1, time].map(|at| self.odometry.at(at)))) / 0.1
    }

    /// Where the odometry leads from the latest scan.
    pub(super) fn odometry_motion(&self, sensor: usize, odometry: Twist) -> Option<MotionPrior> {
        let Latest {
            tracked,
            odometry: before,
        } = self.latest.as_ref()?;
        let reading = [(*before)?, odometry];
        let model = self
            .calibration
            .model([tracked.sensor, sensor], Parameters::adopted);
        let motion = model.motion(&reading);
        // A scale that is not yet calibrated and a mount that is not yet known add to the noise.
        let moved = reading[1] - reading[0];
        let unscaled = tolerance(
            moved.xy().norm().min(1.0) * ODOMETRY_PRIOR[0]
                + moved.z.abs() * self.calibration.mount(sensor).deviation.xy().max(),
            moved.z.abs() * ODOMETRY_PRIOR[1],
        );
        let remounted = SUBMAP_ERROR.times(f64::from(tracked.sensor != sensor));
        let noise = self.calibration.noise.covariance(&reading)
            + unscaled.covariance()
            + remounted.covariance();
        Some(MotionPrior {
            pose: tracked.pose * motion,
            covariance: propagated(&tracked.covariance, &motion.inverse()) + noise,
        })
    }

    /// Where the lidar is if the robot has gone as far as the odometry says, but the other way.
    pub(super) fn reversed_motion(&self, by_odometry: &Pose2) -> Option<Pose2> {
        let Tracked { pose, sensor, .. } = self.latest?.tracked;
        let mount = self.calibration.adopted_mount(sensor);
        let step = twist_of(&(mount * pose.inv_mul(by_odometry) * mount.inverse()));
        let reversed = motion_of(&Twist::new(-step.x, step.y, step.z));
        Some(pose * mount.inv_mul(&(reversed * mount)))
    }

    /// Where the lidar is if it has kept its velocity. A sensor's first scan follows the others'.
    pub(super) fn steady_motion(
        &self,
        id: usize,
        interval: f64,
        base: &Pose2,
        odometry: Option<MotionPrior>,
    ) -> MotionPrior {
        let mount = |sensor| self.calibration.adopted_mount(sensor);
        let pose = match (&self.sensors[id].last, &self.latest) {
            // Until a sensor has two scans, only the odometry knows how fast the robot goes.
            (Some(last), _) if last.velocity == Twist::zeros() => odometry
                .map(|it| it.pose)
                .filter(|it| TRACKING_WINDOW.joins(it, &last.pose))
                .unwrap_or(last.pose),
            (Some(last), _) => last.pose * motion_of(&(last.velocity * interval)),
            (None, Some(Latest { tracked, .. })) => {
                tracked.pose * mount(tracked.sensor).inv_mul(&mount(id))
            }
            (None, None) => base * mount(id),
        };
        let step = self.sensors[id]
            .last
            .map_or(tolerance(0.3, 0.3), |last| separation(&last.pose, &pose));
        let swerve = ACCELERATION.times(interval.clamp(0.15, 0.7).powi(2));
        let deviation = tolerance(
            swerve.metres + step.metres / 3.0,
            swerve.radians + step.radians / 3.0,
        );
        MotionPrior::new(pose, deviation)
    }
}
