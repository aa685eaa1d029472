//! Following the robot from scan to scan, against the surfaces of the latest key scans.

mod lidar;
mod locate;
mod odometry;
mod tracker;

pub(crate) use locate::Status;
pub(crate) use odometry::Hint;
pub(super) use tracker::Link;
pub(crate) use tracker::{Anchor, KeyScan, Observation, Tracker};
