//! Between ROS messages and the core's types.

use r2r::builtin_interfaces::msg::Time;
use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::geometry_msgs::msg::{self as geometry, Quaternion, TransformStamped, Vector3};
use r2r::nav_msgs::msg::{OccupancyGrid, Path};
use r2r::sensor_msgs::msg::{LaserScan, PointCloud2, PointField};
use r2r::std_msgs::msg::Header;

use crate::grid::{Point, Pose};
use crate::intake::Transform;
use crate::intake::cloud_layout::{CloudLayout, Field};
use crate::map_files::Nav2Map;
use crate::mapping::{Points, Scan, Stamp};

const SECOND: Stamp = 1_000_000_000;
/// The poses of a path are about this many metres or radians apart, unless they would be too many.
const PATH_SPACING: f64 = 0.1;
const LONGEST_PATH: usize = 5000;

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

pub(super) fn pose_message(pose: &Pose) -> geometry::Pose {
    let [x, y, z] = pose.translation();
    geometry::Pose {
        position: geometry::Point { x, y, z },
        orientation: quaternion(pose.quaternion()),
    }
}

fn quaternion([x, y, z, w]: [f64; 4]) -> Quaternion {
    Quaternion { x, y, z, w }
}

/// The error is a sentence on what is wrong with the map of this name.
pub(super) fn map_of(
    name: &str,
    OccupancyGrid { info, data, .. }: OccupancyGrid,
) -> Result<Nav2Map, String> {
    let Quaternion { x, y, z, w } = info.origin.orientation;
    let yaw = Pose::new([0.0; 3], [x, y, z, w]).map_or(0.0, |pose| pose.yaw());
    let origin = [info.origin.position.x, info.origin.position.y, yaw];
    Nav2Map::new(
        name,
        info.resolution.into(),
        origin,
        info.width as usize,
        data,
    )
}

pub(super) fn scan_of(message: LaserScan) -> Scan {
    Scan {
        stamp: stamp_of(&message.header.stamp),
        frame: message.header.frame_id,
        time_increment: message.time_increment.into(),
        range_min: message.range_min,
        range_max: message.range_max,
        ..Scan::new(
            message.angle_min.into(),
            message.angle_increment.into(),
            message.ranges,
        )
    }
}

/// The points' times are read only if they are wanted. An error is a clause on what is wrong.
pub(super) fn cloud_of(message: PointCloud2, with_times: bool) -> Result<Scan, String> {
    let field = |PointField {
                     name,
                     offset,
                     datatype,
                     ..
                 }| Field {
        name,
        offset,
        datatype,
    };
    let layout = CloudLayout {
        height: message.height,
        width: message.width,
        fields: message.fields.into_iter().map(field).collect(),
        is_big_endian: message.is_bigendian,
        point_step: message.point_step,
        row_step: message.row_step,
    };
    let (stamp, frame) = (stamp_of(&message.header.stamp), message.header.frame_id);
    let points = layout.unpack(&message.data, with_times.then_some(stamp))?;
    Ok(Scan {
        stamp,
        frame,
        ..Scan::of_cloud(points)
    })
}

pub(super) fn cloud_message(scan: &Scan, points: &Points) -> PointCloud2 {
    let (layout, data) = CloudLayout::pack(points);
    let field = |Field {
                     name,
                     offset,
                     datatype,
                 }| PointField {
        name,
        offset,
        datatype,
        count: 1,
    };
    PointCloud2 {
        header: header(scan.stamp, &scan.frame),
        height: layout.height,
        width: layout.width,
        fields: layout.fields.into_iter().map(field).collect(),
        is_bigendian: layout.is_big_endian,
        point_step: layout.point_step,
        row_step: layout.row_step,
        data,
        is_dense: true,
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

/// A pose as a transform without a child.
pub(super) fn stamped_pose_of(header: Header, pose: &geometry::Pose) -> Transform {
    let (t, q) = (&pose.position, &pose.orientation);
    Transform {
        stamp: stamp_of(&header.stamp),
        parent: header.frame_id,
        child: String::new(),
        translation: [t.x, t.y, t.z],
        rotation: [q.x, q.y, q.z, q.w],
    }
}

/// A trajectory, thinned for viewing. It ends with the last pose, and has that one's stamp.
pub(super) fn path_message(poses: impl Iterator<Item = (Stamp, Pose)>, frame: &str) -> Path {
    let mut poses: Vec<_> = poses.collect();
    let last = poses.pop();
    poses.dedup_by(|(_, pose), (_, before)| {
        pose.distance(before) + pose.angle_to(before) < PATH_SPACING
    });
    let step = poses.len().div_ceil(LONGEST_PATH).max(1);
    let message = |(stamp, pose): (Stamp, Pose)| geometry::PoseStamped {
        header: header(stamp, frame),
        pose: pose_message(&pose),
    };
    Path {
        header: header(last.map_or(0, |(stamp, _)| stamp), frame),
        poses: poses
            .into_iter()
            .step_by(step)
            .chain(last)
            .map(message)
            .collect(),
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
