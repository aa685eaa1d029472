//! `occfuse eval`, `occfuse tune` and the library behind them.

mod command;
mod foreign;
mod library;
mod reference;
mod room;
mod tune;

use std::path::Path;

use assert_cmd::Command;
use serde_json::Value;

use crate::support::occfuse;

const INTEL: &str = "carmen/intel-corrected.log.gz";
const INTEL_LAGGED: &str = "carmen/intel-lag1-derived.log.gz";
const FREIBURG: &str = "carmen/freiburg-079-corrected.log.gz";

/// `occfuse SUBCOMMAND RECORDING` with flags that hold no blanks of their own.
fn command(subcommand: &str, recording: &Path, flags: &str) -> Command {
    let mut command = occfuse();
    command.arg(subcommand).arg(recording);
    command.args(flags.split_whitespace());
    command
}

fn eval(recording: &Path, flags: &str) -> Value {
    crate::support::json(&mut command("eval", recording, flags))
}

/// The entries of one of the output's lists.
fn entries<'a>(output: &'a Value, list: &str) -> impl Iterator<Item = &'a Value> {
    output[list].as_array().unwrap().iter()
}

fn result<'a>(output: &'a Value, backend: &str, splits: usize) -> &'a Value {
    let mut results = entries(output, "results");
    let found = results.find(|row| row["backend"] == backend && row["splits"] == splits);
    found.unwrap_or_else(|| panic!("no result for {backend} at {splits}"))
}

fn delta<'a>(output: &'a Value, backend: &str, splits: usize, metric: &str) -> &'a Value {
    let mut deltas = entries(output, "deltas").filter(|row| row["metric"] == metric);
    let found = deltas.find(|row| row["backend"] == backend && row["splits"] == splits);
    found.unwrap_or_else(|| panic!("no delta of {metric} for {backend} at {splits}"))
}

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    let error = (number(value) - expected).abs();
    assert!(
        error <= tolerance,
        "{value} is not within {tolerance} of {expected}"
    );
}
