//! Follows one link's poses, to tell motion from a jump, a stray pose and a second publisher.
//!
//! A pose that no robot could have reached leaves the track. If the link then comes back, the poses
//! in between were strays, and are taken out. If it stays away, it has jumped.

use std::collections::VecDeque;

use super::link::Link;
use super::step::{Pace, Sample, Source, Step, Verdict, is_absurd};
use crate::grid::Pose;
use crate::mapping::Stamp;

/// Odometry that stalls in a turn catches up by less than these metres or radians.
const STUTTER: f64 = 0.25;
/// The speed is taken over this many samples.
const BASELINE: usize = 12;
/// A link has jumped once it has been away for this long and for this many samples.
const SETTLED: (Stamp, usize) = (500_000_000, 3);
const MOST_AWAY: usize = 1000;
/// A link that comes back this often, with at most this long in between, has two publishers.
const CONTESTED: (u32, Stamp) = (4, 3_000_000_000);

#[derive(Clone, Copy, Debug)]
pub(super) enum Discontinuity {
    /// The link went from one sample to another and stayed there.
    Jump {
        before: Sample,
        after: Sample,
        step: Step,
    },
    /// It left its track for a moment, by this step.
    Stray { at: Stamp, step: Step },
    /// It keeps doing so.
    TwoPublishers { since: Stamp, step: Step },
}

impl Discontinuity {
    /// Whether it is a jump in height alone, as in a lift.
    pub fn is_vertical(&self) -> bool {
        let Self::Jump {
            before,
            after,
            step,
        } = self
        else {
            return false;
        };
        let climb = after.1.translation()[2] - before.1.translation()[2];
        let level = Step {
            metres: (step.metres.powi(2) - climb.powi(2)).max(0.0).sqrt(),
            ..*step
        };
        level.judge(f64::INFINITY) <= Verdict::Motion
    }
}

#[derive(Default)]
pub(super) struct Continuity {
    pub source: Source,
    track: VecDeque<Sample>,
    /// The samples since the link left the track.
    away: VecDeque<Sample>,
    /// How often in a row it has come back, and when first and last.
    returns: (u32, Stamp, Stamp),
}

impl Continuity {
    pub fn of(source: Source) -> Self {
        Self {
            source,
            ..Self::default()
        }
    }

    /// Judges the sample that `link` has just taken. Strays beyond `max_jump` are made not finite,
    /// so that the scans beside them are dropped as absurd; nearer ones are interpolated across.
    pub fn follow(
        &mut self,
        link: &mut Link,
        sample: Sample,
        lidar: &Pose,
        max_jump: f64,
    ) -> Option<Discontinuity> {
        let Some(&last) = self.track.back() else {
            self.track.push_back(sample);
            return None;
        };
        let pace = Pace::of(&self.track, lidar, self.source);
        let is_on_track = pace.reaches(&last, &sample, lidar)
            && self.away.back().is_none_or(|away| {
                let size = |from: &Sample| Step::of_link(&from.1, &sample.1, lidar).size();
                !pace.reaches(away, &sample, lidar) && size(&last) < size(away) / 2.0
            });
        if is_on_track {
            if self.track.len() == BASELINE {
                self.track.pop_front();
            }
            self.track.push_back(sample);
            return self.come_back(link, sample, lidar, max_jump);
        }
        if self.away.is_empty() {
            link.jumps.insert(sample.0);
        }
        self.away.push_back(sample);
        if self.is_contested(sample.0) {
            link.remove(sample.0);
        }
        let has_stayed = sample.0.saturating_sub(self.away[0].0) >= SETTLED.0;
        if (has_stayed && self.away.len() >= SETTLED.1) || self.away.len() == MOST_AWAY {
            return self.settle(link, lidar);
        }
        None
    }

    /// The stamp after which the link's poses may yet turn out to be strays.
    pub fn doubtful_after(&self) -> Option<Stamp> {
        let ((left, _), (last, _)) = (self.away.front()?, self.track.back()?);
        (!self.is_contested(*left)).then_some(*last.min(left))
    }

    fn is_contested(&self, now: Stamp) -> bool {
        let (count, _, last) = self.returns;
        count >= CONTESTED.0 && now.saturating_sub(last) <= CONTESTED.1
    }

    fn come_back(
        &mut self,
        link: &mut Link,
        sample: Sample,
        lidar: &Pose,
        max_jump: f64,
    ) -> Option<Discontinuity> {
        let (at, stray) = *self.away.front()?;
        let (count, since, last) = self.returns;
        self.returns = match count > 0 && at.saturating_sub(last) <= CONTESTED.1 {
            true => (count.saturating_add(1), since, at),
            false => (1, at, at),
        };
        let step = Step::of_link(&sample.1, &stray, lidar);
        let is_contested = self.is_contested(at);
        let is_absurd = |pose: &Pose| !is_contested && is_absurd(pose, &sample.1, max_jump);
        for (stamp, pose) in std::mem::take(&mut self.away) {
            // A second publisher may use the very stamps of the first.
            let own = self.track.iter().rfind(|(own, _)| *own == stamp);
            link.remove(stamp);
            match own {
                Some(&(_, pose)) => link.place(stamp, pose),
                None if is_absurd(&pose) => {
                    link.place(stamp, Pose::planar(f64::NAN, f64::NAN, 0.0))
                }
                None => {}
            }
        }
        if is_contested {
            let since = self.returns.1;
            Some(Discontinuity::TwoPublishers { since, step })
        } else {
            (!is_absurd(&stray)).then_some(Discontinuity::Stray { at, step })
        }
    }

    /// Makes the samples since the link left its track the new one.
    fn settle(&mut self, link: &mut Link, lidar: &Pose) -> Option<Discontinuity> {
        let (before, after) = (*self.track.back()?, *self.away.front()?);
        self.track = std::mem::take(&mut self.away);
        self.track
            .drain(..self.track.len().saturating_sub(BASELINE));
        self.returns = Default::default();
        // A robot that was already fast when its poses began has not jumped.
        let pace = Pace::of(&self.track, lidar, self.source);
        let step = Step::of_link(&before.1, &after.1, lidar);
        let is_odometry = matches!(self.source, Source::Robot | Source::Log);
        let is_stutter = is_odometry && step.metres.max(step.radians) < STUTTER;
        if is_stutter || pace.reaches(&before, &after, lidar) {
            link.jumps.remove(&after.0);
            return None;
        }
        Some(Discontinuity::Jump {
            before,
            after,
            step,
        })
    }

    /// Judges a link that has ended away from its track. Too few samples to show a jump are strays,
    /// and those beyond `max_jump` are left for the gate.
    pub fn finish(
        &mut self,
        link: &mut Link,
        lidar: &Pose,
        max_jump: f64,
    ) -> Option<Discontinuity> {
        if self.away.len() >= SETTLED.1 {
            return self.settle(link, lidar);
        }
        let ((left, stray), (_, last)) = (*self.away.front()?, self.track.back()?);
        if self.track.len() < SETTLED.1
            || self.is_contested(left)
            || is_absurd(&stray, last, max_jump)
        {
            return None;
        }
        let Discontinuity::Jump { after, step, .. } = self.settle(link, lidar)? else {
            return None;
        };
        self.track
            .drain(..)
            .for_each(|(stamp, _)| link.remove(stamp));
        Some(Discontinuity::Stray { at: after.0, step })
    }
}
