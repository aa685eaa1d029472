//! The conflict layer against its definition, which reads every cell of every ray.

use std::collections::BTreeMap;

use super::conflict::corridor;
use super::*;
use crate::grid::ray::Ray;
use crate::mapping::sensor_model::Sweep;

/// Each cell's level when it arose, and the time then.
type Sparks = BTreeMap<Cell, (f64, f64)>;

fn faded((level, then): (f64, f64), now: f64) -> f64 {
    level * (then - now).exp2()
}

fn offset(from: Cell, to: Cell) -> (f64, f64) {
    (f64::from(to.x - from.x), f64::from(to.y - from.y))
}

fn distance(from: Cell, to: Cell) -> f64 {
    let (x, y) = offset(from, to);
    (x * x + y * y).sqrt()
}

/// `free` gives the belief and the probability that a cell is free.
fn openness(ray: &Ray, spacing: f64, free: impl Fn(Cell) -> Option<(f64, f64)>) -> f64 {
    let (length, (x, y)) = (
        distance(ray.from, ray.to).max(1.0),
        offset(ray.from, ray.to),
    );
    let mut least = free(ray.to).map_or(1.0, |free| free.0);
    let mut unanswered = [(x, y), (-y, x), (y, -x)].map(Some);
    let (reach, spread) = (((length * spacing) as i32 + 2).min(8), length * 0.02);
    for radius in 1..=reach.max((2 + (3.0 * spread) as i32).min(8)) {
        let cones = unanswered;
        let apart = 1.0 - (-0.5 * (f64::from(radius - 1) / spread).powi(2)).exp();
        for cell in CellRect::of(ray.to).padded(radius).cells() {
            let (dx, dy) = offset(ray.to, cell);
            let on_ring = (dx.abs().max(dy.abs()) == f64::from(radius)).then(|| free(cell));
            let Some((belief, probability)) = on_ring.flatten() else {
                continue;
            };
            let is_inside = |(x, y)| x * dx + y * dy > 0.82 * length * distance(ray.to, cell);
            let cone = cones.iter().position(|cone| cone.is_some_and(is_inside));
            match cone.filter(|_| radius <= reach) {
                Some(cone) => (least, unanswered[cone]) = (least.min(belief), None),
                None => least = least.min(probability.max(apart)),
            }
        }
    }
    if unanswered == [None; 3] { least } else { 0.0 }
}

fn observe(sparks: &mut Sparks, sweep: &Sweep, map: MapView, now: f64) {
    sparks.retain(|_, spark| faded(*spark, now) >= 0.005);
    let (rays, mut found) = (&sweep.rays, Vec::new());
    for (i, ray) in rays.iter().enumerate() {
        let free = |cell| {
            let lately = sparks
                .get(&cell)
                .map_or(0.0, |&spark| match faded(spark, now) {
                    level if cell != ray.to && level > 0.25 * spark.0 => spark.0,
                    level => level,
                });
            let free = |occupied: f64| lately.max(1.0 - occupied);
            map.read(cell)
                .map(|cell| (free(cell.plausibility), free(cell.probability)))
        };
        found.extend(
            ray.is_hit()
                .then(|| (ray.to, openness(ray, sweep.spacing, free))),
        );
        for cell in ray.passes().filter(|_| i > 0 && i + 1 < rays.len()) {
            let depth = distance(ray.from, cell).max(1.0);
            let beside = (3.0 / (depth * sweep.spacing)).ceil() as usize;
            let mut fan = rays
                .iter()
                .take(i + beside + 1)
                .skip(i.saturating_sub(beside));
            if let Some(reading) = map.read(cell).filter(|cell| cell.probability > 0.5)
                && fan.all(|ray| distance(ray.from, ray.to) > depth + 3.0)
            {
                found.push((cell, reading.belief));
            }
        }
    }
    for (cell, level) in found.into_iter().filter(|(_, level)| *level >= 0.005) {
        let held = sparks.entry(cell).or_insert((level, now));
        if level > faded(*held, now) {
            *held = (level, now);
        }
    }
}

#[test]
fn the_layer_equals_its_definition() {
    let walker = |step: u64| Some(Point::new(4.0 - 0.1 * step as f64, 0.7));
    let walk: Vec<_> = (0..25)
        .map(|step| corridor(step, -0.05 * step as f64, walker(step)))
        .collect();
    for (changes, scans) in [
        ("", walk.clone()),
        ("distance_decay=0.05", walk.clone()),
        ("half_life=2", walk),
        ("", random_scans(11, 12)),
        ("preset=navigation", random_scans(12, 12)),
    ] {
        let settings = settings(&format!("conflict=true {changes}"));
        let backends = [BackendKind::Dempster, BackendKind::Yager].map(Backend::from);
        let mut mapper = Mapper::with_backends(settings.clone(), &backends).unwrap();
        let mut expected = [Sparks::new(), Sparks::new()];
        for (step, scan) in scans.iter().enumerate() {
            if step == 8 {
                mapper
                    .merge(&{
                        let mut other = Mapper::with_backends(settings.clone(), &backends).unwrap();
                        other
                            .insert(&scans[7].scan.clone().at(Pose::planar(0.5, 0.4, 0.2)))
                            .unwrap();
                        other
                    })
                    .unwrap();
            }
            let (mut sweep, mut before) = (Sweep::default(), mapper.snapshot());
            sweep.place(scan, &settings).unwrap();
            before.store.clock.advance(scan.scan.stamp);
            mapper.insert(scan).unwrap();
            for (backend, (sparks, map)) in expected.iter_mut().zip(before.views()).enumerate() {
                observe(sparks, &sweep, map, before.store.clock.now);
                let got =
                    mapper.conflicts.sparks[backend].showing(mapper.store.clock.now, &settings);
                let got: Sparks = got
                    .map(|(cell, spark)| (cell, (spark.level, spark.time)))
                    .collect();
                assert!(got == *sparks, "{changes}: scan {step}, backend {backend}");
            }
        }
        assert!(expected.iter().all(|sparks| sparks.len() > 50));
    }
}
