//! Forgetting.

use super::*;

/// A scan without a valid beam, which only moves the clock.
fn tick(seconds: f64) -> PosedScan {
    beam(f32::NAN, seconds)
}

fn count(mapper: &Mapper) -> f64 {
    read_at(mapper, 1.025, 0.0).unwrap().count.unwrap()
}

const COUNTING: &str = "backend=bayesian_count half_life=10";

#[test]
fn evidence_halves_whether_or_not_the_cell_is_seen_again() {
    assert_eq!(
        count(&mapped(COUNTING, &[beam(1.0, 100.0), tick(120.0)])),
        0.25
    );
    assert_eq!(
        count(&mapped(
            COUNTING,
            &[beam(1.0, 100.0), beam(1.0, 110.0), tick(120.0)]
        )),
        0.75
    );
    assert_eq!(
        count(&mapped(
            "backend=bayesian_count",
            &[beam(1.0, 100.0), tick(1e6)]
        )),
        1.0
    );
}

#[test]
fn ignorance_returns() {
    for backend in ["dempster", "yager", "pcr6"] {
        let mut mapper = mapped(
            &format!("backend={backend} half_life=1"),
            &vec![beam(1.0, 0.0); 50],
        );
        assert!(read_at(&mapper, 1.025, 0.0).unwrap().ignorance < 1e-9);
        mapper.insert(&tick(20.0)).unwrap();
        assert!(
            read_at(&mapper, 1.025, 0.0).unwrap().ignorance > 0.999,
            "{backend}"
        );
    }
}

#[test]
fn late_scans_and_looping_clocks_do_not_turn_time_back() {
    let late = [beam(1.0, 100.0), tick(105.0), tick(104.0), tick(110.0)];
    assert!((count(&mapped(COUNTING, &late)) - 0.5).abs() < 1e-12);
    let looping = [beam(1.0, 100.0), tick(110.0), tick(0.0), tick(10.0)];
    assert_eq!(count(&mapped(COUNTING, &looping)), 0.25);
}

#[test]
fn a_stray_stamp_or_a_second_clock_ages_nothing() {
    let stray = [beam(1.0, 1e9), tick(0.0), tick(1e9 + 10.0)];
    assert_eq!(count(&mapped(COUNTING, &stray)), 0.5);
    let two_clocks =
        (0..=10).flat_map(|second| [100.0, 85.0].map(|start| tick(start + f64::from(second))));
    let scans: Vec<_> = [beam(1.0, 100.0)].into_iter().chain(two_clocks).collect();
    assert_eq!(count(&mapped(COUNTING, &scans)), 0.5);

    let saved = bytes(&mapped(COUNTING, &stray[..2]));
    let mut resumed = Mapper::read_state(&saved[..], &Settings::default(), &[]).unwrap();
    resumed.insert(&stray[2]).unwrap();
    assert_eq!(count(&resumed), 0.5);
}

#[test]
fn merged_maps_age_by_their_stamps() {
    let older = [tick(90.0), beam(1.0, 100.0)];
    let newer = [beam(2.0, 110.0), tick(120.0)];
    for (first, second) in [(&older, &newer), (&newer, &older)] {
        let mut merged = mapped(COUNTING, &[]);
        merged.merge(&mapped(COUNTING, first)).unwrap();
        merged.merge(&mapped(COUNTING, second)).unwrap();
        assert_eq!(count(&merged), 0.75);
        assert_eq!(read_at(&merged, 2.025, 0.0).unwrap().count, Some(0.5));
        assert_eq!(merged.stamp(), Some(120_000_000_000));
    }
}

#[test]
fn a_clock_step_or_a_night_switched_off_ages_nothing() {
    let evening = [beam(1.0, 100.0), tick(110.0)];
    let morning = [tick(43_200.0), tick(43_210.0)];
    assert_eq!(
        count(&mapped(
            COUNTING,
            &[evening.clone(), morning.clone()].concat()
        )),
        0.25
    );

    let saved = bytes(&mapped(COUNTING, &evening));
    let mut resumed = Mapper::read_state(&saved[..], &Settings::default(), &[]).unwrap();
    morning
        .iter()
        .for_each(|scan| resumed.insert(scan).unwrap());
    assert_eq!(count(&resumed), 0.25);
}

#[test]
fn a_map_of_another_day_or_clock_ages_no_other() {
    let ours = mapped(COUNTING, &[beam(1.0, 100.0), tick(110.0)]);
    let ahead = mapped(COUNTING, &[tick(3700.0), tick(3720.0)]);
    // It has scanned for longer than its pause lasted, and has been through a file.
    let scans: Vec<_> = (-30..=5)
        .chain([15, 16])
        .map(|i| tick(f64::from(i) * 20.0))
        .collect();
    let saved = bytes(&mapped(COUNTING, &scans));
    let rested = Mapper::read_state(&saved[..], &Settings::default(), &[]).unwrap();
    for other in [&ahead, &rested] {
        for pair in [[&ours, other], [other, &ours]] {
            let mut merged = mapped(COUNTING, &[]);
            pair.iter().for_each(|map| merged.merge(map).unwrap());
            assert_eq!(count(&merged), 0.5);
        }
    }
}
