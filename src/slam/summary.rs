//! The calibration in words, and as flags that a user can keep.

use super::diagnostics::mount_flag;
use super::results::{Calibrated, OdometryCalibration, SensorCalibration};

/// A line for each lidar and for the odometry, if the drive shows it to be other than it is said to be.
pub(crate) fn calibration_lines(
    sensors: &[SensorCalibration],
    odometry: &OdometryCalibration,
) -> Vec<String> {
    let lidars = sensors
        .iter()
        .filter(|it| !it.is_mirrored)
        .filter_map(|it| lidar_line(it, sensors.len() == 1));
    lidars.chain(odometry_line(odometry)).collect()
}

/// The settings for time apply to all lidars, so they are offered only to one that is `alone`.
fn lidar_line(sensor: &SensorCalibration, is_alone: bool) -> Option<String> {
    let SensorCalibration {
        mount,
        stamp_offset,
        sweep_time,
        ..
    } = sensor;
    let (mut findings, mut flags) = (Vec::new(), Vec::new());
    if sweep_time.is_changed() {
        let order = if sweep_time.value < 0.0 {
            ", last beam first"
        } else {
            ""
        };
        findings.push(format!(
            "a sweep takes {:.3} s{order}",
            sweep_time.value.abs()
        ));
        flags.push(match sweep_time.value.abs() < 0.001 {
            true => "--deskew=false".into(),
            false => format!("--sweep-time={:.3}", sweep_time.value),
        });
    }
    let shift = stamp_offset.value - stamp_offset.given;
    if shift.abs() >= 0.001 {
        // With the last beam first, the stamp belongs to that one.
        let late = -(shift + sweep_time.value.min(0.0));
        if late.abs() >= 0.001 {
            findings.push(format!(
                "its stamps are {:.3} s {}",
                late.abs(),
                if late > 0.0 { "late" } else { "early" }
            ));
        }
        flags.push(format!("--stamp-offset={:.3}", stamp_offset.value));
    }
    flags.retain(|_| is_alone);
    if mount.iter().any(Calibrated::is_changed) {
        let metres = (mount[0].value - mount[0].given).hypot(mount[1].value - mount[1].given);
        let degrees = sensor.yaw_error().to_degrees().abs();
        findings.push(format!(
            "its mount is {metres:.3} m and {degrees:.1} degrees off"
        ));
        flags.extend(mount_flag(sensor));
    }
    let keep = if flags.is_empty() {
        String::new()
    } else {
        format!(". To keep that: {}", flags.join(" "))
    };
    (!findings.is_empty()).then(|| format!("{}: {}{keep}", sensor.frame, findings.join("; ")))
}

fn odometry_line(
    OdometryCalibration {
        scale,
        turn_scale,
        veer,
    }: &OdometryCalibration,
) -> Option<String> {
    let excess = |what: &str, gain: &Calibrated| {
        let percent = 100.0 * (gain.value.recip() - 1.0);
        let size = if percent > 0.0 { "large" } else { "small" };
        gain.is_changed()
            .then(|| format!("its {what} are {:.1}% too {size}", percent.abs()))
    };
    let side = if veer.value < 0.0 { "left" } else { "right" };
    let veering = veer.is_changed().then(|| {
        format!(
            "it veers {side} by {:.2} degrees a metre",
            veer.value.abs().to_degrees()
        )
    });
    let findings: Vec<_> = [
        excess("distances", scale),
        excess("turns", turn_scale),
        veering,
    ]
    .into_iter()
    .flatten()
    .collect();
    (!findings.is_empty()).then(|| format!("odometry: {}", findings.join("; ")))
}
