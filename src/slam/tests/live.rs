//! The tracker and the loop closer, scan by scan.

use super::world::*;
use crate::slam::loops::LoopCloser;
use crate::slam::planar::{Pose2, is_near, pose2};
use crate::slam::tracking::{Hint, Observation, Status, Tracker};

fn parked(walls: &[Wall], number: usize) -> Observation {
    Observation {
        lidar: 0,
        outline: scan(walls, &Pose2::identity(), 360, number),
        hint: Hint::Odometry(Pose2::identity()),
    }
}

#[test]
fn a_parked_robot_takes_one_key_scan_while_people_pass() {
    let mut tracker = Tracker::default();
    for number in 0..300 {
        let (mut walls, x) = (ring(1), 0.05 * (number % 100) as f64 - 1.0);
        walls.extend(rectangle([x, 0.4, x + 0.5, 0.8]));
        let tracked = tracker.track(parked(&walls, number));
        assert_eq!(
            (tracked.status, tracked.key.is_some()),
            (Status::Matched, number == 0)
        );
        assert!(is_near(&tracked.pose, &Pose2::identity(), 0.02, 0.005));
    }
}

#[test]
fn a_covered_lidar_is_lost_and_found_again_without_moving() {
    let (room, cover) = (ring(1), rectangle([-0.3, -0.3, 0.3, 0.3]));
    let (mut tracker, mut closer) = (Tracker::default(), LoopCloser::default());
    let mut is_placed = Vec::new();
    for number in 0..90 {
        let tracked = tracker.track(parked(
            if number / 30 == 1 { &cover } else { &room },
            number,
        ));
        tracked.key.map(|key| closer.add(key));
        let pose = pose_in(Some(0), &closer.graph, &tracked.anchor.unwrap());
        assert!(pose.is_none_or(|pose| is_near(&pose, &Pose2::identity(), 0.02, 0.005)));
        is_placed.push(pose.is_some() && !tracked.status.is_guess());
    }
    assert!(
        !is_placed[..30].contains(&false) && !is_placed[30..60].contains(&true) && is_placed[89]
    );
}

#[test]
fn places_that_look_alike_do_not_bend_the_map() {
    // Two lanes of a warehouse, with a rack every 3 m.
    let racks = (0..16).flat_map(|rack| {
        let x = 3.0 * f64::from(rack);
        [-1.6, 1.0, 3.6].map(|y| rectangle([x, y, x + 1.0, y + 0.6]))
    });
    let walls = racks.flatten().collect::<Vec<_>>();
    let there = (0..200).map(|step| pose2(0.2 * f64::from(step), 0.0, 0.0));
    let across = (0..13).map(|step| pose2(40.6, 0.2 * f64::from(step), 0.0));
    let back = (0..200).map(|step| pose2(40.4 - 0.2 * f64::from(step), 2.6, 0.0));
    let path: Vec<_> = there
        .chain([40.0, 40.2, 40.4].map(|x| pose2(x, 0.0, 0.0)))
        .chain(across)
        .chain(back)
        .collect();
    let mended = mend_all(&drive(&walls, &path, &odometry(&path, drifting)));
    assert_follows(&mended.poses, &path, 0.15);
}
