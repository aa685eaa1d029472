//! Bundle adjustment: all keyframes and all surfels are moved together to fit each other.
//!
//! A pose graph sums each scan up in one constraint, and so forgets that many scans saw the same
//! door frame. Here each surfel is an unknown that may move along its normal. The surfels are
//! eliminated by the Schur complement, which is never formed: conjugate gradients solve for the
//! poses, with the pose graph as the preconditioner.

use nalgebra::Vector3;

use super::PoseGraph;
use crate::interrupt::checkpoint;
use crate::slam::matching::SurfelMap;
use crate::slam::parameters::{BEST_NORMAL, OUTLIER_COST, SURFEL_RADIUS};
use crate::slam::planar::{Pose2, Twist, Vec2, adjoint, transform};

/// The graph's own constraints rest on the same points, so they only steady the adjustment.
const GRAPH_WEIGHT: f64 = 0.02;
const MAX_ITERATIONS: usize = 40;
/// The conjugate gradients stop when they have removed all but this share of the first residual.
const CONVERGED: f64 = 0.03;

/// One keyframe's view of one surfel.
#[derive(Clone, Copy, Default)]
struct Sighting {
    keyframe: u32,
    weight: f32,
}

/// The surfaces that all keyframes of one component saw.
pub(crate) struct Bundle {
    pub map: SurfelMap,
    /// Each keyframe, with the surfel that each of its points went to.
    members: Vec<(usize, Vec<u32>)>,
    /// The standard deviation of the poses in metres, which widens the robust kernel.
    slack: f32,
}

/// The points' part of the normal equations. Its unknowns are the keyframes' rigid motions in the
/// map's frame, so a surfel's Jacobian is the same for all that see it.
struct Landmarks {
    /// For each surfel that two keyframes saw, its Jacobian and the end of its sightings.
    surfels: Vec<(Twist, usize)>,
    sightings: Vec<Sighting>,
}

impl Landmarks {
    /// Adds the Schur complement times the keyframes' `motions` to `sums`.
    fn multiply(&self, motions: &[Twist], sums: &mut [Twist]) {
        let (mut start, mut shifts) = (0, Vec::new());
        for &(jacobian, end) in &self.surfels {
            let sightings = &self.sightings[std::mem::replace(&mut start, end)..end];
            shifts.clear();
            shifts.extend(
                sightings
                    .iter()
                    .map(|it| jacobian.dot(&motions[it.keyframe as usize])),
            );
            scatter(sightings, &jacobian, &shifts, sums);
        }
    }
}

/// Adds the pulls of a surfel's sightings, which are `shifts` off it, once it has moved to their mean.
#[inline]
fn scatter(
    sightings: &[Sighting],
    jacobian: &Twist,
    shifts: &[impl Copy + Into<f64>],
    sums: &mut [Twist],
) {
    let (mut total, mut moment) = (0.0, 0.0);
    for (sighting, &shift) in sightings.iter().zip(shifts) {
        total += f64::from(sighting.weight);
        moment += f64::from(sighting.weight) * shift.into();
    }
    let mean = moment / total;
    for (sighting, &shift) in sightings.iter().zip(shifts) {
        sums[sighting.keyframe as usize] +=
            jacobian * (f64::from(sighting.weight) * (shift.into() - mean));
    }
}

impl Bundle {
    pub fn new(graph: &PoseGraph, keyframes: &[usize], slack: f32) -> Self {
        let origin = keyframes.first().map_or(Vec2::zeros(), |&first| {
            graph.poses[first].translation.vector
        });
        let mut map = SurfelMap::new(origin);
        let insert = |&keyframe: &usize| {
            let surfels = &graph.keyframes[keyframe].scan.surfels;
            let mut indices = Vec::with_capacity(surfels.len());
            map.insert(surfels, &graph.poses[keyframe], slack, |index| {
                indices.push(index as u32)
            });
            (keyframe, indices)
        };
        let members = keyframes.iter().map(insert).collect();
        Self {
            map,
            members,
            slack,
        }
    }

    /// Visits each point with its keyframe, its surfel, its distance from that and the variance of this.
    fn visit(
        &self,
        graph: &PoseGraph,
        poses: &[Pose2],
        mut visit: impl FnMut(usize, usize, f32, f32),
    ) {
        for (keyframe, indices) in &self.members {
            checkpoint();
            let pose = self.map.local(&poses[*keyframe]);
            for (seen, &index) in graph.keyframes[*keyframe].scan.surfels.iter().zip(indices) {
                let known = self.map.get(index as usize);
                let offset = transform(&pose, seen.position) - known.position;
                let shape = (known.normal_variance + BEST_NORMAL) * SURFEL_RADIUS.powi(2);
                visit(
                    *keyframe,
                    index as usize,
                    known.normal.dot(&offset),
                    seen.variance + shape,
                );
            }
        }
    }

    /// The landmarks, and the gradient of their cost by the keyframes' motions.
    fn landmarks(&self, graph: &PoseGraph) -> (Landmarks, Vec<Twist>) {
        let mut ends = vec![0_u32; self.map.len()];
        self.members
            .iter()
            .flat_map(|(_, indices)| indices)
            .for_each(|&index| ends[index as usize] += 1);
        let (mut surfels, mut total) = (Vec::new(), 0);
        for (end, surfel) in ends.iter_mut().zip(self.map.surfels()) {
            let count = std::mem::replace(end, u32::MAX);
            if count > 1 {
                (*end, total) = (total, total + count);
                let lever = f64::from(surfel.position.x) * f64::from(surfel.normal.y)
                    - f64::from(surfel.position.y) * f64::from(surfel.normal.x);
                surfels.push((
                    Vector3::new(surfel.normal.x.into(), surfel.normal.y.into(), lever),
                    total as usize,
                ));
            }
        }
        let (mut sightings, mut errors) = (
            vec![Sighting::default(); total as usize],
            vec![0.0_f32; total as usize],
        );
        self.visit(graph, &graph.poses, |keyframe, surfel, error, variance| {
            if let Some(sighting) = sightings.get_mut(ends[surfel] as usize) {
                let width = OUTLIER_COST as f32 * (variance + self.slack * self.slack);
                let weight = (width / (width + error * error)).powi(2) / variance;
                *sighting = Sighting {
                    keyframe: keyframe as u32,
                    weight,
                };
                errors[ends[surfel] as usize] = error;
                ends[surfel] += 1;
            }
        });
        let (mut gradient, mut start) = (vec![Twist::zeros(); graph.poses.len()], 0);
        for &(jacobian, end) in &surfels {
            let range = std::mem::replace(&mut start, end)..end;
            scatter(
                &sightings[range.clone()],
                &jacobian,
                &errors[range],
                &mut gradient,
            );
        }
        (Landmarks { surfels, sightings }, gradient)
    }

    /// Takes one Gauss-Newton step of the poses and the calibration.
    pub fn adjust(&self, graph: &mut PoseGraph) {
        let problem = graph.problem(0);
        let mut equations = problem.equations(graph);
        problem.linearise(graph, 1.0, &mut equations);
        problem.hold_scale(&mut equations);
        let Some(preconditioner) = equations
            .hessian
            .factorise()
            .filter(|_| !problem.free.is_empty())
        else {
            return;
        };
        problem.linearise(graph, GRAPH_WEIGHT, &mut equations);
        problem.hold_scale(&mut equations);
        let (landmarks, gradient) = self.landmarks(graph);
        let to_map = |&keyframe: &usize| {
            (
                keyframe,
                adjoint(&self.map.local(&graph.poses[keyframe]).cast()),
            )
        };
        let adjoints: Vec<_> = problem.free.iter().map(to_map).collect();
        let multiply = |step: &[Twist]| {
            let mut motions = vec![Twist::zeros(); graph.poses.len()];
            let (mut pulls, mut product) = (motions.clone(), vec![Twist::zeros(); step.len()]);
            adjoints
                .iter()
                .zip(step)
                .for_each(|((keyframe, adjoint), step)| motions[*keyframe] = adjoint * step);
            landmarks.multiply(&motions, &mut pulls);
            adjoints
                .iter()
                .zip(&mut product)
                .for_each(|((keyframe, adjoint), sum)| *sum = adjoint.tr_mul(&pulls[*keyframe]));
            equations.hessian.multiply(step, &mut product);
            product
        };
        let mut descent = equations.descent.clone();
        adjoints
            .iter()
            .zip(&mut descent)
            .for_each(|((keyframe, adjoint), sum)| *sum -= adjoint.tr_mul(&gradient[*keyframe]));
        let step =
            conjugate_gradients(multiply, |residual| preconditioner.solve(residual), descent);
        problem.apply(graph, &step, 1.0);
    }

    /// The robust cost of all points with the keyframes at these poses, and each surfel at the mean
    /// of its points. It is lower for poses that make a sharper map.
    pub fn cost(&self, graph: &PoseGraph, poses: &[Pose2]) -> f64 {
        let mut means = vec![(0.0, 0.0); self.map.len()];
        self.visit(graph, poses, |_, surfel, error, variance| {
            let (moment, total) = &mut means[surfel];
            (*moment, *total) = (
                *moment + f64::from(error / variance),
                *total + f64::from(variance.recip()),
            );
        });
        let mut cost = 0.0;
        self.visit(graph, poses, |_, surfel, error, variance| {
            let squared = (f64::from(error) - means[surfel].0 / means[surfel].1).powi(2)
                / f64::from(variance);
            cost += squared.min(OUTLIER_COST);
        });
        cost
    }
}

/// Solves `multiply(x) = right` by preconditioned conjugate gradients.
fn conjugate_gradients(
    multiply: impl Fn(&[Twist]) -> Vec<Twist>,
    precondition: impl Fn(&[Twist]) -> Vec<Twist>,
    right: Vec<Twist>,
) -> Vec<Twist> {
    let dot = |a: &[Twist], b: &[Twist]| a.iter().zip(b).map(|(a, b)| a.dot(b)).sum::<f64>();
    let (mut solution, mut direction) = (vec![Twist::zeros(); right.len()], precondition(&right));
    let (first, mut residual) = (dot(&right, &direction), right);
    let mut left = first;
    for _ in 0..MAX_ITERATIONS {
        checkpoint();
        let product = multiply(&direction);
        let length = left / dot(&direction, &product);
        if !(length > 0.0 && length.is_finite()) || left < CONVERGED * CONVERGED * first {
            break;
        }
        solution
            .iter_mut()
            .zip(&direction)
            .for_each(|(sum, step)| *sum += step * length);
        residual
            .iter_mut()
            .zip(&product)
            .for_each(|(sum, step)| *sum -= step * length);
        let preconditioned = precondition(&residual);
        let before = std::mem::replace(&mut left, dot(&residual, &preconditioned));
        direction
            .iter_mut()
            .zip(preconditioned)
            .for_each(|(old, new)| *old = new + *old * (left / before));
    }
    solution
}
