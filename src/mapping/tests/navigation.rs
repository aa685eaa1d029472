//! `preset: navigation`: what it keeps, and how fast it follows change.

use super::*;
use crate::mapping::sensor_model::Sweep;

const PRESET: &str = "preset=navigation";

fn class_at(map: MapView, x: f64, y: f64) -> i8 {
    map.class(map.lattice().cell(Point::new(x, y)).unwrap())
}

fn every_rule(changes: &str) -> Mapper {
    let backends = EVERY_KIND.map(Backend::from);
    Mapper::with_backends(settings(changes), &backends).unwrap()
}

#[test]
fn passes_and_hits_follow_their_definitions() {
    let settings =
        settings("clearance_angle=2 thin_gain=3 far_range=4 no_return=clear max_range=6");
    let mut scans = random_scans(8, 40);
    for posed in &mut scans[..10] {
        posed.scan.angle_increment = TAU / posed.scan.ranges.len() as f64;
    }
    for posed in scans {
        let (mut sweep, scan) = (Sweep::default(), &posed.scan);
        sweep.place(&posed, &settings).unwrap();
        let (beams, spacing) = (scan.ranges.len() as i64, scan.angle_increment.abs());
        let side = ((2f64.to_radians() / spacing).round() as i64).clamp(1, beams);
        let is_round = (beams as f64 + 0.5) * spacing >= TAU;
        let is_hit = |range: f32| range > 0.0 && range <= 6.0;
        let returned = |i: i64| {
            let range = scan.ranges[i.rem_euclid(beams) as usize];
            let range = if is_hit(range) { range } else { f32::INFINITY };
            (is_round || (0..beams).contains(&i)).then_some(range)
        };
        let carving = (0..).zip(&scan.ranges).filter(|(_, range)| **range > 0.0);
        assert_eq!(carving.clone().count(), sweep.rays.len());
        for ((i, &range), ray) in carving.zip(&sweep.rays) {
            let length = range.min(6.0);
            let clear = (i - side..=i + side)
                .filter_map(|i| Some(returned(i)? + 0.04))
                .fold(length, f32::min);
            let cells = f64::from(ray.length()) * f64::from(clear / length);
            assert!((f64::from(ray.passed) - cells).abs() <= 0.5);

            let goes_on = |i| returned(i).is_some_and(|other| other > range + 0.15);
            let steps = returned(i - 1).zip(returned(i + 1));
            let is_grazed = steps.is_some_and(|(before, after)| {
                let steps = [range - before, after - range];
                let is_wide = steps
                    .iter()
                    .all(|step| step.abs() > 0.25 && step.abs() < 1.5);
                is_wide && steps[0] / steps[1] > 0.5 && steps[0] / steps[1] < 2.0
            });
            let mut log_odds = if is_hit(range) { 2.0 } else { 0.0 };
            log_odds *= if goes_on(i - side) && goes_on(i + side) {
                3.0
            } else if is_grazed && range <= 4.0 {
                2.0
            } else {
                1.0
            };
            log_odds *= if range > 4.0 { 0.5 } else { 1.0 };
            assert_eq!(ray.log_odds, log_odds);
        }
    }
}

#[test]
fn a_grazed_wall_survives_errors_in_heading() {
    // The lidar looks along a wall 0.5 m to its left.
    let range = |i: i32| (0.5 / (f64::from(i) * 0.25).to_radians().sin()) as f32;
    let scan = Scan::new(0.0, 0.25f64.to_radians(), (0..360).map(range).collect());
    let mut random = Pcg64::seed_from_u64(3);
    let mut posed = |step: i32| {
        let yaw = random.random_range(-0.012..0.012);
        (scan.clone()).at(Pose::planar(f64::from(step) * 0.01, 0.025, yaw))
    };
    let scans: Vec<_> = (0..100).map(&mut posed).collect();
    let standing = |changes| {
        let mapper = mapped(changes, &scans);
        let is_drawn = |&x: &i32| (9..=11).any(|y| mapper.view().class(Cell::new(x, y)) == 100);
        (60..140).filter(is_drawn).count()
    };
    assert_eq!(standing(PRESET), 80);
    assert!(standing("") < 70);
}

#[test]
fn after_an_hour_parked_every_rule_follows_change_within_3_s_and_nothing_fades_unseen() {
    for update in ["per_beam", "per_scan"] {
        // Beams a degree apart, of which one reaches each cell at 3 m, at 10 scans a second.
        let (mut mapper, mut scans) = (every_rule(&format!("{PRESET} update={update}")), 0);
        let mut watch = |range: f32, yaw: f64, seconds: i64| {
            let mut posed = Scan::new(-2f64.to_radians(), 1f64.to_radians(), vec![range; 5])
                .at(Pose::planar(0.025, 0.025, yaw));
            for _ in 0..10 * seconds {
                scans += 1;
                posed.scan.stamp = scans * 100_000_000;
                mapper.insert(&posed).unwrap();
            }
            let classes = |x| mapper.views().map(|map| class_at(map, x, 0.025)).collect();
            [3.025, 4.025].map::<_, Vec<_>>(classes)
        };
        assert_eq!(watch(4.0, 0.0, 3600), [[0; 5], [100; 5]]);
        assert_eq!(watch(3.0, 0.0, 3), [[100; 5]; 2], "a box appears");
        assert_eq!(watch(3.0, 0.0, 3600), [[100; 5]; 2]);
        assert_eq!(watch(3.0, 3.0, 600), [[100; 5]; 2], "both are out of sight");
        assert_eq!(watch(5.0, 0.0, 3), [[0; 5]; 2], "both have gone");
    }
}

#[test]
fn one_observation_reads_the_same_under_every_rule() {
    // A post at 2 m before a wall, a wall head-on, a grazed one, and one beyond `far_range`.
    let preset = settings(PRESET);
    for (ranges, gain) in [
        ([3.0, 2.0, 3.0], preset.thin_gain),
        ([2.0; 3], 1.0),
        ([1.6, 2.0, 2.5], 2.0),
        ([16.0; 3], 0.5),
    ] {
        let log_odds = gain * preset.l_occ;
        let mut mapper = every_rule(PRESET);
        let scan = Scan::new(-0.1, 0.1, ranges.into());
        mapper
            .insert(&scan.at(Pose::planar(0.025, 0.025, 0.0)))
            .unwrap();
        for map in mapper.views() {
            let hit = map.read(Cell::new((ranges[1] * 20.0) as i32, 0)).unwrap();
            assert!((hit.probability - crate::fusion::sigmoid(log_odds)).abs() < 1e-12);
        }
    }
}

#[test]
fn a_state_of_the_papers_model_does_not_name_what_it_does_not_use() {
    let text = |changes| {
        let body = zstd::decode_all(&bytes(&mapped(changes, &[]))[12..]).unwrap();
        String::from_utf8_lossy(&body).into_owned()
    };
    for name in ["preset", "l_min", "clamp_dempster", "thin_gain"] {
        assert!(!text("").contains(name) && text(PRESET).contains(name));
    }
    assert!(text("thin_gain=2").contains("thin_gain"));
}
