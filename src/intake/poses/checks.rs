//! The checks on the links that pose a lidar.

use std::collections::HashMap;

use super::continuity::Discontinuity;
use super::link::Link;
use super::link_record::LinkRecord;
use super::repeats::RepeatFault;
use super::step::{Source, Step};
use super::tf_tree::TfTree;
use super::trajectory::Trajectory;
use crate::grid::Pose;
use crate::intake::frame_roles;
use crate::intake::{Findings, nanoseconds, seconds};
use crate::mapping::Stamp;
use crate::settings::Settings;

/// Follows every link between the map frame and the lidars.
#[derive(Default)]
pub(crate) struct PoseChecks {
    /// By parent and child.
    records: HashMap<(String, String), LinkRecord>,
}

impl PoseChecks {
    /// The links that pose `lidar` in `target`, as parent and child, the lowest first.
    pub fn links(tree: &TfTree, target: &str, lidar: &str) -> Vec<(String, String)> {
        let chain = tree.chain(target, lidar).unwrap_or_default();
        let used = chain
            .iter()
            .filter(|link| tree.chain(target, link.0).is_some());
        used.map(|&(parent, child, _)| (parent.into(), child.into()))
            .collect()
    }

    /// Tells the tree which gaps it may bridge.
    pub fn configure(tree: &mut TfTree, settings: &Settings) {
        tree.max_gap = Some(nanoseconds(settings.max_pose_gap) as u64);
    }

    /// Tells a trajectory the same.
    pub fn configure_trajectory(trajectory: &mut Trajectory, settings: &Settings) {
        trajectory.max_gap = Some(nanoseconds(settings.max_pose_gap) as u64);
    }

    /// Judges the sample that one of the [`links`](Self::links) has just taken.
    pub fn follow(
        &mut self,
        tree: &mut TfTree,
        key @ (parent, child): &(String, String),
        (stamp, pose): (Stamp, Pose),
        (target, lidar): (&str, &str),
        settings: &Settings,
        findings: &mut Findings,
    ) {
        if !self.records.contains_key(key) {
            self.records.insert(
                key.clone(),
                LinkRecord::named(format!("{parent} -> {child}")),
            );
        }
        let Some(record) = self.records.get_mut(key) else {
            return;
        };
        record.began.get_or_insert(stamp);
        if !record.lever.1.is_same(&pose) && child != lidar {
            let below = tree.chain(child, lidar).unwrap_or_default();
            if below.iter().any(|(_, _, link)| link.has_moved) {
                record.odometry_frame.get_or_insert_with(|| child.clone());
                record.continuity.source = match frame_roles::is_odometry(child) {
                    true => Source::Localiser,
                    false => Source::Unknown,
                };
                // A localiser dates its correction ahead of the odometry.
                let lever = tree.lookup(child, lidar, stamp).ok().or_else(|| {
                    let known = below.iter().filter_map(|(_, _, link)| Some(link.span()?.1));
                    tree.lookup(child, lidar, known.min()?).ok()
                });
                record.lever.0 = lever.filter(Pose::is_finite).unwrap_or(record.lever.0);
            }
            record.lever.1 = pose;
        }
        let Some(link) = tree.link_mut(parent, child) else {
            return;
        };
        let lever = record.lever.0;
        let fault = record
            .continuity
            .follow(link, (stamp, pose), &lever, settings.max_jump);
        if let Some(fault) = fault.filter(|fault| !is_offset(fault, tree, target, lidar)) {
            record.report(fault, settings, findings);
        }
    }

    /// The stamp after which some link's poses may yet turn out to be strays.
    pub fn doubtful_after(&self) -> Option<Stamp> {
        let records = self.records.values();
        records
            .filter_map(|record| record.continuity.doubtful_after())
            .min()
    }

    /// Judges all samples of a recording's links.
    pub fn review(
        &mut self,
        tree: &mut TfTree,
        (target, lidar): (&str, &str),
        settings: &Settings,
        findings: &mut Findings,
    ) {
        for key @ (parent, child) in &Self::links(tree, target, lidar) {
            let is_new = !self.records.contains_key(key);
            let Some(link) = tree
                .link_mut(parent, child)
                .filter(|link| is_new && link.has_moved)
            else {
                continue;
            };
            for (stamp, pose) in std::mem::take(&mut link.samples) {
                if let Some(link) = tree.link_mut(parent, child) {
                    link.place(stamp, pose);
                }
                self.follow(
                    tree,
                    key,
                    (stamp, pose),
                    (target, lidar),
                    settings,
                    findings,
                );
            }
            if let (Some(record), Some(link)) =
                (self.records.get_mut(key), tree.link_mut(parent, child))
                && let Some(fault) =
                    record
                        .continuity
                        .finish(link, &record.lever.0, settings.max_jump)
            {
                record.report(fault, settings, findings);
            }
        }
        Self::inspect(tree, target, lidar, findings);
    }

    /// Judges all samples of a trajectory.
    pub fn review_trajectory(
        trajectory: &mut Trajectory,
        settings: &Settings,
        findings: &mut Findings,
    ) {
        Self::configure_trajectory(trajectory, settings);
        let (link, lidar) = (&mut trajectory.link, Pose::default());
        let mut record = LinkRecord::named(trajectory.name.clone());
        record.began = link.span().map(|(first, _)| first);
        let mut faults = Vec::new();
        for (stamp, pose) in std::mem::take(&mut link.samples) {
            link.place(stamp, pose);
            faults.extend(
                record
                    .continuity
                    .follow(link, (stamp, pose), &lidar, settings.max_jump),
            );
        }
        for fault in
            faults
                .into_iter()
                .chain(record.continuity.finish(link, &lidar, settings.max_jump))
        {
            record.report(fault, settings, findings);
        }
        note_repeats(&trajectory.name, link, findings);
    }

    /// Notes the faults of the tree that look-ups between two frames work around.
    pub fn inspect(tree: &mut TfTree, target: &str, lidar: &str, findings: &mut Findings) {
        for (parent, child) in Self::links(tree, target, lidar) {
            let name = format!("{parent} -> {child}");
            let parents: Vec<_> = tree.links_of(&child).map(|(parent, _)| parent).collect();
            if parents.len() > 1 {
                findings.note("two_parents", &child, || {
                    format!(
                        "frame {child} has more than one parent ({}); the one that leads to \
                         {target} is used. Publish only one of them",
                        parents.join(", ")
                    )
                });
            }
            let Some(link) = tree.link_mut(&parent, &child) else {
                continue;
            };
            if link.fixed.is_some() && !link.samples.is_empty() {
                findings.note("static_and_dynamic", &name, || {
                    format!(
                        "{name} is on both /tf and /tf_static; /tf is used where it has data. \
                         Publish it on only one of them"
                    )
                });
            }
            if let Some(until) = link.unreported_change.take() {
                findings.note("static_change", &name, || {
                    format!(
                        "the static transform {name} changes after {:.3} s. Earlier scans keep the \
                         old one; if that was wrong, map them again with the new one",
                        seconds(until)
                    )
                });
            }
            note_repeats(&name, link, findings);
        }
    }
}

/// Whether another link undoes a jump, so that the lidar stays where it was.
fn is_offset(fault: &Discontinuity, tree: &TfTree, target: &str, lidar: &str) -> bool {
    let Discontinuity::Jump {
        before,
        after,
        step,
    } = fault
    else {
        return false;
    };
    let [from, to] = [before.0, after.0].map(|stamp| tree.lookup(target, lidar, stamp).ok());
    from.zip(to)
        .is_some_and(|(from, to)| Step::between(&from, &to).size() < step.size() / 3.0)
}

fn note_repeats(name: &str, link: &mut Link, findings: &mut Findings) {
    match link.repeats.fault.take() {
        Some(RepeatFault::StampStandsStill(stamp)) => findings.note("frozen_tf", name, || {
            format!(
                "the stamps of {name} stand still at {:.3} s while it moves, so its poses have no \
                 time; check its publisher's clock and use_sim_time",
                seconds(stamp)
            )
        }),
        Some(RepeatFault::TwoPublishers(stamp)) => findings.note("two_publishers", name, || {
            format!(
                "{name} has two publishers, which give different poses for one stamp, as at {:.3} \
                 s. Only one is followed, and it may be the wrong one; stop the other",
                seconds(stamp)
            )
        }),
        None => {}
    }
}
