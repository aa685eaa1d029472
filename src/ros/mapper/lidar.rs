//! One scan topic.

use std::time::Instant;

use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::qos::ReliabilityPolicy;
use r2r::sensor_msgs::msg::LaserScan;
use r2r::{Publisher, QosProfile};

use crate::mapping::Scan;
use crate::mapping::settings::node::Reliability;
use crate::ros::messages::{key_value, scan_of};
use crate::ros::node::{Inbox, Node, subscribers, with_reliability};
use crate::ros::server::is_past;

/// The middleware holds this many scans of a burst until the node takes them.
pub(in crate::ros) const BURST: usize = 5000;
/// Seconds without a scan after which the node warns.
const SILENCE: f64 = 5.0;
/// Seconds between receipts while no scan comes.
const RECEIPT_INTERVAL: f64 = 0.2;

/// The hidden topic on which mappers say how many scans of a topic they have dealt with, so that a
/// replay can go as fast as they do. The key tells the mappers apart, and the value is the count.
pub(in crate::ros) fn receipt_topic(node: &Node, scan_topic: &str) -> String {
    node.resolve(scan_topic) + "/_receipts"
}

pub(super) struct Lidar {
    /// The topic's full name.
    pub topic: String,
    scans: Inbox<LaserScan>,
    pub received: u64,
    heard: Instant,
    receipts: Publisher<KeyValue>,
    acknowledged: (u64, Option<Instant>),
}

impl Lidar {
    pub fn new(node: &mut Node, topic: &str, reliability: Reliability) -> anyhow::Result<Self> {
        let qos = with_reliability(QosProfile::default().keep_last(BURST), reliability);
        Ok(Self {
            scans: node.subscribe(topic, qos)?,
            receipts: node.publisher(&receipt_topic(node, topic), QosProfile::default())?,
            topic: node.resolve(topic),
            received: 0,
            heard: Instant::now(),
            acknowledged: (0, None),
        })
    }

    pub fn take(&mut self) -> Option<Scan> {
        let message = self.scans.take()?;
        self.received += 1;
        self.heard = Instant::now();
        Some(scan_of(message))
    }

    /// Tells a replay that there is room for more.
    pub fn acknowledge(&mut self, node: &Node) {
        let (count, time) = self.acknowledged;
        if (count != self.received || is_past(time, RECEIPT_INTERVAL))
            && subscribers(&self.receipts) > 0
        {
            let receipt = key_value(
                format!("{} (process {})", node.name, std::process::id()),
                self.received,
            );
            node.log.sent("a receipt", self.receipts.publish(&receipt));
            self.acknowledged = (self.received, Some(Instant::now()));
        }
    }

    /// Why no scans come, and what to do, if none has for a while.
    pub fn silence(&self, node: &Node) -> Option<String> {
        if !is_past(Some(self.heard), SILENCE) {
            return None;
        }
        let publishers = node
            .ros
            .get_publishers_info_by_topic(&self.topic, false)
            .unwrap_or_default();
        let advice = match publishers.first() {
            None if self.received > 0 => "its publisher has gone; if the map is not finished, start it again".into(),
            None => format!("nothing publishes it; start the lidar's driver, or set scan_topics{}", other_topics(node)),
            Some(first) if !first.topic_type.ends_with("/LaserScan") => {
                format!("its type is {}; set scan_topics to a LaserScan topic", first.topic_type)
            }
            Some(first) if first.qos_profile.reliability == ReliabilityPolicy::BestEffort && self.received == 0 => {
                "its publisher is best effort; check that scan_reliability is best_effort, and the lidar's driver".into()
            }
            Some(_) => "its publisher is silent; check the lidar's driver".into(),
        };
        Some(format!(
            "no scans on {} for {} s: {advice}",
            self.topic,
            self.heard.elapsed().as_secs()
        ))
    }
}

fn other_topics(node: &Node) -> String {
    let mut topics = Vec::from_iter(node.ros.get_topic_names_and_types().unwrap_or_default());
    topics.retain(|(topic, types)| {
        let is_published = || {
            node.ros
                .get_publishers_info_by_topic(topic, false)
                .is_ok_and(|all| !all.is_empty())
        };
        types.iter().any(|name| name.ends_with("/LaserScan")) && is_published()
    });
    let mut names: Vec<_> = topics.into_iter().map(|(topic, _)| topic).collect();
    names.sort();
    if names.is_empty() {
        String::new()
    } else {
        format!(" to one of {}", names.join(", "))
    }
}
