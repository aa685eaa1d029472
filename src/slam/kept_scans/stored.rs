//! A kept scan, whose ranges may be packed into half of their size.

use super::KeptScan;
use crate::mapping::PosedScan;
use crate::slam::packed_ranges::PackedRanges;

pub(super) struct Stored {
    /// Scans are numbered in the order in which they came.
    pub number: u64,
    /// It has no ranges if they are packed.
    pub scan: KeptScan,
    packed: Option<PackedRanges>,
}

impl Stored {
    /// The ranges are packed if that rounds them to steps of at most `coarsest` metres.
    pub fn new(number: u64, mut scan: KeptScan, coarsest: Option<f64>) -> Self {
        let packed = coarsest.and_then(|metres| PackedRanges::finest(&scan.recorded.scan, metres));
        if packed.is_some() {
            scan.recorded.scan.ranges = Vec::new();
        }
        Self {
            number,
            scan,
            packed,
        }
    }

    /// The scan in the map frame, unless it is withdrawn.
    pub fn corrected(&self) -> Option<PosedScan> {
        let mut posed = self.scan.corrected()?;
        if let Some(packed) = &self.packed {
            posed.scan.ranges = packed.ranges();
        }
        Some(posed)
    }

    pub fn bytes(&self) -> usize {
        let scan = &self.scan.recorded.scan;
        let codes = self
            .packed
            .as_ref()
            .map_or(0, |packed| size_of_val(&*packed.codes));
        size_of::<Self>() + scan.bytes() + scan.frame.len() + codes
    }
}
