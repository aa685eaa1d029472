//! The one judgement of a step from one pose to the next. The checks on links, on first poses and
//! on single scans differ in what they do about a jump, and not in what they take for one.

use std::collections::VecDeque;

use crate::grid::Pose;
use crate::intake::seconds;
use crate::mapping::Stamp;

/// Up to these metres and radians, two poses are one place.
const STANDING: [f64; 2] = [0.05, 0.02];
/// The metres and radians by which a pose may be off without leaving its track.
const TOLERANCE: [f64; 2] = [0.25, 0.12];
/// No robot gains more speed in a second, in m/s and rad/s.
const ACCELERATION: [f64; 2] = [4.0, 10.0];
/// Stamps jitter, so a step may be this many times what the speed so far would give.
const JITTER: f64 = 1.5;
/// No robot moves this many metres between two scans, and then only a little between all others.
const ELSEWHERE: f64 = 10.0;

pub(super) type Sample = (Stamp, Pose);

/// How far the lidar moves and turns.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Step {
    pub metres: f64,
    pub radians: f64,
}

/// What a step is, from the least to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    Standing,
    /// The robot can have made it.
    Motion,
    /// It cannot, but a localiser's correction can be as large.
    Jump,
    /// It leads to another place altogether.
    Elsewhere,
    /// It is longer than `max_jump`, or not finite.
    Absurd,
}

impl Step {
    pub fn between(from: &Pose, to: &Pose) -> Self {
        Self {
            metres: from.distance(to),
            radians: from.angle_to(to),
        }
    }

    /// The step between two poses of a link. `lidar` is its place in the link's child frame: far
    /// from the odometry's origin, a slight turn moves it a long way.
    pub fn of_link(from: &Pose, to: &Pose, lidar: &Pose) -> Self {
        Self::between(&(*from * *lidar), &(*to * *lidar))
    }

    /// Metres and radians as one measure.
    pub fn size(self) -> f64 {
        self.metres + self.radians
    }

    fn is_within(self, [metres, radians]: [f64; 2]) -> bool {
        self.metres <= metres && self.radians <= radians
    }

    /// Judges a step that has taken `time` seconds at a known pace. An infinite `max_jump` makes
    /// any length a mere jump.
    pub fn judge_at(self, pace: Pace, time: f64, max_jump: f64) -> Verdict {
        if self.metres.is_nan() || self.metres > max_jump {
            Verdict::Absurd
        } else if self.is_within(STANDING) {
            Verdict::Standing
        } else if self.is_within(pace.reach(time)) {
            Verdict::Motion
        } else if self.metres > ELSEWHERE && max_jump.is_finite() {
            Verdict::Elsewhere
        } else {
            Verdict::Jump
        }
    }

    /// Judges a step whose time is not known, and so explains nothing.
    pub fn judge(self, max_jump: f64) -> Verdict {
        self.judge_at(Pace::default(), 0.0, max_jump)
    }

    pub fn is_standing(self) -> bool {
        self.judge(f64::INFINITY) == Verdict::Standing
    }
}

/// Whether two poses are too far apart to both be right.
pub(super) fn is_absurd(from: &Pose, to: &Pose, max_jump: f64) -> bool {
    Step::between(from, to).judge(max_jump) == Verdict::Absurd
}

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

/// How fast a link has been moving.
#[derive(Clone, Copy, Default)]
pub(super) struct Pace {
    source: Source,
    /// Metres and radians a second.
    speed: [f64; 2],
    /// The seconds between samples.
    period: f64,
}

impl Pace {
    pub fn of(track: &VecDeque<Sample>, lidar: &Pose, source: Source) -> Self {
        let mut pace = Self {
            source,
            ..Self::default()
        };
        if let Some(((from, start), (to, end))) = track.front().zip(track.back())
            && to > from
        {
            let time = seconds(to.saturating_sub(*from));
            let Step { metres, radians } = Step::of_link(start, end, lidar);
            pace.speed = [metres / time, radians / time];
            pace.period = time / (track.len() - 1) as f64;
        }
        pace
    }

    /// The most metres and radians that can be covered in so many seconds.
    fn reach(self, time: f64) -> [f64; 2] {
        let time = time.max(self.period);
        let accelerating = match self.source {
            Source::Robot | Source::Unknown => time,
            Source::Localiser => time.min(0.1),
            Source::Log => time.max(0.3),
        };
        let gained = |i: usize| ACCELERATION[i] * accelerating.powi(2) / 2.0;
        [0, 1].map(|i| TOLERANCE[i] + JITTER * self.speed[i] * time + gained(i))
    }

    /// Whether a link at this pace gets from one sample to the other without a jump.
    pub fn reaches(self, (from, start): &Sample, (to, end): &Sample, lidar: &Pose) -> bool {
        let time = seconds(to.saturating_sub(*from)).abs();
        Step::of_link(start, end, lidar).judge_at(self, time, f64::INFINITY) <= Verdict::Motion
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ahead(metres: f64) -> Step {
        Step::between(&Pose::default(), &Pose::planar(metres, 0.0, 0.0))
    }

    #[test]
    fn max_jump_decides_what_is_absurd_and_infinity_allows_any_length() {
        use Verdict::{Absurd, Elsewhere, Jump, Motion, Standing};
        let verdicts =
            |max_jump| [0.01, 0.2, 3.0, 20.0, 80.0, f64::NAN].map(|it| ahead(it).judge(max_jump));
        assert_eq!(
            verdicts(50.0),
            [Standing, Motion, Jump, Elsewhere, Absurd, Absurd]
        );
        assert_eq!(
            verdicts(1.0),
            [Standing, Motion, Absurd, Absurd, Absurd, Absurd]
        );
        assert_eq!(
            verdicts(f64::INFINITY),
            [Standing, Motion, Jump, Jump, Jump, Absurd]
        );
    }

    #[test]
    fn a_fast_robot_may_take_a_step_that_is_a_jump_for_a_slow_one() {
        let verdict = |stride: f64| {
            let sample = |i: i32| {
                (
                    Stamp::from(i) * 100_000_000,
                    Pose::planar(stride * f64::from(i), 0.0, 0.0),
                )
            };
            let pace = Pace::of(
                &(0..5).map(sample).collect(),
                &Pose::default(),
                Source::Robot,
            );
            ahead(2.0).judge_at(pace, 0.1, 50.0)
        };
        assert_eq!([0.1, 2.0].map(verdict), [Verdict::Jump, Verdict::Motion]);
    }
}
