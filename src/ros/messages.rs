//! Between ROS messages and the core's types.

use r2r::builtin_interfaces::msg::Time;
use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::geometry_msgs::msg::{self as geometry, Quaternion, TransformStamped, Vector3};
use r2r::sensor_msgs::msg::LaserScan;
use r2r::std_msgs::msg::Header;

use crate::grid::Point;
use crate::mapping::{Scan, Stamp};
use crate::pose::Transform;

const SECOND: Stamp = 1_000_000_000;

pub(super) fn stamp_of(time: &Time) -> Stamp {
    Stamp::from(time.sec) * SECOND + Stamp::from(time.nanosec)
}

/// rclcpp throws on a time before zero, so none is sent.
pub(super) fn time_of(stamp: Stamp) -> Time {
    let stamp = stamp.max(0);
    Time {
        sec: i32::try_from(stamp / SECOND).unwrap_or(i32::MAX),
        nanosec: (stamp % SECOND) as u32,
    }
}

pub(super) fn header(stamp: Stamp, frame: &str) -> Header {
    Header {
        stamp: time_of(stamp),
        frame_id: text(frame),
    }
}

/// Text that r2r can hand to C. It panics on a NUL.
pub(super) fn text(text: impl ToString) -> String {
    text.to_string().replace('\0', "\\0")
}

pub(super) fn key_value(key: impl ToString, value: impl ToString) -> KeyValue {
    KeyValue {
        key: text(key),
        value: text(value),
    }
}

/// An unrotated pose on the ground.
pub(super) fn pose_at(Point { x, y }: Point) -> geometry::Pose {
    geometry::Pose {
        position: geometry::Point { x, y, z: 0.0 },
        orientation: quaternion([0.0, 0.0, 0.0, 1.0]),
    }
}

fn quaternion([x, y, z, w]: [f64; 4]) -> Quaternion {
    Quaternion { x, y, z, w }
}

pub(super) fn scan_of(message: LaserScan) -> Scan {
    Scan {
        stamp: stamp_of(&message.header.stamp),
        frame: message.header.frame_id,
        angle_min: message.angle_min.into(),
        angle_increment: message.angle_increment.into(),
        time_increment: message.time_increment.into(),
        range_min: message.range_min,
        range_max: message.range_max,
        ranges: message.ranges,
    }
}

pub(super) fn scan_message(scan: Scan) -> LaserScan {
    let steps = scan.ranges.len().saturating_sub(1) as f64;
    LaserScan {
        header: header(scan.stamp, &scan.frame),
        angle_min: scan.angle_min as f32,
        angle_max: (scan.angle_min + steps * scan.angle_increment) as f32,
        angle_increment: scan.angle_increment as f32,
        time_increment: scan.time_increment as f32,
        range_min: scan.range_min,
        range_max: scan.range_max,
        ranges: scan.ranges,
        ..LaserScan::default()
    }
}

pub(super) fn transform_of(message: TransformStamped) -> Transform {
    let (t, q) = (message.transform.translation, message.transform.rotation);
    Transform {
        stamp: stamp_of(&message.header.stamp),
        parent: message.header.frame_id,
        child: message.child_frame_id,
        translation: [t.x, t.y, t.z],
        rotation: [q.x, q.y, q.z, q.w],
    }
}

pub(super) fn transform_message(transform: &Transform) -> TransformStamped {
    let [x, y, z] = transform.translation;
    TransformStamped {
        header: header(transform.stamp, &transform.parent),
        child_frame_id: text(&transform.child),
        transform: geometry::Transform {
            translation: Vector3 { x, y, z },
            rotation: quaternion(transform.rotation),
        },
    }
}
