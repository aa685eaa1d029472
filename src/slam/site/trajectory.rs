//! The poses of a site's scans. The graph holds those of its newer drives, so that they move with it.

use super::{Drive, Row, Site};
use crate::grid::Pose;
use crate::mapping::{Stamp, StoredSettings};
use crate::slam::follow::StampedPoses;
use crate::slam::parameters::{LEAST_POSES, POSES_PER_KEYFRAME};

/// A log's stamps jitter, so parts of one may overlap by this many nanoseconds and still follow each other.
const JITTER: Stamp = 2_000_000_000;

/// The poses of one drive, and what tells it from the others.
#[derive(Clone, Debug)]
pub(crate) struct DrivePoses {
    pub number: u32,
    pub start: Stamp,
    pub poses: StampedPoses,
}

impl Drive {
    pub fn poses(&self) -> DrivePoses {
        DrivePoses {
            number: self.number,
            start: self.start,
            poses: self.rows.iter().map(|row| (row.stamp, row.pose)).collect(),
        }
    }

    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// Whether the two are sections of one recording, or of one run of a node.
    pub fn is_one_drive_with(&self, other: &Self) -> bool {
        self.first_section == other.first_section
    }

    /// The earliest and the latest stamp of its poses.
    fn span(&self) -> Option<[Stamp; 2]> {
        let stamps = self.rows.iter().map(|row| row.stamp);
        Some([stamps.clone().min()?, stamps.max()?])
    }
}

impl Site {
    /// Takes the trajectory of a map that came without a graph.
    pub fn adopt_poses(&mut self, poses: &[(Stamp, Pose)]) {
        let Some(&(start, _)) = poses.first() else {
            return;
        };
        let row = |&(stamp, pose): &(Stamp, Pose)| Row {
            stamp,
            pose,
            keyframe: None,
        };
        let number = self.last_number().saturating_add(1);
        self.drives.push(Drive {
            number,
            name: "earlier".into(),
            start,
            settings: StoredSettings::default(),
            rows: poses.iter().map(row).collect(),
            is_new: false,
            window: None,
            first_section: number,
            is_recorded: true,
        });
        self.drawn.iter_mut().for_each(|(_, drives)| *drives += 1);
    }

    pub fn has_poses(&self) -> bool {
        self.drives.iter().any(|drive| !drive.rows.is_empty())
    }

    /// The base at the first scan of the oldest drive that has poses.
    pub fn first_pose(&self) -> Option<Pose> {
        self.drives
            .iter()
            .find_map(|drive| Some(drive.rows.first()?.pose))
    }

    /// The base at the last scan of the newest.
    pub fn last_pose(&self) -> Option<Pose> {
        self.last_row().map(|(_, pose)| pose)
    }

    pub(super) fn last_row(&self) -> Option<(Stamp, Pose)> {
        let row = self.drives.iter().rev().find_map(|drive| drive.rows.last());
        row.map(|row| (row.stamp, row.pose))
    }

    /// The poses of all drives that can share one trajectory, and those of each other drive. Where
    /// stamps overlap, the newer drive is in the former.
    pub fn trajectories(&self) -> (StampedPoses, Vec<DrivePoses>) {
        let (mut shared, mut spans, mut others) =
            (Vec::new(), Vec::<[Stamp; 2]>::new(), Vec::new());
        for (drive, span) in self
            .drives
            .iter()
            .rev()
            .filter_map(|it| Some((it, it.span()?)))
        {
            let overlaps = |other: &[Stamp; 2]| {
                let shorter = span[1]
                    .saturating_sub(span[0])
                    .min(other[1].saturating_sub(other[0]));
                span[1].min(other[1]).saturating_sub(span[0].max(other[0]))
                    > JITTER.min(shorter / 2)
            };
            if spans.iter().any(overlaps) {
                others.push(drive.poses());
            } else {
                spans.push(span);
                shared.push(drive.poses().poses);
            }
        }
        (shared.into_iter().rev().flatten().collect(), others)
    }

    /// Whether it has more poses than are stored with a graph of its size.
    pub fn has_too_many_poses(&self) -> bool {
        let count: usize = self.drives.iter().map(|drive| drive.rows.len()).sum();
        count > LEAST_POSES.max(POSES_PER_KEYFRAME * self.keyframes.len())
    }

    /// Gives up the poses of its oldest drives for as long as it has too many. They move no more.
    /// The newest drive keeps its own, and so do those for which `keeps` holds.
    pub fn retire_poses(&mut self, keeps: impl Fn(&Drive) -> bool) -> Vec<DrivePoses> {
        let mut retired = Vec::new();
        for index in 0..self.drives.len().saturating_sub(1) {
            let drive = &self.drives[index];
            if !drive.rows.is_empty() && !keeps(drive) && self.has_too_many_poses() {
                retired.push(drive.poses());
                self.drives[index].rows = Vec::new();
            }
        }
        self.forget_empty_drives();
        retired
    }
}
