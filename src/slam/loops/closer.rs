//! Closing loops as key scans arrive. A closure that would move the map far must be confirmed.

use rayon::prelude::*;

use super::candidates::{Candidate, candidates};
use super::graph::Graph;
use super::submap::Submap;
use crate::slam::matching::Window;
use crate::slam::planar::{Pose2, information, is_near, weakened};
use crate::slam::pose_graph::Edge;
use crate::slam::tracking::KeyScan;

/// Loops are looked for at every so many key scans, and half as often while they change nothing.
const SEARCH_EVERY: usize = 5;
/// How many key scans before the newest are looked for with it.
const QUERY_KEYS: usize = 14;
/// How many key scans to each side of a candidate make its submap.
const SUBMAP_KEYS: usize = 20;
/// How many of the newest key scans move to meet a small correction.
const LOCAL_KEYS: usize = 100;
/// For how many key scans a closure waits to be confirmed.
const WAIT_KEYS: usize = 60;

/// A match of the newest key scans with older ones.
#[derive(Clone, Copy, Debug)]
struct Closure {
    edge: Edge,
    fit: f64,
    /// Whether it was found by a search, and so may be another place that looks alike.
    is_searched: bool,
}

/// Takes the tracker's key scans in order, on any thread and however late.
#[derive(Clone, Debug, Default)]
pub(crate) struct LoopCloser {
    pub graph: Graph,
    unconfirmed: Vec<Edge>,
    searches: usize,
    /// Whether the last search found known ground, and all of it where the graph had it.
    is_in_step: bool,
    /// How many key scans there were when all poses last moved.
    settled_keys: usize,
    /// The newest key scan that a closure ties to an older one.
    last_closed: Option<usize>,
    loops: Vec<[usize; 2]>,
}

impl LoopCloser {
    /// Adds a key scan and looks for loops. Returns whether the poses of earlier ones have moved.
    pub fn add(&mut self, key: KeyScan) -> bool {
        let newest = self.graph.keys().len();
        self.graph.push(key);
        let every = if self.is_in_step {
            2 * SEARCH_EVERY
        } else {
            SEARCH_EVERY
        };
        let is_due = (newest - self.graph.start(newest)).is_multiple_of(every);
        let has_moved = is_due && self.close_loops();
        // Small corrections move only the newest poses. The rest catch up at a bounded total cost.
        let is_stale = has_moved && newest > self.settled_keys + self.settled_keys / 8;
        if is_stale {
            self.settled_keys = newest;
            self.graph.settle();
        }
        has_moved
    }

    /// Looks for a loop at the very last key scans, and moves all poses to their best.
    pub fn finish(&mut self) {
        if !self.graph.keys().is_empty() {
            self.close_loops();
            self.graph.settle();
        }
    }

    /// For each return to a known place after a stretch of new ground, the old and the new key scan.
    pub fn loops(&self) -> &[[usize; 2]] {
        &self.loops
    }

    fn close_loops(&mut self) -> bool {
        self.searches += 1;
        let mut has_moved = false;
        let closures = self.find_closures();
        self.is_in_step = !closures.is_empty() && closures.iter().all(|it| self.is_met(&it.edge));
        for closure in closures {
            has_moved |= self.consider(closure);
        }
        has_moved
    }

    fn find_closures(&self) -> Vec<Closure> {
        let (graph, keys) = (&self.graph, self.graph.keys());
        let query = graph.stretch(keys.len() - 1, QUERY_KEYS, keys.len());
        let key = query.start.midpoint(query.end);
        // The tracker has already matched the key scans just before.
        let end = query
            .start
            .saturating_sub(SUBMAP_KEYS)
            .max(graph.start(key));
        let is_on_known_ground = self
            .last_closed
            .is_some_and(|last| last + SUBMAP_KEYS > key);
        let candidates = candidates(graph, key, end, self.searches, is_on_known_ground);
        if candidates.is_empty() {
            return Vec::new();
        }
        let here = Submap::new(&keys[query], &keys[key]);
        let closure = |candidate: &Candidate| {
            let there = Submap::new(
                &keys[graph.stretch(candidate.key, SUBMAP_KEYS, end)],
                &keys[candidate.key],
            );
            let aligned = candidate
                .is_close()
                .then(|| there.align(&here, candidate.guess))
                .flatten();
            // Wheels may have slipped by more than any drift.
            let window = Window {
                metres: candidate.window.metres.max(1.5),
                radians: candidate.window.radians.max(0.1),
            };
            let found = aligned.or_else(|| there.search(&here, candidate.guess, window))?;
            let edge = Edge {
                from: candidate.key,
                to: key,
                measured: found.pose,
                // Successive closures share most of their points, and both submaps are a little bent.
                information: weakened(&(found.information * 0.3), &information(0.02, 0.004)),
                is_doubtful: true,
            };
            Some(Closure {
                edge,
                fit: found.fit,
                is_searched: aligned.is_none(),
            })
        };
        candidates.par_iter().filter_map(closure).collect()
    }

    /// Where a closure says that a key scan near its `to` is.
    fn implied(&self, closure: &Edge, key: usize) -> Pose2 {
        let poses = self.graph.poses();
        poses[closure.from] * closure.measured * poses[closure.to].inv_mul(&poses[key])
    }

    /// Whether the poses already agree with a closure.
    fn is_met(&self, closure: &Edge) -> bool {
        let (graph, key) = (&self.graph, closure.to);
        graph.part(closure.from) == graph.part(key)
            && is_near(&self.implied(closure, key), &graph.poses()[key], 0.05, 0.01)
    }

    /// Adds the closure to the graph or lets it wait. Returns whether poses have moved.
    fn consider(
        &mut self,
        Closure {
            edge,
            fit,
            is_searched,
        }: Closure,
    ) -> bool {
        let (implied, current) = (self.implied(&edge, edge.to), self.graph.poses()[edge.to]);
        let is_within = |metres, radians| is_near(&implied, &current, metres, radians);
        let is_joining = self.graph.part(edge.from) != self.graph.part(edge.to);
        if self.is_met(&edge) {
            self.graph.connect(edge, 1.0);
            self.note(&edge);
            return false;
        }
        // A robot that was only blinded is where it was expected, and may never move again.
        let is_expected = is_within(0.3, 0.03) && (!is_joining || fit > 0.7);
        if is_expected || !is_searched {
            return self.close(&[edge], edge.to.saturating_sub(LOCAL_KEYS), 30.0);
        }

        let start = self.graph.start(edge.to);
        self.unconfirmed
            .retain(|other| other.to >= start && other.to + WAIT_KEYS > edge.to);
        let agrees = |other: &&Edge| {
            self.graph.part(other.from) == self.graph.part(edge.from)
                && is_near(&self.implied(other, edge.to), &implied, 0.5, 0.05)
        };
        let (mut group, rivals): (Vec<Edge>, Vec<Edge>) = self.unconfirmed.iter().partition(agrees);
        group.push(edge);
        let mut places: Vec<_> = group.iter().map(|edge| edge.to).collect();
        places.dedup();
        let needed = if is_within(2.0, 0.2) && !is_joining {
            2
        } else {
            3
        };
        // Among rooms or aisles that look alike, closures point to several places.
        let is_confirmed = places.len() >= needed && group.len() > 2 * rivals.len();
        // The more closures agree, the likelier it is that tracking went wrong.
        if is_confirmed && self.close(&group, 0, 5.0 * (places.len() as f64).powi(2)) {
            self.unconfirmed.clear();
            return true;
        }
        self.unconfirmed.push(edge);
        false
    }

    fn close(&mut self, closures: &[Edge], first: usize, max_strain: f64) -> bool {
        let is_accepted = self.graph.close(closures, first, max_strain);
        if is_accepted {
            closures.iter().for_each(|closure| self.note(closure));
        }
        is_accepted
    }

    fn note(&mut self, closure: &Edge) {
        if self
            .last_closed
            .is_none_or(|last| closure.to > last + SUBMAP_KEYS)
        {
            self.loops.push([closure.from, closure.to]);
        }
        self.last_closed = self.last_closed.max(Some(closure.to));
    }
}
