//! Between the mapper's scans, posed in three dimensions, and the tracker's, seen from above.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::matching::Outline;
use super::planar::{Pose2, Vec2, lifted, seen_from_above};
use super::tracking::{Hint, Observation};
use crate::grid::Pose;
use crate::mapping::PosedScan;
use crate::settings::Settings;

/// The number by which the tracker knows the lidar with this frame.
pub(crate) fn lidar_number(frame: &str) -> u64 {
    FxBuildHasher.hash_one(frame)
}

/// The tracker's input for a scan whose pose is the odometry's or, without any, the lidar's mount.
/// Returns beyond `max_range` count too: far walls hold the heading best.
pub(crate) fn observe(posed: &PosedScan, settings: &Settings, has_odometry: bool) -> Observation {
    let PosedScan {
        scan,
        pose,
        end_pose,
        ..
    } = posed;
    let level = seen_from_above(pose);
    let to_level = lifted(&level).inverse();
    let (start, end) = (to_level * *pose, end_pose.map(|end| to_level * end));
    let frame_of = |pose: Pose| {
        let [x_axis, y_axis] = pose.axes_from_above().map(Vec2::from);
        (
            Vec2::new(pose.position().x, pose.position().y),
            x_axis,
            y_axis,
        )
    };
    let (first_frame, last_beam) = (frame_of(start), scan.ranges.len().max(2) - 1);
    let valid = scan.range_min.max(settings.min_range as f32)..scan.range_max;
    let beams = scan
        .ranges
        .iter()
        .enumerate()
        .filter(|(_, range)| valid.contains(range) && **range > 0.0);
    let walls = posed.fans(settings).map(|fans| fans.walls(&start));
    let walls = walls
        .into_iter()
        .flatten()
        .map(|wall| Vec2::new(wall.x, wall.y));
    let points = beams.map(|(beam, range)| {
        let moved = |end| frame_of(start.interpolate(&end, beam as f64 / last_beam as f64));
        let (origin, x_axis, y_axis) = end.map_or(first_frame, moved);
        let (sin, cos) = (scan.angle_min + beam as f64 * scan.angle_increment).sin_cos();
        origin + (x_axis * cos + y_axis * sin) * f64::from(*range)
    });
    Observation {
        lidar: lidar_number(&scan.frame),
        outline: Outline::new(Vec2::zeros(), points.chain(walls)),
        hint: if has_odometry {
            Hint::Odometry(level)
        } else {
            Hint::Mount(level)
        },
    }
}

/// Moves a scan in the plane to this position and heading. Its height, its tilt and its motion
/// during the sweep stay.
pub(crate) fn move_scan(posed: &mut PosedScan, to: &Pose2) {
    let shift = lifted(&(to * seen_from_above(&posed.pose).inverse()));
    posed.pose = shift * posed.pose;
    posed.end_pose = posed.end_pose.map(|end| shift * end);
}
