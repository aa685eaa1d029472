//! Poses and vectors in the plane.

use nalgebra::{Isometry2, Matrix3, Vector2, Vector3};

use crate::grid::Pose;

/// A position and a heading. Poses chain by multiplication.
pub(crate) type Pose2 = Isometry2<f64>;
/// A position or a direction, in metres.
pub(crate) type Vec2 = Vector2<f64>;
/// The inverse covariance of a pose's x, y and heading, along the pose's own axes.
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
    Pose::planar(
        pose.translation.x,
        pose.translation.y,
        pose.rotation.angle(),
    )
}

/// A point of the pose's frame, in the parent frame.
#[inline]
pub(crate) fn place(pose: &Pose2, point: Vec2) -> Vec2 {
    pose.rotation * point + pose.translation.vector
}

/// x, y and heading.
pub(super) fn coordinates(pose: &Pose2) -> Vector3<f64> {
    let position = pose.translation;
    Vector3::new(position.x, position.y, pose.rotation.angle())
}

/// The pose after a step along its own axes.
pub(super) fn stepped(pose: &Pose2, step: &Vector3<f64>) -> Pose2 {
    Pose2::new(place(pose, step.xy()), pose.rotation.angle() + step.z)
}

/// The metres and radians between two poses.
pub(crate) fn separation(a: &Pose2, b: &Pose2) -> (f64, f64) {
    let metres = (a.translation.vector - b.translation.vector).norm();
    (metres, a.rotation.angle_to(&b.rotation).abs())
}

/// Whether two poses are within so many metres and radians of each other.
pub(super) fn is_near(a: &Pose2, b: &Pose2, metres: f64, radians: f64) -> bool {
    let (distance, angle) = separation(a, b);
    distance <= metres && angle <= radians
}

/// The information of independent errors with these standard deviations.
pub(crate) fn information(metres: f64, radians: f64) -> Information {
    Matrix3::from_diagonal(&Vector3::new(metres, metres, radians).map(|error| error.powi(-2)))
}

/// The information that is left after adding an independent error, of information `added`.
pub(super) fn weakened(known: &Information, added: &Information) -> Information {
    let inverse = (known + added).try_inverse().unwrap_or_default();
    let left = known * inverse * added;
    (left + left.transpose()) / 2.0
}

/// The standard deviation of the position in the direction that is known least, in metres.
pub(super) fn position_error(information: &Information) -> f64 {
    let eigenvalues = information.fixed_view::<2, 2>(0, 0).symmetric_eigenvalues();
    eigenvalues.min().max(1e-6).sqrt().recip()
}
