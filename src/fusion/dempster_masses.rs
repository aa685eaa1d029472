//! Dempster's rule as the textbook recursion on masses.

use super::{MassModel, MassRule, Masses};

/// Dempster's rule on stored masses: the conflict is normalised away.
///
/// The backend `dempster` uses this for what weights cannot express: an ignorance floor, or
/// observations with mass on both hypotheses. Without a floor, stored masses underflow after
/// about a thousand agreeing observations and the cell freezes; [`Dempster`](super::Dempster)
/// does not.
#[derive(Clone, Copy, Debug)]
pub struct DempsterMasses(MassModel);

impl DempsterMasses {
    /// The rule with the given sensor model.
    pub fn new(model: MassModel) -> Self {
        Self(model)
    }
}

impl MassRule for DempsterMasses {
    fn model(&self) -> &MassModel {
        &self.0
    }

    #[inline]
    fn combine(&self, cell: Masses, other: Masses) -> Masses {
        cell.conjunction(other).0
    }
}
