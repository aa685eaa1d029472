//! Finding the places that the robot has seen before, and moving the key scans to agree.

mod candidates;
mod closer;
mod graph;
mod submap;

pub(crate) use closer::LoopCloser;
pub(crate) use graph::Graph;
