//! `occfuse slam`, and `map --refine`: each recording is mapped on its own, and then all are joined.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::bail;

use super::drives::{Account, Apart, Drive, Seconds, timed};
use super::fusing::Fuser;
use super::made::{Made, Output};
use super::page;
use super::refined::{self, agreements};
use crate::cli::input::InitialPose;
use crate::cli::{refine, terminal};
use crate::files::{FileError, initial_pose_flag, quoted};
use crate::grid::Pose;
use crate::intake::agreement::Agreement;
use crate::intake::capitalised;
use crate::map_files::{Names, OpenedSite, SavedMap};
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
    mut output: Output,
    mut seconds: Seconds,
) -> anyhow::Result<(Account, Made)> {
    let mut mapper = start.mapper;
    let opened = match start.source {
        Some((state, true)) => timed(&mut seconds.read, || OpenedSite::of(state, &mut mapper))?,
        _ => OpenedSite::without_file(&mut mapper),
    };
    output
        .home
        .iter_mut()
        .for_each(|home| home.continue_site(&opened));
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
        let added = &own.drives()[0];
        if site
            .drives()
            .iter()
            .any(|it| (it.start, &it.name) == (added.start, &added.name))
        {
            terminal::note(format_args!(
                "the map already has a drive named {} with the same start; it is added again",
                added.name
            ));
        }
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
    let resumed = start
        .source
        .filter(|(_, is_state)| *is_state && members.len() == 1);
    let names = output.written().map(|saved| saved.names.clone());
    let place = names.as_ref().map(|names| Place {
        state: resumed.map_or(names.with(".occ"), |(state, _)| state.into()),
        names,
    });
    let mut refusals = Vec::new();
    for (number, group) in (1..).zip(groups) {
        refusals.push(set_apart(group, number, &mut drives, place.as_ref())?);
    }
    if is_extended && !is_tracked && members.len() == 1 {
        if let Some(Place { state, names }) = place.filter(|_| start.has_page) {
            let story = page::story(&site, &drives, &refusals);
            let page = page::write(names.with(".apart-1.html"), &state, &site.draw()?, story).ok();
            refusals.extend(page.map(|it| format!("  {} shows them on the map.", it.display())));
        }
        bail!(refusals.join("\n"));
    }
    refusals.iter().for_each(terminal::warn);
    warnings.extend(refusals);

    let moved = Some(site.movement_since(&places)).filter(|_| !places.is_empty());
    let mapper = timed(&mut seconds.fuse, || site.draw())?;
    let mut account = Account {
        warnings,
        moved: moved.map(|it| [it.metres, it.at.x, it.at.y]),
        ..Account::new(drives, seconds, &mapper)
    };
    let mut made = Made::new(mapper, Some(site), None);
    if let Some(saved) = output.written() {
        write(&mut made, saved, start.has_page, &mut account)?;
    }
    made.home = output.home;
    let moved = moved.map(|moved| format!("\n{}.", capitalised(&moved.to_string())));
    account.summary.extend(moved);
    Ok((account, made))
}

/// Saves the map with its pictures, and adds their names to the account.
fn write(
    made: &mut Made,
    saved: &mut SavedMap,
    has_page: bool,
    account: &mut Account,
) -> anyhow::Result<()> {
    let Account {
        drives,
        seconds,
        warnings,
        summary,
        ..
    } = account;
    let mapped: Vec<_> = drives.iter().filter(|it| it.apart.is_none()).collect();
    let site = made.site.as_ref().filter(|_| has_page);
    let story = site.map(|site| page::story(site, drives, warnings));
    account.files = timed(&mut seconds.write, || made.write(saved, &mapped))?;
    let [path, state] = [PAGE, ".occ"].map(|end| saved.names.with(end));
    let page = timed(&mut seconds.write, || {
        story.map(|story| page::write(path, &state, &made.mapper, story))
    });
    // The map is saved by now.
    let page = page.transpose().unwrap_or_else(|error| {
        terminal::warn(&error);
        warnings.push(error.to_string());
        None
    });
    account.kept = saved.take_kept();
    *summary += &super::where_saved(&saved.names, account.kept.as_deref());
    *summary += &refined::summary(&mapped, &saved.names);
    let invitation =
        |page: &PathBuf| format!("\nTo look at it or draw on it, open {}.", page.display());
    summary.extend(page.iter().map(invitation));
    account.files.extend(page);
    Ok(())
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
            fuser.fuse(&mut own, scans, |skip| drive.scans.count_refused(skip))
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

/// The prefix that is written, and the `.occ` file that a drive without a place should be added to.
struct Place<'a> {
    state: PathBuf,
    names: &'a Names,
}

/// Deals with drives that were not found on the map, and says how to place them. If the map is written,
/// they are saved beside it.
fn set_apart(
    mut group: Group,
    number: usize,
    drives: &mut [Drive],
    map: Option<&Place>,
) -> anyhow::Result<String> {
    let members: Vec<_> = group.members.iter().map(|it| &drives[*it]).collect();
    let start = members[0].refined.as_ref().map(|it| it.first_recorded);
    let place = |frame: &Pose2| (lifted(frame) * start.unwrap_or_default()).planar_parts();
    let mut candidates: Vec<_> = group.apart.candidates.iter().map(place).collect();
    let recordings = Vec::from_iter(members.iter().map(|it| quoted(&it.path))).join(" ");
    let mut text = format!(
        "{recordings} could not be placed on the map with confidence, because {}, so it is ",
        group.why_apart()
    );
    let mut state = None;
    if let Some(map) = map {
        let mut saved = SavedMap::at(&map.names.with(&format!(".apart-{number}")));
        Made::new(group.site.draw()?, Some(group.site), None).write(&mut saved, &members)?;
        text += &format!(
            "saved apart as {}. If it belongs there, say roughly where it starts:\n    \
             occfuse slam {recordings} --resume {} -o {} --initial-pose=X,Y,YAW",
            state.insert(saved.names.with(".occ")).display(),
            quoted(&map.state),
            quoted(map.names.with("")),
        );
    } else {
        text += "left out. If it belongs there, add it with --resume and --initial-pose=X,Y,YAW.";
    }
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
    for (number, pose) in (1..).zip(poses) {
        let _ = write!(text, "\n    {number}. {}", initial_pose_flag(*pose));
    }
    text
}
