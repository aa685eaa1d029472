//! The conflict layer on a real mover: a model car that overtakes the one with the lidar.

use std::collections::BTreeMap;
use std::path::Path;

use occfuse::recording::{ReadOptions, Recording};
use occfuse::{Backend, BackendKind, Mapper, Pose, PosedScan, Settings};

use crate::support::recording;

/// Half the other car's length and width, in metres, with room for the error of its tracking.
const CAR: [f64; 2] = [0.35, 0.2];

fn scans(bag: &Path, mount: &str) -> Vec<PosedScan> {
    let mut options = ReadOptions::default();
    options.static_tf.push(mount.parse().unwrap());
    let scans = Recording::open(bag)
        .unwrap()
        .scans(&Settings::default(), &options);
    scans.unwrap().map(Result::unwrap).collect()
}

/// The chance that a cell on the car has more conflict than another. Ties count half.
fn roc_area(car: &[f64], others: &mut [f64]) -> f64 {
    others.sort_by(f64::total_cmp);
    let rank = |level: &f64| {
        others.partition_point(|v| v < level) + others.partition_point(|v| v <= level)
    };
    car.iter().map(rank).sum::<usize>() as f64 / (2 * car.len() * others.len()) as f64
}

#[test]
fn the_overtaking_car_lights_up() {
    let Some(bag) = recording("bags/car-overtakes/overtakes.bag") else {
        return;
    };
    // Mounting the lidar on the other car gives that car's pose at each scan.
    let other_car = scans(&bag, "red_pose laser 0 0 0 0 0 0").into_iter();
    let other_car: BTreeMap<_, _> = other_car
        .map(|posed| (posed.scan.stamp, posed.pose))
        .collect();
    let mut settings = Settings::default();
    settings.conflict = true;
    let lattice = settings.lattice();
    use BackendKind::*;
    let mut mapper = Mapper::with_backends(
        settings,
        &[Bayesian, Dempster, Yager, Pcr6].map(Backend::from),
    )
    .unwrap();

    // The conflict in the cell of each return just after its scan: on the car, and elsewhere.
    let mut levels = vec![(Vec::new(), Vec::new()); 4];
    for posed in scans(&bag, "ego_pose laser -0.12 0 0 0 0 0") {
        mapper.insert(&posed).unwrap();
        let (scan, Some(&car)) = (&posed.scan, other_car.get(&posed.scan.stamp)) else {
            continue;
        };
        let mut cells = BTreeMap::new();
        for (i, &range) in (0..).zip(&scan.ranges) {
            if (scan.range_min..=scan.range_max).contains(&range) {
                let turn = Pose::planar(
                    0.0,
                    0.0,
                    scan.angle_min + f64::from(i) * scan.angle_increment,
                );
                let point = (posed.pose * turn * Pose::planar(range.into(), 0.0, 0.0)).position();
                let [along, across, _] =
                    (car.inverse() * Pose::planar(point.x, point.y, 0.0)).translation();
                cells.insert(
                    lattice.cell(point).unwrap(),
                    along.abs() <= CAR[0] && across.abs() <= CAR[1],
                );
            }
        }
        for (map, (car, others)) in mapper.views().zip(&mut levels) {
            for (&cell, &is_car) in &cells {
                if is_car { &mut *car } else { &mut *others }.push(map.conflict(cell));
            }
        }
    }

    let mut areas = Vec::new();
    for (map, (car, others)) in mapper.views().zip(&mut levels) {
        let lit = |levels: &[f64]| levels.iter().filter(|&&level| level >= 0.5).count() as f64;
        let (precision, recall) = (
            lit(car) / (lit(car) + lit(others)),
            lit(car) / car.len() as f64,
        );
        let area = roc_area(car, others);
        let counts = format!("{} cells on the car, {} others", car.len(), others.len());
        println!(
            "{}: ROC area {area:.3}, precision {precision:.3}, recall {recall:.3}; {counts}",
            map.name()
        );
        areas.push(area);
    }
    assert!(areas.iter().all(|&area| area >= 0.9), "{areas:?}");
}
