//! Tells the crate how the sourced ROS 2 distribution differs from others.

fn main() {
    println!("cargo::rerun-if-env-changed=ROS_DISTRO");
    println!("cargo::rustc-check-cfg=cfg(ros_has_best_available, rcl_publishes_rosout)");
    let name = std::env::var("ROS_DISTRO").unwrap_or_default();
    let is_before_iron = ["foxy", "galactic", "humble"].contains(&name.as_str());
    if !is_before_iron {
        println!("cargo::rustc-cfg=ros_has_best_available");
    }
    if is_before_iron || name == "iron" {
        println!("cargo::rustc-cfg=rcl_publishes_rosout");
    }

    // The localiser offers Nav2's own interfaces only if their packages are installed.
    println!("cargo::rerun-if-env-changed=AMENT_PREFIX_PATH");
    println!("cargo::rustc-check-cfg=cfg(ros_has_bond, ros_has_nav2_msgs)");
    let prefixes = std::env::var_os("AMENT_PREFIX_PATH").unwrap_or_default();
    for package in ["bond", "nav2_msgs"] {
        let marker = format!("share/ament_index/resource_index/rosidl_interfaces/{package}");
        if std::env::split_paths(&prefixes).any(|prefix| prefix.join(&marker).exists()) {
            println!("cargo::rustc-cfg=ros_has_{package}");
        }
    }
}
