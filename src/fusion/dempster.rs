//! Dempster's rule as sums of weights of evidence.

use super::clamp::at_most;
use super::{Clamp, FusionBackend, Masses, Reading, Transform};

/// Dempster's rule, exact for any number of observations.
///
/// An observation that leaves the mass u unknown has the weight -ln u, and Dempster's rule adds
/// weights. A cell is `[a, b]`, the sums over its hits and over its passes, and its masses are
/// proportional to (e^a - 1, e^b - 1, 1). Stored masses would underflow after a few thousand
/// observations and freeze the cell; the sums never do.
#[derive(Clone, Copy, Debug)]
pub struct Dempster {
    matching: Transform,
    readout: Transform,
    clamp: Clamp,
}

impl Dempster {
    /// A rule whose observations are matched by one transform and read out by another.
    pub fn new(matching: Transform, readout: Transform) -> Self {
        Self {
            matching,
            readout,
            clamp: Clamp::NONE,
        }
    }

    /// The same rule, in which a weight stops growing once it leads the other by the clamp.
    pub(crate) fn clamped(self, clamp: Clamp) -> Self {
        Self { clamp, ..self }
    }
}

impl FusionBackend for Dempster {
    type Cell = [f64; 2];

    fn observe(&self, log_odds: f64) -> [f64; 2] {
        let weight = self.matching.matched_weight(log_odds);
        if log_odds > 0.0 {
            [weight, 0.0]
        } else {
            [0.0, weight]
        }
    }

    #[inline(always)]
    fn observe_passes(&self, log_odds: &[f64; 16]) -> [[f64; 2]; 16] {
        let weights = self.matching.matched_weights(log_odds);
        let mut passes = [[0.0; 2]; 16];
        for (pass, weight) in passes.iter_mut().zip(weights) {
            pass[1] = weight;
        }
        passes
    }

    #[inline]
    fn merge(&self, cell: [f64; 2], other: [f64; 2]) -> [f64; 2] {
        let (hits, passes) = (cell[0] + other[0], cell[1] + other[1]);
        [
            at_most(hits, passes + self.clamp.occupied),
            at_most(passes, hits + self.clamp.free),
        ]
    }

    #[inline]
    fn read(&self, [hits, passes]: [f64; 2]) -> Reading {
        // Scaled by the larger exponential, which would overflow. What lies below e^-400 is dropped as negligible, and would be slow to work out.
        let scaled = |shortfall: f64| (-at_most(shortfall, 400.0)).exp();
        let unknown = scaled(-at_most(-hits, -passes));
        let (larger, smaller) = (
            1.0 - unknown,
            (scaled((hits - passes).abs()) - unknown).max(0.0),
        );
        let (occupied, free) =
            std::hint::select_unpredictable(hits > passes, (larger, smaller), (smaller, larger));
        let masses = Masses::new(occupied, free, unknown);
        Reading::from_masses(masses.normalized(), self.readout)
    }

    #[inline(always)]
    fn quick_log_odds(&self, [hits, passes]: [f64; 2]) -> Option<f64> {
        Some(hits - passes)
    }

    #[inline]
    fn discount(&self, cell: [f64; 2], keep: f64) -> [f64; 2] {
        cell.map(|weight| weight * keep)
    }

    #[inline]
    fn repeat(&self, cell: [f64; 2], observation: [f64; 2], times: u32) -> [f64; 2] {
        self.merge(cell, observation.map(|weight| weight * f64::from(times)))
    }

    fn repeats_in_closed_form(&self) -> bool {
        true
    }

    fn is_valid(&self, cell: [f64; 2]) -> bool {
        cell.iter().all(|&weight| weight >= 0.0)
    }
}
