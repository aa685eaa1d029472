//! Scan matching: a map of surfels, robust alignment to it, and a correlative search for a start.

mod align;
mod pairs;
mod search;
mod surfel_map;

pub(crate) use align::{Match, Matcher, MotionPrior, SkewPrior};

pub(crate) use search::ScoreGrid;
pub(crate) use surfel_map::SurfelMap;
