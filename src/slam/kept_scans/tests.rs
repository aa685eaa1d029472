use super::*;
use crate::mapping::{Layer, Scan};
use crate::settings::BackendKind;
use crate::slam::planar::pose2;

fn empty() -> Mapper {
    let backends = [BackendKind::Dempster.into(), BackendKind::Yager.into()];
    Mapper::with_backends(Settings::default(), &backends).unwrap()
}

fn scan(step: i64, x: f64, lidar: &str) -> KeptScan {
    let mut scan = Scan::new(0.0, 0.5, vec![1.0 + (step % 7) as f32 / 10.0; 12]);
    (scan.stamp, scan.frame) = (step * 100_000_000, lidar.into());
    let body = Pose::planar(x, 0.0, 0.0);
    KeptScan {
        anchor: step,
        stamp: scan.stamp,
        recorded: scan.at(body),
        body,
        placement: Placement::Shifted(Pose::default()),
    }
}

fn driven(steps: i64, most_bytes: usize) -> KeptScans {
    let mut kept = KeptScans::new(empty(), Vec::new(), most_bytes);
    (0..steps).for_each(|step| kept.push(scan(step, step as f64 / 10.0, "a")));
    kept
}

/// Moves the scans from `first` on sideways.
fn moving(first: i64, y: f64) -> impl Fn(Anchor) -> Option<Placement> + Copy {
    move |step| {
        Some(Placement::Shifted(Pose::planar(
            0.0,
            if step >= first { y } else { 0.0 },
            0.0,
        )))
    }
}

fn assert_drawn_with(map: &Mapper, steps: i64, corrections: &Corrections) {
    let mut fresh = empty();
    for step in 0..steps {
        let mut scan = scan(step, step as f64 / 10.0, "a");
        scan.placement = corrections(step).unwrap();
        scan.corrected()
            .iter()
            .for_each(|posed| fresh.insert(posed).unwrap());
    }
    let bounds = fresh.bounds().unwrap();
    assert_eq!(map.bounds(), Some(bounds));
    for (ours, theirs) in map.views().zip(fresh.views()) {
        assert!(ours.render(Layer::Belief, bounds) == theirs.render(Layer::Belief, bounds));
    }
}

#[test]
fn a_redraw_is_the_map_of_the_new_poses_from_whichever_checkpoint_it_starts() {
    let mut kept = driven(2500, usize::MAX);
    for (first, y) in [(2490, 1.0), (2400, 2.0), (1000, 0.5), (2499, 3.0), (0, 0.0)] {
        let redrawn = kept.redraw(&moving(first, y), 0.01).unwrap();
        assert_drawn_with(&redrawn.map, 2500, &moving(first, y));
        assert_eq!(kept.checkpoints.len(), 2);
    }
}

#[test]
fn after_a_false_start_a_redraw_holds_only_the_later_scans() {
    let mut kept = KeptScans::new(empty(), Vec::new(), usize::MAX);
    (0..5).for_each(|step| kept.push(scan(step, 300.0, "a")));
    kept.forget_all();
    (0..10).for_each(|step| kept.push(scan(step, step as f64 / 10.0, "a")));
    assert_drawn_with(
        &kept.redraw(&moving(0, 1.0), 0.01).unwrap().map,
        10,
        &moving(0, 1.0),
    );
    assert!(
        kept.newest(3)
            .map(|posed| posed.pose.position().y)
            .eq([1.0; 3])
    );
}

#[test]
fn a_sweep_gets_new_ends_and_keeps_its_height_and_its_side_up() {
    let upside_down = |x, y, yaw| Pose::from_euler([x, y, 0.3], yaw, 0.0, std::f64::consts::PI);
    let mut kept = scan(0, 1.0, "a");
    kept.recorded.pose = upside_down(1.2, 0.0, 0.0);
    let (start, end) = (pose2(5.0, 2.0, 0.0), pose2(5.1, 2.0, 0.2));
    kept.placement = Some((start, end)).into();
    let posed = kept.corrected().unwrap();
    assert!(posed.pose.is_same(&upside_down(5.0, 2.0, 0.0)));
    assert!(posed.end_pose.unwrap().is_same(&upside_down(5.1, 2.0, 0.2)));
    let body_of = |kept: &KeptScan| kept.placement.apply(&kept.recorded_poses()).unwrap().body;
    assert!(body_of(&kept).is_same(&Pose::planar(4.8, 2.0, 0.0)));
    let body = Some(pose2(4.9, 2.1, 0.1));
    kept.placement = Placement::Swept { start, end, body };
    assert!(body_of(&kept).is_same(&Pose::planar(4.9, 2.1, 0.1)));
}

#[test]
fn a_withdrawn_scan_leaves_the_map_and_the_trajectory_until_it_is_placed_again() {
    let mut kept = driven(100, usize::MAX);
    for (shown, turn) in [(40, 0.0), (100, 0.0), (100, 0.2)] {
        let corrections = move |step: Anchor| {
            let at = |yaw| pose2(step as f64 / 10.0, 0.0, yaw);
            Some((step < shown).then(|| (at(0.0), at(turn))).into())
        };
        let redrawn = kept.redraw(&corrections, 0.01).unwrap();
        assert_drawn_with(&redrawn.map, 100, &corrections);
        assert_eq!(kept.trajectory().count(), shown as usize);
    }
}

#[test]
fn a_redraw_shares_the_tiles_that_no_scan_since_its_checkpoint_reaches() {
    let mut kept = driven(2500, usize::MAX);
    let mut edition = |corrections: &Corrections| {
        let mut map = kept.redraw(corrections, 0.01).unwrap().map;
        crate::mapping::Edition::of(&map.snapshot())
    };
    let (before, after) = (
        edition(&moving(0, 1.0)),
        edition(&|step| moving(0, 2.0)(step).filter(|_| step > 2490)),
    );
    let changed = after.differences(&before).unwrap();
    assert!(!changed.is_empty() && changed.iter().all(|tile| tile.min.x > 4300));
}

#[test]
fn a_long_run_packs_its_ranges() {
    let mut kept = KeptScans::new(empty(), Vec::new(), usize::MAX);
    for step in 0..80 {
        let mut scan = scan(step, step as f64, "a");
        scan.recorded.scan.ranges.resize(100_000, f32::NAN);
        kept.push(scan);
    }
    assert!(kept.bytes() < EXACT_BYTES + 41 * 201_000);
    let newest = kept.newest(1).next().unwrap().scan.ranges;
    assert_eq!(newest[..12], scan(79, 0.0, "a").recorded.scan.ranges);
    assert!(newest.len() == 100_000 && newest[12].is_nan());
}

#[test]
fn moves_within_the_tolerance_add_up_until_they_count() {
    let mut kept = driven(10, usize::MAX);
    assert!(kept.redraw(&moving(0, 0.006), 0.01).is_none());
    assert!(kept.redraw(&|_| None, 0.01).is_none());
    assert!(kept.redraw(&moving(0, 0.012), 0.01).is_some());
}

#[test]
fn past_the_limit_the_oldest_scans_stay_where_they_were_drawn() {
    let mut kept = driven(100, 30 * Stored::new(0, scan(0, 0.0, "a"), None).bytes());
    assert_eq!(kept.len(), 30);
    let redrawn = kept.redraw(&moving(0, 1.0), 0.01).unwrap();
    assert_drawn_with(&redrawn.map, 100, &moving(70, 1.0));
    let moved = kept.trajectory().map(|(_, pose)| pose.position().y == 1.0);
    assert!(moved.eq((0..100).map(|step| step >= 70)));
    let errors = [0, 70].map(|first| kept.error_of_base(&moving(first, 1.0)));
    assert_eq!(errors, [1.0, 0.0]);
}

#[test]
fn a_parked_robot_keeps_a_bounded_share_of_each_lidars_scans_and_all_of_its_drive() {
    let mut kept = driven(50, usize::MAX);
    for step in 50..20_000 {
        let jitter = (step % 3) as f64 / 100.0;
        kept.push(scan(step, 9.0 + jitter, ["a", "b"][step as usize % 2]));
        assert!(kept.len() < 50 + MOST_PARKED);
    }
    let scans = || kept.scans.iter().map(|stored| &stored.scan);
    assert!(scans().map(|scan| scan.anchor).take(50).eq(0..50));
    assert_eq!(
        kept.scans.iter().map(Stored::bytes).sum::<usize>(),
        kept.bytes()
    );
    let of_b = scans()
        .filter(|scan| scan.recorded.scan.frame == "b")
        .count();
    assert!((2 * of_b).abs_diff(kept.len() - 50) <= 4);
}

#[test]
fn scans_that_no_longer_fit_are_reported() {
    let redrawn = driven(10, usize::MAX)
        .redraw(&moving(7, 1e7), 0.01)
        .unwrap();
    assert_eq!(redrawn.refused, [Skip::TooManyCells; 3]);
}
