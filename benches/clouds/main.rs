//! Points a second on one core, beside OctoMap on the same clouds: `cargo bench --bench clouds`.

use std::f64::consts::TAU;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use occfuse::{BackendKind, Mapper, Pose, PosedScan, Scan, Settings};
use rand::SeedableRng;
use rand_distr::{Distribution, Normal};

const INSTALL: &str = "install OctoMap and a compiler: apt-get install liboctomap-dev g++";
const CLOUDS: usize = 20;
/// OctoMap gets only the first few.
const PEER_CLOUDS: usize = 2;
const RUNS: usize = 5;
const SENSOR_HEIGHT: f64 = 0.8;

/// The least and the greatest corner.
type Block = [[f64; 3]; 2];

/// A hall of 40 by 25 by 5 m, and the racks, crates and tables in it.
const HALL: Block = [[-20.0, -12.5, 0.0], [20.0, 12.5, 5.0]];

fn furniture() -> Vec<Block> {
    let kinds = [(0.0, 2.5), (0.0, 0.25), (0.72, 0.75), (0.0, 1.0)];
    let block = |i: usize| {
        let (x, y) = (-17.0 + 6.0 * (i % 6) as f64, [-9.0, -4.0, 3.0, 8.0][i / 6]);
        let (low, high) = kinds[(i + i / 6) % kinds.len()];
        [[x, y, low], [x + 1.5, y + 1.0, high]]
    };
    (0..24).map(block).collect()
}

/// Where a ray enters a block and where it leaves.
fn crossing(block: &Block, origin: [f64; 3], direction: [f64; 3]) -> (f64, f64) {
    (0..3).fold((f64::MIN, f64::MAX), |(enters, leaves), i| {
        let [a, b] = block.map(|corner| (corner[i] - origin[i]) / direction[i]);
        (enters.max(a.min(b)), leaves.min(a.max(b)))
    })
}

fn rings(lines: usize, columns: usize, degrees: f64) -> Vec<[f64; 3]> {
    let direction = |i: usize| {
        let share = (i / columns) as f64 / (lines - 1) as f64;
        let (up, out) = (degrees * (1.0 - 2.0 * share)).to_radians().sin_cos();
        let (sin, cos) = (TAU * (i % columns) as f64 / columns as f64).sin_cos();
        [out * cos, out * sin, up]
    };
    (0..lines * columns).map(direction).collect()
}

fn pixels(width: usize, height: usize) -> Vec<[f64; 3]> {
    let direction = |i: usize| {
        let y = 0.95 - 1.9 * (i % width) as f64 / width as f64;
        let z = 0.55 - 1.1 * (i / width) as f64 / height as f64;
        [1.0, y, z].map(|part| part / (1.0 + y * y + z * z).sqrt())
    };
    (0..width * height).map(direction).collect()
}

/// The clouds of a drive down the hall, with 1 cm of range noise.
fn drive(directions: &[[f64; 3]]) -> Result<Vec<(Pose, Vec<[f32; 3]>)>> {
    let (furniture, noise) = (furniture(), Normal::new(0.0, 0.01)?);
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let cloud = |step: usize| {
        let (origin, yaw) = (
            [-5.0 + 0.1 * step as f64, 0.0, SENSOR_HEIGHT],
            0.02 * step as f64,
        );
        let (sin, cos) = yaw.sin_cos();
        let point = |&[x, y, z]: &[f64; 3]| {
            let direction = [cos * x - sin * y, sin * x + cos * y, z];
            let crossings = furniture
                .iter()
                .map(|block| crossing(block, origin, direction));
            let hits = crossings.filter(|(enters, leaves)| (0.0..*leaves).contains(enters));
            let range = hits
                .map(|(enters, _)| enters)
                .fold(crossing(&HALL, origin, direction).1, f64::min);
            let range = range + noise.sample(&mut random);
            [x, y, z].map(|part| (part * range) as f32)
        };
        (
            Pose::from_euler(origin, yaw, 0.0, 0.0),
            directions.iter().map(point).collect(),
        )
    };
    Ok((0..CLOUDS).map(cloud).collect())
}

/// The median seconds for a new map of the scans.
fn occfuse(scans: &[PosedScan], backend: BackendKind) -> Result<f64> {
    let mut settings = Settings::default();
    settings.backend = backend;
    let mut seconds = Vec::new();
    for _ in 0..RUNS {
        let (mut mapper, start) = (Mapper::new(settings.clone())?, Instant::now());
        scans.iter().try_for_each(|scan| mapper.insert(scan))?;
        seconds.push(start.elapsed().as_secs_f64());
        ensure!(mapper.bounds().is_some(), "the map is empty");
    }
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[RUNS / 2])
}

fn build_octomap() -> Result<PathBuf> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/clouds/octomap.cpp");
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("octomap");
    let mut compiler = Command::new("c++");
    compiler
        .args(["-O3", "-o"])
        .args([&program, &source])
        .args(["-loctomap", "-loctomath"]);
    ensure!(compiler.status().context(INSTALL)?.success(), INSTALL);
    Ok(program)
}

fn octomap(program: &Path, clouds: &[(Pose, Vec<[f32; 3]>)]) -> Result<f64> {
    let mut file = tempfile::NamedTempFile::new()?;
    for (pose, points) in clouds {
        let [x, y, z] = pose.translation();
        let head = [x, y, z, pose.yaw(), points.len() as f64].map(|value| value as f32);
        let values = head.iter().chain(points.as_flattened());
        file.write_all(
            &values
                .flat_map(|value| value.to_ne_bytes())
                .collect::<Vec<_>>(),
        )?;
    }
    let Settings {
        resolution,
        max_range,
        ..
    } = Settings::default();
    let limits = [resolution, max_range].map(|value| value.to_string());
    let output = Command::new(program)
        .arg(file.path())
        .args(limits)
        .output()?;
    ensure!(output.status.success(), "OctoMap failed");
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

fn main() -> Result<()> {
    let is_alone = std::env::args().any(|word| word == "--alone");
    let peer = (!is_alone).then(build_octomap).transpose()?;
    println!("Million points a second\n");
    println!(
        "| Sensor | Points | `bayesian` | `dempster` | `pcr6` | First {PEER_CLOUDS} clouds | OctoMap |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (name, directions) in [
        ("128 x 2048 lidar", rings(128, 2048, 22.5)),
        ("64 x 1024 lidar", rings(64, 1024, 22.5)),
        ("16 x 1800 lidar", rings(16, 1800, 15.0)),
        ("640 x 480 camera", pixels(640, 480)),
    ] {
        let clouds = drive(&directions)?;
        let scan = |(pose, points): &(Pose, Vec<_>)| Scan::from_points(points.clone()).at(*pose);
        let scans: Vec<_> = clouds.iter().map(scan).collect();
        let rate = |count: usize, seconds: f64| (count * directions.len()) as f64 / seconds / 1e6;
        print!("| {name} | {} |", directions.len());
        for backend in [
            BackendKind::Bayesian,
            BackendKind::Dempster,
            BackendKind::Pcr6,
        ] {
            print!(" {:.1} |", rate(CLOUDS, occfuse(&scans, backend)?));
        }
        print!(
            " {:.1} |",
            rate(
                PEER_CLOUDS,
                occfuse(&scans[..PEER_CLOUDS], BackendKind::Bayesian)?
            )
        );
        match &peer {
            Some(peer) => println!(
                " {:.3} |",
                rate(PEER_CLOUDS, octomap(peer, &clouds[..PEER_CLOUDS])?)
            ),
            None => println!(" |"),
        }
    }
    Ok(())
}
