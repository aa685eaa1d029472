//! What all rules on stored masses have in common.

use super::{FusionBackend, MassModel, Masses, Reading};

/// A rule on stored masses. It only has to say where the conflict goes, and is then a
/// [`FusionBackend`].
pub trait MassRule: Send + Sync + 'static {
    /// The masses of observations, the floor and the read-out.
    fn model(&self) -> &MassModel;

    /// Combines two mass functions. The result need not be normalised.
    fn combine(&self, cell: Masses, other: Masses) -> Masses;

    /// A closed form for `times` combinations with an observation that supports one hypothesis
    /// only, if the rule has one. It is used without a floor only.
    fn combine_repeatedly(
        &self,
        _cell: Masses,
        _observation: Masses,
        _times: u32,
    ) -> Option<Masses> {
        None
    }
}

impl<R: MassRule> FusionBackend for R {
    type Cell = Masses;

    fn observe(&self, log_odds: f64) -> Masses {
        self.model().observe(log_odds)
    }

    #[inline]
    fn merge(&self, cell: Masses, other: Masses) -> Masses {
        self.model().finish(self.combine(cell, other))
    }

    fn read(&self, cell: Masses) -> Reading {
        Reading::from_masses(cell, self.model().readout)
    }

    fn discount(&self, cell: Masses, keep: f64) -> Masses {
        if keep < 1.0 {
            cell.discounted(keep)
        } else {
            cell
        }
    }

    #[inline]
    fn repeat(&self, cell: Masses, observation: Masses, times: u32) -> Masses {
        if self.model().is_plain()
            && let Some(masses) = self.combine_repeatedly(cell, observation, times)
        {
            return masses;
        }
        (0..times).fold(cell, |cell, _| self.merge(cell, observation))
    }

    fn repeats_in_closed_form(&self) -> bool {
        let nothing = Masses::default();
        self.model().is_plain() && self.combine_repeatedly(nothing, nothing, 1).is_some()
    }

    fn is_valid(&self, cell: Masses) -> bool {
        cell.is_valid()
    }
}
