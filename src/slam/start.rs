//! What is known of where a robot starts on a map that was there before the drive.

use std::sync::Arc;

use super::localiser::{FixedMap, Guess, Localiser, Trust};
use super::parameters::{BASIN, ROUGH_POSE};
use super::planar::{Covariance, Pose2, propagated, seen_from_above};
use crate::grid::Pose;

/// A user's word on where the robot's base is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GivenPose {
    pub pose: Pose,
    /// That of x, y and yaw in the map frame.
    pub covariance: Covariance,
}

impl GivenPose {
    /// `entry` gives the covariance by row and column. Nav2's scripts send zeros, and mean a rough pose.
    pub fn new(pose: Pose, entry: impl Fn(usize, usize) -> f64) -> Self {
        let covariance =
            Covariance::from_fn(|row, column| entry(row, column).midpoint(entry(column, row)));
        let is_sound = covariance.iter().all(|it| it.abs() < 1e6)
            && (covariance + Covariance::identity() * 1e-9)
                .cholesky()
                .is_some();
        match is_sound && covariance.trace() > 0.0 {
            true => Self { pose, covariance },
            false => Self::rough(pose),
        }
    }

    /// A pose that is about as good as a click in RViz.
    pub fn rough(pose: Pose) -> Self {
        let covariance = ROUGH_POSE.covariance();
        Self { pose, covariance }
    }

    /// A pose that has been tracked up to here.
    pub fn exact(pose: Pose) -> Self {
        let covariance = Covariance::zeros();
        Self { pose, covariance }
    }

    /// The guess for a base that is at `tracked` in the front end's frame.
    pub(super) fn guess(&self, tracked: &Pose2) -> Guess {
        let pose = seen_from_above(&self.pose);
        let covariance = propagated(&self.covariance, &Pose2::rotation(-pose.rotation.angle()));
        Guess::given(pose * tracked.inverse(), &covariance)
    }
}

/// All poses are those of the robot's base.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Start {
    /// Its pose at the first scan, in the odometry's frame.
    pub in_odometry: Pose,
    pub given: Option<GivenPose>,
    /// Where it was when the map was saved, or when it was last tracked.
    pub last_known: Option<Pose>,
}

impl Start {
    pub fn on(&self, map: FixedMap) -> Localiser {
        let tracked = seen_from_above(&self.in_odometry);
        let hint = |pose: Pose2| Guess::hint(pose * tracked.inverse(), Trust::LastKnown);
        // Poses that do not begin at zero may come from a localiser that had the same map.
        let recorded = Some(tracked).filter(|it| !BASIN.joins(it, &Pose2::identity()));
        let hints = [self.last_known.as_ref().map(seen_from_above), recorded];
        let guesses = match self.given {
            Some(given) => vec![given.guess(&tracked)],
            None => hints.into_iter().flatten().map(hint).collect(),
        };
        Localiser::new(Arc::new(map), guesses)
    }
}
