//! A small office in which a robot makes its round while people walk about.

use std::f64::consts::PI;

use rand::RngExt;

use super::lidar::{Echo, Lidar};
use super::picture::{Ink, Picture};
use super::route::Route;
use super::world::{Matter, World};
use super::{Random, gaussian, random};
use crate::grid::{CellRect, Lattice, Point, Pose};
use crate::mapping::{MapView, PosedScan, Scan, Skip, Stamp};

/// The office's width and depth, and the side of its cells, in metres.
const SIZE: [f64; 2] = [18.0, 11.0];
const GRAIN: f64 = 0.025;

/// Walls and furniture as left, bottom, right and top, in metres. The faces lie mid-way between
/// multiples of 0.05 m, the mapper's default cells.
const BLOCKS: &[[f64; 4]] = &[
    // The outer walls.
    [0.0, 0.0, 18.0, 0.125],
    [0.0, 10.875, 18.0, 11.0],
    [0.0, 0.0, 0.125, 11.0],
    [17.875, 0.0, 18.0, 11.0],
    // Three rooms along the top, with a door between each two and doors to the open floor.
    [0.0, 6.825, 2.225, 6.975],
    [3.575, 6.825, 8.325, 6.975],
    [9.475, 6.825, 14.425, 6.975],
    [15.775, 6.825, 18.0, 6.975],
    [5.925, 6.825, 6.075, 7.525],
    [5.925, 8.875, 6.075, 11.0],
    [11.925, 6.825, 12.075, 7.525],
    [11.925, 8.875, 12.075, 11.0],
    // Their desks and shelves.
    [0.125, 8.025, 0.625, 10.075],
    [2.025, 9.625, 4.425, 10.275],
    [7.525, 9.425, 10.475, 10.175],
    [13.125, 9.725, 14.725, 10.375],
    [16.725, 8.025, 17.375, 9.925],
    // The open floor: a kitchen in the corner, a counter, and cabinets.
    [0.125, 0.125, 3.525, 0.725],
    [0.125, 0.125, 0.725, 2.925],
    [14.925, 0.125, 15.075, 1.625],
    [16.425, 3.025, 17.875, 3.175],
    [7.025, 0.125, 8.225, 0.575],
    [9.825, 0.125, 11.025, 0.575],
    [10.525, 6.375, 12.925, 6.825],
];

/// The crates that have been delivered a week later.
const CRATES: &[[f64; 4]] = &[[7.025, 1.825, 8.225, 2.425], [15.825, 4.025, 16.625, 4.825]];

/// Pillars and plants as x, y and radius, in metres.
const ROUND_THINGS: &[[f64; 3]] = &[
    [6.0, 4.0, 0.22],
    [9.0, 4.0, 0.22],
    [12.0, 4.0, 0.22],
    [0.7, 6.2, 0.25],
    [17.3, 6.2, 0.25],
    [5.3, 10.3, 0.2],
];

/// The plant that is gone a week later.
const LARGE_PLANT: [f64; 3] = [16.6, 1.3, 0.45];

/// From the open floor through the three rooms and back.
const ROBOT_ROUTE: &[[f64; 2]] = &[[9.0, 2.8], [15.1, 2.8], [15.1, 8.2], [2.9, 8.2], [2.9, 2.8]];

/// The round of a week later goes the other way, and starts in a room.
const LATER_ROUTE: &[[f64; 2]] = &[[4.5, 8.2], [15.1, 8.2], [15.1, 2.8], [2.9, 2.8], [2.9, 8.2]];

const WALKS: &[&[[f64; 2]]] = &[
    &[[1.5, 5.6], [16.3, 5.6]],
    &[[4.5, 1.5], [13.8, 1.5]],
    &[[4.6, 3.5], [7.5, 3.3], [7.5, 4.9], [4.6, 4.9]],
    &[[10.4, 3.4], [13.6, 3.4], [13.6, 4.9], [10.4, 4.9]],
    &[[8.9, 8.9], [8.9, 5.0], [8.0, 4.9], [8.9, 5.0]],
];

/// In metres.
const PERSON_RADIUS: f64 = 0.2;
const PERSONAL_SPACE: f64 = 0.6;

const SCANS_PER_SECOND: usize = 10;
const START: Stamp = 1_700_000_000_000_000_000;

const WEEK: Stamp = 7 * 86_400 * 1_000_000_000;

/// When the robot visits the office.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Week {
    First,
    /// Two crates have been delivered, and a plant is gone.
    Next,
}

/// The standard deviations of what the robot measures.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise {
    /// Of a range, in metres.
    pub range: f64,
    /// Of each coordinate of a pose, in metres, and of its heading, in radians.
    pub position: f64,
    pub heading: f64,
}

impl Noise {
    /// A decent lidar and exact poses.
    pub const LOW: Self = Self {
        range: 0.01,
        position: 0.0,
        heading: 0.0,
    };
    /// A cheap lidar and poses that jitter as a localiser's do.
    pub const HIGH: Self = Self {
        range: 0.03,
        position: 0.02,
        heading: 0.01,
    };
}

/// One scan and the truth behind it.
pub(crate) struct Frame {
    /// Since the first scan.
    pub seconds: f64,
    pub scan: PosedScan,
    pub lidar: Lidar,
    pub echoes: Vec<Echo>,
    pub people: Vec<Point>,
}

impl Frame {
    /// A map and its conflict layer, with rings where the robot and the people are.
    pub(crate) fn picture(&self, map: MapView, rect: CellRect) -> Picture {
        Picture::of_conflict(map, rect)
            .rings(&self.people, 0.45, Ink::Green, "a person")
            .rings(&[self.scan.pose.position()], 0.2, Ink::Blue, "the robot")
    }
}

struct Person {
    route: Route,
    /// Metres along the route at the start, and metres per second.
    start: f64,
    speed: f64,
}

/// The robot's round, as an iterator of its scans.
pub(crate) struct Office {
    pub world: World,
    lidar: Lidar,
    noise: Noise,
    /// The stamp of the first scan.
    start: Stamp,
    route: Route,
    people: Vec<Person>,
    random: Random,
    scans: std::ops::Range<usize>,
}

impl Office {
    /// The scans of one round.
    pub const SCANS: usize = 50 * SCANS_PER_SECOND;

    /// The seed decides the noise, and each person's start and pace.
    pub fn new(seed: u64, noise: Noise) -> Self {
        Self::in_week(Week::First, seed, noise)
    }

    pub fn in_week(week: Week, seed: u64, noise: Noise) -> Self {
        let (stream, route, start) = match week {
            Week::First => (0, ROBOT_ROUTE, START),
            Week::Next => (2, LATER_ROUTE, START + WEEK),
        };
        let mut random = random(seed, stream);
        let person = |corners: &&[[f64; 2]]| {
            let route = Route::new(corners);
            Person {
                start: route.length() * random.random::<f64>(),
                speed: random.random_range(0.7..1.4),
                route,
            }
        };
        Self {
            world: furnished(week),
            lidar: office_lidar(noise),
            start,
            noise,
            route: Route::new(route),
            people: WALKS.iter().map(person).collect(),
            random,
            scans: 0..Self::SCANS,
        }
    }

    /// The cells of a map that show the office, with a margin.
    pub fn extent(&self, lattice: Lattice) -> Result<CellRect, Skip> {
        let outline = self.world.rect.padded(12);
        let cell = |corner| {
            lattice
                .cell(self.world.lattice.corner(corner))
                .ok_or(Skip::AbsurdPose)
        };
        Ok(CellRect {
            min: cell(outline.min)?,
            max: cell(outline.max)?,
        })
    }
}

/// A step as wheel odometry measures it: 3% too far, with a turn to the left by half a degree in each
/// metre, and with this much `noise` in its heading.
pub(super) fn measured(step: &Pose, noise: f64) -> Pose {
    let Point { x, y } = step.position();
    Pose::planar(1.03 * x, y, step.yaw() + (0.5_f64.to_radians() * x + noise))
}

/// The scans at the poses that wheel odometry gives, from the true first pose.
pub(crate) fn by_odometry(scans: &[PosedScan], seed: u64) -> Vec<PosedScan> {
    let mut random = random(seed, 1);
    let mut drifting = scans.to_vec();
    for index in 1..scans.len() {
        let step = scans[index - 1].pose.inverse() * scans[index].pose;
        let step = measured(&step, gaussian(&mut random, 0.002));
        drifting[index].pose = drifting[index - 1].pose * step;
    }
    drifting
}

pub(super) fn office_lidar(noise: Noise) -> Lidar {
    Lidar {
        first_angle: -PI,
        ..Lidar::round(720, 20.0, noise.range)
    }
}

/// The echoes as the robot's driver publishes them.
pub(super) fn published(lidar: &Lidar, echoes: &[Echo], stamp: Stamp) -> Scan {
    Scan {
        stamp,
        frame: "laser".into(),
        range_min: 0.1,
        ..lidar.scan(echoes)
    }
}

pub(super) fn furnished(week: Week) -> World {
    let (crates, plant) = match week {
        Week::First => (&[][..], Some(&LARGE_PLANT)),
        Week::Next => (CRATES, None),
    };
    let [width, height] = SIZE.map(|metres| (metres / GRAIN).round() as usize);
    let mut world = World::new(width, height, GRAIN);
    for &block in BLOCKS.iter().chain(crates) {
        world.fill(world.block(block).cells(), Matter::Wall);
    }
    for &[x, y, radius] in ROUND_THINGS.iter().chain(plant) {
        world.fill(world.disc(Point::new(x, y), radius), Matter::Wall);
    }
    world
}

impl Person {
    /// Where the person is, having stepped aside if the robot is in the way.
    fn position(&self, seconds: f64, robot: Point) -> Point {
        let metres = self.start + self.speed * seconds;
        let wish = self.route.rounded_at(metres, 0.8).position();
        let scale = (PERSONAL_SPACE / wish.distance(robot).max(1e-6)).max(1.0);
        Point::new(
            robot.x + scale * (wish.x - robot.x),
            robot.y + scale * (wish.y - robot.y),
        )
    }
}

impl Iterator for Office {
    type Item = Frame;

    fn next(&mut self) -> Option<Frame> {
        let index = self.scans.next()?;
        let seconds = index as f64 / SCANS_PER_SECOND as f64;
        let metres = self.route.length() * index as f64 / Self::SCANS as f64;
        let pose = self.route.rounded_at(metres, 1.0);
        let position = |person: &Person| person.position(seconds, pose.position());
        let people: Vec<_> = self.people.iter().map(position).collect();
        self.world.place_movers(people.clone(), PERSON_RADIUS);

        let echoes = self.lidar.sense(&self.world, &pose, &mut self.random);
        let stamp = self.start + (index * 1_000_000_000 / SCANS_PER_SECOND) as Stamp;
        let scan = published(&self.lidar, &echoes, stamp);
        let [x, y, yaw] = [self.noise.position, self.noise.position, self.noise.heading]
            .map(|deviation| gaussian(&mut self.random, deviation));
        Some(Frame {
            seconds,
            scan: scan.at(pose * Pose::planar(x, y, yaw)),
            lidar: self.lidar,
            echoes,
            people,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nobody_walks_or_drives_into_anything() {
        check_routes(&furnished(Week::First), ROBOT_ROUTE);
        check_routes(&furnished(Week::Next), LATER_ROUTE);
    }

    fn check_routes(world: &World, robot: &[[f64; 2]]) {
        let routes = WALKS.iter().chain([&robot]);
        for route in routes.map(|corners| Route::new(corners)) {
            for centimetres in (0..(route.length() * 100.0) as u32).step_by(5) {
                let at = route
                    .rounded_at(f64::from(centimetres) / 100.0, 1.0)
                    .position();
                let mut body = world.disc(at, PERSON_RADIUS);
                assert!(!body.any(|cell| world.is_wall(cell)), "{at:?}");
            }
        }
    }
}
