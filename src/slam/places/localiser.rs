//! Finding the robot on a fixed map, and keeping it there.

use std::f64::consts::PI;

use super::fixed_map::FixedMap;
use super::submap::{Hypothesis, Submap, ranked, unique, window_for};
use crate::slam::graph::{Constraint, PoseGraph};
use crate::slam::parameters::{
    BASIN, CLEAR_MARGIN, LOOP_WINDOWS, MIN_SUPPORT, PLACE_KEYFRAMES, SURE_SCORE, Tolerance,
    tolerance,
};
use crate::slam::planar::{Covariance, Pose2};

/// How far a guess may be off.
const NEAR: Tolerance = tolerance(LOOP_WINDOWS[0].metres, LOOP_WINDOWS[1].radians);
const EVERYWHERE: Tolerance = tolerance(f64::INFINITY, PI);
/// A place that a guess leads to, or that the robot was tracked to, needs only this score.
const PLAUSIBLE_SCORE: f64 = SURE_SCORE * 2.0 / 3.0;

/// Where the front end's frame may lie on the fixed map.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Guess {
    /// A user has said so.
    Given(Pose2),
    /// It lies there if the robot is where it was last saved or tracked.
    LastKnown(Pose2),
    /// A mere possibility, such as that the robot stands on the dock from which the map was begun.
    Assumed(Pose2),
}

impl Guess {
    /// The frame, how far it may be off, and by how much another place must score more to beat it.
    fn terms(self) -> (Pose2, Tolerance, f64) {
        match self {
            Self::Given(frame) => (frame, NEAR, 2.0 * CLEAR_MARGIN),
            Self::LastKnown(frame) => (frame, NEAR, CLEAR_MARGIN),
            Self::Assumed(frame) => (frame, BASIN, CLEAR_MARGIN / 2.0),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Localiser {
    map: FixedMap,
    /// Where the robot may be while it is not found, in the order in which to try them.
    pub guesses: Vec<Guess>,
    /// The newest keyframe that was tied to the map, and the first for which it is searched again.
    tied: usize,
    next_search: usize,
}

impl Localiser {
    pub fn new(map: FixedMap, guesses: Vec<Guess>) -> Self {
        Self {
            map,
            guesses,
            tied: 0,
            next_search: 0,
        }
    }

    /// Tracking has been lost at this keyframe, with the front end's frame last at `frame`.
    pub fn lose(&mut self, keyframe: usize, frame: Pose2) {
        (self.guesses, self.next_search) = (vec![Guess::LastKnown(frame)], keyframe);
    }

    /// The newest keyframes, in the frame of the very newest.
    fn newest(graph: &PoseGraph, count: usize) -> Submap {
        let newest = graph.keyframes.len() - 1;
        let first = graph
            .stretch(newest)
            .start
            .max((newest + 1).saturating_sub(count));
        Submap::new(graph, first..newest + 1, newest)
    }

    /// The hypotheses within a window, best first.
    fn search(
        &self,
        graph: &PoseGraph,
        here: &Submap,
        centre: Pose2,
        window: Tolerance,
    ) -> Vec<Hypothesis> {
        let starts = self
            .map
            .grid()
            .search(here.samples(), &centre, window, PLAUSIBLE_SCORE);
        ranked(
            starts
                .into_iter()
                .map(|start| self.map.examine(graph, here, start))
                .collect(),
        )
    }

    /// Ties the newest keyframe to the map if its place is sure: one that a guess leads to and no
    /// other beats, or else the only one that fits. Searches get rarer while they fail.
    pub fn find(&mut self, graph: &PoseGraph) -> Option<Constraint> {
        let newest = graph.keyframes.len() - 1;
        if newest < self.next_search {
            return None;
        }
        self.next_search = newest + ((newest - self.tied) / 4).clamp(1, 8 * PLACE_KEYFRAMES);
        let here = Self::newest(graph, 2 * PLACE_KEYFRAMES);
        let everywhere =
            std::cell::LazyCell::new(|| self.search(graph, &here, Pose2::identity(), EVERYWHERE));
        let guessed = |guess: &Guess| {
            let (frame, window, margin) = guess.terms();
            let expected = frame * graph.keyframes[newest].tracked;
            let direct = self.map.examine(graph, &here, expected);
            let near = ranked(
                [
                    self.search(graph, &here, expected, NEAR),
                    vec![direct.clone()],
                ]
                .concat(),
            );
            // Along a bare corridor, only a user's word places the robot.
            let is_given = matches!(guess, Guess::Given(_));
            let best = match unique(&near) {
                Some(best) => best.clone(),
                None => {
                    Some(direct).filter(|it| is_given && near[0].score() < it.score() + margin)?
                }
            };
            let is_unbeaten = || {
                everywhere.first().is_none_or(|rival| {
                    BASIN.joins(&rival.found.pose, &best.found.pose)
                        || rival.score() < best.score() + margin
                })
            };
            let is_near = window
                .times(2.0_f64.sqrt())
                .joins(&best.found.pose, &expected);
            (best.score() >= PLAUSIBLE_SCORE && is_near && is_unbeaten()).then_some(best)
        };
        let searched = || {
            unique(&everywhere)
                .filter(|best| best.score() >= SURE_SCORE)
                .cloned()
        };
        let found = self.guesses.iter().find_map(guessed).or_else(searched)?;
        self.tied = newest;
        // A direction that the surfaces leave open stays as it was given.
        let tie = found.closure(None, newest);
        Some(Constraint {
            information: tie.information + BASIN.information(),
            ..tie
        })
    }

    /// Ties the newest keyframe to the map if it sees that, near where the graph has it with this covariance.
    pub fn follow(&mut self, graph: &PoseGraph, covariance: &Covariance) -> Option<Constraint> {
        let newest = graph.keyframes.len() - 1;
        let direct = self
            .map
            .examine(graph, &Self::newest(graph, 1), graph.poses[newest]);
        let support = direct.found.fit.support;
        let found = if support >= MIN_SUPPORT && direct.conflict < support / 2.0 {
            direct
        } else if (newest - self.tied).is_multiple_of(PLACE_KEYFRAMES) {
            let here = Self::newest(graph, 2 * PLACE_KEYFRAMES);
            let found = self.search(graph, &here, graph.poses[newest], window_for(covariance));
            unique(&found)
                .filter(|best| best.score() >= PLAUSIBLE_SCORE)?
                .clone()
        } else {
            return None;
        };
        self.tied = newest;
        Some(found.closure(None, newest))
    }
}
