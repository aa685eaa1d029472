//! The errors of constraints and of odometry readings, and their derivatives.

use nalgebra::Matrix3;

use super::{Constraint, PoseGraph};
use crate::slam::calibration::{Calibration, OdometryModel, OdometryNoise};
use crate::slam::parameters::{ACCELERATION, ODOMETRY_NOISE, OUTLIER_COST, tolerance};
use crate::slam::planar::{
    Covariance, Information, Pose2, Twist, Vec2, coordinates, inverted, separation,
    squared_mahalanobis, weakened,
};

/// The odometry's scale, its veer and the yaw of each mount, as indices into a model's values.
const SHOWN_BY_STEADY_DRIVING: [(usize, usize); 4] = [(0, 0), (0, 2), (1, 2), (2, 2)];

/// The error of a measured motion between two poses, and its derivatives by a step of each.
pub(super) fn motion_error(
    from: &Pose2,
    to: &Pose2,
    measured: &Pose2,
) -> (Twist, [Matrix3<f64>; 2]) {
    let relative = from.inv_mul(to);
    let unturn = measured.rotation.inverse();
    let (x, y) = (relative.translation.x, relative.translation.y);
    let by_from =
        unturn.to_homogeneous() * Matrix3::new(-1.0, 0.0, y, 0.0, -1.0, -x, 0.0, 0.0, -1.0);
    let by_to = (unturn * relative.rotation).to_homogeneous();
    (coordinates(&measured.inv_mul(&relative)), [by_from, by_to])
}

/// Geman and McClure's cost and weight of a closure or an odometry reading with this squared
/// Mahalanobis distance. One that the others contradict loses its pull altogether, and so is withdrawn.
pub(super) fn robust_kernel(squared: f64) -> (f64, f64) {
    let share = 2.0 * OUTLIER_COST / (2.0 * OUTLIER_COST + squared);
    (share * squared, share * share)
}

impl Constraint {
    /// The squared Mahalanobis distance between the measurement and these poses.
    pub fn strain(&self, poses: &[Pose2]) -> f64 {
        let implied = self
            .from
            .map_or(self.measured, |from| poses[from] * self.measured);
        squared_mahalanobis(
            &coordinates(&implied.inv_mul(&poses[self.to])),
            &self.information,
        )
    }

    /// Whether it is a closure that the rest of the graph contradicts.
    pub fn is_withdrawn(&self, poses: &[Pose2]) -> bool {
        self.is_closure && robust_kernel(self.strain(poses)).1 < 0.05
    }
}

/// What the odometry says of the motion between two keyframes, under the present calibration.
pub(super) struct Reading {
    model: OdometryModel,
    odometry: [Twist; 2],
    times: [f64; 2],
    is_steady: bool,
    pub blocks: [usize; 5],
    pub motion: Pose2,
    /// Its information, less what the front end found to be a slip, and the cost of that slip.
    pub information: Information,
    pub slip_cost: f64,
}

impl PoseGraph {
    pub(super) fn reading(&self, link: [usize; 2]) -> Reading {
        let keyframes = link.map(|keyframe| &self.keyframes[keyframe]);
        let sensors = keyframes.map(|keyframe| keyframe.sensor);
        let mut model = self.calibration.model(sensors, |block| block.estimate);
        // On a steady, straight drive the odometry's turns and changes of speed are all noise. They
        // would pull the values that only true turns show, so those are held as they last were.
        let turn = keyframes[0]
            .tracked
            .rotation
            .angle_to(&keyframes[1].tracked.rotation);
        let change = keyframes[1].velocity - keyframes[0].velocity;
        let is_steady = sensors[0] == sensors[1]
            && turn.abs() < ODOMETRY_NOISE.radians
            && ACCELERATION
                .times(0.15)
                .covers(tolerance(change.xy().norm(), change.z.abs()));
        if is_steady {
            let held = self.calibration.model(sensors, |block| block.held);
            let free = std::mem::replace(&mut model, held);
            SHOWN_BY_STEADY_DRIVING
                .iter()
                .for_each(|&(block, index)| model.values[block][index] = free.values[block][index]);
        }
        let times = [0, 1].map(|end| keyframes[end].time + model.time_offsets()[end]);
        let odometry = times.map(|time| self.odometry.at(time));
        let variances = self.calibration.noise.covariance(&odometry).diagonal();
        let (motion, information) = (
            model.motion(&odometry),
            Information::from_diagonal(&variances.map(f64::recip)),
        );
        // Whether it has slipped is judged by the front end's poses, which no closure has moved.
        let tracked = keyframes[0].tracked.inv_mul(&keyframes[1].tracked);
        let error = coordinates(&motion.inv_mul(&tracked));
        let doubt = self
            .calibration
            .doubt(sensors[1], separation(&Pose2::identity(), &tracked))
            .covariance();
        let widened = Information::from_diagonal(&(variances + doubt.diagonal()).map(f64::recip));
        let (cost, weight) = robust_kernel(squared_mahalanobis(&error, &widened));
        let slip_cost = (cost - weight * squared_mahalanobis(&error, &widened)).max(0.0);
        Reading {
            model,
            odometry,
            times,
            is_steady,
            blocks: Calibration::blocks_of(sensors),
            motion,
            information: information * weight / self.distrust[link[1]],
            slip_cost,
        }
    }

    /// The derivatives of a reading's error by each of its blocks, by finite differences.
    pub(super) fn calibration_jacobians(&self, reading: &Reading) -> [Matrix3<f64>; 5] {
        let slope = |model: &OdometryModel, odometry: &[Twist; 2], step: f64| {
            coordinates(&model.motion(odometry).inv_mul(&reading.motion)) / step
        };
        std::array::from_fn(|block| {
            let mut jacobian = Matrix3::zeros();
            if let Some(end) = block.checked_sub(3).filter(|_| !reading.is_steady) {
                // The rate is taken over some hundredths of a second, which smooths its noise.
                let [earlier, later] =
                    [-0.03, 0.03].map(|step| self.odometry.at(reading.times[end] + step));
                let mut odometry = reading.odometry;
                odometry[end] += (later - earlier) * (1e-6 / 0.06);
                jacobian.set_column(0, &slope(&reading.model, &odometry, 1e-6));
                return jacobian;
            }
            for column in (0..3).filter(|&column| {
                !reading.is_steady || SHOWN_BY_STEADY_DRIVING.contains(&(block, column))
            }) {
                let mut model = reading.model;
                model.values[block][column] += 1e-6;
                jacobian.set_column(column, &slope(&model, &reading.odometry, 1e-6));
            }
            jacobian
        })
    }

    /// The information of the motion from the keyframe before this one, from scans and odometry.
    pub fn link_information(&self, keyframe: usize) -> Information {
        let Some(link) = self.keyframes[keyframe].link else {
            return Information::zeros();
        };
        if !self.keyframes[keyframe].has_odometry {
            return link;
        }
        link + self.reading([keyframe - 1, keyframe]).information
    }

    /// The covariance of that motion as the front end has it. Where it rests on the odometry, it
    /// shares the errors that the calibration has yet to find, and those add up from step to step.
    pub fn link_covariance(&self, keyframe: usize) -> Covariance {
        let [before, after] = [keyframe - 1, keyframe].map(|it| &self.keyframes[it]);
        let doubt = self
            .calibration
            .doubt(after.sensor, separation(&before.tracked, &after.tracked));
        let scans = after.link.unwrap_or_default();
        let odometry = self.link_information(keyframe) - scans;
        inverted(&(scans + weakened(&odometry, &doubt.times(3.0).covariance())))
    }

    /// Whether the scans alone determine the motion of one of the odometry's links.
    fn is_determined(&self, link: &[usize; 2]) -> bool {
        self.keyframes[link[1]].is_determined
    }

    pub(super) fn determined_links(&self) -> impl Iterator<Item = [usize; 2]> {
        self.odometry_links
            .iter()
            .copied()
            .filter(|link| self.is_determined(link))
    }

    /// Takes the present poses to be right. Where they strain odometry that no scan has checked, it
    /// has slipped. Nothing says where exactly, so all those links give way alike.
    pub fn blame_odometry(&mut self) {
        let strain = |&[from, to]: &[usize; 2]| {
            let reading = self.reading([from, to]);
            let (error, _) = motion_error(&self.poses[from], &self.poses[to], &reading.motion);
            (
                to,
                squared_mahalanobis(&error.xy().push(0.0), &reading.information),
            )
        };
        let unchecked = self
            .odometry_links
            .iter()
            .filter(|link| !self.is_determined(link));
        let strained: Vec<_> = unchecked
            .map(strain)
            .filter(|(_, strain)| *strain > 1.0)
            .collect();
        let factor = 1.0 + strained.iter().map(|(_, strain)| strain).sum::<f64>() / OUTLIER_COST;
        strained
            .iter()
            .for_each(|(keyframe, _)| self.distrust[*keyframe] *= factor);
    }

    /// Estimates what no small step leads to, from the motions that the scans alone determine:
    /// whether a sensor is mirrored or faces another way, and the odometry's noise.
    pub fn review_odometry(&mut self) {
        self.calibration
            .blocks
            .iter_mut()
            .for_each(|block| block.held = block.estimate);
        let links: Vec<_> = self
            .determined_links()
            .step_by(self.odometry_links.len() / 2000 + 1)
            .collect();
        let tracked = |[from, to]: [usize; 2]| {
            self.keyframes[from]
                .tracked
                .inv_mul(&self.keyframes[to].tracked)
        };
        // The radians that scans and odometry have turned the same way, and opposite ways.
        let mut turns = vec![[0.0; 2]; self.calibration.sensors()];
        for &link in links
            .iter()
            .filter(|link| self.keyframes[link[0]].sensor == self.keyframes[link[1]].sensor)
        {
            let [from, to] = self.reading(link).odometry;
            let (reported, seen) = (to.z - from.z, tracked(link).rotation.angle());
            turns[self.keyframes[link[1]].sensor][usize::from(reported * seen < 0.0)] +=
                reported.abs().min(seen.abs());
        }
        let is_mirrored = turns
            .iter()
            .map(|[same, opposite]| *opposite > 0.5 + 4.0 * same)
            .collect();
        let motions: Vec<_> = links.iter().map(|&link| tracked(link)).collect();
        self.calibration.is_mirrored = is_mirrored;
        // For each sensor, the metres by which both moved, and the sum of the angles between their directions.
        let mut bearings = vec![(0.0, Vec2::zeros()); self.calibration.sensors()];
        for (&link, seen) in links
            .iter()
            .zip(&motions)
            .filter(|(link, _)| self.keyframes[link[0]].sensor == self.keyframes[link[1]].sensor)
        {
            let (reported, seen) = (
                self.reading(link).motion.translation.vector,
                seen.translation.vector,
            );
            let (metres, sum) = &mut bearings[self.keyframes[link[1]].sensor];
            let length = reported.norm().min(seen.norm());
            let angle = Vec2::new(seen.dot(&reported), seen.perp(&reported))
                .try_normalize(0.0)
                .unwrap_or_default();
            (*metres, *sum) = (*metres + length, *sum + angle * length);
        }
        for (sensor, (metres, sum)) in bearings.into_iter().enumerate() {
            if sum.x < sum.y.abs() && sum.norm() > 0.7 * metres {
                self.calibration.turn_mount(sensor, sum.y.atan2(sum.x));
            }
        }
        let error = |(&link, tracked): (&[usize; 2], &Pose2)| {
            let reading = self.reading(link);
            (
                reading.odometry,
                coordinates(&reading.motion.inv_mul(tracked)),
            )
        };
        self.calibration.noise = OdometryNoise::measured(links.iter().zip(&motions).map(error));
    }
}
