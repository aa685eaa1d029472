//! Taking corrected poses from a SLAM system.
//!
//! [`KeyPoses`] collects what the system has published, and [`OdometryCorrections`] bends the
//! odometry through those poses. A recording does each once, and a node again with each message.

mod corrections;
mod key_poses;
mod live;
pub(crate) mod slam_toolbox;

pub(crate) use corrections::{OdometryCorrections, StampedPoses};
pub(crate) use key_poses::{KeyPoses, SlamMessage};
pub(crate) use live::Follower;
