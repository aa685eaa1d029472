//! One run of a [`Scenario`]: a world, the robots' paths, and the map that they make together.

use super::lidar::{Faults, Lidar};
use super::route::Route;
use super::scenario::Scenario;
use super::world::World;
use super::{Random, gaussian, random};
use crate::evaluation::Metrics;
use crate::evaluation::metrics::UNDECIDED;
use crate::grid::{Point, Pose};
use crate::mapping::{Backend, MapView, Mapper, Stamp};
use crate::settings::Settings;
use crate::slam::{Constraint, PoseGraph, Problem, lifted, seen_from_above, tolerance};

/// In metres.
const DISC_RADIUS: f64 = 0.3;

/// A pose for each step.
type Path = Vec<Pose>;

/// Where the robots start, and what drift does to them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Team {
    /// The authors' multi-robot runs. The robots set out close together. Drift bends a robot's real
    /// path, and it always knows where it is.
    Convoy,
    /// The same, but spread evenly over the lap.
    Spread,
    /// Spread evenly, and every second robot drives the other way, so that they meet. The real
    /// paths are straight, and scans are fused where odometry says they were taken.
    DeadReckoning,
    /// The same, after a pose graph of odometry and meetings has corrected the poses.
    PoseGraph,
}

pub(crate) struct Mission {
    pub world: World,
    /// For each robot, where its scans are cast from, and where they are fused.
    pub real: Vec<Path>,
    pub believed: Vec<Path>,
    pub meetings: Vec<Meeting>,
    scenario: Scenario,
    discs: Vec<Route>,
    seed: u64,
}

/// The step on which two robots come within reach, having been out of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Meeting {
    pub step: usize,
    pub robots: [usize; 2],
}

impl Mission {
    pub fn new(scenario: &Scenario, team: Team, resolution: f64, seed: u64) -> Self {
        let world = scenario.world(resolution, &mut random(seed, 0));
        let discs = scenario.shuttles(&world, &mut random(seed, 1));
        let plan = |robot| planned_path(scenario, team, robot);
        let planned: Vec<_> = (0..scenario.robots).map(plan).collect();
        let meetings = meetings(&planned, scenario.rendezvous);
        let noise = &mut random(seed, 2);
        let drifted = planned
            .iter()
            .map(|path| drifted(path, scenario, team, noise));
        let drifted: Vec<_> = drifted.collect();
        let (real, believed) = match team {
            Team::Convoy | Team::Spread => (drifted.clone(), drifted),
            Team::DeadReckoning => (planned, drifted),
            Team::PoseGraph => {
                let corrected = corrected(&drifted, &planned, &meetings, scenario, noise);
                (planned, corrected)
            }
        };
        Self {
            world,
            real,
            believed,
            meetings,
            scenario: scenario.clone(),
            discs,
            seed,
        }
    }

    /// The root mean square distance between the real and the believed positions, in metres.
    pub fn pose_error(&self) -> f64 {
        let pairs = self
            .real
            .iter()
            .flatten()
            .zip(self.believed.iter().flatten());
        let squares = pairs.map(|(real, believed)| real.position().distance(believed.position()));
        let sum: f64 = squares.map(|distance| distance * distance).sum();
        (sum / (self.scenario.robots * self.scenario.steps) as f64).sqrt()
    }

    /// The robots' maps of their first `steps` scans, merged in order. The lidar reaches as far as
    /// `max_range`.
    pub fn map(
        &self,
        settings: &Settings,
        backends: &[Backend],
        steps: usize,
    ) -> anyhow::Result<Mapper> {
        let mut merged = self.robot_map(0, settings, backends, steps)?;
        for robot in 1..self.scenario.robots {
            merged.merge(&self.robot_map(robot, settings, backends, steps)?)?;
        }
        Ok(merged)
    }

    fn robot_map(
        &self,
        robot: usize,
        settings: &Settings,
        backends: &[Backend],
        steps: usize,
    ) -> anyhow::Result<Mapper> {
        let scenario = &self.scenario;
        let lidar = Lidar::round(scenario.beams, settings.max_range, scenario.range_noise);
        let faults = Faults {
            false_positives: scenario.false_positives,
            false_negatives: scenario.false_negatives,
        };
        let noise = &mut random(self.seed, 100 + robot as u64);
        let mut world = self.world.clone();
        let edge = world.lattice.centre(world.rect.max).x;
        let mut mapper = Mapper::with_backends(settings.clone(), backends)?;
        let poses = self.real[robot].iter().zip(&self.believed[robot]);
        for (step, (real, believed)) in poses.take(steps).enumerate() {
            let metres = step as f64 * scenario.mover_speed;
            let discs = self.discs.iter().map(|disc| disc.at(metres).position());
            world.place_movers(discs, DISC_RADIUS);
            let echoes = lidar.sense(&world, real, noise);
            let ranges = (echoes.iter()).map(|echo| faults.spoil(echo.range, lidar.limit, noise));
            let beams = lidar.beams(&world, believed, ranges);
            let Point { x, y } = believed.position();
            let origin = Point::new(x.clamp(0.0, edge), y.clamp(0.0, edge));
            mapper.insert_beams(step as Stamp * 1_000_000_000, origin, &beams)?;
        }
        Ok(mapper)
    }

    /// A map's probability for each cell of the world, lowest row first.
    pub fn probabilities(&self, map: MapView) -> Vec<f64> {
        let rect = self.world.rect;
        let mut grid = vec![UNDECIDED; rect.area() as usize];
        map.for_each(rect, |cell, reading| {
            grid[rect.offset(cell)] = reading.probability;
        });
        grid
    }

    /// How well a map shows the world without its discs.
    pub fn score(&self, map: MapView) -> Metrics {
        let truth: Vec<_> = self.world.walls().collect();
        Metrics::of_grid(&self.probabilities(map), &truth, self.world.rect.width())
    }
}

fn planned_path(scenario: &Scenario, team: Team, robot: usize) -> Path {
    let evenly = robot as f64 / scenario.robots as f64;
    let is_odd = robot % 2 == 1;
    // As shares of the lap. A convoy's first three start at 0, 0.02 and -0.03.
    let (start, is_clockwise) = match team {
        Team::Convoy if is_odd => (0.02 * robot.div_ceil(2) as f64, false),
        Team::Convoy => (-0.03 * (robot / 2) as f64, false),
        Team::DeadReckoning | Team::PoseGraph if is_odd => (-evenly, true),
        _ => (evenly, false),
    };
    let lap = scenario.lap(is_clockwise);
    let pose = |step| lap.at(lap.length() * (start + step as f64 / scenario.steps as f64));
    (0..scenario.steps).map(pose).collect()
}

fn meetings(paths: &[Path], reach: f64) -> Vec<Meeting> {
    let mut meetings = Vec::new();
    for (a, b) in (0..paths.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let is_near = |i: usize| paths[a][i].position().distance(paths[b][i].position()) < reach;
        let steps = (0..paths[a].len()).filter(|&i| is_near(i) && (i == 0 || !is_near(i - 1)));
        let robots = [a, b];
        meetings.extend(steps.map(|step| Meeting { step, robots }));
    }
    meetings
}

fn deviations(scenario: &Scenario) -> [f64; 3] {
    let position = scenario.position_drift;
    [position, position, scenario.heading_drift]
}

/// A motion with the error of one step added to its x, y and heading.
fn disturbed(motion: Pose, scenario: &Scenario, noise: &mut Random) -> Pose {
    let [dx, dy, turn] = deviations(scenario).map(|deviation| gaussian(noise, deviation));
    let Point { x, y } = motion.position();
    Pose::planar(x + dx, y + dy, motion.yaw() + turn)
}

/// The path with an error in every step. The authors add the errors in the world's frame; true
/// odometry has them in the robot's, where a wrong heading also bends all later steps.
fn drifted(path: &Path, scenario: &Scenario, team: Team, noise: &mut Random) -> Path {
    let mut drifted = vec![path[0]];
    let mut error = Pose::default();
    for (step, pair) in path.windows(2).enumerate() {
        drifted.push(if matches!(team, Team::Convoy | Team::Spread) {
            error = disturbed(error, scenario, noise);
            let (at, off) = (pair[1].position(), error.position());
            Pose::planar(at.x + off.x, at.y + off.y, pair[1].yaw() + error.yaw())
        } else {
            drifted[step] * disturbed(pair[0].inverse() * pair[1], scenario, noise)
        });
    }
    drifted
}

/// The odometry paths, corrected by the meetings. At each, one robot measures the other's pose as
/// well as odometry measures one step. Only the starting poses are known.
fn corrected(
    odometry: &[Path],
    real: &[Path],
    meetings: &[Meeting],
    scenario: &Scenario,
    noise: &mut Random,
) -> Vec<Path> {
    let Scenario { robots, steps, .. } = *scenario;
    let node = |robot: usize, step: usize| step * robots + robot;
    let [metres, _, radians] = deviations(scenario).map(|deviation| deviation.max(1e-4));
    let edge = |from, to, measured| Constraint {
        from: Some(from),
        to,
        measured: seen_from_above(&measured),
        information: tolerance(metres, radians).information(),
        is_closure: false,
    };
    let guess = (0..robots * steps).map(|i| odometry[i % robots][i / robots]);
    let guess: Vec<_> = guess.collect();
    let moved = |to: usize| edge(to - robots, to, guess[to - robots].inverse() * guess[to]);
    let mut edges: Vec<_> = (robots..guess.len()).map(moved).collect();
    for &Meeting { step, robots } in meetings {
        let [a, b] = robots;
        let seen = disturbed(real[a][step].inverse() * real[b][step], scenario, noise);
        edges.push(edge(node(a, step), node(b, step), seen));
    }
    let mut graph = PoseGraph {
        poses: guess.iter().map(seen_from_above).collect(),
        ..PoseGraph::default()
    };
    Problem::new((robots..guess.len()).collect(), edges, Vec::new(), false).solve(&mut graph, 1e-9);
    let path = |robot| {
        (0..steps)
            .map(|step| lifted(&graph.poses[node(robot, step)]))
            .collect()
    };
    (0..robots).map(path).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mission(team: Team, seed: u64) -> Mission {
        Mission::new(&Scenario::dynamic(), team, 0.1, seed)
    }

    #[test]
    fn the_authors_robots_meet_twice_before_any_drift_and_are_never_lost() {
        let convoy = mission(Team::Convoy, 1);
        let steps: Vec<_> = convoy.meetings.iter().map(|meeting| meeting.step).collect();
        assert_eq!(steps[..2], [0, 0]);
        assert_eq!(convoy.pose_error(), 0.0);
    }

    #[test]
    fn meetings_during_the_run_reduce_the_pose_error() {
        let meetings = mission(Team::PoseGraph, 0).meetings;
        assert_eq!(meetings.len(), 4);
        assert!(meetings.iter().all(|meeting| meeting.step > 0));
        let error = |team| (0..20).map(move |seed| mission(team, seed).pose_error());
        let (before, after) = (error(Team::DeadReckoning), error(Team::PoseGraph));
        assert!(after.sum::<f64>() < 0.7 * before.sum::<f64>());
    }
}
