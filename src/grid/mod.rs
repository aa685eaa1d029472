//! Points, poses, the lattice of cells, and the sparse tiles that hold values for them.
//!
//! This module uses no other part of the crate.

pub(crate) mod bits;
pub(crate) mod branchless;
mod counters;
mod lattice;
pub(crate) mod legs;
mod pages;
mod patches;
mod plane;
mod pose;
mod raster;
pub(crate) mod ray;
mod tiles;

pub(crate) use counters::{Counters, PageView};
pub use lattice::{Cell, CellRect, Lattice, Point};
pub(crate) use patches::{PATCH_AREA, PATCH_SIDE, Patches};
pub(crate) use plane::Plane;
pub use pose::Pose;
pub(crate) use raster::Raster;
pub use raster::UNKNOWN;
pub(crate) use tiles::{Address, TILE_AREA, TILE_BITS, TILE_SIDE, TileIndex, Tiles};
