//! A robot in the empty office that drives as it is told.

use super::office::{Noise, Week, furnished, measured, office_lidar, published};
use super::world::World;
use super::{Random, random};
use crate::grid::Pose;
use crate::mapping::{Scan, Stamp};

/// The robot's radius in metres, and its top speeds in metres and radians a second.
const RADIUS: f64 = 0.15;
const TOP_SPEEDS: [f64; 2] = [1.0, 2.0];
/// Where it starts, as x, y and yaw. Its odometry starts at zero.
const START: [f64; 3] = [3.0, 4.0, 0.3];

pub(crate) struct Rover {
    world: World,
    truth: Pose,
    pub odometry: Pose,
    /// Its speed ahead and its rate of turning, at its last step.
    pub velocity: [f64; 2],
    random: Random,
}

impl Rover {
    pub fn new(week: Week) -> Self {
        Self {
            world: furnished(week),
            truth: Pose::planar(START[0], START[1], START[2]),
            odometry: Pose::default(),
            velocity: [0.0; 2],
            random: random(1, 0),
        }
    }

    /// Drives for a moment, unless that would take it into an obstacle. Returns whether it could.
    pub fn drive(&mut self, speed: f64, turn_rate: f64, seconds: f64) -> bool {
        let limited = |wanted: f64, top: f64| {
            if wanted.is_nan() {
                0.0
            } else {
                wanted.clamp(-top, top)
            }
        };
        let velocity = [
            limited(speed, TOP_SPEEDS[0]),
            limited(turn_rate, TOP_SPEEDS[1]),
        ];
        let [metres, turn] = velocity.map(|rate| rate * seconds);
        let (sin, cos) = (turn / 2.0).sin_cos();
        let step = Pose::planar(metres * cos, metres * sin, turn);
        let mut body = self.world.disc((self.truth * step).position(), RADIUS);
        let is_free = !body.any(|cell| self.world.is_wall(cell));
        self.velocity = if is_free { velocity } else { [0.0; 2] };
        if is_free {
            self.truth = self.truth * step;
            self.odometry = self.odometry * measured(&step, 0.0);
        }
        is_free
    }

    pub fn scan(&mut self, stamp: Stamp) -> Scan {
        let lidar = office_lidar(Noise::LOW);
        published(
            &lidar,
            &lidar.sense(&self.world, &self.truth, &mut self.random),
            stamp,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stops_at_a_wall_and_its_odometry_has_drifted_by_then() {
        let mut rover = Rover::new(Week::First);
        let (start, ahead) = (rover.truth, f64::from(rover.scan(0).ranges[360]));
        assert!(rover.drive(f64::NAN, f64::NAN, 0.05) && rover.truth == start);
        let steps = (0..1000)
            .take_while(|_| rover.drive(f64::INFINITY, 0.0, 0.05))
            .count();
        let driven = rover.truth.distance(&start);
        assert!(steps < 1000 && driven > 1.0 && driven < ahead - RADIUS + 0.05);
        assert!((rover.odometry.position().x / driven - 1.03).abs() < 0.01);
        assert!(rover.drive(-0.5, 0.0, 0.05));
    }
}
