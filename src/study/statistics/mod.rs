//! Statistics of paired differences between two rules over independent runs.

mod effect;
mod equivalence;
mod sample;
#[cfg(test)]
mod tests;

pub(crate) use equivalence::holm;
pub(crate) use sample::{Sample, median, sign_test, trend};

/// The level of every test.
pub(crate) const ALPHA: f64 = 0.05;
