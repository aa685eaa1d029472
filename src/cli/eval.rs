//! `occfuse eval`.

use std::fmt::Display;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::Serialize;

use super::flags::{Flags, SettingsArgs};
use super::input::{BeamSpacing, InputArgs};
use super::{advice, map, terminal};
use crate::evaluation::{Evaluation, Protocol, Trial};
use crate::map_files::Nav2Map;
use crate::recording::Scans;
use crate::settings::Settings;

#[derive(clap::Args)]
#[command(mut_arg("backend", |arg| arg.help("A further rule to score, in addition to --backends.")))]
pub(super) struct Args {
    /// Write report.html, results.csv, deltas.csv and results.json into this folder.
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Also score a Nav2 map from any mapper, in the frame of the recording's poses. May repeat.
    #[arg(long, value_name = "FILE.yaml")]
    map: Vec<PathBuf>,
    #[command(flatten)]
    common: TrialArgs,
    #[command(flatten, next_help_heading = "Protocol")]
    protocol: Flags<Protocol>,
    #[command(flatten)]
    settings: SettingsArgs,
}

/// What `eval` and `tune` share.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct TrialArgs {
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    /// The number of threads, which does not change the result [default: one for each core].
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    input: InputArgs,
}

impl TrialArgs {
    /// Reads the recording and divides it. `given` names the settings that the user gave. The
    /// stream that is returned serves to try advice.
    pub fn trial(
        &self,
        settings: Settings,
        given: &[String],
        mut protocol: Protocol,
    ) -> anyhow::Result<(Trial, Scans)> {
        let cores = std::thread::available_parallelism()?;
        map::start_threads(Some(self.threads.unwrap_or(cores).min(cores)));
        if given.iter().any(|name| name.starts_with("grid_origin_")) {
            protocol.grid_from_poses = false;
        }
        let mut input = self.input.clone();
        // Scan matching needs the true angles.
        input.beam_spacing = input
            .beam_spacing
            .or((!settings.refine).then_some(BeamSpacing::Paper));
        let (scans, stream) = input.load(&settings, given)?;
        Ok((Trial::new(scans, settings, protocol)?, stream))
    }

    pub fn print(&self, result: &(impl Serialize + Display)) -> anyhow::Result<()> {
        if self.json {
            terminal::print_json(result)
        } else {
            terminal::print(result)
        }
    }

    /// The recording's name, without the folders above it.
    pub fn subject(&self) -> String {
        let path = &self.input.recording;
        let name = path.file_name().unwrap_or(path.as_os_str());
        name.to_string_lossy().into_owned()
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let evaluation = evaluate(&args)?;
    args.common.print(&evaluation)?;
    if args.output.is_none() && !args.common.json {
        terminal::say("For a report with maps and plots, add -o DIR.");
    }
    save(&evaluation, &args)
}

pub(super) fn evaluate(args: &Args) -> anyhow::Result<Evaluation> {
    let mut protocol = args.protocol.over(Protocol::default())?;
    let (settings, given) = args.settings.resolve(Protocol::settings())?;
    protocol.backends.push(settings.backend);
    let maps = load_maps(&args.map)?;
    let (trial, stream) = args.common.trial(settings.clone(), &given, protocol)?;
    let trial = maps.into_iter().fold(trial, Trial::with_map);

    let progress = terminal::progress("mapping and scoring", Some(trial.work() as u64));
    let mut evaluation = trial.run_with(&|scans| progress.inc(scans as u64))?;
    drop(progress);
    drop(trial);
    evaluation.warnings = advice::warn(&evaluation.warnings_with_cures, &stream, &settings);
    Ok(evaluation)
}

/// Writes the report, if a folder is given.
pub(super) fn save(evaluation: &Evaluation, args: &Args) -> anyhow::Result<()> {
    if let Some(folder) = &args.output {
        let paths = evaluation.save(folder, &args.common.subject())?;
        terminal::say(format_args!("wrote {}", paths[0].display()));
    }
    Ok(())
}

/// Each map goes by its file's name, or by its whole path if another has that name.
fn load_maps(paths: &[PathBuf]) -> anyhow::Result<Vec<Nav2Map>> {
    let load = |path: &PathBuf| {
        let namesakes = paths.iter().filter(|p| p.file_name() == path.file_name());
        let name = path.file_name().filter(|_| namesakes.count() == 1);
        Nav2Map::load(path, &name.unwrap_or(path.as_os_str()).to_string_lossy())
    };
    Ok(paths.iter().map(load).collect::<Result<_, _>>()?)
}
