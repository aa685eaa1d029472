//! One child frame's poses in one parent frame, over time.

use std::collections::VecDeque;

use super::gate::is_near;
use crate::mapping::{Pose, Stamp};

/// A live link keeps at least and at most this many samples, whatever time they span.
const KEPT: std::ops::RangeInclusive<usize> = 4096..=100_000;

/// Two samples at most this far apart show that a link was being published between them.
const STEADY_GAP: u64 = 1_000_000_000;

/// What `/tf` and `/tf_static` have said about one pair of frames.
#[derive(Clone, Debug, Default)]
pub(crate) struct Link {
    pub(super) parent: usize,
    /// From `/tf_static`.
    pub fixed: Option<Pose>,
    /// From `/tf`, in order of time once [`sort`](Self::sort) has run.
    pub samples: VecDeque<(Stamp, Pose)>,
    /// Whether the samples differ.
    pub has_moved: bool,
    /// The number of transforms that the tree had taken when this link began, and at its last.
    pub(super) seen: (u64, u64),
    fixed_came_last: bool,
}

impl Link {
    pub(super) fn to(parent: usize, now: u64) -> Self {
        Self {
            parent,
            seen: (now, now),
            ..Self::default()
        }
    }

    pub(super) fn fix(&mut self, pose: Pose) {
        self.fixed = Some(pose);
        self.fixed_came_last = true;
    }

    /// Adds a sample at the end, whatever its stamp.
    pub(super) fn push(&mut self, stamp: Stamp, pose: Pose) {
        let last = self.samples.back();
        self.has_moved |= last.is_some_and(|(_, last)| !is_same(last, &pose));
        self.fixed_came_last = false;
        self.samples.push_back((stamp, pose));
    }

    /// Puts the samples in order. Of those with one stamp the first stays, as in tf2.
    pub(super) fn sort(&mut self) {
        let mut samples = Vec::from(std::mem::take(&mut self.samples));
        samples.sort_by_key(|(stamp, _)| *stamp);
        samples.dedup_by_key(|(stamp, _)| *stamp);
        self.samples = samples.into();
    }

    /// Makes one or two samples that leap away from a steady track, and back, not finite. A scan
    /// next to them is interpolated only part of the way, and might otherwise pass for sound.
    pub(super) fn spoil_leaps(&mut self, max_jump: f64) {
        let samples = self.samples.make_contiguous();
        for index in 2..samples.len() {
            let is_at_hand =
                |other: &(Stamp, Pose)| is_near(&samples[index - 1].1, &other.1, max_jump);
            if is_at_hand(&samples[index - 2])
                && let Some(away) = samples[index..].iter().take(3).position(is_at_hand)
            {
                for (_, pose) in &mut samples[index..index + away] {
                    *pose = Pose::planar(f64::NAN, f64::NAN, 0.0);
                }
            }
        }
    }

    /// Adds a sample in its place and forgets those older than `keep`. One that is itself that old
    /// means that the clock has started again.
    pub(super) fn push_live(&mut self, stamp: Stamp, pose: Pose, keep: Stamp) {
        let newest = self.span().map_or(Stamp::MIN, |(_, last)| last);
        if stamp < newest.saturating_sub(keep) {
            self.samples.clear();
        }
        let place = self.samples.binary_search_by_key(&stamp, |(at, _)| *at);
        self.push(stamp, pose);
        self.samples.pop_back();
        if let Err(place) = place {
            self.samples.insert(place, (stamp, pose));
        }
        while self.samples.len() > *KEPT.end()
            || (self.samples.len() > *KEPT.start()
                && self.samples[1].0 < stamp.saturating_sub(keep))
        {
            self.samples.pop_front();
        }
    }

    /// The first and last stamp on `/tf`.
    pub fn span(&self) -> Option<(Stamp, Stamp)> {
        Some((self.samples.front()?.0, self.samples.back()?.0))
    }

    /// The pose at `stamp`, interpolated but never extrapolated.
    ///
    /// `/tf` outranks `/tf_static`, which fills in only for a link that has never moved: a stray
    /// static transform must not pin a driving robot to one spot.
    pub(super) fn at(&self, stamp: Stamp) -> Option<Pose> {
        if let Some([(from, start), (to, end)]) = self.around(stamp) {
            let share = stamp.abs_diff(from) as f64 / to.abs_diff(from) as f64;
            return Some(if from == to {
                start
            } else {
                start.interpolate(&end, share)
            });
        }
        let holds = |fixed: &Pose| match self.samples.back() {
            None => true,
            Some((_, last)) => !self.has_moved && (self.fixed_came_last || is_same(fixed, last)),
        };
        self.fixed.filter(holds)
    }

    /// Orders the links of a frame with several parents, the best for `stamp` first: one that is
    /// being published, then the one published last, then a static one.
    pub(super) fn rank(&self, stamp: Stamp) -> u64 {
        match self.around(stamp) {
            Some([(from, _), (to, _)]) if to.abs_diff(from) <= STEADY_GAP => 0,
            Some([(from, _), _]) => stamp.abs_diff(from),
            None => u64::MAX,
        }
    }

    fn around(&self, stamp: Stamp) -> Option<[(Stamp, Pose); 2]> {
        match self.samples.binary_search_by_key(&stamp, |(at, _)| *at) {
            Ok(index) => Some([self.samples[index]; 2]),
            Err(next) => Some([self.samples[next.checked_sub(1)?], *self.samples.get(next)?]),
        }
    }
}

fn is_same(a: &Pose, b: &Pose) -> bool {
    let difference = a.inverse() * *b;
    let mut offsets = difference.translation().into_iter();
    offsets.all(|offset| offset.abs() < 1e-4) && difference.quaternion()[3].abs() > 1.0 - 1e-8
}
