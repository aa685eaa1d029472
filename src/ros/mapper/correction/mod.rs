//! Scans that are posed by odometry, on their way into a map that is drawn again when they move.
//!
//! With `follow` a SLAM system gives the corrections, and with `refine` the node finds them itself.

mod following;
mod graph_thread;
mod held_scans;
mod refining;
mod source;
mod tracking_state;
mod tracking_thread;

pub(super) use source::Correction;

use crate::grid::Pose;

use crate::ros::node::Node;
use crate::ros::server::{Config, Server};
use following::Following;
use refining::Refining;

/// `None` if the scans are drawn where tf has them. `last_pose` is where the robot was on a map that
/// is resumed.
pub(super) fn start(
    node: &mut Node,
    config: &Config,
    server: &mut Server,

    last_pose: Option<Pose>,
) -> anyhow::Result<Option<Box<dyn Correction>>> {
    let Some(redrawer) = server.redrawer.clone() else {
        return Ok(None);
    };
    Ok(Some(if config.0.refine {
        Box::new(Refining::new(node, config, server, redrawer, last_pose)?)
    } else {
        Box::new(Following::new(node, &config.0, redrawer)?)
    }))
}
