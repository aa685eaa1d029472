//! Where points fit a map: [`align`] from a close guess, and [`ScoreGrid::search`] from a rough one.

mod align;
mod buckets;
mod fixed_map;
mod line;
mod outline;
mod search;
mod surfaces;

pub(super) use align::{FROM_AFAR, FROM_NEARBY, Match, Prior, align, fit};
pub(crate) use fixed_map::{FixedMap, Placement};
pub(crate) use outline::Outline;
pub(super) use outline::Sample;
pub(crate) use search::Window;
pub(super) use search::{SEARCH_RANGE, ScoreGrid};
pub(super) use surfaces::Surfaces;
