//! Planes below a sensor, and how to find them among points.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use rand::{RngExt, SeedableRng};

use crate::grid::Pose;

/// So many planes are tried, each through three points within these metres.
const TRIALS: (usize, f64) = (40, 2.0);
/// A plane's points lie within these metres of it.
const IN_PLANE: f64 = 0.03;
/// Points whose standard deviation across their line is less than these metres fix no plane.
const NARROWEST: f64 = 0.05;

/// In metres from the sensor, along the axes of an upright frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plane {
    /// It points up.
    pub normal: Vector3<f64>,
    pub depth: f64,
}

impl Plane {
    /// The floor above which the sensor is at `mount`. The sensor is at `upright` in the upright frame.
    pub fn under(mount: &Pose, upright: &Pose) -> Self {
        let [_, _, normal] = (*upright * mount.inverse()).axes();
        Self {
            normal: normal.into(),
            depth: mount.translation()[2],
        }
    }

    /// The sensor's pose above this plane. It is the inverse of [`under`](Self::under).
    pub fn mount(&self, upright: &Pose) -> Pose {
        let turned = self.turn() * *upright;
        let lift = self.depth - turned.translation()[2];
        Pose::from_euler([0.0, 0.0, lift], 0.0, 0.0, 0.0) * turned
    }

    /// The rotation that makes it level.
    pub fn turn(&self) -> Pose {
        let turn = UnitQuaternion::rotation_between(&self.normal, &Vector3::z());
        turn.and_then(|turn| Pose::new([0.0; 3], turn.coords.into()))
            .unwrap_or_default()
    }

    /// In radians.
    pub fn slope(&self) -> f64 {
        self.normal.xy().norm().atan2(self.normal.z)
    }

    /// The number of these points that lie in it.
    pub fn support(&self, points: &[Vector3<f64>]) -> usize {
        points.iter().filter(|point| self.holds(point)).count()
    }

    /// Of the planes that are acceptable, the one with the most support. It is found by RANSAC, with
    /// the same draws for every cloud.
    pub fn largest(points: &[Vector3<f64>], is_acceptable: impl Fn(&Self) -> bool) -> Option<Self> {
        if points.is_empty() {
            return None;
        }
        let mut random = rand_pcg::Pcg64::seed_from_u64(0);
        let mut draw = || &points[random.random_range(0..points.len())];
        let mut trial = || {
            let first = draw();
            let near = (0..50).map(|_| draw());
            let near = near.filter(|point| (*point - first).norm() < TRIALS.1);
            let mut plane = Self::through(near.take(2).chain([first]))?;
            for _ in 0..3 {
                plane = Self::through(points.iter().filter(|point| plane.holds(point)))?;
            }
            Some(plane).filter(&is_acceptable)
        };
        let planes = (0..TRIALS.0).filter_map(|_| trial());
        // A point below a plane takes back the support of one in it, so a road wins over its verge.
        let score = |plane: &Self| {
            let below = points
                .iter()
                .filter(|point| plane.height_of(point) < -IN_PLANE);
            plane.support(points) as isize - below.count() as isize
        };
        planes.max_by_key(score)
    }

    /// The one that fits these points best.
    fn through<'a>(points: impl Iterator<Item = &'a Vector3<f64>>) -> Option<Self> {
        let (mut count, mut sum, mut squares) = (0.0, Vector3::zeros(), Matrix3::zeros());
        for point in points {
            (count, sum) = (count + 1.0, sum + point);
            squares += point * point.transpose();
        }
        let mean = (count >= 3.0).then(|| sum / count)?;
        let axes = (squares / count - mean * mean.transpose()).try_symmetric_eigen(1e-9, 50)?;
        let variances = axes.eigenvalues;
        let across = variances.sum() - variances.min() - variances.max();
        let normal = axes.eigenvectors.column(variances.imin());
        let normal = normal * normal.z.signum();
        let depth = -normal.dot(&mean);
        (across > NARROWEST * NARROWEST).then_some(Self { normal, depth })
    }

    fn holds(&self, point: &Vector3<f64>) -> bool {
        self.height_of(point).abs() < IN_PLANE
    }

    fn height_of(&self, point: &Vector3<f64>) -> f64 {
        self.normal.dot(point) + self.depth
    }
}
