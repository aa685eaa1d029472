//! Finding the robot on a saved map, and tying the graph to it.

use super::world::*;
use crate::slam::places::{FixedMap, Guess, Localiser};
use crate::slam::planar::{Pose2, Vec2, pose2};
use crate::slam::{Outcome, Slam};

/// The walls as the centres of cells of 5 cm.
fn saved(walls: &[Wall]) -> FixedMap {
    let cells = |&[a, b]: &Wall| {
        let steps = ((b - a).norm() / 0.05) as u32;
        (0..steps).map(move |step| {
            a.lerp(&b, f64::from(step) / f64::from(steps))
                .map(|it| (it / 0.05).round() * 0.05)
        })
    };
    FixedMap::new(&walls.iter().flat_map(cells).collect::<Vec<Vec2>>(), 0.05).unwrap()
}

/// Drives the path with odometry whose frame lies elsewhere. `given` is the pose that a user states.
fn on_saved(walls: &[Wall], path: &[Pose2], given: Option<Pose2>) -> Outcome {
    let odometry: Vec<_> = odometry(path, drifting)
        .iter()
        .map(|pose| pose2(70.0, -3.0, 2.0) * pose)
        .collect();
    let guesses = Vec::from_iter(given.map(|pose| Guess::Given(pose * odometry[0].inverse())));
    finished(
        Slam::on(&settings(), Some(Localiser::new(saved(walls), guesses))),
        &drive(walls, path, &odometry),
    )
}

#[test]
fn a_drive_is_found_and_kept_on_a_saved_map_with_a_rough_guess_or_none() {
    let path = round_the_ring(2);
    for given in [None, Some(pose2(0.6, -0.3, 0.2))] {
        assert_follows(&on_saved(&ring(1), &path, given), &path, 0.05);
    }
}

#[test]
fn in_a_bare_corridor_only_a_given_pose_places_the_robot() {
    let (corridor, path) = (rectangle([-50.0, -1.0, 50.0, 1.0]), straight(20, 0.1));
    assert!(on_saved(&corridor, &path, None).trajectory.is_empty());
    assert_follows(&on_saved(&corridor, &path, Some(path[0])), &path, 0.1);
}
