//! `occfuse convert`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::flags::SettingsArgs;
use super::input::{InputArgs, spinner};
use super::{advice, map, terminal};
use crate::recording::Recording;
use crate::settings::Settings;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// The new bag's folder. A name that ends in .mcap gets that file alone.
    out: PathBuf,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (settings, given) = args.settings.resolve(Settings::default())?;
    map::start_threads(None);
    let recording = Recording::open(&args.input.recording)?;
    let out = args.out.display();
    anyhow::ensure!(
        !recording.is_touched_by(&args.out),
        "{out} is the recording itself; choose another name for the new bag"
    );
    let progress = spinner("converting");
    let (counts, warnings, scans) =
        recording.convert(&args.out, &settings, &args.input.options(&given))?;
    drop(progress);
    let warnings = advice::warn(&warnings, &scans, &settings);
    if args.json {
        let messages = BTreeMap::from_iter(counts);
        return terminal::print_json(
            &serde_json::json!({ "bag": out.to_string(), "messages": messages, "warnings": warnings }),
        );
    }
    let counts = counts
        .iter()
        .map(|(topic, count)| format!("{count} on {topic}"));
    let counts: Vec<_> = counts.collect();
    terminal::print(format_args!(
        "Wrote {out}. Messages: {}.",
        counts.join(", ")
    ))
}
