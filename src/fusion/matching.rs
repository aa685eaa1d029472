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
