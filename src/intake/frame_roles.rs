//! What a tf frame's name says of its role. Every such guess is made here.
//!
//! The names are those of REP 105 and REP 120, with any prefix, and those of common SLAM systems.

/// The usual names of a robot's body, the likeliest first.
pub(crate) const BODY_FRAMES: [&str; 2] = [BASE_LINK, BASE_FOOTPRINT];
const BASE_LINK: &str = "base_link";
const BASE_FOOTPRINT: &str = "base_footprint";

/// Whether a frame is some robot's upright body, at a height that its name does not tell.
pub(crate) fn is_base_link(frame: &str) -> bool {
    frame.ends_with(BASE_LINK)
}

/// Whether a frame is on the floor under some robot.
pub(crate) fn is_footprint(frame: &str) -> bool {
    frame.ends_with(BASE_FOOTPRINT)
}

/// Whether a frame is either of those.
pub(crate) fn is_body(frame: &str) -> bool {
    is_base_link(frame) || is_footprint(frame)
}

/// Whether a frame above a robot is one in which its pose drifts, but does not jump.
pub(crate) fn is_odometry(frame: &str) -> bool {
    frame.contains("odom") && !is_body(frame)
}

/// Whether a frame is fixed in the world, wherever in the tree it is. It may as well be a sensor's
/// frame, so `odom` in the middle of its name is not enough.
pub(crate) fn is_world(frame: &str) -> bool {
    let name = frame.rsplit('/').next().unwrap_or(frame);
    ["map", "world", "earth", "utm", "camera_init"].contains(&name)
        || (is_odometry(name) && (name.starts_with("odom") || name.ends_with("_odom")))
}

/// Whether a frame is a camera's with z forward, x to the right and y down.
pub(crate) fn is_optical(frame: &str) -> bool {
    frame.contains("optical")
}

/// How much a frame is named like a range sensor's. It is 0 if not at all.
pub(crate) fn sensor_likeness(frame: &str) -> usize {
    let least_likely_first = [
        "camera", "hesai", "os_", "velodyne", "livox", "laser", "lidar",
    ];
    let rank = least_likely_first
        .iter()
        .rposition(|word| frame.contains(word));
    rank.map_or(0, |rank| rank + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_changes_no_role() {
        let roles = |frame: &str| [is_body(frame), is_odometry(frame), is_world(frame)];
        for (name, expected) in [
            ("base_link", [true, false, false]),
            ("base_footprint", [true, false, false]),
            ("odom_base_link", [true, false, false]),
            ("odom", [false, true, true]),
            ("odom_combined", [false, true, true]),
            ("t265_odom_frame", [false, true, false]),
            ("map", [false, false, true]),
            ("laser", [false, false, false]),
        ] {
            assert_eq!(roles(name), expected, "{name}");
            assert_eq!(roles(&format!("robot1/{name}")), expected, "{name}");
        }
    }
}
