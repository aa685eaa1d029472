//! `occfuse tune`.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::ensure;

use super::eval::TrialArgs;
use super::flags::{Flags, SettingsArgs};
use super::terminal;
use crate::evaluation::Protocol;
use crate::evaluation::tuning::{Fitting, Tuning};
use crate::files::{decoded, write_atomically};
use crate::settings::SettingsError;

/// The parameter file's name, if the user gives a folder or nothing.
const FILE_NAME: &str = "tuned.yaml";

#[derive(clap::Args)]
pub(super) struct Args {
    /// The parameter file to write, for the node's params_file or for --params.
    #[arg(short, long, value_name = "FILE", default_value = FILE_NAME)]
    output: PathBuf,
    /// Write report.html, with the map before and after, into this folder.
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
    #[command(flatten)]
    common: TrialArgs,
    #[command(flatten, next_help_heading = "Fitting")]
    fitting: Flags<Fitting>,
    #[command(flatten)]
    settings: SettingsArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let fitting = args.fitting.over(Fitting::default())?;
    let (settings, given) = args.settings.resolve(Protocol::settings())?;
    if !settings.unmatched_masses.is_empty() {
        let problem = "unmatched_masses replaces the log-odds that tune fits; leave it empty";
        SettingsError::check(vec![problem.to_owned()])?;
    }
    let output = destination(args.output)?;
    let (trial, _) = args.common.trial(settings, &given, fitting.protocol())?;

    let progress = terminal::progress("trying models", None);
    let tuning = trial.tune(&fitting, &|models| progress.inc(models as u64))?;
    drop(progress);
    tuning.warnings.iter().for_each(terminal::warn);
    args.common.print(&tuning)?;
    write_atomically(&output, tuning.parameter_file(&given).as_bytes())?;
    terminal::say(format_args!("wrote {}", output.display()));
    if let Some(folder) = &args.report {
        let paths = tuning.save(folder, &args.common.subject())?;
        terminal::say(format_args!("wrote {}", paths[0].display()));
    }
    Ok(())
}

/// The file to write. One that the user wrote holds more than a tuning, so it is not replaced.
fn destination(mut path: PathBuf) -> anyhow::Result<PathBuf> {
    if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        path.push(FILE_NAME);
    }
    let start = beginning(&path).unwrap_or_default();
    ensure!(
        start.is_empty() || start == Tuning::HEADER.as_bytes(),
        "{} exists and was not written by tune; choose another -o, or remove it first",
        path.display()
    );
    Ok(path)
}

fn beginning(path: &Path) -> Option<Vec<u8>> {
    let file = std::fs::File::open(path.is_file().then_some(path)?).and_then(decoded);
    let mut start = Vec::new();
    let mut text = file.ok()?.take(Tuning::HEADER.len() as u64);
    text.read_to_end(&mut start).ok().map(|_| start)
}
