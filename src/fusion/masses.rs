//! Mass functions on the two hypotheses "occupied" and "free".

use super::CellValue;

/// Masses below this are set to zero. A product of two then never becomes a subnormal float,
/// which is up to a hundred times slower on many processors.
const NEGLIGIBLE: f64 = 1e-150;

/// A sum of masses at or below this is total conflict, which leaves nothing known.
const TOTAL_CONFLICT: f64 = 1e-10;

/// Three non-negative masses that sum to 1. The default knows nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Masses {
    /// The mass on "occupied".
    pub occupied: f64,
    /// The mass on "free".
    pub free: f64,
    /// The mass on "either".
    pub unknown: f64,
}

impl Default for Masses {
    fn default() -> Self {
        Self::new(0.0, 0.0, 1.0)
    }
}

impl Masses {
    /// Masses as given, without normalisation.
    pub const fn new(occupied: f64, free: f64, unknown: f64) -> Self {
        Self {
            occupied,
            free,
            unknown,
        }
    }

    /// The conjunctive combination and its conflict K. The masses sum to 1 - K; the rules differ
    /// only in what they do with K.
    #[inline]
    pub fn conjunction(self, other: Self) -> (Self, f64) {
        let agreed = Self::new(
            self.occupied * (other.occupied + other.unknown) + self.unknown * other.occupied,
            self.free * (other.free + other.unknown) + self.unknown * other.free,
            self.unknown * other.unknown,
        );
        (
            agreed,
            self.occupied * other.free + self.free * other.occupied,
        )
    }

    /// The same proportions with a sum of 1. Masses that all but vanish give the default.
    #[inline]
    #[must_use]
    pub fn normalized(self) -> Self {
        let sum = self.occupied + self.free + self.unknown;
        if sum <= TOTAL_CONFLICT {
            return Self::default();
        }
        let scale = 1.0 / sum;
        Self::new(
            self.occupied * scale,
            self.free * scale,
            self.unknown * scale,
        )
        .without_negligible()
    }

    /// The masses in which all but `opposed` and `unknown` is on "occupied", or else on "free".
    #[inline]
    pub(super) fn on_one_side(is_occupied: bool, opposed: f64, unknown: f64) -> Self {
        let supported = 1.0 - opposed - unknown;
        let masses = if is_occupied {
            Self::new(supported, opposed, unknown)
        } else {
            Self::new(opposed, supported, unknown)
        };
        masses.without_negligible()
    }

    #[inline]
    fn without_negligible(self) -> Self {
        let kept = |mass: f64| if mass < NEGLIGIBLE { 0.0 } else { mass };
        Self::new(kept(self.occupied), kept(self.free), kept(self.unknown))
    }

    /// Shafer's discounting: all but the share `keep` of the committed mass becomes unknown.
    #[must_use]
    pub fn discounted(self, keep: f64) -> Self {
        let unknown = self.unknown * keep + (1.0 - keep);
        Self::new(self.occupied * keep, self.free * keep, unknown).normalized()
    }

    /// Whether the masses are non-negative and sum to 1.
    pub fn is_valid(self) -> bool {
        let masses = [self.occupied, self.free, self.unknown];
        masses.iter().all(|&mass| mass >= 0.0) && (masses.iter().sum::<f64>() - 1.0).abs() < 1e-9
    }
}

impl CellValue for Masses {
    const LEN: usize = 3;

    fn store(self, values: &mut [f64]) {
        values.copy_from_slice(&[self.occupied, self.free, self.unknown]);
    }

    fn load(values: &[f64]) -> Self {
        Self::new(values[0], values[1], values[2])
    }
}

/// `base` (0 to 1) to the power of `exponent`, or 0 where that would approach the subnormals.
#[inline]
pub(super) fn power(mut base: f64, mut exponent: u32) -> f64 {
    let mut result = 1.0;
    while exponent != 0 {
        if base < 1e-75 {
            return 0.0;
        }
        result *= if exponent & 1 == 1 { base } else { 1.0 };
        base *= base;
        exponent >>= 1;
    }
    result
}
