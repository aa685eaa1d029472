//! The commands as functions, for the Python package. This is no public interface.
//!
//! A call's keywords become the flags of its command, so the two cannot differ in their settings,
//! defaults, checks or messages. Nothing is printed, and without `output` nothing is written.

mod checks;
mod feeding;
mod keywords;
mod map;
mod running;
#[cfg(test)]
mod stubs;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::FromArgMatches;

pub use super::terminal::{Messages, Report};
use super::{Command, diff, eval, localize};
use crate::grid::Pose;
use crate::mapping::Stamp;
pub use feeding::{Sweeps, Tracker, poses_of};
pub use keywords::Keywords;
pub(super) use keywords::command;
pub use map::{Geometry, Map};
pub use running::{Answer, Failure, run};

/// Poses with their stamps.
pub type Trajectory = Vec<(Stamp, Pose)>;

/// What a command has produced.
pub struct Product {
    /// What the command would print.
    pub report: Report,
    /// The map of `map` and `slam`.
    pub map: Option<Map>,
    /// The poses of `localize`.
    pub trajectory: Option<Trajectory>,
}

/// Runs `map`, `slam`, `localize`, `eval` or `diff` on some files. See [`run`] for `should_stop`.
pub fn call(
    name: &str,
    paths: &[PathBuf],
    keywords: &Keywords,
    should_stop: impl FnMut() -> bool,
) -> Answer<Product> {
    let (words, matches) = match keywords::parse(name, paths, keywords) {
        Ok(parsed) => parsed,
        Err(failure) => return Answer::from(failure),
    };
    let threads = keywords::threads(&matches);
    let work = || {
        let product = produce(Command::from_arg_matches(&matches).map_err(anyhow::Error::from)?);
        product.map_err(|error| with_remedy(error, &words))
    };
    run(threads, should_stop, work)
}

fn produce(command: Command) -> anyhow::Result<Product> {
    let of_map = |args| {
        let (report, made) = super::map::make(&args)?;
        anyhow::Ok((report, Some(Map::from(made)), None))
    };
    let (report, map, trajectory) = match command {
        Command::Map(args) => of_map(args)?,
        Command::Slam(args) => of_map(args.for_slam())?,
        Command::Localize(args) => {
            let found = localize::find(args)?;
            if let Some(message) = found.refusal {
                return Err(Failure::NotFound(message, found.report.json).into());
            }
            (found.report, None, Some(found.trajectory))
        }
        Command::Eval(args) => {
            let evaluation = eval::evaluate(&args)?;
            eval::save(&evaluation, &args)?;
            let (json, text) = (serde_json::to_value(&evaluation)?, evaluation.to_string());
            (Report { json, text }, None, None)
        }
        Command::Diff(args) => (diff::find_changes(args)?, None, None),
        _ => anyhow::bail!("that command has no function; run it as a program"),
    };
    Ok(Product {
        report,
        map,
        trajectory,
    })
}

fn with_remedy(error: anyhow::Error, words: &[OsString]) -> Failure {
    let remedy = error
        .downcast_ref()
        .and_then(|it| super::remedy::Remedy::of(it, words));
    match remedy {
        Some(remedy) => Failure::Other(format!("{error:#}\n{}", remedy.in_keywords())),
        None => error.into(),
    }
}

/// Opens a `.occ` file, or any mapper's Nav2 map.
pub fn load(path: &Path, keywords: &Keywords, should_stop: impl FnMut() -> bool) -> Answer<Map> {
    run(None, should_stop, || {
        Ok(Map::load(path, &keywords::settings(keywords)?)?)
    })
}
