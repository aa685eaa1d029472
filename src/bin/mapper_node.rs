//! Builds a map from scans and tf.

fn main() -> std::process::ExitCode {
    occfuse::ros::mapper_node()
}
