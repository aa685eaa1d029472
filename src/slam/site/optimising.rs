//! Moving a site's keyframes to meet the ties of a drive that joins it.

use std::fmt;

use super::joining::point;
use super::{Edge, Site};
use crate::grid::Point;
use crate::slam::graph::{Constraint, PoseGraph, Problem};
use crate::slam::localiser::{Registration, Tie};
use crate::slam::parameters::{BASIN, DOUBLED_LOOKS, LEAST_MOVE, LEVER, tolerance};
use crate::slam::planar::{Pose2, Vec2, inverted, propagated, separation};

/// The farthest that a keyframe of the earlier drives has moved, and where that one is now.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Movement {
    pub metres: f64,
    pub at: Point,
}

impl fmt::Display for Movement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            metres,
            at: Point { x, y },
        } = *self;
        match metres {
            0.0 => write!(f, "the earlier drives have not moved"),
            _ => write!(
                f,
                "the earlier drives have moved by up to {metres:.2} m, at x = {x:.1} m, y = {y:.1} m, \
                 and the frame is the same"
            ),
        }
    }
}

impl Site {
    /// Moves the keyframes to meet new ties, and keeps those ties that the others bear out. The
    /// keyframes before `first` move only if that shows on the map. Returns a place at which many
    /// ties in a row are not met, if there is one.
    pub(super) fn optimise(&mut self, mut ties: Vec<Constraint>, first: usize) -> Option<Vec2> {
        let before = self.poses();
        let held = |edge: &Edge| Constraint {
            from: edge.from,
            to: edge.to,
            measured: edge.from.map_or(before[edge.to], |from| {
                before[from].inv_mul(&before[edge.to])
            }),
            information: edge.information,
            is_closure: false,
        };
        // What nothing holds stays where it is.
        let inertia = (0..before.len()).map(|to| Edge {
            from: None,
            to,
            information: tolerance(1e4, 1e3).information(),
        });
        let edges: Vec<_> = self
            .edges
            .iter()
            .copied()
            .chain(inertia)
            .map(|it| held(&it))
            .collect();
        let mut graph = PoseGraph {
            poses: before.clone(),
            ..PoseGraph::default()
        };
        let solve = |graph: &mut PoseGraph, ties: &[Constraint], first: usize| {
            let free = (first..graph.poses.len()).collect();
            Problem::new(free, [&edges, ties].concat(), Vec::new(), false).solve(graph, 0.1);
        };
        let gauge = usize::from(!self.has_frozen_part());
        // The ties may not give way at first, or those that are far from met would have no pull.
        solve(&mut graph, &ties, gauge);
        ties[1..].iter_mut().for_each(|tie| tie.is_closure = true);
        let shows = |(old, new): (&Pose2, &Pose2)| {
            let apart = separation(old, new);
            apart.metres + LEVER * apart.radians > LEAST_MOVE * self.settings().resolution
        };
        let moves = |graph: &PoseGraph| before[..first].iter().zip(&graph.poses).any(shows);
        if moves(&graph) {
            solve(&mut graph, &ties, gauge);
        }
        if !moves(&graph) {
            graph.poses[..first].copy_from_slice(&before[..first]);
            solve(&mut graph, &ties, first);
        }
        ties.sort_by_key(|tie| tie.to);
        let is_far = |tie: &Constraint| {
            let wanted = tie
                .from
                .map_or(tie.measured, |from| graph.poses[from] * tie.measured);
            tie.is_withdrawn(&graph.poses) && !BASIN.joins(&wanted, &graph.poses[tie.to])
        };
        let unmet = ties
            .split(|tie| !is_far(tie))
            .find(|run| run.len() >= DOUBLED_LOOKS);
        let doubled = unmet.map(|run| graph.poses[run[run.len() / 2].to].translation.vector);
        ties.retain(|tie| !tie.is_withdrawn(&graph.poses));
        self.edges.extend(ties.iter().map(|tie| Edge {
            from: tie.from,
            to: tie.to,
            information: tie.information,
        }));
        self.move_to(&graph.poses);
        doubled
    }

    /// Where the keyframes are now, for [`movement_since`](Self::movement_since).
    pub fn places(&self) -> Vec<Vec2> {
        self.keyframes
            .iter()
            .map(|it| it.pose.translation.vector)
            .collect()
    }

    /// How far the keyframes have moved from these places. None may have been pruned since.
    pub fn movement_since(&self, places: &[Vec2]) -> Movement {
        let each = self
            .places()
            .into_iter()
            .zip(places)
            .map(|(now, then)| Movement {
                metres: (now - then).norm(),
                at: point(now),
            });
        each.max_by(|a, b| a.metres.total_cmp(&b.metres))
            .unwrap_or_default()
    }
}

impl Registration {
    /// The tour's frame on the map that meets all ties best.
    pub fn rigid_frame(&self) -> Pose2 {
        // The unknown is the first look, near which turns have little lever.
        let first = self.ties[0];
        let seen_from_first = |tie: &Tie| {
            let to_first = tie.own.inv_mul(&first.own);
            let covariance = propagated(&inverted(&tie.information), &to_first.inverse());
            Constraint {
                from: None,
                to: 0,
                measured: tie.pose * to_first,
                information: inverted(&covariance),
                is_closure: false,
            }
        };
        let mut graph = PoseGraph {
            poses: vec![first.pose],
            ..PoseGraph::default()
        };
        let ties = self.ties.iter().map(seen_from_first).collect();
        Problem::new(vec![0], ties, Vec::new(), false).solve(&mut graph, 1e-3);
        graph.poses[0] * first.own.inverse()
    }
}
