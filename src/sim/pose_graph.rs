//! Planar pose-graph optimisation: Gauss-Newton steps by sparse Cholesky factorisation.

use std::f64::consts::{PI, TAU};

use nalgebra::{DVector, Matrix3, Vector3};
use nalgebra_sparse::factorization::CscCholesky;
use nalgebra_sparse::{CooMatrix, CscMatrix};

use crate::mapping::Pose;

const MOST_STEPS: usize = 30;

/// A measurement of pose `to` in the frame of pose `from`.
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub measured: Pose,
    /// The standard deviations of its x, y and heading, all above 0.
    pub deviations: [f64; 3],
}

/// An edge's error in standard deviations, and its derivatives by the two poses.
struct Linearised {
    error: Vector3<f64>,
    slopes: [(usize, Matrix3<f64>); 2],
}

fn vector(pose: &Pose) -> Vector3<f64> {
    Vector3::new(pose.position().x, pose.position().y, pose.yaw())
}

impl Edge {
    fn linearise(&self, poses: &[Vector3<f64>]) -> Linearised {
        let (sin, cos) = poses[self.from].z.sin_cos();
        let by_to = Matrix3::new(cos, sin, 0.0, -sin, cos, 0.0, 0.0, 0.0, 1.0);
        let relative = by_to * (poses[self.to] - poses[self.from]);
        let mut by_from = -by_to;
        by_from.set_column(2, &Vector3::new(relative.y, -relative.x, -1.0));
        let mut error = relative - vector(&self.measured);
        error.z = (error.z + PI).rem_euclid(TAU) - PI;
        let weights = Matrix3::from_diagonal(&self.deviations.map(f64::recip).into());
        Linearised {
            error: weights * error,
            slopes: [(self.from, weights * by_from), (self.to, weights * by_to)],
        }
    }
}

/// The poses that fit the edges best. The first `fixed` poses stay, and edges must tie each of the
/// others to one of them.
///
/// The factorisation does not reorder, so number the poses such that edges join near numbers.
pub(super) fn optimise(guess: &[Pose], fixed: usize, edges: &[Edge]) -> Vec<Pose> {
    let cost = |poses: &[Vector3<f64>]| -> f64 {
        let errors = edges.iter().map(|edge| edge.linearise(poses).error);
        errors.map(|error| error.norm_squared()).sum()
    };
    let mut poses: Vec<_> = guess.iter().map(vector).collect();
    for _ in 0..MOST_STEPS {
        let Some(step) = gauss_newton_step(&poses, fixed, edges) else {
            break;
        };
        let moved = |halvings| {
            let mut moved = poses.clone();
            for (i, pose) in moved[fixed..].iter_mut().enumerate() {
                *pose += step.fixed_rows::<3>(3 * i) / 2.0_f64.powi(halvings);
            }
            moved
        };
        let to_beat = cost(&poses) - 1e-9;
        match (0..8).map(moved).find(|moved| cost(moved) < to_beat) {
            Some(better) => poses = better,
            None => break,
        }
    }
    let pose = |pose: &Vector3<f64>| Pose::planar(pose.x, pose.y, pose.z);
    poses.iter().map(pose).collect()
}

/// `None` if nothing is free to move, or the edges leave a pose undetermined.
fn gauss_newton_step(poses: &[Vector3<f64>], fixed: usize, edges: &[Edge]) -> Option<DVector<f64>> {
    let unknowns = Some(3 * (poses.len() - fixed)).filter(|&count| count > 0)?;
    let mut curvature = CooMatrix::new(unknowns, unknowns);
    let mut descent = DVector::zeros(unknowns);
    for Linearised { error, slopes } in edges.iter().map(|edge| edge.linearise(poses)) {
        let free = || {
            let free = slopes.iter().filter(|(pose, _)| *pose >= fixed);
            free.map(|(pose, slope)| (3 * (pose - fixed), slope))
        };
        for (row, slope) in free() {
            let mut rows = descent.fixed_rows_mut::<3>(row);
            rows -= slope.tr_mul(&error);
            for (column, other) in free() {
                curvature.push_matrix(row, column, &slope.tr_mul(other));
            }
        }
    }
    let factors = CscCholesky::factor(&CscMatrix::from(&curvature)).ok()?;
    Some(factors.solve(&descent).column(0).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edge(from: usize, to: usize, measured: Pose) -> Edge {
        Edge {
            from,
            to,
            measured,
            deviations: [0.1, 0.1, 0.01],
        }
    }

    #[test]
    fn exact_edges_restore_a_bent_ring() {
        let on_ring = |i: usize, bend: f64| {
            let angle = i as f64 * (TAU / 12.0 + bend);
            Pose::planar(4.0 * angle.cos(), 4.0 * angle.sin(), angle)
        };
        let next = |i| {
            edge(
                i,
                (i + 1) % 12,
                on_ring(i, 0.0).inverse() * on_ring(i + 1, 0.0),
            )
        };
        let edges: Vec<_> = (0..12).map(next).collect();
        let guess: Vec<_> = (0..12).map(|i| on_ring(i, 0.05)).collect();
        for (i, pose) in optimise(&guess, 1, &edges).iter().enumerate() {
            assert!(vector(&(on_ring(i, 0.0).inverse() * *pose)).norm() < 1e-6);
        }
    }

    #[test]
    fn a_disagreement_is_shared_equally_among_equal_edges() {
        let ahead = |metres| Pose::planar(metres, 0.0, 0.0);
        let edges = [(0, 1, 1.0), (1, 2, 1.0), (0, 2, 2.3)].map(|(a, b, x)| edge(a, b, ahead(x)));
        let poses = optimise(&[0.0, 1.0, 2.0].map(ahead), 1, &edges);
        for (pose, x) in poses.iter().zip([0.0, 1.1, 2.2]) {
            assert!((pose.position().x - x).abs() < 1e-9);
        }
    }
}
