//! Buildings of straight walls, and a robot with a hobby lidar and poor odometry.

use std::f64::consts::{FRAC_PI_2, TAU};

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use crate::slam::loops::Graph;
use crate::slam::matching::Outline;
use crate::slam::offline::{Mended, mend};
use crate::slam::planar::{Pose2, Vec2, place, pose2, separation};
use crate::slam::tracking::{Anchor, Hint, Observation};

pub type Wall = [Vec2; 2];

const RANGE: f64 = 8.0;

pub fn rectangle([left, bottom, right, top]: [f64; 4]) -> [Wall; 4] {
    let corners =
        [(left, bottom), (right, bottom), (right, top), (left, top)].map(|(x, y)| Vec2::new(x, y));
    [0, 1, 2, 3].map(|i| [corners[i], corners[(i + 1) % 4]])
}

/// A corridor, 3 m wide, around the rectangle from (0, 0) to (24, 14), with cupboards at random.
pub fn ring(seed: u64) -> Vec<Wall> {
    let mut random = Pcg64::seed_from_u64(seed);
    let mut walls = [
        rectangle([-1.5, -1.5, 25.5, 15.5]),
        rectangle([1.5, 1.5, 22.5, 12.5]),
    ]
    .concat();
    for [from, to] in walls.clone() {
        for _ in 0..5 {
            let at = from.lerp(&to, random.random());
            let [x, y] = [(); 2].map(|()| random.random_range(0.2..0.7));
            walls.extend(rectangle([at.x - x, at.y - y, at.x + x, at.y + y]));
        }
    }
    walls
}

/// Round the ring in steps of 0.2 m, turning on the spot, for so many sides of it.
pub fn round_the_ring(sides: usize) -> Vec<Pose2> {
    let mut path = vec![Pose2::identity()];
    for steps in [120, 70].into_iter().cycle().take(sides) {
        let ahead = std::iter::repeat_n(pose2(0.2, 0.0, 0.0), steps);
        for step in ahead.chain([pose2(0.0, 0.0, FRAC_PI_2 / 8.0); 8]) {
            path.push(path[path.len() - 1] * step);
        }
    }
    path
}

/// The poses of odometry that reports `spoil(number, step)` for each step.
pub fn odometry(path: &[Pose2], spoil: impl Fn(usize, Pose2) -> Pose2) -> Vec<Pose2> {
    let mut poses = vec![path[0]];
    for (number, pair) in path.windows(2).enumerate() {
        poses.push(poses[number] * spoil(number, pair[0].inv_mul(&pair[1])));
    }
    poses
}

/// A step that is 3% too long and bends to the left.
pub fn drifting(_: usize, step: Pose2) -> Pose2 {
    let [x, y] = (step.translation.vector * 1.03).into();
    pose2(x, y, step.rotation.angle() * 1.05 + 0.015 * x)
}

/// `beams` of 360, one degree apart, with 1 cm of noise.
pub fn scan(walls: &[Wall], pose: &Pose2, beams: usize, seed: usize) -> Outline {
    let mut random = Pcg64::seed_from_u64(seed as u64);
    let to_lidar = pose.inverse();
    let walls: Vec<_> = walls
        .iter()
        .map(|wall| wall.map(|end| place(&to_lidar, end)))
        .collect();
    let points = (0..beams).filter_map(|beam| {
        let (sin, cos) = ((beam as f64 - beams as f64 / 2.0) * TAU / 360.0).sin_cos();
        let ray = Vec2::new(cos, sin);
        let hits = walls
            .iter()
            .filter(|[a, b]| ray.perp(a) * ray.perp(b) <= 0.0);
        let ranges = hits.map(|[a, b]| a.perp(&(b - a)) / ray.perp(&(b - a)));
        let range = ranges
            .filter(|range| (0.0..RANGE).contains(range))
            .min_by(f64::total_cmp)?;
        Some(ray * (range + 0.01 * random.sample::<f64, _>(StandardNormal)))
    });
    Outline::new(Vec2::zeros(), points)
}

/// A scan from each pose of the path, with these poses as odometry.
pub fn drive(walls: &[Wall], path: &[Pose2], odometry: &[Pose2]) -> Vec<Observation> {
    let observation = |number| Observation {
        lidar: 0,
        outline: scan(walls, &path[number], 360, number),
        hint: Hint::Odometry(odometry[number]),
    };
    (0..path.len()).map(observation).collect()
}

/// A scan's pose, if its key scan is in this part of the graph.
pub fn pose_in(part: Option<usize>, graph: &Graph, anchor: &Anchor) -> Option<Pose2> {
    (graph.part(anchor.key) == part).then(|| graph.poses()[anchor.key] * anchor.offset)
}

pub fn mend_all(observations: &[Observation]) -> Mended {
    mend(
        observations.len(),
        |number| observations[number].clone(),
        |_| (),
    )
}

/// Asserts that every scan has a pose, within so many metres of the true one.
#[track_caller]
pub fn assert_follows(poses: &[Option<Pose2>], path: &[Pose2], metres: f64) {
    assert_eq!(poses.len(), path.len());
    assert_eq!(poses.iter().position(Option::is_none), None);
    let errors = poses
        .iter()
        .flatten()
        .zip(path)
        .map(|(pose, truth)| separation(pose, truth).0);
    let worst = errors.fold(0.0, f64::max);
    assert!(worst < metres, "{worst} m off");
}
