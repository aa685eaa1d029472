//! Messages as little-endian CDR, and their definitions.

use crate::mapping::{Scan, Stamp};
use crate::pose::Transform;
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

pub(super) fn scan_definition() -> String {
    let fields = "std_msgs/Header header\nfloat32 angle_min\nfloat32 angle_max\n\
                  float32 angle_increment\nfloat32 time_increment\nfloat32 scan_time\n\
                  float32 range_min\nfloat32 range_max\nfloat32[] ranges\nfloat32[] intensities";
    definition(fields, &[])
}

pub(super) fn tf_definition() -> String {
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
        Message::Scan(scan) => cdr.scan(scan),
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
