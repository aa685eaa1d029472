//! What `--refine` adds to a command: a progress bar, the trajectory and a picture of it.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use serde_json::{Value, json};

use super::terminal;
use crate::grid::{Cell, CellRect};
use crate::map_files::{Ink, Names, PATH_PICTURE, SavedMap, Sketch, TRAJECTORY};
use crate::mapping::Mapper;
use crate::recording::{Refinement, Scans};
use crate::slam::{Calibrated, OdometryCalibration, SensorCalibration};

/// Mends the poses now, with a progress bar, if the settings ask for it.
pub(super) fn run(scans: &mut Scans) -> anyhow::Result<()> {
    let bar = std::cell::OnceCell::new();
    Ok(scans.refine(&|done, total| {
        let bar = bar.get_or_init(|| terminal::progress("refining poses", Some(total as u64)));
        bar.set_position(done as u64);
    })?)
}

/// Refuses to replace the trajectory that the poses are read from.
pub(super) fn check_names(names: &Names, poses: Option<&Path>) -> anyhow::Result<()> {
    let output = names.with(TRAJECTORY);
    let real = |path: &Path| path.canonicalize().ok();
    ensure!(
        poses
            .and_then(real)
            .is_none_or(|poses| Some(poses) != real(&output)),
        "--refine would replace {}, which --poses reads; choose another -o, or leave out --refine \
         to draw the map from those poses",
        output.display()
    );
    Ok(())
}

/// Writes the map with the trajectory and its picture, and returns their paths.
pub(super) fn save(
    refinement: &Refinement,
    mapper: &Mapper,
    output: &mut SavedMap,
) -> anyhow::Result<Vec<PathBuf>> {
    let Refinement {
        trajectory,
        recorded_path,
        loops,
        ..
    } = refinement;
    let path: Vec<_> = trajectory.iter().map(|(_, pose)| pose.position()).collect();
    let (map, bounds) = (
        mapper.view(),
        mapper.bounds().unwrap_or(CellRect::of(Cell::default())),
    );
    let mut sketch = Sketch::new(map.lattice(), bounds, map.obstacles());
    sketch.path(recorded_path, Ink::Orange);
    sketch.path(&path, Ink::Blue);
    loops.iter().for_each(|at| sketch.ring(*at, Ink::Green));
    let picture = sketch.png()?;
    Ok(output.save_with_trajectory(mapper, trajectory, Some(&picture))?)
}

/// Lines to follow the summary of the map.
pub(super) fn summary(refinement: &Refinement, names: &Names) -> String {
    let [poses, picture] =
        [TRAJECTORY, PATH_PICTURE].map(|end| names.with(end).display().to_string());
    let outcome = match refinement.loops.len() {
        _ if refinement.keeps_poses => "kept, as matching makes the map no sharper".into(),
        1 => "refined, with 1 loop closed".into(),
        loops => format!("refined, with {loops} loops closed"),
    };
    format!(
        "\nPoses: {outcome}.\n  for --poses  {poses}\n  picture      {picture} (orange as recorded, \
         blue refined, green loops){}",
        calibration_text(&refinement.findings)
    )
}

/// The calibration's lines under their heading, if there are any.
pub(super) fn calibration_text(lines: &[String]) -> String {
    match lines.is_empty() {
        true => String::new(),
        false => format!("\nCalibration:\n  {}", lines.join("\n  ")),
    }
}

/// What was estimated of each sensor, with the odometry's errors as seen by all of them.
pub(super) fn calibration_json(
    sensors: &[SensorCalibration],
    odometry: &OdometryCalibration,
) -> Value {
    let of = |it: &Calibrated| json!({"value": it.value, "given": it.given, "estimate": it.estimate, "standard_deviation": it.deviation});
    let sensor = |sensor: &SensorCalibration| {
        let values = json!({
            "stamp_offset": of(&sensor.stamp_offset),
            "sweep_time": of(&sensor.sweep_time),
            "x": of(&sensor.mount[0]),
            "y": of(&sensor.mount[1]),
            "yaw": of(&sensor.mount[2]),
            "mirrored": sensor.is_mirrored,
            "odometry_scale": of(&odometry.scale),
            "odometry_turn_scale": of(&odometry.turn_scale),
            "odometry_veer": of(&odometry.veer),
        });
        (sensor.frame.clone(), values)
    };
    Value::Object(sensors.iter().map(sensor).collect())
}
