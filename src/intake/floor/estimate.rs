//! Finding the floor in a cloud: the lowest level surface near the sensor.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::grid::Pose;
use crate::mapping::Points;

/// About this many points are looked at.
const SAMPLE: usize = 30_000;
/// The least and the most metres by which the floor may lie below the sensor.
const DEPTHS: Range<f64> = 0.05..5.0;
/// A point counts within this many metres, or this many times its depth. Further out, a small
/// error in the sensor's tilt would blur the floor.
const NEAR: (f64, f64) = (3.0, 15.0);
/// Points in a square of this many metres are on something upright if their heights differ by more
/// than [`THICKNESS`]. Those more than the second figure above the sensor may be the ceiling.
const UPRIGHT: (f64, f64) = (0.25, 0.5);
/// The floor's points lie within this many metres of each other.
const THICKNESS: f64 = 0.08;
/// It covers at least this many squares, and this many times as many as all that is lower.
const FEWEST: usize = 12;
const PROMINENCE: usize = 3;

/// For each square near the sensor, the least and the greatest of its points' metres below the
/// sensor. `mount` is the sensor in an upright frame.
fn squares(points: &Points, mount: &Pose) -> Vec<(f64, f64)> {
    let (pose, sensor) = (*mount * points.placement, mount.translation());
    let mut squares = FxHashMap::default();
    for position in points
        .positions
        .iter()
        .step_by((points.positions.len() / SAMPLE) | 1)
    {
        let [x, y, z] = pose.carry(position.map(f64::from));
        let depth = sensor[2] - z;
        if depth > -UPRIGHT.1 {
            let square =
                [x - sensor[0], y - sensor[1]].map(|part| (part / UPRIGHT.0).floor() as i32);
            let (least, most) = squares.entry(square).or_insert((depth, depth));
            (*least, *most) = (least.min(depth), most.max(depth));
        }
    }
    let counts = |([x, y], depths @ (_, most)): ([i32; 2], (f64, f64))| {
        let reach = f64::from(x).hypot(y.into()) * UPRIGHT.0;
        (DEPTHS.contains(&most) && reach < NEAR.0.max(NEAR.1 * most)).then_some(depths)
    };
    squares.into_iter().filter_map(counts).collect()
}

/// Whether any point lies below the sensor. None does in a cloud that was made from a 2D scan.
pub(super) fn has_depth(points: &Points, mount: &Pose) -> bool {
    !squares(points, mount).is_empty()
}

/// The metres from the sensor down to the floor, if the cloud shows it.
pub(super) fn floor_depth(points: &Points, mount: &Pose) -> Option<f64> {
    let squares = squares(points, mount);
    let level = squares
        .iter()
        .filter(|(least, most)| most - least < THICKNESS);
    let mut depths: Vec<_> = level.map(|(least, most)| least.midpoint(*most)).collect();
    depths.sort_unstable_by(f64::total_cmp);
    let layer = |middle: f64| {
        let [from, to] = [-0.5, 0.5]
            .map(|side| depths.partition_point(|depth| *depth < middle + side * THICKNESS));
        &depths[from..to]
    };
    let median = |layer: &[f64]| layer[layer.len() / 2];
    // A shiny floor mirrors a few points below itself.
    let floor_near = |&depth: &f64| {
        let own = layer(median(layer(depth)));
        let is_lower = |(_, most): &&(f64, f64)| *most > median(own) + THICKNESS;
        let is_floor = own.len() >= FEWEST
            && own.len() >= 2 * layer(median(own) - THICKNESS).len()
            && own.len() >= PROMINENCE * squares.iter().filter(is_lower).count();
        is_floor.then(|| median(own))
    };
    depths
        .iter()
        .rev()
        .step_by(depths.len() / 200 + 1)
        .find_map(floor_near)
}
