//! `occfuse map`, and `occfuse slam`, which is the same with other defaults.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::bail;
use serde_json::json;

use super::flags::SettingsArgs;
use super::input::{InitialPose, InputArgs};
use super::{advice, refine, terminal};
use crate::files::{FileError, MaxMemory, Room, affordable_threads};
use crate::intake::Shell;
use crate::intake::agreement::Returns;
use crate::map_files::{Names, Prior, SavedMap, load_state};
use crate::mapping::{Mapper, PosedScan, Skip};
use crate::recording::{Base, Outcome, Scans, footprint, read_poses};
use crate::settings::{Settings, Table, Value};
use crate::slam::FixedMap;

/// Scans are fused in batches of this many, or of this many bytes.
const BATCH: (usize, usize) = (2048, 8 << 20);

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Writes PREFIX.yaml and .pgm for Nav2, .png, the graded layers, and the full state PREFIX.occ.
    #[arg(short, long, value_name = "PREFIX")]
    output: PathBuf,
    /// Go on from a saved state, with its settings as the defaults.
    #[arg(long, value_name = "FILE.occ")]
    resume: Option<PathBuf>,
    /// Start from any mapper's Nav2 map, with its cells as the defaults. Its files are only read.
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
    /// Whether the map's frame keeps its name although the poses are in another, such as `odom`.
    #[arg(skip)]
    keeps_frame_name: bool,
}

#[derive(Default)]
struct Seconds {
    read: Duration,
    refine: Duration,
    fuse: Duration,
    write: Duration,
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *total += start.elapsed();
    result
}

pub(super) fn run_slam(mut args: Args) -> anyhow::Result<()> {
    let on = |name: &str| (name.to_owned(), Value::Bool(true));
    args.settings.defaults = ["refine", "calibrate", "deskew"].map(on).into();
    // A state keeps the sensor model that it was made with.
    let preset = ("preset".into(), Value::Text("navigation".into()));
    args.settings
        .defaults
        .extend(args.resume.is_none().then_some(preset));
    args.keeps_frame_name = true;
    run(args)
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let mut seconds = Seconds::default();
    let threads = start_threads(args.threads);
    let (mut mapper, mut scans) = timed(&mut seconds.read, || open(&args))?;
    let mut output = SavedMap::at(&args.output);
    if let Some(state) = &args.resume {
        output.continue_from(state, &mapper)?;
    }
    let (earlier, noted) = (mapper.scans(), scans.notes().len());
    args.input
        .poses
        .iter()
        .for_each(|poses| output.spare(poses));

    scans.extends_a_map = mapper.bounds().is_some();
    anyhow::ensure!(
        !args.initial_pose.is_given() || (scans.extends_a_map && mapper.settings().refine),
        "--initial-pose says where the robot starts on a saved map; give --resume or --prior too, with --refine"
    );
    if mapper.settings().refine {
        output.claim(&mapper)?;
        refine::check_names(&output.names, args.input.poses.as_deref())?;
        scans.base = base(&mapper, &args)?;
        timed(&mut seconds.refine, || refine::run(&mut scans))?;
    }

    let base = scans.extends_a_map.then(|| mapper.snapshot());
    let memory = fit_evidence(&mut mapper, base.is_some())?;
    let mut returns = Returns::default();
    let progress = terminal::progress("fusing scans", None);
    loop {
        let batch = timed(&mut seconds.read, || next_batch(&mut scans))?;
        if batch.is_empty() {
            break;
        } else if progress.position() == 0 {
            output.claim(&mapper)?;
        }
        let results = timed(&mut seconds.fuse, || mapper.insert_all(&batch, threads));
        for (posed, result) in batch.iter().zip(results) {
            match result {
                Err(limit @ (Skip::TooManyCells | Skip::MemoryFull)) => {
                    bail!(refusal(limit, posed, mapper.settings(), memory));
                }
                Err(skip) => scans.count_refused(skip),
                Ok(()) => returns.add(posed, mapper.settings()),
            }
        }
        progress.inc(batch.len() as u64);
    }
    drop(progress);
    for note in scans.notes().iter().skip(noted) {
        terminal::note(format_args!("note: {note}"));
    }
    let fused = mapper.scans() - earlier;
    if fused == 0 {
        bail!(scans.failure());
    }
    let agreement = returns.agreement(mapper.view());
    let mut warnings = scans.warnings_with_cures();
    warnings.extend(agreement.and_then(|it| it.warning(mapper.settings(), Shell::Command)));
    if let Some(warning) = base.and_then(|base| returns.base_warning(&base, Shell::Command)) {
        warnings.push(warning.into());
        output.start_anew();
    }
    advice::warn_at_once(&warnings);
    let outcome = (!scans.extends_a_map).then(|| Outcome::new(fused, agreement));
    let agreement = agreement.map(|agreement| agreement.share);
    anyhow::ensure!(
        mapper.bounds().is_some(),
        "none of the {fused} scans has a usable range: all are NaN, infinite, 0 or outside the \
         scan's range_min and range_max, or --min-range. `occfuse info` shows those limits"
    );
    let refinement = scans.refinement();
    let files = timed(&mut seconds.write, || match refinement {
        Some(refinement) => refine::save(refinement, &mapper, &mut output),
        None => Ok(output.save(&mapper)?),
    })?;
    let kept = output.take_kept();
    let warnings = advice::warn_after_trials(&warnings, &scans, mapper.settings(), outcome);

    let (read, dropped) = (scans.tally().read(), scans.tally().dropped());
    if args.json {
        let Seconds {
            read: reading,
            refine,
            fuse,
            write,
        } = seconds;
        return terminal::print_json(&json!({
            "scans_read": read,
            "scans_fused": fused,
            "dropped": dropped,
            "agreement": agreement,
            "loops_closed": refinement.map_or(0, |refinement| refinement.loops.len()),
            "calibration": refinement.map(|it| refine::calibration_json(&it.sensors, &it.odometry)),
            "seconds": { "read": reading.as_secs_f64(), "refine": refine.as_secs_f64(), "fuse": fuse.as_secs_f64(), "write": write.as_secs_f64() },
            "files": files.iter().map(|file| file.to_string_lossy()).collect::<Vec<_>>(),
            "kept": kept.as_deref().map(Path::to_string_lossy),
            "notes": scans.notes(),
            "warnings": warnings,
        }));
    }
    let causes: Vec<_> = dropped
        .iter()
        .map(|(cause, count)| format!("{count} {cause}"))
        .collect();
    let causes = if causes.is_empty() {
        String::new()
    } else {
        format!(" (dropped: {})", causes.join(", "))
    };
    terminal::print(format_args!(
        "Fused {fused} of {read} scans{causes}.{}\n{}{}",
        agreement.map_or(String::new(), |share| format!(" Agreement: {share:.2}.")),
        summary(&mapper, &args.output, kept),
        refinement.map_or(String::new(), |it| refine::summary(it, &output.names))
    ))
}

/// The map to go on from, and the scans in its frame.
fn open(args: &Args) -> anyhow::Result<(Mapper, Scans)> {
    if let Some(path) = &args.resume {
        let mapper = resume(path, &args.settings)?;
        let scans = args
            .input
            .stream(mapper.settings(), &["map_frame".into()])?;
        return Ok((mapper, scans));
    }
    let prior = args.prior.clone().or_else(|| args.settings.prior());
    let prior = prior
        .map(|path| Prior::load(&path, Some(&args.output)))
        .transpose()?;
    let mut defaults = Settings::default();
    if let Some(prior) = &prior {
        prior.warnings().iter().for_each(terminal::warn);
        defaults.apply(&prior.settings());
    }
    let (mut settings, mut given) = args.settings.resolve(defaults)?;
    // A prior is in the map frame, so no other may be chosen.
    given.extend((prior.is_some() || args.keeps_frame_name).then(|| "map_frame".into()));
    let scans = args.input.stream(&settings, &given)?;
    if settings.frame() != scans.map_frame() {
        settings.map_frame = scans.map_frame().into();
    }
    let mut mapper = Mapper::new(settings)?;
    prior
        .map(|prior| prior.insert_into(&mut mapper))
        .transpose()?;
    Ok((mapper, scans))
}

/// What `refine` finds the robot on, unless the map is empty.
fn base(mapper: &Mapper, args: &Args) -> anyhow::Result<Option<Base>> {
    if mapper.bounds().is_none() {
        return Ok(None);
    }
    let source = args
        .resume
        .clone()
        .or(args.prior.clone())
        .or_else(|| args.settings.prior());
    let map = FixedMap::of_view(mapper.view())
        .map_err(|error| FileError::new(&source.unwrap_or_default(), error))?;
    // Without the saved trajectory, the whole map is searched.
    let trajectory = args
        .resume
        .as_ref()
        .and_then(|state| read_poses(&state.with_extension("tum")).ok());
    Ok(Some(Base {
        initial_pose: args.initial_pose.on(&map)?,
        map,
        last_pose: trajectory.and_then(|poses| Some(poses.last()?.1)),
    }))
}

fn next_batch(scans: &mut Scans) -> anyhow::Result<Vec<PosedScan>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while batch.len() < BATCH.0
        && bytes < BATCH.1
        && let Some(posed) = scans.next().transpose()?
    {
        bytes += footprint(&posed.scan);
        batch.push(posed);
    }
    Ok(batch)
}

/// Opens a state with its own settings under those that the user gave.
pub(super) fn resume(path: &Path, given: &SettingsArgs) -> anyhow::Result<Mapper> {
    let mut mapper = load(path, given, Room::now())?;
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

/// Lowers `max_memory` to what fits. A tile that is shared with a snapshot is copied when it changes,
/// so then the evidence so far may take its room once more.
fn fit_evidence(mapper: &mut Mapper, is_shared: bool) -> anyhow::Result<MaxMemory> {
    let (mut settings, held) = (mapper.settings().clone(), mapper.memory());
    let mut room = Room::now();
    room.bytes = room
        .bytes
        .saturating_sub(if is_shared { held as u64 } else { 0 });
    let memory = room.max_memory(settings.max_memory, held);
    settings.max_memory = memory.megabytes;
    mapper.reconfigure(settings)?;
    Ok(memory)
}

/// Opens a state within the user's limits, if it fits into `room`.
pub(super) fn load(path: &Path, given: &SettingsArgs, room: Room) -> anyhow::Result<Mapper> {
    let mut limits = asked_limits(given);
    let (asked, memory) = (limits.max_memory, room.max_memory(limits.max_memory, 0));
    limits.max_memory = memory.megabytes;
    let mut mapper = load_state(path, &limits).map_err(|mut error| {
        if error.problem.contains("max_memory") {
            error.problem += &format!(". The limit {memory}");
        }
        error
    })?;
    mapper.reconfigure(Settings {
        max_memory: asked,
        ..mapper.settings().clone()
    })?;
    Ok(mapper)
}

/// Sets up as many threads as are wanted and fit, this one included, and returns their number.
pub(super) fn start_threads(wanted: Option<NonZeroUsize>) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = affordable_threads(wanted.map_or(cores.min(8), usize::from));
    let pool = rayon::ThreadPoolBuilder::new().use_current_thread();
    if pool.num_threads(threads).build_global().is_err() {
        return 1;
    }
    // Each thread sets its heap aside now, so that later estimates count it.
    rayon::broadcast(|_| drop(std::hint::black_box(Box::new(0))));
    threads
}

fn refusal(limit: Skip, posed: &PosedScan, settings: &Settings, memory: MaxMemory) -> String {
    let [x, y, _] = posed.pose.translation();
    let value = match limit {
        Skip::TooManyCells => format!("max_cells is {}", settings.max_cells),
        _ => memory.to_string(),
    };
    format!(
        "the map is too large at the scan from x = {x:.1} m, y = {y:.1} m: {limit}. The limit \
         {value}. Nothing was written; --start and --end map a part"
    )
}

/// The map's size, where it went, and where the map that it replaced is kept.
pub(super) fn summary(mapper: &Mapper, prefix: &Path, kept: Option<PathBuf>) -> String {
    let (width, height) = mapper
        .bounds()
        .map_or((0, 0), |bounds| (bounds.width(), bounds.height()));
    let Settings {
        resolution,
        backend,
        ..
    } = *mapper.settings();
    let backend = crate::mapping::Backend::from(backend).name().to_owned();
    let names = Names::new(prefix);
    let [yaml, png, state] =
        [".yaml", ".png", ".occ"].map(|end| names.with(end).display().to_string());
    let kept = kept.map(|copy| format!("\nThe earlier map is kept as {}.", copy.display()));
    format!(
        "Map: {:.1} x {:.1} m in {width} x {height} cells, backend {backend}.\n  for Nav2  {yaml}\n  \
         picture   {png}\n  state     {state}{}",
        width as f64 * resolution,
        height as f64 * resolution,
        kept.unwrap_or_default(),
    )
}
