//! Building and running the small program that times MRPT.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use occfuse::PosedScan;
use tempfile::NamedTempFile;

const INSTALL: &str = "install MRPT and a compiler: apt-get install libmrpt-maps-dev g++";

pub struct Outcome {
    /// Seconds in a new process, with the growth of the grid.
    pub cold: f64,
    /// Seconds in a grid that has its full size already.
    pub warm: f64,
    pub occupied: u64,
}

pub struct Mrpt(PathBuf);

impl Mrpt {
    pub fn build() -> Result<Self> {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/speed/mrpt.cpp");
        let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("mrpt");
        let modified = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
        if modified(&program) < modified(&source) {
            let mut compiler = Command::new("c++");
            compiler
                .args(["-O3", "-std=c++17", "-I/usr/include/eigen3", "-o"])
                .args([&program, &source]);
            for module in std::fs::read_dir("/usr/include/mrpt").context(INSTALL)? {
                let headers = module?.path().join("include");
                compiler.args(headers.is_dir().then(|| format!("-I{}", headers.display())));
            }
            let libraries = [
                "maps",
                "obs",
                "poses",
                "math",
                "config",
                "serialization",
                "rtti",
                "system",
                "core",
            ];
            compiler.args(libraries.map(|library| format!("-lmrpt-{library}")));
            ensure!(compiler.status().context(INSTALL)?.success(), INSTALL);
        }
        Ok(Self(program))
    }

    /// Writes the scans as `mrpt.cpp` reads them.
    pub fn prepare(&self, scans: &[PosedScan]) -> Result<NamedTempFile> {
        let mut values = Vec::new();
        for PosedScan { scan, pose, .. } in scans {
            // MRPT steps by the aperture over the number of beams.
            let beams = scan.ranges.len() as f64;
            let aperture = scan.angle_increment * beams;
            let middle = pose.yaw() + scan.angle_min + aperture / 2.0;
            values.extend([
                pose.position().x,
                pose.position().y,
                middle,
                aperture,
                beams,
            ]);
            values.extend(scan.ranges.iter().map(|&range| f64::from(range)));
        }
        let mut file = NamedTempFile::new()?;
        file.write_all(
            &values
                .into_iter()
                .flat_map(f64::to_ne_bytes)
                .collect::<Vec<_>>(),
        )?;
        Ok(file)
    }

    pub fn insert(&self, scans: &NamedTempFile) -> Result<Outcome> {
        let output = Command::new(&self.0).arg(scans.path()).output()?;
        ensure!(
            output.status.success(),
            "MRPT failed: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        let text = String::from_utf8(output.stdout)?;
        let mut words = text.split_whitespace();
        let mut next = || words.next().context("MRPT printed no result");
        Ok(Outcome {
            cold: next()?.parse()?,
            warm: next()?.parse()?,
            occupied: next()?.parse()?,
        })
    }
}
