//! `occfuse merge`.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde_json::{Value, json};

use super::flags::SettingsArgs;
use super::input::planar_pose;
use super::{map, terminal};
use crate::files::Room;
use crate::grid::Pose;
use crate::intake::agreement;
use crate::map_files::{OpenedSite, SavedMap, SiteFiles};
use crate::mapping::{Mapper, MergeError};
use crate::slam::site::{Group, Joined, gather, misalignment};
use crate::slam::{Pose2, seen_from_above};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Maps with the same resolution, backend and sensor model. Without --align they must also share
    /// their frame. The first one's settings are the defaults.
    #[arg(value_name = "MAP.occ", required = true)]
    states: Vec<PathBuf>,
    /// Where to save the map: PREFIX.yaml and .pgm for Nav2, PREFIX.occ to resume it, a picture,
    /// and the other layers.
    #[arg(short, long, value_name = "PREFIX")]
    output: PathBuf,
    /// The maps have different frames: find where they meet, and merge them in the frame of the first.
    #[arg(long)]
    align: bool,
    /// Roughly where the last map's origin lies on the first, in metres and radians, for a map that
    /// fits in several places.
    #[arg(long, value_name = "X,Y,YAW", value_parser = planar_pose, allow_hyphen_values = true, requires = "align")]
    initial_pose: Option<Pose>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

/// What has become of the states.
#[derive(Default)]
struct Merged {
    least_agreement: Option<f64>,
    /// With `--align`, the frame of each in that of the first, unless it is left out.
    frames: Vec<Option<Pose2>>,
    warnings: Vec<String>,
}

impl Merged {
    fn warn(&mut self, warning: String) {
        terminal::warn(&warning);
        self.warnings.push(warning);
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    map::start_threads(None);
    let first = &args.states[0];
    let (mut output, mut merged) = (SavedMap::at(&args.output), Merged::default());
    let mut mapper = map::resume(first, &args.settings, &mut merged.warnings)?;
    output.continue_from(first, &mapper)?;
    output.claim(&mapper)?;
    for (index, path) in args.states.iter().enumerate() {
        let is_same = |other: &PathBuf| other.canonicalize().ok() == path.canonicalize().ok();
        if args.states[..index].iter().any(is_same) {
            merged.warn(format!(
                "{} is given twice, so its evidence counts twice",
                path.display()
            ));
        }
    }
    let files = match args.align {
        true => merge_aligned(&args, &mut mapper, &mut output, &mut merged)?,
        false => {
            merge_in_place(&args, &mut mapper, &mut merged)?;
            output.save(&mapper)?
        }
    };

    let kept = output.take_kept();
    let left_out = merged.frames.iter().filter(|it| it.is_none()).count();
    let (states, scans) = (args.states.len() - left_out, mapper.scans());
    let agreement = merged.least_agreement.unwrap_or(1.0);
    let frames = args.states.iter().zip(&merged.frames);
    let frames = frames.map(|(state, frame)| (state, frame.as_ref().map(numbers)));
    if args.json {
        let frame = |(state, frame): (&PathBuf, _)| json!({"state": state.to_string_lossy(), "pose": frame});
        return terminal::print_json(&json!({
            "states": states,
            "scans_fused": scans,
            "agreement": agreement,
            "frames": frames.map(frame).collect::<Value>(),
            "files": files.iter().map(|file| file.to_string_lossy()).collect::<Value>(),
            "kept": kept.as_ref().map(|file| file.to_string_lossy()),
            "warnings": merged.warnings,
        }));
    }
    let mut text = format!("Merged {states} maps with {scans} scans in all.");
    text.extend((!args.align).then(|| format!(" Agreement: {agreement:.2}.")));
    for (state, [x, y, yaw]) in frames
        .skip(1)
        .filter_map(|(state, frame)| Some((state, frame?)))
    {
        let _ = write!(
            text,
            "\n  {} has its origin at x = {x:.2} m, y = {y:.2} m, yaw {yaw:.3}",
            state.display()
        );
    }
    terminal::print(format_args!(
        "{text}\n{}{}",
        map::describe(&mapper),
        map::where_saved(&output.names, kept.as_deref())
    ))
}

fn numbers(frame: &Pose2) -> [f64; 3] {
    [
        frame.translation.x,
        frame.translation.y,
        frame.rotation.angle(),
    ]
}

fn cannot_merge(path: &Path, args: &Args) -> String {
    format!(
        "{} cannot be merged with {}",
        path.display(),
        args.states[0].display()
    )
}

/// It gets half of the room, because merging may copy all of it.
fn load(path: &Path, args: &Args, merged: &mut Merged) -> anyhow::Result<Mapper> {
    map::load(
        path,
        &args.settings,
        Room::now().divided(2),
        &mut merged.warnings,
    )
}

/// Fuses the others into the first cell by cell.
fn merge_in_place(args: &Args, mapper: &mut Mapper, merged: &mut Merged) -> anyhow::Result<()> {
    for path in &args.states[1..] {
        let (other, name) = (load(path, args, merged)?, path.display().to_string());
        let shares = agreement::between(&[mapper.view(), other.view()]);
        let share = shares.into_iter().flatten().fold(1.0, f64::min);
        let fault = mapper.mismatches(&other).is_empty().then(|| {
            let misaligned = || {
                Some(format!(
                    "the map of {name} {}",
                    misalignment(mapper, &other)?
                ))
            };
            agreement::misfit_warning(&name, share).or_else(misaligned)
        });
        mapper
            .merge_drives(&other)
            .with_context(|| cannot_merge(path, args))?;
        merged.least_agreement = Some(merged.least_agreement.map_or(share, |it| it.min(share)));
        if let Some(fault) = fault.flatten() {
            merged.warn(format!(
                "{fault}. With --align, each map is placed where it fits"
            ));
        }
    }
    Ok(())
}

/// Joins the sites of the states that meet, and saves the result.
fn merge_aligned(
    args: &Args,
    mapper: &mut Mapper,
    output: &mut SavedMap,
    merged: &mut Merged,
) -> anyhow::Result<Vec<PathBuf>> {
    let mut groups = Vec::new();
    for (number, path) in args.states.iter().enumerate() {
        let mut own = if number == 0 {
            mapper.snapshot()
        } else {
            load(path, args, merged)?
        };
        let mismatches = mapper.mismatches_in_any_frame(&own);
        if !mismatches.is_empty() {
            return Err(MergeError::Mismatch(mismatches)).context(cannot_merge(path, args));
        }
        let opened = OpenedSite::of(path, &mut own)?;
        (number == 0).then(|| output.continue_site(&opened));
        opened
            .warning
            .into_iter()
            .for_each(|warning| merged.warn(warning));
        let given = args
            .initial_pose
            .filter(|_| number + 1 == args.states.len());
        groups.push(Group::new(
            opened.site,
            number,
            given.as_ref().map(seen_from_above),
        ));
    }
    merged.frames = vec![Some(Pose2::identity()); groups.len()];
    gather(&mut groups, true, |members: &[usize], joined: &Joined| {
        for &member in members {
            merged.frames[member] = merged.frames[member].map(|own| joined.frame * own);
        }
        for warning in joined.warnings() {
            merged.warn(format!("{}: {warning}", args.states[members[0]].display()));
        }
    })?;
    let Group {
        mut site, members, ..
    } = groups.remove(0);
    let refusal = |group: &Group| {
        let name = args.states[group.members[0]].display();
        let cure =
            "If it belongs there, name it last and give --initial-pose=X,Y,YAW for its origin.";
        let candidates =
            map::list_candidates(&Vec::from_iter(group.apart.candidates.iter().map(numbers)));
        format!(
            "{name} is left out, because {}. {cure}{candidates}",
            group.why_apart()
        )
    };
    let refusals: Vec<_> = groups.iter().map(refusal).collect();
    ensure!(members.len() > 1 || groups.is_empty(), refusals.join("\n"));
    refusals
        .into_iter()
        .for_each(|warning| merged.warn(warning));
    groups
        .iter()
        .flat_map(|it| &it.members)
        .for_each(|member| merged.frames[*member] = None);

    *mapper = site.draw()?;
    site.prune()?;
    let mut retired = site.retire_poses(|_| false);
    Ok(output.save_site(mapper, &SiteFiles::of(&site)?, &mut retired, None)?)
}
