//! `occfuse demo`.

use std::path::PathBuf;

use super::flags::SettingsArgs;
use super::terminal;
use crate::evaluation::report::Table;
use crate::export::save_map;
use crate::mapping::Settings;
use crate::recording::write_bag;
use crate::sim::demo::Demo;

#[derive(clap::Args)]
#[command(mut_arg("conflict", |arg| arg.help("Keep the conflict layer [default here: true]")))]
pub(super) struct Args {
    /// The folder for the recording, the maps and the report.
    #[arg(short, long, value_name = "DIR", default_value = "occfuse-demo")]
    output: PathBuf,
    /// Decides the lidar's noise, and where and how fast the people walk.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print the paths of the results as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.settings.over(Settings {
        conflict: true,
        ..Settings::default()
    })?;
    let demo = Demo::run(&settings, args.seed)?;
    let path = |name| args.output.join(name);
    write_bag(&path("recording"), &settings, &demo.scans)?;
    save_map(&demo.mapper, &path("map"))?;
    demo.report.save(&args.output, &[])?;

    let results = [
        ("report", "report.html", "open this in a browser"),
        ("picture", "map.png", "the map at a glance"),
        (
            "map",
            "map.yaml",
            "for Nav2; the graded layers lie beside it",
        ),
        (
            "recording",
            "recording",
            "a rosbag2 for occfuse map, info and eval",
        ),
    ];
    let shown = |name| path(name).display().to_string();
    if args.json {
        let entry = |(key, name, _): (&str, _, _)| (key.to_owned(), shown(name).into());
        return terminal::print_json(&serde_json::Map::from_iter(results.map(entry)));
    }
    let mut table = Table::new(["Result", "Use"]);
    for (_, name, purpose) in results {
        table.row([&shown(name), purpose]);
    }
    terminal::print(format_args!(
        "Mapped a simulated office from {} scans.\n\n{table}",
        demo.scans.len()
    ))
}
