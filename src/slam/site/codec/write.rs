//! Writing a site's graph.

use std::io::{self, Write};

use super::{DriveHeader, Header, MAGIC, POSE_STEPS, VERSION};
use crate::grid::Pose;
use crate::slam::packed_ranges::{INVALID, NO_RETURN, PackedRanges};
use crate::slam::planar::{Pose2, coordinates};
use crate::slam::site::stored_scan::StoredScan;
use crate::slam::site::{Drive, Row, Site};

#[derive(Default)]
struct Bytes(Vec<u8>);

impl Bytes {
    /// LEB128.
    #[inline]
    fn count(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }

    fn signed(&mut self, value: i64) {
        self.count(zigzag(value));
    }

    fn index(&mut self, index: Option<usize>) {
        self.count(index.map_or(0, |index| index as u64 + 1));
    }

    fn doubles(&mut self, values: &[f64]) {
        self.0.extend(values.iter().flat_map(|it| it.to_le_bytes()));
    }

    fn singles(&mut self, values: &[f32]) {
        self.0.extend(values.iter().flat_map(|it| it.to_le_bytes()));
    }

    fn pose(&mut self, pose: &Pose) {
        self.singles(&parts(pose).map(|it| it as f32));
    }

    fn scan(&mut self, scan: &StoredScan, packed: &PackedRanges, origin: &Pose, frames: &[String]) {
        let (posed, scan) = (&scan.posed, &scan.posed.scan);
        self.signed(scan.stamp);
        self.count(frames.partition_point(|it| *it < scan.frame) as u64);
        self.doubles(&[scan.angle_min, scan.angle_increment, scan.time_increment]);
        self.singles(&[
            scan.range_min,
            scan.range_max,
            packed.shortest,
            packed.longest,
        ]);
        self.pose(&(*origin * posed.pose));
        for pose in [posed.end_pose.map(|end| *origin * end), scan.mount] {
            self.count(pose.is_some().into());
            pose.inspect(|pose| self.pose(pose));
        }
        self.count(scan.floor_returns.len() as u64);
        for &(beam, range) in &scan.floor_returns {
            self.count(beam as u64);
            self.singles(&[range]);
        }
        self.count(packed.steps.into());
        self.count(packed.codes.len() as u64);
        let mut last = 0;
        for &code in &packed.codes {
            self.count(match code {
                NO_RETURN => 0,
                INVALID => 1,
                _ => 2 + zigzag(i64::from(code) - std::mem::replace(&mut last, code.into())),
            });
        }
    }

    fn rows(&mut self, rows: &[Row]) {
        let mut last = [0_i64; 9];
        for row in rows {
            let (mut values, parts) = ([row.stamp; 9], parts(&row.pose));
            values[1] = row.keyframe.map_or(0, |index| index as i64 + 1);
            for (index, step) in POSE_STEPS.iter().enumerate() {
                values[2 + index] = (parts[index] / step).round() as i64;
            }
            for (value, last) in values.iter().zip(std::mem::replace(&mut last, values)) {
                self.signed(value.wrapping_sub(last));
            }
        }
    }
}

#[inline]
fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

fn parts(pose: &Pose) -> [f64; 7] {
    let ([x, y, z], [qx, qy, qz, qw]) = (pose.translation(), pose.quaternion());
    [x, y, z, qx, qy, qz, qw]
}

impl Site {
    /// Writes the graph of a site that has been pruned. `trajectory` is the length and the checksum of
    /// the file with its poses. Without that, the poses are left out.
    pub fn write_graph(
        &self,
        trajectory: Option<(u64, u32)>,
        mut output: impl Write,
    ) -> io::Result<()> {
        // A site without keyframes is the same as its state.
        let mut frozen = Vec::new();
        if self.has_keyframes() && self.has_frozen_part() {
            self.frozen.write_state(&mut frozen)?;
        }
        let scans = self.keyframes.iter().flat_map(|it| it.scans.iter());
        let frames: std::collections::BTreeSet<_> = scans.map(|it| &it.posed.scan.frame).collect();
        let poses = |drive: &Drive| drive.rows.len() * usize::from(trajectory.is_some());
        let header = Header {
            drives: Vec::from_iter(self.drives.iter().map(|drive| DriveHeader {
                number: drive.number,
                first_section: Some(drive.first_section).filter(|it| *it != drive.number),
                name: drive.name.clone(),
                start: drive.start,
                settings: drive.settings.clone(),
                poses: poses(drive) as u64,
                window: drive.window,
            })),
            frames: frames.into_iter().cloned().collect(),
            keyframes: self.keyframes.len() as u64,
            edges: self.edges.len() as u64,
            frozen: frozen.len() as u64,
            trajectory,
        };
        output.write_all(MAGIC)?;
        output.write_all(&VERSION.to_le_bytes())?;
        let mut encoder = zstd::Encoder::new(output, 1)?;
        encoder.include_checksum(true)?;

        let (mut bytes, json) = (Bytes::default(), serde_json::to_vec(&header)?);
        bytes.count(json.len() as u64);
        bytes.0.extend(json);
        bytes.0.extend(frozen);
        for keyframe in &self.keyframes {
            bytes.count(keyframe.drive.into());
            bytes.doubles(coordinates(&keyframe.pose).as_slice());
            let packed = || {
                keyframe
                    .scans
                    .iter()
                    .filter_map(|it| Some((it, it.packed.as_ref()?)))
            };
            bytes.count(packed().count() as u64);
            let origin = crate::slam::lifted(&Pose2::inverse(&keyframe.posed_at));
            packed().for_each(|(scan, packed)| bytes.scan(scan, packed, &origin, &header.frames));
            encoder.write_all(&bytes.0)?;
            bytes.0.clear();
        }
        for edge in &self.edges {
            let it = &edge.information;
            bytes.index(edge.from);
            bytes.count(edge.to as u64);
            bytes.doubles(&[it.m11, it.m12, it.m13, it.m22, it.m23, it.m33]);
        }
        for drive in &self.drives {
            bytes.rows(&drive.rows[..poses(drive)]);
        }
        encoder.write_all(&bytes.0)?;
        encoder.finish()?.flush()
    }
}
