//! Whether a mean difference lies within a margin that is too small to matter.

use statrs::distribution::{ContinuousCDF, Normal};

use super::sample::upper_tail;
use super::{ALPHA, Sample};

impl Sample {
    /// The p-value of two one-sided t-tests (TOST) of the mean against `-margin` and `margin`.
    pub fn tost(&self, margin: f64) -> f64 {
        let to_nearer_bound = margin - self.mean.abs();
        upper_tail(to_nearer_bound, self.standard_error(), self.freedom())
    }

    /// TOST at 16 margins, from half of `margin` to twice it: each margin, and whether it passes.
    pub fn margin_sweep(&self, margin: f64) -> impl Iterator<Item = (f64, bool)> {
        (5..=20)
            .map(move |tenths| margin * f64::from(tenths) / 10.0)
            .map(|margin| (margin, self.tost(margin) < ALPHA))
    }

    /// The Bayes factor for a mean within the margin against one outside it, under the prior
    /// N(0, margin^2). It stays finite, since JSON has no infinity.
    pub fn bayes_factor(&self, margin: f64) -> f64 {
        let error = self.standard_error();
        let shrinkage = margin.powi(2) / (margin.powi(2) + error.powi(2));
        let posterior = odds_within(margin, shrinkage * self.mean, shrinkage.sqrt() * error);
        (posterior / odds_within(margin, 0.0, margin)).clamp(0.0, 1e300)
    }
}

/// The odds that a normal variable lies within the margin. Both chances come from the tails, so
/// neither is lost to rounding when it is tiny.
fn odds_within(margin: f64, mean: f64, deviation: f64) -> f64 {
    let below = |bound: f64| Normal::standard().cdf((bound - mean.abs()) / deviation);
    let above = Normal::standard().sf((margin - mean.abs()) / deviation);
    (below(margin) - below(-margin)) / (above + below(-margin))
}

/// Holm's correction of a family of p-values, in the order given. NaN stays NaN and is not counted.
pub(crate) fn holm(p_values: &[f64]) -> Vec<f64> {
    let mut order: Vec<_> = (0..p_values.len()).collect();
    order.retain(|&i| !p_values[i].is_nan());
    order.sort_by(|&a, &b| p_values[a].total_cmp(&p_values[b]));
    let mut adjusted = p_values.to_vec();
    let mut highest = 0.0_f64;
    for (rank, &i) in order.iter().enumerate() {
        highest = highest.max((order.len() - rank) as f64 * p_values[i]);
        adjusted[i] = highest.min(1.0);
    }
    adjusted
}
