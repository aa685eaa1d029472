//! Mending poses while the scans come, on a map that may have a fixed base.
//!
//! The tracker's key scans go to a [`LiveGraph`], which may lag. It answers with [`Placements`]:
//! where the tracker's frame lies in the map, at each key scan.

mod graph;
mod localiser;
mod recorded;

#[cfg(feature = "ros")]
pub(crate) use graph::{LiveGraph, Placements};
#[cfg(feature = "ros")]
pub(crate) use localiser::{Guess, Localiser};
pub(crate) use recorded::Base;
