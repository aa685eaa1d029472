//! What the front end remembers of the times when a match overruled the odometry.

use super::Tracked;
use crate::slam::parameters::{LIFTED_SLIPS, OVERRULED_SHARE, SLIP_MEMORY, SLIP_PAUSE};
use crate::slam::planar::{Covariance, Pose2, Vec2, motion_of, twist_of};

#[derive(Clone, Debug, Default)]
pub(super) struct Slips {
    /// The latest slips, oldest first.
    recent: Vec<Tracked>,
    /// How often in a row the robot has moved while its wheels stood, and when it last did.
    lifted: (usize, f64),
    /// By how much the odometry has been overruled since the last keyframe.
    overruled: Vec2,
}

impl Slips {
    /// Takes a scan that has overruled the odometry. `expected` is where that led, unless it leapt.
    /// The robot `is_lifted` if it has moved much farther than its wheels.
    pub fn note(
        &mut self,
        tracked: &Tracked,
        expected: Option<Pose2>,
        period: f64,
        is_lifted: bool,
    ) {
        self.recent
            .retain(|slip| is_recent(slip, tracked.sensor, tracked.time, period));
        self.recent.push(*tracked);
        if is_lifted {
            let (count, last) = self.lifted;
            self.lifted = (
                if tracked.time - last < SLIP_PAUSE {
                    count + 1
                } else {
                    1
                },
                tracked.time,
            );
        }
        if let Some(expected) = expected {
            self.overruled += tracked.pose.translation.vector - expected.translation.vector;
        }
    }

    pub fn includes(&self, scan: &Tracked) -> bool {
        self.recent
            .last()
            .is_some_and(|slip| slip.time == scan.time)
    }

    /// Whether the robot keeps moving while its wheels stand.
    pub fn is_lifted(&self, time: f64) -> bool {
        self.lifted.0 >= LIFTED_SLIPS && time - self.lifted.1 < SLIP_PAUSE
    }

    /// Whether the last slip was well before a scan.
    pub fn is_over(&self, scan: &Tracked) -> bool {
        self.recent
            .last()
            .is_none_or(|slip| scan.time - slip.time > SLIP_PAUSE)
    }

    /// Where a sensor is at this time if the odometry goes on slipping as it did a moment ago.
    /// A match may also undo what the odometry had added unseen, so the velocity is a mean over several.
    pub fn continued(&self, sensor: usize, time: f64, period: f64) -> Option<Pose2> {
        let (first, last) = (
            self.recent.first()?,
            self.recent
                .last()
                .filter(|it| is_recent(it, sensor, time, period))?,
        );
        let velocity = match last.time > first.time {
            true => twist_of(&first.pose.inv_mul(&last.pose)) / (last.time - first.time),
            false => last.velocity,
        };
        Some(last.pose * motion_of(&(velocity * (time - last.time))))
    }

    /// What the slips add to the covariance of the link to a keyframe at this pose. The odometry may
    /// have been right after all, which only a loop can show.
    pub fn take_doubt(&mut self, pose: &Pose2) -> Covariance {
        let shift = (pose.rotation.inverse() * std::mem::take(&mut self.overruled)).push(0.0)
            * OVERRULED_SHARE;
        shift * shift.transpose()
    }
}

fn is_recent(slip: &Tracked, sensor: usize, time: f64, period: f64) -> bool {
    slip.sensor == sensor && time - slip.time < SLIP_MEMORY * period
}
