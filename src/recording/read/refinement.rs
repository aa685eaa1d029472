//! A recording's scans at the poses that [`Slam`] finds, and what to tell the user about that.

use std::collections::VecDeque;
use std::fmt::Write;

use super::feed::{Feed, Pace};
use super::refusal::{Candidate, refusal};
use crate::grid::{Point, Pose};
use crate::intake::{Trajectory, locate, seconds};
use crate::mapping::{Mapper, PosedScan, Stamp};
use crate::slam::site::{DriveGraph, PlacedScan, Sections, Site};
use crate::slam::{
    Estimate, FixedMap, GivenPose, OdometryCalibration, SensorCalibration, Slam, Start,
    calibration_lines, describe_disagreements,
};

/// The most stretches of lost tracking that are named.
const NAMED_STRETCHES: usize = 3;

/// A map that was there before the recording, and stays where it is.
pub(crate) struct Base {
    pub map: FixedMap,
    /// Where the user says that the robot's body is at the first scan.
    pub initial_pose: Option<Pose>,
    /// Where the robot's body was when that map was saved.
    pub last_pose: Option<Pose>,
}

/// What `refine` made of a recording.
#[derive(Clone, Debug)]
pub(crate) struct Refinement {
    /// The robot's pose at each scan that has one.
    pub trajectory: Vec<(Stamp, Pose)>,
    /// Where the recording had the robot at those scans.
    pub recorded: Vec<Pose>,
    /// Where it had the robot at the very first scan.
    pub first_recorded: Pose,
    /// Where each loop closed.
    pub loops: Vec<Point>,
    /// Whether the recorded poses made as sharp a map, and so were kept.
    pub keeps_poses: bool,
    /// The calibration in words.
    pub findings: Vec<String>,
    pub sensors: Vec<SensorCalibration>,
    pub odometry: OdometryCalibration,
    pub scans: VecDeque<PosedScan>,
    /// The keyframe of each of those scans, and their graph.
    keyframes: Vec<usize>,
    graph: DriveGraph,
    /// How many scans have no pose, and why.
    pub(super) lost: (usize, String),
    pub(super) warnings: Vec<String>,
    /// Where the world has stopped matching the base.
    pub(super) note: Option<String>,
}

impl Refinement {
    /// Moves the scans into a site of their own. `empty` is a map with their settings.
    pub fn site(&mut self, name: &str, empty: Mapper) -> Site {
        let scans = std::mem::take(&mut self.scans).into_iter();
        let scans = scans.zip(&self.keyframes).zip(&self.trajectory);
        let placed = scans.map(|((posed, &keyframe), &base)| PlacedScan {
            keyframe,
            posed,
            base,
            may_be_rounded: false,
        });
        Site::of_drive(name, &self.graph, placed, empty)
    }
}

/// The SLAM at work on a recording, or on a section of one.
pub(super) struct Refiner {
    slam: Slam,
    sections: Sections,
    is_log: bool,
    pace: Pace,
    /// Each scan's own stamp, and the robot's recorded pose with the time of that.
    stamps: Vec<Stamp>,
    recorded: Vec<(Stamp, Pose)>,
}

impl Refiner {
    /// With a base comes the frame of the scans' poses on it, if the user has said where that lies.
    pub fn new(
        feed: Feed,
        (is_log, pace): (bool, Pace),
        first: &PosedScan,
        base: Option<(Base, Option<Pose>)>,
    ) -> Self {
        let localiser = base.map(|(base, given_start)| {
            let in_odometry = feed.robot_pose(first);
            let given = base
                .initial_pose
                .or(given_start.map(|frame| frame * in_odometry));
            let start = Start {
                in_odometry,
                given: given.map(GivenPose::rough),
                last_known: base.last_pose,
            };
            start.on(base.map)
        });
        let mut slam = Slam::on(feed.settings, localiser);
        slam.set_log(is_log);
        Self {
            slam,
            sections: Sections::default(),
            is_log,
            pace,
            stamps: Vec::new(),
            recorded: Vec::new(),
        }
    }

    /// Takes the next scan, and says whether a section should end with it. The odometry of the
    /// `later` ones may serve it too.
    pub fn push(&mut self, feed: Feed, posed: PosedScan, later: &VecDeque<PosedScan>) -> bool {
        let number = self.stamps.len();
        self.stamps.push(posed.scan.stamp);
        self.recorded
            .push((feed.stamp(&posed), feed.robot_pose(&posed)));
        let input = feed.input(posed, number, self.pace);
        let later = later.iter().zip(number + 1..);
        let later = later.map(|(posed, number)| feed.input(posed.clone(), number, self.pace));
        self.slam.foresee(&input, later);
        self.slam.push_input(input);
        self.slam
            .newest()
            .is_some_and(|it| self.sections.is_due(&it))
    }

    pub fn finish(self, feed: Feed) -> Refinement {
        let Self {
            slam,
            stamps,
            recorded,
            is_log,
            ..
        } = self;
        let Feed { settings, .. } = feed;
        let note = describe_disagreements(&slam.disagreements());
        let not_found = slam.whereabouts.as_ref().map(|whereabouts| {
            let (first, poses) = slam.candidates();
            let since = (first > 0).then(|| seconds(stamps[first]));
            let candidates: Vec<_> = poses
                .into_iter()
                .map(|pose| Candidate { pose, since })
                .collect();
            let frames = [feed.poses.map_frame.as_str(), feed.poses.odometry_frame()];
            refusal(
                whereabouts,
                &candidates,
                (!is_log && frames[0] != frames[1]).then_some(frames),
            )
        });
        let mut outcome = slam.finish();

        let placed = &outcome.trajectory;
        let trajectory: Vec<_> = placed
            .iter()
            .map(|it| (recorded[it.scan].0, it.pose))
            .collect();
        let is_as_given = |it: &SensorCalibration| {
            !it.sweep_time.is_changed() && (!settings.calibrate || it.is_as_given())
        };
        if !is_log && outcome.calibration.iter().all(is_as_given) {
            Self::pose_by_trajectory(feed, &mut outcome.scans, &trajectory);
        }
        let position_of = |scan: usize| {
            let index = placed.binary_search_by_key(&scan, |it| it.scan).ok()?;
            Some(placed[index].pose.position())
        };
        let why = not_found
            .filter(|_| placed.is_empty())
            .unwrap_or_else(|| lost_tracking(&stamps, placed));
        Refinement {
            trajectory,
            recorded: placed.iter().map(|it| recorded[it.scan].1).collect(),
            first_recorded: recorded.first().map(|it| it.1).unwrap_or_default(),
            keyframes: placed.iter().map(|it| it.keyframe).collect(),
            graph: outcome.graph,
            loops: outcome
                .loops
                .iter()
                .filter_map(|[_, new]| position_of(*new))
                .collect(),
            keeps_poses: outcome.keeps_poses,
            note,
            lost: (stamps.len() - placed.len(), why),
            warnings: outcome
                .diagnostics
                .iter()
                .map(ToString::to_string)
                .collect(),
            // A log has the lidar's own poses and no true stamps, so no flag could correct those.
            findings: calibration_lines(
                if is_log { &[] } else { &outcome.calibration },
                &outcome.odometry,
            ),
            sensors: outcome.calibration,
            odometry: outcome.odometry,
            scans: outcome.scans.into(),
        }
    }

    /// Poses the scans as `--poses` would, so that the written trajectory redraws the very same map.
    fn pose_by_trajectory(feed: Feed, scans: &mut [PosedScan], poses: &[(Stamp, Pose)]) {
        let mut trajectory = Trajectory::default();
        poses
            .iter()
            .for_each(|(stamp, pose)| trajectory.push(*stamp, *pose));
        trajectory.sort();
        for posed in scans {
            let lidar_at = |stamp| Ok(trajectory.at(stamp)? * feed.mount(&posed.scan.frame, stamp));
            if let Ok(located) = locate(&posed.scan, feed.settings, lidar_at) {
                *posed = located.apply(posed.scan.clone());
            }
        }
    }
}

/// Says when tracking was lost.
fn lost_tracking(stamps: &[Stamp], placed: &[Estimate]) -> String {
    let placed: Vec<_> = placed.iter().map(|it| it.scan).collect();
    format!(
        "tracking was lost {}, counted from the first scan. Those scans fit nowhere on the map, \
         as when a robot is carried or its lidar is covered; map each section separately with \
         --start and --end",
        spans_without(stamps, &placed, f64::NEG_INFINITY).unwrap_or_default()
    )
}

/// In words, the spans of more than `shortest` seconds in which no scan is among those `placed`.
pub(super) fn spans_without(stamps: &[Stamp], placed: &[usize], shortest: f64) -> Option<String> {
    let since_start = |scan: usize| seconds(stamps[scan].saturating_sub(stamps[0]));
    let starts = [0].into_iter().chain(placed.iter().map(|scan| scan + 1));
    let ends = placed.iter().copied().chain([stamps.len()]);
    let is_long = |&(start, end): &(usize, usize)| {
        start < end && since_start(end - 1) - since_start(start) > shortest
    };
    let mut spans = starts.zip(ends).filter(is_long).map(|(start, end)| {
        let (from, to) = (since_start(start), since_start(end - 1));
        format!(
            "from {from:.1} s (stamp {:.3}) to {to:.1} s",
            seconds(stamps[start])
        )
    });
    let mut when = spans
        .by_ref()
        .take(NAMED_STRETCHES)
        .collect::<Vec<_>>()
        .join(", ");
    if let more @ 1.. = spans.count() {
        let _ = write!(when, " and {more} more times");
    }
    Some(when).filter(|when| !when.is_empty())
}
