//! Finding the floor in a cloud.
//!
//! The lowest level surface is no table top. But it may be the foot of a ramp or a kerb, so a higher
//! one counts if that is what the sensor sees first all around it.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use nalgebra::{Vector2, Vector3};
use rustc_hash::FxHashMap;

use super::plane::Plane;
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
/// A surface of this many squares, which is 25 square metres, is no table, whatever lies lower.
/// Where no lower surface stands out, the second figure will do.
const BROAD: (usize, usize) = (400, 100);
/// The surface around the robot is looked for at this many bearings, and beyond these metres, which
/// leaves out the robot's own roof.
const AROUND: (usize, f64) = (36, 0.8);
/// It comes first at one in so many of the bearings that show any, and at least at the second figure.
const VOTES: (usize, usize) = (6, 3);
/// Its slope is taken from up to this many times the reach at which it comes into sight, so that
/// it is measured over as long a stretch as it is then extended by; and from at most so many squares.
const NEARBY: (f64, usize) = (2.0, 600);

/// The points in a square near the sensor.
#[derive(Clone, Copy)]
struct Square {
    /// Their mean, in metres from the sensor.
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

/// What a cloud shows below its sensor, the nearest first. All depths are in metres below the sensor.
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
                let (least, most, sum) =
                    squares
                        .entry(square)
                        .or_insert((depth, depth, Vector3::zeros()));
                (*least, *most) = (least.min(depth), most.max(depth));
                *sum += Vector3::new(x - sensor[0], y - sensor[1], 1.0);
            }
        }
        let square = |(least, most, sum): (f64, f64, Vector3<f64>)| Square {
            place: sum.xy() / sum.z,
            least,
            most,
        };
        let counts = |square: &Square| {
            DEPTHS.contains(&square.most) && square.reach() < NEAR.0.max(NEAR.1 * square.most)
        };
        let mut squares: Vec<_> = squares.into_values().map(square).filter(counts).collect();
        squares.sort_by(|a, b| a.place.norm_squared().total_cmp(&b.place.norm_squared()));
        Self(squares)
    }

    /// The same in a frame that lies flat on the ground next to the robot, where that slopes by up
    /// to `max_slope` radians. With the sensor's pose in that frame, whose origin is that of `mount`'s.
    ///
    /// The ground is about `depth` down, or else as far as most level squares are. What is less than
    /// half as far down may be the robot's own roof, which is too small to show a slight slope.
    pub fn levelled(
        points: &Points,
        mount: &Pose,
        depth: Option<f64>,
        max_slope: f64,
    ) -> (Self, Pose) {
        let surfaces = Self::new(points, mount);
        let usual = || Some(Depths::of(&surfaces.0).0).filter(|all| !all.is_empty());
        let depth = depth.or_else(|| usual().map(|all| median(&all)));
        let nearby = surfaces.nearby(depth.unwrap_or(0.0) / 2.0);
        let slopes = |ground: &Plane| {
            let level = Plane {
                normal: Vector3::z(),
                ..*ground
            };
            nearby.prefers(ground, &level)
        };
        match nearby
            .plane(|plane| plane.slope() <= max_slope)
            .filter(slopes)
        {
            Some(ground) => {
                let mount = ground.turn() * *mount;
                (Self::new(points, &mount), mount)
            }
            None => (surfaces, *mount),
        }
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
        let (nearest, lowest) = (self.around_the_robot(0.0), self.lowest());
        let needed = if lowest.is_some() { BROAD.0 } else { BROAD.1 };
        if nearest.is_some_and(|depth| self.squares_at(depth) >= needed) {
            return nearest;
        }
        let lowest = lowest?;
        let around = self.around_the_robot(shallowest(lowest));
        Some(around.map_or(lowest, |depth| depth.min(lowest)))
    }

    /// Whether there is a level surface at this depth that is too large to be anything but ground.
    pub fn is_broad(&self, depth: f64) -> bool {
        self.squares_at(depth) >= BROAD.0
    }

    fn squares_at(&self, depth: f64) -> usize {
        Depths::of(&self.0).layer(depth, THICKNESS).len()
    }

    /// The depth of the level surface around the robot, among those at least `shallowest` down.
    pub fn around_the_robot(&self, shallowest: f64) -> Option<f64> {
        let votes = Depths::of(&self.votes(shallowest));
        let needed = votes.0.len().div_ceil(VOTES.0).max(VOTES.1);
        let mut layers = (votes.0.iter()).map(|depth| votes.layer(*depth, THICKNESS));
        layers.rfind(|layer| layer.len() >= needed).map(median)
    }

    /// The ground next to the robot, whatever its slope, as far as it is at least `shallowest` down.
    pub fn nearby(&self, shallowest: f64) -> Nearby {
        let mut reaches: Vec<_> = self.votes(shallowest).iter().map(Square::reach).collect();
        reaches.sort_unstable_by(f64::total_cmp);
        let farthest = reaches
            .get(reaches.len() / 2)
            .map_or(0.0, |first| NEARBY.0 * first);
        let near = self
            .around(shallowest)
            .take_while(|square| square.reach() < farthest);
        let stride = near.clone().count() / NEARBY.1 + 1;
        Nearby(
            near.step_by(stride)
                .map(|square| square.place.push(-square.depth()))
                .collect(),
        )
    }

    /// At each bearing, the nearest level square that is at least `shallowest` down.
    fn votes(&self, shallowest: f64) -> Vec<Square> {
        let mut nearest = [None; AROUND.0];
        for square in self.around(shallowest) {
            let turns = (square.place.y.atan2(square.place.x) + PI) / TAU;
            nearest[(turns * AROUND.0 as f64) as usize % AROUND.0].get_or_insert(*square);
        }
        nearest.into_iter().flatten().collect()
    }

    fn around(&self, shallowest: f64) -> impl Iterator<Item = &Square> + Clone {
        self.0.iter().filter(move |square| {
            square.is_level() && square.reach() > AROUND.1 && square.depth() >= shallowest
        })
    }
}

/// Points on the ground next to the robot, in metres from the sensor.
pub(super) struct Nearby(Vec<Vector3<f64>>);

impl Nearby {
    /// The largest of its planes that are acceptable.
    pub fn plane(&self, is_acceptable: impl Fn(&Plane) -> bool) -> Option<Plane> {
        let needed = self.0.len().div_ceil(VOTES.0).max(FEWEST);
        Plane::largest(&self.0, is_acceptable).filter(|plane| plane.support(&self.0) >= needed)
    }

    /// Whether a plane that was found fits clearly better than the one that was expected.
    pub fn prefers(&self, found: &Plane, expected: &Plane) -> bool {
        9 * found.support(&self.0) > 10 * expected.support(&self.0)
    }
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
