//! A lidar that feels its way through a [`World`] in small steps.

use std::f64::consts::{SQRT_2, TAU};

use rand::RngExt;

use super::world::{Matter, PATCH, World};
use super::{Random, gaussian};
use crate::grid::{Point, Pose};
use crate::mapping::{Beam, Scan};

const SAMPLES_PER_CELL: f64 = 2.0 * SQRT_2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lidar {
    pub beams: usize,
    /// The first beam's angle from the heading, and the angle that all beams cover, in radians.
    pub first_angle: f64,
    pub field_of_view: f64,
    /// The longest range, in metres.
    pub limit: f64,
    /// The standard deviation of a range, in metres.
    pub noise: f64,
}

/// One beam's noisy range, and what it met: air if nothing within the limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Echo {
    pub range: f64,
    pub matter: Matter,
}

/// The chances that an empty beam reports a return, and that a return is lost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Faults {
    pub false_positives: f64,
    pub false_negatives: f64,
}

impl Lidar {
    /// A lidar that sees all around, with its first beam straight ahead.
    pub fn round(beams: usize, limit: f64, noise: f64) -> Self {
        Self {
            beams,
            first_angle: 0.0,
            field_of_view: TAU,
            limit,
            noise,
        }
    }

    pub fn increment(&self) -> f64 {
        self.field_of_view / self.beams as f64
    }

    /// Each beam's direction in the map frame.
    pub fn directions(&self, pose: &Pose) -> impl Iterator<Item = [f64; 2]> + use<> {
        let (first, increment) = (pose.yaw() + self.first_angle, self.increment());
        (0..self.beams).map(move |i| {
            let (sin, cos) = (first + i as f64 * increment).sin_cos();
            [cos, sin]
        })
    }

    /// The range of the first sample that is not in air, and what it is in.
    fn feel(&self, world: &World, origin: Point, direction: [f64; 2]) -> (f64, Matter) {
        let step = world.lattice.resolution / SAMPLES_PER_CELL;
        let last = (self.limit / step).ceil() as u32;
        let mut sample = 1;
        while sample <= last {
            let range = f64::from(sample) * step;
            let cell = world.cell(along(origin, direction, range));
            sample += match world.matter(cell) {
                _ if world.is_in_the_open(cell) => (f64::from(PATCH) * SAMPLES_PER_CELL) as u32,
                Matter::Air => 1,
                matter => return (range, matter),
            };
        }
        (self.limit, Matter::Air)
    }

    pub fn sense(&self, world: &World, pose: &Pose, random: &mut Random) -> Vec<Echo> {
        let echo = |direction| {
            let (range, matter) = self.feel(world, pose.position(), direction);
            Echo {
                range: (range + gaussian(random, self.noise)).clamp(0.0, self.limit),
                matter,
            }
        };
        self.directions(pose).map(echo).collect()
    }

    /// The echoes as a driver would publish them: +inf where nothing was in range.
    pub fn scan(&self, echoes: &[Echo]) -> Scan {
        let range = |echo: &Echo| match echo.matter {
            Matter::Air => f32::INFINITY,
            _ => echo.range as f32,
        };
        let ranges = echoes.iter().map(range).collect();
        Scan {
            range_max: self.limit as f32,
            ..Scan::new(self.first_angle, self.increment(), ranges)
        }
    }

    /// The echoes as the paper's simulator reads them, from where the robot believes it is.
    ///
    /// Only the range tells a hit, so noise turns about half of the empty beams into false hits
    /// near the limit. Ends outside the world move to its edge.
    pub fn beams(
        &self,
        world: &World,
        pose: &Pose,
        ranges: impl Iterator<Item = f64>,
    ) -> Vec<Beam> {
        let beam = |(direction, range)| {
            let cell = world.cell(along(pose.position(), direction, range));
            Beam {
                end: world.lattice.centre(cell),
                hit: range < self.limit - 0.001,
                incidence: world.incidence(cell, direction),
            }
        };
        self.directions(pose).zip(ranges).map(beam).collect()
    }
}

impl Faults {
    /// The range that a lidar with these faults reports.
    pub fn spoil(&self, mut range: f64, limit: f64, random: &mut Random) -> f64 {
        let is_return = |range: f64| range < limit - 1e-6;
        if is_return(range) && random.random_bool(self.false_negatives) {
            range = limit;
        }
        if !is_return(range) && random.random_bool(self.false_positives) {
            range = limit * random.random::<f64>();
        }
        range
    }
}

/// The point `range` metres from `origin` in a direction of unit length.
#[inline]
pub(crate) fn along(origin: Point, [cos, sin]: [f64; 2], range: f64) -> Point {
    Point::new(origin.x + range * cos, origin.y + range * sin)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::random;
    use crate::sim::scenario::Scenario;

    #[test]
    fn ranges_end_at_the_first_sample_in_a_wall_or_a_mover() {
        let mut world = World::new(100, 60, 0.1);
        world.place_movers([Point::new(2.05, 3.05)], 0.3);
        let lidar = Lidar::round(4, 5.0, 0.0);
        let echoes = lidar.sense(&world, &Pose::planar(2.05, 1.05, 0.0), &mut random(0, 0));
        let met: Vec<_> = echoes.iter().map(|echo| echo.matter).collect();
        assert_eq!(
            met,
            [Matter::Air, Matter::Mover, Matter::Wall, Matter::Wall]
        );
        for (echo, surface) in echoes[2..].iter().zip([1.95, 0.95]) {
            assert!((surface..surface + 0.036).contains(&echo.range));
        }
        assert_eq!(lidar.scan(&echoes).ranges[0], f32::INFINITY);
    }

    #[test]
    fn skipping_open_space_misses_no_sample() {
        let (lidar, random) = (Lidar::round(90, 8.0, 0.0), &mut random(0, 0));
        let mut world = Scenario {
            rooms: 2,
            ..Scenario::dynamic()
        }
        .world(0.1, random);
        for _ in 0..200 {
            let mut anywhere = || {
                Point::new(
                    random.random_range(-1.0..21.0),
                    random.random_range(-1.0..21.0),
                )
            };
            world.place_movers([anywhere(), anywhere()], 0.1);
            let origin = anywhere();
            for direction in lidar.directions(&Pose::planar(0.0, 0.0, origin.x)) {
                let ranges = (1..=227).map(|i| f64::from(i) * (0.1 / SAMPLES_PER_CELL));
                let at = |range| {
                    (
                        range,
                        world.matter(world.cell(along(origin, direction, range))),
                    )
                };
                let first = ranges.map(at).find(|met| met.1 != Matter::Air);
                assert_eq!(
                    lidar.feel(&world, origin, direction),
                    first.unwrap_or((8.0, Matter::Air))
                );
            }
        }
    }

    #[test]
    fn noise_turns_about_half_of_the_empty_beams_into_hits() {
        let (world, pose) = (World::new(200, 200, 0.1), Pose::planar(10.0, 10.0, 0.0));
        let lidar = Lidar::round(10_000, 2.0, 0.02);
        let echoes = lidar.sense(&world, &pose, &mut random(0, 0));
        let beams = lidar.beams(&world, &pose, echoes.iter().map(|echo| echo.range));
        let hits = beams.iter().filter(|beam| beam.hit).count();
        assert!((4600..5000).contains(&hits), "{hits}");
    }

    #[test]
    fn faults_occur_at_their_rates() {
        let faults = Faults {
            false_positives: 0.05,
            false_negatives: 0.02,
        };
        let random = &mut random(0, 0);
        let mut changed = |range| {
            let spoilt = (0..20_000).map(|_| faults.spoil(range, 8.0, random));
            spoilt.filter(|&spoilt| spoilt != range).count()
        };
        assert!((900..1100).contains(&changed(8.0)));
        assert!((330..470).contains(&changed(3.0)));
    }
}
