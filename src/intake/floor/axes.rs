//! Clouds that have x forward, in a frame that has z forward. Gazebo's cameras send them.
//!
//! A camera sees nothing behind itself, so the axis along which it looks is the one on which all of
//! its points are positive.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use super::FLOOR_FOUND;
use crate::grid::Pose;
use crate::intake::{Findings, TfTree, frame_roles};
use crate::mapping::{Cloud, Points, Scan};

/// About this many points are looked at.
const SAMPLE: usize = 2000;
/// A camera does not look along an axis on which this share of its points is negative.
const BEHIND: f64 = 0.05;

/// What is known of one sensor's axes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Axes {
    #[default]
    Unknown,
    AsTold,
    XForward,
}

impl Axes {
    /// Turns the points of a cloud that has x forward to the axes of its optical frame.
    pub fn correct(&mut self, scan: &mut Scan, tree: &TfTree, findings: &mut Findings) {
        if let Some(points) = scan.points().filter(|_| *self == Self::Unknown) {
            *self = Self::of(points, &scan.frame, tree, findings);
        }
        if *self == Self::XForward
            && let Some(Cloud::Points(points)) = scan.cloud.as_mut().map(Arc::make_mut)
        {
            points.placement = optical_frame().inverse() * points.placement;
        }
    }

    fn of(points: &Points, frame: &str, tree: &TfTree, findings: &mut Findings) -> Self {
        let sample = points
            .positions
            .iter()
            .step_by((points.positions.len() / SAMPLE) | 1);
        let sample = sample.map(|position| points.placement.carry(position.map(f64::from)));
        let behind = |axis: usize| sample.clone().filter(|point| point[axis] < 0.0).count();
        let is_turned_like_one = || {
            let mut mounts = tree.links_of(frame).filter_map(|(_, link)| link.fixed);
            mounts.any(|mount| mount.angle_to(&optical_frame()) < 0.01)
        };
        if behind(0) > 0 {
            Self::AsTold
        } else if behind(2) as f64 <= BEHIND * sample.len() as f64 {
            Self::Unknown
        } else if frame_roles::is_optical(frame) {
            findings.note(FLOOR_FOUND, frame, || {
                format!("the clouds of {frame} have x forward and not z, as Gazebo sends them, so they are turned to fit that optical frame")
            });
            Self::XForward
        } else {
            if is_turned_like_one() {
                findings.note("cloud_axes", frame, || {
                    format!(
                        "the clouds of {frame} have x forward, but tf turns that frame like an optical \
                         one, which has z forward. Unless the sensor lies on its side, the map is wrong; \
                         give the clouds the frame_id of the camera's body"
                    )
                });
            }
            Self::AsTold
        }
    }
}

/// A camera's optical frame in the frame of its body, by REP 103.
fn optical_frame() -> Pose {
    Pose::from_euler([0.0; 3], -FRAC_PI_2, 0.0, -FRAC_PI_2)
}
