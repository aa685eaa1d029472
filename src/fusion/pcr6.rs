//! Proportional conflict redistribution.

use super::masses::power;
use super::{MassModel, MassRule, Masses};

/// PCR6, which for two sources at a time is also PCR5: each conflicting product goes back to the
/// two hypotheses that caused it, in proportion to their masses.
#[derive(Clone, Copy, Debug)]
pub struct Pcr6 {
    model: MassModel,
    takes_runs: bool,
}

/// Passes at least this strong wear any cell down within 500 steps.
const STRONG_PASS: f64 = -0.2;

/// An opposed mass below this only shrinks by a constant factor, to within its own square.
const SMALL: f64 = 1e-7;

impl Pcr6 {
    /// The rule with the given sensor model.
    pub fn new(model: MassModel) -> Self {
        Self {
            model,
            takes_runs: false,
        }
    }

    /// The same rule for passes of `l_free`, whose runs it takes at once if that is cheap.
    pub(crate) fn for_passes(self, l_free: f64) -> Self {
        let takes_runs = l_free <= STRONG_PASS;
        Self { takes_runs, ..self }
    }
}

impl MassRule for Pcr6 {
    fn model(&self) -> &MassModel {
        &self.model
    }

    #[inline]
    fn combine(&self, cell: Masses, other: Masses) -> Masses {
        let (mut masses, _) = cell.conjunction(other);
        for (occupied, free) in [(cell.occupied, other.free), (other.occupied, cell.free)] {
            let conflict = occupied * free;
            if conflict > 0.0 {
                let share = conflict / (occupied + free);
                masses.occupied += occupied * share;
                masses.free += free * share;
            }
        }
        masses
    }

    /// With s the observation's support and u = 1 - s, a step multiplies the unknown mass by u, and
    /// takes X s^2 / (X + s) from the opposed mass X. That has no closed form, but X is gone after
    /// 1 / s^2 + 40 / s steps, and long before that it only shrinks by u.
    #[inline]
    fn combine_repeatedly(&self, cell: Masses, observation: Masses, times: u32) -> Option<Masses> {
        if !self.takes_runs || times == 0 {
            return self.takes_runs.then_some(cell);
        }
        let is_hit = observation.occupied > 0.0;
        let (s, u) = (observation.occupied + observation.free, observation.unknown);
        let (mut opposed, mut left) = (if is_hit { cell.free } else { cell.occupied }, times);
        if f64::from(times) * s * s > 1.0 + 40.0 * s {
            opposed = 0.0;
        }
        while left > 0 && opposed > SMALL {
            opposed -= opposed * (s * s) / (opposed + s);
            left -= 1;
        }
        let (opposed, unknown) = (opposed * power(u, left), cell.unknown * power(u, times));
        Some(Masses::on_one_side(is_hit, opposed, unknown))
    }
}
