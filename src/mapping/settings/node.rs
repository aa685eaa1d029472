//! The settings that only a running node has.
//!
//! They are defined here, without ROS, because `--params` reads the same file as the node.

use super::settings;

settings! {
    /// What a node publishes and saves, and when.
    pub(crate) struct NodeSettings {
        /// Seconds between published maps.
        map_update_interval: f64 = 1.0, "0.01 to 3600", |v| (0.01..=3600.0).contains(v);
    }
}
