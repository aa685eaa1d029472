//! Which older places may show what the newest one shows, and how far off their poses may be.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use crate::slam::graph::{Constraint, PoseGraph};
use crate::slam::parameters::{
    DRIFT_MARGIN, LOCAL_KEYFRAMES, LOOP_WINDOWS, PLACE_KEYFRAMES, Tolerance,
};
use crate::slam::planar::{Covariance, inverted, propagated};

/// The most places that are candidates at one time.
const MAX_CANDIDATES: usize = 6;
/// Candidates are more than this many places apart, since a submap reaches half as far to each side.
pub(super) const SPACING: usize = 4;

/// A few consecutive keyframes, named by the first.
#[derive(Clone, Debug)]
struct Place {
    first: usize,
    /// The metres within which most of what it saw lies.
    reach: f64,
    /// The metres driven up to here.
    travelled: f64,
    edges: Vec<Edge>,
}

/// A way to another place, with the covariance that it adds in the frame of a keyframe.
#[derive(Clone, Copy, Debug)]
struct Edge {
    to: usize,
    frame: usize,
    covariance: Covariance,
    /// The index of its constraint, if it is a closure.
    closure: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    /// The first keyframe of the older place.
    pub keyframe: usize,
    /// The covariance of the newest place relative to it, with [`DRIFT_MARGIN`]. `None` if the two
    /// are not in one component.
    pub covariance: Option<Covariance>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Places {
    places: Vec<Place>,
    /// The drift since the newest place began, in the frame of the newest keyframe.
    drift: Covariance,
    travelled: f64,
    /// How often other components have been tried.
    turn: usize,
}

impl Places {
    /// Takes the newest keyframe. Returns whether it begins a place.
    pub fn push(&mut self, graph: &PoseGraph) -> bool {
        let newest = graph.keyframes.len() - 1;
        let is_linked = graph.stretch(newest).start < newest;
        if is_linked {
            let back = graph.poses[newest].inv_mul(&graph.poses[newest - 1]);
            self.drift = propagated(&self.drift, &back) + inverted(&graph.link_information(newest));
            self.travelled += back.translation.vector.norm() / graph.calibration.sensors() as f64;
        }
        let reach = graph.keyframes[newest].reach;
        if let Some(place) = self
            .places
            .last_mut()
            .filter(|it| is_linked && newest < it.first + PLACE_KEYFRAMES)
        {
            place.reach = place.reach.max(reach);
            return false;
        }
        self.places.push(Place {
            first: newest,
            reach,
            travelled: self.travelled,
            edges: Vec::new(),
        });
        let covariance = std::mem::take(&mut self.drift);
        if is_linked {
            self.connect([newest - 1, newest], covariance, None);
        }
        true
    }

    /// The first keyframe of the place that holds this one.
    pub fn first_of(&self, keyframe: usize) -> usize {
        self.places[self.place_of(keyframe)].first
    }

    fn place_of(&self, keyframe: usize) -> usize {
        self.places.partition_point(|place| place.first <= keyframe) - 1
    }

    /// Takes a closure, with its index among the graph's constraints.
    pub fn close(&mut self, closure: &Constraint, index: usize) {
        if let Some(from) = closure.from {
            self.connect(
                [from, closure.to],
                inverted(&closure.information),
                Some(index),
            );
        }
    }

    fn connect(&mut self, keyframes: [usize; 2], covariance: Covariance, closure: Option<usize>) {
        let [a, b] = keyframes.map(|keyframe| self.place_of(keyframe));
        for (from, to) in [(a, b), (b, a)] {
            self.places[from].edges.push(Edge {
                to,
                frame: keyframes[1],
                covariance,
                closure,
            });
        }
    }

    /// The places that may overlap the one that begins at `origin`, nearest first.
    pub fn candidates(&mut self, graph: &PoseGraph, origin: usize) -> Vec<Candidate> {
        let (own, at) = (
            self.place_of(origin),
            graph.poses[origin].translation.vector,
        );
        let (here, start, component) = (
            &self.places[own],
            graph.stretch(origin).start,
            graph.component(origin),
        );
        let distance =
            |place: usize| (graph.poses[self.places[place].first].translation.vector - at).norm();
        // The front end has already matched what the robot has just driven past.
        let is_old = |&(distance, place): &(f64, usize)| {
            let there = &self.places[place];
            there.first < start
                || (there.first + LOCAL_KEYFRAMES + 3 * PLACE_KEYFRAMES < origin
                    && here.travelled - there.travelled > 2.0 * distance)
        };
        // Beyond the lidar's reach the exact place matters little, and the same submaps can serve again.
        let is_offered = |&(metres, place): &(f64, usize)| {
            metres < LOOP_WINDOWS[1].metres && (metres < here.reach || place % (SPACING + 1) == 0)
        };
        let in_reach = (0..own)
            .map(|place| (distance(place), place))
            .filter(is_offered);
        let mut near: Vec<_> = in_reach.filter(is_old).collect();
        let mut chosen: Vec<(f64, usize)> = Vec::new();
        while let Some(&best) = near
            .iter()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .filter(|_| chosen.len() < MAX_CANDIDATES)
        {
            chosen.push(best);
            // Far places matter only if the pose is very unsure, and then a wide area must be covered.
            let position = |place: usize| graph.poses[self.places[place].first].translation.vector;
            near.retain(|&(_, place)| {
                place.abs_diff(best.1) > SPACING
                    && (position(place) - position(best.1)).norm() > best.0 / 3.0
            });
        }
        let is_joined = |place: &usize| graph.component(self.places[*place].first) == component;
        let goals: Vec<_> = chosen.iter().map(|it| it.1).filter(is_joined).collect();
        let covariances = self.drifts(graph, origin, &goals, true);
        let candidate = |&(metres, place): &(f64, usize)| {
            let covariance = covariances.get(&place).copied();
            let window = covariance.map_or(0.0, |it| 3.0 * Tolerance::of(&it).metres);
            // Of one pass, only the nearest place counts, unless the pose is too unsure to tell which that is.
            let is_nearest = |other: usize| {
                other >= own
                    || metres < distance(other) + window
                    || !is_old(&(distance(other), other))
            };
            let overlaps = metres < 0.8 * (here.reach + self.places[place].reach) + window;
            let keyframe = self.places[place].first;
            (overlaps && is_nearest(place.wrapping_sub(SPACING)) && is_nearest(place + SPACING))
                .then_some(Candidate {
                    keyframe,
                    covariance,
                })
        };
        let mut candidates: Vec<_> = chosen.iter().filter_map(candidate).collect();

        // After lost tracking the robot may be anywhere, so the other components are tried in turn.
        if graph
            .stretches
            .iter()
            .any(|stretch| stretch.component != component)
        {
            let others: Vec<_> = (0..own)
                .filter(|place| !is_joined(place))
                .step_by(SPACING)
                .collect();
            let in_turn = others
                .iter()
                .cycle()
                .skip(self.turn % others.len().max(1))
                .take(others.len().min(3));
            candidates.extend(in_turn.map(|&place| Candidate {
                keyframe: self.places[place].first,
                covariance: None,
            }));
            self.turn += 3;
        }
        candidates
    }

    /// The covariance of `origin` relative to a keyframe if every closure so far were false.
    pub fn open_drift(
        &self,
        graph: &PoseGraph,
        origin: usize,
        keyframe: usize,
    ) -> Option<Covariance> {
        let goal = self.place_of(keyframe);
        self.drifts(graph, origin, &[goal], false).remove(&goal)
    }

    /// The covariance of `origin` relative to each goal, along the surest path (Olson's Dijkstra projection).
    fn drifts(
        &self,
        graph: &PoseGraph,
        origin: usize,
        goals: &[usize],
        uses_closures: bool,
    ) -> FxHashMap<usize, Covariance> {
        let (mut reached, mut left) = (FxHashMap::default(), goals.len());
        let mut offers = vec![Covariance::zeros()];
        // The bits of positive floats are ordered as the floats are.
        let mut queue = BinaryHeap::from([Reverse((0_u64, self.place_of(origin), 0))]);
        while let Some(Reverse((_, place, offer))) = queue.pop().filter(|_| left > 0) {
            if reached.contains_key(&place) {
                continue;
            }
            let covariance = offers[offer];
            reached.insert(place, covariance * DRIFT_MARGIN.powi(2));
            left -= usize::from(goals.contains(&place));
            let holds = |index: usize| {
                uses_closures && !graph.constraints[index].is_withdrawn(&graph.poses)
            };
            for edge in &self.places[place].edges {
                if !reached.contains_key(&edge.to) && edge.closure.is_none_or(holds) {
                    let frame = graph.poses[origin].inv_mul(&graph.poses[edge.frame]);
                    let sum = covariance + propagated(&edge.covariance, &frame);
                    queue.push(Reverse((
                        (sum.m11 + sum.m22 + 25.0 * sum.m33).to_bits(),
                        edge.to,
                        offers.len(),
                    )));
                    offers.push(sum);
                }
            }
        }
        reached
    }
}
