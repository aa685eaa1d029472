//! Point-to-line scan matching: Gauss-Newton steps under a robust kernel that narrows.

use nalgebra::Vector3;

use super::outline::Sample;
use super::surfaces::Surfaces;
use crate::slam::planar::{Information, Pose2, Vec2, coordinates, place, position_error, stepped};

/// The kernel's widths in metres, for a guess that may be some decimetres off.
pub(crate) const FROM_AFAR: &[f64] = &[0.3, 0.15, 0.07];
/// The same, for a guess that is right to some centimetres.
pub(crate) const FROM_NEARBY: &[f64] = &[0.07];
const MAX_STEPS: usize = 8;
/// The standard deviation of a near point's distance from its surface, in metres. It is above any
/// lidar's noise, because the errors of neighbouring points are not independent.
const POINT_ERROR: f64 = 0.05;
/// The range at which a point's variance has doubled, in metres.
const FAR: f64 = 15.0;
/// The weight of a pair of points of which neither is on a straight surface, along each axis.
const CLUTTER_WEIGHT: f64 = 0.3;

/// What is known of a pose before matching. It decides the directions that the surfaces leave open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prior {
    pub pose: Pose2,
    pub information: Information,
}

impl Prior {
    /// The squared distance of a pose from the prior's, in standard deviations.
    pub fn surprise(&self, pose: &Pose2) -> f64 {
        let error = coordinates(&self.pose.inv_mul(pose));
        error.dot(&(self.information * error))
    }
}

/// Where points fit surfaces best.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Match {
    pub pose: Pose2,
    /// What the surfaces alone say of the pose.
    pub information: Information,
    /// The share of the points that lie on a surface, from 0 to 1.
    pub fit: f64,
}

impl Match {
    /// Whether the surfaces leave a direction open, as along a bare corridor.
    pub fn is_degenerate(&self) -> bool {
        position_error(&self.information) > 0.05
    }
}

/// The normal equations of the points' distances from the surfaces, at one pose.
#[derive(Default)]
struct Equations {
    curvature: Information,
    descent: Vector3<f64>,
    on_surface: f64,
}

impl Equations {
    fn new(surfaces: &Surfaces, samples: &[Sample], pose: &Pose2, width: f64) -> Self {
        let mut sum = Self::default();
        let back = pose.rotation.inverse();
        let radius = 0.2 + 1.3 * width;
        for sample in samples {
            let (local, facing) = (sample.position(), pose.rotation * sample.normal());
            let point = place(pose, local);
            let Some(piece) = surfaces.nearest(point, facing, radius) else {
                continue;
            };
            let offset = back * (point - piece.position);
            let normal = match (piece.is_straight, sample.is_straight) {
                (true, true) if piece.normal.dot(&facing) < 0.7 => continue,
                (true, _) => Some(back * piece.normal),
                (false, true) => Some(sample.normal()),
                (false, false) => None,
            };
            // A small error of bearing moves a far point a long way.
            let spread = 1.0 + local.norm_squared() / FAR.powi(2);
            let squared = normal.map_or(offset.norm_squared(), |n| n.dot(&offset).powi(2));
            let closeness = 1.0 / (1.0 + squared / (width * width * spread));
            let weight = closeness * closeness / (POINT_ERROR.powi(2) * spread);
            sum.on_surface += closeness;
            match normal {
                Some(normal) if piece.is_straight == sample.is_straight => {
                    sum.add(local, normal, offset, weight)
                }
                Some(normal) => sum.add(local, normal, offset, weight / 2.0),
                None => {
                    sum.add(local, Vec2::x(), offset, weight * CLUTTER_WEIGHT);
                    sum.add(local, Vec2::y(), offset, weight * CLUTTER_WEIGHT);
                }
            }
        }
        sum
    }

    #[inline]
    fn add(&mut self, point: Vec2, direction: Vec2, offset: Vec2, weight: f64) {
        let slope = Vector3::new(direction.x, direction.y, point.perp(&direction));
        self.curvature += slope * weight * slope.transpose();
        self.descent -= slope * (weight * direction.dot(&offset));
    }

    /// Noise in the normals of a bare corridor's walls looks like information along it. This
    /// takes that much away.
    fn without_noise(mut self) -> Self {
        let eigen = self.curvature.fixed_view::<2, 2>(0, 0).symmetric_eigen();
        let (weakest, least) = eigen.eigenvalues.argmin();
        let noise = 0.005 * eigen.eigenvalues.max();
        let kept = least * least / (least * least + noise * noise + 1e-12);
        let along = eigen.eigenvectors.column(weakest).push(0.0);
        let column = self.curvature * along;
        let removed = (1.0 - kept) / (least + 1e-9);
        self.descent -= column * (removed * along.dot(&self.descent));
        self.curvature -= column * removed * column.transpose();
        self
    }
}

/// The share of the samples that lie on a surface at this pose.
pub(crate) fn fit(surfaces: &Surfaces, samples: &[Sample], pose: &Pose2) -> f64 {
    Equations::new(surfaces, samples, pose, FROM_NEARBY[0]).on_surface / samples.len().max(1) as f64
}

/// Moves `samples` from `start` onto the surfaces, under each of the kernel's `widths` in turn.
pub(crate) fn align(
    surfaces: &Surfaces,
    samples: &[Sample],
    start: Pose2,
    prior: &Prior,
    widths: &[f64],
) -> Match {
    let mut pose = start;
    let mut equations = Equations::default();
    for &width in widths {
        for _ in 0..MAX_STEPS {
            equations = Equations::new(surfaces, samples, &pose, width).without_noise();
            // The prior gives way once the surfaces have shown it wrong.
            let trust = prior.information / (1.0 + prior.surprise(&pose) / 4.0);
            let descent = equations.descent - trust * coordinates(&prior.pose.inv_mul(&pose));
            let Some(factors) = (equations.curvature + trust).cholesky() else {
                break;
            };
            let step = factors.solve(&descent);
            pose = stepped(&pose, &step);
            if step.xy().norm() + 4.0 * step.z.abs() < 0.15 * width * width {
                break;
            }
        }
    }
    Match {
        pose,
        information: equations.curvature,
        fit: equations.on_surface / samples.len().max(1) as f64,
    }
}
