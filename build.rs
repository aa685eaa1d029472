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
}
