//! `occfuse demo`.

use std::path::PathBuf;

use super::flags::SettingsArgs;
use super::{map, terminal};
use crate::map_files::SavedMap;
use crate::recording::write_bag;
use crate::report::Table;
use crate::settings::Settings;
use crate::study::demo::Demo;

#[derive(clap::Args)]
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
    map::start_threads(None);
    let demo = Demo::run(&settings, args.seed)?;
    let path = |name| args.output.join(name);
    write_bag(&path("recording"), &settings, &demo.scans)?;
    let in_odom = Settings {
        map_frame: "odom".into(),
        ..settings.clone()
    };
    write_bag(&path("drifting"), &in_odom, &demo.drifting)?;
    write_bag(&path("next_week"), &in_odom, &demo.next_week)?;
    let mut output = SavedMap::at(&path("map"));
    output.save(&demo.mapper)?;
    if let Some(copy) = output.take_kept() {
        terminal::say(format_args!(
            "The earlier map is kept as {}.",
            copy.display()
        ));
    }
    demo.report.save(&args.output, &[])?;

    let results = [
        ("report", "report.html", "open this in a browser"),
        ("picture", "map.png", "the map at a glance"),
        (
            "map",
            "map.yaml",
            "for Nav2; belief and the other layers are beside it",
        ),
        (
            "recording",
            "recording",
            "a rosbag2 for occfuse map, info and eval",
        ),
        (
            "drifting",
            "drifting",
            "the same with odometry alone, for occfuse slam",
        ),
        (
            "next_week",
            "next_week",
            "a later drive, for occfuse localize and diff",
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
