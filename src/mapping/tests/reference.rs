//! Every fast path against one observation at a time in a plain map.

use std::collections::BTreeMap;

use super::*;
use crate::fusion::{Bayesian, BayesianCount, Dempster, FusionBackend, Pcr6, Yager};
use crate::grid::ray::{MAX_RAY_CELLS, Ray};
use crate::mapping::evidence::pass_counts::SETTLED;
use crate::mapping::sensor_model::Sweep;

/// The line's definition, in whole numbers.
fn line(from: Cell, to: Cell) -> Vec<Cell> {
    let (dx, dy) = (i64::from(to.x - from.x), i64::from(to.y - from.y));
    let longer = dx.abs().max(dy.abs());
    let steps =
        |k: i64, d: i64| (d.signum() * ((2 * k * d.abs() + longer - 1) / (2 * longer))) as i32;
    (0..longer)
        .map(|k| Cell::new(from.x + steps(k, dx), from.y + steps(k, dy)))
        .collect()
}

/// The cells whose centres lie in a triangle between the lidar and two neighbouring corners.
fn enclosed(sweep: &Sweep) -> Vec<Cell> {
    let mut cells = Vec::new();
    for corners in sweep.outline.windows(2) {
        let triangle = [sweep.outline[0], corners[0], corners[1]];
        let cell = |[x, y]: [f64; 2]| CellRect::of(Cell::new(x.floor() as i32, y.floor() as i32));
        for cell in triangle
            .map(cell)
            .into_iter()
            .reduce(CellRect::union)
            .unwrap()
            .cells()
        {
            let (x, y) = (f64::from(cell.x) + 0.5, f64::from(cell.y) + 0.5);
            let sides = [0, 1, 2].map(|i| {
                let (a, b) = (triangle[i], triangle[(i + 1) % 3]);
                (b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0])
            });
            if sides.iter().all(|&side| side > 0.0) || sides.iter().all(|&side| side < 0.0) {
                let from = sweep.rays[0].from;
                cells.push(Cell::new(from.x + cell.x, from.y + cell.y));
            }
        }
    }
    cells
}

/// Each cell's observations in order.
fn observations(settings: &Settings, scans: &[PosedScan]) -> BTreeMap<Cell, Vec<f64>> {
    let mut cells = BTreeMap::<Cell, Vec<f64>>::new();
    for scan in scans {
        let mut sweep = Sweep::default();
        sweep.place(scan, settings).unwrap();
        let mut seen = BTreeMap::<Cell, Vec<f64>>::new();
        for ray in &sweep.rays {
            let passes = line(ray.from, ray.to)
                .into_iter()
                .take(ray.passed as usize)
                .skip(ray.covered as usize)
                .map(|cell| (cell, settings.l_free));
            for (cell, log_odds) in passes.chain(ray.is_hit().then_some((ray.to, ray.log_odds))) {
                seen.entry(cell).or_default().push(log_odds);
            }
        }
        for cell in enclosed(&sweep) {
            seen.entry(cell).or_default().push(settings.l_free);
        }
        for (cell, mut seen) in seen {
            if settings.update == UpdateMode::PerScan {
                seen = vec![
                    seen.into_iter()
                        .find(|&l| l > 0.0)
                        .unwrap_or(settings.l_free),
                ];
            }
            let distance = settings
                .lattice()
                .centre(cell)
                .distance(scan.pose.position());
            let decay = (-settings.distance_decay * distance).exp();
            cells
                .entry(cell)
                .or_default()
                .extend(seen.iter().map(|l| l * decay));
        }
    }
    cells
}

#[track_caller]
fn assert_follows<B: FusionBackend>(map: MapView, rule: B, parts: &[BTreeMap<Cell, Vec<f64>>]) {
    let mut expected = BTreeMap::new();
    for (&cell, seen) in parts.iter().flatten() {
        let fused = seen.iter().fold(B::Cell::default(), |cell, &l| {
            rule.update(cell, rule.observe(l))
        });
        expected
            .entry(cell)
            .and_modify(|cell| *cell = rule.merge(*cell, fused))
            .or_insert(fused);
    }
    assert_holds(map, &rule, &expected);
}

#[track_caller]
fn assert_holds<B: FusionBackend>(map: MapView, rule: &B, expected: &BTreeMap<Cell, B::Cell>) {
    let got = observed(map);
    assert!(
        got.len() > 1000 && got.keys().eq(expected.keys()),
        "other cells were observed"
    );
    for ((cell, got), expected) in got
        .iter()
        .zip(expected.values().map(|&cell| rule.read(cell)))
    {
        let error =
            (got.probability - expected.probability).abs() + (got.belief - expected.belief).abs();
        let counts = [got.count, expected.count].map(|count| count.unwrap_or(-1.0));
        assert!(
            error + (counts[0] - counts[1]).abs() < 1e-9,
            "{cell:?}: {got:?} is not {expected:?}"
        );
    }
}

#[test]
fn rays_are_exact_up_to_the_longest() {
    let mut random = Pcg64::seed_from_u64(1);
    let from = Cell::new(-70, 13);
    let near = CellRect::of(Cell::default()).padded(24).cells();
    let far = (0..200).map(|i| {
        Cell::new(
            MAX_RAY_CELLS - i % 3,
            random.random_range(-MAX_RAY_CELLS..MAX_RAY_CELLS),
        )
    });
    for offset in near.chain(far) {
        let to = Cell::new(from.x + offset.x, from.y + offset.y);
        let ray = Ray::new(from, to, 0.0);
        assert!(ray.passes().eq(line(from, to)), "{offset:?}");
    }
    let half = line(Cell::new(0, 0), Cell::new(1, 2));
    assert_eq!(half, [Cell::new(0, 0), Cell::new(0, 1)]);
}

#[test]
fn every_path_equals_the_reference() {
    let modes = ["update=per_beam", "update=per_scan"];
    let sensors = [
        "",
        "no_return=clear max_range=5 incidence_decay=0.5",
        "distance_decay=0.1",
        "clearance_angle=1.5 thin_gain=3 far_range=4",
    ];
    for (seed, changes) in (0..).zip(
        modes
            .map(|mode| sensors.map(|sensor| format!("{mode} {sensor}")))
            .concat(),
    ) {
        let (settings, scans) = (settings(&changes), random_scans(seed, 16));
        let parts: Vec<_> = scans
            .chunks(10)
            .map(|scans| observations(&settings, scans))
            .collect();
        // With a sixth rule that has no closed form, passes do not wait in runs.
        for rules in [5, 6] {
            let mut backends = EVERY_KIND.map(Backend::from).to_vec();
            backends.push(Backend::custom("stepwise", |s| Pcr6::new(s.mass_model())));
            backends.truncate(rules);
            let mut merged = Mapper::with_backends(settings.clone(), &backends).unwrap();
            for scans in scans.chunks(10) {
                let mut part = Mapper::with_backends(settings.clone(), &backends).unwrap();
                scans.iter().for_each(|scan| part.insert(scan).unwrap());
                merged.merge(&part).unwrap();
            }
            let (maps, model) = (merged.views().collect::<Vec<_>>(), settings.mass_model());
            assert_follows(maps[0], Bayesian::new(10.0), &parts);
            assert_follows(maps[1], BayesianCount::new(10.0), &parts);
            assert_follows(
                maps[2],
                Dempster::new(model.matching, model.readout),
                &parts,
            );
            assert_follows(maps[3], Yager::new(model), &parts);
            for &map in &maps[4..] {
                assert_follows(map, Pcr6::new(model), &parts);
            }
        }
    }
}

#[test]
fn forgetting_equals_discounting_every_cell_before_every_scan() {
    fn check<B: FusionBackend>(changes: &str, rule: B) {
        let (settings, scans) = (settings(changes), random_scans(20, 14));
        let mut cells = BTreeMap::<Cell, B::Cell>::new();
        for scan in scans.chunks(1) {
            let keep = (-0.1 / settings.half_life).exp2();
            cells
                .values_mut()
                .for_each(|cell| *cell = rule.discount(*cell, keep));
            for (cell, seen) in observations(&settings, scan) {
                let cell = cells.entry(cell).or_default();
                *cell = seen
                    .iter()
                    .fold(*cell, |cell, &l| rule.update(cell, rule.observe(l)));
            }
        }
        assert_holds(mapped(changes, &scans).view(), &rule, &cells);
    }
    let model = Settings::default().mass_model();
    for extra in ["", "update=per_scan", "distance_decay=0.2 l_free=-1.5"] {
        let changes = |backend| format!("backend={backend} half_life=0.7 {extra}");
        check(&changes("bayesian_count"), BayesianCount::new(10.0));
        check(
            &changes("dempster"),
            Dempster::new(model.matching, model.readout),
        );
        check(&changes("yager"), Yager::new(model));
        check(&changes("pcr6"), Pcr6::new(model));
    }
}

#[test]
fn passes_from_before_the_decay_was_turned_on_keep_their_worth() {
    let (scans, decay) = (random_scans(21, 12), settings("distance_decay=0.3"));
    let mut mapper = mapped("", &scans[..6]);
    mapper.reconfigure(decay.clone()).unwrap();
    scans[6..]
        .iter()
        .for_each(|scan| mapper.insert(scan).unwrap());
    let mut seen = observations(&Settings::default(), &scans[..6]);
    for (cell, later) in observations(&decay, &scans[6..]) {
        seen.entry(cell).or_default().extend(later);
    }
    assert_follows(mapper.view(), Bayesian::new(10.0), &[seen]);
}

#[test]
fn the_fill_is_exactly_the_outline_and_the_rays_beyond_it() {
    for (seed, resolution) in (100..130).zip([0.02, 0.05, 0.3].iter().cycle()) {
        let changes = format!("backend=bayesian_count update=per_scan resolution={resolution}");
        let scans = random_scans(seed, 3);
        let counts = observed(mapped(&changes, &scans).view())
            .into_iter()
            .map(|(cell, r)| (cell, r.count));
        let expected = observations(&settings(&changes), &scans).into_iter();
        assert!(
            counts.eq(expected.map(|(cell, seen)| (cell, Some(seen.len() as f64)))),
            "seed {seed}"
        );
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bytes() {
    let mut scans = random_scans(2, 100);
    scans[70].pose = Pose::planar(f64::NAN, 0.0, 0.0);
    scans[90].pose = Pose::planar(1e5, 1e5, 0.0);
    scans[90].end_pose = None;
    scans[90].scan.ranges.fill(1.0);
    for changes in [
        "backend=yager",
        "l_free=-0.41 incidence_decay=1",
        "backend=dempster update=per_scan",
        "backend=dempster preset=navigation",
    ] {
        let run = |threads| {
            let mut mapper = Mapper::new(settings(changes)).unwrap();
            (mapper.insert_all(&scans, threads), bytes(&mapper))
        };
        let single = run(1);
        assert_eq!(
            (single.0[70], single.0[90]),
            (Err(Skip::AbsurdPose), Err(Skip::TooManyCells))
        );
        assert!(
            [2, 3, 6].into_iter().all(|threads| run(threads) == single),
            "{changes}"
        );
    }
}

#[test]
fn a_run_is_settled_before_it_can_overflow() {
    let mut mapper = mapped("backend=bayesian_count", &[beam(1.0, 0.0)]);
    let longest = totals::LONGEST_RUN;
    let at = mapper.store.runs.claim(Cell::new(0, 0));
    *mapper.store.runs.entries.get_mut(at) = 2 * longest as u32 - 1;
    mapper.totals.beams = 2 * longest - 1;
    mapper.insert(&beam(1.0, 0.0)).unwrap();
    assert_eq!(mapper.store.runs.entries.get(at), SETTLED);
    assert_eq!(
        read_at(&mapper, 0.0, 0.0).unwrap().count,
        Some(2.0 * longest as f64)
    );
}
