//! Mounts, clocks, sweeps and odometry that are not as the robot states them.

use std::f64::consts::PI;

use super::world::*;
use crate::slam::planar::{Pose2, pose2};
use crate::slam::track::Track;
use crate::slam::{Calibrated, Outcome};

/// A slalom along one side of the ring and back, in which the speed and the rate of turn keep changing.
fn slalom() -> Vec<Pose2> {
    let at = |step: u32| {
        let time = PERIOD * f64::from(step);
        let x = 11.0 * (1.0 - (time / 12.0).cos());
        pose2(
            x,
            0.3 * (0.9 * time).sin() * (time / 4.0).min(1.0).powi(2),
            0.8 * (1.0 - (1.1 * time).cos()),
        )
    };
    (0..380).map(at).collect()
}

/// What is true of a lidar of which the robot says that it sits at its centre and takes a scan at once.
#[derive(Default)]
struct Lidar {
    mount: Pose2,
    /// The seconds from the stamp to the beam that is listed first, and from that to the last.
    stamp_offset: f64,
    sweep_time: f64,
}

fn readings(lidar: &Lidar, path: &[Pose2]) -> Vec<Reading> {
    let (walls, mut track) = (ring(4), Track::default());
    path.iter()
        .zip(0..)
        .for_each(|(pose, step)| track.insert(PERIOD * f64::from(step), pose));
    let reading = |(number, odometry): (usize, Pose2)| {
        let time =
            |phase: f64| PERIOD * number as f64 + lidar.stamp_offset + phase * lidar.sweep_time;
        Reading::new(
            swept_scan(
                &walls,
                |phase| track.pose_at(time(phase)) * lidar.mount,
                360,
                number,
            ),
            odometry,
        )
    };
    odometry(path, drifting)
        .into_iter()
        .enumerate()
        .map(reading)
        .collect()
}

#[track_caller]
fn assert_found(found: Calibrated, truth: f64, within: f64) {
    assert!(
        (found.value - truth).abs() < within,
        "{found:?} should be {truth}"
    );
    assert!(
        (found.estimate - truth).abs() < 4.0 * found.deviation,
        "{found:?} is too sure"
    );
}

#[test]
fn late_stamps_a_clockwise_sweep_a_wrong_mount_and_wrong_odometry_are_found_at_once() {
    let lidar = Lidar {
        mount: pose2(0.12, -0.07, 0.05),
        stamp_offset: 0.06,
        sweep_time: -0.17,
    };
    let outcome = mapped(&readings(&lidar, &slalom()));
    assert_follows(&outcome, &slalom(), 0.15);
    let Outcome {
        calibration,
        odometry,
        ..
    } = outcome;
    for (found, truth) in calibration[0].mount.into_iter().zip([0.12, -0.07, 0.05]) {
        assert_found(found, truth, 0.015);
    }
    assert_found(calibration[0].stamp_offset, lidar.stamp_offset, 0.015);
    assert_found(calibration[0].sweep_time, lidar.sweep_time, 0.02);
    assert_found(odometry.scale, 1.0 / 1.03, 0.01);
    assert_found(odometry.turn_scale, 1.0 / 1.05, 0.01);
    assert_found(odometry.veer, -0.015 / 1.05, 0.003);
}

#[test]
fn a_lidar_that_is_as_stated_is_left_so() {
    assert!(mapped(&readings(&Lidar::default(), &slalom())).calibration[0].is_as_given());
}

#[test]
fn what_a_straight_drive_cannot_show_stays_as_given() {
    let lidar = Lidar {
        mount: pose2(0.12, -0.07, 0.0),
        stamp_offset: 0.06,
        sweep_time: -0.17,
    };
    let outcome = mapped(&readings(&lidar, &straight(100, 0.2)));
    assert!(outcome.calibration[0].is_as_given() && !outcome.odometry.turn_scale.is_changed());
    assert_found(outcome.odometry.scale, 1.0 / 1.03, 0.01);
}

#[test]
fn a_sweep_is_found_without_odometry() {
    let lidar = Lidar {
        stamp_offset: -0.09,
        sweep_time: 0.18,
        ..Lidar::default()
    };
    let outcome = mapped(&without_odometry(&readings(&lidar, &slalom())));
    assert_found(outcome.calibration[0].sweep_time, lidar.sweep_time, 0.02);
    assert_follows(&outcome, &slalom(), 0.1);
}

#[test]
fn a_mount_that_is_turned_is_corrected_and_warned_of() {
    for yaw in [PI, 0.7] {
        let (path, lidar) = (
            round_the_ring(2),
            Lidar {
                mount: Pose2::rotation(yaw),
                ..Lidar::default()
            },
        );
        let outcome = mapped(&readings(&lidar, &path));
        assert_follows(&outcome, &path, 0.15);
        assert!((outcome.calibration[0].yaw_error() - yaw).cos() > 0.01_f64.cos());
        assert_eq!(warnings(&outcome), ["mount"]);
    }
}

#[test]
fn the_scale_that_was_learnt_among_features_carries_a_bare_corridor() {
    let mut walls = rectangle([-3.0, -1.5, 200.0, 1.5]).to_vec();
    walls.extend(
        ring(1)
            .into_iter()
            .filter(|[a, b]| a.y < 3.0 && (a - b).norm() < 2.0 && a.x < 22.0),
    );
    let path = straight(350, 0.2);
    // Odometry alone would be 1.2 m off after the 40 bare metres.
    assert_follows(
        &mapped(&drive(&walls, &path, &odometry(&path, drifting))),
        &path,
        0.25,
    );
}
