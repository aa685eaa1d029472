//! The key scans, their poses, and the edges that tie them to each other and to a fixed map.

use std::ops::Range;

use crate::slam::planar::{Information, Pose2, information, position_error, weakened};
use crate::slam::pose_graph::{Edge, optimise};
use crate::slam::tracking::KeyScan;

/// The `from` of an edge that starts at the origin of the fixed map.
const FIXED: usize = usize::MAX;

/// Key scans that edges tie together form a part, which is named by its first key scan. `None` is
/// the part that is tied to the fixed map.
pub(crate) type Part = Option<usize>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    keys: Vec<KeyScan>,
    poses: Vec<Pose2>,
    parts: Vec<Part>,
    /// For each key scan, the one at which tracking last started.
    starts: Vec<usize>,
    edges: Vec<Edge>,
    /// For each key scan, its neighbours, and how many metres of driving drift as much as the edge.
    neighbours: Vec<Vec<(usize, f64)>>,
}

impl Graph {
    pub fn keys(&self) -> &[KeyScan] {
        &self.keys
    }

    /// Each key scan's pose. That of a key scan outside the main part is only a guess.
    pub fn poses(&self) -> &[Pose2] {
        &self.poses
    }

    /// The edges that loops added.
    pub fn closures(&self) -> impl Iterator<Item = &Edge> {
        self.edges
            .iter()
            .filter(|edge| edge.is_doubtful && edge.from != FIXED)
    }

    pub fn part(&self, key: usize) -> Part {
        self.parts[key]
    }

    /// Ties a key scan to a pose on the fixed map. Refused if that bends the graph too much.
    pub fn tie(&mut self, key: usize, pose: Pose2, known: Information) -> bool {
        let information = weakened(&known, &information(0.03, 0.005));
        let edge = Edge {
            from: FIXED,
            to: key,
            measured: pose,
            information,
            is_doubtful: true,
        };
        self.close(&[edge], key.saturating_sub(100), 30.0)
    }

    /// Moves all poses to where the edges agree best.
    pub fn settle(&mut self) {
        let edges: Vec<_> = self.edges.iter().map(|edge| self.numbered(*edge)).collect();
        self.poses = self.poses_and_origin();
        optimise(&mut self.poses, &free_keys(&self.parts, 0), &edges, 0.01);
        self.poses.pop();
    }

    pub(super) fn push(&mut self, key: KeyScan) {
        let index = self.keys.len();
        let motion = self
            .keys
            .last()
            .map_or(key.pose, |last| last.pose.inv_mul(&key.pose));
        self.poses
            .push(self.poses.last().map_or(motion, |last| last * motion));
        self.neighbours.push(Vec::new());
        if let Some((link, from)) = key.link.zip(index.checked_sub(1)) {
            self.parts.push(self.parts[from]);
            self.starts.push(self.starts[from]);
            let edge = Edge {
                from,
                to: index,
                measured: motion,
                information: link.information,
                is_doubtful: false,
            };
            self.connect(edge, link.driven);
        } else {
            self.parts.push(Some(index));
            self.starts.push(index);
        }
        self.keys.push(key);
    }

    pub(super) fn neighbours(&self, key: usize) -> &[(usize, f64)] {
        &self.neighbours[key]
    }

    /// The key scan at which tracking last started, up to this one.
    pub(super) fn start(&self, key: usize) -> usize {
        self.starts[key]
    }

    /// The key scans within `reach` of one and before `end`, without a break in tracking.
    pub(super) fn stretch(&self, key: usize, reach: usize, end: usize) -> Range<usize> {
        let later = key..end.min(key + reach + 1);
        let later = later.take_while(|&later| self.starts[later] == self.starts[key]);
        key.saturating_sub(reach).max(self.starts[key])..key + later.count()
    }

    /// Adds an edge and moves no pose.
    pub(super) fn connect(&mut self, edge: Edge, driven: f64) {
        if edge.from != FIXED {
            let heading_error = edge.information.m33.max(1e-6).sqrt().recip();
            let length =
                driven.max(10.0 * position_error(&edge.information) + 50.0 * heading_error);
            self.neighbours[edge.from].push((edge.to, length));
            self.neighbours[edge.to].push((edge.from, length));
        }
        self.edges.push(edge);
    }

    /// Adds closures between the same two parts, and moves the poses from `first` on to meet them.
    /// Nothing changes if that raises the graph's cost by more than `max_strain`.
    pub(super) fn close(&mut self, closures: &[Edge], mut first: usize, max_strain: f64) -> bool {
        let (mut poses, mut parts) = (self.poses_and_origin(), self.parts.clone());
        let Edge {
            from, to, measured, ..
        } = self.numbered(closures[0]);
        let from_part = parts.get(from).copied().flatten();
        if from_part != parts[to] {
            // The later part moves as a whole.
            let shift = poses[from] * measured * poses[to].inverse();
            let (stays, moves) = (from_part.min(parts[to]), from_part.max(parts[to]));
            let shift = if moves == from_part {
                shift.inverse()
            } else {
                shift
            };
            for (pose, part) in poses
                .iter_mut()
                .zip(&mut parts)
                .filter(|(_, part)| **part == moves)
            {
                (*pose, *part) = (shift * *pose, stays);
            }
            first = 0;
        }
        // No edge may give way in this trial: a new one that is far from met would have no pull,
        // and an old one would let a false one through.
        let old = self.edges.iter().filter(|edge| edge.to >= first);
        let mut edges: Vec<_> = old
            .map(|edge| self.numbered(*edge).believed_if_met(&poses))
            .collect();
        let free = free_keys(&parts, first);
        let before = optimise(&mut poses, &free, &edges, 0.5);
        edges.extend(closures.iter().map(|edge| Edge {
            is_doubtful: false,
            ..self.numbered(*edge)
        }));
        let after = optimise(&mut poses, &free, &edges, 0.5);
        poses.pop();
        let is_accepted = after - before <= max_strain;
        if is_accepted {
            (self.poses, self.parts) = (poses, parts);
            closures.iter().for_each(|edge| self.connect(*edge, 1.0));
        }
        is_accepted
    }

    /// The poses, and after them the origin of the fixed map.
    fn poses_and_origin(&self) -> Vec<Pose2> {
        [&self.poses[..], &[Pose2::identity()]].concat()
    }

    /// An edge with its ends numbered as in [`poses_and_origin`](Self::poses_and_origin).
    fn numbered(&self, edge: Edge) -> Edge {
        Edge {
            from: edge.from.min(self.poses.len()),
            ..edge
        }
    }
}

/// The key scans from `first` on, but for the first of each part, which holds it in place.
fn free_keys(parts: &[Part], first: usize) -> Vec<usize> {
    (first..parts.len())
        .filter(|&key| parts[key] != Some(key))
        .collect()
}
