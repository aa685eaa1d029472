//! A building of exact straight faces, against which a map's walls can be measured.
//!
//! A long corridor leads to a hall with tables and screens, and past a dead end that the robot only
//! looks into. Two people walk up and down. The whole stands askew to the map's cells.

use std::f64::consts::{PI, TAU};

use rand::RngExt;

use super::lidar::{Echo, Lidar, along};
use super::route::Route;
use super::world::Matter;
use super::{Random, gaussian, random};
use crate::grid::{Point, Pose};
use crate::mapping::{PosedScan, Stamp};

/// Left, bottom, right and top, in metres.
type Block = [f64; 4];

const FLOORS: [Block; 3] = [
    [0.0, 0.0, 28.0, 2.0],
    [6.0, 2.2, 22.0, 11.0],
    [12.0, -10.0, 13.6, 0.0],
];

const WALLS: [Block; 13] = [
    // The corridor.
    [-0.2, 0.0, 0.0, 2.0],
    [28.0, 0.0, 28.2, 2.0],
    [0.0, -0.2, 11.8, 0.0],
    [13.8, -0.2, 28.0, 0.0],
    [0.0, 2.0, 7.0, 2.2],
    [8.4, 2.0, 19.6, 2.2],
    [21.0, 2.0, 28.0, 2.2],
    // The hall.
    [5.8, 2.2, 6.0, 11.0],
    [22.0, 2.2, 22.2, 11.0],
    [6.0, 11.0, 22.0, 11.2],
    // The dead end.
    [11.8, -10.0, 12.0, 0.0],
    [13.6, -10.0, 13.8, 0.0],
    [12.0, -10.2, 13.6, -10.0],
];

const SCREENS: [[f64; 2]; 2] = [[7.6, 9.0], [20.4, 9.0]];
const TABLE_COLUMNS: [f64; 4] = [10.0, 12.7, 15.3, 18.0];
const TABLE_ROWS: [f64; 2] = [4.2, 9.0];

const ROBOT_ROUTE: [[f64; 2]; 6] = [
    [1.0, 1.0],
    [27.0, 1.0],
    [20.3, 1.0],
    [20.3, 6.5],
    [7.7, 6.5],
    [7.7, 1.0],
];
const WALKS: [[[f64; 2]; 2]; 2] = [[[9.0, 1.55], [19.0, 1.55]], [[26.0, 0.45], [2.0, 0.45]]];

/// Metres from one scan to the next, at 10 scans a second.
const ROBOT_STEP: f64 = 0.06;
const WALKING_STEP: f64 = 0.11;

/// The share of a pose's error that is still there at the next scan.
const ERROR_MEMORY: f64 = 0.9;
/// Degrees of error in heading for each metre of error in position.
const HEADING_PER_METRE: f64 = 15.0;

/// One side of something solid, which lies to its left.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Face {
    pub start: Point,
    pub direction: [f64; 2],
    pub length: f64,
}

impl Face {
    /// The point so many metres along the face, and so many in front of it.
    pub fn point(&self, metres: f64, in_front: f64) -> Point {
        let [x, y] = self.direction;
        along(along(self.start, [x, y], metres), [y, -x], in_front)
    }

    /// The inverse of [`point`](Self::point).
    pub fn locate(&self, point: Point) -> (f64, f64) {
        let ([x, y], dx, dy) = (
            self.direction,
            point.x - self.start.x,
            point.y - self.start.y,
        );
        (dx * x + dy * y, dx * y - dy * x)
    }

    pub fn distance(&self, point: Point) -> f64 {
        let (metres, in_front) = self.locate(point);
        let beyond = metres - metres.clamp(0.0, self.length);
        (beyond * beyond + in_front * in_front).sqrt()
    }
}

fn placed(pose: Pose, x: f64, y: f64) -> Point {
    (pose * Pose::planar(x, y, 0.0)).position()
}

fn faces(pose: Pose, [left, bottom, right, top]: Block) -> [Face; 4] {
    let corners = [(left, bottom), (right, bottom), (right, top), (left, top)];
    let corners = corners.map(|(x, y)| placed(pose, x, y));
    std::array::from_fn(|i| {
        let (start, end) = (corners[i], corners[(i + 1) % 4]);
        let length = start.distance(end);
        Face {
            start,
            direction: [(end.x - start.x) / length, (end.y - start.y) / length],
            length,
        }
    })
}

fn square(x: f64, y: f64, side: f64) -> Block {
    let half = side / 2.0;
    [x - half, y - half, x + half, y + half]
}

pub(crate) struct Building {
    pose: Pose,
    pub walls: Vec<Face>,
    /// Table legs of 3 to 5 cm.
    pub legs: Vec<[Face; 4]>,
    random: Random,
}

impl Building {
    pub fn new(seed: u64) -> Self {
        let mut random = random(seed, 0);
        let mut near = |x: f64, y: f64| {
            let [dx, dy] = [(); 2].map(|()| random.random_range(-0.3..0.3));
            Pose::planar(x + dx, y + dy, random.random_range(0.0..PI))
        };
        let pose = near(0.0, 0.0);
        let screens = SCREENS.map(|[x, y]| faces(pose * near(x, y), [-0.8, -0.06, 0.8, 0.06]));
        let tables = TABLE_ROWS.map(|y| TABLE_COLUMNS.map(|x| pose * near(x, y)));
        let mut legs = Vec::new();
        for &table in tables.as_flattened() {
            for (x, y) in [(-0.55, -0.33), (0.55, -0.33), (0.55, 0.33), (-0.55, 0.33)] {
                legs.push(faces(table, square(x, y, random.random_range(0.03..0.05))));
            }
        }
        let walls = WALLS.map(|wall| faces(pose, wall));
        Self {
            pose,
            walls: [walls.as_flattened(), screens.as_flattened()].concat(),
            legs,
            random,
        }
    }

    /// The faces of the walls, then those of the legs.
    pub fn fixtures(&self) -> impl Iterator<Item = &Face> {
        self.walls.iter().chain(self.legs.as_flattened())
    }

    /// Points all over the floor, `step` metres apart.
    pub fn floor(&self, step: f64) -> impl Iterator<Item = Point> {
        let steps = move |from: f64, to: f64| {
            (0..((to - from) / step) as u32).map(move |i| from + (f64::from(i) + 0.5) * step)
        };
        FLOORS.into_iter().flat_map(move |[x0, y0, x1, y1]| {
            steps(y0, y1).flat_map(move |y| steps(x0, x1).map(move |x| placed(self.pose, x, y)))
        })
    }

    /// The scans of one round, at poses that wander about the true ones by `pose_error` metres.
    /// `on_wall` is told of each beam that ends on a wall: which face, and where.
    pub fn drive(
        &mut self,
        lidar: &Lidar,
        pose_error: f64,
        mut on_wall: impl FnMut(usize, Point),
    ) -> Vec<PosedScan> {
        let route = Route::new(&ROBOT_ROUTE);
        let deviations = [1.0, 1.0, HEADING_PER_METRE.to_radians()].map(|unit| unit * pose_error);
        let renewal = (1.0 - ERROR_MEMORY * ERROR_MEMORY).sqrt();
        let mut errors = deviations.map(|deviation| gaussian(&mut self.random, deviation));
        let scan = |step: u32| {
            let pose = self.pose * route.rounded_at(f64::from(step) * ROBOT_STEP, 1.0);
            let directions: Vec<_> = lidar.directions(&pose).collect();
            let scene = self.fixtures().copied().chain(self.shins(step));
            let ends = cast(lidar, &pose, &directions, scene);
            let echo = |((range, face), direction): ((f64, usize), [f64; 2])| {
                if face < self.walls.len() {
                    on_wall(face, along(pose.position(), direction, range));
                }
                Echo {
                    range: range + gaussian(&mut self.random, lidar.noise),
                    matter: match range < lidar.limit {
                        true => Matter::Wall,
                        false => Matter::Air,
                    },
                }
            };
            let mut scan = lidar.scan(
                &ends
                    .into_iter()
                    .zip(directions)
                    .map(echo)
                    .collect::<Vec<_>>(),
            );
            scan.stamp = Stamp::from(step) * 100_000_000;
            for (error, deviation) in errors.iter_mut().zip(deviations) {
                *error = ERROR_MEMORY * *error + renewal * gaussian(&mut self.random, deviation);
            }
            scan.at(pose * Pose::planar(errors[0], errors[1], errors[2]))
        };
        (0..(route.length() / ROBOT_STEP) as u32)
            .map(scan)
            .collect()
    }

    fn shins(&self, step: u32) -> impl Iterator<Item = Face> + use<> {
        let metres = f64::from(step) * WALKING_STEP;
        let stride = 0.25 * (5.0 * metres).sin();
        let people = WALKS.map(|walk| self.pose * Route::new(&walk).at(metres));
        people.into_iter().flat_map(move |person| {
            let shin = move |side: f64| faces(person, square(side * stride, side * 0.08, 0.11));
            [-1.0, 1.0].into_iter().flat_map(shin)
        })
    }
}

/// Each beam's range and the index of the face that it meets, or the lidar's limit and no index.
fn cast(
    lidar: &Lidar,
    pose: &Pose,
    directions: &[[f64; 2]],
    scene: impl Iterator<Item = Face>,
) -> Vec<(f64, usize)> {
    let (origin, first) = (pose.position(), pose.yaw() + lidar.first_angle);
    let bearing = |point: Point| (point.y - origin.y).atan2(point.x - origin.x) - first;
    let mut ends = vec![(lidar.limit, usize::MAX); lidar.beams];
    for (index, face) in scene.enumerate() {
        let in_front = face.locate(origin).1;
        if in_front <= 0.0 {
            continue;
        }
        let right = bearing(face.point(face.length, 0.0)).rem_euclid(TAU);
        let left = right + (bearing(face.start) - right).rem_euclid(TAU);
        for turn in [0.0, TAU] {
            let beam = |angle: f64| ((angle - turn) / lidar.increment()).ceil() as usize;
            for i in beam(right)..beam(left).min(lidar.beams) {
                let [x, y] = directions[i];
                let range = in_front / (y * face.direction[0] - x * face.direction[1]);
                if range > 0.0 && range < ends[i].0 {
                    ends[i] = (range, index);
                }
            }
        }
    }
    ends
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_beam_leaves_the_building_and_each_ends_on_its_face() {
        let mut building = Building::new(1);
        let walls = building.walls.clone();
        let on_wall = |face: usize, end| assert!(walls[face].distance(end) < 1e-6);
        let scans = building.drive(&Lidar::round(90, 40.0, 0.0), 0.0, on_wall);
        let mut ranges = scans.iter().flat_map(|posed| &posed.scan.ranges);
        assert!(scans.len() > 1000 && ranges.all(|range| (0.01..29.0).contains(range)));
    }
}
