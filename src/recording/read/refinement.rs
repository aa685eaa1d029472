//! A recording's scans at the poses that [`Slam`] finds, and what to tell the user about that.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;

use super::contents::Contents;
use super::pose_source::PoseSource;
use crate::grid::{Point, Pose};
use crate::intake::{Trajectory, locate, nanoseconds, seconds};
use crate::mapping::{Mapper, PosedScan, Stamp};
use crate::settings::Settings;
use crate::slam::{
    Estimate, Input, OdometryCalibration, SensorCalibration, Slam, Start, calibration_lines,
};

/// The most stretches of lost tracking that are named.
const NAMED_STRETCHES: usize = 3;
const NOT_FOUND: &str = "the robot is not surely found on the map that it starts from, as its scans \
     fit nowhere or in several places. Check that it is the right map, or say where the odometry \
     begins on it, with --static-tf \"map odom X Y 0 YAW 0 0\"";

/// A map that was there before the recording, and stays where it is.
pub(crate) struct Base {
    pub map: Mapper,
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
}

/// What refining needs to know of the recording.
pub(super) struct Refiner<'a> {
    pub contents: &'a Contents,
    pub poses: &'a PoseSource,
    pub settings: &'a Settings,
    pub is_log: bool,
    pub base: Option<&'a Base>,
    /// The frame of the scans' poses on that base, if the user has said where it lies.
    pub given_start: Option<Pose>,
    /// Is told how many scans are done, of how many.
    pub progress: &'a dyn Fn(usize, usize),
}

impl Refiner<'_> {
    pub fn run(&self, scans: Vec<PosedScan>) -> Refinement {
        let recorded: Vec<_> = scans
            .iter()
            .map(|posed| (self.stamp(posed), self.robot_pose(posed)))
            .collect();
        let stamps: Vec<_> = scans.iter().map(|posed| posed.scan.stamp).collect();
        let localiser = self
            .base
            .zip(recorded.first())
            .and_then(|(base, &(_, in_odometry))| {
                let given = self.given_start.map(|frame| frame * in_odometry);
                Start {
                    in_odometry,
                    given,
                    last_known: base.last_pose,
                }
                .on(base.map.view())
            });
        let mut slam = Slam::on(self.settings, localiser);
        slam.is_log = self.is_log;
        let (has_odometry, period) = (has_motion(&scans), mean_period(&stamps));
        for (number, (posed, &(stamp, base))) in scans.into_iter().zip(&recorded).enumerate() {
            slam.push_input(Input {
                base_frame: self
                    .poses
                    .robot_frame(self.contents, &posed.scan.frame)
                    .into(),
                posed,
                base,
                // A log's stamps say when its lines were written, but its lidar turned evenly.
                stamp: if self.is_log {
                    period * number as Stamp
                } else {
                    stamp
                },
                has_odometry,
            });
            (self.progress)(number + 1, stamps.len());
        }
        let mut outcome = slam.finish();

        let placed = &outcome.trajectory;
        let trajectory: Vec<_> = placed
            .iter()
            .map(|it| (recorded[it.scan].0, it.pose))
            .collect();
        let is_as_given = |it: &SensorCalibration| {
            !it.sweep_time.is_changed() && (!self.settings.calibrate || it.is_as_given())
        };
        if !self.is_log && outcome.calibration.iter().all(is_as_given) {
            self.pose_by_trajectory(&mut outcome.scans, &trajectory);
        }
        let position_of = |scan: usize| {
            let index = placed.binary_search_by_key(&scan, |it| it.scan).ok()?;
            Some(placed[index].pose.position())
        };
        let why = match self.base.is_some() && placed.is_empty() {
            true => NOT_FOUND.into(),
            false => lost_tracking(&stamps, placed),
        };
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
            let lidar_at = |stamp| Ok(trajectory.at(stamp)? * self.mount(&posed.scan.frame, stamp));
            if let Ok(located) = locate(&posed.scan, self.settings, lidar_at) {
                *posed = located.apply(posed.scan.clone());
            }
        }
    }

    fn stamp(&self, posed: &PosedScan) -> Stamp {
        (posed.scan.stamp).saturating_add(nanoseconds(self.settings.stamp_offset))
    }

    fn mount(&self, lidar: &str, stamp: Stamp) -> Pose {
        let robot = self.poses.robot_frame(self.contents, lidar);
        (self.contents.tree)
            .lookup(robot, lidar, stamp)
            .unwrap_or_default()
    }

    fn robot_pose(&self, posed: &PosedScan) -> Pose {
        posed.pose * self.mount(&posed.scan.frame, self.stamp(posed)).inverse()
    }
}

/// The mean time from one stamp to the next, within what is plausible for a lidar.
fn mean_period(stamps: &[Stamp]) -> Stamp {
    let span = stamps
        .last()
        .zip(stamps.first())
        .map_or(0, |(last, first)| last.saturating_sub(*first));
    match span / stamps.len().saturating_sub(1).max(1) as Stamp {
        ..=0 => nanoseconds(1.0),
        period => period.clamp(nanoseconds(0.01), nanoseconds(1.0)),
    }
}

/// Whether any lidar's pose ever changes. Poses that stand still tell nothing, and may be a stand-in.
fn has_motion(scans: &[PosedScan]) -> bool {
    let mut first_poses = BTreeMap::new();
    scans.iter().any(|posed| {
        !first_poses
            .entry(&posed.scan.frame)
            .or_insert(posed.pose)
            .is_same(&posed.pose)
    })
}

/// Says when tracking was lost.
fn lost_tracking(stamps: &[Stamp], placed: &[Estimate]) -> String {
    let since_start = |scan: usize| seconds(stamps[scan].saturating_sub(stamps[0]));
    let starts = [0].into_iter().chain(placed.iter().map(|it| it.scan + 1));
    let ends = placed.iter().map(|it| it.scan).chain([stamps.len()]);
    let mut spans = starts
        .zip(ends)
        .filter(|(start, end)| start < end)
        .map(|(start, end)| {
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
    format!(
        "tracking was lost {when}, counted from the first scan. Those scans fit nowhere on the \
         map, as when a robot is carried or its lidar is covered; --start and --end map them apart"
    )
}
