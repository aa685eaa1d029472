//! The corrected poses that a SLAM system has published so far.

use super::corrections::StampedPoses;
use super::slam_toolbox::SlamToolboxGraph;
use crate::grid::{Point, Pose};
use crate::intake::Transform;
use crate::mapping::Stamp;

/// A message of the system that is followed. Of a transform, only the stamp and the pose count.
pub(crate) enum SlamMessage {
    /// A `nav_msgs/Path` of stamped key poses.
    Path(Vec<Transform>),
    /// slam_toolbox's `pose`.
    NewNode(Transform),
    /// The id and position of each node in slam_toolbox's picture of its graph.
    Graph(Vec<(i32, Point)>),
}

#[derive(Default)]
pub(crate) struct KeyPoses {
    poses: StampedPoses,
    graph: SlamToolboxGraph,
}

impl KeyPoses {
    /// True if a pose has changed. A message that is refused, with the reason, changes none.
    pub fn take(&mut self, message: SlamMessage) -> Result<bool, String> {
        match message {
            SlamMessage::Path(path) => {
                return self.replace(path.iter().map(stamped_pose).collect::<Result<_, _>>()?);
            }
            SlamMessage::NewNode(node) => {
                let (stamp, pose) = stamped_pose(&node)?;
                self.graph.announce(stamp, pose);
            }
            SlamMessage::Graph(spheres) => {
                if !spheres
                    .iter()
                    .all(|(_, at)| at.x.is_finite() && at.y.is_finite())
                {
                    return Err("a position is not finite; check its publisher".into());
                }
                self.graph.show(&spheres);
            }
        }
        self.replace(self.graph.key_poses())
    }

    /// Takes a path in place of all poses since its first. Older ones stay, so that a system which
    /// sends a window, or has been restarted, does not undo its earlier corrections.
    fn replace(&mut self, mut path: StampedPoses) -> Result<bool, String> {
        let count = path.len();
        path.sort_by_key(|(stamp, _)| *stamp);
        path.dedup_by_key(|(stamp, _)| *stamp);
        if count > 1 && path.len() == 1 {
            return Err(format!(
                "the stamps of its {count} poses are all equal, as in RTAB-Map's mapPath, so no \
                 scan can be matched to one; give each pose the stamp at which it was taken"
            ));
        }
        let Some(&(first, _)) = path.first() else {
            return Ok(false);
        };
        let older = self.poses.partition_point(|(stamp, _)| *stamp < first);
        let has_changed = self.poses[older..] != path;
        self.poses.truncate(older);
        self.poses.extend(path);
        Ok(has_changed)
    }

    /// In order of time.
    pub fn poses(&self) -> &[(Stamp, Pose)] {
        &self.poses
    }
}

fn stamped_pose(pose: &Transform) -> Result<(Stamp, Pose), &'static str> {
    let fault =
        "a pose is not finite, or its quaternion is not of unit length; check its publisher";
    Ok((
        pose.stamp,
        Pose::new(pose.translation, pose.rotation).ok_or(fault)?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(poses: &[(Stamp, f64)]) -> SlamMessage {
        let pose = |&(stamp, x)| Transform::new(stamp, "map", "", &Pose::planar(x, 0.0, 0.0));
        SlamMessage::Path(poses.iter().map(pose).collect())
    }

    fn held(keys: &KeyPoses) -> Vec<(Stamp, f64)> {
        let poses = keys.poses().iter();
        poses
            .map(|(stamp, pose)| (*stamp, pose.position().x))
            .collect()
    }

    #[test]
    fn a_path_replaces_the_poses_since_its_first() {
        let mut keys = KeyPoses::default();
        assert_eq!(
            keys.take(path(&[(1, 1.0), (2, 2.0), (3, 3.0), (4, 4.0)])),
            Ok(true)
        );
        assert_eq!(keys.take(path(&[(3, 8.0), (2, 7.0)])), Ok(true));
        assert_eq!(keys.take(path(&[(2, 7.0), (3, 8.0)])), Ok(false));
        assert_eq!(keys.take(path(&[])), Ok(false));
        assert_eq!(held(&keys), [(1, 1.0), (2, 7.0), (3, 8.0)]);
    }

    #[test]
    fn a_path_with_equal_stamps_or_a_broken_pose_changes_nothing() {
        let mut keys = KeyPoses::default();
        keys.take(path(&[(1, 1.0)])).unwrap();
        assert!(
            keys.take(path(&[(0, 1.0), (0, 2.0)]))
                .unwrap_err()
                .contains("all equal")
        );
        assert!(
            keys.take(path(&[(0, 1.0), (1, f64::NAN)]))
                .unwrap_err()
                .contains("not finite")
        );
        assert_eq!(held(&keys), [(1, 1.0)]);
    }
}
