//! The public library, the files it writes and the settings.

mod conflict;
mod files;
mod settings;

use std::f64::consts::TAU;

use occfuse::{Mapper, Pose, PosedScan, Scan, Settings};

/// One-degree scans, a second apart, of a room with walls at x = -2.025 and 3.025 and at
/// y = -1.025 and 1.525.
fn room(count: i32) -> Vec<PosedScan> {
    let scan = |step: i32| {
        let x = 0.1 * f64::from(step);
        let range = |i: i32| {
            let (sin, cos) = (f64::from(i).to_radians() + 0.001).sin_cos();
            let (wall_x, wall_y) = (
                if cos > 0.0 { 3.025 } else { -2.025 },
                if sin > 0.0 { 1.525 } else { -1.025 },
            );
            ((wall_x - x) / cos).min(wall_y / sin) as f32
        };
        let mut scan = Scan::new(0.001, TAU / 360.0, (0..360).map(range).collect());
        scan.stamp = i64::from(step) * 1_000_000_000;
        scan.at(Pose::planar(x, 0.0, 0.0))
    };
    (0..count).map(scan).collect()
}

fn mapped(changes: &[(&str, &str)], scans: &[PosedScan]) -> Mapper {
    let mut settings = Settings::default();
    changes
        .iter()
        .for_each(|(name, value)| settings.set(name, value).unwrap());
    let mut mapper = Mapper::new(settings).unwrap();
    scans.iter().for_each(|scan| mapper.insert(scan).unwrap());
    mapper
}
