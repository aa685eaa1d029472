//! Closing true loops, and no others.

use super::world::*;
use crate::slam::planar::{Pose2, pose2, seen_from_above, separation};
use crate::slam::{BackEnd, Event, Slam};

#[test]
fn a_loop_closes_to_the_same_bits_on_any_number_of_threads() {
    let path = round_the_ring(5);
    let odometry = odometry(&path, drifting);
    assert!(separation(&odometry[400], &path[400]).metres > 5.0);
    let readings = drive(&ring(1), &path, &odometry);
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.unwrap().install(|| mapped(&readings))
    });
    assert_eq!(one.trajectory, three.trajectory);
    assert_follows(&one, &path, 0.05);
    let [[old, new]] = one.loops[..] else {
        panic!("{:?}", one.loops)
    };
    assert!(new > 350 && separation(&path[old], &path[new]).metres < 8.0);
}

#[test]
fn a_loop_corrects_what_odometry_got_wrong_along_a_bare_corridor() {
    // No cupboard is in range along the middle of the far side, where the wheels slip.
    let mut walls = ring(1);
    walls.retain(|[a, b]| a.y < 10.0 || (a - b).norm() > 2.0);
    let path = round_the_ring(5);
    let slip = |number, step: Pose2| {
        step * pose2(0.04 * f64::from((255..275).contains(&number)), 0.0, 0.0)
    };
    let (mut slam, mut has_moved) = (Slam::new(&settings()), false);
    for reading in drive(&walls, &path, &odometry(&path, slip)) {
        let events = reading.push_to(&mut slam);
        has_moved |= slam.loops_closed() > 0 && events.iter().any(|it| matches!(it, Event::Moved));
    }
    let outcome = slam.finish();
    let first_lap = outcome.trajectory[..412]
        .iter()
        .map(|it| seen_from_above(&it.pose));
    assert_part_follows(
        &outcome,
        &Vec::from_iter(first_lap.cycle().take(path.len())),
        412..path.len(),
        0.02,
    );
    assert_follows(&outcome, &path, 0.5);
    assert!(has_moved);
}

#[test]
fn lap_after_lap_stays_on_the_first() {
    let path = round_the_ring(24);
    assert_follows(
        &mapped(&drive(&ring(1), &path, &odometry(&path, drifting))),
        &path,
        0.05,
    );
}

#[test]
fn a_sample_of_the_keyframes_adjusts_all_of_them() {
    let path = round_the_ring(5);
    let (mut slam, mut back_end) = (Slam::detached(&settings(), false), BackEnd::new(None));
    for reading in drive(&ring(1), &path, &odometry(&path, drifting)) {
        reading.push_to(&mut slam);
        slam.deliveries()
            .into_iter()
            .for_each(|it| back_end.add(it));
    }
    back_end.settle();
    let before = back_end.graph.poses.clone();
    back_end.adjust_by(before.len() / 3);
    let graph = &back_end.graph;
    for ((keyframe, pose), old) in graph
        .keyframes
        .iter()
        .zip(&graph.poses)
        .zip(&before)
        .skip(1)
    {
        let truth = &path[(keyframe.time / PERIOD).round() as usize];
        assert!(pose != old && separation(pose, truth).metres < 0.1);
    }
}

#[test]
fn places_that_look_alike_do_not_bend_the_map() {
    // Two lanes of a warehouse, with a rack every 3 m.
    let racks = (0..16).flat_map(|rack| {
        let x = 3.0 * f64::from(rack);
        [-1.6, 1.0, 3.6].map(|y| rectangle([x, y, x + 1.0, y + 0.6]))
    });
    let walls = racks.flatten().collect::<Vec<_>>();
    let across = (0..13).map(|step| pose2(40.6, 0.2 * f64::from(step), 0.0));
    let back = (0..200).map(|step| pose2(40.4 - 0.2 * f64::from(step), 2.6, 0.0));
    let path: Vec<_> = straight(203, 0.2)
        .into_iter()
        .chain(across)
        .chain(back)
        .collect();
    assert_follows(
        &mapped(&drive(&walls, &path, &odometry(&path, drifting))),
        &path,
        0.15,
    );
}

#[test]
fn a_loop_that_cannot_be_closed_is_warned_of() {
    // The far side is bare, and there the odometry counts far more than any search allows for.
    let mut walls = [
        rectangle([-1.5, -1.5, 61.5, 15.5]),
        rectangle([1.5, 1.5, 58.5, 12.5]),
    ]
    .concat();
    walls.extend(
        ring(1)
            .into_iter()
            .filter(|[a, b]| a.y < 5.0 && (a - b).norm() < 2.0 && a.x < 20.0),
    );
    let mut path = round_the_ring(0);
    for steps in [300, 70, 300, 70, 200] {
        for step in std::iter::repeat_n(pose2(0.2, 0.0, 0.0), steps)
            .chain([Pose2::rotation(std::f64::consts::PI / 16.0); 8])
        {
            path.push(path[path.len() - 1] * step);
        }
    }
    let slip = |number, step: Pose2| {
        step * pose2(0.04 * f64::from((440..640).contains(&number)), 0.0, 0.0)
    };
    let outcome = mapped(&drive(&walls, &path, &odometry(&path, slip)));
    let last = outcome.trajectory.last().unwrap();
    let is_closed = separation(&seen_from_above(&last.pose), &path[last.scan]).metres < 0.5;
    assert!(
        is_closed || warnings(&outcome).contains(&"doubled"),
        "{:?}",
        outcome.diagnostics
    );
}
