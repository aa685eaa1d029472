//! Replays a recording to running mappers and scores their maps.

fn main() -> std::process::ExitCode {
    occfuse::ros::evaluator_node()
}
