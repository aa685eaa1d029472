//! The lattice of cells and the sparse tiles that hold values for them.
//!
//! This module uses no other part of the crate.

mod lattice;
mod pages;
mod patches;
mod plane;
mod tiles;

pub use lattice::{Cell, CellRect, Lattice, Point};
pub(crate) use patches::Patches;
pub(crate) use plane::Plane;
pub(crate) use tiles::{Address, TILE_AREA, TILE_BITS, TILE_SIDE, TileIndex, Tiles};
