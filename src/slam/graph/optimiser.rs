//! Gauss-Newton over poses and calibration, with robust weights.

use nalgebra::Matrix3;
use rustc_hash::FxHashMap;

use super::factors::{motion_error, robust_kernel};
use super::sparse::{BlockMatrix, Factorisation, elimination_order};
use super::{Constraint, PoseGraph};
use crate::interrupt::checkpoint;
use crate::slam::parameters::SCALE_STEP;
use crate::slam::planar::{Covariance, Information, Pose2, Twist, squared_mahalanobis, stepped};

const MAX_ITERATIONS: usize = 30;

/// Some of a graph's poses as unknowns, with the measurements that bear on them.
pub(crate) struct Problem {
    /// The free keyframes in order of elimination. The calibration's blocks come after them.
    pub(super) free: Vec<usize>,
    pub(super) rank: FxHashMap<usize, usize>,
    pub constraints: Vec<Constraint>,
    odometry_links: Vec<[usize; 2]>,
    is_calibrating: bool,
}

/// The problem linearised at some poses.
pub(super) struct NormalEquations {
    pub hessian: BlockMatrix,
    pub descent: Vec<Twist>,
    pub cost: f64,
}

impl NormalEquations {
    fn add(
        &mut self,
        error: &Twist,
        information: &Information,
        jacobians: impl Iterator<Item = (usize, Matrix3<f64>)> + Clone,
    ) {
        for (row, jacobian) in jacobians.clone() {
            let weighted = jacobian.tr_mul(information);
            self.descent[row] -= weighted * error;
            for (column, other) in jacobians.clone().filter(|(column, _)| *column <= row) {
                self.hessian.add(row, column, &(weighted * other));
            }
        }
    }
}

impl Problem {
    /// Measurements must tie each free pose to one that is not, or to the fixed map.
    pub fn new(
        free: Vec<usize>,
        constraints: Vec<Constraint>,
        odometry_links: Vec<[usize; 2]>,
        is_calibrating: bool,
    ) -> Self {
        let ranks = |free: &[usize]| free.iter().copied().zip(0..).collect::<FxHashMap<_, _>>();
        let given = ranks(&free);
        let pair = |it: &Constraint| Some([*given.get(&it.from?)?, *given.get(&it.to)?]);
        let order = elimination_order(free.len(), constraints.iter().filter_map(pair));
        let free: Vec<_> = order.into_iter().map(|index| free[index]).collect();
        Self {
            rank: ranks(&free),
            free,
            constraints,
            is_calibrating: is_calibrating && !odometry_links.is_empty(),
            odometry_links,
        }
    }

    pub(super) fn equations(&self, graph: &PoseGraph) -> NormalEquations {
        let blocks = if self.is_calibrating {
            graph.calibration.blocks.len()
        } else {
            0
        };
        NormalEquations {
            hessian: BlockMatrix::new(self.free.len() + blocks),
            descent: vec![Twist::zeros(); self.free.len() + blocks],
            cost: 0.0,
        }
    }

    /// Fills in the equations. The constraints between keyframes count with `scan_weight`.
    pub(super) fn linearise(
        &self,
        graph: &PoseGraph,
        scan_weight: f64,
        equations: &mut NormalEquations,
    ) {
        equations.hessian.clear();
        equations.descent.fill(Twist::zeros());
        equations.cost = 0.0;
        let free =
            |keyframe: Option<usize>, jacobian| Some((*self.rank.get(&keyframe?)?, jacobian));
        for constraint in &self.constraints {
            let from = constraint
                .from
                .map_or(Pose2::identity(), |from| graph.poses[from]);
            let (error, [by_from, by_to]) =
                motion_error(&from, &graph.poses[constraint.to], &constraint.measured);
            let squared = squared_mahalanobis(&error, &constraint.information);
            let (cost, weight) = if constraint.is_closure {
                robust_kernel(squared)
            } else {
                (squared, 1.0)
            };
            let share = if constraint.from.is_some() {
                scan_weight
            } else {
                1.0
            };
            let jacobians = [
                free(constraint.from, by_from),
                free(Some(constraint.to), by_to),
            ];
            equations.cost += cost * share;
            equations.add(
                &error,
                &(constraint.information * weight * share),
                jacobians.iter().flatten().copied(),
            );
        }
        let mut jacobians = Vec::new();
        for &[from, to] in &self.odometry_links {
            let reading = graph.reading([from, to]);
            let (error, [by_from, by_to]) =
                motion_error(&graph.poses[from], &graph.poses[to], &reading.motion);

            jacobians.clear();
            jacobians.extend(
                [free(Some(from), by_from), free(Some(to), by_to)]
                    .into_iter()
                    .flatten(),
            );
            if self.is_calibrating {
                for (block, jacobian) in reading
                    .blocks
                    .into_iter()
                    .zip(graph.calibration_jacobians(&reading))
                {
                    match jacobians
                        .last_mut()
                        .filter(|(last, _)| *last == self.free.len() + block)
                    {
                        Some((_, sum)) => *sum += jacobian,
                        None => jacobians.push((self.free.len() + block, jacobian)),
                    }
                }
            }
            equations.cost += reading.slip_cost + squared_mahalanobis(&error, &reading.information);
            equations.add(&error, &reading.information, jacobians.iter().copied());
        }
        for (block, row) in graph
            .calibration
            .blocks
            .iter()
            .zip(self.free.len()..equations.descent.len())
        {
            let (error, information) = (
                block.estimate - block.given,
                Information::from_diagonal(&block.prior.map(|it| it.powi(-2))),
            );
            equations.cost += squared_mahalanobis(&error, &information);
            equations.add(
                &error,
                &information,
                [(row, Matrix3::identity())].into_iter(),
            );
        }
    }

    /// Damps the step of the odometry's scale. Along bare walls, the noise of the normals would else
    /// shrink the whole map.
    pub(super) fn hold_scale(&self, equations: &mut NormalEquations) {
        if self.is_calibrating {
            let damping = Information::from_diagonal(&(Twist::x() * SCALE_STEP.powi(-2)));
            equations
                .hessian
                .add(self.free.len(), self.free.len(), &damping);
        }
    }

    pub(super) fn apply(&self, graph: &mut PoseGraph, step: &[Twist], share: f64) {
        for (&keyframe, step) in self.free.iter().zip(step) {
            graph.poses[keyframe] = stepped(&graph.poses[keyframe], &(step * share));
        }
        for (block, step) in graph
            .calibration
            .blocks
            .iter_mut()
            .zip(&step[self.free.len()..])
        {
            block.estimate += step * share;
        }
    }

    pub fn cost(&self, graph: &PoseGraph) -> f64 {
        let mut equations = self.equations(graph);
        self.linearise(graph, 1.0, &mut equations);
        equations.cost
    }

    /// Moves the unknowns until a step would gain less than `tolerance` in cost, and returns the cost.
    pub fn solve(&self, graph: &mut PoseGraph, tolerance: f64) -> f64 {
        let mut equations = self.equations(graph);
        self.linearise(graph, 1.0, &mut equations);
        let mut factors = None;
        for _ in 0..MAX_ITERATIONS * usize::from(!equations.descent.is_empty()) {
            checkpoint();
            factors = equations.hessian.factorise();
            let Some(factors) = &factors else { break };
            let step = factors.solve(&equations.descent);
            let gain: f64 = step
                .iter()
                .zip(&equations.descent)
                .map(|(a, b)| a.dot(b))
                .sum();
            if !gain.is_finite() {
                break;
            } else if gain < tolerance {
                self.apply(graph, &step, 1.0);
                equations.cost -= gain;
                break;
            }
            // A step that does not lower the cost is halved.
            let (before, blocks) = (equations.cost, graph.calibration.blocks.clone());
            let poses: Vec<_> = self
                .free
                .iter()
                .map(|&keyframe| graph.poses[keyframe])
                .collect();
            let has_gained = [1.0, 0.4, 0.1].into_iter().any(|share| {
                self.apply(graph, &step, share);
                self.linearise(graph, 1.0, &mut equations);
                if equations.cost >= before {
                    self.free
                        .iter()
                        .zip(&poses)
                        .for_each(|(&keyframe, pose)| graph.poses[keyframe] = *pose);
                    graph.calibration.blocks.clone_from(&blocks);
                }
                equations.cost < before
            });
            if !has_gained {
                equations.cost = before;
                break;
            }
        }
        if let Some(factors) = factors.filter(|_| self.is_calibrating) {
            self.note_deviations(graph, &factors);
        }
        equations.cost
    }

    fn note_deviations(&self, graph: &mut PoseGraph, factors: &Factorisation) {
        for (block, covariance) in graph
            .calibration
            .blocks
            .iter_mut()
            .zip(factors.marginals(self.free.len()))
        {
            block.deviation = covariance
                .diagonal()
                .zip_map(&block.model_error, |it, least| (it + least * least).sqrt());
        }
    }

    /// The covariance of each of the graph's poses, with those that are not free taken as exact.
    pub fn covariances(&self, graph: &PoseGraph) -> Vec<Covariance> {
        let mut covariances = vec![Covariance::zeros(); graph.poses.len()];
        let mut equations = self.equations(graph);
        self.linearise(graph, 1.0, &mut equations);
        let factors = (!self.free.is_empty())
            .then(|| equations.hessian.factorise())
            .flatten();
        for (&keyframe, covariance) in self
            .free
            .iter()
            .zip(factors.map_or(Vec::new(), |it| it.marginals(0)))
        {
            covariances[keyframe] = covariance;
        }
        covariances
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::slam::parameters::tolerance;
    use crate::slam::planar::pose2;

    fn constraint(from: usize, to: usize, measured: Pose2) -> Constraint {
        Constraint {
            from: Some(from),
            to,
            measured,
            information: tolerance(0.1, 0.01).information(),
            is_closure: false,
        }
    }

    fn solved(poses: Vec<Pose2>, constraints: Vec<Constraint>) -> Vec<Pose2> {
        let problem = Problem::new((1..poses.len()).collect(), constraints, Vec::new(), false);
        let mut graph = PoseGraph {
            poses,
            ..PoseGraph::default()
        };
        problem.solve(&mut graph, 1e-9);
        graph.poses
    }

    fn on_ring(index: usize, bend: f64) -> Pose2 {
        let angle = index as f64 * (TAU / 12.0 + bend);
        pose2(4.0 * angle.cos(), 4.0 * angle.sin(), angle)
    }

    fn ring_with(extra: Option<Constraint>) -> Vec<Pose2> {
        let next = |it| {
            constraint(
                it,
                (it + 1) % 12,
                on_ring(it, 0.0).inv_mul(&on_ring(it + 1, 0.0)),
            )
        };
        solved(
            (0..12).map(|it| on_ring(it, 0.05)).collect(),
            (0..12).map(next).chain(extra).collect(),
        )
    }

    fn is_ring(poses: &[Pose2], within: f64) -> bool {
        (0..12).all(|it| tolerance(within, within).joins(&poses[it], &on_ring(it, 0.0)))
    }

    #[test]
    fn exact_constraints_restore_a_bent_ring() {
        assert!(is_ring(&ring_with(None), 1e-6));
    }

    #[test]
    fn a_false_constraint_bends_the_ring_but_a_false_closure_is_withdrawn() {
        let across = constraint(1, 7, Pose2::identity());
        assert!(!is_ring(&ring_with(Some(across)), 1.0));
        let closure = Constraint {
            is_closure: true,
            ..across
        };
        let poses = ring_with(Some(closure));
        assert!(is_ring(&poses, 1e-3) && closure.is_withdrawn(&poses));
    }

    #[test]
    fn a_disagreement_is_shared_equally_among_equal_constraints() {
        let ahead = |metres| pose2(metres, 0.0, 0.0);
        let constraints =
            [(0, 1, 1.0), (1, 2, 1.0), (0, 2, 2.3)].map(|(a, b, x)| constraint(a, b, ahead(x)));
        let poses = solved([0.0, 1.0, 2.0].map(ahead).into(), constraints.into());
        for (pose, x) in poses.iter().zip([0.0, 1.1, 2.2]) {
            assert!((pose.translation.x - x).abs() < 1e-9);
        }
    }
}
