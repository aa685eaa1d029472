//! A scan's ranges in half of their size.

use crate::mapping::Scan;

/// The codes of a beam without a return and of a range that is not valid. All others lie below.
pub(super) const NO_RETURN: u16 = u16::MAX - 1;
pub(super) const INVALID: u16 = u16::MAX;

/// Ranges in equal steps from a scan's shortest valid one to its longest.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct PackedRanges {
    pub codes: Box<[u16]>,
    pub shortest: f32,
    pub longest: f32,
    /// The code of the longest.
    pub steps: u16,
}

impl PackedRanges {
    /// In the finest steps there are. `None` if those are longer than `coarsest` metres.
    pub fn finest(scan: &Scan, coarsest: f64) -> Option<Self> {
        Self::in_steps(scan, 0.0).filter(|packed| packed.step() <= coarsest)
    }

    /// In steps of about this many metres. `None` for a scan without ranges.
    pub fn in_steps(scan: &Scan, metres: f64) -> Option<Self> {
        let limits = scan.range_min.max(f32::MIN_POSITIVE)..=scan.range_max.min(f32::MAX);
        let valid = || {
            scan.ranges
                .iter()
                .copied()
                .filter(|range| limits.contains(range))
        };
        let [shortest, longest] =
            [f32::min, f32::max].map(|pick| valid().reduce(pick).unwrap_or(0.0));
        let steps = (f64::from(longest - shortest) / metres).ceil() as u16;
        let mut packed = Self {
            codes: Box::default(),
            shortest,
            longest,
            steps: steps.clamp(1, NO_RETURN - 1),
        };
        let (shortest, per_metre) = (f64::from(shortest), packed.step().recip());
        let code = |range: &f32| match *range {
            f32::INFINITY => NO_RETURN,
            _ if limits.contains(range) => {
                ((f64::from(*range) - shortest) * per_metre + 0.5) as u16
            }
            _ => INVALID,
        };
        packed.codes = scan.ranges.iter().map(code).collect();
        (!scan.ranges.is_empty()).then_some(packed)
    }

    fn step(&self) -> f64 {
        (f64::from(self.longest) - f64::from(self.shortest)) / f64::from(self.steps)
    }

    pub fn ranges(&self) -> Vec<f32> {
        let (shortest, step) = (f64::from(self.shortest), self.step());
        let range = |&code: &u16| match code {
            NO_RETURN => f32::INFINITY,
            INVALID => f32::NAN,
            _ => (shortest + f64::from(code) * step) as f32,
        };
        self.codes.iter().map(range).collect()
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
        let ranges = PackedRanges::finest(&scan, 0.002).unwrap().ranges();
        assert!(ranges[0] == f32::INFINITY && ranges[1..7].iter().all(|range| range.is_nan()));
        assert_eq!([ranges[7], ranges[1007]], [0.1, 12.0]);
        let mut pairs = ranges.iter().zip(&scan.ranges).skip(7);
        assert!(pairs.all(|(packed, exact)| (packed - exact).abs() < 1e-4));
        assert!(PackedRanges::finest(&scan, 1e-4).is_none());
        let alike = Scan::new(0.0, 0.1, vec![2.5; 3]);
        assert_eq!(
            PackedRanges::finest(&alike, 0.002).unwrap().ranges(),
            [2.5; 3]
        );
    }
}
