//! The mapper against a slow, obvious reference, and against known walls.

mod ageing;
mod conflict;
mod conflict_reference;
mod days;
mod heights;
mod navigation;
mod per_scan;
mod reference;
mod sensor;
mod state;

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::fusion::Reading;
use crate::grid::{Cell, CellRect, Point, Pose};
use crate::settings::{BackendKind, Settings, UpdateMode};

const EVERY_KIND: [BackendKind; 5] = [
    BackendKind::Bayesian,
    BackendKind::BayesianCount,
    BackendKind::Dempster,
    BackendKind::Yager,
    BackendKind::Pcr6,
];

/// The defaults with changes such as `"backend=yager update=per_scan"`.
fn settings(changes: &str) -> Settings {
    let mut settings = Settings::default();
    for (name, value) in changes
        .split_whitespace()
        .filter_map(|change| change.split_once('='))
    {
        settings.set(name, value).unwrap();
    }
    settings
}

fn mapped(changes: &str, scans: &[PosedScan]) -> Mapper {
    let mut mapper = Mapper::new(settings(changes)).unwrap();
    scans.iter().for_each(|scan| mapper.insert(scan).unwrap());
    mapper
}

fn bytes(mapper: &Mapper) -> Vec<u8> {
    let mut bytes = Vec::new();
    mapper.write_state(&mut bytes).unwrap();
    bytes
}

fn observed(map: MapView) -> std::collections::BTreeMap<Cell, Reading> {
    let mut cells = std::collections::BTreeMap::new();
    if let Some(bounds) = map.bounds() {
        map.for_each(bounds.padded(70), |cell, reading| {
            cells.insert(cell, *reading);
        });
    }
    cells
}

fn read_at(mapper: &Mapper, x: f64, y: f64) -> Option<Reading> {
    mapper
        .view()
        .read(mapper.settings().lattice().cell(Point::new(x, y))?)
}

/// One beam along x from the centre of cell (0, 0), at a time in seconds.
fn beam(range: f32, seconds: f64) -> PosedScan {
    let mut scan = Scan::new(0.0, 0.0, vec![range]);
    scan.stamp = (seconds * 1e9) as Stamp;
    scan.at(Pose::planar(0.025, 0.025, 0.0))
}

/// Scans of all kinds a tenth of a second apart: sparse and dense, smooth and jagged, clockwise,
/// with gaps, and some deskewed.
fn random_scans(seed: u64, count: usize) -> Vec<PosedScan> {
    let mut random = Pcg64::seed_from_u64(seed);
    let scan = |i: usize| {
        let beams = [3, 90, 400, 1500][random.random_range(0..4)];
        let jumpiness = [0.0, 0.02, 0.5][random.random_range(0..3)];
        let increment = random.random_range(-1.2..1.2) * TAU / f64::from(beams);
        let mut range: f32 = random.random_range(0.0..6.0);
        let ranges = (0..beams).map(|_| {
            range += random.random_range(-0.02..0.02);
            if random.random_bool(jumpiness) {
                range = [f32::NAN, f32::INFINITY, random.random_range(0.0..7.0)]
                    [random.random_range(0..6).min(2)];
            }
            range
        });
        let mut scan = Scan::new(0.3, increment, ranges.collect());
        scan.stamp = i as Stamp * 100_000_000;
        let [x, y, yaw] = [(); 3].map(|()| random.random_range(-3.5..3.5));
        let mut posed = scan.at(Pose::planar(x, y, yaw));
        posed.end_pose = random
            .random_bool(0.2)
            .then(|| Pose::planar(x + 0.2, y - 0.1, yaw + 0.1));
        posed
    };
    (0..count).map(scan).collect()
}
