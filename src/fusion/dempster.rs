//! Dempster's rule as sums of weights of evidence.

use super::{FusionBackend, Masses, Reading, Transform};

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
}

impl Dempster {
    /// A rule whose observations are matched by one transform and read out by another.
    pub fn new(matching: Transform, readout: Transform) -> Self {
        Self { matching, readout }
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

    #[inline]
    fn merge(&self, cell: [f64; 2], other: [f64; 2]) -> [f64; 2] {
        [cell[0] + other[0], cell[1] + other[1]]
    }

    fn read(&self, [hits, passes]: [f64; 2]) -> Reading {
        // Scaled by the larger exponential, which would overflow.
        let largest = hits.max(passes);
        let unknown = (-largest).exp();
        let committed = |weight: f64| ((weight - largest).exp() - unknown).max(0.0);
        let masses = Masses::new(committed(hits), committed(passes), unknown);
        Reading::from_masses(masses.normalized(), self.readout)
    }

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
