//! A site: the drives that make up one map, as a pose graph with what it takes to draw them again.
//!
//! A [`Slam`](super::Slam) works on one drive. Its result, a [`DriveGraph`] and the placed scans,
//! makes a site of one drive, and sites grow by [`joining`]. [`drawing`] lets the newest drive decide
//! what is there, [`history`] remembers what the others saw, [`pruning`] keeps the size in step with the
//! ground that is covered, and [`codec`] stores it all.
//!
//! The graph is always at its optimum, so an edge needs no measurement: that is the relative pose
//! which its keyframes have, and the edge says only how firmly they are held there.

mod alignment;
mod codec;
mod drawing;
mod drive_graph;
mod editing;
mod gathering;
mod history;
mod joining;
mod optimising;
mod pruning;
mod registering;
mod stored_scan;
#[cfg(test)]
pub(crate) mod tests;
mod trajectory;

use std::sync::Arc;

pub(crate) use alignment::{align, misalignment, shift_of};
pub(crate) use codec::GraphError;
pub(crate) use drive_graph::DriveGraph;
pub(crate) use gathering::{Group, gather};
pub(crate) use joining::Joined;
pub(crate) use pruning::Sections;
pub(crate) use trajectory::DrivePoses;

use super::planar::{Information, Pose2, lifted};
use crate::edits::Applied;
use crate::grid::Pose;
use crate::mapping::{History, Mapper, PosedScan, Stamp, StoredSettings};
use editing::Window;
use stored_scan::StoredScan;

/// One recording or one run of a node, or a section of a long one.
#[derive(Clone, Debug)]
pub(crate) struct Drive {
    /// No two drives of a site have the same number.
    pub number: u32,
    /// What the user knows it by, such as the recording's name.
    pub name: String,
    /// The stamp of its first scan.
    pub start: Stamp,
    /// The settings with which its scans are read.
    settings: StoredSettings,
    /// What is left of it, if the map has been cropped.
    window: Option<Window>,
    /// The base at each scan, unless those poses have gone to a file.
    rows: Vec<Row>,
    /// Whether it has been added since the site was opened.
    is_new: bool,
    /// The number of the section with which its recording or run began, which may be its own.
    first_section: u32,
    /// Whether the site's history or its frozen part has it already.
    is_recorded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Row {
    stamp: Stamp,
    /// In the map frame.
    pose: Pose,
    /// The keyframe with which it moves.
    keyframe: Option<usize>,
}

#[derive(Clone, Debug)]
struct Keyframe {
    /// The number of its drive.
    drive: u32,
    pose: Pose2,
    /// The scans that move with it, and its pose at which their poses hold.
    scans: Arc<[StoredScan]>,
    posed_at: Pose2,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Edge {
    /// `None` stands for the frozen part of the map.
    from: Option<usize>,
    to: usize,
    /// Along the axes of `to`.
    information: Information,
}

/// A scan of a drive that has a place.
pub(crate) struct PlacedScan {
    pub keyframe: usize,
    /// In the map frame.
    pub posed: PosedScan,
    pub base: (Stamp, Pose),
    /// Whether its ranges may be packed at once, to save memory.
    pub may_be_rounded: bool,
}

#[derive(Debug)]
pub(crate) struct Site {
    /// Oldest first.
    drives: Vec<Drive>,
    /// Those of a drive are together and in order. The first one holds the map frame in place.
    keyframes: Vec<Keyframe>,
    edges: Vec<Edge>,
    /// The evidence that has no scans to draw it again: a Nav2 map, a state without a graph, or clouds.
    /// It is an empty map if there is none, and has the site's settings.
    frozen: Mapper,
    /// The map up to a number of drives, for as long as none of those has moved.
    drawn: Option<(Mapper, usize)>,
    /// The layers over days, once the site has been drawn with several drives.
    history: Option<History>,
    /// The user's edits, which are part of neither map above.
    pub edits: Option<Applied>,
    /// How many scans have gone into the map.
    scans: u64,
}

impl Keyframe {
    /// Its scans in the map frame.
    fn posed_scans(&self) -> impl Iterator<Item = PosedScan> {
        let shift =
            (self.pose != self.posed_at).then(|| lifted(&(self.pose * self.posed_at.inverse())));
        self.scans.iter().map(move |scan| scan.unpacked(shift))
    }
}

impl Site {
    /// A map whose scans are not known, or an empty one.
    pub fn frozen(mut map: Mapper) -> Self {
        Self {
            drives: Vec::new(),
            keyframes: Vec::new(),
            edges: Vec::new(),
            scans: map.scans(),
            history: map.history_of_several(),
            edits: map.edits.take(),
            frozen: map,
            drawn: None,
        }
    }

    /// The site of one drive. `empty` is a map with its settings and without evidence.
    pub fn of_drive(
        name: &str,
        graph: &DriveGraph,
        scans: impl Iterator<Item = PlacedScan>,
        empty: Mapper,
    ) -> Self {
        let mut own_scans = vec![Vec::new(); graph.len()];
        let mut rows = Vec::new();
        for PlacedScan {
            keyframe,
            posed,
            base: (stamp, pose),
            may_be_rounded,
        } in scans
        {
            let keyframe = graph.index_of(keyframe);
            if let Some(index) = keyframe {
                let exact = StoredScan::exact(posed);
                let packed = may_be_rounded
                    .then(|| exact.packed(empty.settings()))
                    .flatten();
                own_scans[index].push(packed.unwrap_or(exact));
            }
            rows.push(Row {
                stamp,
                pose,
                keyframe,
            });
        }
        let keyframe = |(&pose, scans): (&Pose2, Vec<_>)| Keyframe {
            drive: 1,
            pose,
            scans: scans.into(),
            posed_at: pose,
        };
        Self {
            scans: rows.len() as u64,
            drives: vec![Drive {
                number: 1,
                name: name.into(),
                start: rows.first().map_or(0, |row| row.stamp),
                settings: StoredSettings::of(empty.settings()),
                rows,
                is_new: true,
                window: None,
                first_section: 1,
                is_recorded: false,
            }],
            keyframes: graph.poses.iter().zip(own_scans).map(keyframe).collect(),
            edges: graph.edges.clone(),
            frozen: empty,
            edits: None,
            history: None,
            drawn: None,
        }
    }

    /// A copy that shares the scans and the evidence with this one.
    pub fn snapshot(&mut self) -> Self {
        Self {
            drives: self.drives.clone(),
            keyframes: self.keyframes.clone(),
            edges: self.edges.clone(),
            frozen: self.frozen.snapshot(),
            edits: self.edits.clone(),
            drawn: (self.drawn.as_mut()).map(|(map, drives)| (map.snapshot(), *drives)),
            history: self.history.clone(),
            scans: self.scans,
        }
    }

    pub fn drives(&self) -> &[Drive] {
        &self.drives
    }

    /// Whether any part of it can be moved and drawn again.
    pub fn has_keyframes(&self) -> bool {
        !self.keyframes.is_empty()
    }

    /// Whether it has evidence that cannot be drawn again.
    pub fn has_frozen_part(&self) -> bool {
        self.frozen.bounds().is_some()
    }

    pub fn is_empty(&self) -> bool {
        !self.has_keyframes() && !self.has_frozen_part()
    }

    /// Gives the keyframes new poses. Their scans, the trajectory and the history follow.
    pub fn move_to(&mut self, poses: &[Pose2]) {
        let shift = |(keyframe, pose): (&Keyframe, &Pose2)| {
            (keyframe.pose != *pose).then(|| lifted(&(pose * keyframe.pose.inverse())))
        };
        let shifts: Vec<_> = self.keyframes.iter().zip(poses).map(shift).collect();
        self.move_history(&shifts);
        for row in self.drives.iter_mut().flat_map(|drive| &mut drive.rows) {
            if let Some(shift) = row.keyframe.and_then(|index| shifts[index]) {
                row.pose = shift * row.pose;
            }
        }
        let drawn = self.drawn.as_ref().map_or(0, |(_, drives)| *drives);
        let is_drawn = |number: u32| self.drives[..drawn].iter().any(|it| it.number == number);
        let moved = self
            .keyframes
            .iter()
            .zip(&shifts)
            .filter(|(_, shift)| shift.is_some());
        if moved.map(|(keyframe, _)| keyframe.drive).any(is_drawn) {
            self.drawn = None;
        }
        for (keyframe, pose) in self.keyframes.iter_mut().zip(poses) {
            keyframe.pose = *pose;
        }
    }

    fn poses(&self) -> Vec<Pose2> {
        self.keyframes
            .iter()
            .map(|keyframe| keyframe.pose)
            .collect()
    }
}
