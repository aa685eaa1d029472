//! Planar pose-graph optimisation: Gauss-Newton steps by sparse Cholesky factorisation, in an order
//! that keeps the factor sparse.

use nalgebra::{DVector, Matrix3, Vector3};
use nalgebra_sparse::factorization::CscCholesky;
use nalgebra_sparse::{CooMatrix, CscMatrix};
use rustc_hash::FxHashMap;

use super::planar::{Information, Pose2, coordinates, stepped};

const MAX_STEPS: usize = 30;
/// The squared error, in standard deviations, at which a doubtful edge has a quarter of its weight.
const DOUBT: f64 = 16.0;

/// A measurement of pose `to` in the frame of pose `from`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub from: usize,
    pub to: usize,
    pub measured: Pose2,
    pub information: Information,
    /// Whether it may be false. It then loses its pull as its error grows (Geman-McClure).
    pub is_doubtful: bool,
}

impl Edge {
    fn error(&self, poses: &[Pose2]) -> Vector3<f64> {
        coordinates(&(poses[self.from] * self.measured).inv_mul(&poses[self.to]))
    }

    /// The squared error in standard deviations.
    fn surprise(&self, poses: &[Pose2]) -> f64 {
        let error = self.error(poses);
        error.dot(&(self.information * error))
    }

    /// This edge, beyond doubt if the poses meet it.
    pub(super) fn believed_if_met(self, poses: &[Pose2]) -> Self {
        Self {
            is_doubtful: self.credit(poses) < 0.5,
            ..self
        }
    }

    /// The share of its squared error that counts, which is the root of its weight.
    fn credit(&self, poses: &[Pose2]) -> f64 {
        if self.is_doubtful {
            DOUBT / (DOUBT + self.surprise(poses))
        } else {
            1.0
        }
    }

    /// The error's derivatives by steps of the two poses along their own axes.
    fn slopes(&self, poses: &[Pose2]) -> [(usize, Matrix3<f64>); 2] {
        let relative = poses[self.from].inv_mul(&poses[self.to]);
        let unturn = self.measured.rotation.inverse();
        let by_to = (unturn * relative.rotation).to_homogeneous();
        let (x, y) = (relative.translation.x, relative.translation.y);
        let by_from = Matrix3::new(-1.0, 0.0, y, 0.0, -1.0, -x, 0.0, 0.0, -1.0);
        [
            (self.from, unturn.to_homogeneous() * by_from),
            (self.to, by_to),
        ]
    }
}

/// The sum that [`optimise`] lowers.
fn cost(poses: &[Pose2], edges: &[Edge]) -> f64 {
    let cost = |edge: &Edge| edge.credit(poses) * edge.surprise(poses);
    edges.iter().map(cost).sum()
}

/// Moves the poses listed in `free` to fit the edges best, until a step gains less than `tolerance`
/// in cost, and returns the cost. Edges must tie each of them to a pose that is not free.
pub(crate) fn optimise(poses: &mut [Pose2], free: &[usize], edges: &[Edge], tolerance: f64) -> f64 {
    if let Some(unknowns) = Unknowns::new(free, edges) {
        descend(poses, &unknowns, edges, tolerance);
    }
    cost(poses, edges)
}

fn descend(poses: &mut [Pose2], unknowns: &Unknowns, edges: &[Edge], tolerance: f64) {
    let mut factors: Option<CscCholesky<f64>> = None;
    let mut least = cost(poses, edges);
    for _ in 0..MAX_STEPS {
        let (curvature, descent) = unknowns.normal_equations(poses, edges);
        // The pattern is the same at every step.
        factors = match factors {
            Some(mut factors) => factors.refactor(curvature.values()).ok().map(|()| factors),
            None => CscCholesky::factor(&curvature).ok(),
        };
        let Some(step) = factors.as_ref().map(|factors| factors.solve(&descent)) else {
            return;
        };
        let start: Vec<_> = unknowns.order.iter().map(|&pose| poses[pose]).collect();
        let mut cost_after = |share: f64| {
            for (rank, &pose) in unknowns.order.iter().enumerate() {
                let step = step.fixed_view::<3, 1>(3 * rank, 0) * share;
                poses[pose] = stepped(&start[rank], &step);
            }
            cost(poses, edges)
        };
        let mut costs = (0..8).map(|halvings| cost_after(0.5_f64.powi(halvings)));
        match costs.find(|cost| *cost < least) {
            Some(cost) if least - cost > tolerance => least = cost,
            Some(_) => return,
            None => {
                for (&pose, start) in unknowns.order.iter().zip(start) {
                    poses[pose] = start;
                }
                return;
            }
        }
    }
}

/// The free poses, in approximate minimum degree order.
struct Unknowns {
    order: Vec<usize>,
    rank: FxHashMap<usize, usize>,
}

impl Unknowns {
    fn in_order(order: Vec<usize>) -> Self {
        let rank = order.iter().copied().zip(0..).collect();
        Self { order, rank }
    }

    fn new(free: &[usize], edges: &[Edge]) -> Option<Self> {
        let count = Some(free.len()).filter(|count| *count > 0)?;
        let given = Self::in_order(free.to_vec());
        let mut pattern = CooMatrix::new(count, count);
        (0..count).for_each(|pose| pattern.push(pose, pose, 1.0));
        for edge in edges {
            if let (Some(&a), Some(&b)) = (given.rank.get(&edge.from), given.rank.get(&edge.to)) {
                pattern.push(a, b, 1.0);
                pattern.push(b, a, 1.0);
            }
        }
        let pattern = CscMatrix::from(&pattern);
        let (columns, rows) = (pattern.col_offsets(), pattern.row_indices());
        let (order, ..) = amd::order(count, columns, rows, &amd::Control::default()).ok()?;
        Some(Self::in_order(order.iter().map(|&at| free[at]).collect()))
    }

    fn normal_equations(&self, poses: &[Pose2], edges: &[Edge]) -> (CscMatrix<f64>, DVector<f64>) {
        let size = 3 * self.order.len();
        let mut curvature = CooMatrix::new(size, size);
        let mut descent = DVector::zeros(size);
        for edge in edges {
            let information = edge.information * edge.credit(poses).powi(2);
            let (error, slopes) = (edge.error(poses), edge.slopes(poses));
            let free = slopes.map(|(pose, slope)| Some((3 * self.rank.get(&pose)?, slope)));
            for (row, slope) in free.iter().flatten() {
                let weighted = slope.tr_mul(&information);
                let mut rows = descent.fixed_rows_mut::<3>(*row);
                rows -= weighted * error;
                for (column, other) in free.iter().flatten() {
                    curvature.push_matrix(*row, *column, &(weighted * other));
                }
            }
        }
        (CscMatrix::from(&curvature), descent)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::slam::planar::{information, is_near, pose2};

    fn edge(from: usize, to: usize, measured: Pose2) -> Edge {
        Edge {
            from,
            to,
            measured,
            information: information(0.1, 0.01),
            is_doubtful: false,
        }
    }

    fn on_ring(i: usize, bend: f64) -> Pose2 {
        let angle = i as f64 * (TAU / 12.0 + bend);
        pose2(4.0 * angle.cos(), 4.0 * angle.sin(), angle)
    }

    fn ring_after_optimising(extra: Option<Edge>) -> Vec<Pose2> {
        let next = |i| {
            edge(
                i,
                (i + 1) % 12,
                on_ring(i, 0.0).inv_mul(&on_ring(i + 1, 0.0)),
            )
        };
        let edges: Vec<_> = (0..12).map(next).chain(extra).collect();
        let mut poses: Vec<_> = (0..12).map(|i| on_ring(i, 0.05)).collect();
        optimise(&mut poses, &(1..12).collect::<Vec<_>>(), &edges, 1e-9);
        poses
    }

    fn is_ring(poses: &[Pose2], tolerance: f64) -> bool {
        (0..12).all(|i| is_near(&poses[i], &on_ring(i, 0.0), tolerance, tolerance))
    }

    #[test]
    fn exact_edges_restore_a_bent_ring() {
        assert!(is_ring(&ring_after_optimising(None), 1e-6));
    }

    #[test]
    fn a_false_edge_bends_the_ring_unless_it_is_doubted() {
        let across = edge(1, 7, Pose2::identity());
        assert!(!is_ring(&ring_after_optimising(Some(across)), 1.0));
        let doubted = Edge {
            is_doubtful: true,
            ..across
        };
        assert!(is_ring(&ring_after_optimising(Some(doubted)), 1e-3));
    }

    #[test]
    fn a_disagreement_is_shared_equally_among_equal_edges() {
        let ahead = |metres| pose2(metres, 0.0, 0.0);
        let edges = [(0, 1, 1.0), (1, 2, 1.0), (0, 2, 2.3)].map(|(a, b, x)| edge(a, b, ahead(x)));
        let mut poses = [0.0, 1.0, 2.0].map(ahead);
        optimise(&mut poses, &[1, 2], &edges, 1e-9);
        for (pose, x) in poses.iter().zip([0.0, 1.1, 2.2]) {
            assert!((pose.translation.x - x).abs() < 1e-9);
        }
    }
}
