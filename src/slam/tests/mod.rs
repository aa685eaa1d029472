//! The core on simulated drives, whose true poses are known.

mod fixed_map;
mod live;
mod recordings;
mod world;
