//! Clamped log-odds.

use super::clamp::at_most;
use super::{Clamp, FusionBackend, Reading, sigmoid};

/// The classic occupancy grid: log-odds add up, and are clamped after every observation.
#[derive(Clone, Copy, Debug)]
pub struct Bayesian {
    l_max: f64,
    l_min: f64,
}

impl Bayesian {
    /// A rule that keeps log-odds within `-l_max..=l_max`. The bound may be infinite.
    pub fn new(l_max: f64) -> Self {
        let l_min = -l_max;
        Self { l_max, l_min }
    }

    pub(crate) fn clamped(clamp: Clamp) -> Self {
        Self {
            l_max: clamp.occupied,
            l_min: -clamp.free,
        }
    }
}

impl FusionBackend for Bayesian {
    type Cell = f64;

    fn observe(&self, log_odds: f64) -> f64 {
        log_odds
    }

    #[inline]
    fn merge(&self, cell: f64, other: f64) -> f64 {
        let capped = at_most(cell + other, self.l_max);
        if capped > self.l_min {
            capped
        } else {
            self.l_min
        }
    }

    fn read(&self, cell: f64) -> Reading {
        Reading::from_probability(sigmoid(cell))
    }

    #[inline(always)]
    fn quick_log_odds(&self, cell: f64) -> Option<f64> {
        Some(cell)
    }

    #[inline]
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
        (self.l_min..=self.l_max).contains(&cell)
    }
}
