//! The scans that are timed.

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use occfuse::recording::{ReadOptions, Recording};
use occfuse::{Pose, PosedScan, Scan, Settings};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};

pub const INTEL: &str = "carmen/intel-corrected.log.gz";
pub const FREIBURG: &str = "carmen/freiburg-079-corrected.log.gz";

/// A recording under `$OCCFUSE_DATA`, which defaults to `bags/`.
pub fn path(name: &str) -> PathBuf {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("bags");
    std::env::var_os("OCCFUSE_DATA")
        .map_or_else(default, PathBuf::from)
        .join(name)
}

pub fn recorded(name: &str) -> Result<Vec<PosedScan>> {
    let recording =
        Recording::open(&path(name)).context("fetch the recordings as bags/README.md says")?;
    Ok(recording
        .scans(&Settings::default(), &ReadOptions::default())?
        .collect::<Result<_, _>>()?)
}

/// A lidar with 1,080 beams a quarter of a degree apart and 1 cm of noise, which drives one oval
/// through each of `halls` halls of 18 by 14 m with four pillars.
pub fn halls(scans: usize, halls: usize) -> Vec<PosedScan> {
    const PILLARS: [(f64, f64); 4] = [(-6.5, -4.5), (6.5, -4.5), (-6.5, 4.5), (6.5, 4.5)];
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let (first, increment) = ((-135f64).to_radians(), 0.25f64.to_radians());
    let scan = |step: usize| {
        let laps = (step * halls) as f64 / scans as f64;
        let phase = TAU * laps.fract();
        let (x, y, yaw) = (5.0 * phase.cos(), 3.5 * phase.sin(), phase + TAU / 4.0);
        let range = |i: i32| {
            let (sin, cos) = (yaw + first + f64::from(i) * increment).sin_cos();
            let wall = ((9f64.copysign(cos) - x) / cos).min((7f64.copysign(sin) - y) / sin);
            let pillars = PILLARS.map(|(px, py)| {
                let (along, across) = (
                    (px - x) * cos + (py - y) * sin,
                    (px - x) * sin - (py - y) * cos,
                );
                along - (0.3f64.powi(2) - across.powi(2)).sqrt()
            });
            let noise: f64 = StandardNormal.sample(&mut random);
            (pillars
                .into_iter()
                .filter(|&range| range > 0.0)
                .fold(wall, f64::min)
                + 0.01 * noise) as f32
        };
        // The halls are askew to the grid, as real ones are.
        let hall = Pose::planar(25.6 * laps.floor(), 0.0, 0.3);
        Scan::new(first, increment, (0..1080).map(range).collect())
            .at(hall * Pose::planar(x, y, yaw))
    };
    (0..scans).map(scan).collect()
}
