//! Simulated worlds, and the studies that run in them through the production mapper.
//!
//! A [`world`] is sensed by a [`lidar`] that follows a [`route`]. The [`office`] is the scene of
//! the demo; a [`scenario`] describes one of the paper's random worlds, and a [`mission`] is one
//! run in it. Everything follows from a seed, on any number of threads.

pub(crate) mod demo;
mod lidar;
mod mission;
mod office;
mod picture;
mod planner;
mod pose_graph;
mod route;
pub(crate) mod scenario;
pub(crate) mod study;
mod world;

use rand::{RngExt, SeedableRng};

/// A generator whose numbers are the same on every platform.
type Random = rand_pcg::Pcg64;

/// One of a seed's independent streams. Each purpose has its own, so that changing one parameter
/// leaves the rest of a run as it was.
fn random(seed: u64, stream: u64) -> Random {
    Random::seed_from_u64(seed.wrapping_add(stream.wrapping_mul(0x9e37_79b9_7f4a_7c15)))
}

fn gaussian(random: &mut Random, deviation: f64) -> f64 {
    deviation * random.sample::<f64, _>(rand_distr::StandardNormal)
}
