//! One child frame's poses in one parent frame, over time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::repeats::Repeats;
use super::step::Step;
use crate::grid::Pose;
use crate::intake::NoPose;
use crate::intake::stamps::order::usual_period;
use crate::mapping::Stamp;

/// A live link keeps at least and at most this many samples, whatever time they span.
const KEPT: std::ops::RangeInclusive<usize> = 4096..=100_000;

/// Two samples at most this far apart show that a link was being published between them.
const STEADY_GAP: u64 = 1_000_000_000;

/// Times in text are often rounded to the microsecond, so a sample holds for this long.
pub(super) const ROUNDING: u64 = 1000;

/// A gap is at least this many times as long as the usual time between this many samples around it.
const GAP_PERIODS: u64 = 5;
const PERIOD_SAMPLES: usize = 16;
/// A link is in step with the scans while their newest stamps are this near.
const IN_STEP: u64 = 2_000_000_000;

/// Across these, two poses are neighbours however far the robot has driven.
#[derive(Clone, Copy, Debug, PartialEq)]
enum ClockFault {
    /// The stamp stood still while the pose changed.
    StoodStill,
    /// It is far ahead of the scans, and the one before was in step with them.
    RanAhead,
}

/// What `/tf` and `/tf_static` have said about one pair of frames.
#[derive(Clone, Debug, Default)]
pub(crate) struct Link {
    pub(super) parent: usize,
    /// The last from `/tf_static`.
    pub fixed: Option<Pose>,
    /// Those that it has replaced, each with the last stamp at which it holds.
    pub replaced: Vec<(Stamp, Pose)>,
    /// From `/tf`, in order of time once [`sort`](Self::sort) has run.
    pub samples: VecDeque<(Stamp, Pose)>,
    /// Whether the samples differ.
    pub has_moved: bool,
    /// The number of transforms that the tree had taken when this link began, and at its last.
    pub(super) seen: (u64, u64),
    /// The stamps of the samples to which the link jumps. Nothing is interpolated across those.
    pub(super) jumps: BTreeSet<Stamp>,
    /// When the static pose was first replaced, until the user has been told.
    pub(super) unreported_change: Option<Stamp>,
    pub(super) repeats: Repeats,
    /// By the stamps of the samples that show them.
    clock_faults: BTreeMap<Stamp, ClockFault>,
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

    /// Takes a static pose. Any other before it still holds up to `scans_until`, the newest scan.
    pub(super) fn fix(&mut self, pose: Pose, scans_until: Option<Stamp>) {
        let old = self.fixed.replace(pose).filter(|old| !old.is_same(&pose));
        let is_later = |until: &Stamp| self.replaced.last().is_none_or(|(last, _)| until > last);
        if let Some((until, old)) = scans_until.filter(is_later).zip(old) {
            self.replaced.push((until, old));
            self.unreported_change.get_or_insert(until);
        }
        if self.replaced.len() > *KEPT.start() {
            self.replaced.remove(0);
        }
        self.fixed_came_last = true;
    }

    /// Adds a sample at the end, whatever its stamp.
    pub(super) fn push(&mut self, stamp: Stamp, pose: Pose) {
        self.note_sample(&pose);
        self.samples.push_back((stamp, pose));
    }

    /// Adds a sample in its place and forgets those older than `keep`. One that is itself that old
    /// means that the clock has started again.
    pub(super) fn push_live(&mut self, stamp: Stamp, pose: Pose, keep: Stamp) {
        let newest = self.span().map_or(Stamp::MIN, |(_, last)| last);
        if stamp < newest.saturating_sub(keep) {
            self.forget_from(Stamp::MIN);
        }
        self.note_sample(&pose);
        self.place(stamp, pose);
        while self.samples.len() > *KEPT.end()
            || (self.samples.len() > *KEPT.start()
                && self.samples[1].0 < stamp.saturating_sub(keep))
        {
            self.remove(self.samples[0].0);
        }
    }

    /// Notes the stamp of its next sample, which has come after the scan at `scans_until`.
    pub(super) fn note_arrival(&mut self, stamp: Stamp, scans_until: Stamp) {
        let was_in_step = |(last, _): &(Stamp, Pose)| last.abs_diff(scans_until) <= IN_STEP;
        if stamp > scans_until.saturating_add_unsigned(IN_STEP)
            && self.samples.back().is_some_and(was_in_step)
        {
            self.clock_faults.insert(stamp, ClockFault::RanAhead);
        }
    }

    fn note_sample(&mut self, pose: &Pose) {
        let last = self.samples.back();
        self.has_moved = self.has_moved || last.is_some_and(|(_, last)| !last.is_same(pose));
        self.fixed_came_last = false;
    }

    /// Adds a sample to those that are in order. Of two with one stamp the last stays, as in tf2.
    pub(super) fn place(&mut self, stamp: Stamp, pose: Pose) {
        match self.find(stamp) {
            Ok(index) => {
                let old = std::mem::replace(&mut self.samples[index].1, pose);
                self.repeats.on_repeat(stamp, &old, &pose);
                if self.repeats.stands_still() {
                    self.clock_faults.insert(stamp, ClockFault::StoodStill);
                }
            }
            Err(index) => {
                self.samples.insert(index, (stamp, pose));
                self.repeats.on_new_stamp();
            }
        }
    }

    fn find(&self, stamp: Stamp) -> Result<usize, usize> {
        match self.samples.back() {
            Some((last, _)) if *last < stamp => Err(self.samples.len()),
            _ => self.samples.binary_search_by_key(&stamp, |(at, _)| *at),
        }
    }

    /// Puts the samples in order.
    pub(super) fn sort(&mut self) {
        let mut samples = Vec::from(std::mem::take(&mut self.samples));
        samples.sort_by_key(|(stamp, _)| *stamp);
        self.samples.reserve_exact(samples.len());
        for (stamp, pose) in samples {
            self.place(stamp, pose);
        }
    }

    pub(in crate::intake) fn remove(&mut self, stamp: Stamp) {
        if let Ok(index) = self.find(stamp) {
            self.samples.remove(index);
        }
        self.jumps.remove(&stamp);
        self.clock_faults.remove(&stamp);
    }

    /// Forgets what it has on `stamp` and later, as is due when the clock steps back to there.
    pub(in crate::intake) fn forget_from(&mut self, stamp: Stamp) {
        let (Ok(index) | Err(index)) = self.find(stamp);
        self.samples.truncate(index);
        self.jumps.retain(|at| *at < stamp);
        self.clock_faults.retain(|at, _| *at < stamp);
        self.replaced.retain(|(until, _)| *until < stamp);
    }

    /// The first and last stamp on `/tf`.
    pub fn span(&self) -> Option<(Stamp, Stamp)> {
        Some((self.samples.front()?.0, self.samples.back()?.0))
    }

    /// The pose at `stamp`. It is interpolated, but not across a gap of more than `max_gap`, and
    /// never extrapolated.
    ///
    /// `/tf` outranks `/tf_static`, which fills in only for a link that has never moved: a stray
    /// static transform must not pin a driving robot to one spot.
    pub(super) fn at(&self, stamp: Stamp, max_gap: Option<u64>) -> Option<Pose> {
        if let Some(ends @ [(from, start), (to, end)]) = self.around(stamp) {
            let share = stamp.abs_diff(from) as f64 / to.abs_diff(from) as f64;
            let is_at_sample = stamp.abs_diff(from).min(stamp.abs_diff(to)) <= ROUNDING;
            return if from == to {
                Some(start)
            } else if !is_at_sample && max_gap.is_some_and(|most| self.is_gap(ends, stamp, most)) {
                None
            } else if self.jumps.contains(&to) {
                Some(if share < 0.5 { start } else { end })
            } else {
                Some(start.interpolate(&end, share))
            };
        }
        let holds = |fixed: &Pose| match self.samples.back() {
            None => true,
            Some((_, last)) => !self.has_moved && (self.fixed_came_last || fixed.is_same(last)),
        };
        self.fixed_at(stamp).filter(holds)
    }

    /// The static pose that holds at `stamp`.
    pub fn fixed_at(&self, stamp: Stamp) -> Option<Pose> {
        let earlier = self.replaced.partition_point(|(until, _)| *until < stamp);
        let earlier = self.replaced.get(earlier).map(|(_, pose)| *pose);
        earlier.or(self.fixed)
    }

    /// Why [`at`](Self::at) gives nothing.
    pub(super) fn failure(&self, link: String, stamp: Stamp) -> NoPose {
        match self.around(stamp) {
            Some([(from, _), (to, _)]) => NoPose::Gap {
                link,
                span: (from, to),
            },
            None => NoPose::OutOfSpan {
                link,
                span: self.span(),
                stamp,
            },
        }
    }

    fn is_gap(
        &self,
        [(from, start), (to, end)]: [(Stamp, Pose); 2],
        stamp: Stamp,
        max_gap: u64,
    ) -> bool {
        let has = |at, fault| self.clock_faults.get(&at) == Some(&fault);
        let has_clock_fault = || {
            has(from, ClockFault::StoodStill)
                || (has(to, ClockFault::RanAhead) && to.abs_diff(stamp) > IN_STEP / 2)
        };
        let may_have_moved = || has_clock_fault() || !Step::between(&start, &end).is_standing();
        let is_unusual = || {
            let (Ok(index) | Err(index)) = self.find(from);
            let near = self
                .samples
                .range(index.saturating_sub(PERIOD_SAMPLES / 2)..);
            let stamps = near.take(PERIOD_SAMPLES).map(|(stamp, _)| *stamp);
            usual_period(stamps).is_some_and(|usual| to.abs_diff(from) / GAP_PERIODS > usual)
        };
        to.abs_diff(from) > max_gap && may_have_moved() && is_unusual()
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
        match self.find(stamp) {
            Ok(index) => Some([self.samples[index]; 2]),
            Err(next) => Some([self.samples[next.checked_sub(1)?], *self.samples.get(next)?]),
        }
    }
}
