//! Finding the floor in a cloud.
//!
//! The lowest level surface is no table top. But it may be the foot of a ramp or a kerb, so a higher
//! one counts if that is what the sensor sees first all around it.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use nalgebra::{Matrix3, Vector2, Vector3};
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
/// The surface around the robot is looked for at this many bearings, and beyond these metres, which
/// leaves out the robot's own roof.
const AROUND: (usize, f64) = (36, 0.8);
/// It comes first at one in so many of the bearings that show any, and at least at the second figure.
const VOTES: (usize, usize) = (6, 3);
/// A frame that is a little off level spreads that surface over these metres of depth.
const SPREAD: f64 = 0.24;
/// Its squares lie within this many metres of one plane.
const IN_PLANE: f64 = 0.02;

/// The points in a square near the sensor.
#[derive(Clone, Copy)]
struct Square {
    /// Its middle, in metres from the sensor.
    place: Vector2<f64>,
    /// The least and the greatest of their metres below the sensor.
    least: f64,
    most: f64,
}

impl Square {
    fn reach(&self) -> f64 {
        self.place.norm()
    }

    fn is_level(&self) -> bool {
        self.most - self.least < THICKNESS
    }

    fn depth(&self) -> f64 {
        self.least.midpoint(self.most)
    }
}

/// What a cloud shows below its sensor. All depths are in metres below that.
pub(super) struct Surfaces(Vec<Square>);

impl Surfaces {
    /// `mount` is the sensor in an upright frame.
    pub fn new(points: &Points, mount: &Pose) -> Self {
        let (pose, sensor) = (*mount * points.placement, mount.translation());
        let mut squares = FxHashMap::default();
        let stride = (points.positions.len() / SAMPLE) | 1;
        for position in points.positions.iter().step_by(stride) {
            let [x, y, z] = pose.carry(position.map(f64::from));
            let depth = sensor[2] - z;
            if depth > -UPRIGHT.1 {
                let square =
                    [x - sensor[0], y - sensor[1]].map(|part| (part / UPRIGHT.0).floor() as i32);
                let (least, most) = squares.entry(square).or_insert((depth, depth));
                (*least, *most) = (least.min(depth), most.max(depth));
            }
        }
        let square = |(index, (least, most)): ([i32; 2], (f64, f64))| Square {
            place: index.map(|part| (f64::from(part) + 0.5) * UPRIGHT.0).into(),
            least,
            most,
        };
        let counts = |square: &Square| {
            DEPTHS.contains(&square.most) && square.reach() < NEAR.0.max(NEAR.1 * square.most)
        };
        Self(squares.into_iter().map(square).filter(counts).collect())
    }

    /// So it is for a cloud that was made from a 2D scan.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The depth of the lowest level surface, if the cloud shows one.
    pub fn lowest(&self) -> Option<f64> {
        let depths = Depths::of(&self.0);
        // A shiny floor mirrors a few points below itself.
        let floor_near = |&depth: &f64| {
            let own = depths.layer(median(depths.layer(depth, THICKNESS)), THICKNESS);
            let is_lower = |square: &&Square| square.most > median(own) + THICKNESS;
            let is_floor = own.len() >= FEWEST
                && own.len() >= 2 * depths.layer(median(own) - THICKNESS, THICKNESS).len()
                && own.len() >= PROMINENCE * self.0.iter().filter(is_lower).count();
            is_floor.then(|| median(own))
        };
        let from_below = depths.0.iter().rev();
        from_below
            .step_by(depths.0.len() / 200 + 1)
            .find_map(floor_near)
    }

    /// The depth of the floor on which the robot stands, if the cloud shows it. `shallowest` gives
    /// the least that is plausible, from that of the lowest surface.
    pub fn floor(&self, shallowest: impl Fn(f64) -> f64) -> Option<f64> {
        let Some(lowest) = self.lowest() else {
            // In a frame that is off level, no one depth stands out. The robot is in the middle.
            let votes = self.votes(0.0);
            let depths = Depths::of(&votes);
            let middle = *depths.0.get(depths.0.len() / 2)?;
            let is_all_around = 3 * depths.layer(middle, SPREAD).len() >= 2 * AROUND.0;
            return is_all_around.then(|| under_the_sensor(&votes, middle));
        };
        let around = self.around_the_robot(shallowest(lowest));
        Some(around.map_or(lowest, |depth| depth.min(lowest)))
    }

    /// The depth of the level surface around the robot, among those at least `shallowest` down.
    pub fn around_the_robot(&self, shallowest: f64) -> Option<f64> {
        let votes = self.votes(shallowest);
        let depths = Depths::of(&votes);
        let needed = votes.len().div_ceil(VOTES.0).max(VOTES.1);
        let is_elected = |depth: &&f64| depths.layer(**depth, THICKNESS).len() >= needed;
        Some(under_the_sensor(
            &votes,
            *depths.0.iter().rfind(is_elected)?,
        ))
    }

    /// At each bearing, the nearest level square that is at least `shallowest` down.
    fn votes(&self, shallowest: f64) -> Vec<Square> {
        let mut nearest = [None::<Square>; AROUND.0];
        let counts = |square: &&Square| {
            square.is_level() && square.reach() > AROUND.1 && square.depth() >= shallowest
        };
        for square in self.0.iter().filter(counts) {
            let turns = (square.place.y.atan2(square.place.x) + PI) / TAU;
            let first = &mut nearest[(turns * AROUND.0 as f64) as usize % AROUND.0];
            let rank = |square: &Square| (square.reach(), square.depth());
            if first.is_none_or(|first| rank(square) < rank(&first)) {
                *first = Some(*square);
            }
        }
        nearest.into_iter().flatten().collect()
    }
}

/// The depth under the sensor of the surface that these squares show at about `depth`, as one of them
/// does: that of their plane if they lie in one, and else their median.
fn under_the_sensor(squares: &[Square], depth: f64) -> f64 {
    let is_on_it = |square: &&Square| (square.depth() - depth).abs() < SPREAD / 2.0;
    let squares: Vec<_> = squares.iter().filter(is_on_it).copied().collect();
    let row = |square: &Square| square.place.push(1.0);
    // The diagonal keeps the plane level in a direction in which the squares do not spread.
    let (mut normal, mut right) = (
        Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, 0.0)),
        Vector3::zeros(),
    );
    for square in &squares {
        normal += row(square) * row(square).transpose();
        right += row(square) * square.depth();
    }
    let holds_all = |plane: &Vector3<f64>| {
        (squares.iter()).all(|square| (row(square).dot(plane) - square.depth()).abs() < IN_PLANE)
    };
    let plane = normal.cholesky().map(|factors| factors.solve(&right));
    (plane.filter(holds_all)).map_or_else(|| median(&Depths::of(&squares).0), |plane| plane.z)
}

/// Those of level squares, in rising order.
struct Depths(Vec<f64>);

impl Depths {
    fn of(squares: &[Square]) -> Self {
        let level = squares.iter().filter(|square| square.is_level());
        let mut depths: Vec<_> = level.map(Square::depth).collect();
        depths.sort_unstable_by(f64::total_cmp);
        Self(depths)
    }

    fn layer(&self, middle: f64, thickness: f64) -> &[f64] {
        let [from, to] = [-0.5, 0.5].map(|side| {
            self.0
                .partition_point(|depth| *depth < middle + side * thickness)
        });
        &self.0[from..to]
    }
}

fn median(layer: &[f64]) -> f64 {
    layer[layer.len() / 2]
}
