//! Tells the end of a replay from a lidar that has failed.

use std::collections::BTreeSet;

use crate::ros::node::Node;

/// The names of `ros2 bag play` and `evaluator_node`.
const PLAYERS: [&str; 2] = ["rosbag2_player", "occfuse_evaluator"];

#[derive(Default)]
pub(super) struct Replays {
    /// The topics that had only players for publishers, when they last had any.
    played: BTreeSet<String>,
    /// Those whose silence has been logged.
    ended: BTreeSet<String>,
}

impl Replays {
    /// Gives back a topic's warning of `silence`, unless its scans came from a replay. Called
    /// regularly, so that it sees the players before they go.
    pub fn unless_ended(
        &mut self,
        node: &Node,
        topic: &str,
        received: u64,
        has_had_clock: bool,
        silence: Option<String>,
    ) -> Option<String> {
        let publishers = |topic| {
            let publishers = node.ros.get_publishers_info_by_topic(topic, false);
            let publishers = publishers.unwrap_or_default().into_iter();
            Vec::from_iter(publishers.map(|publisher| publisher.node_name))
        };
        let names = publishers(topic);
        let is_player = |name: &String| PLAYERS.contains(&name.as_str());
        // The name is unknown for a moment while a node comes or goes.
        if names
            .iter()
            .any(|name| !is_player(name) && !name.starts_with('_'))
        {
            self.played.remove(topic);
        } else if names.iter().any(is_player)
            // A player of any other name, or a simulator, takes the clock with it.
            || (names.is_empty() && has_had_clock && publishers("/clock").is_empty())
        {
            self.played.insert(topic.into());
        }
        if silence.is_none() || received == 0 || !self.played.contains(topic) {
            self.ended.remove(topic);
            return silence;
        }
        if self.ended.insert(topic.into()) {
            node.log.info(format_args!(
                "the replay on {topic} has ended or paused after {received} scans"
            ));
        }
        None
    }
}
