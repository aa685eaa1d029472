//! Finding the robot on a saved map, and tying the graph to it.

use super::world::*;
use crate::slam::planar::{Pose2, lifted, pose2};
use crate::slam::{GivenPose, Outcome, Slam, Start};

/// The path's scans, with odometry whose frame lies elsewhere.
fn readings(walls: &[Wall], path: &[Pose2]) -> Vec<Reading> {
    let odometry = odometry(path, drifting).into_iter();
    let odometry: Vec<_> = odometry.map(|pose| pose2(70.0, -3.0, 2.0) * pose).collect();
    drive(walls, path, &odometry)
}

/// `given` is the pose that a user states.
fn on_saved(walls: &[Wall], readings: &[Reading], given: Option<Pose2>) -> Outcome {
    let start = Start {
        in_odometry: lifted(&readings[0].odometry.unwrap()),
        given: given.map(|pose| GivenPose::rough(lifted(&pose))),
        last_known: None,
    };
    finished(
        Slam::on(&settings(), Some(start.on(saved(walls)))),
        readings,
    )
}

#[test]
fn a_drive_is_found_and_kept_on_a_saved_map_with_a_rough_guess_or_none() {
    let (walls, path) = (ring(1), round_the_ring(2));
    for given in [None, Some(pose2(0.6, -0.3, 0.2))] {
        assert_follows(
            &on_saved(&walls, &readings(&walls, &path), given),
            &path,
            0.05,
        );
    }
}

#[test]
fn in_a_bare_corridor_only_a_given_pose_places_the_robot() {
    let (corridor, path) = (rectangle([-50.0, -1.0, 50.0, 1.0]), straight(20, 0.1));
    let readings = readings(&corridor, &path);
    assert!(on_saved(&corridor, &readings, None).trajectory.is_empty());
    assert_follows(&on_saved(&corridor, &readings, Some(path[0])), &path, 0.1);
}

#[test]
fn scans_that_were_drawn_at_a_wrong_place_move_to_the_right_one() {
    // The given pose is in a corridor that looks alike at first, and lacks the cupboards further on.
    let corridor = |y: f64| rectangle([-2.0, y - 1.5, 26.0, y + 1.5]);
    let cupboards = ring(2)
        .into_iter()
        .filter(|[a, b]| a.x > 11.0 && a.y < 3.0 && (a - b).norm() < 2.0);
    let walls: Vec<_> = cupboards
        .chain(corridor(0.0))
        .chain(corridor(10.0))
        .collect();
    let path = straight(110, 0.2);
    let outcome = on_saved(
        &walls,
        &readings(&walls, &path),
        Some(pose2(0.0, 10.0, 0.0)),
    );
    assert_follows(&outcome, &path, 0.1);
    assert_eq!(warnings(&outcome), ["contradicted"]);
}
