//! Finding the robot on a fixed map, keeping it there, and noticing when that has failed.
//!
//! Keyframes are gathered into [`look`]s. A [`search`] of the [`fixed_map`] proposes places, and each
//! becomes a [`hypothesis`] that is traced back through the earlier looks and then carried along. The
//! localiser commits to one when the [`evidence`] sets it clearly apart from all others, and from a
//! place off the map that looks alike. After that it keeps [`watch`], and tries rivals against it.
//!
//! [`registration`] finds a whole drive, or a whole map, on a map.

mod contest;
mod disagreements;
mod evidence;
mod fixed_map;
mod hypothesis;
mod look;
mod outline;
mod registration;
mod search;
mod watch;
mod whereabouts;

use std::collections::VecDeque;
use std::sync::Arc;

pub(crate) use disagreements::{Disagreement, describe_disagreements};
pub(crate) use fixed_map::{FixedMap, NoWalls};
pub(crate) use registration::{Basis, Expectation, Registration, Stop, Tie, Tour, Unregistered};
pub(crate) use whereabouts::{Certainty, Fix, Guess, Trust, Whereabouts};

use super::graph::{Constraint, PoseGraph};
use super::parameters::{BASIN, LOOK_INTERVAL, LOOK_KEYFRAMES, LOOKS_KEPT, WRONG_PLACE_MISFIT};
use super::planar::{Covariance, Pose2, propagated};
use super::scan::Surfel;
use disagreements::Disagreements;
use evidence::Unmapped;
use hypothesis::Hypothesis;
use look::Look;
use watch::Watch;

#[derive(Debug)]
pub(crate) struct Localiser {
    map: Arc<FixedMap>,
    /// The keyframes since the last look, and the covariance of the motion since then.
    gathered: Vec<(Vec<Surfel>, Pose2)>,
    drift: Covariance,
    last_look_time: f64,
    /// The latest looks since tracking last began, oldest first. All hypotheses have seen them all.
    looks: VecDeque<Look>,
    /// The best comes first.
    hypotheses: Vec<Hypothesis>,
    /// What is to be tried at the next keyframe.
    guesses: Vec<Guess>,
    certainty: Certainty,
    /// By how many standard deviations each of the first hypotheses is behind the best.
    deficits: Vec<f32>,
    /// The looks since the last search, and how many must pass before a doubt leads to the next.
    since_search: usize,
    search_interval: usize,
    is_judged: bool,
    /// The first keyframe that has yet to be tied to the map, and the first whose ties were wrong.
    untied: usize,
    withdrawn: Option<usize>,
    /// The keyframe at which the present looks began, though the first of them may have been dropped.
    first_keyframe: usize,
    /// Whether the scans have contradicted a given pose, until that has been told.
    has_contradicted: bool,
    watch: Watch,
    disagreements: Disagreements,
}

impl Localiser {
    pub fn new(map: Arc<FixedMap>, guesses: Vec<Guess>) -> Self {
        Self {
            map,
            gathered: Vec::new(),
            drift: Covariance::zeros(),
            last_look_time: f64::NEG_INFINITY,
            looks: VecDeque::new(),
            hypotheses: Vec::new(),
            guesses,
            certainty: Certainty::Searching,
            deficits: Vec::new(),
            since_search: 0,
            search_interval: 0,
            is_judged: true,
            untied: 0,
            withdrawn: None,
            first_keyframe: 0,
            has_contradicted: false,
            watch: Watch::default(),
            disagreements: Disagreements::default(),
        }
    }

    /// Forgets where the robot is. The next keyframe starts from these guesses, or from nothing.
    pub fn start_anew(&mut self, guesses: Vec<Guess>) {
        self.forget(Certainty::Searching);
        self.guesses = guesses;
    }

    /// The front end has lost the thread, so the robot may have been carried. It may also be where
    /// the odometry leads.
    pub fn interrupt(&mut self) {
        let fix = self.fix().filter(|_| self.is_committed());
        self.guesses
            .extend(fix.map(|it| Guess::hint(it.frame(), Trust::LastKnown)));
        self.forget(self.certainty.interrupted());
    }

    /// The view has changed suddenly, so the next keyframe alone is to show whether the robot is still there.
    pub fn check(&mut self) {
        self.gathered.clear();
        (self.last_look_time, self.watch.is_jolted) = (f64::NEG_INFINITY, true);
    }

    fn forget(&mut self, certainty: Certainty) {
        self.watch = Watch::default();
        self.gathered.clear();
        self.looks.clear();
        self.hypotheses.clear();
        (self.certainty, self.search_interval, self.is_judged) = (certainty, 0, true);
    }

    /// Takes the newest keyframe of a graph, under the number by which it is to be named.
    pub fn add(&mut self, graph: &PoseGraph, surfels: Vec<Surfel>, number: usize) {
        let newest = graph.keyframes.len() - 1;
        let keyframe = &graph.keyframes[newest];
        if keyframe.link.is_none() {
            self.interrupt();
        }
        if self.looks.is_empty() {
            (self.drift, self.first_keyframe) = (Covariance::zeros(), number);
        } else {
            let back = keyframe
                .tracked
                .inv_mul(&graph.keyframes[newest - 1].tracked);
            self.drift = propagated(&self.drift, &back) + graph.link_covariance(newest);
        }
        self.gathered.push((surfels, keyframe.tracked));
        let is_due = self.looks.is_empty()
            || self.gathered.len() >= LOOK_KEYFRAMES * graph.calibration.sensors()
            || keyframe.time >= self.last_look_time + LOOK_INTERVAL;
        if !is_due {
            return;
        }
        let look = Look::new(
            &std::mem::take(&mut self.gathered),
            number,
            std::mem::take(&mut self.drift),
        );
        if let Some(before) = self.looks.back() {
            for hypothesis in &mut self.hypotheses {
                hypothesis.advance(&self.map, [before, &look]);
            }
        }
        self.looks.push_back(look);
        self.keep_latest(LOOKS_KEPT);
        (self.last_look_time, self.is_judged) = (keyframe.time, false);
        self.since_search += 1;
        for guess in std::mem::take(&mut self.guesses) {
            self.try_guess(&guess);
        }
    }

    fn keep_latest(&mut self, count: usize) {
        self.looks.drain(..self.looks.len().saturating_sub(count));
        self.hypotheses
            .iter_mut()
            .for_each(|it| it.keep_latest(count));
    }

    /// Weighs the newest look, if that is yet to do. This may search the whole map.
    pub fn judge(&mut self) {
        if std::mem::replace(&mut self.is_judged, true) {
            return;
        }
        if self.certainty.is_committed() {
            self.defend();
        }
        if !self.certainty.is_committed() {
            self.seek();
        }
        if let (Some(look), Some(best), true) = (
            self.looks.back(),
            self.hypotheses.first(),
            self.certainty.is_committed(),
        ) {
            best.latest(1)
                .for_each(|sighting| self.disagreements.note(&self.map, look, sighting));
        }
    }

    pub fn is_committed(&self) -> bool {
        self.certainty.is_committed()
    }

    /// The first keyframe that was put at a place which is now known to be wrong.
    pub fn take_withdrawal(&mut self) -> Option<usize> {
        self.withdrawn
            .take()
            .inspect(|first| self.untied = self.untied.min(*first))
    }

    /// Whether the scans have contradicted a given pose since this was last asked.
    pub fn take_contradiction(&mut self) -> bool {
        std::mem::take(&mut self.has_contradicted)
    }

    /// The constraints between the map and the looks that have not been tied to it yet, newest first.
    pub fn take_ties(&mut self, is_joined: bool) -> Vec<Constraint> {
        let (Some(best), Some(newest), true) = (
            self.hypotheses.first(),
            self.looks.back(),
            self.is_committed(),
        ) else {
            return Vec::new();
        };
        let untied = std::mem::replace(&mut self.untied, newest.keyframe + 1);
        let tie = |(look, sighting): (&Look, &hypothesis::Sighting)| {
            let misfit = sighting
                .fits
                .iter()
                .map(|it| it.rough(Unmapped::Harmless))
                .sum::<f32>();
            // A direction that the surfaces leave open stays as it was given.
            let is_first = !is_joined && look.keyframe == newest.keyframe;
            (is_first || misfit < WRONG_PLACE_MISFIT * sighting.fits.len() as f32).then(|| {
                Constraint {
                    from: None,
                    to: look.keyframe,
                    measured: sighting.pose,
                    information: sighting.information + BASIN.information() * f64::from(is_first),
                    is_closure: true,
                }
            })
        };
        let looks = self.looks.iter().zip(&best.sightings).rev();
        looks
            .take_while(|(look, _)| look.keyframe >= untied)
            .filter_map(tie)
            .collect()
    }
}
