//! Follows one link's poses, to tell motion from a jump, a stray pose and a second publisher.
//!
//! A pose that no robot could have reached leaves the track. If the link then comes back, the poses
//! in between were strays, and are taken out. If it stays away, it has jumped.

use std::collections::VecDeque;

use super::link::Link;
use crate::grid::Pose;
use crate::intake::seconds;
use crate::mapping::Stamp;

/// The metres and radians by which a pose may be off without leaving the track.
const TOLERANCE: [f64; 2] = [0.25, 0.12];
/// No robot gains more speed in a second, in m/s and rad/s.
const ACCELERATION: [f64; 2] = [4.0, 10.0];
/// Stamps jitter, so a step may be this many times what the speed so far would give.
const JITTER: f64 = 1.5;
/// Odometry that stalls in a turn catches up by less than these metres or radians.
const STUTTER: f64 = 0.25;
/// The speed is taken over this many samples.
const BASELINE: usize = 12;
/// A link has jumped once it has been away for this long and for this many samples.
const SETTLED: (Stamp, usize) = (500_000_000, 3);
const MOST_AWAY: usize = 1000;
/// A link that comes back this often, with at most this long in between, has two publishers.
const CONTESTED: (u32, Stamp) = (4, 3_000_000_000);

type Sample = (Stamp, Pose);

/// Where poses come from, which decides how far one may be from the last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Source {
    #[default]
    Robot,
    /// A correction of odometry. It does not move with the robot, however seldom it is published.
    Localiser,
    /// Either of those: another moving link hangs below it, but not from an `odom` frame.
    Unknown,
    /// A CARMEN log, whose stamps say only when each line was written.
    Log,
}

impl Source {
    /// The seconds in which speed may have been gained between two samples this far apart.
    fn time_to_accelerate(self, time: f64) -> f64 {
        match self {
            Self::Robot | Self::Unknown => time,
            Self::Localiser => time.min(0.1),
            Self::Log => time.max(0.3),
        }
    }
}

/// How far the lidar moves and turns from one pose of the link to another. `lidar` is its place in
/// the link's child frame: far from the odometry's origin, a slight turn moves it a long way.
fn step(from: &Pose, to: &Pose, lidar: &Pose) -> [f64; 2] {
    [
        (*from * *lidar).distance(&(*to * *lidar)),
        from.angle_to(to),
    ]
}

/// Metres and radians a second, and the seconds between samples.
#[derive(Clone, Copy, Default)]
struct Pace {
    source: Source,
    speed: [f64; 2],
    period: f64,
}

impl Pace {
    fn of(track: &VecDeque<Sample>, lidar: &Pose, source: Source) -> Self {
        let mut pace = Self {
            source,
            ..Self::default()
        };
        if let Some(((from, start), (to, end))) = track.front().zip(track.back())
            && to > from
        {
            let time = seconds(to.saturating_sub(*from));
            pace.speed = step(start, end, lidar).map(|length| length / time);
            pace.period = time / (track.len() - 1) as f64;
        }
        pace
    }

    fn reaches(self, (from, start): &Sample, (to, end): &Sample, lidar: &Pose) -> bool {
        let time = seconds(to.saturating_sub(*from)).abs().max(self.period);
        let gaining = self.source.time_to_accelerate(time);
        let reach = |i: usize| {
            TOLERANCE[i] + JITTER * self.speed[i] * time + ACCELERATION[i] * gaining.powi(2) / 2.0
        };
        let step = step(start, end, lidar);
        step[0] <= reach(0) && step[1] <= reach(1)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Discontinuity {
    /// The link went from one sample to another and stayed there.
    Jump {
        before: Sample,
        after: Sample,
        step: [f64; 2],
    },
    /// It left its track for a moment, by this step.
    Stray { at: Stamp, step: [f64; 2] },
    /// It keeps doing so.
    TwoPublishers { since: Stamp, step: [f64; 2] },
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
        step[0] <= TOLERANCE[0].hypot(climb) && step[1] <= TOLERANCE[1]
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
                let size = |from: &Sample| step(&from.1, &sample.1, lidar).iter().sum::<f64>();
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
        let step = step(&sample.1, &stray, lidar);
        let is_contested = self.is_contested(at);
        let is_absurd = |pose: &Pose| !is_contested && !pose.is_near(&sample.1, max_jump);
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
        let step = step(&before.1, &after.1, lidar);
        let is_odometry = matches!(self.source, Source::Robot | Source::Log);
        let is_stutter = is_odometry && step[0].max(step[1]) < STUTTER;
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
        if self.track.len() < SETTLED.1 || self.is_contested(left) || !stray.is_near(last, max_jump)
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
