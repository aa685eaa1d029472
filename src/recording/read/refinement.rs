//! A recording's scans at the poses that [`Slam`] finds, and what to tell the user about that.

use std::collections::VecDeque;
use std::fmt::Write;

use super::feed::{Feed, Pace};
use super::refusal::{Candidate, refusal};
use crate::grid::{Point, Pose};
use crate::intake::{Trajectory, locate, seconds};
use crate::mapping::{PosedScan, Stamp};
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
    pub recorded_path: Vec<Point>,
    /// Where each loop closed.
    pub loops: Vec<Point>,
    /// Whether the recorded poses made as sharp a map, and so were kept.
    pub keeps_poses: bool,
    /// The calibration in words.
    pub findings: Vec<String>,
    pub sensors: Vec<SensorCalibration>,
    pub odometry: OdometryCalibration,
    pub(super) scans: VecDeque<PosedScan>,
    /// How many scans have no pose, and why.
    pub(super) lost: (usize, String),
    pub(super) warnings: Vec<String>,
    /// Where the world has stopped matching the base.
    pub(super) note: Option<String>,
}

/// What refining needs to know of the recording.
pub(super) struct Refiner<'a> {
    pub feed: Feed<'a>,
    pub is_log: bool,
    /// The frame of the scans' poses on that base, if the user has said where it lies.
    pub given_start: Option<Pose>,
    /// Is told how many scans are done, of how many.
    pub progress: &'a dyn Fn(usize, usize),
}

impl Refiner<'_> {
    pub fn run(&self, scans: Vec<PosedScan>, base: Option<Base>) -> Refinement {
        let Feed { settings, .. } = self.feed;
        let recorded: Vec<_> = scans
            .iter()
            .map(|posed| (self.feed.stamp(posed), self.feed.robot_pose(posed)))
            .collect();
        let stamps: Vec<_> = scans.iter().map(|posed| posed.scan.stamp).collect();
        let localiser = base.zip(recorded.first()).map(|(base, &(_, in_odometry))| {
            let given = base
                .initial_pose
                .or(self.given_start.map(|frame| frame * in_odometry));
            let start = Start {
                in_odometry,
                given: given.map(GivenPose::rough),
                last_known: base.last_pose,
            };
            start.on(base.map)
        });
        let mut slam = Slam::on(settings, localiser);
        slam.set_log(self.is_log);
        let pace = Pace::of(&scans, self.is_log);
        for (number, posed) in scans.into_iter().enumerate() {
            slam.push_input(self.feed.input(posed, number, pace));
            (self.progress)(number + 1, stamps.len());
        }
        let note = describe_disagreements(&slam.disagreements());
        let not_found = slam.whereabouts.as_ref().map(|whereabouts| {
            let (first, poses) = slam.candidates();
            let since = (first > 0).then(|| seconds(stamps[first]));
            let candidates: Vec<_> = poses
                .into_iter()
                .map(|pose| Candidate { pose, since })
                .collect();
            let frames = [
                self.feed.poses.map_frame.as_str(),
                self.feed.poses.odometry_frame(),
            ];
            refusal(
                whereabouts,
                &candidates,
                (!self.is_log && frames[0] != frames[1]).then_some(frames),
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
        if !self.is_log && outcome.calibration.iter().all(is_as_given) {
            self.pose_by_trajectory(&mut outcome.scans, &trajectory);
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
            recorded_path: placed
                .iter()
                .map(|it| recorded[it.scan].1.position())
                .collect(),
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
                if self.is_log {
                    &[]
                } else {
                    &outcome.calibration
                },
                &outcome.odometry,
            ),
            sensors: outcome.calibration,
            odometry: outcome.odometry,
            scans: outcome.scans.into(),
        }
    }

    /// Poses the scans as `--poses` would, so that the written trajectory redraws the very same map.
    fn pose_by_trajectory(&self, scans: &mut [PosedScan], poses: &[(Stamp, Pose)]) {
        let mut trajectory = Trajectory::default();
        poses
            .iter()
            .for_each(|(stamp, pose)| trajectory.push(*stamp, *pose));
        trajectory.sort();
        for posed in scans {
            let lidar_at =
                |stamp| Ok(trajectory.at(stamp)? * self.feed.mount(&posed.scan.frame, stamp));
            if let Ok(located) = locate(&posed.scan, self.feed.settings, lidar_at) {
                *posed = located.apply(posed.scan.clone());
            }
        }
    }
}

/// Says when tracking was lost.
fn lost_tracking(stamps: &[Stamp], placed: &[Estimate]) -> String {
    let placed: Vec<_> = placed.iter().map(|it| it.scan).collect();
    format!(
        "tracking was lost {}, counted from the first scan. Those scans fit nowhere on the \
         map, as when a robot is carried or its lidar is covered; --start and --end map them apart",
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
