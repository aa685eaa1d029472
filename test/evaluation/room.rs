//! A small recording that the tests make for themselves.

use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

const BEAMS: usize = 181;

/// A CARMEN log of a robot that circles in a room of 8 by 6 m, in a folder of its own.
pub struct Room {
    folder: TempDir,
    pub log: PathBuf,
}

impl Room {
    pub fn new(scans: usize) -> Self {
        Self::at([0.0, 0.0], scans)
    }

    /// The room around `centre`.
    pub fn at(centre: [f64; 2], scans: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("room.log");
        let lines: String = (0..scans).map(|index| line(centre, index)).collect();
        std::fs::write(&log, lines).unwrap();
        Self { folder, log }
    }

    /// A path beside the log.
    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }
}

fn line(centre: [f64; 2], index: usize) -> String {
    let heading = index as f64 * 0.37;
    let (x, y) = (1.5 * heading.sin(), -1.5 * heading.cos());
    let range = |beam: usize| {
        let angle = heading - PI / 2.0 + beam as f64 * PI / (BEAMS - 1) as f64;
        let (sin, cos) = angle.sin_cos();
        let wall = ((4f64.copysign(cos) - x) / cos).min((3f64.copysign(sin) - y) / sin);
        let noise = ((index * BEAMS + beam) as f64 * 12.9898).sin() * 0.08;
        format!("{:.3} ", wall + noise)
    };
    let ranges: String = (0..BEAMS).map(range).collect();
    let pose = format!("{:.4} {:.4} {heading:.5}", centre[0] + x, centre[1] + y);
    format!("FLASER {BEAMS} {ranges}{pose} {pose} {index} host {index}\n")
}
