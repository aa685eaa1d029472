//! What `--refine` adds to a command: a progress bar, and the calibration in words and in JSON.

use std::path::Path;

use anyhow::ensure;
use serde_json::{Map, Value, json};

use super::terminal;
use crate::map_files::{Names, TRAJECTORY};
use crate::recording::Scans;
use crate::slam::{Calibrated, OdometryCalibration, SensorCalibration};

/// Shows how many scans are done, of how many, until it is dropped.
pub(super) fn progress() -> impl Fn(usize, usize) {
    let bar = std::cell::OnceCell::new();
    move |done, total| {
        let bar = bar.get_or_init(|| terminal::progress("refining poses", Some(total as u64)));
        bar.set_length(total as u64);
        bar.set_position(done as u64);
    }
}

/// Finds the poses now, with a progress bar, if the settings ask for it.
pub(super) fn run(scans: &mut Scans) -> anyhow::Result<()> {
    Ok(scans.refine(&progress())?)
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
    calibration_map(sensors, odometry).into()
}

pub(super) fn calibration_map(
    sensors: &[SensorCalibration],
    odometry: &OdometryCalibration,
) -> Map<String, Value> {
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
    sensors.iter().map(sensor).collect()
}
