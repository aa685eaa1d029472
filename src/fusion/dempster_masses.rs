//! Dempster's rule as the textbook recursion on masses.

use super::{Clamp, MassModel, MassRule, Masses};

/// Dempster's rule on stored masses: the conflict is normalised away.
///
/// The backend `dempster` uses this for what weights cannot express: an ignorance floor, or
/// observations with mass on both hypotheses. Without a floor, stored masses underflow after
/// about a thousand agreeing observations and the cell freezes; [`Dempster`](super::Dempster)
/// does not.
#[derive(Clone, Copy, Debug)]
pub struct DempsterMasses {
    model: MassModel,
    /// The most times that "occupied" may be as plausible as "free", and the other way round.
    ratios: [f64; 2],
}

impl DempsterMasses {
    /// The rule with the given sensor model.
    pub fn new(model: MassModel) -> Self {
        Self::clamped(model, Clamp::NONE)
    }

    pub(crate) fn clamped(model: MassModel, clamp: Clamp) -> Self {
        let ratios = [clamp.occupied, clamp.free].map(f64::exp);
        Self { model, ratios }
    }
}

impl MassRule for DempsterMasses {
    fn model(&self) -> &MassModel {
        &self.model
    }

    #[inline]
    fn combine(&self, cell: Masses, other: Masses) -> Masses {
        let Masses {
            occupied,
            free,
            unknown,
        } = cell.conjunction(other).0;
        // Without a clamp the limit may be NaN, which `min` passes over.
        let limit = |other: f64, ratio: f64| ratio * (other + unknown) - unknown;
        Masses::new(
            occupied.min(limit(free, self.ratios[0])),
            free.min(limit(occupied, self.ratios[1])),
            unknown,
        )
    }
}
