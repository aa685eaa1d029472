//! The `occfuse` command. Exit status 0 is success, 1 a failure and 2 wrong usage.

mod advice;
pub mod calls;
mod convert;
mod demo;
mod diff;
mod edit;
mod edit_state;
mod eval;
mod flags;
mod help;
mod info;
mod input;
mod localize;
mod localize_page;
mod map;
mod map_info;
mod merge;
mod refine;
mod remedy;
#[cfg(test)]
mod settings_page;
mod study;
mod terminal;
mod tune;
mod view;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::settings::SettingsError;

/// Occupancy maps from lidar scans or point clouds, with good poses, poor ones or none.
#[derive(Parser)]
#[command(
    name = "occfuse",
    version,
    max_term_width = 100,
    args_override_self = true
)]
enum Command {
    /// Simulate an office, map it and write a report. Needs no download.
    Demo(demo::Args),
    /// Make the best map of one or more recordings: match scans, close loops, calibrate and deskew,
    /// and draw with the preset navigation.
    ///
    /// It takes the flags of `map`, but --refine, --calibrate and --deskew are on.
    Slam(map::Args),
    /// Map a recording using the poses that it contains.
    Map(map::Args),
    /// Find a recording's poses on a saved map, with or without an initial pose.
    Localize(localize::Args),
    /// List and draw the objects that were added or removed since a map was made.
    Diff(diff::Args),
    /// Write a map as one HTML page, to look at it, draw on it and send it.
    View(view::Args),
    /// Straighten and crop a map, and draw walls, areas and keep-out zones on it.
    Edit(edit::Args),
    /// Describe a saved map, or check whether a recording can be mapped.
    #[command(mut_arg("recording", |arg| arg.value_name("RECORDING_OR_MAP").help(info::INPUT_HELP)))]
    Info(info::Args),
    /// Score the fusion rules on a recording.
    Eval(eval::Args),
    /// Fit the sensor model to a recording and write a parameter file.
    Tune(tune::Args),
    /// Write a recording as a rosbag2 (MCAP) with /scan, /tf and /tf_static.
    Convert(convert::Args),
    /// Fuse saved maps cell by cell.
    Merge(merge::Args),
    /// Run a simulation study.
    Study(study::Args),
    /// Print a completion script for a shell.
    Completions {
        /// The shell.
        shell: clap_complete::Shell,
    },
}

fn command() -> clap::Command {
    Command::command().mut_subcommands(help::arrange)
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    run(std::env::args_os().skip(1).collect()).into()
}

/// Runs the command line whose `words` follow the program's name, and returns its exit status.
pub fn run(words: Vec<OsString>) -> u8 {
    let line = std::iter::once("occfuse".into()).chain(words.iter().cloned());
    let parsed = Command::from_arg_matches(&command().get_matches_from(line));
    let result = match parsed.unwrap_or_else(|error| error.exit()) {
        Command::Demo(args) => demo::run(args),
        Command::Slam(args) => map::run(args.for_slam()),
        Command::Map(args) => map::run(args),
        Command::Localize(args) => localize::run(args),
        Command::Diff(args) => diff::run(args),
        Command::View(args) => view::run(args),
        Command::Edit(args) => edit::run(args),
        Command::Info(args) => info::run(args, &words),
        Command::Eval(args) => eval::run(args),
        Command::Tune(args) => tune::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Merge(args) => merge::run(args),
        Command::Study(args) => study::run(args),
        Command::Completions { shell } => print_completions(shell),
    };
    let Err(error) = result else {
        return 0;
    };
    terminal::say(format_args!("error: {error:#}"));
    if let Some(remedy) = error
        .downcast_ref()
        .and_then(|error| remedy::Remedy::of(error, &words))
    {
        terminal::say(remedy);
    }
    if error.is::<SettingsError>() { 2 } else { 1 }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command(), "occfuse", &mut script);
    terminal::print(String::from_utf8_lossy(&script))
}
