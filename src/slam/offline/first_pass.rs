//! Tracking through a whole recording, with loop closure one batch of scans behind.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use crate::slam::loops::LoopCloser;
use crate::slam::planar::{Pose2, is_near, separation};
use crate::slam::tracking::{Anchor, Hint, KeyScan, Observation, Status, Tracker};

/// How many scans are tracked while the key scans of those before are searched for loops.
const BATCH: usize = 256;
/// Odometry does not drift by these metres or radians while tracking is lost.
const RELOCATED: (f64, f64) = (2.0, 0.5);

/// What the tracker made of one scan.
pub(super) struct Step {
    pub hint: Hint,
    lidar: u64,
    anchor: Option<Anchor>,
    status: Status,
    is_degenerate: bool,
}

#[derive(Default)]
pub(super) struct FirstPass {
    tracker: Tracker,
    pub closer: LoopCloser,
    pub steps: Vec<Step>,
    /// For each key scan, its number among all scans.
    pub key_scans: Vec<usize>,
}

impl FirstPass {
    pub fn run(
        count: usize,
        observe: &(impl Fn(usize) -> Observation + Sync),
        progress: impl Fn(usize),
    ) -> Self {
        let mut pass = Self::default();
        let Self {
            tracker,
            closer,
            steps,
            key_scans,
        } = &mut pass;
        let mut keys: Vec<KeyScan> = Vec::new();
        let batch_from = |first: usize| -> Vec<_> {
            let scans = first..count.min(first + BATCH);
            scans.into_par_iter().map(observe).collect()
        };
        let mut batch = batch_from(0);
        while !batch.is_empty() || !keys.is_empty() {
            let next = steps.len() + batch.len();
            let track = |observation| {
                let scan = steps.len();
                let Observation { lidar, hint, .. } = observation;
                let tracked = tracker.track(observation);
                steps.push(Step {
                    hint,
                    lidar,
                    anchor: tracked.anchor,
                    status: tracked.status,
                    is_degenerate: tracked.is_degenerate,
                });
                tracked.key.inspect(|_| key_scans.push(scan))
            };
            let close = || {
                for key in keys {
                    closer.add(key);
                }
                batch_from(next)
            };
            (keys, batch) = rayon::join(|| batch.into_iter().filter_map(track).collect(), close);
            progress(steps.len());
        }
        closer.finish();
        pass
    }

    /// The anchors of the scans that belong on the map. That is the first part of the graph, unless
    /// it is a mere false start beside a later one.
    pub fn placed_anchors(&self) -> Vec<Option<Anchor>> {
        let graph = &self.closer.graph;
        let mut sizes = BTreeMap::new();
        for key in 0..graph.keys().len() {
            *sizes.entry(graph.part(key)).or_insert(0) += 1;
        }
        let largest = sizes.values().copied().max().unwrap_or(0);
        let main = sizes
            .into_iter()
            .find(|(_, size)| size * 10 >= largest)
            .map(|(part, _)| part);

        // Odometry carries a few unsure scans if tracking went on after them.
        let mut goes_on = false;
        let mut anchors = vec![None; self.steps.len()];
        for (step, anchor) in self.steps.iter().zip(&mut anchors).rev() {
            let is_sure = !step.status.is_guess();
            if is_sure || (goes_on && matches!(step.hint, Hint::Odometry(_))) {
                *anchor = step
                    .anchor
                    .filter(|anchor| Some(graph.part(anchor.key)) == main);
            }
            if is_sure {
                goes_on = step.status != Status::Restarted;
            }
        }
        anchors
    }

    /// The number of scans that odometry carries to the first key scan, if that is on the map. They
    /// have too few points to start one.
    pub fn lead_in(&self, placed: &[Option<Anchor>]) -> usize {
        let first = self
            .key_scans
            .first()
            .filter(|&&scan| placed[scan].is_some());
        let is_carried = |step: &Step| matches!(step.hint, Hint::Odometry(_));
        first.map_or(0, |&scan| {
            self.steps[..scan]
                .iter()
                .take_while(|step| is_carried(step))
                .count()
        })
    }

    /// The first scan and the metres of the longest drive in which no scan was matched.
    pub fn longest_coast(&self) -> (usize, f64) {
        let (mut longest, mut current) = ((0, 0.0), (0, 0.0));
        let mut last_hints = BTreeMap::new();
        for (scan, step) in self.steps.iter().enumerate() {
            let last = last_hints.insert(step.lidar, step.hint.pose());
            match last.filter(|_| matches!(step.status, Status::Coasting | Status::Covered)) {
                Some(last) => {
                    current.1 += separation(&last, &step.hint.pose()).0 / last_hints.len() as f64
                }
                None => current = (scan, 0.0),
            }
            if current.1 > longest.1 {
                longest = current;
            }
        }
        longest
    }

    /// The first restart of tracking after which these poses are far from where the odometry leads:
    /// its first scan with a pose, and the metres and radians between the two.
    pub fn relocation(&self, poses: &[Option<Pose2>]) -> Option<(usize, (f64, f64))> {
        let (mut last, mut has_restarted) = (None::<Pose2>, false);
        for (scan, (step, pose)) in self.steps.iter().zip(poses).enumerate() {
            has_restarted |= step.status == Status::Restarted;
            let (Some(pose), Hint::Odometry(hint)) = (pose, step.hint) else {
                continue;
            };
            let expected = last
                .replace(pose * hint.inverse())
                .map(|correction| correction * hint);
            if let Some(expected) = expected.filter(|_| std::mem::take(&mut has_restarted))
                && !is_near(&expected, pose, RELOCATED.0, RELOCATED.1)
            {
                return Some((scan, separation(&expected, pose)));
            }
        }
        None
    }

    fn lidars(&self) -> impl Iterator<Item = u64> {
        self.key_scans.iter().map(|&scan| self.steps[scan].lidar)
    }

    pub fn mirrored(&self) -> BTreeSet<u64> {
        let is_mirrored = |lidar: &u64| self.tracker.is_mirrored(*lidar);
        self.lidars().filter(is_mirrored).collect()
    }

    pub fn mount_errors(&self) -> BTreeMap<u64, f64> {
        self.lidars()
            .filter_map(|lidar| Some((lidar, self.tracker.mount_error(lidar)?)))
            .collect()
    }

    /// The metres driven where neither the surfaces nor odometry showed how far.
    pub fn blind_metres(&self) -> f64 {
        let mut last_poses = BTreeMap::new();
        let mut metres = 0.0;
        for (key, &scan) in self.closer.graph.keys().iter().zip(&self.key_scans) {
            let step = &self.steps[scan];
            let last = last_poses.insert(step.lidar, key.pose);
            let is_blind = step.is_degenerate && matches!(step.hint, Hint::Mount(_));
            metres += last
                .filter(|_| is_blind)
                .map_or(0.0, |last| separation(&last, &key.pose).0);
        }
        metres / last_poses.len().max(1) as f64
    }
}
