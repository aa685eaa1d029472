//! Poses, vectors and their uncertainties in the plane.
//!
//! A small change of a pose is a vector of x, y and heading along the pose's own axes. Covariances
//! and information matrices are of such changes.

use nalgebra::{Isometry2, Matrix3, Vector2, Vector3};

use super::parameters::Tolerance;
use crate::grid::Pose;

/// A position and a heading. Poses chain by multiplication.
pub(crate) type Pose2 = Isometry2<f64>;
/// A position or a direction, in metres.
pub(crate) type Vec2 = Vector2<f64>;
/// The same in single precision, for what is near a known origin.
pub(crate) type Vec2f = Vector2<f32>;
/// A small change of a pose, or its rate.
pub(crate) type Twist = Vector3<f64>;
pub(crate) type Covariance = Matrix3<f64>;
/// The inverse of a covariance. It is singular where a direction is unknown.
pub(crate) type Information = Matrix3<f64>;

pub(crate) fn pose2(x: f64, y: f64, yaw: f64) -> Pose2 {
    Pose2::new(Vec2::new(x, y), yaw)
}

/// A pose's position and heading.
pub(crate) fn seen_from_above(pose: &Pose) -> Pose2 {
    pose2(pose.position().x, pose.position().y, pose.yaw())
}

/// The level pose at height 0.
pub(crate) fn lifted(pose: &Pose2) -> Pose {
    let position = pose.translation;
    Pose::planar(position.x, position.y, pose.rotation.angle())
}

/// A point of the pose's frame, in the parent frame.
#[inline]
pub(crate) fn transform(pose: &Isometry2<f32>, point: Vec2f) -> Vec2f {
    pose.rotation * point + pose.translation.vector
}

/// A pose's x, y and heading.
pub(crate) fn coordinates(pose: &Pose2) -> Twist {
    pose.translation.vector.push(pose.rotation.angle())
}

/// The pose after a step along its own axes.
pub(crate) fn stepped(pose: &Pose2, step: &Twist) -> Pose2 {
    let mut pose = pose * Pose2::new(step.xy(), step.z);
    pose.rotation.renormalize_fast();
    pose
}

/// The constant twist that leads to this pose in unit time, as seen halfway. For the small turns
/// between two scans, the chord is as long as the arc.
pub(crate) fn twist_of(motion: &Pose2) -> Twist {
    let turn = motion.rotation.angle();
    (Pose2::rotation(-turn / 2.0) * motion.translation.vector).push(turn)
}

/// The inverse of [`twist_of`].
pub(crate) fn motion_of(twist: &Twist) -> Pose2 {
    Pose2::new(Pose2::rotation(twist.z / 2.0) * twist.xy(), twist.z)
}

/// Turns a small change of a pose into the same rigid motion in the pose's parent frame.
pub(crate) fn adjoint(pose: &Pose2) -> Matrix3<f64> {
    let mut adjoint = pose.rotation.to_homogeneous();
    (adjoint.m13, adjoint.m23) = (pose.translation.y, -pose.translation.x);
    adjoint
}

/// The covariance of a frame in which a rigidly attached `pose` has this covariance.
pub(crate) fn propagated(covariance: &Covariance, pose: &Pose2) -> Covariance {
    let adjoint = adjoint(pose);
    adjoint * covariance * adjoint.transpose()
}

/// The metres and radians between two poses.
pub(crate) fn separation(a: &Pose2, b: &Pose2) -> Tolerance {
    Tolerance {
        metres: (a.translation.vector - b.translation.vector).norm(),
        radians: a.rotation.angle_to(&b.rotation).abs(),
    }
}

impl Tolerance {
    /// Whether two poses are within this tolerance of each other.
    pub fn joins(self, a: &Pose2, b: &Pose2) -> bool {
        self.covers(separation(a, b))
    }

    pub fn covers(self, other: Self) -> bool {
        other.metres <= self.metres && other.radians <= self.radians
    }

    pub fn times(self, factor: f64) -> Self {
        Self {
            metres: self.metres * factor,
            radians: self.radians * factor,
        }
    }

    /// The covariance of independent errors with these standard deviations.
    pub fn covariance(self) -> Covariance {
        let deviations = Twist::new(self.metres, self.metres, self.radians);
        Covariance::from_diagonal(&deviations.component_mul(&deviations))
    }

    pub fn information(self) -> Information {
        Information::from_diagonal(&self.covariance().diagonal().map(f64::recip))
    }

    /// The standard deviations of the heading, and of the position in its worst direction.
    pub fn of(covariance: &Covariance) -> Self {
        let (mean, half_gap) = (
            covariance.m11.midpoint(covariance.m22),
            (covariance.m11 - covariance.m22) / 2.0,
        );
        Self {
            metres: (mean + (half_gap.powi(2) + covariance.m12.powi(2)).sqrt()).sqrt(),
            radians: covariance.m33.sqrt(),
        }
    }
}

/// A covariance from its information, or the reverse. An unknown direction gets a vast variance.
pub(crate) fn inverted(matrix: &Matrix3<f64>) -> Matrix3<f64> {
    let regular = matrix + Matrix3::identity() * (1e-12 * matrix.trace()).max(1e-15);
    let inverse = regular.cholesky().map(|factors| factors.inverse());
    inverse.unwrap_or(Matrix3::identity() * 1e15)
}

/// The information that is left after adding an independent error with this covariance.
pub(crate) fn weakened(information: &Information, added: &Covariance) -> Information {
    let inverse = (Matrix3::identity() + information * added).try_inverse();
    let left = inverse.unwrap_or_default() * information;
    (left + left.transpose()) / 2.0
}

pub(crate) fn squared_mahalanobis(error: &Twist, information: &Information) -> f64 {
    error.dot(&(information * error))
}

/// Rounds down, without the library call that `floor` is on plain x86-64.
#[inline]
pub(crate) fn floor(value: f32) -> i32 {
    let whole = value as i32;
    whole.wrapping_sub(i32::from(whole as f32 > value))
}
