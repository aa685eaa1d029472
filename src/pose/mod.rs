//! Where the lidar was when it took a scan. The node and the offline reader share all of this.
//!
//! A [`TfTree`] answers look-ups, [`locate`] poses one scan with it, and a [`Gate`] drops absurd
//! poses. Live, a [`Waiting`] queue runs the three and holds scans until their tf has come.

mod dropped;
mod gate;
mod link;
#[cfg(test)]
mod tests;
mod trajectory;
mod tree;
#[cfg(any(feature = "ros", test))]
mod waiting;

pub use dropped::Tally;
pub(crate) use dropped::{Dropped, NoPose};
pub(crate) use gate::Gate;
pub(crate) use link::Link;
pub(crate) use trajectory::Trajectory;
pub(crate) use tree::{TfTree, Transform};
#[cfg(any(feature = "ros", test))]
pub(crate) use waiting::Waiting;

use crate::mapping::{Pose, PosedScan, Scan, Settings, Stamp};

/// No lidar takes less or more than this many seconds from its first beam to its last.
const PLAUSIBLE_SWEEP: std::ops::RangeInclusive<f64> = 0.001..=2.0;

/// Seconds as a stamp or a duration. It saturates.
pub(crate) fn nanoseconds(seconds: f64) -> Stamp {
    (seconds * 1e9).round() as Stamp
}

/// A stamp or a duration in seconds.
pub(crate) fn seconds(stamp: Stamp) -> f64 {
    stamp as f64 / 1e9
}

/// A frame's name as tf knows it, without leading slashes.
pub(crate) fn frame_name(name: &str) -> &str {
    name.trim_start_matches('/')
}

fn sweep_seconds(scan: &Scan) -> f64 {
    scan.time_increment * scan.ranges.len().saturating_sub(1) as f64
}

/// The time from the first beam to the last, if it is plausible.
pub(crate) fn sweep(scan: &Scan) -> Option<Stamp> {
    let sweep = sweep_seconds(scan);
    PLAUSIBLE_SWEEP
        .contains(&sweep.abs())
        .then(|| nanoseconds(sweep))
}

/// Says why the scan cannot be deskewed, if it cannot.
pub(crate) fn deskew_warning(scan: &Scan) -> Option<String> {
    sweep(scan).is_none().then(|| {
        format!(
            "time_increment of {:?} is implausible: {:.3e} s makes a sweep of {:.3e} s, so its \
             scans cannot be deskewed; correct it in the lidar's driver",
            scan.frame,
            scan.time_increment,
            sweep_seconds(scan)
        )
    })
}

/// The poses of a scan's first and last beam.
pub(crate) struct Located {
    pose: Pose,
    /// `Ok(None)` if the scan is not to be deskewed.
    end_pose: Result<Option<Pose>, NoPose>,
}

impl Located {
    /// The scan at these poses. Without one for its last beam, it is not deskewed.
    pub fn apply(self, scan: Scan) -> PosedScan {
        PosedScan {
            scan,
            pose: self.pose,
            end_pose: self.end_pose.unwrap_or(None),
        }
    }
}

/// Poses a scan by `stamp_offset` and `deskew`. `lidar_at` gives the lidar in the map frame.
pub(crate) fn locate(
    scan: &Scan,
    settings: &Settings,
    lidar_at: impl Fn(Stamp) -> Result<Pose, NoPose>,
) -> Result<Located, NoPose> {
    let stamp = scan
        .stamp
        .saturating_add(nanoseconds(settings.stamp_offset));
    let pose = lidar_at(stamp)?;
    let end_pose = sweep(scan)
        .filter(|_| settings.deskew)
        .map(|sweep| lidar_at(stamp.saturating_add(sweep)))
        .transpose()
        .map(|end| end.filter(|end| gate::is_near(&pose, end, settings.max_jump)));
    Ok(Located { pose, end_pose })
}
