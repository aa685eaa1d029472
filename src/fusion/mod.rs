//! The fusion rules: what one cell remembers, and how evidence changes it.
//!
//! This module uses no other part of the crate.

mod backend;
mod bayesian;
mod bayesian_count;
mod clamp;
mod dempster;
mod dempster_masses;
mod mass_rule;
mod masses;
mod matching;
mod pcr6;
#[cfg(test)]
mod tests;
mod yager;

pub use backend::{CellValue, FusionBackend, Reading};
pub use bayesian::Bayesian;
pub use bayesian_count::BayesianCount;
pub(crate) use clamp::Clamp;
pub use dempster::Dempster;
pub use dempster_masses::DempsterMasses;
pub use mass_rule::MassRule;
pub use masses::Masses;
pub use matching::{MassModel, Transform};
pub use pcr6::Pcr6;
pub use yager::Yager;

/// The probability that belongs to a log-odds value.
pub(crate) fn sigmoid(log_odds: f64) -> f64 {
    1.0 / (1.0 + (-log_odds).exp())
}
