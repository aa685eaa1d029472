//! The evaluator's own settings.

use crate::recording::{ReadOptions, StaticTf};
use crate::ros::node::path_of;
use crate::settings::settings;

settings! {
    /// What is replayed, how fast, and what is scored.
    pub(in crate::ros) struct EvaluatorSettings {
        /// The recording: a CARMEN log, a rosbag2 or a ROS 1 bag.
        bag: String = String::new();
        /// The speed as a multiple of real time. 0 is as fast as the mappers take the scans.
        rate: f64 = 0.0, "0, or 0.001 to 1e6", |v| *v == 0.0 || (0.001..=1e6).contains(v);
        /// The most scans per second at rate 0 while a node other than occfuse's subscribes.
        foreign_rate: f64 = 50.0, "0.01 to 1e6", |v| (0.01..=1e6).contains(v);
        /// The number of subscribers to the scans that the replay waits for.
        mappers: usize = 1, "a whole number from 1", |v| *v >= 1;
        /// Seconds to wait for the mappers to appear, to take a scan, or to publish a grid.
        patience: f64 = 60.0, "1 to 1e6", |v| (1.0..=1e6).contains(v);

        /// The grids to score. Empty replays the whole recording and scores nothing.
        map_topics: Vec<String> = Vec::new(), "a list of topic names", |_| true;
        /// Another mapper's grid is final once it has not changed for this many seconds.
        settle: f64 = 7.0, "0 to 3600", |v| (0.0..=3600.0).contains(v);
        /// The folder for the report.
        output: String = "occfuse-evaluation".into(), "a folder", |v| !v.is_empty();

        /// Transforms that the recording lacks, each "PARENT CHILD X Y Z YAW PITCH ROLL".
        static_tf: Vec<String> = Vec::new(), "a list, each item two frames and six numbers",
            |v| v.iter().all(|text| text.parse::<StaticTf>().is_ok());
        /// Take the poses from this topic of the recording, and not from its tf.
        pose_topic: String = String::new();
        /// Take the poses from this TUM trajectory.
        poses: String = String::new();
    }
    clashes = clashes;
}

fn clashes(settings: &EvaluatorSettings) -> Vec<String> {
    let problem = "bag is not set; give the path of a recording";
    Vec::from_iter(settings.bag.is_empty().then(|| problem.into()))
}

impl EvaluatorSettings {
    pub fn read_options(&self) -> ReadOptions {
        let given = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
        ReadOptions {
            static_tf: self
                .static_tf
                .iter()
                .flat_map(|text| text.parse())
                .collect(),
            pose_topic: given(&self.pose_topic),
            poses: given(&self.poses).as_deref().map(path_of),
            paper_beam_spacing: !self.map_topics.is_empty(),
            ..ReadOptions::default()
        }
    }
}
