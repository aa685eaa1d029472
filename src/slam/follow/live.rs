//! Following a SLAM system while the scans come.

use std::sync::Arc;

use super::corrections::{OdometryCorrections, StampedPoses};
use super::key_poses::{KeyPoses, SlamMessage};
use crate::grid::Pose;
use crate::mapping::Stamp;

/// The odometry is held for this many scans. Key poses may name any of them, however old.
const MOST_POSES: usize = 500_000;
/// Metres and radians within which the robot counts as standing.
const STANDING: (f64, f64) = (0.003, 0.001);

#[derive(Default)]
pub(crate) struct Follower {
    keys: KeyPoses,
    /// The frame of the key poses, in the map frame.
    origin: Pose,
    odometry: StampedPoses,
    corrections: Arc<OdometryCorrections>,
    is_outdated: bool,
}

impl Follower {
    /// `origin` is the message's frame in the map frame.
    pub fn take(&mut self, message: SlamMessage, origin: Pose) -> Result<(), String> {
        self.is_outdated |= self.keys.take(message)? || origin != self.origin;
        self.origin = origin;
        Ok(())
    }

    /// Notes where the odometry had the robot's body at a scan.
    pub fn record(&mut self, stamp: Stamp, body: Pose) {
        // A key pose may come before its scan.
        let newest = self.odometry.last().map(|(stamp, _)| *stamp);
        let keys = self.keys.poses();
        let ahead = keys.partition_point(|(key, _)| Some(*key) < newest);
        self.is_outdated |= keys.get(ahead).is_some_and(|(key, _)| *key <= stamp);

        let is_here = |(_, pose): &(Stamp, Pose)| {
            pose.distance(&body) < STANDING.0 && pose.angle_to(&body) < STANDING.1
        };
        let last_two = self.odometry.last_chunk::<2>();
        if newest < Some(stamp) && last_two.is_some_and(|two| two.iter().all(is_here)) {
            self.odometry.pop();
        }
        if let Err(place) = self.odometry.binary_search_by_key(&stamp, |(at, _)| *at) {
            self.odometry.insert(place, (stamp, body));
        }
        if self.odometry.len() > MOST_POSES {
            self.odometry.drain(..MOST_POSES / 10);
        }
    }

    /// The corrections, if they may have changed since the last call.
    pub fn update(&mut self) -> Option<Arc<OdometryCorrections>> {
        if !std::mem::take(&mut self.is_outdated) {
            return None;
        }
        let in_map = |&(stamp, pose): &(Stamp, Pose)| (stamp, self.origin * pose);
        let keys: Vec<_> = self.keys.poses().iter().map(in_map).collect();
        self.corrections = Arc::new(OdometryCorrections::new(&keys, &self.odometry));
        Some(Arc::clone(&self.corrections))
    }

    /// The odometry's frame in the map frame, as of the last [`update`](Self::update).
    pub fn correction(&self, stamp: Stamp) -> Option<Pose> {
        self.corrections.at(stamp)
    }

    /// See [`OdometryCorrections::faults`].
    pub fn faults(&self, name: &str) -> Vec<String> {
        self.corrections.faults(&self.odometry, name)
    }

    pub fn forget_key_poses(&mut self) {
        (self.keys, self.is_outdated) = (KeyPoses::default(), true);
    }

    pub fn key_poses(&self) -> usize {
        self.keys.poses().len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::intake::Transform;

    const SECOND: Stamp = 1_000_000_000;

    #[test]
    fn a_key_pose_counts_once_its_scan_has_come_and_standing_takes_no_memory() {
        let (mut follower, ahead) = (Follower::default(), Pose::planar(1.0, 0.0, 0.0));
        let key = Transform::new(5 * SECOND, "map", "", &ahead);
        follower.take(SlamMessage::Path(vec![key]), ahead).unwrap();
        for second in 0..1000 {
            follower.record(second * SECOND, Pose::default());
            follower.update();
            let x = follower
                .correction(second * SECOND)
                .map(|pose| pose.position().x);
            assert_eq!(x, (second >= 5).then_some(2.0));
        }
        assert_eq!(follower.odometry.len(), 2);
        assert_eq!(follower.key_poses(), 1);
    }
}
