//! A scan made ready for matching: thinned points, the way each faces, and the space seen empty.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector2;

use super::line::Line;
use crate::slam::planar::{Pose2, Vec2, place};

/// Neighbouring points within this many metres become one.
const SPACING: f64 = 0.05;
/// A line is fitted to the points within this many metres.
const LINE_RADIUS: f64 = 0.25;
/// The most by which they may scatter about it, as a standard deviation in metres.
const LINE_NOISE: f64 = 0.025;
/// Points farther from the sensor are left out.
const MAX_RANGE: f64 = 80.0;
/// The directions in which the empty space is kept.
const SECTORS: usize = 360;
/// The widest angle between two returns across which the space counts as seen, in sectors.
const MAX_GAP: usize = 7;

/// A point on a surface.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    position: Vector2<f32>,
    normal: Vector2<f32>,
    /// Whether the surface is straight here. If not, the normal merely points at the sensor.
    pub is_straight: bool,
}

impl Sample {
    pub fn new(position: Vec2, normal: Vec2, is_straight: bool) -> Self {
        Self {
            position: position.cast(),
            normal: normal.cast(),
            is_straight,
        }
    }

    #[inline]
    pub fn position(&self) -> Vec2 {
        self.position.cast()
    }

    /// A unit vector, towards the side from which the surface was seen.
    #[inline]
    pub fn normal(&self) -> Vec2 {
        self.normal.cast()
    }
}

/// What one scan saw, in the frame of the robot.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub(crate) origin: Vec2,
    pub(crate) samples: Vec<Sample>,
    /// For each sector around the origin, how many centimetres are empty.
    clearance: Vec<u16>,
}

impl Outline {
    /// From the sensor's position and its returns, in any order. Those not finite are left out.
    pub fn new(origin: Vec2, points: impl IntoIterator<Item = Vec2>) -> Self {
        let rays = points.into_iter().map(|point| point - origin);
        let mut rays: Vec<_> = rays
            .filter(|ray| (SPACING..MAX_RANGE).contains(&ray.norm()))
            .map(|ray| (ray.y.atan2(ray.x), ray))
            .collect();
        rays.sort_by(|a, b| a.0.total_cmp(&b.0));
        let thinned = thin(rays.iter().map(|(_, ray)| *ray));
        let sample = |(index, ray): (usize, &Vec2)| {
            let line = normal_at(&thinned, index);
            let normal = line.unwrap_or(ray.normalize());
            let facing = normal * -normal.dot(ray).signum();
            Sample::new(origin + ray, facing, line.is_some())
        };
        Self {
            origin,
            samples: thinned.iter().enumerate().map(sample).collect(),
            clearance: clearance(&rays),
        }
    }

    /// Whether the scan saw well past this point.
    pub(crate) fn sees_through(&self, point: Vec2) -> bool {
        let ray = point - self.origin;
        let empty = f64::from(self.clearance[sector(ray.y.atan2(ray.x))]) / 100.0;
        ray.norm() * 1.02 + 0.2 < empty
    }

    /// The share of `other`'s points that this scan saw past, with `other` at `pose` in its frame.
    pub(crate) fn share_seen_through(&self, other: &Self, pose: &Pose2) -> f64 {
        let points = other.samples.iter().map(|s| place(pose, s.position()));
        let through = points.filter(|point| self.sees_through(*point)).count();
        through as f64 / other.samples.len().max(1) as f64
    }
}

fn sector(bearing: f64) -> usize {
    ((bearing + PI) / TAU * SECTORS as f64) as usize % SECTORS
}

/// The shortest range in and beside each sector, or 0 where nothing returned.
fn clearance(rays: &[(f64, Vec2)]) -> Vec<u16> {
    let mut nearest = [u16::MAX; SECTORS];
    for (from, to) in rays.iter().zip(rays.iter().cycle().skip(1)) {
        let first = sector(from.0);
        let gap = (sector(to.0) + SECTORS - first) % SECTORS;
        let centimetres = (from.1.norm().min(to.1.norm()) * 100.0) as u16;
        for index in (first..=first + gap).filter(|_| gap <= MAX_GAP) {
            nearest[index % SECTORS] = nearest[index % SECTORS].min(centimetres);
        }
    }
    let seen = |index: usize| Some(nearest[index % SECTORS]).filter(|range| *range < u16::MAX);
    let around = |index: usize| (index + SECTORS - 1..=index + SECTORS + 1).map(seen).min();
    (0..SECTORS)
        .map(|index| around(index).flatten().unwrap_or(0))
        .collect()
}

/// The mean of each run of points that stay within [`SPACING`] of the run's first.
fn thin(points: impl Iterator<Item = Vec2>) -> Vec<Vec2> {
    let mut runs: Vec<(Vec2, Vec2, f64)> = Vec::new();
    for point in points {
        match runs.last_mut() {
            Some((first, sum, count)) if (point - *first).norm() < SPACING => {
                *sum += point;
                *count += 1.0;
            }
            _ => runs.push((point, point, 1.0)),
        }
    }
    runs.iter().map(|(_, sum, count)| sum / *count).collect()
}

/// The normal of the line through a point and its neighbours, if they lie on one.
fn normal_at(points: &[Vec2], index: usize) -> Option<Vec2> {
    let is_close = |point: &&Vec2| (*point - points[index]).norm() < LINE_RADIUS;
    let before = points[..index].iter().rev().take_while(is_close).count();
    let after = points[index + 1..].iter().take_while(is_close).count();
    // Far along a wall the points are metres apart, and at a corner only one side is straight.
    let spans = [
        (before.max(1), after.max(1)),
        (before.max(2), 0),
        (0, after.max(2)),
    ];
    spans.into_iter().find_map(|(before, after)| {
        line_normal(points.get(index.checked_sub(before)?..=index + after)?)
    })
}

fn line_normal(points: &[Vec2]) -> Option<Vec2> {
    // Two points of one object and a third far behind them always look like a line.
    let gaps = points.windows(2).map(|pair| (pair[1] - pair[0]).norm());
    let (least, most) = gaps.fold((f64::MAX, 0.0_f64), |(a, b), gap| (a.min(gap), b.max(gap)));
    let line = Line::through(points);
    let is_thin = line.across < LINE_NOISE.powi(2) && line.across < 0.06 * line.along;
    (is_thin && most < LINE_RADIUS + 3.0 * least).then_some(line.normal)
}
