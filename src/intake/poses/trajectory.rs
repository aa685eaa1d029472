//! A robot's poses from somewhere other than tf.

use std::collections::{BTreeMap, VecDeque};

use super::link::{Link, ROUNDING};
use crate::grid::Pose;
use crate::intake::NoPose;
use crate::mapping::Stamp;

/// Poses over time, interpolated as tf does. It needs [`sort`](Self::sort) before a look-up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trajectory {
    /// What messages call it.
    pub name: String,
    /// The frame that the poses are in. Empty means the map frame.
    pub parent: String,
    /// The frame whose poses they are. Empty if the source does not say.
    pub child: String,
    pub link: Link,
    /// The longest gap that is bridged, in nanoseconds. `None` is any.
    pub(super) max_gap: Option<u64>,
    /// For each stamp that came more than once, the poses that no scan has had yet.
    repeated: BTreeMap<Stamp, VecDeque<Pose>>,
}

impl Trajectory {
    /// In a file whose times must rise, poses of one time follow each other by this microsecond.
    pub const REPEAT_STEP: Stamp = 1000;

    pub fn named(name: String) -> Self {
        Self {
            name,
            ..Self::default()
        }
    }

    pub fn push(&mut self, stamp: Stamp, pose: Pose) {
        self.link.push(stamp, pose);
    }

    pub fn sort(&mut self) {
        self.link.sort();
    }

    /// Sorts, but keeps every pose of a stamp that repeats, for [`advance`](Self::advance).
    pub fn sort_keeping_repeats(&mut self) {
        let samples = self.link.samples.make_contiguous();
        samples.sort_by_key(|(stamp, _)| *stamp);
        let runs = samples.chunk_by(|a, b| a.0 == b.0);
        let poses = |run: &[(Stamp, Pose)]| (run[0].0, run.iter().map(|(_, pose)| *pose).collect());
        self.repeated = runs.filter(|run| run.len() > 1).map(poses).collect();
        self.sort();
    }

    /// Moves on to the next pose with this stamp, if it repeats. Scans that share a stamp thus take
    /// its poses in turn, and none is left for a scan too many.
    pub fn advance(&mut self, stamp: Stamp) {
        match self.repeated.get_mut(&stamp).map(VecDeque::pop_front) {
            Some(Some(pose)) => self.link.place(stamp, pose),
            Some(None) => self.link.remove(stamp),
            None => {}
        }
    }

    pub fn at(&self, stamp: Stamp) -> Result<Pose, NoPose> {
        let span = self.link.span();
        let nearest = span.map(|(first, last)| stamp.clamp(first, last));
        let nearest = nearest.filter(|nearest| nearest.abs_diff(stamp) <= ROUNDING);
        let pose = nearest.and_then(|stamp| self.link.at(stamp, self.max_gap));
        pose.ok_or_else(|| self.link.failure(self.name.clone(), stamp))
    }
}
