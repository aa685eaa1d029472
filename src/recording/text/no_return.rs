//! Finds the range that stands for no return where nothing states it, as in a CARMEN log.

use crate::mapping::Scan;

/// No wall is round about the lidar, so this many beams in a row, over this many radians, with one
/// range are no wall.
const ARC: (usize, f64) = (5, 0.065);
/// SICK lidars have several such values, within this share of the largest.
const SPREAD: f32 = 0.03;

/// The log's largest range, if its scans repeat that.
#[derive(Default)]
pub(crate) struct RepeatedMaximum {
    largest: f32,
    /// The largest range that forms an arc.
    arc: f32,
    /// Whether the log marks no return in the usual way.
    has_infinity: bool,
}

impl RepeatedMaximum {
    pub fn learn(&mut self, scan: &Scan) {
        self.has_infinity = self.has_infinity || scan.ranges.contains(&f32::INFINITY);
        if self.has_infinity {
            return;
        }
        let largest = scan.ranges.iter().copied().fold(0.0, f32::max);
        self.largest = self.largest.max(largest);
        let beams = ARC.0.max((ARC.1 / scan.angle_increment.abs()) as usize);
        let mut runs = scan.ranges.chunk_by(|a, b| a == b);
        // A lidar in a round room sees nothing nearer, and one that faces a flat wall sees it recede.
        let has_nearer = scan
            .ranges
            .iter()
            .any(|range| *range > 0.0 && *range < 0.9 * largest);
        if has_nearer && runs.any(|run| run.len() >= beams && run[0] == largest) {
            self.arc = self.arc.max(largest);
        }
    }

    /// The range from which readings mean no return, if the scans so far show one.
    pub fn limit(&self) -> Option<f32> {
        let limit = self.largest * (1.0 - SPREAD);
        (!self.has_infinity && self.arc > 0.0 && self.arc >= limit).then_some(limit)
    }

    /// Makes the scan's ranges from there up no return.
    pub fn apply(&self, scan: &mut Scan) {
        if let Some(limit) = self.limit() {
            limit_ranges(scan, limit);
        }
    }
}

/// Makes the ranges from `limit` up no return.
pub(super) fn limit_ranges(scan: &mut Scan, limit: f32) {
    scan.range_max = scan.range_max.min(limit);
    for range in scan.ranges.iter_mut().filter(|range| **range >= limit) {
        *range = f32::INFINITY;
    }
}
