//! Yager's rule.

use super::masses::power;
use super::{MassModel, MassRule, Masses};

/// Yager's rule: the conflict becomes ignorance.
///
/// This is also the rule of Dubois and Prade, which gives the conflict to the union of the
/// hypotheses that clash. With two hypotheses, that union is "either".
#[derive(Clone, Copy, Debug)]
pub struct Yager(MassModel);

impl Yager {
    /// The rule with the given sensor model.
    pub fn new(model: MassModel) -> Self {
        Self(model)
    }
}

impl MassRule for Yager {
    fn model(&self) -> &MassModel {
        &self.0
    }

    #[inline]
    fn combine(&self, cell: Masses, other: Masses) -> Masses {
        let (agreed, conflict) = cell.conjunction(other);
        Masses::new(agreed.occupied, agreed.free, agreed.unknown + conflict)
    }

    /// With u the observation's unknown mass, each step keeps the share u of the opposed mass X
    /// and of the unknown mass U, and moves the rest of X to U. After n steps X is u^n X and U is
    /// u^n U + n u^(n-1) (1 - u) X.
    #[inline]
    fn combine_repeatedly(&self, cell: Masses, observation: Masses, times: u32) -> Option<Masses> {
        let Some(earlier_steps) = times.checked_sub(1) else {
            return Some(cell);
        };
        let is_hit = observation.occupied > 0.0;
        let opposed = if is_hit { cell.free } else { cell.occupied };
        let u = observation.unknown;
        let decay = power(u, earlier_steps);
        let unknown = decay * (u * cell.unknown + f64::from(times) * (1.0 - u) * opposed);
        let opposed = decay * u * opposed;
        Some(Masses::on_one_side(is_hit, opposed, unknown))
    }
}
