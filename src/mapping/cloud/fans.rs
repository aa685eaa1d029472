//! A cloud as the mapper needs it: the obstacles, and the beams at each bearing.

use std::cell::LazyCell;

use crate::grid::branchless::{greatest, least, nearest_small};
use crate::grid::{Point, Pose};

/// A beam's heights are stored in steps of this many metres.
const HEIGHT_STEP: f32 = 0.002;
/// Returns within this many metres of a fan's farthest lie on the same wall.
const WALL_DEPTH: f32 = 0.12;
/// They show it to be upright if they span these metres of height.
const UPRIGHT: f32 = 0.1;
/// Where beams are these metres apart, a wall may get only one.
const SPARSE: f32 = 0.5;
/// A cloud has up to this many fans with a drop for each that begins on the robot's own floor.
const MOST_DROPS: usize = 8;

/// Places are in metres from the sensor, along the map's axes as they were at `taken_at`. Heights
/// are above the plane on which the robot stands.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Fans {
    /// The sensor's pose when the points were sorted.
    pub(super) taken_at: Pose,
    /// The number of points that came.
    pub(super) points: usize,
    pub sensor_height: f32,
    /// Counter-clockwise.
    pub(in crate::mapping) fans: Vec<Fan>,
    pub(super) beams: Vec<Beam>,
    pub(in crate::mapping) obstacles: Vec<Obstacle>,
}

/// The beams of one narrow sector.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::mapping) struct Fan {
    /// The [`bearing`]s of its first and its last point.
    pub bearings: [f32; 2],
    /// Where its beams begin and end in the list of all.
    pub(super) beams: [u32; 2],
    /// The widest vertical gap between two of its beams, in metres per metre of range.
    pub gap: f32,
    pub drop: DropOff,
}

/// Where the floor falls away at one bearing. Each stretch is a pair of reaches.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::mapping) struct DropOff {
    /// The stretch over which beams show no free space, because no floor is known to lead there.
    pub hidden: [f32; 2],
    /// The part of it in which beams go deeper than any ramp could have taken the floor.
    pub brink: [f32; 2],
}

impl DropOff {
    pub const NONE: Self = Self {
        hidden: [0.0; 2],
        brink: [0.0; 2],
    };
}

/// What a beam ends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::mapping) enum End {
    Floor,
    Obstacle,
    /// It reaches `max_range` first.
    Open,
    /// Something above `max_height` or below the floor, which says nothing of the way there.
    Outside,
}

/// One beam, or several so close together that nothing fits between them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::mapping) struct Beam {
    /// The metres that it goes, seen from above.
    pub reach: f32,
    heights: [i16; 3],
    pub end: End,
    /// Whether the beams go on below their end, as they do under a table.
    is_under: bool,
}

impl Beam {
    #[inline]
    pub(super) fn new(reach: f32, [low, high, ground]: [f32; 3], end: End, is_under: bool) -> Self {
        let steps = |height: f32| {
            nearest_small(least(greatest(height * (1.0 / HEIGHT_STEP), -32e3), 32e3)) as i16
        };
        Self {
            reach,
            heights: [steps(low), steps(high), steps(ground)],
            end,
            is_under,
        }
    }

    /// At its end: the heights of its lower and its upper edge, and of the ground.
    #[inline]
    pub fn heights(&self) -> [f32; 3] {
        let metres = |i: usize| f32::from(self.heights[i]) * HEIGHT_STEP;
        [metres(0), metres(1), metres(2)]
    }
}

/// The points in a quarter of a cell that are obstacles.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::mapping) struct Obstacle {
    pub place: [f32; 2],
    /// From where to where it is solid, above the ground there.
    pub heights: [f32; 2],
}

/// A measure of direction that needs no arc tangent: the way round a square, from 0 to 8.
#[inline(always)]
pub(super) fn bearing(x: f32, y: f32) -> f32 {
    let is_flat = x.abs() > y.abs();
    let (across, along) = if is_flat { (y, x) } else { (-x, y) };
    let side = if is_flat { 1.0 } else { 3.0 };
    side + if along > 0.0 { 0.0 } else { 4.0 } + across / along
}

impl Fan {
    /// The unit vector at `share` (0 to 1) of the way across.
    pub fn direction(&self, share: f32) -> [f32; 2] {
        let bearing = self.bearings[0] + share * (self.bearings[1] - self.bearings[0]);
        let [x, y] = match bearing {
            ..2.0 => [1.0, bearing - 1.0],
            ..4.0 => [3.0 - bearing, 1.0],
            ..6.0 => [-1.0, 5.0 - bearing],
            _ => [bearing - 7.0, -1.0],
        };
        let length = (x * x + y * y).sqrt();
        [x / length, y / length]
    }
}

impl Fans {
    /// From the lowest to the highest.
    pub(in crate::mapping) fn beams(&self, fan: &Fan) -> &[Beam] {
        &self.beams[fan.beams[0] as usize..fan.beams[1] as usize]
    }

    /// Keeps the drops that are borne out. One that the fans beside it do not show is a glint on a
    /// shiny floor. If the floor is lower nearly everywhere, the sensor's height is wrong.
    pub(super) fn confirm_drops(&mut self, step: f32) {
        let has_drop: Vec<_> = self
            .fans
            .iter()
            .map(|fan| fan.drop != DropOff::NONE)
            .collect();
        let begins_on_floor = |fan: &&Fan| {
            let lowest = self.beams(fan).first();
            lowest.is_some_and(|beam| beam.end == End::Floor && beam.heights()[0].abs() < step)
        };
        let drops = has_drop.iter().filter(|has_drop| **has_drop).count();
        let is_plausible = drops <= MOST_DROPS * self.fans.iter().filter(begins_on_floor).count();
        for (index, fan) in self.fans.iter_mut().enumerate() {
            let around = &has_drop[index.saturating_sub(2)..has_drop.len().min(index + 3)];
            if !is_plausible || !around.windows(3).any(|three| three == [true; 3]) {
                fan.drop = DropOff::NONE;
            }
        }
    }

    /// Whether any point is floor or an obstacle.
    pub fn has_returns(&self) -> bool {
        (self.beams.iter()).any(|beam| matches!(beam.end, End::Floor | End::Obstacle))
    }

    /// Whether it has returns, or clears space up to `max_range`.
    pub fn sees_anything(&self) -> bool {
        self.beams.iter().any(|beam| beam.end != End::Outside)
    }

    /// Whether all beams are level, as in a cloud that was made from a 2D scan.
    pub(in crate::mapping) fn is_flat(&self) -> bool {
        let is_level = |height: &f32| (height - self.sensor_height).abs() < 0.01;
        (self.beams.iter()).all(|beam| beam.heights()[..2].iter().all(is_level))
    }

    /// Turns a place or a direction to the map's axes, for the sensor at `pose`.
    pub(in crate::mapping) fn turn(&self, pose: &Pose) -> impl Fn([f32; 2]) -> [f32; 2] + use<> {
        let (sin, cos) = ((*pose * self.taken_at.inverse()).yaw() as f32).sin_cos();
        move |[x, y]| [cos * x - sin * y, sin * x + cos * y]
    }

    /// What a 2D lidar in the sensor's place would call walls: the farthest upright obstacle at
    /// each bearing, in the map frame. Furniture comes and goes with the beams that happen to meet it,
    /// and a table's top ends wherever the sensor's sight does.
    pub fn walls(&self, pose: &Pose) -> Vec<Point> {
        let (turn, origin) = (self.turn(pose), pose.position());
        let wall = |fan: &Fan| {
            let hits = self
                .beams(fan)
                .iter()
                .filter(|beam| beam.end == End::Obstacle && !beam.is_under);
            let (mut limit, spacing) = (f32::INFINITY, LazyCell::new(|| self.usual_gap(fan)));
            let reach = loop {
                let nearer = hits.clone().filter(move |beam| beam.reach < limit);
                let farthest = nearer.clone().map(|beam| beam.reach).reduce(f32::max)?;
                let face = nearer.filter(|beam| beam.reach > farthest - WALL_DEPTH);
                let edges = face.clone().map(Beam::heights);
                let (low, high) = edges.fold((f32::MAX, f32::MIN), |(low, high), edges| {
                    (low.min(edges[0]), high.max(edges[1]))
                });
                if high - low >= UPRIGHT || *spacing * farthest >= SPARSE {
                    let reaches = face.map(|beam| beam.reach);
                    break reaches.clone().sum::<f32>() / reaches.count() as f32;
                }
                limit = farthest;
            };
            let [x, y] = turn(fan.direction(0.5)).map(|part| f64::from(part * reach));
            Some(Point::new(origin.x + x, origin.y + y))
        };
        self.fans.iter().filter_map(wall).collect()
    }

    /// The median vertical gap between a fan's beams, in metres per metre of range.
    fn usual_gap(&self, fan: &Fan) -> f32 {
        let slope =
            |beam: &Beam, edge: usize| (beam.heights()[edge] - self.sensor_height) / beam.reach;
        let pairs = self.beams(fan).windows(2);
        let mut gaps: Vec<_> = pairs
            .map(|pair| slope(&pair[1], 0) - slope(&pair[0], 1))
            .collect();
        gaps.sort_unstable_by(f32::total_cmp);
        gaps.get(gaps.len() / 2).copied().unwrap_or(f32::INFINITY)
    }

    /// The number of bearings at which it has beams.
    pub fn fan_count(&self) -> usize {
        self.fans.len()
    }

    pub(in crate::mapping) fn shrink_to_fit(&mut self) {
        self.beams.shrink_to_fit();
        self.obstacles.shrink_to_fit();
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.fans[..])
            + size_of_val(&self.beams[..])
            + size_of_val(&self.obstacles[..])
    }
}
