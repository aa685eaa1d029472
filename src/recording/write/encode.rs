//! Messages as little-endian CDR, and their definitions.

use crate::intake::Transform;
use crate::intake::cloud_layout::CloudLayout;
use crate::mapping::{Points, Scan, Stamp};
use crate::recording::Message;

const HEADER: [(&str, &str); 2] = [
    (
        "std_msgs/Header",
        "builtin_interfaces/Time stamp\nstring frame_id",
    ),
    ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec"),
];

/// A definition in the `ros2msg` encoding: the type's own fields, then each type that it uses.
fn definition(fields: &str, used: &[(&str, &str)]) -> String {
    let rule = "=".repeat(80);
    let section = |(name, fields): &(&str, &str)| format!("{rule}\nMSG: {name}\n{fields}\n");
    format!(
        "{fields}\n{}",
        used.iter().chain(&HEADER).map(section).collect::<String>()
    )
}

pub(crate) fn scan_definition() -> String {
    let fields = "std_msgs/Header header\nfloat32 angle_min\nfloat32 angle_max\n\
                  float32 angle_increment\nfloat32 time_increment\nfloat32 scan_time\n\
                  float32 range_min\nfloat32 range_max\nfloat32[] ranges\nfloat32[] intensities";
    definition(fields, &[])
}

pub(crate) fn cloud_definition() -> String {
    let fields = "std_msgs/Header header\nuint32 height\nuint32 width\nsensor_msgs/PointField[] fields\n\
                  bool is_bigendian\nuint32 point_step\nuint32 row_step\nuint8[] data\nbool is_dense";
    let field = "string name\nuint32 offset\nuint8 datatype\nuint32 count";
    definition(fields, &[("sensor_msgs/PointField", field)])
}

pub(crate) fn tf_definition() -> String {
    let used = [
        (
            "geometry_msgs/TransformStamped",
            "std_msgs/Header header\nstring child_frame_id\ngeometry_msgs/Transform transform",
        ),
        (
            "geometry_msgs/Transform",
            "geometry_msgs/Vector3 translation\ngeometry_msgs/Quaternion rotation",
        ),
        ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z"),
        (
            "geometry_msgs/Quaternion",
            "float64 x 0\nfloat64 y 0\nfloat64 z 0\nfloat64 w 1",
        ),
    ];
    definition("geometry_msgs/TransformStamped[] transforms", &used)
}

/// The message with its encapsulation header.
pub(in crate::recording) fn encode(message: &Message) -> Vec<u8> {
    let mut cdr = Cdr(vec![0, 1, 0, 0]);
    match message {
        Message::Scan(scan) => match scan.points() {
            Some(points) => cdr.cloud(scan, points),
            None => cdr.scan(scan),
        },
        Message::Tf(transforms) | Message::TfStatic(transforms) => cdr.transforms(transforms),
    }
    cdr.0
}

struct Cdr(Vec<u8>);

impl Cdr {
    /// A value is aligned to its size, counted from the end of the encapsulation header.
    fn put<const N: usize>(&mut self, bytes: [u8; N]) {
        self.0.resize(4 + (self.0.len() - 4).next_multiple_of(N), 0);
        self.0.extend(bytes);
    }

    fn length(&mut self, length: usize) {
        self.put((length as u32).to_le_bytes());
    }

    fn string(&mut self, text: &str) {
        self.length(text.len() + 1);
        self.0.extend(text.bytes().chain([0]));
    }

    fn header(&mut self, stamp: Stamp, frame: &str) {
        self.put((stamp.div_euclid(1_000_000_000) as i32).to_le_bytes());
        self.put((stamp.rem_euclid(1_000_000_000) as u32).to_le_bytes());
        self.string(frame);
    }

    fn scan(&mut self, scan: &Scan) {
        let beams = scan.ranges.len() as f64;
        let angle_max = scan.angle_min + scan.angle_increment * (beams - 1.0);
        let scan_time = scan.time_increment.abs() * beams;
        let geometry = [
            scan.angle_min,
            angle_max,
            scan.angle_increment,
            scan.time_increment,
            scan_time,
        ];
        self.header(scan.stamp, &scan.frame);
        for value in geometry
            .map(|value| value as f32)
            .iter()
            .chain(&[scan.range_min, scan.range_max])
        {
            self.put(value.to_le_bytes());
        }
        self.length(scan.ranges.len());
        self.0
            .extend(scan.ranges.iter().flat_map(|range| range.to_le_bytes()));
        self.length(0);
    }

    fn cloud(&mut self, scan: &Scan, points: &Points) {
        let (layout, data) = CloudLayout::pack(points);
        self.header(
            scan.stamp,
            points.world_frame.as_ref().unwrap_or(&scan.frame),
        );
        self.put(layout.height.to_le_bytes());
        self.put(layout.width.to_le_bytes());
        self.length(layout.fields.len());
        for field in &layout.fields {
            self.string(&field.name);
            self.put(field.offset.to_le_bytes());
            self.put([field.datatype]);
            self.length(1);
        }
        self.put([u8::from(layout.is_big_endian)]);
        self.put(layout.point_step.to_le_bytes());
        self.put(layout.row_step.to_le_bytes());
        self.length(data.len());
        self.0.extend(data);
        let is_dense = 1;
        self.put([is_dense]);
    }

    fn transforms(&mut self, transforms: &[Transform]) {
        self.length(transforms.len());
        for transform in transforms {
            self.header(transform.stamp, &transform.parent);
            self.string(&transform.child);
            for value in transform.translation.iter().chain(&transform.rotation) {
                self.put(value.to_le_bytes());
            }
        }
    }
}
