//! The parameters of the paper's random worlds, and the worlds that they give.

use std::f64::consts::TAU;

use rand::RngExt;

use super::Random;
use super::lidar::along;
use super::route::Route;
use super::world::{Matter, World};
use crate::grid::{Cell, CellRect};
use crate::settings::settings;

settings! {
    /// A square world, the robots that drive a lap in it, and their sensors.
    pub(crate) struct Scenario {
        /// The side of the world, in metres.
        side: f64 = 50.0, "1 to 1000", |v| (1.0..=1000.0).contains(v);
        /// Rooms along each side, with a door between each two.
        rooms: usize = 2, "1 to 10", |v| (1..=10).contains(v);
        /// Rectangular obstacles, as many of them as fit.
        obstacles: usize = 5, "0 to 1000", |v| *v <= 1000;
        /// Discs that shuttle through the world and are not part of the truth.
        movers: usize = 3, "0 to 1000", |v| *v <= 1000;
        /// The discs' speed, in metres per step.
        mover_speed: f64 = 0.5, "0 to 100", |v| (0.0..=100.0).contains(v);
        /// Robots. Each makes its own map, and the maps are merged.
        robots: usize = 1, "1 to 20", |v| (1..=20).contains(v);
        /// Scans in each robot's lap, one a second.
        steps: usize = 500, "1 to 20000", |v| (1..=20_000).contains(v);
        /// Metres between the lap and the outer wall.
        inset: f64 = 1.0, "above 0", |v| *v > 0.0;
        /// Beams in a scan, all around.
        beams: usize = 180, "1 to 100000", |v| (1..=100_000).contains(v);
        /// The standard deviation of a range, in metres.
        range_noise: f64 = 0.02, "0 to 10", |v| (0.0..=10.0).contains(v);
        /// The chance that an empty beam reports a random range.
        false_positives: f64 = 0.0, "0 to 1", |v| (0.0..=1.0).contains(v);
        /// The chance that a return is lost.
        false_negatives: f64 = 0.0, "0 to 1", |v| (0.0..=1.0).contains(v);
        /// The standard deviation of each step's error in x and in y, in metres.
        position_drift: f64 = 0.0, "0 to 1", |v| (0.0..=1.0).contains(v);
        /// The standard deviation of each step's error in heading, in radians.
        heading_drift: f64 = 0.0, "0 to 0.5", |v| (0.0..=0.5).contains(v);
        /// Two robots meet when they come nearer than this many metres.
        rendezvous: f64 = 2.5, "from 0", |v| *v >= 0.0;
    }
}

/// The fewest and the most cells along a side.
const CELLS: std::ops::RangeInclusive<usize> = 20..=4000;

impl Scenario {
    /// Three drifting robots among moving discs.
    pub fn dynamic() -> Self {
        Self {
            side: 20.0,
            rooms: 1,
            mover_speed: 0.3,
            robots: 3,
            steps: 200,
            inset: 0.5,
            beams: 90,
            range_noise: 0.03,
            position_drift: 0.02,
            heading_drift: 0.005,
            ..Self::default()
        }
    }

    /// The same robots with faulty lidars, and no discs.
    pub fn noisy() -> Self {
        Self {
            movers: 0,
            false_positives: 0.05,
            false_negatives: 0.02,
            ..Self::dynamic()
        }
    }

    fn cells(&self, resolution: f64) -> usize {
        (self.side / resolution).round() as usize
    }

    /// What keeps this scenario from being built at a resolution.
    pub fn problems(&self, resolution: f64) -> Vec<String> {
        let Self { side, inset, .. } = *self;
        let mut problems = Vec::new();
        if !CELLS.contains(&self.cells(resolution)) {
            problems.push(format!(
                "side {side} at resolution {resolution} is {} cells; allowed: {} to {}",
                self.cells(resolution),
                CELLS.start(),
                CELLS.end()
            ));
        }
        if inset >= side / 2.0 {
            problems.push(format!(
                "inset is {inset}; allowed: below half of side, which is {side}"
            ));
        }
        problems
    }

    pub(crate) fn world(&self, resolution: f64, random: &mut Random) -> World {
        let cells = self.cells(resolution);
        let mut world = World::new(cells, cells, resolution);
        self.divide(&mut world, random);
        self.clutter(&mut world, random);
        world
    }

    /// Adds thin walls between the rooms. A door takes a quarter of each.
    fn divide(&self, world: &mut World, random: &mut Random) {
        let pitch = (world.rect.width() / self.rooms) as i32;
        let door = (pitch - 1) / 4;
        for line in (1..self.rooms as i32).map(|line| line * pitch) {
            for start in (0..self.rooms as i32).map(|room| room * pitch) {
                for is_upright in [false, true] {
                    let first = random.random_range(1..pitch - door);
                    let wall = (0..=pitch).filter(|i| !(first..first + door).contains(i));
                    let cell = |i| match is_upright {
                        true => Cell::new(line, start + i),
                        false => Cell::new(start + i, line),
                    };
                    world.fill(wall.map(cell), Matter::Wall);
                }
            }
        }
    }

    /// Adds obstacles of 5% to 15% of the side, on free floor.
    fn clutter(&self, world: &mut World, random: &mut Random) {
        let inside = world.rect.width() - 2;
        let mut placed = 0;
        for _ in 0..100 * self.obstacles {
            let sizes = (inside * 5 / 100).max(1)..=inside * 15 / 100;
            let [width, height] = [(); 2].map(|()| random.random_range(sizes.clone()));
            let [x, y] = [width, height].map(|size| random.random_range(1..=inside - size) as i32);
            let obstacle = CellRect::new(Cell::new(x, y), width, height);
            if !obstacle.cells().any(|cell| world.is_wall(cell)) {
                world.fill(obstacle.cells(), Matter::Wall);
                placed += 1;
            }
            if placed == self.obstacles {
                break;
            }
        }
    }

    /// Each disc's way from a free cell and back, through whatever stands there.
    pub(crate) fn shuttles(&self, world: &World, random: &mut Random) -> Vec<Route> {
        let free = world.rect.cells().filter(|&cell| !world.is_wall(cell));
        let free: Vec<_> = free.collect();
        let mut shuttle = || {
            let from = world
                .lattice
                .centre(free[random.random_range(0..free.len())]);
            let (sin, cos) = (TAU * random.random::<f64>()).sin_cos();
            let to = along(from, [cos, sin], 0.3 * self.side);
            Route::new(&[[from.x, from.y], [to.x, to.y]])
        };
        let count = if free.is_empty() { 0 } else { self.movers };
        (0..count).map(|_| shuttle()).collect()
    }

    /// The robots' lap, from the lower-left corner. It avoids nothing.
    pub(crate) fn lap(&self, is_clockwise: bool) -> Route {
        let (near, far) = (self.inset, self.side - self.inset);
        let mut corners = [[near, near], [far, near], [far, far], [near, far]];
        if is_clockwise {
            corners.swap(1, 3);
        }
        Route::new(&corners)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::random;

    #[test]
    fn the_large_world_has_four_rooms_with_doors_of_62_cells() {
        let scenario = Scenario {
            obstacles: 0,
            ..Scenario::default()
        };
        let world = scenario.world(0.1, &mut random(1, 0));
        for half in [1..250, 251..499] {
            let open = |cell: fn(i32) -> Cell| {
                let cells = half.clone().map(cell);
                cells.filter(|&cell| !world.is_wall(cell)).count()
            };
            assert_eq!(open(|i| Cell::new(i, 250)), 62);
            assert_eq!(open(|i| Cell::new(250, i)), 62);
        }
    }

    #[test]
    fn five_obstacles_cover_what_their_sizes_allow() {
        for seed in 0..20 {
            let world = Scenario::dynamic().world(0.1, &mut random(seed, 0));
            let inner_walls = world.walls().filter(|&wall| wall).count() - 4 * 199;
            assert!((5 * 9 * 9..=5 * 29 * 29).contains(&inner_walls));
        }
    }
}
