//! Merges the evidence of a fleet into one map.

fn main() -> std::process::ExitCode {
    occfuse::ros::fusion_node()
}
