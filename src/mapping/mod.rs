//! From scans and poses to layers. No ROS, file or clock is known here.
//!
//! [`Mapper`] takes a scan through four steps, each in a folder:
//!
//! 1. [`sensor_model`] judges the ranges and places the beams as rays between cells.
//! 2. [`ray_casting`] finds the cells that they pass and hit.
//! 3. [`evidence`] stores what each rule makes of that.
//! 4. [`layers`] reads the result.
//!
//! For a point cloud, [`cloud`] takes the first step and [`heights`] the second. [`days`] combines
//! whole drives.

mod changes;
mod cloud;
mod codec;
mod days;
mod editing;
mod edition;
mod evidence;
mod heights;
mod layers;
mod mapper;
mod overlay;
mod parallel;
mod prior;
mod ray_casting;
mod scan;
mod sensor_model;
mod stretch;
#[cfg(test)]
mod tests;
mod totals;
mod transform;

pub(crate) use crate::grid::Raster;
pub use crate::grid::UNKNOWN;
pub(crate) use changes::{Change, Changes};
pub(crate) use cloud::{Cloud, Footprint, MAX_POINTS, Points};
pub use codec::StateError;
pub(crate) use codec::StoredSettings;
pub(crate) use days::History;
pub(crate) use edition::Edition;
pub use evidence::backend::Backend;
pub(crate) use evidence::clock::LONGEST_GAP;
pub(crate) use heights::Column;
pub(crate) use layers::percent;
pub use layers::{Layer, MapView};
pub use mapper::{Mapper, MergeError};
pub use scan::{PosedScan, Scan, Skip, Stamp};
pub(crate) use sensor_model::{Beam, hit_test};
