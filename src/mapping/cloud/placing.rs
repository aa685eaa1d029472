//! Turning a cloud's points to the map's axes, and finding the bin of each.
//!
//! Points go in blocks through loops without branches, which the processor runs several at a time.

use multiversion::multiversion;

use super::bins::{ELEVATIONS, NOWHERE, SECTORS, STRIDE};
use super::fans::bearing;
use super::footprint::Footprint;
use super::points::Points;
use crate::grid::Pose;
use crate::grid::branchless::{greatest, least, nearest_small};
use crate::settings::{Carving, Settings};

/// A moving sensor has this many poses from its stamp to the end of its sweep.
const POSES: usize = 128;
pub(super) const BLOCK: usize = 256;

type Values = [f32; BLOCK];
type Transform = [[f32; 4]; 3];

/// Where a cloud was taken. All poses are in the map frame.
pub(in crate::mapping) struct Viewpoint {
    /// The sensor at the stamp, and at the end of its sweep if the points are to be deskewed.
    pub pose: Pose,
    pub end_pose: Option<Pose>,
    /// The frame on the floor under the robot.
    pub floor: Pose,
}

/// The plane on which the robot stands, seen from the sensor.
#[derive(Clone, Copy)]
pub(super) struct Plane {
    pub depth: f32,
    /// Its rise per metre along the map's x and y.
    pub gradient: [f32; 2],
}

impl Plane {
    pub fn under(sensor: &Pose, floor: &Pose) -> Self {
        let gradient = floor.gradient();
        let [x, y, z] = [0, 1, 2].map(|i| sensor.translation()[i] - floor.translation()[i]);
        Self {
            depth: (z - gradient[0] * x - gradient[1] * y) as f32,
            gradient: gradient.map(|slope| slope as f32),
        }
    }

    #[inline(always)]
    pub fn rise(&self, x: f32, y: f32) -> f32 {
        self.gradient[0] * x + self.gradient[1] * y
    }
}

/// Points in metres from the sensor, along the map's axes.
#[repr(align(64))]
pub(super) struct Block {
    pub x: Values,
    pub y: Values,
    /// Above the plane on which the robot stands.
    pub height: Values,
    /// From the sensor, seen from above.
    pub reach: Values,
    /// Metres up per metre out.
    pub slope: Values,
    pub bearing: Values,
    pub bin: [u32; BLOCK],
}

#[derive(Clone, Copy)]
struct Limits {
    /// The squares of the shortest and the longest range that count.
    squares: (f32, f32),
    max_range: f32,
}

/// Places the points of one cloud. Doing so again is quicker than keeping them all in memory.
pub(super) struct Placer<'a> {
    pub points: &'a Points,
    transforms: Vec<Transform>,
    poses_per_second: f32,
    body: Option<Footprint>,
    plane: Plane,
    limits: Limits,
    block: Block,
}

impl<'a> Placer<'a> {
    pub fn new(points: &'a Points, from: &Viewpoint, plane: Plane, settings: &Settings) -> Self {
        let body = || Footprint::around(from.pose.position(), &from.floor, settings);
        let transforms = transforms(points, from);
        let max_range = settings.max_range as f32;
        let longest = match settings.beyond_max_range {
            Carving::Clear => f32::MAX,
            Carving::Ignore => max_range * max_range,
        };
        Self {
            points,
            poses_per_second: match transforms.len() {
                1 => 0.0,
                _ => (POSES as f64 / points.sweep_seconds()) as f32,
            },
            transforms,
            body: (!settings.footprint.is_empty()).then(body),
            plane,
            limits: Limits {
                squares: ((settings.min_range as f32).powi(2), longest),
                max_range,
            },
            block: Block {
                x: [0.0; _],
                y: [0.0; _],
                height: [0.0; _],
                reach: [0.0; _],
                slope: [0.0; _],
                bearing: [0.0; _],
                bin: [NOWHERE; _],
            },
        }
    }

    /// Places up to a block of points. `time` gives each one's, if the sensor moves.
    pub fn place(&mut self, positions: &[[f32; 3]], time: impl Fn(usize) -> f32) -> &Block {
        let block = &mut self.block;
        if let [only] = &self.transforms[..] {
            transform(positions, only, block);
        } else {
            for (i, position) in positions.iter().enumerate() {
                let moment = (time(i) * self.poses_per_second + (POSES as f32 + 0.5)) as usize;
                block.put(i, position, &self.transforms[moment.min(2 * POSES)]);
            }
        }
        if let Some(body) = &self.body {
            for (x, y) in block.x.iter_mut().zip(block.y) {
                *x = if body.covers(*x, y) { f32::NAN } else { *x };
            }
        }
        block.x[positions.len()..].fill(f32::NAN);
        place(block, self.plane, self.limits);
        block
    }
}

/// From the points' frame to the map's axes at the sensor's place at the stamp: one transform, or
/// for a moving sensor one for each time from a sweep before the stamp to a sweep after.
fn transforms(points: &Points, from: &Viewpoint) -> Vec<Transform> {
    let origin = from.pose.translation();
    let rows = |sensor: Pose| {
        let pose = sensor * points.placement;
        let (axes, shift) = (pose.axes(), pose.translation());
        let row = |i: usize| [axes[0][i], axes[1][i], axes[2][i], shift[i] - origin[i]];
        [0, 1, 2].map(|i| row(i).map(|value| value as f32))
    };
    match from.end_pose.filter(|_| !points.times.is_empty()) {
        None => vec![rows(from.pose)],
        Some(end) => (0..=2 * POSES)
            .map(|i| rows(from.pose.interpolate(&end, i as f64 / POSES as f64 - 1.0)))
            .collect(),
    }
}

impl Block {
    /// Its height counts from the sensor until it is placed.
    #[inline(always)]
    fn put(&mut self, i: usize, &[x, y, z]: &[f32; 3], [a, b, c]: &Transform) {
        self.x[i] = a[0] * x + a[1] * y + a[2] * z + a[3];
        self.y[i] = b[0] * x + b[1] * y + b[2] * z + b[3];
        self.height[i] = c[0] * x + c[1] * y + c[2] * z + c[3];
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn transform(positions: &[[f32; 3]], rows: &Transform, block: &mut Block) {
    for (i, position) in (0..BLOCK).zip(positions) {
        block.put(i, position, rows);
    }
}

/// Finds each point's bin. One beyond `max_range` is pulled in to there.
#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
fn place(block: &mut Block, plane: Plane, limits: Limits) {
    for i in 0..BLOCK {
        let (x, y, z) = (block.x[i], block.y[i], block.height[i]);
        let square = x * x + y * y + z * z;
        let share = least(limits.max_range / square.sqrt(), 1.0);
        let (x, y, z) = (x * share, y * share, z * share);
        let (reach, up) = ((x * x + y * y).sqrt(), z - plane.rise(x, y));
        (block.slope[i], block.bearing[i]) = (up / reach, bearing(x, y));
        // Half a step less, so that the nearest whole number is the one below.
        let index = |value: f32, count: usize| {
            nearest_small(least(greatest(value - 0.5, 0.0), (count - 1) as f32)) as u32
        };
        let sector = index(block.bearing[i] * (SECTORS / 8) as f32, SECTORS);
        let elevation = index(
            (1.0 + up / (reach + up.abs())) * (ELEVATIONS / 2) as f32,
            ELEVATIONS,
        );
        let is_valid = (square >= limits.squares.0) & (square <= limits.squares.1) & (reach > 1e-3);
        (block.x[i], block.y[i], block.height[i], block.reach[i]) = (x, y, plane.depth + up, reach);
        block.bin[i] = if is_valid {
            elevation.wrapping_mul(STRIDE as u32).wrapping_add(sector)
        } else {
            NOWHERE
        };
    }
}
