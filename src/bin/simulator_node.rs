//! A simulated robot in the demo's office.

fn main() -> std::process::ExitCode {
    occfuse::ros::simulator_node()
}
