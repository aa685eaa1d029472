//! A scan's points paired with a map's surfels, as a robust linear least-squares problem.
//!
//! The four unknowns are a step of the pose along its own axes, and a further turn during the sweep.

use nalgebra::{Matrix3, Matrix4, Vector4};

use super::surfel_map::SurfelMap;
use crate::slam::parameters::{
    BEST_NORMAL, MIN_POINTS, MOVER_COST, NEW_GROUND_COST, OUTLIER_COST, SURFEL_RADIUS, Tolerance,
};
use crate::slam::planar::{Pose2, Vec2f, transform};
use crate::slam::scan::{DirectionalShare, FilteredScan, Surfel};

/// Points are handled in groups of this many, which the compiler turns into vector instructions.
const LANES: usize = 8;
type Lanes = [f32; LANES];
const KERNEL: f32 = OUTLIER_COST as f32;

/// The pairs of [`LANES`] consecutive points.
#[derive(Clone, Copy)]
struct Group {
    /// The distance from the surface, and its derivatives by the four unknowns.
    residual: Lanes,
    jacobian: [Lanes; 4],
    /// The residual's variance. It is infinite for a point without a surfel.
    variance: Lanes,
    squared_range: Lanes,
    /// How a turn moves the point along the surface, and the variance of the normal.
    slide: Lanes,
    normal_variance: Lanes,
    /// The residual and the robust weight at the latest estimate.
    error: Lanes,
    weight: Lanes,
}

const UNPAIRED: Group = Group {
    residual: [0.0; LANES],
    jacobian: [[0.0; LANES]; 4],
    variance: [f32::INFINITY; LANES],
    squared_range: [0.0; LANES],
    slide: [0.0; LANES],
    normal_variance: [0.0; LANES],
    error: [0.0; LANES],
    weight: [0.0; LANES],
};

#[derive(Clone)]
pub(super) struct Pairs {
    groups: Vec<Group>,
    /// The pose and the further turn at which the points were paired.
    pub pose: Pose2,
    pub skew: f64,
}

/// What the points say at one estimate.
pub(super) struct NormalEquations {
    pub hessian: Matrix4<f64>,
    pub gradient: Vector4<f64>,
    /// The part of the pose's Hessian that the errors of the normals alone would give.
    pub noise: Matrix3<f64>,
}

/// How well the points fit at one estimate.
#[derive(Clone, Debug, Default)]
pub(crate) struct Fit {
    /// The share of the points that lie on a surface, from 0 to 1.
    pub support: f64,
    /// The share of those that lie beside one.
    pub near_misses: f64,
    /// The cost of each point.
    pub(super) costs: Vec<f32>,
    /// Whether each lies on a surface.
    pub(super) is_inlier: Vec<bool>,
}

impl Pairs {
    /// `slack` is a variance that is added to every pair, in square metres.
    pub fn new(map: &SurfelMap, scan: &FilteredScan, pose: Pose2, skew: f64, slack: f32) -> Self {
        let mut groups = vec![UNPAIRED; scan.surfels.len().div_ceil(LANES)];
        let local = map.local(&pose);
        for (index, (surfel, &phase)) in scan.surfels.iter().zip(&scan.phases).enumerate() {
            let sideways = Vec2f::new(-surfel.position.y, surfel.position.x);
            let point = surfel.position + sideways * (skew as f32 * phase);
            let seen = Surfel {
                position: transform(&local, point),
                normal: local.rotation * surfel.normal,
                ..*surfel
            };
            let Some(known) = map.nearest(&seen) else {
                continue;
            };
            // The point's own normal shares its noise, so leaning on it would bias the pose.
            let Surfel {
                normal,
                normal_variance,
                ..
            } = if 4.0 * seen.normal_variance < known.normal_variance {
                seen
            } else {
                *known
            };
            let (offset, normal_variance) = (
                seen.position - known.position,
                normal_variance + BEST_NORMAL,
            );
            let along = normal.perp(&offset);
            // A point beyond the end of a surface says nothing of it.
            if along.abs() > 3.0 * SURFEL_RADIUS {
                continue;
            }
            let shape = normal_variance * (along * along + SURFEL_RADIUS.powi(2));
            let own_normal = local.rotation.inverse() * normal;
            let lever = point.perp(&own_normal);
            let (group, lane) = (&mut groups[index / LANES], index % LANES);
            group.residual[lane] = normal.dot(&offset);
            for (row, slope) in [own_normal.x, own_normal.y, lever, lever * phase]
                .into_iter()
                .enumerate()
            {
                group.jacobian[row][lane] = slope;
            }
            group.variance[lane] = seen.variance + known.variance + shape + slack;
            group.squared_range[lane] = point.norm_squared();
            group.slide[lane] = point.dot(&own_normal);
            group.normal_variance[lane] = normal_variance;
        }
        Self { groups, pose, skew }
    }

    /// Reweights the points at `step` from where they were paired. `spread` is how far that
    /// estimate may still be off, which widens the kernel (graduated non-convexity).
    pub fn equations(
        &mut self,
        scan: &FilteredScan,
        step: &Vector4<f64>,
        spread: Tolerance,
    ) -> NormalEquations {
        weigh_points(&mut self.groups, step.cast::<f32>().into(), spread);
        for object in scan.objects.iter().filter(|object| object.len() > 1) {
            // An object that is all there is to see must not lead the pose astray while that converges.
            let is_alone = scan.surfels.len() < object.len() + MIN_POINTS;
            self.weigh_object(object.clone(), spread.times(f64::from(!is_alone)));
        }
        let sums = accumulate(&self.groups).map(f64::from);
        let upper = |size: usize, a: usize, b: usize| {
            let (row, column) = (a.min(b), a.max(b));
            row * size + column - row * (row + 1) / 2
        };
        NormalEquations {
            hessian: Matrix4::from_fn(|a, b| sums[upper(4, a, b)]),
            gradient: Vector4::from_fn(|row, _| sums[10 + row]),
            noise: Matrix3::from_fn(|a, b| sums[14 + upper(3, a, b)]),
        }
    }

    /// The points of an object move together, so the object is an outlier as a whole if it would
    /// fit much better after a shift of its own.
    fn weigh_object(&mut self, points: std::ops::Range<usize>, spread: Tolerance) {
        let [mut xx, mut xy, mut yy, mut gx, mut gy] = [0.0_f32; 5];
        for index in points.clone() {
            let (group, lane) = (&self.groups[index / LANES], index % LANES);
            let (x, y) = (group.jacobian[0][lane], group.jacobian[1][lane]);
            let (weight, error) = (group.weight[lane], group.error[lane]);
            (xx, xy, yy) = (
                xx + weight * x * x,
                xy + weight * x * y,
                yy + weight * y * y,
            );
            (gx, gy) = (gx + weight * x * error, gy + weight * y * error);
        }
        let damping = 0.01 * (xx + yy) + 1e-6;
        let (xx, yy) = (xx + damping, yy + damping);
        let gain = (gx * gx * yy - 2.0 * gx * gy * xy + gy * gy * xx) / (xx * yy - xy * xy);
        // While the pose itself may be off, all objects are, and none has moved.
        let squared_range = self.groups[points.start / LANES].squared_range[points.start % LANES];
        let shared =
            (spread.metres.powi(2) + spread.radians.powi(2) * f64::from(squared_range)) as f32;
        let share = (MOVER_COST / (MOVER_COST + gain / (1.0 + (xx + yy) * shared))).powi(2);
        points.for_each(|index| self.groups[index / LANES].weight[index % LANES] *= share);
    }

    pub fn errors(&self) -> impl Iterator<Item = (f32, f32)> {
        self.groups
            .iter()
            .flat_map(|group| group.error.into_iter().zip(group.variance))
    }

    /// The fit at the estimate of the latest [`equations`](Self::equations).
    pub fn fit(&self, scan: &FilteredScan) -> Fit {
        let count = scan.surfels.len();
        let (mut costs, mut is_inlier, mut paired) = (
            Vec::with_capacity(count + LANES),
            Vec::with_capacity(count + LANES),
            0,
        );
        for group in &self.groups {
            for (error, variance) in group.error.into_iter().zip(group.variance) {
                let (squared, is_paired) = (error * error, variance < f32::INFINITY);
                let cost = KERNEL * squared / (KERNEL * variance + squared);
                costs.push(if is_paired { cost } else { NEW_GROUND_COST });
                is_inlier.push(is_paired & (squared < KERNEL * variance));
                paired += usize::from(is_paired);
            }
        }
        let inliers = is_inlier.iter().filter(|it| **it).count();
        let [support, near_misses] =
            [inliers, paired - inliers].map(|it| it as f64 / count.max(1) as f64);
        Fit {
            support,
            near_misses,
            costs,
            is_inlier,
        }
    }
}

impl Fit {
    /// The support in the direction that has least of it.
    pub fn weakest_support(&self, scan: &FilteredScan) -> f64 {
        let mut share = DirectionalShare::default();
        scan.surfels
            .iter()
            .zip(&self.is_inlier)
            .for_each(|(surfel, &is_inlier)| share.add(surfel, surfel.normal, is_inlier));
        share.extremes()[0]
    }
}

/// Geman and McClure's weights.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn weigh_points(groups: &mut [Group], step: [f32; 4], spread: Tolerance) {
    let [shift, turn] = [spread.metres, spread.radians].map(|it| (it * it) as f32);
    for group in groups {
        for lane in 0..LANES {
            let moved = |row: usize| group.jacobian[row][lane] * step[row];
            let error = group.residual[lane] + moved(0) + moved(1) + moved(2) + moved(3);
            let information =
                (group.variance[lane] + shift + turn * group.squared_range[lane]).recip();
            let closeness = KERNEL / (KERNEL + error * error * information);
            (group.error[lane], group.weight[lane]) = (error, closeness * closeness * information);
        }
    }
}

/// The upper triangle of the Hessian, the gradient, and the upper triangle of the noise.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn accumulate(groups: &[Group]) -> [f32; 20] {
    let mut sums = [[0.0; LANES]; 20];
    for group in groups {
        let [x, y, turn, skew] = &group.jacobian;
        let (error, slide) = (&group.error, &group.slide);
        let minus_y = y.map(|it| -it);
        let tilt: Lanes =
            std::array::from_fn(|lane| group.weight[lane] * group.normal_variance[lane]);
        let mut term = 0;
        let mut add = |weight: &Lanes, a: &Lanes, b: &Lanes| {
            (0..LANES).for_each(|lane| sums[term][lane] += weight[lane] * a[lane] * b[lane]);
            term += 1;
        };
        for (a, b) in [
            (x, x),
            (x, y),
            (x, turn),
            (x, skew),
            (y, y),
            (y, turn),
            (y, skew),
        ] {
            add(&group.weight, a, b);
        }
        for (a, b) in [
            (turn, turn),
            (turn, skew),
            (skew, skew),
            (x, error),
            (y, error),
            (turn, error),
            (skew, error),
        ] {
            add(&group.weight, a, b);
        }
        for (a, b) in [
            (&minus_y, &minus_y),
            (&minus_y, x),
            (&minus_y, slide),
            (x, x),
            (x, slide),
            (slide, slide),
        ] {
            add(&tilt, a, b);
        }
    }
    sums.map(|lanes| lanes.iter().sum())
}
