//! Publishes a replay's messages, and knows how far each mapper has got.

use std::collections::BTreeMap;
use std::time::Instant;

use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::sensor_msgs::msg::LaserScan;
use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, QosProfile};

use crate::mapping::Stamp;
use crate::pose::Transform;
use crate::recording::Message;
use crate::ros::mapper::{BURST, receipt_topic};
use crate::ros::messages::{scan_message, time_of, transform_message};
use crate::ros::node::{Inbox, LATCHED, Node, subscribers};
use crate::ros::server::is_past;

/// A mapper that sends receipts for this many seconds without taking a scan has not got them.
const LOST_AFTER: f64 = 3.0;

/// A mapper that sends receipts.
struct Follower {
    /// Its count of scans, and the count that it has once it has taken all that were sent.
    taken: u64,
    owed: u64,
    /// When it last took a scan or had none to take.
    moved: Instant,
}

pub(super) struct Player {
    /// The full name of the scans' topic.
    pub topic: String,
    scans: Publisher<LaserScan>,
    tf: Publisher<TFMessage>,
    tf_static: Publisher<TFMessage>,
    clock: Publisher<Clock>,
    receipts: Inbox<KeyValue>,
    followers: BTreeMap<String, Follower>,
    pub sent: u64,
    pub lost: u64,
    /// The stamp of the last scan, and the last time on `/clock`.
    pub stamp: Stamp,
    pub now: Stamp,
}

impl Player {
    pub fn new(node: &mut Node, topic: &str) -> anyhow::Result<Self> {
        let deep = QosProfile::default().keep_last(BURST);
        Ok(Self {
            topic: node.resolve(topic),
            tf_static: node.publisher("/tf_static", LATCHED)?,
            tf: node.publisher("/tf", deep.clone())?,
            clock: node.publisher("/clock", QosProfile::default())?,
            scans: node.publisher(topic, deep)?,
            receipts: node.subscribe(
                &receipt_topic(node, topic),
                QosProfile::default().keep_last(100),
            )?,
            followers: BTreeMap::new(),
            sent: 0,
            lost: 0,
            stamp: 0,
            now: 0,
        })
    }

    pub fn subscribers(&self) -> usize {
        subscribers(&self.scans)
    }

    /// Whether some subscriber sends no receipts.
    pub fn has_strangers(&self) -> bool {
        self.subscribers() > self.followers.len()
    }

    /// The number of scans that the slowest mapper has yet to take.
    pub fn in_flight(&self) -> u64 {
        let behind = |follower: &Follower| follower.owed.saturating_sub(follower.taken);
        self.followers.values().map(behind).max().unwrap_or(0)
    }

    pub fn take_receipts(&mut self) {
        while let Some(KeyValue { key, value }) = self.receipts.take() {
            let Ok(taken) = value.parse() else {
                continue;
            };
            let moved = Instant::now();
            let follower = self.followers.entry(key).or_insert(Follower {
                taken,
                owed: taken,
                moved,
            });
            if taken != follower.taken || taken >= follower.owed {
                (follower.taken, follower.moved) = (taken, moved);
            } else if is_past(Some(follower.moved), LOST_AFTER) {
                self.lost += follower.owed - taken;
                follower.owed = taken;
            }
        }
    }

    pub fn send(&mut self, message: Message) -> r2r::Result<()> {
        let packed = |all: &[Transform]| TFMessage {
            transforms: all.iter().map(transform_message).collect(),
        };
        self.tick(message.stamp())?;
        match message {
            Message::Tf(transforms) => self.tf.publish(&packed(&transforms)),
            Message::TfStatic(transforms) => self.tf_static.publish(&packed(&transforms)),
            Message::Scan(scan) => {
                self.sent += 1;
                self.stamp = scan.stamp;
                self.followers
                    .values_mut()
                    .for_each(|follower| follower.owed = follower.owed.saturating_add(1));
                self.scans.publish(&scan_message(scan))
            }
        }
    }

    /// Moves `/clock` forward to `now`.
    pub fn tick(&mut self, now: Stamp) -> r2r::Result<()> {
        if now <= self.now {
            return Ok(());
        }
        self.now = now;
        self.clock.publish(&Clock {
            clock: time_of(now),
        })
    }
}
