//! What `update: per_scan` may and may not clear.

use super::*;

const ORIGIN: Point = Point::new(0.013, -0.021);
const COUNTING: &str = "backend=bayesian_count update=per_scan";

/// A quarter-degree scan from -180 degrees on, with the range for each angle in degrees.
fn dense(beams: i32, range: impl Fn(f64) -> f32) -> PosedScan {
    let ranges = (0..beams).map(|i| range((f64::from(i) / 4.0).rem_euclid(360.0) - 180.0));
    Scan::new(-TAU / 2.0, TAU / 1440.0, ranges.collect()).at(Pose::planar(ORIGIN.x, ORIGIN.y, 0.0))
}

/// Each cell near the lidar as its distance, its bearing in degrees and its reading.
fn polar(mapper: &Mapper) -> impl Iterator<Item = (f64, f64, Option<Reading>)> {
    mapper.bounds().unwrap().padded(5).cells().map(|cell| {
        let centre = mapper.view().lattice().centre(cell);
        let bearing = (centre.y - ORIGIN.y)
            .atan2(centre.x - ORIGIN.x)
            .to_degrees();
        (centre.distance(ORIGIN), bearing, mapper.view().read(cell))
    })
}

#[test]
fn a_round_room_is_cleared_once_up_to_its_wall_even_by_more_than_a_turn() {
    for beams in [1440, 1441, 2000] {
        for (distance, _, reading) in polar(&mapped(COUNTING, &[dense(beams, |_| 5.0)])) {
            assert!(reading.is_none_or(|cell| cell.count == Some(1.0)));
            if distance < 4.95 {
                assert!(reading.unwrap().probability < 0.5);
            } else if distance > 5.0 {
                assert!(reading.is_none_or(|cell| cell.probability > 0.5 && distance < 5.04));
            }
        }
    }
}

#[test]
fn shadows_and_gaps_stay_unknown() {
    for obstacle in [1.0, f32::NAN, f32::INFINITY, 0.0] {
        let range = |angle: f64| {
            if (20.0..=30.0).contains(&angle) {
                obstacle
            } else {
                8.0
            }
        };
        for (distance, bearing, reading) in polar(&mapped(COUNTING, &[dense(1440, range)])) {
            // A ray runs between the centres of cells, so it may be a cell off its beam.
            let inside = distance * (5.25 - (bearing - 25.0).abs()).to_radians();
            if inside > 0.06 && (distance > 1.05 || obstacle != 1.0) {
                assert_eq!(
                    reading, None,
                    "{obstacle} at {distance} m and {bearing} degrees"
                );
            } else if inside < -0.15 && distance < 7.9 {
                assert!(reading.unwrap().probability < 0.5);
            }
        }
    }
}

#[test]
fn a_wall_seen_at_a_shallow_angle_survives() {
    let range = |angle: f64| ((0.34 - ORIGIN.y) / angle.to_radians().sin()) as f32;
    let scans = vec![dense(1440, range); 5];
    // Within 2 m along the wall, returns are less than a cell apart.
    let standing = |changes| {
        let mapper = mapped(changes, &scans);
        (0..38)
            .filter(|&x| mapper.view().read(Cell::new(x, 6)).unwrap().probability > 0.99)
            .count()
    };
    assert_eq!(standing("update=per_scan"), 38);
    assert!(standing("update=per_beam") < 38);
}

#[test]
fn it_keeps_to_the_cells_that_the_beams_reach() {
    for seed in 200..220 {
        let scans = random_scans(seed, 1);
        let (by_beam, by_scan) = (mapped("", &scans), mapped(COUNTING, &scans));
        let is_near = |cell, mapper: &Mapper, cells| {
            CellRect::of(cell)
                .padded(cells)
                .cells()
                .any(|cell| mapper.view().read(cell).is_some())
        };
        assert!(
            observed(by_scan.view())
                .into_keys()
                .all(|cell| is_near(cell, &by_beam, 1)),
            "seed {seed}"
        );
        assert!(
            observed(by_beam.view())
                .into_keys()
                .all(|cell| is_near(cell, &by_scan, 2)),
            "seed {seed}"
        );
    }
}
