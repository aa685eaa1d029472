//! Finding the robot on a saved map, and tying the graph to it.

use std::f64::consts::PI;

use super::world::*;
use crate::slam::loops::LoopCloser;
use crate::slam::matching::{FixedMap, Window};
use crate::slam::planar::{Vec2, is_near, pose2};
use crate::slam::tracking::{Anchor, Tracker};

const WINDOW: Window = Window {
    metres: 3.0,
    radians: PI,
};

/// The walls as points 5 cm apart.
fn saved(walls: &[Wall]) -> FixedMap {
    let points = |[a, b]: &Wall| {
        let steps = ((b - a).norm() / 0.05) as u32;
        (0..steps)
            .map(|step| a.lerp(b, f64::from(step) / f64::from(steps)))
            .collect::<Vec<Vec2>>()
    };
    FixedMap::new(&walls.iter().flat_map(points).collect::<Vec<_>>())
}

#[test]
fn a_scan_is_found_from_a_rough_guess_unless_the_place_is_ambiguous() {
    let (walls, truth) = (ring(1), pose2(1.0, 0.3, 0.4));
    let found = saved(&walls)
        .search(&scan(&walls, &truth, 360, 0), pose2(2.5, -1.0, 2.0), WINDOW)
        .unwrap();
    assert!(
        is_near(&found.pose, &truth, 0.02, 0.005) && found.fit > 0.85 && !found.is_ambiguous,
        "{found:?}"
    );

    let corridor = rectangle([-50.0, -1.0, 50.0, 1.0]);
    let outline = scan(&corridor, &truth, 360, 0);
    assert!(
        saved(&corridor)
            .search(&outline, truth, WINDOW)
            .unwrap()
            .is_ambiguous
    );
    assert!(saved(&[]).search(&outline, truth, WINDOW).is_none());
}

#[test]
fn ties_move_the_graph_into_the_frame_of_the_saved_map_and_a_false_one_is_refused() {
    let (walls, path) = (ring(1), round_the_ring(1));
    let elsewhere: Vec<_> = odometry(&path, drifting)
        .iter()
        .map(|pose| pose2(70.0, -3.0, 2.0) * pose)
        .collect();
    let (map, mut tracker, mut closer) = (saved(&walls), Tracker::default(), LoopCloser::default());
    let mut anchors: Vec<Anchor> = Vec::new();
    for (observation, truth) in drive(&walls, &path, &elsewhere).into_iter().zip(&path) {
        let tracked = tracker.track(observation);
        let anchor = tracked.anchor.unwrap();
        anchors.push(anchor);
        let Some(key) = tracked.key else { continue };
        let found = map.align(&key.outline, truth * pose2(0.1, 0.1, 0.02));
        closer.add(key);
        if anchor.key % 20 == 10 {
            assert!(closer.graph.tie(anchor.key, found.pose, found.information));
        } else if anchor.key % 20 == 15 {
            assert!(!closer.graph.tie(
                anchor.key,
                found.pose * pose2(0.0, 2.0, 0.0),
                found.information
            ));
        }
    }
    let poses: Vec<_> = anchors
        .iter()
        .map(|anchor| pose_in(None, &closer.graph, anchor))
        .collect();
    assert_follows(&poses, &path, 0.05);
}
