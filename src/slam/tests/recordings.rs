//! Whole recordings, each with one kind of trouble.

use std::f64::consts::{FRAC_PI_2, PI};

use super::world::*;
use crate::slam::matching::Outline;
use crate::slam::planar::{Pose2, Vec2, place, pose2, separation};
use crate::slam::tracking::{Hint, Observation};

fn without_odometry(mut observations: Vec<Observation>) -> Vec<Observation> {
    for observation in &mut observations {
        observation.hint = Hint::Mount(Pose2::identity());
    }
    observations
}

#[test]
fn a_loop_closes_to_the_same_bits_on_any_number_of_threads() {
    let path = round_the_ring(5);
    let odometry = odometry(&path, drifting);
    assert!(separation(&odometry[400], &path[400]).0 > 5.0);
    let observations = drive(&ring(1), &path, &odometry);
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.unwrap().install(|| mend_all(&observations))
    });
    assert_eq!(one, three);
    assert_follows(&one.poses, &path, 0.05);
    assert_eq!(one.loops.len(), 1);
}

#[test]
fn a_loop_mends_what_odometry_got_wrong_along_a_bare_corridor() {
    // No cupboard is in range along the middle of the far side, where the wheels slip.
    let mut walls = ring(1);
    walls.retain(|[a, b]| a.y < 10.0 || (a - b).norm() > 2.0);
    let path = round_the_ring(5);
    let slip = |number, step: Pose2| {
        step * pose2(
            if (255..275).contains(&number) {
                0.04
            } else {
                0.0
            },
            0.0,
            0.0,
        )
    };
    let mended = mend_all(&drive(&walls, &path, &odometry(&path, slip)));
    let first_lap: Vec<_> = mended.poses[..129].iter().flatten().copied().collect();
    assert_follows(&mended.poses[412..], &first_lap, 0.02);
    assert_follows(&mended.poses, &path, 0.5);
}

#[test]
fn lap_after_lap_stays_on_the_first() {
    let path = round_the_ring(24);
    let mended = mend_all(&drive(&ring(1), &path, &odometry(&path, drifting)));
    assert_follows(&mended.poses, &path, 0.05);
}

#[test]
fn scans_alone_are_enough() {
    let path = round_the_ring(5);
    let mended = mend_all(&without_odometry(drive(&ring(2), &path, &path)));
    assert_follows(&mended.poses, &path, 0.05);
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
    let mended = mend_all(&drive(&ring(3), &path, &odometry(&path, spoil)));
    assert_follows(&mended.poses, &path, 0.05);
}

#[test]
fn a_wrong_mount_is_measured_and_does_no_harm() {
    for yaw in [PI, 0.7] {
        let (robot, mount) = (round_the_ring(2), pose2(0.0, 0.0, yaw));
        let lidar: Vec<_> = robot.iter().map(|pose| pose * mount).collect();
        let mended = mend_all(&drive(&ring(4), &lidar, &robot));
        let turned: Vec<_> = lidar.iter().map(|pose| mount.inverse() * pose).collect();
        assert_follows(&mended.poses, &turned, 0.05);
        assert!((mended.mount_errors[&0] - yaw).cos() > 0.01_f64.cos());
    }
}

#[test]
fn odometry_carries_a_bare_corridor_and_its_lack_is_reported() {
    let walls = rectangle([-3.0, -1.0, 100.0, 1.0]);
    let path: Vec<_> = (0..200)
        .map(|step| pose2(0.15 * f64::from(step), 0.0, 0.0))
        .collect();
    let veer = |_, step: Pose2| step * pose2(0.0, 0.0, 0.003);
    let observations = drive(&walls, &path, &odometry(&path, veer));
    let mended = mend_all(&observations);
    assert_follows(&mended.poses, &path, 0.15);
    assert_eq!(mended.blind_metres, 0.0);
    assert!(mend_all(&without_odometry(observations)).blind_metres > 5.0);
}

#[test]
fn odometry_may_jump_in_a_bare_corridor() {
    let walls = rectangle([-50.0, -1.0, 100.0, 1.0]);
    let path: Vec<_> = (0..100)
        .map(|step| pose2(0.15 * f64::from(step), 0.0, 0.0))
        .collect();
    let jump = |number, step| {
        if number == 50 {
            pose2(-40.0, 30.0, 1.0)
        } else {
            step
        }
    };
    let mended = mend_all(&drive(&walls, &path, &odometry(&path, jump)));
    assert_follows(&mended.poses, &path, 0.15);
}

#[test]
fn people_who_keep_pace_do_not_hold_the_robot_back() {
    let path = round_the_ring(2);
    let mut observations = drive(&[], &path, &odometry(&path, drifting));
    for (number, (observation, pose)) in observations.iter_mut().zip(&path).enumerate() {
        let mut walls = ring(5);
        for person in [
            Vec2::new(1.0, 0.2),
            Vec2::new(-0.8, -0.3),
            Vec2::new(0.1, 0.7),
        ] {
            let at = place(pose, person);
            walls.extend(rectangle([at.x - 0.2, at.y - 0.2, at.x + 0.2, at.y + 0.2]));
        }
        observation.outline = scan(&walls, pose, 360, number);
    }
    assert_follows(&mend_all(&observations).poses, &path, 0.1);
}

#[test]
fn two_lidars_that_share_no_view_make_one_map() {
    let (walls, robot) = (ring(6), round_the_ring(5));
    let odometry = odometry(&robot, drifting);
    let mounts = [pose2(0.3, 0.1, 0.0), pose2(-0.3, -0.1, PI)];
    let path: Vec<_> = robot
        .iter()
        .zip(mounts.iter().cycle())
        .map(|(pose, mount)| pose * mount)
        .collect();
    let observation = |number: usize| Observation {
        lidar: number as u64 % 2,
        outline: scan(&walls, &path[number], 170, number),
        hint: Hint::Odometry(odometry[number] * mounts[number % 2]),
    };
    let mended = mend_all(&(0..path.len()).map(observation).collect::<Vec<_>>());
    assert_follows(&mended.poses, &path, 0.15);
    assert!(mended.mount_errors.values().all(|error| error.abs() < 0.03));
}

#[test]
fn true_poses_are_kept_as_they_are() {
    let path = round_the_ring(5);
    let mended = mend_all(&drive(&ring(7), &path, &path));
    assert!(mended.keeps_hints);
    assert_follows(&mended.poses, &path, 1e-12);
}

#[test]
fn a_robot_that_is_carried_to_an_unknown_place_draws_no_more() {
    let path = round_the_ring(2);
    let mut hall = rectangle([17.0, -4.0, 31.0, 19.0]).to_vec();
    hall.extend(
        ring(9)
            .iter()
            .skip(8)
            .map(|wall| wall.map(|end| place(&pose2(14.0, -9.0, 0.6), end))),
    );
    let mut observations = drive(&ring(8), &path, &odometry(&path, drifting));
    for number in 100..path.len() {
        observations[number].outline = scan(&hall, &path[number], 360, number);
    }
    for observations in [observations.clone(), without_odometry(observations)] {
        let mended = mend_all(&observations);
        assert_follows(&mended.poses[..100], &path[..100], 0.05);
        assert_eq!(mended.poses.iter().rposition(Option::is_some), Some(99));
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
    let mended = mend_all(&drive(&ring(10), &path, &odometry(&path, carried)));
    assert_follows(&mended.poses[315..], &path[315..], 0.05);
    let (scan, (metres, _)) = mended.relocation.unwrap();
    assert!((300..=315).contains(&scan) && metres > 10.0);
    for (pose, truth) in mended.poses.iter().zip(&path) {
        assert!(pose.is_none_or(|pose| separation(&pose, truth).0 < 0.1));
    }
}

#[test]
fn scans_without_points_are_bridged_by_odometry() {
    let path = round_the_ring(1);
    let mut observations = drive(&ring(11), &path, &odometry(&path, drifting));
    let nonsense = [Vec2::repeat(f64::NAN), Vec2::repeat(1e300), Vec2::zeros()];
    for observation in &mut observations[40..55] {
        observation.outline = Outline::new(Vec2::zeros(), nonsense);
    }
    let mended = mend_all(&observations);
    assert_follows(&mended.poses, &path, 0.2);
    assert_follows(&mended.poses[60..], &path[60..], 0.05);
    assert!(mend_all(&observations[40..55]).keeps_hints);
    assert!(mend_all(&[]).poses.is_empty());
}

/// Lone walls along the way, each 0.8 m further to the side than the last, and out of each other's sight.
fn fences() -> Vec<Wall> {
    let fence = |number: u8| {
        let (x, y) = (
            10.0 + 20.0 * f64::from(number),
            4.0 + 0.8 * f64::from(number),
        );
        [Vec2::new(x, y), Vec2::new(x + 3.0, y)]
    };
    (0..3).map(fence).collect()
}

#[test]
fn a_lone_wall_does_not_overrule_odometry() {
    // A narrow lidar looks sideways at one wall, through a gap, and at another a step further off.
    let walls = [[-9.0, 1.0, 2.0, 1.0], [4.0, 2.0, 9.0, 2.0]];
    let walls = walls.map(|[a, b, c, d]| [Vec2::new(a, b), Vec2::new(c, d)]);
    let path: Vec<_> = (0..60)
        .map(|step| pose2(0.1 * f64::from(step), 0.0, FRAC_PI_2))
        .collect();
    let mut observations = drive(&walls, &path, &path);
    for (number, observation) in observations.iter_mut().enumerate() {
        observation.outline = scan(&walls, &path[number], 30, number);
    }
    assert_follows(&mend_all(&observations).poses, &path, 0.02);
}

#[test]
fn odometry_carries_the_first_scans_and_long_drives_in_the_open_are_measured() {
    let path: Vec<_> = (0..300)
        .map(|step| pose2(0.2 * f64::from(step), 0.0, 0.0))
        .collect();
    let mended = mend_all(&drive(&fences(), &path, &path));
    assert_follows(&mended.poses, &path, 0.05);
    // The last two walls stand 17 m apart, and neither is in range from x = 39.4 to 44.3.
    let (first, metres) = mended.longest_coast;
    let from = path[first].translation.x;
    assert!((33.0..39.4).contains(&from) && (44.3..50.0).contains(&(from + metres)));
}

#[test]
fn odometry_carries_a_lidar_that_is_covered_for_a_while() {
    let path = round_the_ring(2);
    let mut observations = drive(&ring(12), &path, &odometry(&path, drifting));
    let cloth = rectangle([-0.3, -0.3, 0.3, 0.3]);
    for observation in &mut observations[40..55] {
        observation.outline = scan(&cloth, &Pose2::identity(), 360, 0);
    }
    let mended = mend_all(&observations);
    assert_follows(&mended.poses, &path, 0.2);
    assert_eq!(mended.relocation, None);
}

#[test]
fn a_camera_that_sees_one_wall_does_not_hide_that_the_robot_was_carried() {
    let (here, there) = (
        rectangle([-4.0, -3.0, 2.0, 5.0]),
        rectangle([-1.5, -7.0, 2.0, 2.0]),
    );
    let ahead = [[Vec2::new(2.0, -1.0), Vec2::new(2.0, 1.0)]];
    let observe = |number: usize| {
        let walls = match (number % 2, number < 40) {
            (1, _) => &ahead[..],
            (_, true) => &here[..],
            (_, false) => &there[..],
        };
        Observation {
            lidar: number as u64 % 2,
            outline: scan(walls, &Pose2::identity(), 360, number as _),
            hint: Hint::Odometry(Pose2::identity()),
        }
    };
    let mended = mend_all(&Vec::from_iter((0..100).map(observe)));
    assert_eq!(mended.poses.iter().rposition(Option::is_some), Some(39));
}
