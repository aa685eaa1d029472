//! What a site keeps of one drive's pose graph.

use super::Edge;
use crate::slam::back_end::BackEnd;
use crate::slam::planar::{Information, Pose2, inverted};

/// The keyframes that are on the map, and how firmly they are tied to each other and to a fixed map.
/// The odometry and its calibration are part of that firmness.
#[derive(Clone, Debug, Default)]
pub(crate) struct DriveGraph {
    /// Each keyframe's number in the drive.
    numbers: Vec<usize>,
    pub poses: Vec<Pose2>,
    pub(super) edges: Vec<Edge>,
}

impl DriveGraph {
    /// `frame` is the back end's frame in the map frame.
    pub fn of(back_end: &BackEnd, frame: &Pose2) -> Self {
        let graph = &back_end.graph;
        let is_mapped = |keyframe: &usize| back_end.correction(*keyframe).is_some();
        let numbers: Vec<_> = (0..graph.keyframes.len()).filter(is_mapped).collect();
        let index = |keyframe: usize| numbers.binary_search(&keyframe).ok();
        let edges = graph.constraints.iter().filter_map(|it| {
            let is_link = !it.is_closure && it.from.is_some_and(|from| from + 1 == it.to);
            let information = match is_link && graph.keyframes[it.to].link.is_some() {
                true => inverted(&graph.link_covariance(it.to)),
                false => it.information,
            };
            let from = match it.from {
                Some(from) => Some(index(from)?),
                None => None,
            };
            let to = index(it.to)?;
            let holds = information != Information::zeros() && !it.is_withdrawn(&graph.poses);
            holds.then_some(Edge {
                from,
                to,
                information,
            })
        });
        Self {
            edges: edges.collect(),
            poses: numbers.iter().map(|&it| frame * graph.poses[it]).collect(),
            numbers,
        }
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    /// The index of the keyframe with this number, or else of the nearest one before it.
    pub(super) fn index_of(&self, number: usize) -> Option<usize> {
        let after = self.numbers.partition_point(|it| *it <= number);
        (!self.numbers.is_empty()).then(|| after.saturating_sub(1))
    }
}

impl BackEnd {
    /// Gives the drive the shape that its own scans and odometry lead to. Of its ties to the fixed
    /// map, each stretch keeps only the first.
    pub fn untie(&mut self) {
        let mut tied = Vec::new();
        for index in 0..self.graph.constraints.len() {
            let stretch = self.graph.stretch(self.graph.constraints[index].to).start;
            let tie = &mut self.graph.constraints[index];
            if tie.from.is_some() || tie.information == Information::zeros() {
                continue;
            } else if tied.contains(&stretch) {
                tie.information = Information::zeros();
            } else {
                tied.push(stretch);
            }
            tie.is_closure = false;
        }
        self.graph.optimise();
    }
}
