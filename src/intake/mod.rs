//! From scans and transforms as robots send them to scans that are fit to fuse. The nodes and the
//! recordings take the same [`Steps`], so what one warns of, the other does too.
//!
//! | Step | Notices |
//! |---|---|
//! | [`stamps`] | stamps that stand still, step back or stray ahead |
//! | [`scan_checks`] | readings that mean no return; blind lidars and wrong units |
//! | [`poses`] | missing poses, gaps, jumps, second publishers, absurd poses |
//! | [`floor`] | returns from the floor and the robot; another storey; clouds in a world frame |
//! | [`agreement`] | a map that its own scans contradict, and what is to blame |
//!
//! Each says what it notices through [`Findings`], and why a scan is [`Dropped`]. A recording
//! gives all poses before the first scan; `live` holds each scan until its own have come.

mod advice;
pub(crate) mod agreement;
pub(crate) mod cloud_layout;
mod dropped;
mod findings;
mod floor;
pub(crate) mod frame_roles;
pub(crate) mod live;
mod no_pose;
mod poses;
mod range_limit;
mod scan_checks;
mod stamps;
mod steps;
#[cfg(test)]
mod tests;

pub(crate) use advice::{Cure, Warning, capitalised};
pub(crate) use dropped::Dropped;
pub use dropped::Tally;
pub(crate) use findings::{Findings, Shell};
pub(crate) use floor::{FLOOR_FOUND, Floor, assign_sensor_frame, likely_sensor};
pub(crate) use frame_roles::BODY_FRAMES;
pub(crate) use no_pose::NoPose;
pub(crate) use poses::checks::PoseChecks;
pub(crate) use poses::first_poses::LONGEST_FALSE_START;
pub(crate) use poses::gate::Gate;
pub(crate) use poses::link::Link;
pub(crate) use poses::locate::{locate, sweep};
pub(crate) use poses::log_poses::LogPoses;
pub(crate) use poses::tf_tree::{TfTree, Transform};
pub(crate) use poses::trajectory::Trajectory;
pub(crate) use scan_checks::ScanChecks;
pub(crate) use stamps::timeline::Timeline;
pub(crate) use steps::{Steps, Verdict};

use crate::mapping::Stamp;

/// Seconds as a stamp or a duration. It saturates.
pub(crate) fn nanoseconds(seconds: f64) -> Stamp {
    (seconds * 1e9).round() as Stamp
}

/// A stamp or a duration in seconds.
pub(crate) fn seconds(stamp: Stamp) -> f64 {
    stamp as f64 / 1e9
}

/// A frame's name as tf knows it, without leading slashes.
pub(crate) fn frame_name(name: &str) -> &str {
    name.trim_start_matches('/')
}
