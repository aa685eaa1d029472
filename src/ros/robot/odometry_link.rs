//! The transform from the map frame to the odometry's, which only one node may publish.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, QosProfile};

use crate::grid::Pose;
use crate::intake::{TfTree, Transform, frame_name, nanoseconds};
use crate::mapping::Stamp;
use crate::ros::messages::{transform_message, transform_of};
use crate::ros::node::{Log, Node};
use crate::ros::server::Config;

/// Another publisher has gone once it has been silent for this long, and up to as long again. That
/// differs from process to process, so that two of these nodes do not take over together.
const SILENCE: Duration = Duration::from_secs(5);
/// More of the node's own transforms than this are not on their way back to it.
const MOST_UNHEARD: usize = 10_000;
/// A scan that is older than the last by less than this is another lidar's. More is a jump in time.
const LIDARS_APART: Stamp = 1_000_000_000;
/// For this long after a scan, the last correction is repeated as the odometry passes it. Nav2 waits
/// hardly longer than the first time, and must notice a lidar that has failed.
const BRIDGED: Range<Duration> = Duration::from_millis(60)..Duration::from_secs(1);

pub(in crate::ros) struct OdometryLink {
    /// `None` without `publish_tf`.
    publisher: Option<Publisher<TFMessage>>,
    log: Log,
    map_frame: String,
    /// The odometry's frame, once it is known.
    frame: Option<String>,
    tolerance: Stamp,
    /// The stamp of the scan for which it was last published.
    published: Option<Stamp>,
    /// The last correction, and the time up to which tf has one.
    last: Option<Pose>,
    reach: Stamp,
    newest_odometry: Stamp,
    /// The stamp of the newest scan, and when it came.
    newest_scan: (Option<Stamp>, Instant),
    /// What has been sent, and has yet to come back on the node's own subscription.
    unheard: VecDeque<Transform>,
    /// The parent that another node gives the frame, and when it last did. `None` is for ever.
    rival: Option<(String, Option<Instant>)>,
}

impl OdometryLink {
    pub fn new(node: &mut Node, (settings, own): &Config) -> anyhow::Result<Self> {
        let qos = QosProfile::default().keep_last(100);
        Ok(Self {
            publisher: own
                .publish_tf
                .then(|| node.publisher("/tf", qos))
                .transpose()?,
            log: node.log.clone(),
            map_frame: settings.frame().into(),
            frame: None,
            tolerance: nanoseconds(own.transform_tolerance),
            published: None,
            last: None,
            reach: Stamp::MIN,
            newest_odometry: Stamp::MIN,
            newest_scan: (None, Instant::now()),
            unheard: VecDeque::new(),
            rival: None,
        })
    }

    /// Tells it the odometry's frame. The tree holds none of this node's transforms.
    pub fn set_frame(&mut self, frame: &str, tree: &TfTree) {
        if self.frame.as_deref() != Some(frame) {
            self.frame = Some(frame.into());
            self.rival = tree
                .links_of(frame)
                .next()
                .map(|(parent, link)| (parent.into(), link.span().map(|_| Instant::now())));
        }
    }

    /// Takes each transform that the node receives. True if it is one of its own.
    pub fn is_own(&mut self, transform: &Transform, is_static: bool) -> bool {
        let is_sent = transform.parent == self.map_frame && !is_static;
        let sent = is_sent.then(|| self.unheard.iter().position(|sent| sent == transform));
        if let Some(index) = sent.flatten() {
            self.unheard.drain(..=index);
            return true;
        }
        if Some(frame_name(&transform.child)) == self.frame.as_deref() {
            self.rival = Some((
                frame_name(&transform.parent).into(),
                (!is_static).then(Instant::now),
            ));
        }
        if !is_static && Some(frame_name(&transform.parent)) == self.frame.as_deref() {
            self.newest_odometry = transform.stamp;
        }
        false
    }

    /// Repeats the last correction if the odometry has passed it while a slow lidar is still sweeping.
    pub fn bridge(&mut self, tree: &TfTree) {
        if self.newest_scan.0 != tree.scans_until {
            self.newest_scan = (tree.scans_until, Instant::now());
        }
        let is_between_scans = BRIDGED.contains(&self.newest_scan.1.elapsed());
        if let Some(pose) = self
            .last
            .filter(|_| is_between_scans && self.newest_odometry > self.reach)
            && self.obstacle().is_none()
        {
            // The nanosecond keeps the stamp apart from those of later scans, as tf2 complains of one that comes twice.
            self.send(self.newest_odometry.saturating_add(1), &pose);
        }
    }

    /// Stops repeating the last correction.
    pub fn suspend(&mut self) {
        self.last = None;
    }

    /// Why the link is not this node's to publish.
    pub fn obstacle(&self) -> Option<String> {
        let (map_frame, frame) = (&self.map_frame, self.frame.as_ref()?);
        self.publisher.as_ref()?;
        if frame == map_frame {
            return Some(format!(
                "the robot's odometry is in {map_frame} itself, so no correction is published on \
                 /tf; give map_frame another name than the odometry's frame, or set publish_tf to false"
            ));
        }
        let silence = SILENCE.mul_f64(1.0 + f64::from(std::process::id() % 16) / 16.0);
        let (parent, heard) = self.rival.as_ref()?;
        heard.is_none_or(|heard| heard.elapsed() < silence).then(|| format!(
            "another node already publishes {parent:.100} -> {frame}, so this one leaves tf alone, \
             and its map may not match that tf; stop the other node, or set publish_tf to false"
        ))
    }

    /// `pose` is the odometry's frame in the map frame, at a scan's stamp. Without odometry that is the
    /// robot's own pose, which changes too fast to be dated ahead.
    pub fn publish(&mut self, stamp: Stamp, pose: &Pose, has_odometry: bool) {
        // tf2 complains of a stamp that comes twice.
        let is_covered = |last: Stamp| (0..LIDARS_APART).contains(&last.saturating_sub(stamp));
        if self.obstacle().is_some() || self.published.is_some_and(is_covered) {
            return;
        }
        (self.published, self.last) = (Some(stamp), has_odometry.then_some(*pose));
        self.send(
            stamp.saturating_add(self.tolerance * Stamp::from(has_odometry)),
            pose,
        );
    }

    fn send(&mut self, stamp: Stamp, pose: &Pose) {
        let (Some(publisher), Some(frame)) = (&self.publisher, &self.frame) else {
            return;
        };
        self.reach = stamp;
        let message = transform_message(&Transform::new(stamp, &self.map_frame, frame, pose));
        if self.unheard.len() == MOST_UNHEARD {
            self.unheard.pop_front();
        }
        self.unheard.push_back(transform_of(message.clone()));
        self.log.sent(
            "/tf",
            publisher.publish(&TFMessage {
                transforms: vec![message],
            }),
        );
    }
}
