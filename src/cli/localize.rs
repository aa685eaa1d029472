//! `occfuse localize`: a recording's poses on a saved map, from past scans alone.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, anyhow, ensure};
use serde_json::{Value, json};

use super::flags::{SettingsArgs, slam_defaults};
use super::input::{InitialPose, InputArgs};
use super::localize_page::{self, Timeline};
use super::terminal::Report;
use super::{advice, refine, terminal};
use crate::files::{FileError, Staged};
use crate::grid::{Point, Pose};
use crate::map_files::{
    Ink, Names, PATH_PICTURE, SiteMap, Sketch, TRAJECTORY, is_sketch, tum_text,
};
use crate::mapping::Stamp;
use crate::recording::{Localisation, Scans};
use crate::settings::Settings;
use crate::view::{PAGE, Warning};

const CANDIDATES_PICTURE: &str = "_candidates.png";

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// A .occ file, or the YAML file of any mapper's Nav2 map. It is only read.
    #[arg(long, value_name = "MAP")]
    map: PathBuf,
    /// Writes PREFIX.tum, with a row for each localised scan, PREFIX_path.png and PREFIX.html.
    #[arg(short, long, value_name = "PREFIX", required = true)]
    output: Option<PathBuf>,
    #[command(flatten)]
    initial_pose: InitialPose,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

/// What a recording has shown.
pub(super) struct Found {
    pub trajectory: Vec<(Stamp, Pose)>,
    pub report: Report,
    /// Why the robot was never found, if it was not.
    pub refusal: Option<String>,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let is_json = args.json;
    let found = find(args)?;
    if is_json || found.refusal.is_none() {
        terminal::print_report(&found.report, is_json)?;
    }
    found
        .refusal
        .map_or(Ok(()), |refusal| Err(anyhow!(refusal)))
}

/// Without an `output`, it writes nothing.
pub(super) fn find(mut args: Args) -> anyhow::Result<Found> {
    let began = Instant::now();
    args.settings.defaults = slam_defaults(false);
    // A parameter file that is shared with a mapper may have `follow`, which clashes with `refine`.
    args.settings.defaults.retain(|(name, _)| name != "refine");
    let (mut settings, _) = args.settings.resolve(Settings::default())?;
    (settings.refine, settings.follow) = (true, String::new());
    let names = args.output.as_deref().map(Names::new);
    names
        .iter()
        .try_for_each(|names| check_output(names, &args))?;
    let site = SiteMap::load(&args.map, &settings)?;
    site.warnings.iter().for_each(terminal::warn);
    let map = site
        .index(&settings)
        .map_err(|error| FileError::new(&args.map, error))?;
    let initial_pose = args.initial_pose.on(&map)?;
    let ready = began.elapsed().as_secs_f64();

    let mut scans = args.input.stream(&settings, &["map_frame".into()])?;
    let progress = terminal::progress("localising", None);
    let mut timeline = Timeline::default();
    let found = scans.localise(
        Arc::new(map),
        initial_pose,
        &|| progress.inc(1),
        &mut |stamp, posed, frame| timeline.watch(stamp, posed, frame, &site, &settings),
    )?;
    drop(progress);
    found.notes.iter().for_each(terminal::note);
    let of_scans = scans.warnings_with_cures();
    let texts = advice::warn(&of_scans, &scans, &settings);
    let mut warnings = [&site.warnings[..], &texts].concat();
    let mut marked = Vec::from_iter(warnings.iter().cloned().map(Warning::from));
    for (marked, warning) in marked[site.warnings.len()..].iter_mut().zip(&of_scans) {
        marked.stamp = warning.stamp.or(marked.stamp);
    }

    let mut files = Vec::new();
    if let Some(names) = &names {
        let mut sketch = Sketch::new(site.lattice, site.cells.rect, site.obstacles());
        drop(site);
        let mut staged = stage(&found, &mut sketch, names)?;
        let story = localize_page::story(&args.input.recording, &found, timeline, marked);
        match localize_page::stage(&args.map, story, &names.with(PAGE)) {
            Ok(page) => staged.push(page),
            // The poses are worth having without it.
            Err(error) => {
                let warning = format!("the page is not written: {error}");
                terminal::warn(&warning);
                warnings.push(warning);
            }
        }
        files = Staged::commit(staged)?;
    }
    let seconds = json!({"map": ready, "total": began.elapsed().as_secs_f64()});
    let report = Report {
        json: report(&found, &scans, &files, seconds, warnings),
        text: summary(&found, &scans, &files),
    };
    let hint = |file: &PathBuf| match file.to_string_lossy().ends_with(PAGE) {
        true => format!(
            "\n  Drag an arrow on {} to get --initial-pose.",
            file.display()
        ),
        false => format!("\n  {} shows them.", file.display()),
    };
    let (recording, hints) = (
        args.input.recording.display(),
        String::from_iter(files.iter().map(hint)),
    );
    Ok(Found {
        refusal: found
            .refusal
            .map(|refusal| format!("{recording}: {refusal}{hints}")),
        trajectory: found.trajectory,
        report,
    })
}

/// The poses of another drive must not take the place of a map's own, or of those that are read.
fn check_output(names: &Names, args: &Args) -> anyhow::Result<()> {
    refine::check_names(names, args.input.poses.as_deref())?;
    for map in [".occ", ".yaml"].map(|end| names.with(end)) {
        ensure!(
            !map.exists(),
            "{} is a map, and {} would be taken for its trajectory; choose another -o",
            map.display(),
            names.with(TRAJECTORY).display()
        );
    }
    for picture in [PATH_PICTURE, CANDIDATES_PICTURE].map(|end| names.with(end)) {
        ensure!(
            !picture.exists() || is_sketch(&picture),
            "{} was not drawn by occfuse, and would be replaced; move it, or choose another -o",
            picture.display()
        );
    }
    Ok(())
}

/// The trajectory and its picture, or after a refusal the picture of the candidates.
fn stage(found: &Localisation, sketch: &mut Sketch, names: &Names) -> anyhow::Result<Vec<Staged>> {
    let staged = |end: &str, content: &[u8]| Staged::of(&names.with(end), content);
    if found.refusal.is_some() {
        for (number, candidate) in (1..).zip(&found.candidates) {
            sketch.pose(&candidate.pose, number, Ink::Blue);
        }
        let picture = (!found.candidates.is_empty())
            .then(|| anyhow::Ok(staged(CANDIDATES_PICTURE, &sketch.png()?)?));
        return Ok(Vec::from_iter(picture.transpose()?));
    }
    let path: Vec<_> = found
        .trajectory
        .iter()
        .map(|(_, pose)| pose.position())
        .collect();
    let is_step = |a: &Point, b: &Point| (a.x - b.x).hypot(a.y - b.y) < 1.0;
    path.chunk_by(is_step)
        .for_each(|stretch| sketch.path(stretch, Ink::Blue));
    path.first()
        .into_iter()
        .for_each(|start| sketch.ring(*start, Ink::Green));
    for place in &found.disagreements {
        sketch.ring(Point::new(place.position.x, place.position.y), Ink::Orange);
    }
    let picture = sketch.png().context("cannot draw the path")?;
    let trajectory = staged(TRAJECTORY, tum_text(&found.trajectory).as_bytes())?;
    Ok(vec![trajectory, staged(PATH_PICTURE, &picture)?])
}

fn report(
    found: &Localisation,
    scans: &Scans,
    files: &[PathBuf],
    seconds: Value,
    warnings: Vec<String>,
) -> Value {
    let planar =
        |pose: &Pose| json!({"x": pose.position().x, "y": pose.position().y, "yaw": pose.yaw()});
    let candidate = |it: &crate::recording::Candidate| {
        let mut entry = planar(&it.pose);
        entry["flags"] = it.flags().into();
        entry
    };
    let disagreement = |it: &crate::slam::Disagreement| json!({"x": it.position.x, "y": it.position.y, "metres": it.metres});
    json!({
        "scans_read": scans.tally().read(),
        "scans_localized": found.trajectory.len(),
        "dropped": scans.tally().dropped(),
        "start": found.start.as_ref().map(planar),
        "candidates": found.candidates.iter().map(candidate).collect::<Vec<_>>(),
        "disagreements": found.disagreements.iter().map(disagreement).collect::<Vec<_>>(),
        "calibration": refine::calibration_json(&found.sensors, &found.odometry),
        "seconds": seconds,
        "files": files.iter().map(|file| file.to_string_lossy()).collect::<Vec<_>>(),
        "notes": ([scans.notes(), found.notes.clone()].concat()),
        "warnings": warnings,
    })
}

fn summary(found: &Localisation, scans: &Scans, files: &[PathBuf]) -> String {
    let start = found.start.map(|pose| {
        let (Point { x, y }, yaw) = (pose.position(), pose.yaw());
        format!(" The robot started at x = {x:.2} m, y = {y:.2} m, yaw = {yaw:.3}.")
    });
    let legends = [
        ("poses  ", ""),
        (
            "picture",
            " (blue: the path; green: its start; orange: what has changed)",
        ),
        ("page   ", ""),
    ];
    let line =
        |(file, (kind, legend)): (&PathBuf, _)| format!("\n  {kind}  {}{legend}", file.display());
    format!(
        "Localised {} of {} scans.{}{}{}",
        found.trajectory.len(),
        scans.tally().read(),
        start.unwrap_or_default(),
        String::from_iter(files.iter().zip(legends).map(line)),
        refine::calibration_text(&found.findings),
    )
}
