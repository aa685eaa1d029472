//! The settings that only a running node has.
//!
//! They are defined here, without ROS, because `--params` reads the same file as the node.

use std::path::PathBuf;

use super::{BackendKind, SettingType, Value, choices, settings};

/// The reliability that a subscription asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reliability {
    BestEffort,
    Reliable,
}

choices!(Reliability { BestEffort = "best_effort", Reliable = "reliable" });

/// The state that a node starts from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Resume {
    No,
    FromSavePath,
    From(String),
}

impl SettingType for Resume {
    fn from_value(value: &Value) -> Option<Self> {
        Some(match bool::from_value(value) {
            Some(true) => Self::FromSavePath,
            Some(false) => Self::No,
            None => match String::from_value(value)? {
                path if path.is_empty() => Self::No,
                path => Self::From(path),
            },
        })
    }

    fn to_value(&self) -> Value {
        match self {
            Self::No => Value::Bool(false),
            Self::FromSavePath => Value::Bool(true),
            Self::From(path) => Value::Text(path.clone()),
        }
    }

    fn allowed() -> String {
        "true, false, or the path of a saved map".into()
    }
}

settings! {
    /// What a node receives, publishes and saves, and when.
    pub(crate) struct NodeSettings {
        /// Take the time from `/clock`.
        use_sim_time: bool = false;
        /// The QoS reliability for scans. `best_effort` connects to all of them; `reliable`
        /// has DDS resend what is lost, but only connects to reliable ones. Clouds are taken reliably
        /// whenever their publishers allow.
        scan_reliability: Reliability = Reliability::BestEffort;
        /// The most scans that may wait for their tf, and the most that may wait to be fused.
        scan_queue: usize = 5000, "1 to 1000000", |v| (1..=1_000_000).contains(v);
        /// Seconds for which a scan waits for its tf.
        transform_timeout: f64 = 5.0, "0 to 3600", |v| (0.0..=3600.0).contains(v);
        /// Seconds of tf that are kept at least.
        tf_buffer_duration: f64 = 30.0, "1 to 86400", |v| (1.0..=86400.0).contains(v);
        /// The `Odometry` topic that gives the robot's poses if tf has none. `auto` takes `odom`, or
        /// else the only one in the node's namespace. If it is empty, no topic is used.
        odom_topic: String = "auto".into();
        /// With `refine`, publish `map_frame` to the odometry's frame.
        publish_tf: bool = true;
        /// The seconds by which that transform is post-dated.
        transform_tolerance: f64 = 0.2, "0 to 60", |v| (0.0..=60.0).contains(v);
        /// The robot's frame, for `follow` and `trajectory`. Empty means `base_link`,
        /// `base_footprint`, or else the frame that the lidar is mounted on.
        pose_frame: String = String::new();
        /// Megabytes of scans that `refine` and `follow` keep for redrawing. Older scans stay where
        /// they were last drawn.
        redraw_memory: u64 = 256, "1 to 1000000", |v| (1..=1_000_000).contains(v);

        /// Seconds between full maps, on every layer.
        map_update_interval: f64 = 1.0, "0.01 to 3600", is_interval;
        /// Seconds between changed rectangles on `map_updates`.
        patch_interval: f64 = 0.2, "0.01 to 3600", is_interval;
        /// The published grids grow in steps of this many metres, so that a costmap is rarely
        /// resized, and reach at least a quarter of a step beyond the area observed. 0 keeps
        /// them to that area.
        growth_step: f64 = 0.0, "0 to 1000", |v| (0.0..=1000.0).contains(v);
        /// A map whose bounding box has more cells than this is kept and saved, but not published.
        max_published_cells: u64 = 100_000_000, "1 to 2000000000",
            |v| (1..=2_000_000_000).contains(v);
        /// Further backends to run on the same scans. Each publishes `<backend>/map` and its layers.
        compare: Vec<BackendKind> = Vec::new();
        /// A frame to publish on `/tf_static`, from which RViz's camera sees the whole map.
        /// `rviz:=true` sets it.
        view_frame: String = String::new(), "empty, or a frame name that ends in _view",
            |v| v.is_empty() || v.ends_with("_view");

        /// Where the map is saved, as a prefix such as `~/maps/lab`. Empty saves nothing.
        save_path: String = String::new();
        /// Seconds between saves of a map that has changed. 0 saves only on request and on exit.
        save_interval: f64 = 60.0, "0 to 1e6", |v| (0.0..=1e6).contains(v);
        /// Continue a saved map: `true` for the one at `save_path`, if there is one yet, or the
        /// path of another.
        resume: Resume = Resume::No;
        /// The YAML file of any mapper's Nav2 map to start from, unless a map is resumed. It is
        /// only read. `occfuse map` takes it too.
        prior: String = String::new();

        /// The topic on which a fleet shares its evidence. Empty shares nothing.
        evidence_topic: String = "/evidence".into();
        /// Seconds between messages of new evidence, while a `fusion_node` listens.
        evidence_interval: f64 = 5.0, "0.01 to 3600", is_interval;
        /// The name by which the fleet knows this robot. Empty means the node's full name.
        robot_name: String = String::new(), "up to 200 bytes of text", |v| v.len() <= 200;
        /// For `fusion_node`: the robots' maps have different frames, so find where they meet, and
        /// publish each robot's frame on `/tf_static`.
        align: bool = false;
    }
}

/// A path from a parameter, where no shell has expanded `~`.
pub(crate) fn path_of(text: &str) -> PathBuf {
    let in_home = text.strip_prefix("~/").zip(std::env::home_dir());
    in_home.map_or_else(|| text.into(), |(rest, home)| home.join(rest))
}

fn is_interval(seconds: &f64) -> bool {
    (0.01..=3600.0).contains(seconds)
}
