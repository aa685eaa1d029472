//! Posed scans as the messages of a robot that took them.

use crate::grid::Pose;
use crate::intake::{Transform, nanoseconds, sweep};
use crate::mapping::{PosedScan, Scan, Stamp};
use crate::settings::Settings;

const SECOND: Stamp = 1_000_000_000;
/// The step from a scan to the next of its lidar, if the two have one stamp.
const CLOCKLESS_STEP: Stamp = SECOND / 20;
/// The step to a scan that would otherwise go back in time.
const SMALLEST_STEP: Stamp = 1000;
/// A 2D lidar up to this many metres above the floor is one whose height nobody has measured.
const LOWEST_MOUNT: f64 = 0.005;
/// ROS 2 counts seconds in 31 bits.
const LATEST: Stamp = 2_140_000_000 * SECOND;

/// A message for `/scan`, `/points`, `/tf` or `/tf_static`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Message {
    Scan(Scan),
    Tf(Vec<Transform>),
    /// Holds every static transform so far, so a latched topic of depth 1 serves them all.
    TfStatic(Vec<Transform>),
}

impl Message {
    /// The stamp of its first header.
    pub fn stamp(&self) -> Stamp {
        match self {
            Self::Scan(scan) => scan.stamp,
            Self::Tf(all) | Self::TfStatic(all) => all.first().map_or(0, |first| first.stamp),
        }
    }
}

/// Turns posed scans into messages from which a node with the same settings gets the same scans
/// and poses, in the same order.
///
/// Stamps stay as they are where they increase, and are moved forward where they do not. The first
/// lidar sits at `base_link`; any other hangs from the map frame. One whose height is known has a
/// `base_footprint` of its own below it.
pub(crate) struct Replay {
    map_frame: String,
    stamp_offset: Stamp,
    settings: Settings,
    first_lidar: Option<String>,
    /// The frame and original stamp of the scan before.
    previous: Option<(String, Stamp)>,
    /// The latest stamp given out.
    latest: Stamp,
    /// Added to all stamps of a recording that starts at or before 0, which to tf2 means "latest".
    shift: Stamp,
}

impl Replay {
    pub fn new(settings: &Settings) -> Self {
        Self {
            map_frame: settings.frame().into(),
            stamp_offset: nanoseconds(settings.stamp_offset),
            settings: settings.clone(),
            first_lidar: None,
            previous: None,
            latest: 0,
            shift: 0,
        }
    }

    /// The messages for the next scan, in the order to send them. The scan itself is the last.
    pub fn messages(&mut self, posed: &PosedScan) -> Vec<Message> {
        let mut scan = posed.scan.clone();
        if scan.frame.is_empty() {
            scan.frame = if self.map_frame == "laser" {
                "lidar"
            } else {
                "laser"
            }
            .into();
        }
        let end = posed.end_pose.zip(sweep(&scan, &self.settings));
        scan.stamp = self.restamp(&scan, end.map_or(0, |(_, sweep)| sweep));
        if scan.frame == self.map_frame {
            return vec![Message::Scan(scan)];
        }

        let mut messages = Vec::new();
        let base = ["base_link", "base", "robot"]
            .into_iter()
            .find(|name| *name != scan.frame && *name != self.map_frame)
            .unwrap_or_default();
        if self.first_lidar.is_none() {
            let mount = Transform::new(scan.stamp, base, &scan.frame, &Pose::default());
            messages.push(Message::TfStatic(vec![mount]));
        }
        let is_first = *self.first_lidar.get_or_insert_with(|| scan.frame.clone()) == scan.frame;
        let child = if is_first { base } else { &scan.frame };
        let start = scan.stamp.saturating_add(self.stamp_offset);
        let mut poses = vec![(start, posed.pose)];
        poses.extend(end.map(|(pose, sweep)| (start.saturating_add(sweep), pose)));
        poses.sort_by_key(|(stamp, _)| *stamp);
        let mount = scan
            .mount
            .take()
            .filter(|mount| scan.cloud.is_some() || mount.translation()[2] > LOWEST_MOUNT);
        let footprint = format!("{}/base_footprint", scan.frame);
        messages.extend(poses.iter().map(|&(stamp, pose)| {
            let floor =
                mount.map(|mount| Transform::new(stamp, &scan.frame, &footprint, &mount.inverse()));
            let lidar = Transform::new(stamp, &self.map_frame, child, &pose);
            Message::Tf([lidar].into_iter().chain(floor).collect())
        }));
        messages.push(Message::Scan(scan));
        messages
    }

    /// A stamp for the scan at which all of its `sweep` comes after the scans before.
    fn restamp(&mut self, scan: &Scan, sweep: Stamp) -> Stamp {
        let original = (scan.frame.clone(), scan.stamp);
        if self.previous.is_none() && !(1..LATEST).contains(&scan.stamp) {
            self.shift = SECOND.saturating_sub(scan.stamp);
        }
        let is_clockless = self.previous.as_ref() == Some(&original);
        let step = if is_clockless {
            CLOCKLESS_STEP
        } else {
            SMALLEST_STEP
        };
        let earliest = self.latest - sweep.min(0);
        let wanted = scan.stamp.saturating_add(self.shift);
        let stamp = if (earliest + 1..LATEST).contains(&wanted) {
            wanted
        } else {
            earliest + step
        };
        self.latest = stamp + sweep.max(0);
        self.previous = Some(original);
        stamp
    }
}
