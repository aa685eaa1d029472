//! Clamped log-odds with the number of observations.

use super::{Bayesian, Clamp, FusionBackend, Reading};

/// [`Bayesian`] with a count, which tells a cell seen once from one whose evidence cancels.
///
/// A cell is `[log-odds, observations]`.
#[derive(Clone, Copy, Debug)]
pub struct BayesianCount(Bayesian);

impl BayesianCount {
    /// A rule that keeps log-odds within `-l_max..=l_max`. The bound may be infinite.
    pub fn new(l_max: f64) -> Self {
        Self(Bayesian::new(l_max))
    }

    pub(crate) fn clamped(clamp: Clamp) -> Self {
        Self(Bayesian::clamped(clamp))
    }
}

impl FusionBackend for BayesianCount {
    type Cell = [f64; 2];

    fn observe(&self, log_odds: f64) -> [f64; 2] {
        [log_odds, 1.0]
    }

    #[inline]
    fn merge(&self, cell: [f64; 2], other: [f64; 2]) -> [f64; 2] {
        [self.0.merge(cell[0], other[0]), cell[1] + other[1]]
    }

    fn read(&self, [log_odds, count]: [f64; 2]) -> Reading {
        self.0.read(log_odds).with_count(count)
    }

    #[inline(always)]
    fn quick_log_odds(&self, [log_odds, _]: [f64; 2]) -> Option<f64> {
        Some(log_odds)
    }

    #[inline]
    fn discount(&self, cell: [f64; 2], keep: f64) -> [f64; 2] {
        cell.map(|value| value * keep)
    }

    #[inline]
    fn repeat(&self, cell: [f64; 2], observation: [f64; 2], times: u32) -> [f64; 2] {
        self.merge(cell, observation.map(|value| value * f64::from(times)))
    }

    fn repeats_in_closed_form(&self) -> bool {
        true
    }

    fn is_valid(&self, [log_odds, count]: [f64; 2]) -> bool {
        self.0.is_valid(log_odds) && count >= 0.0
    }
}
