//! The ROS 2 nodes.
//!
//! [`node`] is what every node needs: parameters, topics, signals and warnings. [`server`] holds a
//! map and publishes, saves and shares it, each on a thread of its own. [`mapper`] feeds that map
//! with scans, [`fleet`] with other robots' evidence, and [`evaluator`] plays the robot's part.
//! [`localizer`] finds the robot on a saved map. It and the mapper take their scans from [`robot`].
//! [`simulator`] is a robot to try them on.

#[cfg(test)]
mod config_tests;
mod evaluator;
mod evidence;
mod fleet;
mod localizer;
mod mapper;
mod messages;
mod node;
mod robot;
mod server;
mod simulator;

use std::io::Write;
use std::process::ExitCode;

use crate::settings::SettingsError;

/// Runs `mapper_node` with the arguments of this process.
pub fn mapper_node() -> ExitCode {
    run(mapper::run())
}

/// Runs `localizer_node` with the arguments of this process.
pub fn localizer_node() -> ExitCode {
    run(localizer::run())
}

/// Runs `fusion_node` with the arguments of this process.
pub fn fusion_node() -> ExitCode {
    run(fleet::run())
}

/// Runs `evaluator_node` with the arguments of this process.
pub fn evaluator_node() -> ExitCode {
    run(evaluator::run())
}

/// Runs `simulator_node` with the arguments of this process.
pub fn simulator_node() -> ExitCode {
    run(simulator::run())
}

/// Runs a node on this thread, which it blocks in each spin. One more drives timers and signals.
fn run(node: impl Future<Output = anyhow::Result<()>>) -> ExitCode {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(1).enable_all().build();
    let result = runtime.map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(node);
        runtime.shutdown_background();
        result
    });
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    // There is nowhere left to report a failure to.
    let _ = writeln!(std::io::stderr(), "error: {error:#}");
    ExitCode::from(if error.is::<SettingsError>() { 2 } else { 1 })
}
