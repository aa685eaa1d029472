//! Where a correction puts a scan.

use crate::grid::Pose;
use crate::mapping::{PosedScan, Stamp};
use crate::slam::planar::{Pose2, lifted, seen_from_above};

/// What decides a scan's placement: its stamp, or its number in a SLAM engine.
pub(crate) type Anchor = i64;

/// The placement for each anchor. `None` leaves its scans as they are.
pub(crate) type Corrections = dyn Fn(Anchor) -> Option<Placement> + Send + Sync;

/// Where a scan is drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Placement {
    /// The frame in which the scan was recorded lies here in the map frame.
    Shifted(Pose),
    /// The lidar in the map frame at its first and its last beam, seen from above. Its height and
    /// its tilt stay as recorded. Without `body`, the robot's body keeps its place beside `start`.
    #[allow(dead_code, reason = "for the SLAM engine")]
    Swept {
        start: Pose2,
        end: Pose2,
        body: Option<Pose2>,
    },
    /// The scan is in neither the map nor the trajectory, until it is placed again.
    #[allow(dead_code, reason = "for the SLAM engine")]
    Withdrawn,
}

impl From<Option<(Pose2, Pose2)>> for Placement {
    /// From the lidar's poses at the first and the last beam, if the scan is to be drawn.
    fn from(sweep: Option<(Pose2, Pose2)>) -> Self {
        sweep.map_or(Self::Withdrawn, |(start, end)| Self::Swept {
            start,
            end,
            body: None,
        })
    }
}

/// The poses that belong to one scan, in one frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ScanPoses {
    pub start: Pose,
    pub end: Option<Pose>,
    pub body: Pose,
}

impl Placement {
    /// Turns a scan's recorded poses into those in the map frame, unless it is withdrawn.
    pub(super) fn apply(&self, recorded: &ScanPoses) -> Option<ScanPoses> {
        let shift_of = |from: &Pose, to: &Pose2| lifted(&(to * seen_from_above(from).inverse()));
        let moved = |from: &Pose, to: &Pose2| shift_of(from, to) * *from;
        match self {
            Self::Shifted(shift) => Some(ScanPoses {
                start: *shift * recorded.start,
                end: recorded.end.map(|end| *shift * end),
                body: *shift * recorded.body,
            }),
            Self::Swept { start, end, body } => {
                let shift = shift_of(&recorded.start, start);
                let last = recorded.end.unwrap_or(recorded.start);
                Some(ScanPoses {
                    start: shift * recorded.start,
                    end: (end != start).then(|| moved(&last, end)),
                    body: body.map_or(shift * recorded.body, |body| moved(&recorded.body, &body)),
                })
            }
            Self::Withdrawn => None,
        }
    }
}

/// A scan as it was recorded, and its place in the map.
pub(crate) struct KeptScan {
    pub anchor: Anchor,
    /// The scan and the robot's body, in a frame that is never corrected.
    pub recorded: PosedScan,
    pub body: Pose,
    /// The time of the body's pose, which includes `stamp_offset`.
    pub stamp: Stamp,
    pub placement: Placement,
}

impl KeptScan {
    pub(super) fn recorded_poses(&self) -> ScanPoses {
        ScanPoses {
            start: self.recorded.pose,
            end: self.recorded.end_pose,
            body: self.body,
        }
    }

    /// The scan in the map frame, unless it is withdrawn.
    pub fn corrected(&self) -> Option<PosedScan> {
        let poses = self.placement.apply(&self.recorded_poses())?;
        let mut scan = self.recorded.scan.clone().at(poses.start);
        scan.end_pose = poses.end;
        Some(scan)
    }
}
