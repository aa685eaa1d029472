//! Placing a recording on a base, as a node would have placed it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::graph::LiveGraph;
use super::localiser::{Guess, Localiser};
use crate::grid::Pose;
use crate::mapping::Mapper;
use crate::slam::offline::Mended;
use crate::slam::planar::{Pose2, information, is_near, separation};
use crate::slam::tracking::{KeyScan, Link, Observation};

/// A lidar's scan becomes a key scan after so many metres or radians, if it has this many points.
const KEY_SPACING: f64 = 0.3;
const FEWEST_POINTS: usize = 10;
/// The metres and radians by which mended poses are uncertain from one key scan to the next.
const STEP_ERROR: (f64, f64) = (0.005, 0.001);

/// A map that was there before the recording, and stays where it is.
pub(crate) struct Base {
    pub map: Mapper,
    /// Where the robot's body was when that map was saved.
    pub last_pose: Option<Pose>,
}

impl Base {
    /// Moves mended poses onto the base, and leaves none if they are not surely found there. `body`
    /// is the robot at the first scan, and `given` its place on the base, if the user has said.
    /// A base without obstacles changes nothing.
    pub fn place(
        &self,
        mended: &mut Mended,
        (body, given): (&Pose, Option<Pose>),
        observe: impl Fn(usize) -> Observation,
    ) {
        let Some(localiser) = Localiser::new(self.map.view()) else {
            return;
        };
        // The recording's own localiser may have had the same map.
        let mut guesses = Guess::at_start(body, given, self.last_pose);
        guesses.insert(given.is_some().into(), Guess::Assumed(Pose2::identity()));
        let mut graph = LiveGraph::new(Some(localiser), guesses);

        let (mut keys, mut anchors) = (Vec::<Pose2>::new(), Vec::new());
        let mut last_keys = BTreeMap::new();
        for (scan, pose) in mended.poses.iter().enumerate() {
            if let Some(pose) = *pose {
                let Observation { lidar, outline, .. } = observe(scan);
                let is_covered = |last| is_near(last, &pose, KEY_SPACING, KEY_SPACING);
                if outline.samples.len() >= FEWEST_POINTS
                    && !last_keys.get(&lidar).is_some_and(is_covered)
                {
                    let link = keys.last().map(|last| Link {
                        information: information(STEP_ERROR.0, STEP_ERROR.1),
                        driven: separation(last, &pose).0,
                    });
                    let outline = Arc::new(outline);
                    graph.add(KeyScan {
                        outline,
                        pose,
                        link,
                    });
                    graph.localise();
                    keys.push(pose);
                    last_keys.insert(lidar, pose);
                }
            }
            anchors.push(keys.len().saturating_sub(1));
        }
        graph.settle();

        let placements = graph.placements().unwrap_or_default();
        for (pose, key) in mended.poses.iter_mut().zip(anchors) {
            *pose = pose.and_then(|pose| Some(placements.of(key, 0)? * pose));
        }
        mended.keeps_hints = false;
    }
}
