//! The SLAM on simulated drives, whose true poses are known.

mod calibration;
mod fixed_map;
mod loops;
mod lost;
mod tracking;
pub(crate) mod world;
