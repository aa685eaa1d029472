//! What else than wrong poses could make a map contradict its scans.
//!
//! Some scans are compared with one that is taken a second later, and never with the map. In so
//! short a time even drifting poses are good, so the two show which returns are on something that
//! moves. Wrong poses displace the other returns too, and that tells them from all such suspects.

use std::collections::VecDeque;

use nalgebra::Rotation2;

use super::outline::{Offset, Outline};
use super::{ends_of, sensor_returns};
use crate::grid::Point;
use crate::mapping::{PosedScan, Stamp};
use crate::settings::Settings;

/// The most pairs of scans in a sample, and the most returns that are kept of a scan.
const MOST_PAIRS: usize = 128;
const MOST_RETURNS: usize = 400;
/// The later scan of a pair comes after this long, or if the clock stands, after this many scans.
const LATER: (Stamp, usize) = (1_000_000_000, 100);
/// A robot's body is within this many metres of its lidar.
const BODY_REACH: f64 = 1.5;
/// Nothing is seen behind the ground, except for this share of the returns.
const BEHIND_GROUND: f64 = 0.02;
/// Walls are bent from this bias of the inverse ranges, which is an error of 10 cm at 5 m.
const BENT: f64 = 0.004;
/// Fewer walls than this do not show a bias.
const FEWEST_WALLS: usize = 10;

/// What a return may be on, other than the building.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Suspect {
    /// It is near, and keeps its place on the robot throughout.
    Body,
    /// It is one straight line that moves and hides all behind it, as where two planes meet.
    Ground,
    /// It is small and moves or follows the robot, or it is the one long thing that moves.
    Mover,
}

/// A return, with what it may be on.
#[derive(Clone)]
pub(super) struct Witness {
    pub end: Point,
    pub range: f64,
    pub suspect: Option<Suspect>,
}

#[derive(Clone)]
struct Sighting {
    origin: Point,
    yaw: f64,
    returns: Vec<Offset>,
}

impl Sighting {
    fn of(posed: &PosedScan, settings: &Settings) -> Self {
        let origin = posed.pose.position();
        let stride = sensor_returns(posed, settings).div_ceil(MOST_RETURNS);
        let mut returns = Vec::new();
        ends_of(posed, settings, (0, stride.max(1)), |end| {
            returns.push(Offset::new(end.x - origin.x, end.y - origin.y));
        });
        Self {
            origin,
            yaw: posed.pose.yaw(),
            returns,
        }
    }
}

#[derive(Clone)]
struct Pair {
    frame: String,
    stamp: Stamp,
    /// The number of scans that the sample had seen at the first.
    number: usize,
    first: Sighting,
    later: Option<Sighting>,
}

impl Pair {
    /// `distant` are scans of the same lidar from other parts of the run.
    fn witnesses(&self, later: &Sighting, distant: &[&Sighting]) -> Vec<Witness> {
        let first = &self.first;
        let (outline, then) = (Outline::new(&first.returns), Outline::new(&later.returns));
        let (returns, walls) = (&outline.returns, outline.walls());
        let shift = Offset::new(
            first.origin.x - later.origin.x,
            first.origin.y - later.origin.y,
        );
        let on_robot = |other: &Sighting| {
            let (turn, outline) = (
                Rotation2::new(other.yaw - first.yaw),
                Outline::new(&other.returns),
            );
            move |end: &Offset| end.norm() <= BODY_REACH && outline.has_surface_at(&(turn * end))
        };
        let rides_along = on_robot(later);
        let rides_elsewhere: Vec<_> = distant.iter().copied().map(on_robot).collect();
        let has_moved: Vec<_> = (returns.iter())
            .map(|end| !then.has_surface_at(&(end + shift)))
            .collect();
        // Wrong mounts and clocks move every wall, so only one of them may be a suspect.
        let moved = |wall: &std::ops::Range<usize>| wall.clone().filter(|i| has_moved[*i]).count();
        let moving_line = (walls.iter().filter(|wall| 2 * moved(wall) > wall.len()))
            .max_by_key(|wall| moved(wall))
            .map(|wall| outline.line(wall));
        let is_ground = moving_line.as_ref().is_some_and(|line| {
            let behind = returns.iter().filter(|end| line.depth_of(end) > 2.0);
            behind.count() as f64 <= BEHIND_GROUND * returns.len() as f64
        });
        let witness = |(index, end): (usize, &Offset)| {
            let is_small = !walls.iter().any(|wall| wall.contains(&index));
            let is_on_line = has_moved[index]
                && (moving_line.as_ref()).is_some_and(|line| line.depth_of(end).abs() <= 2.0);
            let suspect = if (is_small || is_on_line) && rides_along(end) {
                let is_fixed = rides_elsewhere.iter().all(|rides| rides(end));
                Some(if is_fixed {
                    Suspect::Body
                } else {
                    Suspect::Mover
                })
            } else if is_on_line && is_ground {
                Some(Suspect::Ground)
            } else {
                (is_on_line || (is_small && has_moved[index])).then_some(Suspect::Mover)
            };
            Witness {
                end: Point::new(first.origin.x + end.x, first.origin.y + end.y),
                range: end.norm(),
                suspect,
            }
        };
        returns.iter().enumerate().map(witness).collect()
    }
}

/// Pairs of scans, evenly spread. They are only looked into when the agreement is low.
#[derive(Clone, Default)]
pub(super) struct Pairs {
    pairs: VecDeque<Pair>,
    scans: usize,
    /// How many scans are left out between two pairs, and how many more until the next.
    gap: usize,
    skipped: usize,
}

impl Pairs {
    /// Adds a scan to the sample of a whole run, which is thinned as it grows.
    pub fn add(&mut self, posed: &PosedScan, settings: &Settings) {
        self.take(posed, settings);
        if self.pairs.len() > MOST_PAIRS {
            self.pairs = self.pairs.drain(..).step_by(2).collect();
            // An odd stride takes two lidars in turn.
            self.gap = 2 * self.gap + 2;
        }
    }

    /// Adds a scan to a sample of the last `scans`.
    pub fn add_recent(&mut self, posed: &PosedScan, settings: &Settings, scans: usize) {
        self.gap = 2;
        self.take(posed, settings);
        self.pairs.retain(|pair| self.scans - pair.number < scans);
    }

    fn take(&mut self, posed: &PosedScan, settings: &Settings) {
        self.scans += 1;
        let is_recent = |pair: &&mut Pair| self.scans - pair.number <= 2 * LATER.1;
        for pair in self.pairs.iter_mut().rev().take_while(is_recent) {
            let is_due = posed.scan.stamp.abs_diff(pair.stamp) >= LATER.0 as u64
                || self.scans - pair.number >= LATER.1;
            if pair.later.is_none() && is_due && pair.frame == posed.scan.frame {
                pair.later = Some(Sighting::of(posed, settings));
            }
        }
        if self.skipped == 0 {
            self.pairs.push_back(Pair {
                frame: posed.scan.frame.clone(),
                stamp: posed.scan.stamp,
                number: self.scans,
                first: Sighting::of(posed, settings),
                later: None,
            });
        }
        self.skipped = self.skipped.checked_sub(1).unwrap_or(self.gap);
    }

    /// The returns of the first scan of each pair, in order of time.
    pub fn witnesses(&self) -> impl Iterator<Item = Witness> {
        let count = self.pairs.len();
        let of = move |(index, pair): (usize, &Pair)| {
            let distant = [1, 2, 3].into_iter().filter_map(|quarters| {
                let onwards = self.pairs.iter().cycle().skip(index + quarters * count / 4);
                onwards.take(count).find(|other| other.frame == pair.frame)
            });
            let distant: Vec<_> = distant.map(|other| &other.first).collect();
            Some(pair.witnesses(pair.later.as_ref()?, &distant))
        };
        self.pairs.iter().enumerate().filter_map(of).flatten()
    }

    /// The bias of the inverse ranges in 1/m, if nearly all walls are bent alike. No pose does that.
    pub fn inverse_range_bias(&self) -> Option<f64> {
        let mut biases = Vec::new();
        for pair in &self.pairs {
            let outline = Outline::new(&pair.first.returns);
            let walls = outline.walls();
            biases.extend(
                walls
                    .iter()
                    .filter_map(|it| outline.inverse_range_bias(it, BENT)),
            );
        }
        biases.sort_by(f64::total_cmp);
        let median = *biases.get(biases.len() / 2)?;
        let alike = biases.iter().filter(|bias| *bias / median > 0.5).count();
        let is_common = biases.len() >= FEWEST_WALLS && 4 * alike >= 3 * biases.len();
        (is_common && median.abs() >= BENT).then_some(median)
    }
}
