//! A warehouse and a garage, in which goods and cars stand elsewhere on each day.

use rand::RngExt;

use super::lidar::Lidar;
use super::route::Route;
use super::world::{Matter, World};
use super::{Random, gaussian, random};
use crate::grid::{Point, Pose};
use crate::mapping::{PosedScan, Stamp};

/// The metres and the nanoseconds from one scan to the next.
pub(crate) const STEP: f64 = 0.2;
const PERIOD: Stamp = 200_000_000;
const DAY: Stamp = 86_400_000_000_000;
/// The people who walk the route the other way, their radius, and how far beside it they keep, in metres.
const PEOPLE: (u32, f64, f64) = (3, 0.15, 0.6);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Site {
    /// Identical racks. A third of the pallets change each day.
    Warehouse,
    /// A grid of pillars. All cars change each day.
    Garage,
}

/// A site on one day.
pub(crate) struct Day {
    pub world: World,
    route: Route,
    number: usize,
}

fn put(world: &mut World, [x, y]: [f64; 2], [width, height]: [f64; 2]) {
    let edges = [
        x - width / 2.0,
        y - height / 2.0,
        x + width / 2.0,
        y + height / 2.0,
    ];
    world.fill(world.block(edges).cells(), Matter::Wall);
}

fn hall(width: f64, height: f64, resolution: f64) -> World {
    World::new(
        (width / resolution) as usize,
        (height / resolution) as usize,
        resolution,
    )
}

/// Up and down some lanes, and back to the first.
fn lanes(ends: [f64; 2], ys: impl Iterator<Item = f64>) -> Route {
    let lane = |(number, y): (usize, f64)| [[ends[number % 2], y], [ends[1 - number % 2], y]];
    Route::new(&Vec::from_iter(ys.enumerate().flat_map(lane)))
}

impl Site {
    pub const ALL: [Self; 2] = [Self::Warehouse, Self::Garage];

    pub fn name(self) -> &'static str {
        match self {
            Self::Warehouse => "warehouse",
            Self::Garage => "garage",
        }
    }

    /// Only what is fixed.
    pub fn empty(self, seed: u64, resolution: f64) -> World {
        self.build(seed, resolution, None).0
    }

    pub fn day(self, seed: u64, number: usize, resolution: f64) -> Day {
        let (world, route) = self.build(seed, resolution, Some(random(seed, 100 + number as u64)));
        Day {
            world,
            route,
            number,
        }
    }

    fn build(self, seed: u64, resolution: f64, today: Option<Random>) -> (World, Route) {
        match self {
            Self::Warehouse => warehouse(random(seed, 0), today, resolution),
            Self::Garage => garage(random(seed, 0), today, resolution),
        }
    }
}

fn warehouse(mut fixed: Random, mut today: Option<Random>, resolution: f64) -> (World, Route) {
    let (rows, bays) = (3, fixed.random_range(6..9));
    let length = 2.8 * f64::from(bays);
    let mut world = hall(length + 9.0, 5.4 * f64::from(rows) + 5.0, resolution);
    for y in (0..rows).flat_map(|row| [4.3, 5.5].map(|y| y + 5.4 * f64::from(row))) {
        for x in (0..=bays).map(|bay| 4.0 + 2.8 * f64::from(bay)) {
            put(&mut world, [x, y - 0.5], [0.1; 2]);
            put(&mut world, [x, y + 0.5], [0.1; 2]);
        }
        for x in (0..bays).flat_map(|bay| [4.5, 5.4, 6.3].map(|x| x + 2.8 * f64::from(bay))) {
            let draw = |random: &mut Random| {
                (
                    random.random_bool(0.75),
                    [(); 2].map(|()| gaussian(random, 0.03)),
                )
            };
            let usual = draw(&mut fixed);
            let pallet = today.as_mut().map(|it| {
                if it.random_bool(0.33) {
                    draw(it)
                } else {
                    usual
                }
            });
            if let Some((true, [dx, dy])) = pallet {
                put(&mut world, [x + dx, y + dy], [0.75, 1.1]);
            }
        }
    }
    let aisles = (0..=rows).map(|aisle| 2.2 + 5.4 * f64::from(aisle));
    (world, lanes([2.0, length + 6.5], aisles))
}

fn garage(mut fixed: Random, mut today: Option<Random>, resolution: f64) -> (World, Route) {
    let bays = fixed.random_range(10..15);
    let length = 2.5 * f64::from(bays);
    let mut world = hall(length + 12.0, 33.4, resolution);
    for y in [2.8, 13.6, 18.8, 29.6] {
        for bay in 0..=bays {
            let x = 5.0 + 2.5 * f64::from(bay);
            if bay % 3 == 0 {
                put(&mut world, [x, y], [0.45; 2]);
            }
            let Some(today) = today.as_mut().filter(|_| bay < bays) else {
                continue;
            };
            if today.random_bool(0.55) {
                let place = [x + 1.25 + gaussian(today, 0.05), y + gaussian(today, 0.2)];
                put(&mut world, place, [1.75, today.random_range(3.9..4.7)]);
            }
        }
    }
    (world, lanes([2.5, length + 8.5], [8.2, 24.2].into_iter()))
}

impl Day {
    /// The metres of one round.
    pub fn length(&self) -> f64 {
        self.route.length()
    }

    /// The robot after so many metres.
    pub fn pose(&self, metres: f64) -> Pose {
        self.route.rounded_at(metres, 2.5)
    }

    /// Scans at their true poses, from so many metres on, with people about.
    pub fn drive(
        &mut self,
        start: f64,
        scans: usize,
        lidar: &Lidar,
        random: &mut Random,
    ) -> Vec<PosedScan> {
        let (people, radius, aside) = PEOPLE;
        let scan = |step: usize| {
            let metres = start + STEP * step as f64;
            let person = |number: u32| -> Point {
                let along = self.length() * f64::from(number) / f64::from(people) - 1.3 * metres;
                (self.pose(along) * Pose::planar(0.0, aside, 0.0)).position()
            };
            let people: Vec<_> = (0..people).map(person).collect();
            self.world.place_movers(people, radius);
            let pose = self.pose(metres);
            let mut scan = lidar.scan(&lidar.sense(&self.world, &pose, random));
            scan.stamp = self.number as Stamp * DAY + step as Stamp * PERIOD;
            scan.at(pose)
        };
        let scans = (0..scans).map(scan).collect();
        self.world.place_movers([], radius);
        scans
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_fixed_stays_on_every_day_and_the_route_is_clear() {
        for site in Site::ALL {
            let (empty, days) = (site.empty(1, 0.1), [0, 1].map(|day| site.day(1, day, 0.1)));
            assert!(days[0].world.walls().ne(days[1].world.walls()));
            for day in &days {
                assert!(
                    empty
                        .walls()
                        .zip(day.world.walls())
                        .all(|(fixed, today)| today || !fixed)
                );
                let mut way =
                    (0..day.length() as u32).map(|metres| day.pose(metres.into()).position());
                assert!(way.all(|at| day.world.disc(at, 0.8).all(|cell| !day.world.is_wall(cell))));
            }
        }
    }
}
