//! A robot's poses from somewhere other than tf.

use super::NoPose;
use super::link::Link;
use crate::mapping::{Pose, Stamp};

/// Times in text are often rounded to the microsecond, so the ends reach this much further.
const ROUNDING: u64 = 1000;

/// Poses over time, interpolated as tf does. It needs [`sort`](Self::sort) before a look-up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trajectory {
    /// What messages call it.
    pub name: String,
    /// The frame that the poses are in. Empty means the map frame.
    pub parent: String,
    /// The frame whose poses they are. Empty if the source does not say.
    pub child: String,
    link: Link,
}

impl Trajectory {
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

    /// As [`TfTree::spoil_leaps`](super::TfTree::spoil_leaps).
    pub fn spoil_leaps(&mut self, max_jump: f64) {
        self.link.spoil_leaps(max_jump);
    }

    pub fn len(&self) -> u64 {
        self.link.samples.len() as u64
    }

    pub fn at(&self, stamp: Stamp) -> Result<Pose, NoPose> {
        let span = self.link.span();
        let nearest = span.map(|(first, last)| stamp.clamp(first, last));
        let nearest = nearest.filter(|nearest| nearest.abs_diff(stamp) <= ROUNDING);
        let pose = nearest.and_then(|stamp| self.link.at(stamp));
        pose.ok_or_else(|| NoPose::OutOfSpan {
            link: self.name.clone(),
            span,
            stamp,
        })
    }
}
