//! The topics behind the numbers by which one file's messages name them.

use std::collections::HashMap;
use std::io;

use super::decode::Encoding;
use super::{Catalog, TopicId};
use crate::recording::limits::MOST_TOPICS;

/// An MCAP channel, or a ROS 1 connection.
pub(super) struct Channel {
    pub topic: String,
    /// Empty if the record that names it is lost.
    pub type_name: String,
    pub encoding: Option<Encoding>,
}

#[derive(Default)]
pub(super) struct Channels {
    topics: HashMap<u32, TopicId>,
    /// Those met so far. One from a damaged chunk serves if there is nothing better.
    met: HashMap<u32, Channel>,
    /// Those that the file repeats outside its chunks. They are fetched once it shows damage.
    pub listed: Option<HashMap<u32, Channel>>,
}

impl Channels {
    pub fn define(&mut self, id: u32, channel: Channel, catalog: &mut Catalog) -> io::Result<()> {
        if !self.topics.contains_key(&id) && self.met.len() <= MOST_TOPICS {
            self.met.insert(id, channel);
        }
        self.topic(id, catalog).map(drop)
    }

    /// `None` if the channel is defined nowhere.
    pub fn topic(&mut self, id: u32, catalog: &mut Catalog) -> io::Result<Option<TopicId>> {
        if let Some(&topic) = self.topics.get(&id) {
            return Ok(Some(topic));
        }
        let listed = self.listed.as_ref().and_then(|listed| listed.get(&id));
        let Some(channel) = listed.or(self.met.get(&id)) else {
            return Ok(None);
        };
        let topic = catalog.declare(&channel.topic, &channel.type_name, channel.encoding)?;
        self.topics.insert(id, topic);
        Ok(Some(topic))
    }

    /// Takes back all topics but the first `count`, because they came from a damaged chunk.
    pub fn withdraw(&mut self, count: usize, catalog: &mut Catalog) {
        self.topics.retain(|_, topic| *topic < count);
        catalog.ids.retain(|_, topic| *topic < count);
        catalog.topics.truncate(count);
    }
}
