//! One topic of scans or of clouds.

use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::qos::ReliabilityPolicy;
use r2r::sensor_msgs::msg::LaserScan;
use r2r::{Publisher, QosProfile};

use super::cloud_inbox::CloudInbox;
use crate::intake::assign_sensor_frame;
use crate::intake::cloud_layout::is_livox;
use crate::mapping::Scan;
use crate::ros::messages::{cloud_of, key_value, scan_of};
use crate::ros::node::{Inbox, Node, subscribers, with_reliability};
use crate::settings::Settings;
use crate::settings::node::Reliability;

/// The middleware holds this many scans of a burst until the node takes them.
pub(in crate::ros) const BURST: usize = 5000;
/// The time without a scan after which the node warns.
const SILENCE: Duration = Duration::from_secs(5);
/// The time between receipts while no scan comes.
const RECEIPT_INTERVAL: Duration = Duration::from_millis(200);
/// The node cannot subscribe to Livox's own type, whose package it is not built with.
const LIVOX_CURE: &str = "start the Livox driver with xfer_format 0 and name its PointCloud2 topic in \
    cloud_topics, or record a bag, which `occfuse map` reads as it is";

/// The hidden topic on which mappers say how many scans of a topic they have dealt with, so that a
/// replay can go as fast as they do. The key tells the mappers apart, and the value is the count.
pub(in crate::ros) fn receipt_topic(node: &Node, scan_topic: &str) -> String {
    node.resolve(scan_topic) + "/_receipts"
}

/// What a topic carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::ros) enum Kind {
    Scans,
    Clouds,
}

impl Kind {
    /// The end of its type's name, and the setting that lists its topics.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Scans => ("LaserScan", "scan_topics"),
            Self::Clouds => ("PointCloud2", "cloud_topics"),
        }
    }

    fn of(type_name: &str) -> Option<Self> {
        let name = type_name.rsplit('/').next()?;
        [Self::Scans, Self::Clouds]
            .into_iter()
            .find(|kind| kind.names().0 == name)
    }
}

/// The topics in `cloud_topics` and `scan_topics`, or else `scan`.
pub(in crate::ros) fn topics(settings: &Settings) -> Vec<(&str, Kind)> {
    let clouds = settings
        .cloud_topics
        .iter()
        .map(|topic| (topic.as_str(), Kind::Clouds));
    let scans = settings
        .scan_topics
        .iter()
        .map(|topic| (topic.as_str(), Kind::Scans));
    let named: Vec<_> = clouds.chain(scans).collect();
    if named.is_empty() {
        vec![("scan", Kind::Scans)]
    } else {
        named
    }
}

enum Messages {
    Scans(Inbox<LaserScan>),
    Clouds(CloudInbox),
}

pub(super) struct Lidar {
    /// The topic's full name.
    pub topic: String,
    kind: Kind,
    messages: Messages,
    pub received: u64,
    heard: Instant,
    receipts: Publisher<KeyValue>,
    acknowledged: (u64, Option<Instant>),
}

impl Lidar {
    pub fn new(
        node: &mut Node,
        (topic, kind): (&str, Kind),
        reliability: Reliability,
    ) -> anyhow::Result<Self> {
        let qos = with_reliability(QosProfile::default().keep_last(BURST), reliability);
        Ok(Self {
            kind,
            messages: match kind {
                Kind::Scans => Messages::Scans(node.subscribe(topic, qos)?),
                Kind::Clouds => Messages::Clouds(CloudInbox::new(node, topic, reliability)?),
            },
            receipts: node.publisher(&receipt_topic(node, topic), QosProfile::default())?,
            topic: node.resolve(topic),
            received: 0,
            heard: Instant::now(),
            acknowledged: (0, None),
        })
    }

    /// The next scan and its message's `angle_max`, or what is wrong with a cloud.
    pub fn take(&mut self, settings: &Settings) -> Option<Result<(Scan, f32), String>> {
        let scan = match &mut self.messages {
            Messages::Scans(inbox) => {
                let message = inbox.take()?;
                let angle_max = message.angle_max;
                Ok((scan_of(message), angle_max))
            }
            Messages::Clouds(inbox) => match cloud_of(inbox.take()?, settings.deskew) {
                Ok(mut cloud) => {
                    assign_sensor_frame(&mut cloud, settings);
                    Ok((cloud, 0.0))
                }
                Err(fault) => Err(format!(
                    "a cloud on {} cannot be read ({fault}); check its publisher",
                    self.topic
                )),
            },
        };
        self.received += 1;
        self.heard = Instant::now();
        Some(scan)
    }

    pub fn match_publishers(&mut self, node: &mut Node) {
        if let Messages::Clouds(inbox) = &mut self.messages {
            inbox.match_publishers(node);
        }
    }

    /// Tells a replay that there is room for more.
    pub fn acknowledge(&mut self, node: &Node) {
        let (count, time) = self.acknowledged;
        if (count != self.received || time.is_none_or(|time| time.elapsed() >= RECEIPT_INTERVAL))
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
    pub fn silence(&self, node: &mut Node) -> Option<String> {
        if self.heard.elapsed() < SILENCE {
            return None;
        }
        let publishers = node
            .ros
            .get_publishers_info_by_topic(&self.topic, false)
            .unwrap_or_default();
        let advice = match publishers.first() {
            None if self.received > 0 => "its publisher has gone; if the map is not finished, start it again".into(),
            None => format!("nothing publishes it; start the lidar's driver, or set {}", other_topics(node, self.kind)),
            Some(first) if Kind::of(&first.topic_type) != Some(self.kind) => wrong_type(&first.topic_type, self.kind),
            Some(first) if first.qos_profile.reliability == ReliabilityPolicy::BestEffort && self.kind == Kind::Clouds => {
                "its publisher is best effort, which loses large clouds; have the driver publish reliably, and check that it runs".into()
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

/// What to do about a topic that has another type than is wanted.
fn wrong_type(found: &str, wanted: Kind) -> String {
    let (type_name, setting) = wanted.names();
    let cure = match Kind::of(found) {
        Some(other) => format!("name it in {}", other.names().1),
        None if is_livox(found) => LIVOX_CURE.into(),
        None => format!("set {setting} to a {type_name} topic"),
    };
    format!("its type is {found}; {cure}")
}

/// The settings that would find something, with the topics on offer.
fn other_topics(node: &mut Node, wanted: Kind) -> String {
    let offer = |kind: Kind| {
        let names = node.published_topics(|name| Kind::of(name) == Some(kind));
        (!names.is_empty()).then(|| format!("{} to one of {}", kind.names().1, names.join(", ")))
    };
    let offers: Vec<_> = [Kind::Scans, Kind::Clouds]
        .into_iter()
        .filter_map(offer)
        .collect();
    let offers = if offers.is_empty() {
        wanted.names().1.into()
    } else {
        offers.join(", or ")
    };
    match node.published_topics(is_livox).first() {
        Some(topic) => format!("{offers}. {topic} has Livox's own type; {LIVOX_CURE}"),
        None => offers,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_of_another_type_gets_the_cure_for_that_type() {
        for (found, cure) in [
            ("livox_ros_driver2/msg/CustomMsg", "xfer_format"),
            ("livox_interfaces/msg/CustomMsg", "xfer_format"),
            ("sensor_msgs/msg/LaserScan", "name it in scan_topics"),
            ("my_msgs/msg/CustomMsg", "set cloud_topics to a"),
        ] {
            let advice = wrong_type(found, Kind::Clouds);
            assert!(advice.contains(found) && advice.contains(cure), "{advice}");
        }
    }
}
