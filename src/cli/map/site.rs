//! `occfuse slam`, and `map --refine`: each recording is mapped on its own, and then all are joined.

use std::fmt::Write;
use std::path::Path;

use anyhow::bail;

use super::drives::{Apart, Drive, Report, Seconds, timed};
use super::fusing::Fuser;
use super::page;
use super::refined::{self, Refined, agreements};
use crate::cli::input::InitialPose;
use crate::cli::{refine, terminal};
use crate::files::{FileError, quoted};
use crate::grid::Pose;
use crate::intake::agreement::Agreement;
use crate::intake::capitalised;
use crate::map_files::{OpenedSite, SavedMap, SiteFiles};
use crate::mapping::Mapper;
use crate::recording::Base;
use crate::slam::site::{Group, Joined, Site, gather};
use crate::slam::{FixedMap, Pose2, lifted, seen_from_above};
use crate::view::PAGE;

/// What the recordings are added to.
pub(super) struct Start<'a> {
    pub mapper: Mapper,
    /// The state or the Nav2 map that it comes from, and whether that is a state.
    pub source: Option<(&'a Path, bool)>,
    pub initial_pose: InitialPose,
    pub threads: usize,
    /// Those so far, which have been printed.
    pub warnings: Vec<String>,
    pub has_page: bool,
}

pub(super) fn run(
    start: Start,
    mut drives: Vec<Drive>,
    mut output: SavedMap,
    mut seconds: Seconds,
) -> anyhow::Result<(Report, Mapper)> {
    let mut mapper = start.mapper;
    let opened = match start.source {
        Some((state, true)) => timed(&mut seconds.read, || OpenedSite::of(state, &mut mapper))?,
        _ => OpenedSite::without_file(&mut mapper),
    };
    output.continue_site(&opened);
    let OpenedSite {
        mut site,
        last_pose,
        warning,
        ..
    } = opened;
    let mut warnings = start.warnings;
    warnings.extend(warning.inspect(|it| terminal::warn(it)));
    let (is_extended, places) = (!site.is_empty(), site.places());
    let mut initial_pose = None;
    // On a map that cannot move, the localiser holds a drive to it as it goes.
    let is_tracked = site.has_frozen_part() && !site.has_keyframes() && drives.len() == 1;
    if is_tracked || start.initial_pose.is_given() {
        let source = start.source.map_or(Path::new(""), |(path, _)| path);
        let map =
            FixedMap::of_view(mapper.view()).map_err(|error| FileError::new(source, error))?;
        initial_pose = start.initial_pose.on(&map)?;
        drives[0].scans.base = is_tracked.then_some(Base {
            map,
            initial_pose,
            last_pose,
        });
    }

    let mut groups = Vec::new();
    for (number, drive) in drives.iter_mut().enumerate() {
        let (own, first_pose) = survey(drive, &mapper, start.threads, &mut seconds)?;
        let given = initial_pose.take().map(|pose| pose * first_pose.inverse());
        let given = given.or(drive.scans.given_start()).filter(|_| is_extended);
        groups.push(Group::new(own, number, given.as_ref().map(seen_from_above)));
    }
    drop(mapper);
    groups.sort_by_key(|it| {
        (
            it.site.drives()[0].start,
            drives[it.members[0]].path.clone(),
        )
    });
    if is_tracked {
        site.extend(groups.remove(0).site)?;
    }
    if is_extended {
        groups.insert(0, Group::new(site, drives.len(), None));
    }
    let note = |members: &[usize], joined: &Joined| note_join(&mut drives, members, joined);
    timed(&mut seconds.refine, || {
        gather(&mut groups, is_extended, note)
    })?;

    let Group {
        mut site, members, ..
    } = groups.remove(0);
    let state = match start.source {
        Some((state, true)) if members.len() == 1 => state.to_owned(),
        _ => output.names.with(".occ"),
    };
    let mut refusals = Vec::new();
    for (number, group) in (1..).zip(groups) {
        let prefix = output.names.with(&format!(".apart-{number}"));
        refusals.push(save_apart(
            group,
            &mut drives,
            &prefix,
            (&state, &output.names.with("")),
        )?);
    }
    if is_extended && !is_tracked && members.len() == 1 {
        if start.has_page {
            let (path, story) = (
                output.names.with(".apart-1.html"),
                page::story(&site, &drives, &refusals),
            );
            let page = page::write(path, &state, &site.draw()?, story).ok();
            refusals.extend(page.map(|it| format!("  {} shows them on the map.", it.display())));
        }
        bail!(refusals.join("\n"));
    }
    refusals.iter().for_each(terminal::warn);
    warnings.extend(refusals);

    let moved = site.movement_since(&places);
    let mapper = timed(&mut seconds.fuse, || site.draw())?;
    let mapped: Vec<_> = drives.iter().filter(|it| it.apart.is_none()).collect();
    let story = start
        .has_page
        .then(|| page::story(&site, &drives, &warnings));
    let mut files = timed(&mut seconds.write, || {
        save(&mut site, &mapper, &mapped, &mut output)
    })?;
    let [path, state] = [PAGE, ".occ"].map(|end| output.names.with(end));
    let page = story.map(|story| {
        timed(&mut seconds.write, || {
            page::write(path, &state, &mapper, story)
        })
    });
    // The map is saved by now.
    let page = page.transpose().unwrap_or_else(|error| {
        terminal::warn(&error);
        warnings.push(error.to_string());
        None
    });
    let kept = output.take_kept();
    let mut summary = super::summary(&mapper, &output.names.with(".occ"), kept.clone());
    summary += &refined::summary(&mapped, &output.names);
    summary.extend(
        page.iter()
            .map(|it| format!("\nTo look at it or draw on it, open {}.", it.display())),
    );
    files.extend(page);
    let moved = Some(moved).filter(|_| !places.is_empty());
    summary.extend(moved.map(|moved| format!("\n{}.", capitalised(&moved.to_string()))));
    let moved = moved.map(|it| [it.metres, it.at.x, it.at.y]);
    let report = Report {
        drives,
        seconds,
        files,
        kept,
        warnings,
        moved,
        summary,
    };
    Ok((report, mapper))
}

/// Maps one recording with the settings of `mapper`. With its site comes the recorded pose at its first scan.
fn survey(
    drive: &mut Drive,
    mapper: &Mapper,
    threads: usize,
    seconds: &mut Seconds,
) -> anyhow::Result<(Site, Pose)> {
    let name = drive
        .path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let (mut site, mut own) = (Site::frozen(mapper.emptied()), mapper.emptied());
    let (mut first_pose, mut last_recorded) = (None, Pose::default());
    let progress = refine::progress();
    while let Some(mut section) =
        timed(&mut seconds.refine, || drive.scans.next_section(&progress))?
    {
        own = mapper.emptied();
        let mut fuser = Fuser::new(&mut own, false, threads)?;
        let scans = section.scans.make_contiguous();
        timed(&mut seconds.fuse, || {
            fuser.fuse(&mut own, scans, &mut drive.scans)
        })?;
        drive.fused += own.scans();
        let shares = agreements(scans, &own);
        let agreements = drive
            .agreement
            .into_iter()
            .chain(fuser.returns.agreement(own.view()));
        drive.agreement = agreements.min_by(|a: &Agreement, b| a.share.total_cmp(&b.share));
        first_pose.get_or_insert(section.first_recorded);
        let Some(&recorded) = section.recorded.last() else {
            continue;
        };
        let mut part = section.site(&name, own.emptied());
        part.set_drawn(own.snapshot());
        let frame = site
            .last_pose()
            .map(|last| seen_from_above(&(last * last_recorded.inverse())));
        drive.refined.get_or_insert_default().add(
            section,
            &frame.unwrap_or_default(),
            &part,
            &shares,
        );
        last_recorded = recorded;
        match frame {
            None => site = part,
            Some(frame) => timed(&mut seconds.refine, || {
                site.continue_with(part, &frame)?;
                own = site.draw()?;
                site.prune()
            })?,
        }
    }
    drop(progress);
    drive.conclude(&own, None)?;
    Ok((site, first_pose.unwrap_or_default()))
}

fn note_join(drives: &mut [Drive], members: &[usize], joined: &Joined) {
    for refined in drives
        .iter_mut()
        .enumerate()
        .filter(|it| members.contains(&it.0))
    {
        refined
            .1
            .refined
            .iter_mut()
            .for_each(|it| it.shift(&joined.frame));
    }
    for warning in joined.warnings() {
        drives[members[0]].warn(warning.into());
    }
}

fn save(
    site: &mut Site,
    mapper: &Mapper,
    drives: &[&Drive],
    output: &mut SavedMap,
) -> anyhow::Result<Vec<std::path::PathBuf>> {
    let refined: Vec<&Refined> = drives.iter().filter_map(|it| it.refined.as_ref()).collect();
    let picture = refined::picture(site, &refined, mapper)?;
    site.prune()?;
    let mut retired = site.retire_poses(|drive| drive.is_new());
    Ok(output.save_site(mapper, &SiteFiles::of(site)?, &mut retired, Some(&picture))?)
}

/// Saves drives that have no place on the map, and says how to give them one. `map` is the state to
/// resume for that, and the prefix to write.
fn save_apart(
    mut group: Group,
    drives: &mut [Drive],
    prefix: &Path,
    map: (&Path, &Path),
) -> anyhow::Result<String> {
    let (mut output, mapper) = (SavedMap::at(prefix), group.site.draw()?);
    let members: Vec<_> = group.members.iter().map(|it| &drives[*it]).collect();
    save(&mut group.site, &mapper, &members, &mut output)?;

    let state = output.names.with(".occ");
    let start = members[0].refined.as_ref().map(|it| it.first_recorded);
    let place = |frame: &Pose2| {
        let pose = lifted(frame) * start.unwrap_or_default();
        [pose.position().x, pose.position().y, pose.yaw()]
    };
    let mut candidates: Vec<_> = group.apart.candidates.iter().map(place).collect();
    let word = |path: &Path| quoted(path);
    let names = Vec::from_iter(members.iter().map(|it| word(&it.path))).join(" ");
    let why = group.why_apart();
    let mut text = format!(
        "{names} is not surely found on the map, as {why}, so it is saved apart as {}. If it belongs \
         there, say roughly where it starts:\n    occfuse slam {names} --resume {} -o {} --initial-pose=X,Y,YAW",
        state.display(),
        word(map.0),
        word(map.1),
    );
    text += &list_candidates(&candidates);
    for member in group.members {
        let (state, candidates) = (state.clone(), std::mem::take(&mut candidates));
        drives[member].apart = Some(Apart { state, candidates });
    }
    Ok(text)
}

/// Lines that offer each of these poses as a flag.
pub(in crate::cli) fn list_candidates(poses: &[[f64; 3]]) -> String {
    let mut text = String::from(if poses.is_empty() {
        ""
    } else {
        "\n  These places fit best:"
    });
    for (number, [x, y, yaw]) in (1..).zip(poses) {
        let _ = write!(
            text,
            "\n    {number}. --initial-pose={x:.2},{y:.2},{yaw:.3}"
        );
    }
    text
}
