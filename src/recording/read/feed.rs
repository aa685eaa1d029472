//! A recording's posed scans as the inputs of the SLAM and of the localiser.

use std::collections::BTreeMap;

use super::contents::Contents;
use super::pose_source::PoseSource;
use crate::grid::Pose;
use crate::intake::nanoseconds;
use crate::mapping::{PosedScan, Stamp};
use crate::settings::Settings;
use crate::slam::Input;

#[derive(Clone, Copy)]
pub(super) struct Feed<'a> {
    pub contents: &'a Contents,
    pub poses: &'a PoseSource,
    pub settings: &'a Settings,
}

/// What holds for all scans of a recording.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub has_odometry: bool,
    /// For a log, the time from one scan to the next. Its stamps say when its lines were written,
    /// but its lidar turned evenly.
    pub period: Option<Stamp>,
}

impl Pace {
    pub fn of(scans: &[PosedScan], is_log: bool) -> Self {
        Self {
            has_odometry: has_motion(scans),
            period: is_log.then(|| mean_period(scans)),
        }
    }
}

impl Feed<'_> {
    /// The input for the scan with this number.
    pub fn input(&self, posed: PosedScan, number: usize, pace: Pace) -> Input {
        Input {
            base_frame: self
                .poses
                .robot_frame(self.contents, &posed.scan.frame)
                .into(),
            base: self.robot_pose(&posed),
            stamp: pace
                .period
                .map_or(self.stamp(&posed), |period| period * number as Stamp),
            has_odometry: pace.has_odometry,
            posed,
        }
    }

    pub fn stamp(&self, posed: &PosedScan) -> Stamp {
        (posed.scan.stamp).saturating_add(nanoseconds(self.settings.stamp_offset))
    }

    pub fn mount(&self, lidar: &str, stamp: Stamp) -> Pose {
        let robot = self.poses.robot_frame(self.contents, lidar);
        (self.contents.tree)
            .lookup(robot, lidar, stamp)
            .unwrap_or_default()
    }

    pub fn robot_pose(&self, posed: &PosedScan) -> Pose {
        posed.pose * self.mount(&posed.scan.frame, self.stamp(posed)).inverse()
    }
}

/// The mean time from one stamp to the next, within what is plausible for a lidar.
fn mean_period(scans: &[PosedScan]) -> Stamp {
    let ends = scans.last().zip(scans.first());
    let span = ends.map_or(0, |(last, first)| {
        last.scan.stamp.saturating_sub(first.scan.stamp)
    });
    match span / scans.len().saturating_sub(1).max(1) as Stamp {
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
