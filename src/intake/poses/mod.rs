//! Where the lidar was when it took a scan.
//!
//! A [`tf_tree`] of [`link`]s, or a [`trajectory`], holds the poses, and [`checks`] follows each
//! link for jumps. [`locate`] poses one scan, and the [`gate`] drops absurd poses. All of
//! them judge a [`step`] alike.

pub(super) mod checks;
mod continuity;
pub(super) mod first_poses;
pub(super) mod gate;
pub(super) mod link;
mod link_record;
pub(super) mod locate;
pub(super) mod log_poses;
mod repeats;
pub(super) mod robot_frames;
mod step;
pub(super) mod tf_tree;
pub(super) mod trajectory;
