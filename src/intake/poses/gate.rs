//! Tells absurd poses from real jumps, by what the scans around them say.

use std::collections::{HashMap, VecDeque};

use super::first_poses::FirstPoses;
use super::step::is_absurd;
use crate::grid::Pose;
use crate::intake::Dropped;
use crate::mapping::PosedScan;

/// A leap is judged by this many scans of its lidar before it, and as many after.
const WINDOW: usize = 10;
/// This many scans at one place show that the robot was really there.
const SETTLED: usize = 3;
/// Bounds on what is held when there are many lidars, or one falls silent.
const MOST_HELD: usize = 8 * WINDOW;
const MOST_LIDARS: usize = 256;
/// No map frame reaches this many metres.
const FARTHEST: f64 = 1e10;

#[derive(Default)]
struct Track {
    accepted: Option<Pose>,
    /// The last poses judged, whatever the verdict.
    recent: VecDeque<Pose>,
}

/// Passes scans on in order, except those whose pose leaps away and does not stay there.
///
/// A scan within `max_jump` of the last good one passes at once. Any other waits for the next few.
#[derive(Default)]
pub(crate) struct Gate {
    held: VecDeque<PosedScan>,
    tracks: HashMap<String, Track>,
    first_poses: FirstPoses,
}

impl Gate {
    /// A gate that lets the first scans pass unjudged, so that a live map starts at once.
    pub fn live() -> Self {
        let mut gate = Self::default();
        gate.first_poses.trusts_first = true;
        gate
    }

    /// The fault, once, if all scans that passed before the last one have turned out to be wrong.
    pub fn take_false_start(&mut self) -> Option<Dropped> {
        self.first_poses.retracted.take().map(Dropped::FalseStart)
    }

    pub fn push(&mut self, scan: PosedScan) {
        self.held.push_back(scan);
    }

    /// The verdict on the oldest scan, once there is one. `is_final` says that no more will come.
    pub fn pop(&mut self, max_jump: f64, is_final: bool) -> Option<Result<PosedScan, Dropped>> {
        loop {
            if let Some(verdict) = self.first_poses.pop(false) {
                return Some(verdict);
            }
            match self.judge(max_jump, is_final) {
                Some(verdict) => self.first_poses.push(verdict, max_jump),
                None => return self.first_poses.pop(is_final),
            }
        }
    }

    fn judge(&mut self, max_jump: f64, is_final: bool) -> Option<Result<PosedScan, Dropped>> {
        let PosedScan { scan, pose, .. } = self.held.front()?;
        if !(pose.is_finite() && pose.is_near(&Pose::default(), FARTHEST)) {
            self.held.pop_front();
            return Some(Err(Dropped::Leap));
        }
        if self.tracks.len() > MOST_LIDARS {
            self.tracks.clear();
        }
        let track = self.tracks.entry(scan.frame.clone()).or_default();
        let follows = |last: Pose| !is_absurd(&last, pose, max_jump);
        let is_good = track
            .accepted
            .map_or(self.first_poses.trusts_first, follows)
            || {
                let later = self.held.iter().skip(1);
                let later = later.filter(|later| later.scan.frame == scan.frame);
                let after: Vec<_> = later.map(|later| later.pose).take(WINDOW).collect();
                if after.len() < WINDOW && self.held.len() < MOST_HELD && !is_final {
                    return None;
                }
                !is_stray(pose, track.recent.make_contiguous(), &after, max_jump)
            };
        if track.recent.len() == WINDOW {
            track.recent.pop_front();
        }
        track.recent.push_back(*pose);
        if is_good {
            track.accepted = Some(*pose);
        }
        let scan = self.held.pop_front()?;
        Some(if is_good {
            Ok(scan)
        } else {
            Err(Dropped::Leap)
        })
    }
}

fn is_stray(pose: &Pose, before: &[Pose], after: &[Pose], max_jump: f64) -> bool {
    let near = |place: &Pose, poses: &[Pose]| {
        let is_there = |other: &&Pose| !is_absurd(place, other, max_jump);
        poses.iter().filter(is_there).count()
    };
    let support = |place: &Pose| near(place, before) + near(place, after);
    let own = 1 + support(pose);
    let comes_back = before.iter().any(|place| {
        is_absurd(place, pose, max_jump) && near(place, after) > 0 && support(place) > own + 1
    });
    // Where all scans are far apart, a lone one is no exception.
    let others = before.iter().chain(after);
    let settled = others.filter(|place| support(place) >= SETTLED).count();
    let is_between =
        matches!((before.last(), after.first()), (Some(a), Some(b)) if !is_absurd(a, b, max_jump));
    comes_back || (own == 1 && (is_between || 2 * settled > before.len() + after.len()))
}
