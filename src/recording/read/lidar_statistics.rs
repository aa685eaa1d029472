//! What a lidar's scans look like, over a whole recording.

use crate::intake::seconds;
use crate::mapping::{Scan, Stamp};

/// The scans of one topic in one frame.
#[derive(Clone, Debug)]
pub(crate) struct Lidar {
    pub topic: String,
    pub first: Scan,
    pub count: u64,
    /// The fewest and the most.
    pub beams: (usize, usize),
    /// The earliest and the latest stamp.
    pub span: (Stamp, Stamp),
}

impl Lidar {
    pub(super) fn new(topic: &str, first: Scan, beams: usize) -> Self {
        Self {
            topic: topic.into(),
            count: 1,
            beams: (beams, beams),
            span: (first.stamp, first.stamp),
            first,
        }
    }

    /// How many scans it takes in so many seconds, and no more than a tenth of all.
    pub(super) fn scans_in(&self, duration: f64) -> u64 {
        let whole = seconds(self.span.1.saturating_sub(self.span.0));
        (self.count as f64 * (duration / whole).min(0.1)) as u64
    }

    pub(super) fn add(&mut self, scan: &Scan, beams: usize) {
        self.count += 1;
        self.beams = (self.beams.0.min(beams), self.beams.1.max(beams));
        self.span = (self.span.0.min(scan.stamp), self.span.1.max(scan.stamp));
    }
}
