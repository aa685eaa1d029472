//! Proportional conflict redistribution.

use super::{MassModel, MassRule, Masses};

/// PCR6, which for two sources at a time is also PCR5: each conflicting product goes back to the
/// two hypotheses that caused it, in proportion to their masses.
#[derive(Clone, Copy, Debug)]
pub struct Pcr6(MassModel);

impl Pcr6 {
    /// The rule with the given sensor model.
    pub fn new(model: MassModel) -> Self {
        Self(model)
    }
}

impl MassRule for Pcr6 {
    fn model(&self) -> &MassModel {
        &self.0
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
}
