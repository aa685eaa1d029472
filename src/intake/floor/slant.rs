//! Clouds that are turned against what tf says: their floor is on a slant, or nowhere.

use nalgebra::{Matrix3, Vector3};
use rand::{RngExt, SeedableRng};

use crate::grid::Pose;
use crate::mapping::Points;

/// About this many points are looked at, for a floor within these metres. Fewer than the last say nothing.
const SAMPLE: (usize, f64, usize) = (4000, 8.0, 60);
/// So many planes are tried, each through three points within these metres.
const TRIALS: (usize, f64) = (40, 2.0);
/// A plane's points lie within these metres of it.
const IN_PLANE: f64 = 0.03;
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

/// In metres from the sensor.
struct Plane {
    /// It points up.
    normal: Vector3<f64>,
    depth: f64,
}

impl Plane {
    /// The one that fits these points best.
    fn through<'a>(points: impl Iterator<Item = &'a Vector3<f64>>) -> Option<Self> {
        let (mut count, mut sum, mut squares) = (0.0, Vector3::zeros(), Matrix3::zeros());
        for point in points {
            (count, sum) = (count + 1.0, sum + point);
            squares += point * point.transpose();
        }
        let mean = (count >= 3.0).then(|| sum / count)?;
        let axes = (squares / count - mean * mean.transpose()).try_symmetric_eigen(1e-9, 50)?;
        let normal = axes.eigenvectors.column(axes.eigenvalues.imin());
        let normal = normal * normal.z.signum();
        let depth = -normal.dot(&mean);
        Some(Self { normal, depth })
    }

    fn holds(&self, point: &Vector3<f64>) -> bool {
        (self.normal.dot(point) + self.depth).abs() < IN_PLANE
    }

    fn slope(&self) -> f64 {
        self.normal.xy().norm().atan2(self.normal.z)
    }

    fn may_be_floor(&self) -> bool {
        self.depth > FLOOR.0 && self.slope() < STEEPEST
    }
}

/// By RANSAC, with the same draws for every cloud.
fn largest_floor(points: &[Vector3<f64>]) -> Option<Plane> {
    if points.len() < SAMPLE.2 {
        return None;
    }
    let mut random = rand_pcg::Pcg64::seed_from_u64(0);
    let mut draw = || &points[random.random_range(0..points.len())];
    let mut trial = || {
        let first = draw();
        let near = (0..50).map(|_| draw());
        let near = near.filter(|point| (*point - first).norm() < TRIALS.1);
        let mut plane = Plane::through(near.take(2).chain([first])).filter(Plane::may_be_floor)?;
        for _ in 0..2 {
            plane = Plane::through(points.iter().filter(|point| plane.holds(point)))?;
        }
        let count = points.iter().filter(|point| plane.holds(point)).count();
        plane.may_be_floor().then_some((count, plane))
    };
    let planes = (0..TRIALS.0).filter_map(|_| trial());
    let (count, plane) = planes.max_by_key(|(count, _)| *count)?;
    (count >= SAMPLE.2 && count as f64 > FLOOR.1 * points.len() as f64).then_some(plane)
}
