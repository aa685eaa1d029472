//! Which frames above a lidar are its robot's body, and the one in which that robot moves.

use super::tf_tree::TfTree;
use crate::intake::frame_roles::{self, BODY_FRAMES};

impl TfTree {
    /// The usual body frame that tf joins to a lidar, if there is one.
    pub fn usual_body(&self, lidar: &str) -> Option<&'static str> {
        let is_joined = |body: &&str| self.chain(body, lidar).is_some();
        BODY_FRAMES.into_iter().find(is_joined)
    }

    /// That, or else the highest frame below `fixed` to which the lidar is rigidly attached.
    pub fn body_frame<'a>(&'a self, lidar: &'a str, fixed: &str) -> &'a str {
        let step = |frame: &&'a str| {
            let (parent, link) = self.links_of(frame).next()?;
            (!link.has_moved && parent != fixed && !frame_roles::is_odometry(parent))
                .then_some(parent)
        };
        // A tree with a loop has no top.
        let top = || std::iter::successors(Some(lidar), step).take(100).last();
        self.usual_body(lidar).or_else(top).unwrap_or(lidar)
    }

    /// Whether tf joins a lidar to the map frame or to the frame of an `odometry` topic, so that the
    /// topic is not needed.
    pub fn has_poses_of(&self, lidar: &str, map_frame: &str, odometry: Option<&str>) -> bool {
        let mut worlds = odometry.into_iter().chain([map_frame]);
        worlds.any(|world| self.chain(world, lidar).is_some())
    }

    /// The frame in which the robot's motion is recorded most smoothly: the odometry's, whatever
    /// its name, or else `map_frame`. `None` if tf has no such motion.
    pub fn moving_frame<'a>(&'a self, lidar: &'a str, map_frame: &str) -> Option<&'a str> {
        let body = self.usual_body(lidar).unwrap_or(lidar);
        let carries = |above: &&str| {
            let chain = self.chain(above, body).unwrap_or_default();
            chain.iter().any(|(_, _, link)| !link.samples.is_empty())
        };
        let above = self.lineage(body);
        let map = above.iter().position(|frame| *frame == map_frame);
        let (below_map, from_map) = above.split_at(map.unwrap_or(above.len()));
        let highest = below_map.last().into_iter().chain(from_map.first());
        self.odometry_frame(lidar)
            .or_else(|| highest.copied().find(carries))
    }
}
