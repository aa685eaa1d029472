//! Occupancy maps from 2D lidar scans and known poses.

#[doc(hidden)]
pub mod cli;
pub mod evaluation;
mod export;
mod files;
pub mod fusion;
mod grid;
mod mapping;
mod pose;
pub mod recording;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod ros;
mod sim;

pub use export::{load_state, save_map};
pub use files::FileError;
pub use fusion::{FusionBackend, Reading};
pub use grid::{Cell, CellRect, Lattice, Point};
pub use mapping::{
    Backend, BackendKind, Carving, Layer, MapView, Mapper, MergeError, Pose, PosedScan, Scan,
    Settings, SettingsError, Skip, Stamp, StateError, UNKNOWN, UpdateMode,
};
