//! From scans and poses to layers. No ROS, file or clock is known here.
//!
//! A scan's way through this module: [`beams`] places its beams as rays between cells; [`walk`]
//! follows them one by one, or [`stencil`] fills the area they sweep; [`runs`] counts the passes;
//! [`evidence`] applies each rule; [`layers`] reads the result. [`Mapper`] drives all of it.

mod backend;
mod beams;
mod codec;
mod conflict;
mod evidence;
mod layers;
mod mapper;
mod parallel;
mod pose;
mod ray;
mod runs;
mod scan;
pub(crate) mod settings;
mod stencil;
mod store;
#[cfg(test)]
mod tests;
mod tracer;
mod walk;

pub use backend::Backend;
pub(crate) use beams::Beam;
pub use codec::StateError;
pub(crate) use layers::percent;
pub use layers::{Layer, MapView, UNKNOWN};
pub use mapper::{Mapper, MergeError};
pub use pose::Pose;
pub use scan::{PosedScan, Scan, Skip, Stamp};
pub use settings::{BackendKind, Carving, Settings, SettingsError, UpdateMode};
