//! The length and the direction of a lidar's sweep, from how its scans are bent in turns.

use std::collections::VecDeque;

use crate::slam::parameters::{MODEL_ERROR, SIGNIFICANT};

/// The estimate rests on this many of the latest scans that were taken in a turn.
const MEMORY: usize = 400;
/// Slower turns than this many radians a second bend a scan too little to tell.
const SLOWEST_TURN: f64 = 0.15;
/// The rate comes from the scans before and after, which miss the peak of a short turn by this share.
const RATE_ERROR: f64 = 0.05;

/// The sweep is the seconds from the beam that is listed first to the last. It is negative if the
/// last one is measured first, as in most lidars that turn clockwise.
#[derive(Clone, Debug)]
pub(crate) struct SweepEstimator {
    pub given: f64,
    /// The sweeps that single scans show, each with its weight.
    samples: VecDeque<(f64, f64)>,
    /// The weighted median of the samples, and its standard deviation.
    measured: Option<(f64, f64)>,
}

impl SweepEstimator {
    pub fn new(given: f64) -> Self {
        Self {
            given,
            samples: VecDeque::new(),
            measured: None,
        }
    }

    /// Takes a scan in which the lidar turned at `rate` and by `skew`, which has this `information`.
    /// A sweep takes at most the `period` between two scans.
    pub fn add(&mut self, rate: f64, (skew, information): (f64, f64), period: f64) {
        let variance = information.recip() / (rate * rate) + MODEL_ERROR[2].powi(2);
        if rate.abs() < SLOWEST_TURN || variance.is_nan() || variance.sqrt() >= 0.1 {
            return;
        }
        self.samples.truncate(MEMORY - 1);
        self.samples.push_front((skew / rate, variance.recip()));
        let weights = self.samples.iter().map(|(_, weight)| weight);
        let total = weights.clone().sum::<f64>();
        let count = total * total / weights.map(|weight| weight * weight).sum::<f64>();
        if count > 4.0 {
            let median = weighted_median(self.samples.iter().copied(), total);
            let offsets = self
                .samples
                .iter()
                .map(|(sweep, weight)| ((sweep - median).abs(), *weight));
            // A normal spread is 1.5 median offsets, and a median errs by 1.25 times as much as a mean.
            let deviation = 1.85 * weighted_median(offsets, total) / (count - 3.0).sqrt();
            self.measured = Some((
                median.clamp(-period, period),
                deviation.hypot(MODEL_ERROR[2]).hypot(RATE_ERROR * median),
            ));
        }
    }

    /// The estimate and its standard deviation, which is the `period` until there has been a turn.
    pub fn estimate(&self, period: f64) -> (f64, f64) {
        self.measured.unwrap_or((self.given, period))
    }

    /// The given length is kept where only its direction is wrong.
    pub fn adopted(&self) -> f64 {
        let adopt = |(estimate, deviation)| {
            adopted(
                adopted(estimate, -self.given, deviation),
                self.given,
                deviation,
            )
        };
        self.measured.map_or(self.given, adopt)
    }
}

/// The estimate if it differs significantly from the given value, and else that value.
fn adopted(estimate: f64, given: f64, deviation: f64) -> f64 {
    if (estimate - given).abs() > SIGNIFICANT * deviation {
        estimate
    } else {
        given
    }
}

fn weighted_median(values: impl Iterator<Item = (f64, f64)>, total: f64) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = total / 2.0;
    let is_past_half = |(_, weight): &&(f64, f64)| {
        left -= weight;
        left <= 0.0
    };
    values
        .iter()
        .find(is_past_half)
        .map_or(0.0, |(value, _)| *value)
}
