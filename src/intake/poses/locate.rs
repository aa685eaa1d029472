//! Posing one scan, from its first beam to its last.

use super::step::is_absurd;
use crate::grid::Pose;
use crate::intake::{NoPose, nanoseconds};
use crate::mapping::{PosedScan, Scan, Stamp};
use crate::settings::Settings;

/// No lidar takes less or more than this many seconds from its first beam to its last.
pub(in crate::intake) const PLAUSIBLE_SWEEP: std::ops::RangeInclusive<f64> = 0.001..=2.0;

fn sweep_seconds(scan: &Scan, settings: &Settings) -> f64 {
    match scan.points() {
        Some(points) => points.sweep_seconds(),
        None if settings.sweep_time != 0.0 => settings.sweep_time,
        None => scan.time_increment * scan.ranges.len().saturating_sub(1) as f64,
    }
}

/// The time from the first beam to the last, if it is plausible.
pub(crate) fn sweep(scan: &Scan, settings: &Settings) -> Option<Stamp> {
    let sweep = sweep_seconds(scan, settings);
    PLAUSIBLE_SWEEP
        .contains(&sweep.abs())
        .then(|| nanoseconds(sweep))
}

/// Says why the scan cannot be deskewed, if it cannot.
pub(crate) fn deskew_warning(scan: &Scan, settings: &Settings) -> Option<String> {
    if let Some(points) = scan.points() {
        let needs_times = points.world_frame.is_none() && !points.positions.is_empty();
        return (needs_times && points.times.is_empty()).then(|| {
            format!(
                "the clouds of {:?} have no field time, t or timestamp that spans a plausible sweep, so \
                 they cannot be deskewed; have the driver add it, or turn deskew off",
                scan.frame
            )
        });
    }
    // With `refine`, the scans themselves show how long a sweep takes.
    (!settings.refine && sweep(scan, settings).is_none()).then(|| {
        format!(
            "time_increment of {:?} is implausible: {:.3e} s makes a sweep of {:.3e} s, so its \
             scans cannot be deskewed; correct it in the lidar's driver, or set sweep_time",
            scan.frame,
            scan.time_increment,
            sweep_seconds(scan, settings)
        )
    })
}

/// The poses of a scan's first and last beam.
pub(crate) struct Located {
    pose: Pose,
    /// `Ok(None)` if the scan is not to be deskewed.
    pub end_pose: Result<Option<Pose>, NoPose>,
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
    let end_pose = (settings.deskew.then(|| sweep(scan, settings)).flatten())
        .map(|sweep| lidar_at(stamp.saturating_add(sweep)))
        .transpose()
        .map(|end| end.filter(|end| !is_absurd(&pose, end, settings.max_jump)));
    Ok(Located { pose, end_pose })
}
