//! The text formats: CARMEN logs and trajectories.

pub(super) mod carmen;
mod columns;
mod decimal_marks;
mod fields;
mod layout;
pub(super) mod lines;
mod no_return;
#[cfg(test)]
mod tests;
pub(super) mod trajectory;
pub(crate) use no_return::RepeatedMaximum;
