//! Finds the robot on a saved map, in the place of AMCL and the map server.

fn main() -> std::process::ExitCode {
    occfuse::ros::localizer_node()
}
