//! The three ROS 2 nodes.
//!
//! [`node`] is what every node needs: parameters, topics, signals and warnings. [`server`] holds a
//! map and publishes, saves and shares it, each on a thread of its own. [`mapper`] feeds that map
//! with scans, [`fleet`] with other robots' evidence, and [`evaluator`] plays the robot's part.

#[cfg(test)]
mod config_tests;
mod evaluator;
mod evidence;
mod fleet;
mod mapper;
mod messages;
mod node;
mod server;

use std::process::ExitCode;

use crate::mapping::SettingsError;

/// Runs `mapper_node` with the arguments of this process.
pub fn mapper_node() -> ExitCode {
    exit_code(mapper::run())
}

/// Runs `fusion_node` with the arguments of this process.
pub fn fusion_node() -> ExitCode {
    exit_code(fleet::run())
}

/// Runs `evaluator_node` with the arguments of this process.
pub fn evaluator_node() -> ExitCode {
    exit_code(evaluator::run())
}

fn exit_code(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {error:#}");
    ExitCode::from(if error.is::<SettingsError>() { 2 } else { 1 })
}
