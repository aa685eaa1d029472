//! Beams, limits and layers against values worked out by hand.

use std::f64::consts::{FRAC_PI_2, PI};

use super::*;

fn log_odds(reading: Reading) -> f64 {
    (reading.probability / (1.0 - reading.probability)).ln()
}

/// How many cells one beam passes and hits.
fn carved(changes: &str, range: f32) -> (usize, usize) {
    let mut posed = beam(range, 0.0);
    (posed.scan.range_min, posed.scan.range_max) = (0.2, 10.0);
    let cells = observed(mapped(changes, &[posed]).view());
    let hits = cells.values().filter(|cell| cell.probability > 0.5).count();
    (cells.len() - hits, hits)
}

#[test]
fn ranges_follow_rep_117() {
    for range in [f32::NAN, f32::NEG_INFINITY, 0.0, -1.0, 0.19, 10.01] {
        assert_eq!(carved("no_return=clear", range), (0, 0), "{range}");
    }
    assert_eq!(carved("", 0.2), (4, 1));
    assert_eq!(carved("", 10.0), (200, 1));
    assert_eq!(carved("", f32::INFINITY), (0, 0));
    assert_eq!(carved("no_return=clear", f32::INFINITY), (200, 0));
    assert_eq!(
        carved("no_return=clear max_range=2", f32::INFINITY),
        (40, 0)
    );
}

#[test]
fn range_settings_cut_beams() {
    assert_eq!(carved("min_range=1", 0.9), (0, 0));
    assert_eq!(carved("max_range=2", 2.0), (40, 1));
    assert_eq!(carved("max_range=2", 5.0), (40, 0));
    let protocol = "max_range=8 beyond_max_range=ignore max_range_margin=0.01";
    assert_eq!(carved(protocol, 7.91), (158, 1));
    assert_eq!(carved(protocol, 7.92), (158, 0));
    assert_eq!(carved(protocol, 8.0), (160, 0));
    assert_eq!(carved(protocol, 8.01), (0, 0));
}

#[test]
fn an_upside_down_lidar_is_level_and_mirrored() {
    let left = Scan::new(FRAC_PI_2, 0.0, vec![1.0]);
    let pose =
        |pitch: f64, roll| Pose::from_euler([0.025, 0.025, 0.3], 0.0, pitch.to_radians(), roll);
    let mut mapper = mapped("", &[left.clone().at(pose(0.0, PI))]);
    assert!(read_at(&mapper, 0.025, -0.975).unwrap().probability > 0.8);
    assert_eq!(mapper.insert(&left.at(pose(16.0, 0.0))), Err(Skip::Tilted));

    // 10 m at a pitch of 14 degrees is 9.70 m seen from above.
    mapper
        .insert(&Scan::new(0.0, 0.0, vec![10.0]).at(pose(14.0, 0.0)))
        .unwrap();
    assert!(read_at(&mapper, 9.728, 0.025).unwrap().probability > 0.8);
}

#[test]
fn deskewing_casts_each_beam_from_its_own_pose() {
    let mut posed = Scan::new(FRAC_PI_2, 1e-9, vec![1.0; 3]).at(Pose::planar(0.025, 0.025, 0.0));
    posed.end_pose = Some(Pose::planar(1.025, 0.025, 0.0));
    let mapper = mapped("", &[posed]);
    assert!(
        [0.025, 0.525, 1.025]
            .iter()
            .all(|&x| read_at(&mapper, x, 1.025).unwrap().probability > 0.8)
    );
}

#[test]
fn bad_scans_leave_the_map_alone() {
    let mut mapper = mapped("max_cells=1000000", &[beam(1.0, 0.0)]);
    let before = bytes(&mapper);
    let level = Pose::default();
    for (posed, skip) in [
        (Scan::new(0.0, 0.1, vec![]).at(level), Skip::Malformed),
        (
            Scan::new(f64::NAN, 0.1, vec![1.0]).at(level),
            Skip::Malformed,
        ),
        (
            Scan::new(0.0, f64::INFINITY, vec![1.0]).at(level),
            Skip::Malformed,
        ),
        (Scan::new(0.0, 0.0, vec![1.0; 2]).at(level), Skip::Malformed),
        (
            Scan::new(0.0, 0.1, vec![1.0; scan::MAX_BEAMS + 1]).at(level),
            Skip::TooManyBeams,
        ),
        (
            beam(1.0, 9.0).scan.at(Pose::planar(1.9e32, 0.0, 0.0)),
            Skip::AbsurdPose,
        ),
        (
            beam(1.0, 9.0).scan.at(Pose::planar(0.0, 0.0, f64::NAN)),
            Skip::AbsurdPose,
        ),
        (
            beam(1.0, 9.0).scan.at(Pose::planar(100.0, 100.0, 0.0)),
            Skip::TooManyCells,
        ),
    ] {
        assert_eq!(mapper.insert(&posed), Err(skip));
    }
    assert_eq!(bytes(&mapper), before);
}

#[test]
fn memory_follows_the_observed_area_up_to_its_limit() {
    let at = |x| beam(1.0, 0.0).scan.at(Pose::planar(x, 0.0, 0.0));
    let near = mapped("", &[at(0.0), at(6.4)]);
    assert_eq!(
        mapped("", &[at(0.0), at(-64_000.0)]).memory(),
        near.memory()
    );

    let mut mapper = Mapper::new(settings("max_memory=1")).unwrap();
    let refusal = (0..100).find_map(|i| mapper.insert(&at(6.4 * f64::from(i))).err());
    assert_eq!(refusal, Some(Skip::MemoryFull));
    assert!((1_000_000..1_100_000).contains(&mapper.memory()));
}

#[test]
fn a_map_in_utm_is_as_exact_as_one_at_zero() {
    let mut scans = random_scans(3, 12);
    let near = observed(mapped("backend=dempster", &scans).view());
    let shift = Pose::planar(5e6, -5e6, 0.0);
    for scan in &mut scans {
        (scan.pose, scan.end_pose) = (shift * scan.pose, scan.end_pose.map(|pose| shift * pose));
    }
    let far = observed(mapped("backend=dempster", &scans).view());
    let back = |(cell, reading): (Cell, Reading)| {
        (
            Cell::new(cell.x - 100_000_000, cell.y + 100_000_000),
            reading,
        )
    };
    assert!(far.into_iter().map(back).eq(near));
}

#[test]
fn distance_decay_is_matched_for_each_observation() {
    for kind in EVERY_KIND {
        let mapper = mapped(
            &format!("backend={} distance_decay=0.1", kind.name()),
            &[beam(5.0, 0.0)],
        );
        assert!(
            (log_odds(read_at(&mapper, 5.025, 0.0).unwrap()) - 2.0 * (-0.5f64).exp()).abs() < 1e-9
        );
        assert!(
            (log_odds(read_at(&mapper, 2.025, 0.0).unwrap()) + 0.5 * (-0.2f64).exp()).abs() < 1e-9
        );
    }
}

#[test]
fn incidence_comes_from_the_same_surface_only() {
    // A wall at x = 4 behind a post that only the middle beam meets.
    let angle = |i: i32| f64::from(i) * 0.05;
    let range = |i: i32| {
        if i == 0 {
            1.0
        } else {
            (4.0 / angle(i).cos()) as f32
        }
    };
    let scan = Scan::new(angle(-20), 0.05, (-20..=20).map(range).collect());
    let mapper = mapped(
        "incidence_decay=0.5",
        &[scan.at(Pose::planar(0.025, 0.025, 0.0))],
    );
    for i in [-20, -7, 1, 12] {
        let hit = read_at(&mapper, 4.025, 0.025 + 4.0 * angle(i).tan()).unwrap();
        assert!(
            (log_odds(hit) - 2.0 * (-0.5 * angle(i).abs()).exp()).abs() < 1e-4,
            "beam {i}"
        );
    }
    assert!((log_odds(read_at(&mapper, 1.025, 0.025).unwrap()) - 2.0).abs() < 1e-9);
}

#[test]
fn layers_tell_cancelled_evidence_from_none() {
    // Cell 2 has a hit and four passes; cell 3 has four hits; cell 4 was never seen.
    let scans = [0.1, 0.15, 0.15, 0.15, 0.15].map(|range| beam(range, 0.0));
    let row = CellRect::new(Cell::new(1, 0), 4, 1);
    let bayes = mapped("backend=bayesian_count", &scans);
    assert_eq!(bayes.view().render(Layer::Map, row), [0, -1, 100, -1]);
    for layer in [Layer::Probability, Layer::Belief, Layer::Plausibility] {
        assert_eq!(bayes.view().render(layer, row), [8, 50, 100, -1]);
    }
    assert_eq!(bayes.view().render(Layer::Count, row), [5, 5, 4, -1]);

    let dempster = mapped("backend=dempster", &scans);
    let layers = [
        Layer::Belief,
        Layer::Probability,
        Layer::Plausibility,
        Layer::Ignorance,
    ];
    let expected = [
        [0, 51, 100, -1],
        [12, 59, 100, -1],
        [25, 67, 100, -1],
        [25, 16, 0, -1],
    ];
    assert_eq!(dempster.view().render_all(&layers, row), expected);
    assert!(
        bayes.view().layers().contains(&Layer::Count)
            && !dempster.view().layers().contains(&Layer::Count)
    );
}

#[test]
fn a_cautious_map_waits_for_low_plausibility() {
    // After n passes the plausibility is 0.755^n and the probability half of that.
    let passes_until_free = |changes| {
        let is_free = |&n: &usize| {
            let mapper = mapped(changes, &vec![beam(1.0, 0.0); n]);
            mapper
                .view()
                .render(Layer::Map, CellRect::of(Cell::new(5, 0)))
                == [0]
        };
        (1..9).find(is_free)
    };
    assert_eq!(passes_until_free("backend=dempster"), Some(3));
    assert_eq!(passes_until_free("backend=dempster cautious=true"), Some(5));
}

#[test]
fn every_bad_setting_is_listed() {
    let mut bad = Settings::default();
    (bad.resolution, bad.l_free, bad.l_occ, bad.free_thresh) = (0.0, 1.0, f64::NAN, 0.7);
    let problems = Mapper::new(bad).unwrap_err().problems;
    let names: Vec<_> = problems
        .iter()
        .map(|problem| problem.split(' ').next().unwrap())
        .collect();
    assert_eq!(names, ["resolution", "l_occ", "l_free", "free_thresh"]);
    assert!(problems.iter().all(|problem| problem.contains("allowed")));
}
