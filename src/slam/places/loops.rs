//! Loop closure. A closure must be the only one that fits, and the farther it would move the map,
//! the more closures must agree with it.

use std::collections::VecDeque;
use std::f64::consts::PI;
use std::ops::Range;

use super::candidates::{Candidate, Places, SPACING};
use super::submap::{Hypothesis, Submap, conflict, ranked, unique, window_for};
use crate::slam::graph::{Constraint, PoseGraph};
use crate::slam::matching::MotionPrior;
use crate::slam::parameters::{
    BASIN, CALM, EXPECTED_OVERLAP, KEYFRAME_SPACING, LOCAL_KEYFRAMES, LOOP_WINDOWS, MIN_OVERLAP,
    MIN_SUPPORT, OUTLIER_COST, PLACE_KEYFRAMES, SUBMAP_ERROR, SUPPORT_PER_CONFLICT, SURE_SCORE,
    Tolerance, tolerance,
};
use crate::slam::planar::{Covariance, Pose2};

/// For how many keyframes a closure waits to be confirmed.
const WAIT: usize = 10 * PLACE_KEYFRAMES;
/// Where a keyframe may be in a submap of another component.
const ANYWHERE: Tolerance = tolerance(10.0, PI);

/// A closure that a search has found, and that may be another place that looks alike.
#[derive(Clone, Copy, Debug)]
struct Proposal {
    closure: Constraint,
    /// Its hypothesis's score, less what rests on one direction alone.
    score: f64,
    /// The sum of scores that it takes to believe it.
    needed: f64,
    /// For how many keyframes it must stand before it is believed.
    trial: usize,
}

#[derive(Debug, Default)]
pub(crate) struct LoopCloser {
    places: Places,
    proposals: Vec<Proposal>,
    /// The submaps that were last matched against, newest first.
    submaps: VecDeque<Submap>,
    /// Whether the next place may go without a search, as the last one found all in order.
    may_skip: bool,
    /// Pairs of an old and a new keyframe that should show one place, and contradict each other.
    contradictions: Vec<[usize; 2]>,
}

/// The keyframes within `reach` of one, without a break in tracking.
fn around(graph: &PoseGraph, keyframe: usize, reach: usize) -> Range<usize> {
    let stretch = graph.stretch(keyframe);
    keyframe.saturating_sub(reach).max(stretch.start)..stretch.end.min(keyframe + reach + 1)
}

/// Whether two submaps that share this much show one place. Places that only look alike overlap
/// roughly, and not to the centimetre.
fn is_credible(hypothesis: &Hypothesis, overlap: f64) -> bool {
    let fit = &hypothesis.found.fit;
    let near_misses = fit.near_misses * (MIN_OVERLAP / fit.support).max(1.0);
    fit.support >= overlap
        && near_misses < fit.support
        && hypothesis.conflict * SUPPORT_PER_CONFLICT <= hypothesis.weakest_support
}

/// Whether the graph lays two keyframes over each other that show different things.
fn contradicts(graph: &PoseGraph, pair: [usize; 2]) -> bool {
    let runs = pair.map(|keyframe| around(graph, keyframe, PLACE_KEYFRAMES));
    let pose = graph.poses[pair[0]].inv_mul(&graph.poses[pair[1]]);
    conflict(graph, [(&runs[0], pair[0]), (&runs[1], pair[1])], &pose)[1] > MIN_OVERLAP
}

impl LoopCloser {
    /// Takes the graph's newest keyframe, and returns the closures that are now believed.
    pub fn push(&mut self, graph: &PoseGraph) -> Vec<Constraint> {
        let newest = graph.keyframes.len() - 1;
        let is_new_place = self.places.push(graph);
        if graph.stretch(newest).start == newest {
            self.proposals.clear();
            self.search(graph, newest)
        } else if is_new_place && !std::mem::take(&mut self.may_skip) {
            self.search(graph, self.places.first_of(newest - 1))
        } else {
            Vec::new()
        }
    }

    /// Looks for a loop at the very last keyframes.
    pub fn finish(&mut self, graph: &PoseGraph) -> Vec<Constraint> {
        let last = graph.keyframes.len().checked_sub(1);
        let mut closures = last.map_or(Vec::new(), |last| {
            self.search(graph, self.places.first_of(last))
        });
        closures.extend(self.confirm(graph, usize::MAX));
        closures
    }

    /// Takes a closure that has been added to the graph at this index.
    pub fn note(&mut self, closure: &Constraint, index: usize) {
        self.places.close(closure, index);
    }

    /// A keyframe at which the map still contradicts itself for several places in a row.
    pub fn doubled(&mut self, graph: &PoseGraph) -> Option<usize> {
        self.contradictions.retain(|pair| contradicts(graph, *pair));
        let is_run = |three: &&[[usize; 2]]| three[2][1] <= three[0][1] + 4 * PLACE_KEYFRAMES;
        self.contradictions
            .windows(3)
            .find(is_run)
            .map(|three| three[1][1])
    }

    fn search(&mut self, graph: &PoseGraph, origin: usize) -> Vec<Constraint> {
        self.proposals.retain(|it| it.closure.to + WAIT > origin);
        let mut candidates = self.places.candidates(graph, origin);
        let Some(nearest) = candidates.first().copied() else {
            return self.confirm(graph, origin);
        };
        let here = Submap::new(graph, around(graph, origin, PLACE_KEYFRAMES), origin);
        let is_within = |it: &Candidate, basins: f64| {
            it.covariance
                .is_some_and(|it| BASIN.times(basins).covers(Tolerance::of(&it)))
        };
        let is_close = |it: &Candidate| is_within(it, 2.0);
        // Two places that the graph already ties to this one are enough.
        let mut close = 0;
        candidates.retain(|it| {
            close += usize::from(is_close(it));
            close <= 2 || !is_close(it)
        });
        let mut closures = Vec::new();
        for candidate in &candidates {
            let expected = graph.poses[candidate.keyframe].inv_mul(&graph.poses[origin]);
            let is_nearest = candidate.keyframe == nearest.keyframe;
            let there = self.submap(graph, candidate.keyframe, here.keyframes.start);
            // A robot that was only blinded is where it was expected, and may never move again.
            let direct =
                (is_close(candidate) || is_nearest).then(|| there.examine(graph, &here, expected));
            let is_sure = |it: &Hypothesis| match candidate.covariance {
                // What overlaps well may repeat, as racks do, and a search can tell whether it does.
                Some(_) => is_within(
                    candidate,
                    if it.found.fit.support < MIN_SUPPORT {
                        2.0
                    } else {
                        1.0
                    },
                ),
                None => it.score() > SURE_SCORE,
            };
            match direct {
                Some(it)
                    if is_credible(&it, EXPECTED_OVERLAP)
                        && is_sure(&it)
                        && BASIN.joins(&it.found.pose, &expected) =>
                {
                    closures.push(it.closure(Some(candidate.keyframe), origin));
                    continue;
                }
                // Where the graph is sure and nothing contradicts it, the two merely share too little.
                Some(it)
                    if is_close(candidate)
                        && it.found.fit.support < MIN_SUPPORT
                        && it.conflict * SUPPORT_PER_CONFLICT
                            < MIN_OVERLAP.min(it.weakest_support + CALM) =>
                {
                    continue;
                }
                _ => {}
            }
            let mut covariance = candidate.covariance;
            if is_nearest
                && covariance.is_some()
                && contradicts(graph, [candidate.keyframe, origin])
            {
                self.contradictions.push([candidate.keyframe, origin]);
                covariance = self
                    .places
                    .open_drift(graph, origin, candidate.keyframe)
                    .or(covariance);
            }
            let proposal = self.propose(graph, &here, expected, covariance);
            self.proposals.extend(proposal);
        }
        closures.extend(self.confirm(graph, origin));
        let is_met = |it: &Constraint| {
            SUBMAP_ERROR
                .times(3.0)
                .joins(&graph.implied(it), &graph.poses[origin])
        };
        self.may_skip = !closures.is_empty() && closures.iter().all(is_met);
        closures
    }

    /// Brings the submap around an old keyframe to the front. It holds none from `end` on.
    fn submap(&mut self, graph: &PoseGraph, keyframe: usize, end: usize) -> &Submap {
        let known = self.submaps.iter().position(|it| it.origin == keyframe);
        let submap = known
            .and_then(|index| self.submaps.remove(index))
            .unwrap_or_else(|| {
                let keyframes = around(graph, keyframe, (SPACING + 1) * PLACE_KEYFRAMES / 2);
                Submap::new(
                    graph,
                    keyframes.start..keyframes.end.min(end.max(keyframe + 1)),
                    keyframe,
                )
            });
        self.submaps.truncate(7);
        self.submaps.push_front(submap);
        &self.submaps[0]
    }

    /// Searches the front submap for the newest place.
    fn propose(
        &self,
        graph: &PoseGraph,
        here: &Submap,
        expected: Pose2,
        covariance: Option<Covariance>,
    ) -> Option<Proposal> {
        let there = &self.submaps[0];
        let (centre, window) = match &covariance {
            Some(covariance) => (expected, window_for(covariance)),
            None => (Pose2::identity(), ANYWHERE),
        };
        // The wider the window, the likelier it is that something fits by chance.
        let chance = (window.metres / LOOP_WINDOWS[0].metres).ln();
        let least = (MIN_SUPPORT + 0.1 * chance).min(2.0 * MIN_SUPPORT);
        // The graph's uncertainty is an ellipse within the window, but wheels may slip unseen anywhere.
        let surprise = |pose: &Pose2| {
            let drift = covariance.map(|it| MotionPrior {
                pose: expected,
                covariance: it + LOOP_WINDOWS[0].times(1.0 / 3.0).covariance(),
            });
            drift.map_or(OUTLIER_COST, |drift| drift.cost(pose))
        };
        let starts = there.grid().search(here.samples(), &centre, window, least);
        let possible = starts
            .into_iter()
            .filter(|start| surprise(start) < 1.5 * OUTLIER_COST);
        let hypotheses = ranked(
            possible
                .map(|start| there.examine(graph, here, start))
                .collect(),
        );
        let is_no_chance = |it: &&Hypothesis| {
            is_credible(it, MIN_OVERLAP) && it.weakest_support >= least * 2.0 / 3.0
        };
        let best = unique(&hypotheses).filter(is_no_chance)?;
        // A search favours poses that overlap much, so on the way into a known place it finds those
        // that lie ahead first. The graph's own pose overlaps as much once the robot has driven on
        // by the difference, and then needs as long again to gather its evidence.
        let heading = graph.keyframes[here.origin]
            .velocity
            .xy()
            .try_normalize(0.0);
        let shift = expected.inv_mul(&best.found.pose).translation.vector;
        let ahead = covariance.and(heading).map_or(0.0, |it| it.dot(&shift));
        let trial = (2.0 * ahead / KEYFRAME_SPACING.metres) as usize;
        Some(Proposal {
            closure: best.closure(Some(there.origin), here.origin),
            score: best.found.fit.support.midpoint(best.weakest_support) - best.conflict,
            needed: 2.0 * least + surprise(&best.found.pose) / OUTLIER_COST,
            trial: trial.min(WAIT - 2 * PLACE_KEYFRAMES),
        })
    }

    /// Returns the closures that agree with each other, if they come from two places at least, have
    /// stood their trial by the keyframe `now`, and have scores that add up to what is needed.
    fn confirm(&mut self, graph: &PoseGraph, now: usize) -> Vec<Constraint> {
        let component = |it: &Constraint| it.from.map(|from| graph.component(from));
        let evidence = |proposals: &[Proposal]| {
            let places = proposals.chunk_by(|a, b| a.closure.to == b.closure.to);
            places
                .map(|place| place.iter().map(|it| it.score).fold(0.0, f64::max))
                .sum::<f64>()
        };
        let confirmed = |leader: &Proposal| {
            let own = &leader.closure;
            let agrees = |Proposal { closure: other, .. }: &&Proposal| {
                let implied =
                    graph.implied(other) * graph.poses[other.to].inv_mul(&graph.poses[own.to]);
                component(other) == component(own) && BASIN.joins(&implied, &graph.implied(own))
            };
            let (group, rivals): (Vec<Proposal>, Vec<Proposal>) =
                self.proposals.iter().partition(agrees);
            let (first, last) = (group.first()?, group.last()?);
            // Among rooms or aisles that look alike, closures point to several places.
            (first.closure.to < last.closure.to
                && first.closure.to + first.trial <= now
                && evidence(&group) >= last.needed + evidence(&rivals))
            .then_some(group)
        };
        let Some(group) = self.proposals.iter().rev().find_map(confirmed) else {
            return Vec::new();
        };
        self.proposals.clear();
        group.into_iter().map(|it| it.closure).collect()
    }
}

/// For each return to a known place after a stretch of new ground, the old and the new keyframe.
pub(crate) fn loops(graph: &PoseGraph) -> Vec<[usize; 2]> {
    let closures = graph
        .constraints
        .iter()
        .filter(|it| it.is_closure && !it.is_withdrawn(&graph.poses));
    let (mut loops, mut last) = (Vec::new(), None);
    for (from, to) in closures.filter_map(|it| Some((it.from?, it.to))) {
        if last
            .replace(to)
            .is_none_or(|last| to > last + LOCAL_KEYFRAMES)
        {
            loops.push([from, to]);
        }
    }
    loops
}
