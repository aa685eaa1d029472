//! Odometry and surfaces, each of which is sometimes wrong.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::Matrix3;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::world::*;
use crate::slam::parameters::tolerance;
use crate::slam::planar::{
    Pose2, Vec2, coordinates, inverted, pose2, seen_from_above, squared_mahalanobis,
};
use crate::slam::{Event, Slam};

/// A corridor along x, with a door frame every 5 m.
fn corridor_with_doors() -> Vec<Wall> {
    let frame = |number: i32| {
        let x = 5.0 * f64::from(number) + f64::from(number % 3);
        rectangle([x, 1.05, x + 0.3, 1.3])
    };
    [rectangle([-30.0, -1.2, 90.0, 1.2])]
        .into_iter()
        .chain((-1..12).map(frame))
        .flatten()
        .collect()
}

/// A drive on which boxes with these corners move along, as seen from a pose for each scan.
fn among_movers(
    walls: &[Wall],
    path: &[Pose2],
    odometry: &[Pose2],
    movers: &[[f64; 4]],
    pose: impl Fn(usize) -> Pose2,
) -> Vec<Reading> {
    let reading = |number: usize| {
        let moved = movers
            .iter()
            .copied()
            .flat_map(rectangle)
            .map(|wall| wall.map(|end| place(&pose(number), end)));
        let walls: Vec<_> = moved.chain(walls.iter().copied()).collect();
        Reading::new(scan(&walls, &path[number], 360, number), odometry[number])
    };
    (0..path.len()).map(reading).collect()
}

#[test]
fn scans_alone_are_enough() {
    let path = round_the_ring(5);
    assert_follows(
        &mapped(&without_odometry(&drive(&ring(2), &path, &path))),
        &path,
        0.05,
    );
}

#[test]
fn odometry_may_have_the_wrong_sign_stall_and_jump() {
    let path = round_the_ring(2);
    let spoil = |number, step: Pose2| match number {
        30..40 => step.inverse(),
        60..66 => Pose2::identity(),
        90 => pose2(3.0, -2.0, 1.0),
        150 => pose2(-400.0, 0.0, 0.0),
        _ => step,
    };
    assert_follows(
        &mapped(&drive(&ring(3), &path, &odometry(&path, spoil))),
        &path,
        0.05,
    );
}

#[test]
fn a_door_frame_beats_spinning_wheels() {
    let driven = straight(200, 0.1);
    let path = [&driven[..80], &[driven[80]; 30], &driven[80..]].concat();
    let outcome = mapped(&drive(&corridor_with_doors(), &path, &straight(230, 0.1)));
    assert_follows(&outcome, &path, 0.1);
    assert!(!outcome.keeps_poses);
}

#[test]
fn one_pillar_shows_the_heading_in_a_round_room() {
    let corner = |step: u8| Pose2::rotation(f64::from(step) * TAU / 180.0) * Vec2::new(4.0, 0.0);
    let mut walls: Vec<_> = (0..180)
        .map(|step| [corner(step), corner(step + 1)])
        .collect();
    walls.extend(rectangle([2.0, 1.0, 2.4, 1.4]));
    let path: Vec<_> = (0..120)
        .map(|step| Pose2::rotation(0.1 * f64::from(step)))
        .collect();
    let skidding = odometry(&path, |_, step| {
        Pose2::rotation(1.3 * step.rotation.angle())
    });
    assert_follows(&mapped(&drive(&walls, &path, &skidding)), &path, 0.2);
}

#[test]
fn odometry_carries_a_bare_corridor_and_its_lack_is_reported() {
    let (walls, path) = (rectangle([-3.0, -1.0, 100.0, 1.0]), straight(200, 0.15));
    let veer = |_, step: Pose2| step * pose2(0.0, 0.0, 0.003);
    let readings = drive(&walls, &path, &odometry(&path, veer));
    let outcome = mapped(&readings);
    assert_follows(&outcome, &path, 0.15);
    assert!(warnings(&outcome).is_empty());
    assert_eq!(warnings(&mapped(&without_odometry(&readings))), ["blind"]);
}

#[test]
fn odometry_may_jump_in_a_bare_corridor() {
    let (walls, path) = (rectangle([-50.0, -1.0, 100.0, 1.0]), straight(100, 0.15));
    let jump = |number, step| {
        if number == 50 {
            pose2(-40.0, 30.0, 1.0)
        } else {
            step
        }
    };
    assert_follows(
        &mapped(&drive(&walls, &path, &odometry(&path, jump))),
        &path,
        0.15,
    );
}

#[test]
fn people_who_keep_pace_do_not_hold_the_robot_back() {
    let path = round_the_ring(2);
    let people =
        [(1.0, 0.2), (-0.8, -0.3), (0.1, 0.7)].map(|(x, y)| [x - 0.2, y - 0.2, x + 0.2, y + 0.2]);
    let readings = among_movers(
        &ring(5),
        &path,
        &odometry(&path, drifting),
        &people,
        |number| path[number],
    );
    assert_follows(&mapped(&readings), &path, 0.1);
}

#[test]
fn good_odometry_beats_a_trolley_that_is_overtaken() {
    let (walls, path, trolley) = (
        rectangle([-50.0, -1.5, 100.0, 1.5]),
        straight(200, 0.12),
        straight(200, 0.07),
    );
    let readings = among_movers(&walls, &path, &path, &[[4.0, 0.5, 5.2, 1.2]], |number| {
        trolley[number]
    });
    // A robot that took the trolley for a landmark would be several metres off.
    assert_follows(&mapped(&readings), &path, 0.5);
}

#[test]
fn a_parked_robot_takes_one_keyframe_while_people_pass() {
    let parked = [Pose2::identity(); 300];
    let walker = |number: usize| pose2(0.05 * (number % 100) as f64 - 1.0, 0.0, 0.0);
    let mut slam = Slam::new(&settings());
    for reading in among_movers(&ring(1), &parked, &parked, &[[0.0, 0.4, 0.5, 0.8]], walker) {
        let [Event::Placed(estimate)] = &reading.push_to(&mut slam)[..] else {
            panic!("the scan was not placed");
        };
        assert!(tolerance(0.02, 0.005).joins(&seen_from_above(&estimate.pose), &Pose2::identity()));
    }
    assert_eq!(slam.keyframes(), [1, 1]);
}

#[test]
fn two_lidars_that_share_no_view_make_one_map() {
    let (walls, path) = (ring(6), round_the_ring(5));
    let odometry = odometry(&path, drifting);
    let reading = |number: usize| {
        let (frame, mount) = [
            ("front", pose2(0.3, 0.1, 0.0)),
            ("rear", pose2(-0.3, -0.1, PI)),
        ][number % 2];
        let mut scan = scan(&walls, &(path[number] * mount), 170, number);
        scan.frame = frame.into();
        Reading {
            mount,
            ..Reading::new(scan, odometry[number])
        }
    };
    let outcome = mapped(&Vec::from_iter((0..path.len()).map(reading)));
    assert_follows(&outcome, &path, 0.15);
    assert!(
        outcome.calibration.len() == 2
            && outcome
                .calibration
                .iter()
                .all(|it| it.yaw_error().abs() < 0.03)
    );
}

#[test]
fn true_poses_are_kept_as_they_are() {
    let path = round_the_ring(5);
    let outcome = mapped(&drive(&ring(7), &path, &path));
    assert!(outcome.keeps_poses);
    assert_follows(&outcome, &path, 1e-12);
}

#[test]
fn a_lone_wall_does_not_overrule_odometry() {
    // A narrow lidar looks sideways at one wall, through a gap, and at another a step further off.
    let walls = [[-9.0, 1.0, 2.0, 1.0], [4.0, 2.0, 9.0, 2.0]]
        .map(|[a, b, c, d]| [Vec2::new(a, b), Vec2::new(c, d)]);
    let path: Vec<_> = straight(60, 0.1)
        .iter()
        .map(|it| it * Pose2::rotation(FRAC_PI_2))
        .collect();
    let reading = |(number, pose)| Reading::new(scan(&walls, pose, 30, number), *pose);
    assert_follows(
        &mapped(&Vec::from_iter(path.iter().enumerate().map(reading))),
        &path,
        0.02,
    );
}

#[test]
fn a_long_drive_in_the_open_goes_by_odometry_with_a_warning() {
    // Each fence stands 0.8 m further to the side than the last, and out of its sight.
    let fence = |number: f64| {
        [0.0, 3.0].map(|along| Vec2::new(10.0 + 20.0 * number + along, 4.0 + 0.8 * number))
    };
    let path = straight(300, 0.2);
    let drifted = odometry(&path, |_, step| step * pose2(0.0, 0.0, 0.002));
    assert_follows(
        &mapped(&drive(&[0.0, 1.0, 2.0].map(fence), &path, &path)),
        &path,
        0.05,
    );
    assert_eq!(
        warnings(&mapped(&drive(&[0.0, 2.0].map(fence), &path, &drifted))),
        ["coasting"]
    );
}

#[test]
fn the_truth_lies_within_the_95_percent_bound_about_that_often() {
    let (mut inside, mut tight, mut count) = (0, 0, 0);
    for seed in 0..8 {
        let (mut random, path) = (Pcg64::seed_from_u64(seed), round_the_ring(2));
        let mut noise = || 0.004 * random.sample::<f64, _>(StandardNormal);
        let errors: Vec<_> = path.iter().map(|_| pose2(noise(), 0.0, noise())).collect();
        let odometry = odometry(&path, |number, step| {
            drifting(number, step) * errors[number]
        });
        let reading = |number: usize| {
            let mut scan = scan(
                &ring(20 + seed),
                &path[number],
                360,
                number + 1000 * seed as usize,
            );
            scan.stamp = crate::intake::nanoseconds(PERIOD * number as f64);
            Reading::new(scan, odometry[number])
        };
        for estimate in mapped(&Vec::from_iter((0..path.len()).map(reading))).trajectory {
            let error =
                coordinates(&seen_from_above(&estimate.pose)) - coordinates(&path[estimate.scan]);
            let error = error.xy().push(Pose2::rotation(error.z).rotation.angle());
            let squared =
                squared_mahalanobis(&error, &inverted(&Matrix3::from(estimate.covariance)));
            // These are the 95% and the 10% points of chi-squared with three degrees of freedom.
            (inside, tight, count) = (
                inside + u32::from(squared < 7.81),
                tight + u32::from(squared < 0.58),
                count + 1,
            );
        }
    }
    let [inside, tight] = [inside, tight].map(|it| f64::from(it) / f64::from(count));
    assert!(
        inside > 0.88 && tight < 0.5,
        "{inside} are inside, and {tight} are very close"
    );
}
