//! A subscription to clouds that is reliable whenever their publishers are.
//!
//! A cloud travels in hundreds of fragments, and a best-effort subscription loses it with any one
//! of them. A reliable one does not connect to every publisher, so it takes over only once they are
//! known.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use r2r::QosProfile;
use r2r::builtin_interfaces::msg::Time;
use r2r::qos::ReliabilityPolicy;
use r2r::sensor_msgs::msg::PointCloud2;

use crate::ros::node::{Inbox, Node, with_reliability};
use crate::settings::node::Reliability;

/// The middleware holds this many clouds of a burst, which may take 12 MB each.
pub(in crate::ros) const CLOUD_BURST: usize = 100;
/// The publishers are looked at this often, until this many clouds have come without a pause.
const LOOKS: (Duration, u32) = (Duration::from_millis(50), 20);
const PAUSE: Duration = Duration::from_secs(1);

pub(super) struct CloudInbox {
    topic: String,
    inbox: Inbox<PointCloud2>,
    reliability: Reliability,
    /// Whether the user has asked for that.
    is_fixed: bool,
    /// The subscription before, until a cloud comes by the new one, and the stamps that came by it.
    retiring: Option<Inbox<PointCloud2>>,
    retired_stamps: VecDeque<Time>,
    looked: Instant,
    /// When the last cloud came, and how many have since the last pause.
    flow: (Instant, u32),
}

fn subscribe(
    node: &mut Node,
    topic: &str,
    reliability: Reliability,
) -> anyhow::Result<Inbox<PointCloud2>> {
    let qos = QosProfile::default().keep_last(CLOUD_BURST);
    node.subscribe(topic, with_reliability(qos, reliability))
}

impl CloudInbox {
    pub fn new(node: &mut Node, topic: &str, reliability: Reliability) -> anyhow::Result<Self> {
        Ok(Self {
            topic: topic.into(),
            is_fixed: reliability == Reliability::Reliable || node.has_qos_for(topic),
            inbox: subscribe(node, topic, reliability)?,
            reliability,
            retiring: None,
            retired_stamps: VecDeque::new(),
            looked: Instant::now(),
            flow: (Instant::now(), 0),
        })
    }

    pub fn take(&mut self) -> Option<PointCloud2> {
        if let Some(cloud) = self.retiring.as_mut().and_then(Inbox::take) {
            self.retired_stamps.truncate(CLOUD_BURST);
            self.retired_stamps.push_front(cloud.header.stamp.clone());
            return Some(cloud);
        }
        loop {
            let cloud = self.inbox.take()?;
            self.retiring = None;
            let earlier = if self.flow.0.elapsed() < PAUSE {
                self.flow.1
            } else {
                0
            };
            self.flow = (Instant::now(), earlier.saturating_add(1));
            let repeats = self
                .retired_stamps
                .iter()
                .position(|stamp| *stamp == cloud.header.stamp);
            if repeats
                .and_then(|index| self.retired_stamps.remove(index))
                .is_none()
            {
                return Some(cloud);
            }
        }
    }

    /// Subscribes anew if the publishers call for another reliability.
    pub fn match_publishers(&mut self, node: &mut Node) {
        let is_flowing = self.flow.1 >= LOOKS.1 && self.flow.0.elapsed() < PAUSE;
        if self.is_fixed || is_flowing || self.looked.elapsed() < LOOKS.0 {
            return;
        }
        self.looked = Instant::now();
        let publishers = node
            .ros
            .get_publishers_info_by_topic(&node.resolve(&self.topic), false);
        let publishers = publishers.unwrap_or_default();
        let are_reliable = (publishers.iter())
            .all(|one| one.qos_profile.reliability == ReliabilityPolicy::Reliable);
        let wanted = if are_reliable {
            Reliability::Reliable
        } else {
            Reliability::BestEffort
        };
        if publishers.is_empty() || wanted == self.reliability {
            return;
        }
        match subscribe(node, &self.topic, wanted) {
            Ok(inbox) => {
                self.retiring = Some(std::mem::replace(&mut self.inbox, inbox));
                self.reliability = wanted;
            }
            Err(error) => node.log.trouble("subscription", error),
        }
    }
}
