//! What a map remembers of its cells.
//!
//! The [`store`] holds the [`pass_counts`] that all rules share, and the [`rule_cells`] of each
//! [`backend`]. The [`clock`] gives them their age. Passes that cannot wait in counts go through
//! [`settling`].

pub(super) mod backend;
pub(super) mod candidates;
pub(super) mod clock;
mod halving;
pub(super) mod pass_counts;
pub(super) mod rule_cells;
mod settling;
pub(super) mod store;
