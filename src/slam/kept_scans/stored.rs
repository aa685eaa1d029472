//! A kept scan, whose ranges may be packed into half of their size.

use super::KeptScan;
use crate::mapping::{PosedScan, Scan};

/// The codes of a beam without a return and of a range that is not valid. All others lie below.
const NO_RETURN: u16 = u16::MAX - 1;
const INVALID: u16 = u16::MAX;

/// Ranges in equal steps from a scan's shortest valid one to its longest.
struct PackedRanges {
    codes: Box<[u16]>,
    shortest: f32,
    longest: f32,
}

impl PackedRanges {
    /// `None` if the steps would be longer than `coarsest` metres.
    fn new(scan: &Scan, coarsest: f64) -> Option<Self> {
        let limits = scan.range_min.max(f32::MIN_POSITIVE)..=scan.range_max.min(f32::MAX);
        let valid = || {
            scan.ranges
                .iter()
                .copied()
                .filter(|range| limits.contains(range))
        };
        let mut packed = Self {
            codes: Box::default(),
            shortest: valid().reduce(f32::min)?,
            longest: valid().reduce(f32::max)?,
        };
        let (shortest, step) = (f64::from(packed.shortest), packed.step());
        let code = |range: &f32| match *range {
            f32::INFINITY => NO_RETURN,
            _ if limits.contains(range) => ((f64::from(*range) - shortest) / step + 0.5) as u16,
            _ => INVALID,
        };
        packed.codes = scan.ranges.iter().map(code).collect();
        (step <= coarsest).then_some(packed)
    }

    fn step(&self) -> f64 {
        (f64::from(self.longest) - f64::from(self.shortest)) / f64::from(NO_RETURN - 1)
    }

    fn ranges(&self) -> Vec<f32> {
        let (shortest, step) = (f64::from(self.shortest), self.step());
        let range = |&code: &u16| match code {
            NO_RETURN => f32::INFINITY,
            INVALID => f32::NAN,
            _ => (shortest + f64::from(code) * step) as f32,
        };
        self.codes.iter().map(range).collect()
    }
}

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
        let packed = coarsest.and_then(|metres| PackedRanges::new(&scan.recorded.scan, metres));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packing_keeps_what_each_range_means_and_its_length_to_half_a_step() {
        let odd = [
            f32::INFINITY,
            f32::NEG_INFINITY,
            f32::NAN,
            0.0,
            0.0999,
            12.0001,
            65.533,
        ];
        let valid = (0..=1000).map(|i| 0.1 + 11.9 * (f64::from(i) / 1000.0).powi(2));
        let ranges = odd.into_iter().chain(valid.map(|range| range as f32));
        let mut scan = Scan::new(0.0, 0.001, ranges.collect());
        (scan.range_min, scan.range_max) = (0.1, 12.0);
        let ranges = PackedRanges::new(&scan, 0.002).unwrap().ranges();
        assert!(ranges[0] == f32::INFINITY && ranges[1..7].iter().all(|range| range.is_nan()));
        assert_eq!([ranges[7], ranges[1007]], [0.1, 12.0]);
        let mut pairs = ranges.iter().zip(&scan.ranges).skip(7);
        assert!(pairs.all(|(packed, exact)| (packed - exact).abs() < 1e-4));
        assert!(PackedRanges::new(&scan, 1e-4).is_none());
        let alike = Scan::new(0.0, 0.1, vec![2.5; 3]);
        assert_eq!(PackedRanges::new(&alike, 0.002).unwrap().ranges(), [2.5; 3]);
    }
}
