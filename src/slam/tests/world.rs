//! Buildings of straight walls, and a robot with a hobby lidar and poor odometry.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use rustc_hash::FxHashSet;

use crate::grid::{CellRect, Lattice, Point};
use crate::intake::nanoseconds;
use crate::mapping::Scan;
use crate::settings::Settings;
use crate::slam::planar::{Pose2, Vec2, lifted, pose2, seen_from_above, separation};
use crate::slam::{Event, FixedMap, Outcome, Slam};

/// The seconds from one pose of a path to the next.
pub const PERIOD: f64 = 0.2;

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

/// The walls as a map of 5 cm cells that is free elsewhere.
pub fn saved(walls: &[Wall]) -> FixedMap {
    let lattice = Settings::default().lattice();
    let cells_of = |&[a, b]: &Wall| {
        let steps = ((b - a).norm() / 0.02) as u32;
        let points = (0..=steps).map(move |step| a.lerp(&b, f64::from(step) / f64::from(steps)));
        points.filter_map(move |at| lattice.cell(Point::new(at.x + 0.025, at.y + 0.025)))
    };
    let cells: FxHashSet<_> = walls.iter().flat_map(cells_of).collect();
    let bounds = cells
        .iter()
        .map(|it| CellRect::of(*it))
        .reduce(CellRect::union)
        .unwrap();
    let read = |rect: CellRect| {
        rect.cells()
            .map(|it| 100 * i8::from(cells.contains(&it)))
            .collect()
    };
    let origin = Point::new(-0.025, -0.025);
    FixedMap::new(Lattice { origin, ..lattice }, bounds.padded(20), read).unwrap()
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

/// A point of a pose's frame, in the parent frame.
pub fn place(pose: &Pose2, point: Vec2) -> Vec2 {
    pose * point + pose.translation.vector
}

pub fn straight(steps: u32, metres_each: f64) -> Vec<Pose2> {
    (0..steps)
        .map(|step| pose2(metres_each * f64::from(step), 0.0, 0.0))
        .collect()
}

/// The scan with this number: `beams` beams that are one degree apart, with 1 cm of noise. Each is
/// cast from the pose that `lidar` gives for its place in the sweep, from 0 to 1.
pub fn swept_scan(
    walls: &[Wall],
    lidar: impl Fn(f64) -> Pose2,
    beams: usize,
    number: usize,
) -> Scan {
    let mut random = Pcg64::seed_from_u64(number as u64);
    let (step, first) = (TAU / 360.0, -(beams as f64) / 2.0 * TAU / 360.0);
    let range = |beam: usize| {
        let pose =
            lidar(beam as f64 / (beams - 1) as f64) * Pose2::rotation(first + beam as f64 * step);
        let ray = pose * Vec2::x();
        let walls = walls
            .iter()
            .map(|wall| wall.map(|end| end - pose.translation.vector));
        let hits = walls.filter(|[a, b]| ray.perp(a) * ray.perp(b) <= 0.0);
        let ranges = hits.map(|[a, b]| a.perp(&(b - a)) / ray.perp(&(b - a)));
        let nearest = ranges
            .filter(|range| (0.0..RANGE).contains(range))
            .fold(f64::INFINITY, f64::min);
        (nearest + 0.01 * random.sample::<f64, _>(StandardNormal)) as f32
    };
    let mut scan = Scan::new(first, step, (0..beams).map(range).collect());
    (scan.stamp, scan.frame) = (nanoseconds(PERIOD * number as f64), "laser".into());
    scan
}

pub fn scan(walls: &[Wall], lidar: &Pose2, beams: usize, number: usize) -> Scan {
    swept_scan(walls, |_| *lidar, beams, number)
}

/// What [`Slam::push`] takes.
#[derive(Clone)]
pub struct Reading {
    pub scan: Scan,
    pub mount: Pose2,
    pub odometry: Option<Pose2>,
}

impl Reading {
    pub fn new(scan: Scan, odometry: Pose2) -> Self {
        Self {
            scan,
            mount: Pose2::identity(),
            odometry: Some(odometry),
        }
    }

    pub fn push_to(&self, slam: &mut Slam) -> Vec<Event> {
        slam.push(
            self.scan.clone(),
            lifted(&self.mount),
            self.odometry.as_ref().map(lifted),
        )
    }
}

/// A scan from each pose of the path, with these poses as odometry.
pub fn drive(walls: &[Wall], path: &[Pose2], odometry: &[Pose2]) -> Vec<Reading> {
    let reading = |number| Reading::new(scan(walls, &path[number], 360, number), odometry[number]);
    (0..path.len()).map(reading).collect()
}

pub fn without_odometry(readings: &[Reading]) -> Vec<Reading> {
    readings
        .iter()
        .map(|it| Reading {
            odometry: None,
            ..it.clone()
        })
        .collect()
}

/// The settings of `occfuse slam`.
pub fn settings() -> Settings {
    Settings {
        calibrate: true,
        deskew: true,
        ..Settings::default()
    }
}

pub fn finished(mut slam: Slam, readings: &[Reading]) -> Outcome {
    for reading in readings {
        reading.push_to(&mut slam);
    }
    slam.finish()
}

pub fn mapped(readings: &[Reading]) -> Outcome {
    finished(Slam::new(&settings()), readings)
}

pub fn warnings(outcome: &Outcome) -> Vec<&'static str> {
    outcome.diagnostics.iter().map(|it| it.kind).collect()
}

pub fn last_placed(outcome: &Outcome) -> Option<usize> {
    outcome.trajectory.last().map(|it| it.scan)
}

/// Asserts that each of these scans has a pose, within so many metres of the true one. Its heading
/// may move a point that is 5 m away by as much.
#[track_caller]
pub fn assert_part_follows(outcome: &Outcome, path: &[Pose2], scans: Range<usize>, metres: f64) {
    let placed: Vec<_> = outcome
        .trajectory
        .iter()
        .filter(|it| scans.contains(&it.scan))
        .collect();
    assert_eq!(placed.len(), scans.len(), "scans were lost");
    let errors = placed
        .iter()
        .map(|it| separation(&seen_from_above(&it.pose), &path[it.scan]));
    let (position, heading) = errors.fold((0.0, 0.0), |worst, it| {
        (it.metres.max(worst.0), it.radians.max(worst.1))
    });
    assert!(
        position < metres && heading < metres / 5.0,
        "{position} m and {heading} rad off"
    );
}

#[track_caller]
pub fn assert_follows(outcome: &Outcome, path: &[Pose2], metres: f64) {
    assert_part_follows(outcome, path, 0..path.len(), metres);
}
