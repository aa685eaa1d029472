//! `occfuse map`, and `occfuse slam`, which is the same with other defaults.

mod drives;
mod fusing;
mod made;
mod page;
mod refined;
mod site;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};

use super::flags::{SettingsArgs, slam_defaults};
use super::input::{InitialPose, InputArgs};
use super::terminal::Report;
use super::{refine, terminal};
use crate::files::{Room, affordable_threads};
use crate::intake::Shell;
use crate::map_files::{Names, Prior, SavedMap, load_state, take_changes_beside};
use crate::mapping::Mapper;
use crate::settings::{Settings, Table};
use drives::{Account, Drive, Seconds, timed};
pub(super) use fusing::{Fuser, next_batch};
pub(super) use made::Made;
use made::Output;
pub(super) use site::list_candidates;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Further recordings of the same site, in any order. The flags apply to all.
    #[arg(value_name = "RECORDING")]
    more: Vec<PathBuf>,
    /// Where to save the map: PREFIX.yaml and .pgm for Nav2, PREFIX.occ to resume it, a picture,
    /// and the other layers.
    #[arg(short, long, value_name = "PREFIX", required = true)]
    output: Option<PathBuf>,
    /// Add to a saved map. Its settings become the defaults.
    #[arg(long, value_name = "FILE.occ")]
    resume: Option<PathBuf>,
    /// Start from any mapper's Nav2 map, at its resolution. Its files are not changed.
    #[arg(long, value_name = "MAP.yaml", conflicts_with = "resume")]
    prior: Option<PathBuf>,
    #[command(flatten)]
    initial_pose: InitialPose,
    /// The number of threads. The result does not depend on it [default: one per core, up to 8].
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
    /// `occfuse slam` writes a page, and its map's frame keeps its name although the poses are in
    /// another.
    #[arg(skip)]
    is_slam: bool,
}

impl Args {
    pub fn for_slam(mut self) -> Self {
        self.settings.defaults = slam_defaults(self.resume.is_none());
        self.is_slam = true;
        self
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    terminal::print_report(&make(&args)?.0, args.json)
}

/// Maps the recordings. Without an `output`, it writes nothing.
pub(super) fn make(args: &Args) -> anyhow::Result<(Report, Made)> {
    let mut seconds = Seconds::default();
    let threads = start_threads(args.threads);
    let mut warnings = Vec::new();
    let (mapper, mut drives) = timed(&mut seconds.read, || open(args, &mut warnings))?;
    // A caller who saves later is likeliest to do so where the map was resumed from.
    let prefix = args.output.as_ref().or(args.resume.as_ref());
    let mut home = prefix.map(|prefix| SavedMap::at(prefix));
    if let Some(home) = &mut home {
        if let Some(state) = &args.resume {
            home.continue_from(state, &mapper)?;
        }
        args.input.poses.iter().for_each(|poses| home.spare(poses));
    }
    let output = Output {
        home,
        is_written: args.output.is_some(),
    };

    let extends_a_map = mapper.bounds().is_some();
    drives
        .iter_mut()
        .for_each(|it| it.scans.extends_a_map = extends_a_map);
    ensure!(
        !args.initial_pose.is_given() || (extends_a_map && mapper.settings().refine),
        "--initial-pose says where the robot starts on a saved map; give --resume or --prior too, with --refine"
    );
    let (mut account, mut made) = if mapper.settings().refine {
        let mut output = output;
        if let Some(saved) = output.written() {
            saved.claim(&mapper)?;
            refine::check_names(&saved.names, args.input.poses.as_deref())?;
        }
        let prior = args.prior.clone().or_else(|| args.settings.prior());
        let state = args.resume.as_deref().map(|path| (path, true));
        let start = site::Start {
            mapper,
            source: state.or(prior.as_deref().map(|path| (path, false))),
            initial_pose: args.initial_pose,
            threads,
            warnings,
            has_page: args.is_slam,
        };
        site::run(start, drives, output, seconds)?
    } else {
        let (account, made) = map_as_posed(mapper, drives, output, (threads, seconds))?;
        (
            Account {
                warnings,
                ..account
            },
            made,
        )
    };
    made.home.iter_mut().for_each(SavedMap::release);
    account.try_advice(made.mapper.settings());
    Ok((account.report(), made))
}

/// Fuses one recording after the other at its own poses.
fn map_as_posed(
    mut mapper: Mapper,
    mut drives: Vec<Drive>,
    mut output: Output,
    (threads, mut seconds): (usize, Seconds),
) -> anyhow::Result<(Account, Made)> {
    for drive in &mut drives {
        drive.scans.extends_a_map = mapper.bounds().is_some();
        let (earlier, base) = (
            mapper.scans(),
            drive.scans.extends_a_map.then(|| mapper.snapshot()),
        );
        let mut fuser = Fuser::new(&mut mapper, base.is_some(), threads)?;
        let progress = terminal::progress("fusing scans", None);
        loop {
            let batch = timed(&mut seconds.read, || next_batch(&mut drive.scans))?;
            if batch.is_empty() {
                break;
            } else if progress.position() == 0 {
                output
                    .written()
                    .map_or(Ok(()), |saved| saved.claim(&mapper))?;
                mapper.go_on_at(batch[0].scan.stamp);
            }
            timed(&mut seconds.fuse, || {
                fuser.fuse(&mut mapper, &batch, |skip| drive.scans.count_refused(skip))
            })?;
            progress.inc(batch.len() as u64);
        }
        drop(progress);
        (drive.fused, drive.agreement) = (
            mapper.scans() - earlier,
            fuser.returns.agreement(mapper.view()),
        );
        let misfit = base.and_then(|base| fuser.returns.base_warning(&base, Shell::Command));
        if misfit.is_some() {
            output.home.iter_mut().for_each(SavedMap::start_anew);
        }
        drive.conclude(&mapper, misfit)?;
    }
    let mut account = Account::new(drives, seconds, &mapper);
    if let Some(saved) = output.written() {
        account.files = timed(&mut account.seconds.write, || saved.save(&mapper))?;
        account.kept = saved.take_kept();
        account.summary += &where_saved(&saved.names, account.kept.as_deref());
    }
    Ok((account, Made::new(mapper, None, output.home)))
}

/// The map to go on from, and the recordings.
fn open(args: &Args, warnings: &mut Vec<String>) -> anyhow::Result<(Mapper, Vec<Drive>)> {
    let paths: Vec<_> = [&args.input.recording]
        .into_iter()
        .chain(&args.more)
        .collect();
    for (index, path) in paths.iter().enumerate() {
        let is_same = |other: &&PathBuf| {
            path.canonicalize()
                .is_ok_and(|it| other.canonicalize().ok() == Some(it))
        };
        ensure!(
            !paths[..index].iter().any(is_same),
            "{} is given twice; leave one out",
            path.display()
        );
    }
    let drive = |path: &PathBuf, settings: &Settings, given: &[String]| {
        let input = InputArgs::of(path.clone(), &args.input);
        anyhow::Ok(Drive::new(
            path.clone(),
            input.stream(settings, given)?,
            paths.len() > 1,
        ))
    };
    let in_frame_of = |mapper: &Mapper, paths: &[&PathBuf]| -> anyhow::Result<Vec<_>> {
        paths
            .iter()
            .map(|path| drive(path, mapper.settings(), &["map_frame".into()]))
            .collect()
    };
    if let Some(path) = &args.resume {
        let mapper = resume(path, &args.settings, warnings)?;
        let drives = in_frame_of(&mapper, &paths)?;
        return Ok((mapper, drives));
    }
    let prior = args.prior.clone().or_else(|| args.settings.prior());
    let prior = prior
        .map(|path| Prior::load(&path, args.output.as_deref()))
        .transpose()?;
    let mut defaults = Settings::default();
    if let Some(prior) = &prior {
        prior.warnings().iter().for_each(terminal::warn);
        defaults.apply(&prior.settings());
    }
    let (settings, mut given) = args.settings.resolve(defaults)?;
    // A prior is in the map frame, so no other may be chosen.
    given.extend((prior.is_some() || args.is_slam).then(|| "map_frame".into()));
    let mut drives = vec![drive(paths[0], &settings, &given)?];
    let mut mapper = Mapper::new(settings.clone())?;
    if settings.frame() != drives[0].scans.map_frame() {
        mapper.rename_frame(drives[0].scans.map_frame());
    }
    drives.extend(in_frame_of(&mapper, &paths[1..])?);
    prior
        .map(|prior| prior.insert_into(&mut mapper))
        .transpose()?;
    Ok((mapper, drives))
}

/// Opens a state with its own settings under those that the user gave.
pub(super) fn resume(
    path: &Path,
    given: &SettingsArgs,
    warnings: &mut Vec<String>,
) -> anyhow::Result<Mapper> {
    let mut mapper = load(path, given, Room::now(), warnings)?;
    // A way to correct the poses that is given takes the place of a stored one.
    let stored = mapper.settings().clone();
    let uncorrected = Settings {
        refine: false,
        follow: String::new(),
        ..stored.clone()
    };
    let settings = given.over(stored).or_else(|_| given.over(uncorrected))?;
    // It is the pair that is at fault and not the usage, so this is no `SettingsError`.
    let refused = mapper
        .reconfigure(settings)
        .err()
        .map(|error| error.problems.join("; "));
    match refused {
        Some(problems) => bail!(
            "{}: {problems}. Leave that setting out, or start a new map",
            path.display()
        ),
        None => Ok(mapper),
    }
}

/// The user's `max_cells` and `max_memory`, which are needed before a state is opened. Faults in
/// the settings are left for later, when the stored ones are known.
fn asked_limits(given: &SettingsArgs) -> Settings {
    let permissive = Settings {
        free_thresh: 0.0,
        occupied_thresh: 1.0,
        ..Settings::default()
    };
    given.over(permissive).unwrap_or_default()
}

/// Opens a state within the user's limits, if it fits into `room`. Its `warnings` are printed too.
pub(super) fn load(
    path: &Path,
    given: &SettingsArgs,
    room: Room,
    warnings: &mut Vec<String>,
) -> anyhow::Result<Mapper> {
    let mut limits = asked_limits(given);
    let (asked, memory) = (limits.max_memory, room.max_memory(limits.max_memory, 0));
    limits.max_memory = memory.megabytes;
    let mut mapper = load_state(path, &limits).map_err(|mut error| {
        if error.problem.contains("max_memory") {
            error.problem += &format!(". The limit {memory}");
        }
        error
    })?;
    let found = take_changes_beside(path, &mut mapper)?;
    warnings.extend(found.into_iter().inspect(|it| terminal::warn(it)));
    mapper.reconfigure(Settings {
        max_memory: asked,
        ..mapper.settings().clone()
    })?;
    Ok(mapper)
}

/// As many threads as are wanted and fit.
pub(super) fn thread_count(wanted: Option<NonZeroUsize>) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    affordable_threads(wanted.map_or(cores.min(8), usize::from))
}

/// Sets up the threads, this one included, and returns their number. Within a pool, it uses that one.
pub(super) fn start_threads(wanted: Option<NonZeroUsize>) -> usize {
    if rayon::current_thread_index().is_some() {
        return rayon::current_num_threads();
    }
    let threads = thread_count(wanted);
    let pool = rayon::ThreadPoolBuilder::new().use_current_thread();
    if pool.num_threads(threads).build_global().is_err() {
        return 1;
    }
    // Each thread sets its heap aside now, so that later estimates count it.
    rayon::broadcast(|_| drop(std::hint::black_box(Box::new(0))));
    threads
}

/// The map's size and backend, as a sentence.
pub(super) fn describe(mapper: &Mapper) -> String {
    let (width, height) = mapper
        .bounds()
        .map_or((0, 0), |bounds| (bounds.width(), bounds.height()));
    let resolution = mapper.settings().resolution;
    format!(
        "Map: {:.1} x {:.1} m in {width} x {height} cells, backend {}.",
        width as f64 * resolution,
        height as f64 * resolution,
        mapper.settings().backend.name(),
    )
}

/// Lines that say where a map went, and where the map that it replaced is kept.
pub(super) fn where_saved(names: &Names, kept: Option<&Path>) -> String {
    let [yaml, png, state] =
        [".yaml", ".png", ".occ"].map(|end| names.with(end).display().to_string());
    let kept = kept.map(|copy| format!("\nThe earlier map is kept as {}.", copy.display()));
    format!(
        "\n  for Nav2      {yaml}\n  picture       {png}\n  for --resume  {state}{}",
        kept.unwrap_or_default(),
    )
}
