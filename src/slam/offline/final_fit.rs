//! Fitting every scan to the surfaces of all key scans, and judging whether that was a gain.

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use crate::slam::loops::Graph;
use crate::slam::matching::{FROM_NEARBY, Outline, Prior, Surfaces, align};
use crate::slam::planar::{Pose2, information, is_near, place};
use crate::slam::tracking::{Anchor, Observation};

/// How often the key scans are fitted to the surfaces of all, before every scan is.
const ROUNDS: usize = 2;
/// The most scans on which sharpness is judged.
const JUDGED_SCANS: usize = 2000;

/// The pose of each scan that has an anchor.
pub(super) fn fit_all(
    graph: &Graph,
    anchors: &[Option<Anchor>],
    observe: &(impl Fn(usize) -> Observation + Sync),
) -> Vec<Option<Pose2>> {
    let mut keys: Vec<_> = anchors.iter().flatten().map(|anchor| anchor.key).collect();
    keys.dedup();
    let outline = |key: usize| &*graph.keys()[key].outline;
    let surfaces_at =
        |poses: &[Pose2]| Surfaces::new(keys.iter().map(|&key| (outline(key), poses[key])));
    let mut poses = graph.poses().to_vec();
    for _ in 0..ROUNDS {
        let surfaces = surfaces_at(&poses);
        let fit = |(key, pose): (usize, &mut Pose2)| *pose = fitted(&surfaces, outline(key), *pose);
        poses.par_iter_mut().enumerate().for_each(fit);
    }
    let surfaces = surfaces_at(&poses);
    let fit = |(scan, anchor): (usize, &Option<Anchor>)| {
        anchor.map(|Anchor { key, offset }| {
            fitted(&surfaces, &observe(scan).outline, poses[key] * offset)
        })
    };
    anchors.par_iter().enumerate().map(fit).collect()
}

fn fitted(surfaces: &Surfaces, outline: &Outline, pose: Pose2) -> Pose2 {
    let prior = Prior {
        pose,
        information: information(0.03, 0.02),
    };
    align(surfaces, &outline.samples, pose, &prior, FROM_NEARBY).pose
}

/// Whether the given poses are as good as the mended ones: they close the same loops, and make as
/// sharp a map. Matching has errors of its own, which good poses should be spared.
pub(super) fn is_as_sharp(
    given: &[Pose2],
    mended: &[Option<Pose2>],
    closures: impl Iterator<Item = [usize; 2]>,
    observe: &impl Fn(usize) -> Observation,
) -> bool {
    let placed: Vec<_> = (0..given.len())
        .filter_map(|scan| Some((scan, mended[scan]?)))
        .collect();
    let successive = placed.windows(2).map(|pair| [pair[0].0, pair[1].0]);
    let agrees = |[from, to]: [usize; 2]| {
        let motion = mended[from]
            .zip(mended[to])
            .map(|(from, to)| from.inv_mul(&to));
        motion.is_some_and(|motion| is_near(&given[from].inv_mul(&given[to]), &motion, 0.15, 0.03))
    };
    // Without odometry, scans before the first with any points have no pose, and draw nothing either.
    let is_whole = placed
        .first()
        .is_none_or(|(first, _)| first + placed.len() == given.len());
    if !is_whole || !closures.chain(successive).all(agrees) {
        return false;
    }
    // The sharper a map, the fewer squares of 5 cm its points fall in. The squares are turned,
    // because a wall along their borders would count twice.
    let mut squares = [FxHashSet::default(), FxHashSet::default()];
    for &(scan, pose) in placed.iter().step_by(placed.len() / JUDGED_SCANS + 1) {
        let samples = observe(scan).outline.samples;
        for (squares, pose) in squares.iter_mut().zip([given[scan], pose]) {
            let pose = Pose2::rotation(0.5) * pose;
            let points = samples
                .iter()
                .map(|sample| place(&pose, sample.position()) / 0.05);
            squares.extend(points.map(|point| [point.x.floor() as i64, point.y.floor() as i64]));
        }
    }
    squares[0].len() as f64 <= 1.02 * squares[1].len() as f64
}
