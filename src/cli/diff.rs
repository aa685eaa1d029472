//! `occfuse diff`: the objects that were added to a site or removed from it.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use serde_json::{Value, json};

use super::flags::{SettingsArgs, slam_defaults};
use super::input::{InputArgs, planar_pose};
use super::map::{Fuser, list_candidates, next_batch, start_threads};
use super::terminal::Report;
use super::view::file_name;
use super::{advice, map_info, refine, terminal};
use crate::changes::{
    Aligned, Kind, Object, Unaligned, compare, grid_of, is_picture_of_changes, picture,
    three_valued,
};
use crate::edits::{Edits, Grid};
use crate::files::{FileError, Staged, initial_pose_flag};
use crate::grid::{Point, Pose};
use crate::map_files::{EditedMap, Names, Raster};
use crate::mapping::Mapper;
use crate::settings::Settings;
use crate::slam::NoWalls;
use crate::view::{Change, ChangeKind, MapPage, PAGE, Sheet, Warning};

/// The terminal lists this many objects.
const MOST_LISTED: usize = 30;
/// Maps get a warning if they are this many times less unlike than those that are refused.
const WARNING_STRICTNESS: f64 = 2.0;

#[derive(clap::Args)]
#[command(mut_arg("recording", |arg| arg.value_name("NEW").help(
    "A later map of the same site in any frame, or a recording, which is mapped as by `occfuse slam`"
)))]
pub(super) struct Args {
    /// The earlier map: a .occ file, or the YAML file of any mapper's Nav2 map. Places are in its
    /// frame.
    old: PathBuf,
    #[command(flatten)]
    input: InputArgs,
    /// Writes the picture PREFIX.png and the page PREFIX.html.
    #[arg(short, long, value_name = "PREFIX")]
    output: Option<PathBuf>,
    /// Roughly where the new map's origin, or the recording's first pose, lies on the old map, in
    /// metres and radians [default: the whole map is searched].
    #[arg(long, value_name = "X,Y,YAW", value_parser = planar_pose, allow_hyphen_values = true)]
    initial_pose: Option<Pose>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

/// The later map.
struct Later {
    grid: Grid,
    /// The pose in its frame that `--initial-pose` speaks of.
    start: Pose,
    /// They have been printed.
    warnings: Vec<String>,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (is_json, has_output) = (args.json, args.output.is_some());
    let mut report = find_changes(args)?;
    if !has_output {
        report.text += "\nAdd -o PREFIX for a picture and a page.";
    }
    terminal::print_report(&report, is_json)
}

pub(super) fn find_changes(mut args: Args) -> anyhow::Result<Report> {
    start_threads(None);
    let names = args.output.as_deref().map(Names::new);
    names.iter().try_for_each(check_output)?;
    ensure!(
        map_info::is_map(&args.old) || !args.old.exists(),
        "{} is not a map; the first argument must be a .occ file or a Nav2 map's YAML file. \
         `occfuse slam` makes both from a recording",
        args.old.display()
    );
    let (saved, old) = open(&args.old)?;
    let later = match map_info::is_map(&args.input.recording) {
        true => open(&args.input.recording).map(|(map, grid)| Later {
            grid,
            start: Pose::default(),
            warnings: map.warnings,
        })?,
        false => map_recording(&mut args, old.lattice.resolution)?,
    };
    let given = args.initial_pose.map(|pose| pose * later.start.inverse());
    let aligned = Aligned::find(&old, &later.grid, given);
    let aligned = aligned.map_err(|why| refusal(why, &args, &later.start))?;
    let blur = old.lattice.resolution.max(later.grid.lattice.resolution);
    let objects = compare(&old.cells, &aligned.cells, old.lattice, blur);

    let doubts = doubts(&aligned);
    doubts.iter().for_each(terminal::warn);
    let warnings = [&saved.warnings[..], &later.warnings, &doubts].concat();
    let mut files = Vec::new();
    if let Some(names) = names {
        let png = picture(&old, &aligned.cells, &objects).context("cannot draw the changes")?;
        let page = page(saved, &args, &aligned, &objects, &warnings);
        files = Staged::commit(vec![
            Staged::of(&names.with(".png"), &png)?,
            page.stage(&names.with(PAGE))?,
        ])?;
    }
    let pose = aligned.frame * later.start;
    let json = json!({
        "changes": objects.iter().map(object_json).collect::<Value>(),
        "pose": {"x": pose.position().x, "y": pose.position().y, "yaw": pose.yaw()},
        "agreement": aligned.likeness.agreement,
        "area_compared": aligned.likeness.area,
        "files": files.iter().map(|file| file.to_string_lossy()).collect::<Value>(),
        "warnings": warnings,
    });
    let text = summary(&objects, &aligned, &files);
    Ok(Report { json, text })
}

/// A map's own picture and page must stay, and so must a picture that is the user's.
fn check_output(names: &Names) -> anyhow::Result<()> {
    let png = names.with(".png");
    for map in [".occ", ".yaml"].map(|end| names.with(end)) {
        ensure!(
            !map.exists(),
            "{} is a map, whose picture and page would be replaced; choose another -o",
            map.display()
        );
    }
    ensure!(
        !png.exists() || is_picture_of_changes(&png),
        "{} was not drawn by `occfuse diff`, and would be replaced; move it, or choose another -o",
        png.display()
    );
    Ok(Staged::new(&png).map(drop)?)
}

/// A map, and its cells as they were seen, without any edits.
fn open(path: &Path) -> anyhow::Result<(EditedMap, Grid)> {
    let mut map = EditedMap::open(path, None)?;
    map.warnings.iter().for_each(terminal::warn);
    let of_evidence = map.state.take().and_then(|state| grid_of(state.view()));
    let grid = of_evidence.unwrap_or_else(|| {
        let (mut grid, settings) = (map.unedited.clone(), Settings::default());
        grid.cells
            .values
            .iter_mut()
            .for_each(|it| *it = settings.classify_percent(*it));
        grid
    });
    Ok((map, grid))
}

fn map_recording(args: &mut Args, resolution: f64) -> anyhow::Result<Later> {
    args.settings.defaults = slam_defaults(true);
    let (settings, _) = args.settings.resolve(Settings {
        resolution,
        ..Settings::default()
    })?;
    let mut scans = args.input.stream(&settings, &["map_frame".into()])?;
    refine::run(&mut scans)?;
    let (mut map, mut start) = (Mapper::new(settings.clone())?, None);
    let mut fuser = Fuser::new(&mut map, false, rayon::current_num_threads())?;
    while let batch = next_batch(&mut scans)?
        && let Some(first) = batch.first()
    {
        start.get_or_insert(first.pose * first.scan.mount.unwrap_or_default().inverse());
        fuser.fuse(&mut map, &batch, |skip| scans.count_refused(skip))?;
    }
    let area = map.bounds().map_or(0, |bounds| bounds.area());
    EditedMap::check_room(&args.input.recording, area)?;
    let grid = grid_of(map.view()).ok_or_else(|| anyhow!(scans.failure()))?;
    let start = start.unwrap_or_default();
    Ok(Later {
        grid,
        start: Pose::planar(start.position().x, start.position().y, start.yaw()),
        warnings: advice::warn(&scans.warnings_with_cures(), &scans, &settings),
    })
}

fn refusal(why: Unaligned, args: &Args, start: &Pose) -> anyhow::Error {
    let [old, new] = [&args.old, &args.input.recording];
    let (old_name, new_name) = (old.display(), new.display());
    match why {
        Unaligned::NoWalls { is_old } => {
            FileError::new(if is_old { old } else { new }, NoWalls).into()
        }
        Unaligned::Ambiguous(frames) => {
            let poses = Vec::from_iter(
                frames
                    .into_iter()
                    .map(|frame| (frame * *start).planar_parts()),
            );
            anyhow!(
                "{new_name} fits in several places on {old_name}, so nothing is compared; choose \
                 one of them with --initial-pose=X,Y,YAW.{}",
                list_candidates(&poses)
            )
        }
        Unaligned::Unlike(doubt, frame) => {
            let flag = initial_pose_flag((frame * *start).planar_parts());
            anyhow!(
                "{old_name} and {new_name} seem to show different sites, so nothing is compared: where \
                 they fit best, {doubt}. If it is one site that has been rebuilt, give \
                 {flag}"
            )
        }
        Unaligned::FitsNowhere if args.initial_pose.is_some() => anyhow!(
            "{new_name} does not fit {old_name} at the pose that was given, nor anywhere else, so \
             nothing is compared; check that both show the same site, and that the yaw is in radians"
        ),
        Unaligned::FitsNowhere => anyhow!(
            "{new_name} fits nowhere on {old_name}, so they seem to show different sites, and nothing \
             is compared. If it is one site that has changed much, give --initial-pose=X,Y,YAW"
        ),
    }
}

fn doubts(aligned: &Aligned) -> Vec<String> {
    let moved = aligned.is_against_given.then(|| {
        "the maps contradict the pose that was given, but clearly fit at another place, so they \
         are compared there"
            .into()
    });
    let presumed = aligned.is_presumed.then(|| {
        "the maps could be aligned in more than one way. They fit as they are, so they are \
         assumed to share a frame; if they do not, give --initial-pose=X,Y,YAW"
            .into()
    });
    let contradicted = aligned.contradicted.map(|Point { x, y }| {
        format!(
            "the maps contradict each other around x = {x:.1} m, y = {y:.1} m. Unless that place has been \
             rebuilt, one of them is bent there, and the changes there are not real"
        )
    });
    let unlike = aligned.likeness.doubt(WARNING_STRICTNESS);
    let unlike =
        unlike.map(|doubt| format!("{doubt}; check in the picture that they show the same site"));
    [moved, presumed, contradicted, unlike]
        .into_iter()
        .flatten()
        .collect()
}

fn size(object: &Object) -> String {
    format!(
        "{:.2} x {:.2} m",
        object.footprint.length, object.footprint.width
    )
}

/// The old map with the changes and its edits, and the new one beside it.
fn page(
    old: EditedMap,
    args: &Args,
    aligned: &Aligned,
    objects: &[Object],
    warnings: &[String],
) -> MapPage {
    let Grid { lattice, cells } = &old.unedited;
    let [old_name, new_name] = [&args.old, &args.input.recording].map(|path| file_name(path));
    let new = Raster {
        rect: aligned.cells.rect,
        values: three_valued(&aligned.cells.values),
    };
    let sheets = vec![
        Sheet::new(&old_name, *lattice, cells),
        Sheet::new(&new_name, *lattice, &new),
    ];
    let mut page = MapPage::new(&args.old, &old.unedited, sheets);
    page.title = format!("From {old_name} to {new_name}");
    page.edits = Edits::clone(&old.edits);
    page.story.is_of_a_run = true;
    page.story.warnings = warnings.iter().cloned().map(Warning::from).collect();
    page.story.notes = vec![headline(objects, aligned)];
    page.story.changes = Vec::from_iter(objects.iter().map(|object| Change {
        kind: match object.kind {
            Kind::Added => ChangeKind::Added,
            Kind::Removed => ChangeKind::Removed,
        },
        place: object.footprint.centre,
        radius: object.footprint.length.hypot(object.footprint.width) / 2.0,
        size: size(object),
    }));
    page
}

fn object_json(
    Object {
        kind, footprint, ..
    }: &Object,
) -> Value {
    let rounded = |value: f64| (value * 1e4).round() / 1e4;
    json!({
        "kind": kind.name(),
        "x": rounded(footprint.centre.x),
        "y": rounded(footprint.centre.y),
        "area": rounded(footprint.area()),
        "length": rounded(footprint.length),
        "width": rounded(footprint.width),
        "yaw": rounded(footprint.yaw),
    })
}

fn headline(objects: &[Object], aligned: &Aligned) -> String {
    let added = objects.iter().filter(|it| it.kind == Kind::Added).count();
    let what = match objects.len() {
        0 => "Nothing has changed".into(),
        all => format!("Objects added: {added}, removed: {},", all - added),
    };
    format!(
        "{what} in the {:.0} m² that both maps have seen.",
        aligned.likeness.area
    )
}

fn summary(objects: &[Object], aligned: &Aligned, files: &[PathBuf]) -> String {
    let mut text = headline(objects, aligned);
    for object in objects.iter().take(MOST_LISTED) {
        let (kind, Point { x, y }) = (object.kind.name(), object.footprint.centre);
        let _ = write!(
            text,
            "\n  {kind:8} at x = {x:7.2} m, y = {y:7.2} m   {}",
            size(object)
        );
    }
    if let more @ 1.. = objects.len().saturating_sub(MOST_LISTED) {
        let _ = write!(text, "\n  and {more} smaller ones, which --json lists too");
    }
    if let [png, page] = files {
        let _ = write!(
            text,
            "\n  picture  {}\n  page     {}",
            png.display(),
            page.display()
        );
    }
    text
}
