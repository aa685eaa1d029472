//! Occupancy maps from lidar scans, with a choice of fusion rules.
//!
//! ```
//! use occfuse::{BackendKind, Mapper, Point, Pose, Scan, Settings};
//!
//! let mut settings = Settings::default();
//! settings.backend = BackendKind::Dempster;
//! let mut mapper = Mapper::new(settings)?;
//!
//! // A lidar at (1, 2) that looks along y, and sees a wall 3.02 m ahead.
//! let scan = Scan::new(-0.1, 0.01, vec![3.02; 21]);
//! mapper.insert(&scan.at(Pose::planar(1.0, 2.0, 90f64.to_radians())))?;
//!
//! let map = mapper.view();
//! let read = |x, y| map.read(map.lattice().cell(Point::new(x, y))?);
//! let wall = read(1.02, 5.02).unwrap();
//! assert!(0.7 < wall.belief && wall.belief < wall.probability && wall.plausibility == 1.0);
//! assert!(read(1.02, 4.0).unwrap().probability < 0.5);
//! assert!(read(1.02, 6.0).is_none());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # How the parts fit
//!
//! | To | Use |
//! |---|---|
//! | read a bag or a log as [`PosedScan`]s | [`recording`] |
//! | find the poses of scans, close loops and calibrate | [`Slam`] |
//! | fuse scans, or merge maps | [`Mapper`], made from [`Settings`] |
//! | read cells and layers | [`MapView`] |
//! | write files for Nav2, and resume | [`save_map`], [`load_state`] |
//! | add a fusion rule | [`FusionBackend`], [`Backend::custom`] |
//! | score rules against held-out scans | [`evaluation`] |
//!
//! The `occfuse` command and the ROS 2 nodes (feature `ros`) are shells around the same [`Mapper`].
//!
//! # Units and frames
//!
//! Lengths are in metres and angles in radians, counter-clockwise; only the setting `max_tilt` is in
//! degrees. A [`Stamp`] is in nanoseconds, and durations are in seconds.
//!
//! Frames are right-handed with z up, as in REP 103. A [`Scan`] is in the lidar's frame. Its
//! [`Pose`] is that of the lidar, not the robot, in the map frame; beams are projected on the map's
//! xy plane. A [`Point`] is in the map frame, and a [`Lattice`] turns it into a [`Cell`].

#[cfg_attr(
    not(feature = "ros"),
    allow(dead_code, unused_imports, reason = "parts serve the nodes alone")
)]
mod changes;
#[doc(hidden)]
pub mod cli;
mod edits;
pub mod evaluation;
mod files;
pub mod fusion;
mod grid;
#[cfg_attr(
    not(feature = "ros"),
    allow(dead_code, unused_imports, reason = "parts serve the nodes alone")
)]
mod intake;
mod interrupt;
mod map_files;
#[cfg_attr(
    not(feature = "ros"),
    allow(dead_code, unused_imports, reason = "parts serve the nodes alone")
)]
mod mapping;
pub mod recording;
mod report;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod ros;
mod settings;
mod sim;
#[cfg_attr(
    not(feature = "ros"),
    allow(dead_code, unused_imports, reason = "parts serve the nodes alone")
)]
mod slam;
mod study;
mod view;

pub use files::FileError;
pub use fusion::{FusionBackend, Reading};
pub use grid::{Cell, CellRect, Lattice, Point, Pose};
pub use map_files::{load_state, save_map};
pub use mapping::{
    Backend, Layer, MapView, Mapper, MergeError, PosedScan, Scan, Skip, Stamp, StateError, UNKNOWN,
};
pub use settings::{BackendKind, Carving, Settings, SettingsError, UpdateMode};
pub use slam::{
    Calibrated, Diagnostic, Estimate, Event, OdometryCalibration, Outcome, SensorCalibration, Slam,
};
