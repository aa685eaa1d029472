//! Mending all poses of a recording: tracking and loop closure side by side, then a last fit of
//! every scan to all the others.

mod final_fit;
mod first_pass;

use std::collections::{BTreeMap, BTreeSet};

use super::planar::Pose2;
use super::tracking::Observation;
use first_pass::FirstPass;

/// What became of a recording's poses.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Mended {
    /// Each scan's pose, or `None` if tracking was lost. The first is as its hint.
    pub poses: Vec<Option<Pose2>>,
    /// Whether the hints made as sharp a map, so that they are the poses.
    pub keeps_hints: bool,
    /// The two ends of each loop, as numbers of scans.
    pub loops: Vec<[usize; 2]>,
    /// For each lidar, by how many radians it seems turned from the mount that its hints assume.
    pub mount_errors: BTreeMap<u64, f64>,
    /// The lidars that seem upside down from that mount.
    pub mirrored: BTreeSet<u64>,
    /// The metres driven where neither the surfaces nor odometry showed how far.
    pub blind_metres: f64,
    /// The longest drive that rests on odometry alone: its first scan, and its metres.
    pub longest_coast: (usize, f64),
    /// The first scan that, after lost tracking, is found far from where the odometry leads, and
    /// how many metres and radians from there.
    pub relocation: Option<(usize, (f64, f64))>,
}

/// Mends the poses of `count` scans, which `observe` gives by number. `progress` is told how many
/// have been tracked. The result does not depend on the number of threads.
pub(crate) fn mend(
    count: usize,
    observe: impl Fn(usize) -> Observation + Sync,
    progress: impl Fn(usize),
) -> Mended {
    let pass = FirstPass::run(count, &observe, progress);
    let anchors = pass.placed_anchors();
    let mut poses = final_fit::fit_all(&pass.closer.graph, &anchors, &observe);
    let hints: Vec<_> = pass.steps.iter().map(|step| step.hint.pose()).collect();
    let first = poses
        .iter()
        .zip(&hints)
        .find_map(|(pose, hint)| Some(hint * pose.as_ref()?.inverse()));
    if let Some(shift) = first {
        poses
            .iter_mut()
            .flatten()
            .for_each(|pose| *pose = shift * *pose);
    }
    let lead_in = pass.lead_in(&anchors);
    for (pose, hint) in poses.iter_mut().zip(&hints).take(lead_in) {
        *pose = Some(*hint);
    }

    let scans_of = |keys: [usize; 2]| keys.map(|key| pass.key_scans[key]);
    let closures = pass
        .closer
        .graph
        .closures()
        .map(|edge| scans_of([edge.from, edge.to]));
    let keeps_hints = final_fit::is_as_sharp(&hints, &poses, closures, &observe);
    let loops = pass.closer.loops().iter().copied().map(scans_of);
    Mended {
        relocation: pass.relocation(&poses),
        loops: loops
            .filter(|ends| ends.iter().all(|&scan| poses[scan].is_some()))
            .collect(),
        poses: if keeps_hints {
            hints.into_iter().map(Some).collect()
        } else {
            poses
        },
        keeps_hints,
        mount_errors: pass.mount_errors(),
        mirrored: pass.mirrored(),
        blind_metres: pass.blind_metres(),
        longest_coast: pass.longest_coast(),
    }
}
