//! The conflict layer lights up change, and leaves walls dark.

use super::*;

/// A noisy one-degree scan from `(x, 0)` in a corridor of 24 by 3 m, with a disc of 0.25 m.
pub(super) fn corridor(step: u64, x: f64, disc: Option<Point>) -> PosedScan {
    let mut random = Pcg64::seed_from_u64(step);
    let range = |i: i32| {
        let (sin, cos) = (f64::from(i).to_radians() + 0.001).sin_cos();
        let wall = ((12.0f64.copysign(cos) - x) / cos).min(1.5 / sin.abs());
        let to_disc = disc.map(|disc| {
            let (along, across) = (
                (disc.x - x) * cos + disc.y * sin,
                (disc.x - x) * sin - disc.y * cos,
            );
            along - (0.25f64.powi(2) - across.powi(2)).sqrt()
        });
        let range = to_disc.filter(|&range| range > 0.0).unwrap_or(wall);
        (range + random.random_range(-0.03..0.03)) as f32
    };
    let mut scan = Scan::new(0.001, 1f64.to_radians(), (0..360).map(range).collect());
    scan.stamp = step as Stamp * 100_000_000;
    scan.at(Pose::planar(x, 0.0, 0.0))
}

/// The centres of the cells whose conflict is above a half.
fn lit(mapper: &Mapper) -> Vec<Point> {
    let (map, bounds) = (mapper.view(), mapper.bounds().unwrap());
    let cells = bounds.cells().zip(map.render(Layer::Conflict, bounds));
    cells
        .filter(|(_, level)| *level > 50)
        .map(|(cell, _)| map.lattice().centre(cell))
        .collect()
}

fn for_every_rule(test: impl Fn(Mapper)) {
    for kind in EVERY_KIND {
        test(mapped(
            &format!("conflict=true backend={}", kind.name()),
            &[],
        ));
    }
}

#[test]
fn noisy_and_grazed_walls_stay_dark() {
    for_every_rule(|mut mapper| {
        for step in 0..60 {
            mapper
                .insert(&corridor(step, 0.07 * step as f64 - 3.0, None))
                .unwrap();
        }
        assert_eq!(lit(&mapper), [], "{}", mapper.view().name());
    });
}

#[test]
fn what_arrives_lights_up_near_or_far_and_fades_if_it_stays() {
    for disc in [Point::new(1.5, 0.4), Point::new(8.0, 0.3)] {
        for_every_rule(|mut mapper| {
            for step in 0..120 {
                mapper
                    .insert(&corridor(step, 0.0, (step >= 20).then_some(disc)))
                    .unwrap();
                if step == 20 {
                    let lit = lit(&mapper);
                    assert!(
                        lit.len() >= 3 && lit.iter().all(|cell| cell.distance(disc) < 0.35),
                        "{lit:?}"
                    );
                }
            }
            assert_eq!(lit(&mapper), [], "{}", mapper.view().name());
        });
    }
}

#[test]
fn what_leaves_lights_up() {
    let disc = Point::new(2.0, 0.0);
    for_every_rule(|mut mapper| {
        for step in 0..=20 {
            mapper
                .insert(&corridor(step, 0.0, (step < 20).then_some(disc)))
                .unwrap();
        }
        let lit = lit(&mapper);
        assert!(
            lit.len() >= 5 && lit.iter().all(|cell| cell.distance(disc) < 0.35),
            "{lit:?}"
        );
    });
}

#[test]
fn the_layer_changes_no_other() {
    let scans = random_scans(6, 8);
    let (on, off) = (
        mapped("backend=yager conflict=true", &scans),
        mapped("backend=yager", &scans),
    );
    assert!(observed(on.view()) == observed(off.view()));
    assert!(!lit(&on).is_empty() && !off.view().layers().contains(&Layer::Conflict));
}
