//! Point clouds, and what they show of the floor and of the obstacles on it.
//!
//! A cloud comes as [`Points`]. Once it has a pose, [`sorting`] puts them in order of bearing and
//! elevation, [`ground`] follows the floor outwards at each bearing, and what is left are [`Fans`]:
//! a fraction of the size, and free to be moved in the plane.

mod bins;
mod draft;
mod fans;
mod footprint;
mod ground;
mod obstacles;
mod placing;
mod points;
mod reduce;
mod sorting;

pub(super) use fans::{Beam, End, Fan, Fans};
pub(crate) use footprint::Footprint;
pub(super) use placing::Viewpoint;
pub(crate) use points::{Cloud, MAX_POINTS, Points};
