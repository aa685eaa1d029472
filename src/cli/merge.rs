//! `occfuse merge`.

use std::path::PathBuf;

use anyhow::Context;

use super::flags::SettingsArgs;
use super::{map, terminal};
use crate::files::Room;
use crate::intake::agreement;
use crate::map_files::SavedMap;

#[derive(clap::Args)]
pub(super) struct Args {
    /// States with the same lattice, frame and rule. The first one's settings are the defaults.
    #[arg(value_name = "STATE.occ", required = true)]
    states: Vec<PathBuf>,
    /// Writes PREFIX.yaml and .pgm for Nav2, .png, the graded layers, and the full state PREFIX.occ.
    #[arg(short, long, value_name = "PREFIX")]
    output: PathBuf,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    map::start_threads(None);
    let first = &args.states[0];
    let mut merged = map::resume(first, &args.settings)?;
    let mut output = SavedMap::at(&args.output);
    output.continue_from(first, &merged)?;
    output.claim(&merged)?;
    let mut least_agreement = 1.0_f64;
    for (index, path) in args.states.iter().enumerate().skip(1) {
        if args.states[..index]
            .iter()
            .any(|other| other.canonicalize().ok() == path.canonicalize().ok())
        {
            terminal::warn(format_args!(
                "{} is given twice, so its evidence counts twice",
                path.display()
            ));
        }
        // It gets half of the room, because merging may copy all of it.
        let other = map::load(path, &args.settings, Room::now().divided(2))?;
        let context = || {
            format!(
                "{} cannot be merged with {}",
                path.display(),
                first.display()
            )
        };
        let shares = agreement::between(&[merged.view(), other.view()]);
        let share = shares.into_iter().flatten().fold(1.0, f64::min);
        merged.merge(&other).with_context(context)?;
        least_agreement = least_agreement.min(share);
        let name = path.display().to_string();
        agreement::misfit_warning(&name, share)
            .iter()
            .for_each(terminal::warn);
    }
    let files = output.save(&merged)?;
    let kept = output.take_kept();
    let (states, scans) = (args.states.len(), merged.scans());
    if args.json {
        let files: Vec<_> = files.iter().map(|file| file.to_string_lossy()).collect();
        let kept = kept.as_ref().map(|file| file.to_string_lossy());
        return terminal::print_json(
            &serde_json::json!({ "states": states, "scans_fused": scans, "agreement": least_agreement, "files": files, "kept": kept }),
        );
    }
    terminal::print(format_args!(
        "Merged {states} states of {scans} scans in all. Agreement: {least_agreement:.2}.\n{}",
        map::summary(&merged, &args.output, kept)
    ))
}
