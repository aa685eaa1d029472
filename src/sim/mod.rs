//! Simulated worlds, lidars and robots.
//!
//! A [`world`] is sensed by a [`lidar`] that follows a [`route`]. The [`office`] is the scene of
//! the demo; a [`scenario`] describes one of the paper's random worlds, and a [`mission`] is one
//! run in it. The [`building`] has exact faces in place of cells, and the [`sites`] change from day to
//! day. Everything follows from a seed, on any number of threads.

pub(crate) mod building;
pub(crate) mod lidar;
pub(crate) mod mission;
pub(crate) mod office;
pub(crate) mod picture;
pub(crate) mod planner;
mod route;
#[cfg(any(feature = "ros", test))]
pub(crate) mod rover;
pub(crate) mod scenario;
pub(crate) mod sites;
pub(crate) mod world;

use rand::{RngExt, SeedableRng};

/// A generator whose numbers are the same on every platform.
pub(crate) type Random = rand_pcg::Pcg64;

/// One of a seed's independent streams. Each purpose has its own, so that changing one parameter
/// leaves the rest of a run as it was.
pub(crate) fn random(seed: u64, stream: u64) -> Random {
    Random::seed_from_u64(seed.wrapping_add(stream.wrapping_mul(0x9e37_79b9_7f4a_7c15)))
}

pub(crate) fn gaussian(random: &mut Random, deviation: f64) -> f64 {
    deviation * random.sample::<f64, _>(rand_distr::StandardNormal)
}
