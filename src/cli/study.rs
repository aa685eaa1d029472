//! `occfuse study`.

use std::num::NonZero;
use std::path::PathBuf;

use clap::Arg;

use super::flags::{Flags, SettingsArgs, with_default};
use super::{map, terminal};
use crate::files::Staged;
use crate::settings::{Settings, SettingsError, Table, Values};
use crate::sim::scenario::Scenario;
use crate::study::{Options, Plan, Study};

/// The mapper's settings that mean something in a simulated world.
const EFFECTIVE: [&str; 24] = [
    "resolution",
    "preset",
    "l_occ",
    "l_free",
    "l_max",
    "l_min",
    "clamp_dempster",
    "matching",
    "readout",
    "ignorance_floor",
    "unmatched_masses",
    "distance_decay",
    "incidence_decay",
    "clearance_angle",
    "thin_gain",
    "far_range",
    "update",
    "half_life",
    "max_range",
    "occupied_thresh",
    "free_thresh",
    "conflict_half_life",
    "max_cells",
    "max_memory",
];

#[derive(clap::Args)]
#[command(
    mut_args(without_a_fixed_default),
    after_help = "A value that you give holds in every condition, except where the study varies it. \
        max_range is also the lidar's reach. The studies movers, forgetting, walls and days have fixed worlds."
)]
pub(super) struct Args {
    /// The study.
    #[arg(ignore_case = true)]
    name: Study,
    /// A folder for report.html, runs.csv and results.json.
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Print the results as JSON.
    #[arg(long)]
    json: bool,
    /// The number of threads, which changes no result [default: one for each core].
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<u8>>,
    #[command(flatten)]
    options: Flags<Options>,
    #[command(flatten, next_help_heading = "World")]
    scenario: Flags<Scenario>,
    #[command(flatten)]
    settings: SettingsArgs,
}

/// Corrects the help of the values that each condition sets for itself.
fn without_a_fixed_default(arg: Arg) -> Arg {
    let name = arg.get_id().as_str();
    let varies = Scenario::names().contains(&name)
        || name.ends_with("_decay")
        || matches!(name, "resolution" | "max_range");
    let is_idle = Settings::names().contains(&name) && !is_effective(name);
    match varies {
        true => with_default(arg, "the condition's"),
        false => arg.hide(is_idle),
    }
}

fn is_effective(setting: &str) -> bool {
    setting == "backend" || EFFECTIVE.contains(&setting)
}

/// The named entries of a table.
fn chosen(table: &impl Table, is_chosen: impl Fn(&str) -> bool) -> Values {
    let mut values = table.values();
    values.retain(|(name, _)| is_chosen(name));
    values
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (mut options, mut scenario) = (Options::default(), Scenario::default());
    let mut problems = [
        options.apply(&args.options.values),
        scenario.apply(&args.scenario.values),
    ]
    .concat();
    let resolved = args.settings.resolve(Settings::default());
    if let Some(error) = resolved
        .as_ref()
        .err()
        .and_then(|error| error.downcast_ref::<SettingsError>())
    {
        problems.extend(error.problems.clone());
    }
    SettingsError::check(problems)?;
    let (settings, given) = resolved?;
    let is_given = |name: &str| given.iter().any(|given| given == name);
    if is_given("backend") {
        options.backends.push(settings.backend);
    }

    let mut idle = chosen(&settings, |name| is_given(name) && !is_effective(name));
    if matches!(
        args.name,
        Study::Movers | Study::Forgetting | Study::Walls | Study::Days
    ) {
        idle.extend(args.scenario.values.clone());
    }
    if !idle.is_empty() {
        let names: Vec<_> = idle.into_iter().map(|(name, _)| name).collect();
        terminal::warn(format_args!(
            "without effect in this study: {}",
            names.join(", ")
        ));
    }
    if let Some(folder) = &args.output {
        // Fails now, and not after minutes of work, if nothing can be written there.
        Staged::new(&folder.join("report.html"))?;
    }

    let bar = terminal::progress("", Some(1));
    let plan = Plan {
        options,
        scenario: chosen(&scenario, |name| {
            args.scenario.values.iter().any(|given| given.0 == name)
        }),
        settings: chosen(&settings, |name| {
            is_given(name) && EFFECTIVE.contains(&name)
        }),
        progress: &|study, done, total| {
            if done == 0 {
                bar.reset();
                bar.set_message(study.to_owned());
                bar.set_length(total as u64);
            }
            bar.set_position(done as u64);
        },
    };
    let cores = std::thread::available_parallelism()?;
    map::start_threads(Some(args.threads.map_or(cores, Into::into)));
    let outcome = args.name.run(&plan)?;
    bar.finish_and_clear();

    if args.json {
        terminal::print_json(&outcome.json())?;
    } else {
        terminal::print(&outcome)?;
    }
    match &args.output {
        Some(folder) => terminal::say(format_args!("wrote {}", outcome.save(folder)?[0].display())),
        None if args.json => {}
        None => terminal::say("Add -o DIR for a report with plots, and each run's figures."),
    }
    Ok(())
}
