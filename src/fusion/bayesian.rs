//! Clamped log-odds.

use super::{FusionBackend, Reading, sigmoid};

/// The classic occupancy grid: log-odds add up, and are clamped after every observation.
#[derive(Clone, Copy, Debug)]
pub struct Bayesian {
    l_max: f64,
}

impl Bayesian {
    /// A rule that keeps log-odds within `-l_max..=l_max`. The bound may be infinite.
    pub fn new(l_max: f64) -> Self {
        Self { l_max }
    }
}

impl FusionBackend for Bayesian {
    type Cell = f64;

    fn observe(&self, log_odds: f64) -> f64 {
        log_odds
    }

    #[inline]
    fn merge(&self, cell: f64, other: f64) -> f64 {
        // Unlike `min` and `max`, which must mind NaN, these are one instruction each.
        let sum = cell + other;
        let capped = if sum < self.l_max { sum } else { self.l_max };
        if capped > -self.l_max {
            capped
        } else {
            -self.l_max
        }
    }

    fn read(&self, cell: f64) -> Reading {
        Reading::from_probability(sigmoid(cell))
    }

    fn discount(&self, cell: f64, keep: f64) -> f64 {
        cell * keep
    }

    /// Equal steps all go one way, so clamping once at the end is the same as after each.
    #[inline]
    fn repeat(&self, cell: f64, observation: f64, times: u32) -> f64 {
        self.merge(cell, observation * f64::from(times))
    }

    fn repeats_in_closed_form(&self) -> bool {
        true
    }

    fn is_valid(&self, cell: f64) -> bool {
        cell.abs() <= self.l_max
    }
}
