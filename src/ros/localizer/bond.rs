//! The heartbeats by which Nav2's lifecycle manager knows that a node is alive.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use r2r::QosProfile;
use r2r::bond::msg::Status;

use crate::ros::messages::header;
use crate::ros::node::{Node, wall_time};

const PERIOD: Duration = Duration::from_millis(100);
/// The seconds of silence after which the other end is to give up.
const TIMEOUT: f32 = 4.0;

/// The names that are active. A thread of its own beats for them, which loading a map cannot hold up.
pub(super) struct Bonds(Arc<Mutex<Vec<String>>>);

impl Bonds {
    pub fn start(node: &mut Node) -> anyhow::Result<Self> {
        let (publisher, log) = (
            node.publisher::<Status>("bond", QosProfile::default())?,
            node.log.clone(),
        );
        let bonds = Self(Arc::default());
        let names = Arc::downgrade(&bonds.0);
        let mut instances = BTreeMap::new();
        std::thread::Builder::new().spawn(move || {
            while let Some(active) = names.upgrade().map(|names| names.lock().clone()) {
                for name in &active {
                    // Each activation is a new bond.
                    instances.entry(name.clone()).or_insert_with(|| {
                        format!("{name}-{}-{}", std::process::id(), wall_time())
                    });
                }
                instances.retain(|name, instance| {
                    let status = Status {
                        header: header(wall_time(), ""),
                        id: name.clone(),
                        instance_id: instance.clone(),
                        active: active.contains(name),
                        heartbeat_timeout: TIMEOUT,
                        heartbeat_period: PERIOD.as_secs_f32(),
                    };
                    log.sent("a heartbeat", publisher.publish(&status));
                    status.active
                });
                std::thread::sleep(PERIOD);
            }
        })?;
        Ok(bonds)
    }

    pub fn keep<'a>(&self, active: impl Iterator<Item = &'a str> + Clone) {
        let mut names = self.0.lock();
        if !active.clone().eq(names.iter()) {
            *names = active.map(String::from).collect();
        }
    }
}
