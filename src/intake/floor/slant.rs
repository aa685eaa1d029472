//! Clouds that are turned against what tf says: their floor is on a slant, or nowhere.

use nalgebra::Vector3;

use super::plane::Plane;
use crate::grid::Pose;
use crate::mapping::Points;

/// About this many points are looked at, for a floor within these metres. Fewer than the last say nothing.
const SAMPLE: (usize, f64, usize) = (4000, 8.0, 60);
/// A floor is at least these metres below the sensor, and has this share of the points below it.
const FLOOR: (f64, f64) = (0.1, 0.25);
/// A plane that is steeper than these radians may be a wall.
const STEEPEST: f64 = 0.8;
/// A cloud looks straight up if this share of its points is over 30 degrees above the horizon.
const UPWARD: f64 = 0.95;

/// How a cloud is turned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Slant {
    /// The largest plane below the sensor slopes by these radians.
    Floor(f64),
    /// So it is for a camera whose cloud has z forward, in a frame that has z up.
    Upward,
}

impl Slant {
    /// `mount` is the sensor in an upright frame. A slope of up to `gentle` radians is none.
    pub fn of(points: &Points, mount: &Pose, gentle: f64) -> Option<Self> {
        let (pose, sensor) = (
            *mount * points.placement,
            Vector3::from(mount.translation()),
        );
        let stride = (points.positions.len() / SAMPLE.0) | 1;
        let mut points: Vec<_> = (points.positions.iter().step_by(stride))
            .map(|position| Vector3::from(pose.carry(position.map(f64::from))) - sensor)
            .filter(|point| point.norm().is_finite() && point.norm() > FLOOR.0)
            .collect();
        let upward = points.iter().filter(|point| point.z > 0.5 * point.norm());
        if points.len() >= SAMPLE.2 && upward.count() as f64 > UPWARD * points.len() as f64 {
            return Some(Self::Upward);
        }
        points.retain(|point| point.z < 0.0 && point.norm() < SAMPLE.1);
        let floor = largest_floor(&points).filter(|floor| floor.slope() > gentle)?;
        Some(Self::Floor(floor.slope()))
    }
}

fn largest_floor(points: &[Vector3<f64>]) -> Option<Plane> {
    let floor = Plane::largest(points, |plane| {
        plane.depth > FLOOR.0 && plane.slope() < STEEPEST
    })?;
    let count = floor.support(points);
    (count >= SAMPLE.2 && count as f64 > FLOOR.1 * points.len() as f64).then_some(floor)
}
