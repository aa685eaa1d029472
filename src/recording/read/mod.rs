//! From a recording to posed scans, in two passes.
//!
//! The first finds the [`contents`]: topics, lidars and all poses. The second reads the
//! [`raw_scans`], which [`scans`] takes through the intake.

mod advice;
mod choices;
pub(super) mod contents;
mod feed;
mod key_poses;
pub(super) mod lidar_statistics;
pub(super) mod options;
mod pose_source;
pub(super) mod raw_scans;
pub(super) mod refinement;
pub(super) mod refusal;
pub(super) mod scans;
mod slanted_scans;
