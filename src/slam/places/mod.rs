//! Place recognition: where the newest keyframes fit older ones, or a map that was there before.

mod candidates;
mod fixed_map;
mod localiser;
mod loops;
mod submap;

pub(crate) use fixed_map::FixedMap;
pub(crate) use localiser::{Guess, Localiser};
pub(crate) use loops::{LoopCloser, loops};
