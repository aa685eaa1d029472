//! The topics on offer, listed without crashing in r2r.
//!
//! For a topic with N types, r2r 0.9.7 reads the first types of the N topics from there on. It thus
//! gives wrong types, and reads past the end of its list if such a topic comes last. So while the
//! list is read, hidden topics of this node stand at its end, and only the names are used.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use r2r::std_msgs::msg::Empty;
use r2r::{Publisher, QosProfile};

/// The number of hidden topics. The last real one may have one type more than this.
const PADDING: usize = 16;
/// They stay this long after a listing, so that repeated ones do not keep changing the graph.
const LINGER: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Graph {
    padding: Vec<Publisher<Empty>>,
    last_listing: Option<Instant>,
}

impl Graph {
    /// Empty while the topics cannot be listed safely.
    pub fn published_topics(
        &mut self,
        ros: &mut r2r::Node,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Vec<String> {
        self.last_listing = Some(Instant::now());
        // The DDS middlewares sort topics by name, so these come last.
        let name = |number| format!("/{}/_{number}", "z".repeat(100));
        let create = |number| {
            ros.create_publisher(&name(number), QosProfile::default())
                .ok()
        };
        self.padding
            .extend((self.padding.len()..PADDING).map_while(create));
        let publishers = |topic: &str| {
            ros.get_publishers_info_by_topic(topic, false)
                .unwrap_or_default()
        };
        // A middleware may take a moment to list them.
        if (0..PADDING).any(|number| publishers(&name(number)).is_empty()) {
            return Vec::new();
        }
        // r2r panics on a name that is not UTF-8.
        let topics = catch_unwind(AssertUnwindSafe(|| ros.get_topic_names_and_types()));
        let mut names = Vec::from_iter(topics.into_iter().flatten().flat_map(|it| it.into_keys()));
        names.retain(|topic| publishers(topic).iter().any(|it| is_wanted(&it.topic_type)));
        names.sort_unstable();
        names
    }

    /// Removes the hidden topics once they are no longer in use.
    pub fn tidy(&mut self, ros: &mut r2r::Node) {
        if self
            .last_listing
            .take_if(|last| last.elapsed() > LINGER)
            .is_some()
        {
            self.padding
                .drain(..)
                .for_each(|publisher| ros.destroy_publisher(publisher));
        }
    }
}
