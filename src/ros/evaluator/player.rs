//! Publishes a replay's messages, and knows how far each mapper has got.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::KeyValue;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::sensor_msgs::msg::{LaserScan, PointCloud2};
use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, QosProfile};

use crate::intake::Transform;
use crate::mapping::Stamp;
use crate::recording::Message;
use crate::ros::messages::{cloud_message, scan_message, time_of, transform_message};
use crate::ros::node::{Inbox, LATCHED, Node, subscribers};
use crate::ros::robot::{BURST, CLOUD_BURST, Kind, receipt_topic};

/// A mapper that sends receipts for this long without taking a scan has not got them.
const LOST_AFTER: Duration = Duration::from_secs(3);

/// A mapper that sends receipts.
struct MapperProgress {
    /// Its count of scans, and the count that it has once it has taken all that were sent.
    taken: u64,
    owed: u64,
    /// When it last took a scan or had none to take.
    moved: Instant,
}

enum Output {
    Scans(Publisher<LaserScan>),
    Clouds(Publisher<PointCloud2>),
}

pub(super) struct Player {
    /// The full name of the scans' topic.
    pub topic: String,
    scans: Output,
    tf: Publisher<TFMessage>,
    tf_static: Publisher<TFMessage>,
    clock: Publisher<Clock>,
    receipts: Inbox<KeyValue>,
    mappers: BTreeMap<String, MapperProgress>,
    pub sent: u64,
    pub lost: u64,
    /// The stamp of the last scan, and the last time on `/clock`.
    pub stamp: Stamp,
    pub now: Stamp,
}

impl Player {
    pub fn new(node: &mut Node, (topic, kind): (&str, Kind)) -> anyhow::Result<Self> {
        let deep = QosProfile::default().keep_last(BURST);
        Ok(Self {
            topic: node.resolve(topic),
            tf_static: node.publisher("/tf_static", LATCHED)?,
            tf: node.publisher("/tf", deep.clone())?,
            clock: node.publisher("/clock", QosProfile::default())?,
            scans: match kind {
                Kind::Scans => Output::Scans(node.publisher(topic, deep)?),
                Kind::Clouds => Output::Clouds(node.publisher(topic, deep.keep_last(CLOUD_BURST))?),
            },
            receipts: node.subscribe(
                &receipt_topic(node, topic),
                QosProfile::default().keep_last(100),
            )?,
            mappers: BTreeMap::new(),
            sent: 0,
            lost: 0,
            stamp: 0,
            now: 0,
        })
    }

    pub fn subscribers(&self) -> usize {
        match &self.scans {
            Output::Scans(publisher) => subscribers(publisher),
            Output::Clouds(publisher) => subscribers(publisher),
        }
    }

    /// Whether some subscriber sends no receipts.
    pub fn has_foreign_subscribers(&self) -> bool {
        self.subscribers() > self.mappers.len()
    }

    /// The number of scans that the slowest mapper has yet to take.
    pub fn in_flight(&self) -> u64 {
        let behind = |mapper: &MapperProgress| mapper.owed.saturating_sub(mapper.taken);
        self.mappers.values().map(behind).max().unwrap_or(0)
    }

    pub fn take_receipts(&mut self) {
        while let Some(KeyValue { key, value }) = self.receipts.take() {
            let Ok(taken) = value.parse() else {
                continue;
            };
            let moved = Instant::now();
            let mapper = self.mappers.entry(key).or_insert(MapperProgress {
                taken,
                owed: taken,
                moved,
            });
            if taken != mapper.taken || taken >= mapper.owed {
                (mapper.taken, mapper.moved) = (taken, moved);
            } else if mapper.moved.elapsed() >= LOST_AFTER {
                self.lost += mapper.owed - taken;
                mapper.owed = taken;
            }
        }
    }

    pub fn send(&mut self, message: Message) -> anyhow::Result<()> {
        let packed = |all: &[Transform]| TFMessage {
            transforms: all.iter().map(transform_message).collect(),
        };
        self.tick(message.stamp())?;
        let sent = match message {
            Message::Tf(transforms) => self.tf.publish(&packed(&transforms)),
            Message::TfStatic(transforms) => self.tf_static.publish(&packed(&transforms)),
            Message::Scan(scan) => {
                self.sent += 1;
                self.stamp = scan.stamp;
                self.mappers
                    .values_mut()
                    .for_each(|mapper| mapper.owed = mapper.owed.saturating_add(1));
                match (&self.scans, scan.points()) {
                    (Output::Scans(publisher), None) => publisher.publish(&scan_message(scan)),
                    (Output::Clouds(publisher), Some(points)) => {
                        publisher.publish(&cloud_message(&scan, points))
                    }
                    _ => anyhow::bail!(
                        "a replay sends either scans or clouds; name the recording's topic in scan_topics \
                         if it has scans or in cloud_topics if it has clouds, and leave the other empty"
                    ),
                }
            }
        };
        Ok(sent?)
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
