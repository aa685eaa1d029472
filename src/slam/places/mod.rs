//! Place recognition: where the newest keyframes fit older ones.

mod candidates;
mod loops;
mod submap;

pub(crate) use loops::{LoopCloser, loops};
