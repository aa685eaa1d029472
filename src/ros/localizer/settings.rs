//! The localiser's parameters, and those of AMCL and the map server that it understands.

use crate::ros::node::{Node, StandIn};
use crate::ros::server::Config;
use crate::settings::{SettingType, Settings, SettingsError, Spec, Table, Value, Values, settings};

settings! {
    /// What only the localiser has.
    pub(in crate::ros) struct LocalizerSettings {
        /// The map: a .occ file, or the YAML file of any mapper's Nav2 map. It is only read, and
        /// is published on `map`. Setting it while the node runs switches maps. With none, the map
        /// comes from that topic.
        map: String = String::new();
        /// Of the maps that come from the topic, take only the first.
        first_map_only: bool = false;
        /// The robot's x, y and yaw at start-up. With none, the whole map is searched.
        initial_pose: Vec<f64> = Vec::new(), "empty, or x, y and yaw in metres and radians",
            |v| v.is_empty() || (v.len() == 3 && v.iter().all(|it| it.abs() < 1e9));
        /// Store the robot's pose, and take it as a hint at the next start on the same map.
        remember_pose: bool = true;
        /// The file for that. Empty means one for each node and map in `occfuse` under `ROS_HOME`.
        pose_file: String = String::new();
        /// Become active at once. With false, a lifecycle manager does that.
        autostart: bool = true;
    }
}

pub(super) type LocalizerConfig = (Config, LocalizerSettings);

/// Those of the mapper's settings that bear on scans and tf.
const OF_MAPPER: &[&str] = &[
    "map_frame",
    "scan_topics",
    "cloud_topics",
    "min_range",
    "max_range",
    "max_range_margin",
    "max_tilt",
    "min_height",
    "max_height",
    "max_slope",
    "base_height",
    "sensor_frame",
    "footprint",
    "max_climb",
    "stamp_offset",
    "sweep_time",
    "calibrate",
    "max_jump",
    "max_pose_gap",
    "occupied_thresh",
    "free_thresh",
    "max_cells",
    "max_memory",
    "use_sim_time",
    "scan_reliability",
    "scan_queue",
    "transform_timeout",
    "tf_buffer_duration",
    "odom_topic",
    "publish_tf",
    "transform_tolerance",
    "pose_frame",
];

/// The parameters of AMCL and the map server that have another name here. Later ones win.
const RENAMED: [(&str, &str); 7] = [
    ("frame_id", "map_frame"),
    ("global_frame_id", "map_frame"),
    ("scan_topic", "scan_topics"),
    ("tf_broadcast", "publish_tf"),
    ("yaml_filename", "map"),
    ("saved_pose_filepath", "pose_file"),
    ("base_frame_id", "pose_frame"),
];

/// Their other parameters. All but the first few belong to a particle filter, and mean nothing here.
pub(super) const NAV2: StandIn = StandIn {
    nodes: &["amcl", "map_server"],
    parameters: &[
        "frame_id",
        "global_frame_id",
        "scan_topic",
        "tf_broadcast",
        "yaml_filename",
        "saved_pose_filepath",
        "base_frame_id",
        "set_initial_pose",
        "initial_pose.x",
        "initial_pose.y",
        "initial_pose.yaw",
        "always_reset_initial_pose",
        "laser_min_range",
        "map_topic",
        "topic_name",
        "alpha1",
        "alpha2",
        "alpha3",
        "alpha4",
        "alpha5",
        "beam_skip_distance",
        "beam_skip_error_threshold",
        "beam_skip_threshold",
        "bond_heartbeat_period",
        "do_beamskip",
        "freespace_downsampling",
        "initial_pose.z",
        "initialize_at_saved_pose",
        "introspection_mode",
        "lambda_short",
        "laser_likelihood_max_dist",
        "laser_max_range",
        "laser_model_type",
        "max_beams",
        "max_particles",
        "min_particles",
        "odom_frame_id",
        "pf_err",
        "pf_z",
        "random_seed",
        "recovery_alpha_fast",
        "recovery_alpha_slow",
        "resample_interval",
        "robot_model_type",
        "save_pose_rate",
        "sigma_hit",
        "update_min_a",
        "update_min_d",
        "z_hit",
        "z_max",
        "z_rand",
        "z_short",
    ],
};

fn defaults() -> LocalizerConfig {
    let mut config = LocalizerConfig::default();
    let (settings, node) = &mut config.0;
    *settings = Settings {
        refine: true,
        calibrate: true,
        deskew: true,
        ..Settings::default()
    };
    // As for AMCL. The correction of the odometry changes slowly, so it may be dated far ahead.
    node.transform_tolerance = 1.0;
    config
}

pub(in crate::ros) fn specs() -> Vec<Spec> {
    let of_mapper = Config::specs()
        .into_iter()
        .filter(|spec| OF_MAPPER.contains(&spec.name));
    let with_default = |spec: Spec| Spec {
        default: defaults().get(spec.name).unwrap_or(spec.default),
        ..spec
    };
    LocalizerSettings::specs()
        .into_iter()
        .chain(of_mapper.map(with_default))
        .collect()
}

/// Whether a setting can change while the node runs.
pub(super) fn is_live(name: &str) -> bool {
    [
        "map",
        "use_sim_time",
        "min_range",
        "max_range",
        "max_tilt",
        "stamp_offset",
        "transform_timeout",
    ]
    .contains(&name)
}

/// The value that was given last for a parameter, if it has this type.
fn last<T: SettingType>(given: &Values, name: &str) -> Option<T> {
    T::from_value(&given.iter().rfind(|(key, _)| key == name)?.1)
}

/// Our own settings for what Nav2's parameters say.
fn translated(given: &Values) -> Values {
    let renamed = RENAMED.iter().filter_map(|(theirs, ours)| {
        let (_, value) = given.iter().rfind(|(key, _)| key == theirs)?;
        // The stock file names a base that many robots lack, and the usual ones are found anyway.
        let is_usual = ["", "base_footprint", "base_link"]
            .iter()
            .any(|it| *value == Value::from(*it));
        (!is_usual).then(|| (*ours, value.clone()))
    });
    let mut values: Vec<_> = renamed.collect();
    if last(given, "set_initial_pose") == Some(true) {
        let part = |axis| last::<f64>(given, &format!("initial_pose.{axis}")).unwrap_or(0.0);
        values.push((
            "initial_pose",
            ["x", "y", "yaw"].map(part).to_vec().to_value(),
        ));
    }
    if last(given, "always_reset_initial_pose") == Some(true) {
        values.push(("remember_pose", Value::Bool(false)));
    }
    let min_range = last::<f64>(given, "laser_min_range").filter(|metres| *metres > 0.0);
    values.extend(min_range.map(|metres| ("min_range", Value::Real(metres))));
    values
        .into_iter()
        .map(|(name, value)| (name.into(), value))
        .collect()
}

/// The node's settings, and the topic of its map.
pub(super) fn read(node: &Node) -> Result<(LocalizerConfig, String), SettingsError> {
    let (mut defaults, given) = (defaults(), node.given_values());
    SettingsError::check(defaults.apply(&translated(given)))?;
    let mut config = node.settings(defaults)?;
    // A file that also serves the mapper may say otherwise.
    (config.0.0.refine, config.0.0.follow) = (true, String::new());
    let topic = last(given, "map_topic").or_else(|| last(given, "topic_name"));
    Ok((config, topic.unwrap_or("map".into())))
}
