//! The latest evidence of each robot, and their fusion.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::frames::{Frames, OwnMaps, in_frame};
use super::obstacles::{Obstacles, Report};
use super::robot_clock::{Leader, RobotClock};
use crate::grid::Pose;
use crate::mapping::Mapper;
use crate::ros::evidence::{Label, unpack};

/// How many of a robot's runs are remembered, to recognise their messages when they come again.
const RUNS: usize = 64;
/// Even a robot without evidence counts as this many bytes, which bounds their number.
const LEAST_BYTES: usize = 100_000;

#[derive(Default)]
pub(super) struct Robot {
    /// Its map in the fleet's frame.
    report: Option<Report>,
    /// With `align`, its map in its own frame.
    own: Option<Mapper>,
    clock: RobotClock,
    /// The highest version of each run, the current run last.
    runs: VecDeque<(i64, u64)>,
    /// Why its last message was refused.
    pub refusal: Option<String>,
    pub bytes_received: u64,
}

impl Robot {
    pub fn evidence(&self) -> Option<&Mapper> {
        self.report.as_ref().map(|report| &report.map)
    }

    pub fn scans(&self) -> u64 {
        self.own
            .as_ref()
            .or(self.evidence())
            .map_or(0, Mapper::scans)
    }

    pub fn has_evidence(&self) -> bool {
        self.report.is_some()
    }

    fn bytes(&self) -> usize {
        let maps = self.own.iter().chain(self.evidence());
        maps.map(Mapper::memory).sum::<usize>().max(LEAST_BYTES)
    }
}

/// What became of a message.
#[derive(Debug, PartialEq)]
pub(super) enum Receipt {
    /// It has replaced the robot's earlier evidence.
    Taken {
        robot: String,
        warning: Option<String>,
    },
    /// It had been seen before.
    Repeated,
    Refused(String),
}

/// Robots by name. They are merged in that order, so the order of their messages does not matter.
#[derive(Default)]
pub(super) struct RobotMaps {
    pub by_name: BTreeMap<String, Robot>,
    pub obstacles: Obstacles,
    /// `None` without `align`, when all robots have the fleet's frame.
    pub frames: Option<Frames>,
}

impl RobotMaps {
    /// Takes a message for the fleet whose map, without any evidence, is `empty`.
    pub fn receive(&mut self, data: &[u8], empty: &Mapper) -> Receipt {
        let Some((label, state)) = unpack(data) else {
            return Receipt::Refused(
                "a message is not occfuse's evidence; give the fleet an evidence_topic of its own"
                    .into(),
            );
        };
        let Label {
            robot: name,
            run,
            version,
        } = label;
        let others = self.by_name.iter().filter(|(other, _)| **other != name);
        let used: usize = others.map(|(_, robot)| robot.bytes()).sum();
        let mut limits = empty.settings().clone();
        limits.max_memory = limits.max_memory.saturating_sub(used as u64 / 1_000_000);
        let refuse = |why| format!("the evidence of {name} is refused: {why}");
        if limits.max_memory == 0 {
            return Receipt::Refused(refuse("the fleet has reached max_memory; raise it".into()));
        }

        let leader = self.leader_besides(&name);
        let others_agree = self.by_name.values().all(|robot| robot.clock.lag.is_none());
        let robot = self.by_name.entry(name.clone()).or_default();
        robot.bytes_received += data.len() as u64;
        let known = robot.runs.iter().position(|(known, _)| *known == run);
        if known.is_some_and(|index| robot.runs[index].1 >= version) {
            return Receipt::Repeated;
        }
        let evidence = Mapper::read_state(state, &limits, &[]).map_err(|error| error.to_string());
        let mismatches = match self.frames {
            Some(_) => Mapper::mismatches_in_any_frame,
            None => Mapper::mismatches,
        };
        let evidence = evidence.and_then(|evidence| match &mismatches(empty, &evidence)[..] {
            [] => Ok(evidence),
            mismatches => Err(format!(
                "{}; give the robots and fusion_node the same settings",
                mismatches.join("; ")
            )),
        });
        let mut evidence = match evidence {
            Ok(evidence) => evidence,
            Err(why) => return Receipt::Refused(robot.refusal.insert(refuse(why)).clone()),
        };

        let warning = match known {
            Some(index) if index + 1 < robot.runs.len() => Some(format!(
                "two robots call themselves {name} and replace each other's evidence; give each \
                 its own namespace or robot_name"
            )),
            None if evidence.scans() < robot.scans() => Some(format!(
                "{name} has started again with {} scans in place of {}; restart robots with resume",
                evidence.scans(),
                robot.scans()
            )),
            _ => None,
        };
        if let Some(frames) = self
            .frames
            .as_mut()
            .filter(|_| evidence.scans() < robot.scans())
        {
            // A map that has begun again has a new frame.
            frames.remove(&name);
        }
        robot.runs.retain(|(known, _)| *known != run);
        robot.runs.push_back((run, version));
        if robot.runs.len() > RUNS {
            robot.runs.pop_front();
        }
        if known.is_none() {
            robot.clock = RobotClock::default();
        }
        if let Some(stamp) = evidence.stamp() {
            let shift = robot.clock.take(stamp, leader, Instant::now());
            // Without ageing, stamps decide nothing in a merge.
            if empty.settings().half_life > 0.0 {
                evidence.shift_stamps(shift);
            }
        }
        let clocks_agree = others_agree && robot.clock.lag.is_none();
        robot.refusal = None;
        if self.frames.is_some() {
            robot.own = Some(evidence);
            self.place(&name, empty, Some(clocks_agree));
        } else {
            robot.report = Some(
                self.obstacles
                    .take(evidence, robot.report.as_ref(), clocks_agree),
            );
        }
        Receipt::Taken {
            robot: name,
            warning,
        }
    }

    /// Moves a robot's own map into the fleet's frame, if it has a place there. `clocks_agree` is
    /// given for a further message at the same place.
    fn place(&mut self, name: &str, empty: &Mapper, clocks_agree: Option<bool>) {
        let Some(robot) = self.by_name.get_mut(name) else {
            return;
        };
        let frame = self.frames.as_ref().and_then(|frames| frames.get(name));
        let earlier = robot.report.take().filter(|_| clocks_agree.is_some());
        match robot
            .own
            .as_ref()
            .zip(frame)
            .map(|(own, frame)| in_frame(own, &frame, empty))
        {
            Some(Ok(map)) => {
                robot.report = Some(self.obstacles.take(
                    map,
                    earlier.as_ref(),
                    clocks_agree == Some(true),
                ));
            }
            Some(Err(error)) => {
                robot.refusal = Some(format!("the evidence of {name} is left out: {error}"))
            }
            None => {}
        }
    }

    /// Takes the frames that a survey has found, and returns the robots whose place has changed.
    pub fn set_frames(&mut self, frames: Frames, empty: &Mapper) -> Vec<String> {
        let Some(known) = &mut self.frames else {
            return Vec::new();
        };
        let has_changed = |name: &&String| known.get(name) != frames.get(name);
        let changed: Vec<_> = self.by_name.keys().filter(has_changed).cloned().collect();
        *known = frames;
        changed
            .iter()
            .for_each(|name| self.place(name, empty, None));
        changed
    }

    pub fn own_maps(&mut self) -> OwnMaps {
        let own = |(name, robot): (&String, &mut Robot)| {
            let map = robot
                .own
                .as_mut()
                .or(robot.report.as_mut().map(|it| &mut it.map))?;
            map.bounds().map(|_| (name.clone(), map.snapshot()))
        };
        self.by_name.iter_mut().filter_map(own).collect()
    }

    /// The name in tf and the pose of each robot's frame that has a place. A name that is not the
    /// robot's alone gets its namespace in front.
    pub fn placed_frames(&self, fleet_frame: &str) -> Vec<(String, Pose)> {
        let own = self
            .by_name
            .iter()
            .filter_map(|(name, it)| Some((name, it.own.as_ref()?.settings().frame())));
        let placed = |(robot, frame): (&String, &str)| {
            let is_shared =
                frame == fleet_frame || own.clone().filter(|it| it.1 == frame).count() > 1;
            let name = robot.trim_matches('/');
            let namespace = name.strip_suffix("/occfuse").unwrap_or(name);
            let child = if is_shared {
                format!("{namespace}/{frame}")
            } else {
                frame.into()
            };
            Some((child, self.frames.as_ref()?.get(robot)?))
        };
        own.clone().filter_map(placed).collect()
    }

    fn leader_besides(&self, name: &str) -> Option<Leader> {
        let others = self.by_name.iter().filter(|(other, _)| *other != name);
        let stamps = others.filter_map(|(name, robot)| Some((name, robot.clock.stamp?)));
        let (leader, stamp) = stamps.max_by_key(|(_, stamp)| *stamp)?;
        Some((leader.clone(), stamp))
    }

    /// Names a pair of robots whose clocks differ, if there is one.
    pub fn clock_warning(&self) -> Option<String> {
        let lag = |(name, robot): (&String, &Robot)| Some((name.clone(), robot.clock.lag.clone()?));
        let (name, (leader, lag)) = self.by_name.iter().find_map(lag)?;
        Some(format!(
            "the clock of {leader} is {} s ahead of that of {name}, and half_life needs them to \
             agree; synchronise them, for example with chrony",
            lag / 1_000_000_000
        ))
    }

    /// The messages that the fleet's map is made of.
    pub fn labels(&self) -> Vec<Label> {
        let label = |(name, robot): (&String, &Robot)| {
            let &(run, version) = robot.runs.back()?;
            Some(Label {
                robot: name.clone(),
                run,
                version,
            })
        };
        self.by_name.iter().filter_map(label).collect()
    }

    /// Merges every robot's evidence into an empty map. Starting anew is what counts each once.
    pub fn merge_into(&mut self, map: &mut Mapper) {
        for (name, robot) in &mut self.by_name {
            if let Some(Err(error)) = robot.evidence().map(|evidence| map.merge_drives(evidence)) {
                robot.refusal = Some(format!("the evidence of {name} is left out: {error}"));
            }
        }
        let reports = self
            .by_name
            .values()
            .filter_map(|robot| robot.report.as_ref());
        map.overrides = self.obstacles.verdicts(reports).into();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::Scan;
    use crate::ros::evidence::{pack, without_outdated};
    use crate::settings::Settings;

    fn empty() -> Mapper {
        Mapper::new(Settings::default()).unwrap()
    }

    /// The message of a run that has fused `scans` scans.
    fn message(robot: &str, run: i64, scans: u64) -> Vec<u8> {
        let (mut map, mut state) = (empty(), Vec::new());
        for _ in 0..scans {
            map.insert(&Scan::new(0.0, 0.1, vec![1.0]).at(Pose::default()))
                .unwrap();
        }
        map.write_state(&mut state).unwrap();
        pack(
            &Label {
                robot: robot.into(),
                run,
                version: scans,
            },
            &state,
        )
        .data
    }

    #[test]
    fn a_restart_without_resume_and_a_shared_name_are_pointed_out() {
        let mut robots = RobotMaps::default();
        let mut warning = |run, scans| match robots.receive(&message("a", run, scans), &empty()) {
            Receipt::Taken { warning, .. } => warning.unwrap_or_default(),
            other => panic!("{other:?}"),
        };
        assert_eq!(warning(1, 3), "");
        assert!(warning(2, 1).contains("1 scans in place of 3"));
        assert!(warning(1, 4).contains("two robots call themselves a"));
    }

    #[test]
    fn damaged_evidence_leaves_the_earlier_in_place() {
        let (mut robots, mut map) = (RobotMaps::default(), empty());
        robots.receive(&message("a", 1, 2), &map);
        let later = message("a", 1, 3);
        for length in (0..later.len()).step_by(7) {
            assert!(matches!(
                robots.receive(&later[..length], &map),
                Receipt::Refused(_)
            ));
        }
        robots.merge_into(&mut map);
        assert_eq!(map.scans(), 2);
    }

    #[test]
    fn only_the_newest_message_of_each_run_is_read() {
        let all = [
            message("a", 1, 1),
            message("b", 1, 1),
            message("a", 1, 2),
            vec![1],
        ];
        assert_eq!(without_outdated(&all), all[1..]);
    }
}
