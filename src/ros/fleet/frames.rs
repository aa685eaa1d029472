//! Where each robot's own map frame lies in the fleet's, and whether their maps line up there.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::grid::Pose;
use crate::mapping::{Mapper, Skip};
use crate::slam::site::{align, misalignment, shift_of};

/// A robot's frame is moved only if that moves some part of its map by this share of a cell.
const LEAST_MOVE: f64 = 1.0;

/// The robots that have a place, as x, y and yaw. The first holds the fleet's frame in place.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Frames(Vec<(String, [f64; 3])>);

/// Snapshots of the robots' maps, each in the robot's own frame.
pub(super) type OwnMaps = Vec<(String, Mapper)>;

/// What a look at all maps has found.
#[derive(Default)]
pub(super) struct Survey {
    pub frames: Frames,
    /// By robot, why its map is left out or does not fit.
    pub faults: BTreeMap<String, String>,
}

impl Frames {
    pub fn get(&self, robot: &str) -> Option<Pose> {
        let (_, [x, y, yaw]) = self.0.iter().find(|(name, _)| name == robot)?;
        Some(Pose::planar(*x, *y, *yaw))
    }

    pub fn remove(&mut self, robot: &str) {
        self.0.retain(|(name, _)| name != robot);
    }

    fn set(&mut self, robot: &str, pose: &Pose) {
        let numbers = pose.planar_parts();
        match self.0.iter_mut().find(|(name, _)| name == robot) {
            Some((_, known)) => *known = numbers,
            None => self.0.push((robot.into(), numbers)),
        }
    }

    /// Finds each robot's map on those of the others. `empty` is the fleet's map without evidence.
    pub fn survey(mut self, maps: &OwnMaps, empty: &Mapper) -> Survey {
        let has_map = |name: &String| maps.iter().any(|(other, _)| other == name);
        let largest = maps.iter().rev().max_by_key(|(_, map)| map.scans());
        if let Some((name, _)) = largest.filter(|_| !self.0.iter().any(|(name, _)| has_map(name))) {
            self.set(name, &Pose::default());
        }
        let anchor = self.0.iter().map(|(name, _)| name.clone()).find(has_map);
        let mut waiting: Vec<_> = maps
            .iter()
            .filter(|(name, _)| Some(name) != anchor.as_ref())
            .collect();
        // One that meets no other yet may meet one that is placed after it.
        loop {
            let count = waiting.len();
            let mut faults = BTreeMap::new();
            for (name, own) in &waiting {
                faults.extend(
                    self.place(name, own, maps, empty)
                        .err()
                        .map(|why| (name.clone(), why)),
                );
            }
            waiting.retain(|(name, _)| faults.contains_key(name));
            if waiting.len() == count {
                return Survey {
                    frames: self,
                    faults,
                };
            }
        }
    }

    fn place(
        &mut self,
        robot: &str,
        own: &Mapper,
        maps: &OwnMaps,
        empty: &Mapper,
    ) -> Result<(), String> {
        let mut others = empty.emptied();
        for (name, map) in maps.iter().filter(|(name, _)| name != robot) {
            // One that is too large is left out of the fleet's map as well, with a warning.
            if let Some(Ok(map)) = self.get(name).map(|frame| in_frame(map, &frame, empty)) {
                let _ = others.merge(&map);
            }
        }
        let known = self.get(robot);
        match align(&others, own, known.as_ref()) {
            Ok(found) => {
                let is_same = |known: Pose| {
                    shift_of(own, &known, &found) < LEAST_MOVE * empty.settings().resolution
                };
                if !known.is_some_and(is_same) {
                    self.set(robot, &found);
                }
                Ok(())
            }
            Err(why) => {
                self.remove(robot);
                let fit = if why.is_ambiguous {
                    "in several places"
                } else {
                    "nowhere"
                };
                Err(format!(
                    "the map of {robot} is left out, because it fits {fit} on the others so far; \
                     drive it through a place that another robot has mapped"
                ))
            }
        }
    }
}

/// A robot's map on the fleet's cells.
pub(super) fn in_frame(own: &Mapper, frame: &Pose, fleet: &Mapper) -> Result<Mapper, Skip> {
    own.transformed(
        frame,
        fleet.settings().lattice(),
        &fleet.settings().map_frame,
    )
}

/// For maps that are said to have one frame, finds those that do not line up with the ones before them.
pub(super) fn check(maps: &OwnMaps, empty: &Mapper) -> Survey {
    let (mut others, mut faults) = (empty.emptied(), BTreeMap::new());
    for (name, map) in maps {
        let cure = "localise all robots on one map, or start fusion_node with align:=true";
        let fault =
            misalignment(&others, map).map(|fault| format!("the map of {name} {fault}; {cure}"));
        faults.extend(fault.map(|fault| (name.clone(), fault)));
        let _ = others.merge(map);
    }
    Survey {
        frames: Frames::default(),
        faults,
    }
}
