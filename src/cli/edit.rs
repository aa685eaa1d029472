//! `occfuse edit`.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde_json::{Value, json};

use super::edit_state::EditedState;
use super::view::trajectory_beside;
use super::{map_info, terminal};
use crate::edits::{Applied, Edits, Grid, Shape};
use crate::files::{FileError, quoted};
use crate::grid::{Point, Pose};
use crate::map_files::{Destination, EDITS, EditedMap, Names, Saved, read_edits};
use crate::mapping::UNKNOWN;

/// Walls within this many degrees of the axes are left as they are, since turning resamples the cells.
const STRAIGHT_DEGREES: f64 = 0.1;
/// A painted image that changes more than this share of the known cells is probably not the map's.
const MOST_PAINTED: f64 = 0.25;
/// Cropping that cuts off more than this share of the known cells is warned of.
const MOST_CROPPED: f64 = 0.1;
/// A warning names up to this many shapes.
const NAMED_SHAPES: usize = 3;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .occ file, or the YAML file of any mapper's Nav2 map.
    map: PathBuf,
    /// Writes PREFIX.yaml and .pgm for Nav2, PREFIX_edits.yaml, and with a zone PREFIX_keepout.yaml.
    /// A map with a .occ file also gives PREFIX.occ. An existing map is kept as a copy.
    #[arg(short, long, value_name = "PREFIX")]
    output: PathBuf,
    /// An edits file in MAP's frame, such as `occfuse view` saves. It replaces MAP's edits.
    #[arg(long, value_name = "FILE")]
    edits: Option<PathBuf>,
    /// Add what has been painted into the map's image, or a copy of it, to the edits.
    #[arg(long, value_name = "FILE")]
    from_image: Option<PathBuf>,
    /// Turn the main walls onto the axes.
    #[arg(long)]
    straighten: bool,
    /// Turn the map counter-clockwise about its new origin, after any straightening.
    #[arg(long, value_name = "D", value_parser = degrees, allow_hyphen_values = true)]
    rotate_degrees: Option<f64>,
    /// Make this point of MAP the new (0, 0).
    #[arg(long, value_name = "X,Y", value_parser = point, allow_hyphen_values = true)]
    origin: Option<Point>,
    /// Cut off the stray rays outside the building.
    #[arg(long)]
    crop: bool,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

fn degrees(text: &str) -> Result<f64, &'static str> {
    let degrees = text
        .trim()
        .parse()
        .ok()
        .filter(|it: &f64| it.abs() <= 360.0);
    degrees.ok_or("give a number of degrees from -360 to 360")
}

fn point(text: &str) -> Result<Point, &'static str> {
    let metres = |field: &str| field.trim().parse().ok().filter(|it: &f64| it.abs() <= 1e8);
    let fields = text.trim_matches(['[', ']', '(', ')', ' ']).split_once(',');
    let point = fields.and_then(|(x, y)| Some(Point::new(metres(x)?, metres(y)?)));
    point.ok_or("give two numbers of metres with a comma between them, such as --origin=-1.5,2")
}

/// What is made of the map.
enum Target {
    State(Box<EditedState>),
    Nav2Map(Destination),
}

impl Target {
    fn change_frame(&mut self, frame: &Pose, map: &mut EditedMap) -> anyhow::Result<()> {
        if let Self::State(state) = self {
            return state.change_frame(frame, map);
        }
        let (unedited, edited) = (
            map.unedited.moved(frame),
            map.edits.drawn_on(&map.unedited).moved(frame),
        );
        let shapes = map
            .edits
            .moved([map.unedited.lattice, unedited.lattice], |_| *frame);
        // Turning may move an obstacle to another cell than its centre leads to.
        map.edits = Applied::between(Edits::clone(&shapes), &unedited, &edited);
        map.unedited = unedited;
        Ok(())
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let mut map = EditedMap::open_with_state(&args.map, args.from_image.as_deref())?;
    let mut trajectory = trajectory_beside(&mut map);
    let earlier = map.edits.clone();
    if let Some(file) = &args.edits {
        replace_edits(&mut map, file)?;
    }
    if let Some(image) = &args.from_image {
        add_painted(&mut map, &earlier, image)?;
    }
    let missing: Vec<_> = map.edits.missing(&map.unedited).collect();
    let missing = listed(&missing).map(|shapes| format!(
        "these edits cover no cell of the map, and so do nothing: {shapes}. Points are metres in the \
         map's frame, which `occfuse view` shows"
    ));
    map.warnings.extend(missing);

    let transform = transform(&args, &map)?;
    if let Some(transform) = &transform {
        EditedMap::check_room(&args.map, map.unedited.cells_when_moved(transform).area())?;
    }
    let state = map.state.take();
    let state = state.map(|it| EditedState::open(it, &mut map, &trajectory, &args.output));
    let mut target = match state.transpose()? {
        Some(state) => Target::State(state.into()),
        None => Target::Nav2Map(Destination::claim(&args.output, &map, transform.is_some())?),
    };
    if let Some(transform) = &transform {
        target.change_frame(transform, &mut map)?;
        (trajectory.iter_mut()).for_each(|(_, pose)| *pose = *transform * *pose);
    }
    let path = trajectory.iter().map(|(_, pose)| pose.position());
    let cropped = args
        .crop
        .then(|| crop(&mut map, &mut target, path))
        .transpose()?;
    let saved = match target {
        Target::State(state) => state.save()?,
        Target::Nav2Map(destination) => destination.save(&map, &trajectory)?,
    };

    let warnings = [&map.warnings[..], &saved.warnings].concat();
    warnings.iter().for_each(terminal::warn);
    let outcome = Outcome {
        map,
        transform,
        cropped,
        saved,
    };
    match args.json {
        true => terminal::print_json(&outcome.json(&warnings)),
        false => terminal::print(outcome.text(&Names::new(&args.output))),
    }
}

fn replace_edits(map: &mut EditedMap, file: &Path) -> Result<(), FileError> {
    let (edits, drawn_on) = read_edits(file)?;
    map.check_drawn_on(file, drawn_on);
    // The page saves a file without edits for a map that is only to be straightened or cropped.
    map.warnings
        .extend((edits.shapes.is_empty() && drawn_on.is_none()).then(|| {
            format!(
                "{} holds no edit; check that it is the file you meant",
                file.display()
            )
        }));
    let gone = listed(&map.edits.not_in(&edits)).map(|shapes| {
        format!(
            "{} replaces the map's edits, so these are removed or changed: {shapes}. To keep them, \
         copy them into it from {}",
            file.display(),
            map.names.with(EDITS).display()
        )
    });
    map.warnings.extend(gone);
    map.edits = map.edits.replaced_on(edits, &map.unedited);
    Ok(())
}

/// `earlier` are the edits that the image showed before it was painted.
fn add_painted(map: &mut EditedMap, earlier: &Applied, image: &Path) -> Result<(), FileError> {
    let (painted, before) = (map.read_painted(image)?, earlier.drawn_on(&map.unedited));
    let mut edits = Edits::clone(&map.edits);
    let added = edits.add_painted(&before, &painted);
    added.map_err(|problem| FileError::new(image, problem))?;
    map.edits = map.edits.replaced_on(edits, &map.unedited);

    let after = map.edits.drawn_on(&map.unedited);
    let cells = (painted.iter().zip(&before.cells.values)).zip(&after.cells.values);
    let changed = cells.filter(|((painted, before), _)| painted != before);
    let lost = changed
        .clone()
        .filter(|((painted, _), after)| painted != after)
        .count();
    let known = before
        .cells
        .values
        .iter()
        .filter(|it| **it != UNKNOWN)
        .count();
    let (changed, image) = (changed.count(), image.display());
    if changed == 0 {
        map.warnings.push(format!(
            "{image} does not differ from the map; check that the painting was saved into that file"
        ));
    } else if changed as f64 > MOST_PAINTED * known as f64 {
        map.warnings.push(format!(
            "{image} differs from the map in {changed} cells, and the map knows only {known}; \
             check that it is this map's image"
        ));
    }
    map.warnings.extend((lost > 0).then(|| {
        format!(
            "{lost} painted cells of {image} are ignored, because an earlier edit covers them or \
         their grey is not that of free, occupied or unknown space; delete that edit in `occfuse \
         view`, or paint them again"
        )
    }));
    Ok(())
}

/// The pose of the map's present frame in its new one. `None` if the frame stays.
fn transform(args: &Args, map: &EditedMap) -> anyhow::Result<Option<Pose>> {
    let mut yaw = args.rotate_degrees.unwrap_or(0.0).to_radians();
    if args.straighten {
        let angle = map.unedited.main_walls_angle().with_context(|| format!(
            "{}: no direction stands out among its walls, so it cannot be straightened. Nothing was \
             written; turn it with --rotate-degrees instead",
            args.map.display()
        ))?;
        if angle.abs() > STRAIGHT_DEGREES.to_radians() {
            yaw -= angle;
        } else {
            terminal::say("note: the main walls already lie along the axes");
        }
    }
    let origin = args.origin.unwrap_or_default();
    let transform = Pose::planar(0.0, 0.0, yaw) * Pose::planar(-origin.x, -origin.y, 0.0);
    let Point { x, y } = map.unedited.corner();
    let corner = (transform * Pose::planar(x, y, 0.0)).position();
    ensure!(
        corner.distance(Point::default()) < 1e9,
        "the map would lie too far from its origin to be loaded again; give an --origin near the map"
    );
    Ok((yaw != 0.0 || origin != Point::default()).then_some(transform))
}

/// Crops the map, and returns the known square metres that it has lost.
fn crop(
    map: &mut EditedMap,
    target: &mut Target,
    path: impl Iterator<Item = Point>,
) -> anyhow::Result<f64> {
    let edited = map.edits.drawn_on(&map.unedited);
    let rect = edited.building(&map.edits, path).with_context(|| format!(
        "{}: it has no free space wide enough for a robot, so no building is found to crop it to. \
         Nothing was written; leave out --crop",
        map.path.display()
    ))?;
    let known = |grid: &Grid| grid.area(|value| value != UNKNOWN);
    match target {
        Target::State(state) => state.crop(rect, map)?,
        Target::Nav2Map(_) => map.unedited = map.unedited.part(rect),
    }
    let (all, kept) = (known(&edited), known(&edited.part(rect)));
    map.warnings.extend((all - kept > MOST_CROPPED * all).then(|| format!(
        "cropping cuts off {:.0}% of the known cells, which is more than stray rays usually are; look \
         at the result with `occfuse view`, and leave out --crop if rooms are missing",
        100.0 * (all - kept) / all
    )));
    Ok(all - kept)
}

/// The first few shapes in words. `None` if there is none.
fn listed(shapes: &[&Shape]) -> Option<String> {
    let named = Vec::from_iter(
        shapes
            .iter()
            .take(NAMED_SHAPES)
            .map(|it| format!("the {it}")),
    );
    match shapes.len() - named.len() {
        _ if named.is_empty() => None,
        0 => Some(named.join(", ")),
        more => Some(format!("{} and {more} more", named.join(", "))),
    }
}

struct Outcome {
    map: EditedMap,
    transform: Option<Pose>,
    /// The known square metres that cropping has cut off.
    cropped: Option<f64>,
    saved: Saved,
}

impl Outcome {
    fn json(&self, warnings: &[String]) -> Value {
        let transform = self.transform.unwrap_or_default();
        let (Point { x, y }, Saved { files, kept, .. }) = (transform.position(), &self.saved);
        let mut report = map_info::geometry(&self.map.unedited);
        report["transform"] = json!({"x": x, "y": y, "yaw": transform.yaw()});
        report["cropped_area"] = json!(self.cropped);
        report["edits"] = map_info::edits_json(&self.map.edits);
        report["files"] = files.iter().map(|file| file.to_string_lossy()).collect();
        report["kept"] = json!(kept.as_deref().map(Path::to_string_lossy));
        report["warnings"] = json!(warnings);
        report
    }

    fn text(&self, names: &Names) -> String {
        let mut text = String::new();
        if let Some(transform) = self.transform {
            let (Point { x, y }, yaw) = (transform.position(), transform.yaw());
            let (sin, cos) = yaw.sin_cos();
            let _ = writeln!(
                text,
                "Turned by {:.2} degrees and shifted by ({x:.3}, {y:.3}) m. Convert your saved goals and poses:\n  \
                 x' = {cos:.8} x {:+.8} y {x:+.3}\n  y' = {sin:.8} x {cos:+.8} y {y:+.3}\n  yaw' = yaw {yaw:+.6}",
                yaw.to_degrees(),
                -sin,
            );
        }
        if let Some(area) = self.cropped {
            let _ = writeln!(text, "Cropped, which cuts off {area:.1} m² of known cells.");
        }
        let yaml = names.with(".yaml");
        let _ = writeln!(
            text,
            "Map: {}. Edits: {}.\n  for Nav2  {}\n  edits     {}",
            map_info::size(&self.map.unedited),
            self.map.edits.summary(),
            yaml.display(),
            names.with(EDITS).display()
        );
        let written = |file: PathBuf| self.saved.files.contains(&file).then_some(file);
        if let Some(state) = written(names.with(".occ")) {
            let _ = writeln!(text, "  to resume {}", state.display());
        }
        if let Some(mask) = written(names.of_mask().with(".yaml")) {
            let _ = writeln!(
                text,
                "  keep-out  {} (the mask for Nav2's keep-out filter)",
                mask.display()
            );
        }
        if let Some(copy) = &self.saved.kept {
            let _ = writeln!(text, "The earlier map is kept as {}.", copy.display());
        }
        text + &format!(
            "To look at it or draw on it: occfuse view {}",
            quoted(&yaml)
        )
    }
}
