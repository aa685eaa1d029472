//! Rigid motions in three dimensions.

use nalgebra::{Isometry3, Quaternion, Translation3, UnitQuaternion, Vector3};

use super::Point;

/// Where a child frame is in its parent frame, in metres and radians, with z up.
///
/// Poses chain by multiplication: `map_from_base * base_from_lidar` is the lidar in the map.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pose(Isometry3<f64>);

impl Pose {
    /// A level pose at height 0, turned by `yaw` counter-clockwise.
    pub fn planar(x: f64, y: f64, yaw: f64) -> Self {
        Self::from_euler([x, y, 0.0], yaw, 0.0, 0.0)
    }

    /// A pose turned by `yaw` about z, then `pitch` about its own y, then `roll` about its own x.
    pub fn from_euler(translation: [f64; 3], yaw: f64, pitch: f64, roll: f64) -> Self {
        let rotation = UnitQuaternion::from_euler_angles(roll, pitch, yaw);
        Self(Isometry3::from_parts(translation.into(), rotation))
    }

    /// A pose from a translation and a quaternion `[x, y, z, w]`.
    ///
    /// `None` for what tf2 refuses too: a value that is not finite, or a quaternion whose squared
    /// norm is 0.01 or more from 1.
    pub fn new(translation: [f64; 3], [x, y, z, w]: [f64; 4]) -> Option<Self> {
        let quaternion = Quaternion::new(w, x, y, z);
        let is_unit = (quaternion.norm_squared() - 1.0).abs() < 0.01;
        (is_unit && translation.iter().all(|value| value.is_finite())).then(|| {
            let rotation = UnitQuaternion::from_quaternion(quaternion);
            Self(Isometry3::from_parts(translation.into(), rotation))
        })
    }

    /// The position, `[x, y, z]`.
    pub fn translation(&self) -> [f64; 3] {
        self.0.translation.vector.into()
    }

    /// The rotation, `[x, y, z, w]`.
    pub fn quaternion(&self) -> [f64; 4] {
        self.0.rotation.coords.into()
    }

    /// Its x, y and yaw.
    pub(crate) fn planar_parts(&self) -> [f64; 3] {
        [self.position().x, self.position().y, self.yaw()]
    }

    /// The position seen from above.
    pub fn position(&self) -> Point {
        Point::new(self.0.translation.x, self.0.translation.y)
    }

    /// The heading of the x axis seen from above, from -pi to pi.
    pub fn yaw(&self) -> f64 {
        let [[x, y], _] = self.axes_from_above();
        y.atan2(x)
    }

    /// The angle between the frame's xy plane and the parent's, from 0 to pi/2. Upside down is 0.
    pub fn tilt(&self) -> f64 {
        (self.0.rotation * Vector3::z()).z.abs().min(1.0).acos()
    }

    /// The parent frame in the child frame.
    #[must_use]
    pub fn inverse(&self) -> Self {
        Self(self.0.inverse())
    }

    /// The pose at `share` (0 to 1) of the way to `other`: along a line, turning the short way.
    #[must_use]
    pub fn interpolate(&self, other: &Self, share: f64) -> Self {
        let (from, to) = (self.0.translation.vector, other.0.translation.vector);
        let rotation = self.0.rotation.try_slerp(&other.0.rotation, share, 1e-12);
        Self(Isometry3::from_parts(
            Translation3::from(from.lerp(&to, share)),
            rotation.unwrap_or(self.0.rotation),
        ))
    }

    /// The metres between the two positions.
    pub(crate) fn distance(&self, other: &Self) -> f64 {
        (self.0.translation.vector - other.0.translation.vector).norm()
    }

    /// The radians between the two rotations.
    pub(crate) fn angle_to(&self, other: &Self) -> f64 {
        self.0.rotation.angle_to(&other.0.rotation)
    }

    /// The short turn to the other rotation: its axis in the parent frame, and its radians.
    pub(crate) fn turn_to(&self, other: &Self) -> ([f64; 3], f64) {
        let turn = self.0.rotation.rotation_to(&other.0.rotation).axis_angle();
        turn.map_or_else(Default::default, |(axis, angle)| {
            (axis.into_inner().into(), angle)
        })
    }

    /// False if either is not finite.
    pub(crate) fn is_near(&self, other: &Self, metres: f64) -> bool {
        self.distance(other) <= metres
    }

    /// Whether the two differ by no more than rounding.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.is_near(other, 1e-4) && self.angle_to(other) < 3e-4
    }

    pub(crate) fn is_finite(&self) -> bool {
        let mut values = self.translation().into_iter().chain(self.quaternion());
        values.all(f64::is_finite)
    }

    /// A point of the child frame in the parent frame.
    pub(crate) fn carry(&self, point: [f64; 3]) -> [f64; 3] {
        self.0.transform_point(&point.into()).into()
    }

    /// The frame's x, y and z axes in the parent frame.
    pub(crate) fn axes(&self) -> [[f64; 3]; 3] {
        self.0.rotation.to_rotation_matrix().into_inner().into()
    }

    /// The metres by which the frame's xy plane rises per metre along the parent's x and y. A plane
    /// that is steeper than 60 degrees is nothing to stand on, and counts as level.
    pub(crate) fn gradient(&self) -> [f64; 2] {
        let [_, _, [x, y, z]] = self.axes();
        if z.abs() > 0.5 {
            [-x / z, -y / z]
        } else {
            [0.0; 2]
        }
    }

    /// The frame's x and y axes, projected on the parent's xy plane.
    pub(crate) fn axes_from_above(&self) -> [[f64; 2]; 2] {
        let matrix = self.0.rotation.to_rotation_matrix();
        [0, 1].map(|axis| [matrix[(0, axis)], matrix[(1, axis)]])
    }
}

impl std::ops::Mul for Pose {
    type Output = Self;

    #[inline]
    fn mul(self, child: Self) -> Self {
        Self(self.0 * child.0)
    }
}
