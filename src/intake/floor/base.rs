//! The frame of the tf tree from which a sensor's height is measured.

use crate::intake::{TfTree, frame_roles};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// `base_footprint`: on the floor, and upright.
    Footprint,
    /// `base_link`: upright, at a height that tf does not tell.
    Body,
    /// The highest frame to which the sensor is fixed, such as the IMU of a LIO system.
    Mount,
}

pub(super) struct Base {
    pub frame: String,
    pub kind: Kind,
}

impl Base {
    /// `prefers_body` is for a user who has given the body's height.
    pub fn of(tree: &TfTree, sensor: &str, map_frame: &str, prefers_body: bool) -> Self {
        let lineage = tree.lineage(sensor);
        let is_fixed_in_the_world = |frame: &&str| {
            frame_roles::is_odometry(frame) || (*frame == map_frame && !frame_roles::is_body(frame))
        };
        let robot: Vec<_> = lineage
            .iter()
            .copied()
            .take_while(|frame| !is_fixed_in_the_world(frame))
            .collect();
        // Some robots hang their footprint from the body.
        let footprint = robot.iter().find_map(|&frame| {
            let is_below = |child: &&str| {
                *child == frame || tree.links_of(child).any(|(parent, _)| parent == frame)
            };
            tree.frames()
                .filter(|child| frame_roles::is_footprint(child))
                .find(is_below)
        });
        // An arm or a camera may have a `base_link` of its own, below the robot's.
        let body = robot
            .iter()
            .rev()
            .copied()
            .find(|frame| frame_roles::is_base_link(frame));
        let (frame, kind) = match (footprint, body) {
            (Some(frame), None) => (frame, Kind::Footprint),
            (Some(frame), Some(_)) if !prefers_body => (frame, Kind::Footprint),
            (_, Some(frame)) => (frame, Kind::Body),
            (None, None) => {
                let is_fixed = |frame: &&&str| {
                    tree.links_of(frame)
                        .all(|(parent, link)| link.fixed.is_some() && robot.contains(&parent))
                };
                let top = robot.iter().find(|frame| !is_fixed(frame)).or(robot.last());
                (top.copied().unwrap_or(sensor), Kind::Mount)
            }
        };
        Self {
            frame: frame.into(),
            kind,
        }
    }
}
