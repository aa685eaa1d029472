//! Mending poses by scan matching and loop closure. No ROS, file or clock is known here.
//!
//! 1. [`observe()`] turns a scan into points seen from above.
//! 2. [`tracking`] places it among the latest key scans, by [`matching`].
//! 3. [`loops`] takes the key scans, on any thread, finds old places again and moves the key scans
//!    by optimising a [`pose_graph`]. Every other scan follows the key scan that it is anchored to.
//!
//! [`offline`] runs these over a whole recording, and then fits every scan to all the others.
//! [`live`] runs them on a robot, where `kept_scans` redraws the map as its poses move. [`follow`]
//! takes the corrections of a SLAM system in their place.

#![cfg_attr(
    not(feature = "ros"),
    allow(dead_code, reason = "some of it serves the node alone")
)]

pub(crate) mod follow;
#[cfg(any(feature = "ros", test))]
pub(crate) mod kept_scans;
pub(crate) mod live;
pub(crate) mod loops;
pub(crate) mod matching;
mod observe;
pub(crate) mod offline;
mod planar;
pub(crate) mod pose_graph;
#[cfg(test)]
mod tests;
pub(crate) mod tracking;

pub(crate) use observe::{lidar_number, move_scan, observe};
pub(crate) use planar::{information, lifted, seen_from_above};
