use std::f64::consts::PI;
use std::time::Duration;

use super::live::Waiting;
use super::*;
use crate::grid::Pose;
use crate::mapping::{PosedScan, Scan};
use crate::settings::Settings;

const SECOND: Stamp = 1_000_000_000;

fn put(tree: &mut TfTree, time: Option<f64>, parent: &str, child: &str, pose: Pose) {
    let transform = Transform::new(nanoseconds(time.unwrap_or(0.0)), parent, child, &pose);
    tree.insert(&transform, time.is_none()).unwrap();
}

fn at_x(x: f64) -> Pose {
    Pose::planar(x, 0.0, 0.0)
}

fn x_of(tree: &TfTree, frame: &str, time: f64) -> Result<f64, &'static str> {
    let pose = tree.lookup("map", frame, nanoseconds(time));
    pose.map(|pose| pose.position().x)
        .map_err(|why| Dropped::NoPose(why).cause())
}

fn scan(frame: &str, stamp: Stamp) -> Scan {
    Scan {
        stamp,
        frame: frame.into(),
        ..Scan::new(0.0, 0.1, vec![1.0; 11])
    }
}

#[test]
fn each_link_is_interpolated_on_its_own_and_the_short_way_round() {
    let mut tree = TfTree::live(10.0);
    put(
        &mut tree,
        Some(3.0),
        "map",
        "base",
        Pose::planar(2.0, 0.0, -3.0),
    );
    put(
        &mut tree,
        Some(1.0),
        "/map",
        "/base",
        Pose::planar(0.0, 0.0, 3.0),
    );
    put(&mut tree, None, "base", "laser", at_x(0.5));
    let pose = tree.lookup("map", "/laser", 2 * SECOND).unwrap();
    assert!((pose.position().x - 0.5).abs() < 1e-9 && (pose.yaw().abs() - PI).abs() < 1e-9);
    assert_eq!(x_of(&tree, "laser", 0.999), Err("before_tf"));
    assert_eq!(x_of(&tree, "laser", 3.001), Err("after_tf"));
    assert_eq!(x_of(&tree, "other", 2.0), Err("no_tf"));
}

#[test]
fn a_lookup_needs_no_link_above_the_common_parent() {
    let mut tree = TfTree::live(10.0);
    put(&mut tree, Some(1.0), "earth", "world", at_x(100.0));
    put(&mut tree, None, "world", "map", at_x(1.0));
    put(&mut tree, None, "world", "laser", at_x(4.0));
    assert_eq!(x_of(&tree, "laser", 50.0), Ok(3.0));
}

#[test]
fn what_tf2_refuses_is_refused() {
    let good = Transform::new(0, "a", "b", &Pose::default());
    let faults: [fn(&mut Transform); 5] = [
        |tf| tf.child = "/a".into(),
        |tf| tf.parent.clear(),
        |tf| tf.translation[2] = f64::NAN,
        |tf| tf.rotation = [0.0; 4],
        |tf| tf.rotation[3] = 1.006,
    ];
    for fault in faults {
        let mut transform = good.clone();
        fault(&mut transform);
        assert!(
            TfTree::default().insert(&transform, false).is_err(),
            "{transform:?}"
        );
    }
}

#[test]
fn a_loop_ends_the_search() {
    let mut tree = TfTree::live(10.0);
    put(&mut tree, None, "a", "b", at_x(1.0));
    put(&mut tree, None, "b", "a", at_x(-1.0));
    assert_eq!(x_of(&tree, "a", 1.0), Err("no_tf"));
    put(&mut tree, None, "map", "b", at_x(5.0));
    assert_eq!(x_of(&tree, "a", 1.0), Ok(4.0));
}

#[test]
fn a_frame_that_changes_its_parent_keeps_the_older_in_between() {
    let mut tree = TfTree::live(10.0);
    put(&mut tree, None, "map", "lift", at_x(10.0));
    for (time, parent) in [(1.0, "map"), (2.0, "map"), (3.0, "lift"), (4.0, "lift")] {
        put(&mut tree, Some(time), parent, "base", at_x(time));
    }
    assert_eq!(
        [1.5, 2.5, 3.5].map(|time| x_of(&tree, "base", time)),
        [Ok(1.5), Ok(2.0), Ok(13.5)]
    );
}

#[test]
fn a_stray_static_transform_does_not_pin_a_moving_robot() {
    let mut tree = TfTree::live(10.0);
    put(&mut tree, Some(1.0), "map", "base", at_x(1.0));
    put(&mut tree, Some(2.0), "map", "base", at_x(2.0));
    put(&mut tree, None, "map", "base", at_x(0.0));
    assert_eq!(
        [1.5, 2.5].map(|time| x_of(&tree, "base", time)),
        [Ok(1.5), Err("after_tf")]
    );
}

#[test]
fn a_live_tree_forgets_the_old_and_follows_a_clock_that_restarts() {
    let mut tree = TfTree::live(10.0);
    put(&mut tree, None, "map", "dock", at_x(7.0));
    for step in 0..5000 {
        put(&mut tree, Some(f64::from(step)), "map", "base", at_x(1.0));
    }
    assert_eq!(
        [5.0, 4990.0].map(|time| x_of(&tree, "base", time)),
        [Err("before_tf"), Ok(1.0)]
    );
    put(&mut tree, Some(5.0), "map", "base", at_x(2.0));
    assert_eq!(
        [5.0, 4990.0].map(|time| x_of(&tree, "base", time)),
        [Ok(2.0), Err("after_tf")]
    );
    tree.clear_dynamic();
    assert_eq!(
        ["base", "dock"].map(|frame| x_of(&tree, frame, 5.0)),
        [Err("after_tf"), Ok(7.0)]
    );
}

#[test]
fn ever_new_frames_do_not_lock_out_real_ones() {
    let mut tree = TfTree::live(10.0);
    put(&mut tree, None, "base", "laser", at_x(0.5));
    for id in 0..30_000 {
        put(
            &mut tree,
            Some(1.0),
            "map",
            &format!("marker{id}"),
            at_x(0.0),
        );
    }
    put(&mut tree, Some(2.0), "map", "base", at_x(1.0));
    assert_eq!(x_of(&tree, "laser", 2.0), Ok(1.5));
    assert!(tree.links().count() <= 10_000);
}

/// The indices of the positions that an offline gate drops.
fn leaps(positions: &[f64]) -> Vec<usize> {
    let (mut gate, mut verdicts) = (Gate::default(), Vec::new());
    for &x in positions {
        gate.push(scan("laser", 0).at(at_x(x)));
        verdicts.extend(std::iter::from_fn(|| gate.pop(50.0, false)));
    }
    verdicts.extend(std::iter::from_fn(|| gate.pop(50.0, true)));
    assert_eq!(verdicts.len(), positions.len());
    (0..verdicts.len())
        .filter(|&index| verdicts[index].is_err())
        .collect()
}

#[test]
fn a_pose_that_leaps_and_does_not_stay_is_dropped() {
    assert_eq!(leaps(&[0.0, 900.0, 1.0]), [1]);
    assert_eq!(leaps(&[900.0, 0.0, 1.0, 2.0, 3.0, -900.0]), [0, 5]);
    assert_eq!(leaps(&[900.0, 0.0, 1e6, 1.0, 2.0, 3.0]), [0, 2]);
    assert_eq!(
        leaps(&[0.0, 1.0, 2.0, 900.0, 901.0, 902.0, 3.0, 4.0]),
        [3, 4, 5]
    );
    assert_eq!(leaps(&[0.0, f64::NAN]), [1]);
}

#[test]
fn first_poses_that_all_later_ones_contradict_are_dropped() {
    for (first, metres) in [(3, 4e4), (10, 15.0), (60, 4e4)] {
        let positions = [vec![metres; first], vec![0.0; 150]].concat();
        assert_eq!(leaps(&positions), Vec::from_iter(0..first));
    }
}

#[test]
fn lasting_jumps_and_sparse_scans_lose_nothing() {
    let relocalised: Vec<_> = (0..60)
        .map(|i| if (20..40).contains(&i) { 5e6 } else { 0.0 })
        .collect();
    let sparse: Vec<_> = (0..30).map(|i| f64::from(i) * 200.0).collect();
    for positions in [
        &relocalised[..],
        &sparse,
        &[5e6],
        &[0.0, 900.0],
        &[0.0, 0.0, 0.0, 0.0, 900.0, 900.0],
    ] {
        assert_eq!(leaps(positions), [0; 0], "{positions:?}");
    }
}

struct Node {
    tree: TfTree,
    queue: Waiting,
    settings: Settings,
}

impl Node {
    fn new(capacity: usize) -> Self {
        Self {
            tree: TfTree::live(100.0),
            queue: Waiting::new(capacity, Duration::from_secs(1)),
            settings: Settings::default(),
        }
    }

    fn scan(&mut self, frame: &str, second: Stamp) {
        self.queue
            .push(scan(frame, second * SECOND), Duration::ZERO);
    }

    fn tf(&mut self, time: f64, x: f64) {
        put(&mut self.tree, Some(time), "map", "laser", at_x(x));
    }

    fn outcomes(&mut self, now: u64) -> Vec<Result<f64, &'static str>> {
        let pop = || {
            self.queue
                .pop(&self.tree, &self.settings, Duration::from_secs(now))
        };
        let brief = |outcome: Result<PosedScan, Dropped>| {
            outcome
                .map(|scan| scan.end_pose.unwrap_or(scan.pose).position().x)
                .map_err(|why| why.cause())
        };
        std::iter::from_fn(pop).map(brief).collect()
    }
}

#[test]
fn a_scan_waits_for_its_tf_but_not_for_another_lidars() {
    let mut node = Node::new(10);
    node.scan("unmounted", 2);
    node.scan("/laser", 2);
    node.tf(1.0, 1.0);
    assert_eq!(node.outcomes(0), []);
    node.tf(3.0, 3.0);
    assert_eq!(node.outcomes(0), [Ok(2.0)]);
    assert_eq!(node.outcomes(1), [Err("no_tf")]);
}

#[test]
fn a_scan_waits_a_moment_for_tf_that_comes_out_of_order() {
    let mut node = Node::new(10);
    node.queue.timeout = Duration::from_secs(5);
    node.scan("laser", 2);
    node.tf(3.0, 3.0);
    assert_eq!(node.outcomes(0), []);
    node.tf(1.0, 1.0);
    node.scan("laser", 0);
    assert_eq!(node.outcomes(0), [Ok(2.0)]);
    assert_eq!(node.outcomes(1), [Err("before_tf")]);
}

#[test]
fn a_full_queue_gives_up_its_oldest() {
    let mut node = Node::new(2);
    (1..=3).for_each(|second| node.scan("laser", second));
    assert_eq!(node.outcomes(0), [Err("queue_full")]);
    node.tf(0.0, 0.0);
    node.tf(4.0, 4.0);
    assert_eq!(node.outcomes(0), [Ok(2.0), Ok(3.0)]);
}

#[test]
fn a_deskewed_scan_waits_for_its_last_beams_pose() {
    let mut node = Node::new(10);
    (node.settings.deskew, node.settings.stamp_offset) = (true, 1.0);
    let sweeping = Scan {
        time_increment: 0.1,
        ..scan("laser", 0)
    };
    node.queue.push(sweeping, Duration::ZERO);
    node.tf(1.0, 1.0);
    assert_eq!(node.outcomes(0), []);
    node.tf(3.0, 3.0);
    assert_eq!(node.outcomes(0), [Ok(2.0)]);
}
