//! `map` and `merge` on CARMEN logs. Bags are tested from `test/bags`, with a writer that is not ours.

mod carmen;
mod days;
mod limits;
mod saving;
mod state;

use std::f64::consts::{FRAC_PI_2, PI};
use std::fmt::Write;
use std::path::PathBuf;

use assert_cmd::Command;

use crate::support::occfuse;

/// The walls of a room in x and in y. They run through cell centres.
const WALLS: [[f64; 2]; 2] = [[-2.025, 5.025], [-1.525, 2.525]];

/// A log of a robot that turns and drives in that room, at ten scans a second.
fn room_log(scans: std::ops::Range<u32>) -> String {
    let mut log = String::new();
    for step in scans.map(f64::from) {
        let ([x, y], yaw) = ([1.0 + (step / 30.0).sin(), (step / 20.0).cos()], step / 5.0);
        log += "FLASER 181";
        for beam in 0..=180 {
            let (sin, cos) = (yaw - FRAC_PI_2 + f64::from(beam) * PI / 180.0).sin_cos();
            let reach = |axis: usize, from: f64, slope: f64| {
                ((WALLS[axis][usize::from(slope > 0.0)] - from) / slope).abs()
            };
            write!(log, " {:.4}", reach(0, x, cos).min(reach(1, y, sin))).unwrap();
        }
        writeln!(log, " {x} {y} {yaw} 0 0 0 {} host 0", step / 10.0).unwrap();
    }
    log
}

/// A temporary folder in which commands run.
struct Folder(tempfile::TempDir);

impl Folder {
    /// It starts with `room.log`, of 200 scans.
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("room.log", room_log(0..200));
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = occfuse();
        command
            .current_dir(self.0.path())
            .args(arguments.split(' '));
        command
    }

    fn run(&self, arguments: &str) {
        self.command(arguments).assert().success();
    }

    /// The command after some lines of shell, such as a `ulimit`.
    fn command_after(&self, shell: &str, arguments: &str) -> Command {
        let mut command = Command::new("sh");
        let script = format!("{shell}; exec \"$0\" {arguments}");
        command
            .current_dir(self.0.path())
            .args(["-c", &script, env!("CARGO_BIN_EXE_occfuse")]);
        command
    }

    /// The name and content of each file in a subfolder.
    fn files(&self, name: &str) -> std::collections::BTreeMap<String, Vec<u8>> {
        let names = self
            .path(name)
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        names
            .map(|file| (file.clone(), self.read(&format!("{name}/{file}"))))
            .collect()
    }
}
