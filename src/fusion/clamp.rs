//! Bounds on what a cell remembers.

use super::Transform;

/// How far the evidence for one hypothesis may lead that for the other.
///
/// For Bayes that is the log-odds. For Dempster it is the logarithm of the ratio of the two
/// plausibilities, which is the difference of the two weights.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clamp {
    pub occupied: f64,
    pub free: f64,
}

impl Clamp {
    pub const NONE: Self = Self {
        occupied: f64::INFINITY,
        free: f64::INFINITY,
    };

    /// This clamp on log-odds as one on weights, which as many hits or passes overturn.
    pub fn on_weights(self, matching: Transform, l_occ: f64, l_free: f64) -> Self {
        // Only rounding takes a weight below half of its log-odds.
        let scale = |log_odds: f64| (matching.matched_weight(log_odds) / log_odds.abs()).max(0.5);
        Self {
            occupied: self.occupied * scale(l_free),
            free: self.free * scale(l_occ),
        }
    }
}

/// Unlike `min`, which must mind NaN, this is one instruction.
#[inline]
pub(super) fn at_most(value: f64, limit: f64) -> f64 {
    if value < limit { value } else { limit }
}
