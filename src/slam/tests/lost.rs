//! Robots that are carried, and lidars that are covered.

use super::world::*;
use crate::slam::parameters::tolerance;
use crate::slam::planar::{Pose2, Vec2, pose2, seen_from_above};
use crate::slam::{Event, Slam};

fn cloth() -> [Wall; 4] {
    rectangle([-0.3, -0.3, 0.3, 0.3])
}

#[test]
fn a_robot_that_is_carried_to_an_unknown_place_draws_no_more() {
    let path = round_the_ring(2);
    let mut hall = rectangle([17.0, -4.0, 31.0, 19.0]).to_vec();
    hall.extend(
        ring(9)[8..]
            .iter()
            .map(|wall| wall.map(|end| place(&pose2(14.0, -9.0, 0.6), end))),
    );
    let mut readings = drive(&ring(8), &path, &odometry(&path, drifting));
    for number in 100..path.len() {
        readings[number].scan = scan(&hall, &path[number], 360, number);
    }
    for readings in [without_odometry(&readings), readings] {
        let outcome = mapped(&readings);
        assert_part_follows(&outcome, &path, 0..100, 0.05);
        assert_eq!(last_placed(&outcome), Some(99));
    }
}

#[test]
fn a_robot_that_is_carried_to_a_known_place_finds_itself() {
    let ring_path = round_the_ring(3);
    let path = [&ring_path[..300], &ring_path[121..220]].concat();
    let carried = |number, step| {
        if number == 299 {
            Pose2::identity()
        } else {
            drifting(number, step)
        }
    };
    let outcome = mapped(&drive(&ring(10), &path, &odometry(&path, carried)));
    assert_part_follows(&outcome, &path, 315..path.len(), 0.05);
    assert_eq!(warnings(&outcome), ["relocated"]);
    for estimate in outcome.trajectory {
        assert!(tolerance(0.1, 0.02).joins(&seen_from_above(&estimate.pose), &path[estimate.scan]));
    }
}

#[test]
fn scans_without_points_are_bridged_by_odometry() {
    let path = round_the_ring(1);
    let mut readings = drive(&ring(11), &path, &odometry(&path, drifting));
    for reading in &mut readings[40..55] {
        reading.scan.ranges = vec![f32::NAN, 1e30, 0.0];
    }
    let outcome = mapped(&readings);
    assert_follows(&outcome, &path, 0.2);
    assert_part_follows(&outcome, &path, 60..path.len(), 0.05);
    assert!(mapped(&readings[40..55]).keeps_poses);
    assert!(mapped(&[]).trajectory.is_empty());
}

#[test]
fn odometry_carries_a_lidar_that_is_covered_for_a_while() {
    let path = round_the_ring(2);
    let mut readings = drive(&ring(12), &path, &odometry(&path, drifting));
    for (number, reading) in readings.iter_mut().enumerate().take(55).skip(40) {
        reading.scan = scan(&cloth(), &Pose2::identity(), 360, number);
    }
    let outcome = mapped(&readings);
    assert_follows(&outcome, &path, 0.2);
    assert!(warnings(&outcome).is_empty());
}

#[test]
fn a_covered_lidar_is_lost_and_found_again_without_moving() {
    let (room, cloth, parked) = (ring(1), cloth(), Pose2::identity());
    let mut slam = Slam::new(&settings());
    for number in 0..90 {
        let is_covered = number / 30 == 1;
        let scan = scan(
            if is_covered { &cloth[..] } else { &room },
            &parked,
            360,
            number,
        );
        let events = Reading::new(scan, parked).push_to(&mut slam);
        assert_eq!(
            events.iter().any(|it| matches!(it, Event::Lost(_))),
            is_covered
        );
        assert!(
            slam.newest()
                .is_none_or(|it| tolerance(0.02, 0.005).joins(&seen_from_above(&it.pose), &parked))
        );
    }
}

#[test]
fn a_door_that_opens_onto_a_hall_is_new_ground() {
    let room = [
        [2.0, -0.6, 2.0, -1.0],
        [2.0, -1.0, -1.0, -1.0],
        [-1.0, -1.0, -1.0, 1.0],
        [-1.0, 1.0, 2.0, 1.0],
        [2.0, 1.0, 2.0, 0.6],
    ];
    let wall = |[a, b, c, d]: [f64; 4]| [Vec2::new(a, b), Vec2::new(c, d)];
    let open = [
        &room.map(wall)[..],
        &rectangle([-2.0, -4.0, 9.0, 3.0]),
        &rectangle([5.0, 1.0, 6.0, 1.5]),
    ]
    .concat();
    let path = [
        &straight(18, 0.1)[..],
        &[pose2(1.7, 0.0, 0.0); 20],
        &straight(60, 0.1)[18..],
    ]
    .concat();
    let mut readings = drive(&open, &path, &odometry(&path, drifting));
    for number in 0..28 {
        readings[number].scan = scan(
            &[&open[..], &[wall([2.0, -0.6, 2.0, 0.6])]].concat(),
            &path[number],
            360,
            number,
        );
    }
    assert_follows(&mapped(&readings), &path, 0.05);
}

#[test]
fn a_camera_that_sees_one_wall_does_not_hide_that_the_robot_was_carried() {
    let (here, there) = (
        rectangle([-4.0, -3.0, 2.0, 5.0]),
        rectangle([-1.5, -7.0, 2.0, 2.0]),
    );
    let ahead = [[Vec2::new(2.0, -1.0), Vec2::new(2.0, 1.0)]];
    let reading = |number: usize| {
        let (frame, walls) = match (number % 2, number < 40) {
            (1, _) => ("camera", &ahead[..]),
            (_, true) => ("laser", &here[..]),
            (_, false) => ("laser", &there[..]),
        };
        let mut scan = scan(walls, &Pose2::identity(), 360, number);
        scan.frame = frame.into();
        Reading::new(scan, Pose2::identity())
    };
    assert_eq!(
        last_placed(&mapped(&Vec::from_iter((0..100).map(reading)))),
        Some(39)
    );
}
