//! How log-odds and masses translate into each other, so that all rules share one sensor model.

use super::{Masses, sigmoid};

/// A way to turn masses into one probability.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transform {
    /// Half of the unknown mass goes to each hypothesis.
    #[default]
    Pignistic,
    /// The two plausibilities, scaled to a sum of 1.
    Plausibility,
}

impl Transform {
    /// The probability of "occupied".
    pub fn probability(self, masses: Masses) -> f64 {
        match self {
            Self::Pignistic => masses.occupied + masses.unknown / 2.0,
            Self::Plausibility => (masses.occupied + masses.unknown) / (1.0 + masses.unknown),
        }
    }

    /// The unknown mass of the observation whose probability, by this transform, has the given
    /// log-odds.
    pub fn matched_ignorance(self, log_odds: f64) -> f64 {
        match self {
            Self::Pignistic => 2.0 * sigmoid(-log_odds.abs()),
            Self::Plausibility => (-log_odds.abs()).exp(),
        }
    }

    /// The weight of evidence of that observation: minus the logarithm of its unknown mass.
    pub fn matched_weight(self, log_odds: f64) -> f64 {
        match self {
            Self::Pignistic => self.matched_ignorance(log_odds).ln().abs(),
            Self::Plausibility => log_odds.abs(),
        }
    }

    /// [`matched_weight`](Self::matched_weight) of each, to 12 digits, in vector instructions.
    #[inline(always)]
    pub(super) fn matched_weights<const N: usize>(self, log_odds: &[f64; N]) -> [f64; N] {
        /// With z half the size of the log-odds, the pignistic weight is z + ln cosh z. These are
        /// the terms of z^2, z^4 and so on, which are enough up to a z of one half.
        const SERIES: [f64; 10] = [
            1.0 / 2.0,
            -1.0 / 12.0,
            1.0 / 45.0,
            -17.0 / 2520.0,
            31.0 / 14_175.0,
            -691.0 / 935_550.0,
            10_922.0 / 42_567_525.0,
            -929_569.0 / 10_216_206_000.0,
            3_202_291.0 / 97_692_469_875.0,
            -221_930_581.0 / 18_561_569_276_250.0,
        ];
        let (mut weights, mut large) = ([0.0; N], 0);
        for (weight, log_odds) in weights.iter_mut().zip(log_odds) {
            let z = log_odds.abs() / 2.0;
            let (square, fourth) = (z * z, (z * z) * (z * z));
            let pair = |i: usize| SERIES[i] + square * SERIES[i + 1];
            let high = pair(4) + fourth * (pair(6) + fourth * pair(8));
            *weight = z + square * (pair(0) + fourth * (pair(2) + fourth * high));
            large |= u64::from(z > 0.5);
        }
        if large != 0 || self != Self::Pignistic {
            weights = log_odds.map(|log_odds| self.matched_weight(log_odds));
        }
        weights
    }
}

/// What the belief-function rules share: masses for an observation, the floor and the read-out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct MassModel {
    /// One observation has the same probability as under Bayes, by this transform.
    pub matching: Transform,
    /// The transform that gives a cell's probability.
    pub readout: Transform,
    /// The unknown mass is raised to this after each combination, before normalising.
    pub ignorance_floor: f64,
    /// Fixed masses for a hit and for a pass, in place of matched ones.
    pub unmatched: Option<(Masses, Masses)>,
}

impl MassModel {
    /// The masses of one observation.
    pub fn observe(&self, log_odds: f64) -> Masses {
        let is_hit = log_odds.is_sign_positive();
        if let Some((hit, pass)) = self.unmatched {
            return if is_hit { hit } else { pass };
        }
        let unknown = self.matching.matched_ignorance(log_odds);
        if is_hit {
            Masses::new(1.0 - unknown, 0.0, unknown)
        } else {
            Masses::new(0.0, 1.0 - unknown, unknown)
        }
    }

    /// Ends a combination: normalises the masses and applies the floor.
    #[inline]
    pub fn finish(&self, combined: Masses) -> Masses {
        let masses = combined.normalized();
        if masses.unknown >= self.ignorance_floor {
            return masses;
        }
        Masses::new(masses.occupied, masses.free, self.ignorance_floor).normalized()
    }

    /// Whether observations support one hypothesis each and nothing but the rule changes a cell.
    /// The closed forms of the rules rest on this.
    pub(crate) fn is_plain(&self) -> bool {
        self.ignorance_floor == 0.0 && self.unmatched.is_none()
    }
}
