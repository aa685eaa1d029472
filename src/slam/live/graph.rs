//! Loop closure, and ties to a fixed base, as key scans come.

use super::localiser::{Guess, Localiser};
use crate::slam::loops::LoopCloser;
use crate::slam::planar::Pose2;
use crate::slam::tracking::KeyScan;

/// A first part of at most this many key scans gives way to a later one of ten times as many.
const FALSE_START: usize = 2;
/// Searches of the whole base get rarer while they fail, down to one in this many key scans.
const RAREST_SEARCH: usize = 50;

/// For each key scan, the tracker's frame in the map frame. `None` if its place is unknown.
#[derive(Clone, Debug, Default)]
pub(crate) struct Placements {
    corrections: Vec<Option<Pose2>>,
    /// How many key scans the graph has taken.
    pub keys: usize,
    /// Whether any has changed since the placements before.
    pub has_moved: bool,
    /// Whether the first key scans have given way to later ones since then.
    pub was_false_start: bool,
    /// Where the lidar has been found on the base since then.
    pub found: Option<Pose2>,
    pub loops: usize,
}

impl Placements {
    /// Those before the first key scan. Without a base, the map starts in the tracker's frame.
    #[cfg(feature = "ros")]
    pub fn at_start(has_base: bool) -> Self {
        let corrections = vec![(!has_base).then(Pose2::identity)];
        Self {
            corrections,
            ..Self::default()
        }
    }

    /// A key scan that the graph has yet to take follows its newest, provided that tracking has
    /// been unbroken since. `start` is the key scan at which it last began.
    pub fn of(&self, key: usize, start: usize) -> Option<Pose2> {
        match self.corrections.get(key) {
            Some(correction) => *correction,
            None if start < self.corrections.len() => *self.corrections.last()?,
            None => None,
        }
    }
}

pub(crate) struct LiveGraph {
    closer: LoopCloser,
    localiser: Option<Localiser>,
    /// Where the robot may be, while it is not found on the base.
    guesses: Vec<Guess>,
    /// Without a base: a key scan of the part that is the map.
    main: usize,
    /// The newest key scan that is tied to the base.
    tied: usize,
    /// The first key scan for which the base is searched whole again.
    next_search: usize,
    has_moved: bool,
    was_false_start: bool,
    found: Option<Pose2>,
}

impl LiveGraph {
    pub fn new(localiser: Option<Localiser>, guesses: Vec<Guess>) -> Self {
        let closer = LoopCloser::default();
        Self {
            closer,
            localiser,
            guesses,
            main: 0,
            tied: 0,
            next_search: 0,
            has_moved: false,
            was_false_start: false,
            found: None,
        }
    }

    /// Takes every key scan, in order.
    pub fn add(&mut self, key: KeyScan) {
        let newest = self.closer.graph.keys().len();
        if key.link.is_none()
            && let Some(last) = newest.checked_sub(1).and_then(|key| self.correction(key))
        {
            (self.guesses, self.next_search) = (vec![Guess::LastKnown(last)], newest);
        }
        self.has_moved |= self.closer.add(key);
        let is_placed = self.correction(newest).is_some();
        let graph = &mut self.closer.graph;
        match &self.localiser {
            Some(localiser) if is_placed => {
                let untied = newest - self.tied;
                if let Some(found) = localiser.follow(graph.keys(), graph.poses()[newest], untied)
                    && graph.tie(newest, found.pose, found.information)
                {
                    (self.tied, self.has_moved) = (newest, true);
                }
            }
            None if !is_placed => {
                let size = |of| {
                    (0..=newest)
                        .filter(|&key| graph.part(key) == graph.part(of))
                        .count()
                };
                if size(self.main) <= FALSE_START && size(newest) >= 10 * FALSE_START {
                    (self.main, self.was_false_start) = (newest, true);
                }
            }
            _ => {}
        }
    }

    /// The newest key scan, if its place is unknown.
    pub fn unplaced(&self) -> Option<usize> {
        let newest = self.closer.graph.keys().len().checked_sub(1);
        newest.filter(|&newest| self.correction(newest).is_none())
    }

    /// Looks for the newest key scan on the base, if its place is unknown. This may take seconds.
    pub fn localise(&mut self) {
        let (Some(localiser), Some(newest)) = (&self.localiser, self.unplaced()) else {
            return;
        };
        let everywhere = newest >= self.next_search;
        if everywhere {
            let wait = (newest - self.tied) / 4;
            self.next_search = newest + wait.clamp(Localiser::SEARCH_EVERY, RAREST_SEARCH);
        }
        let graph = &mut self.closer.graph;
        let found = localiser.find(graph.keys(), &self.guesses, everywhere);
        if found.is_some_and(|found| graph.tie(newest, found.pose, found.information)) {
            (self.tied, self.has_moved) = (newest, true);
            self.found = Some(graph.poses()[newest]);
        }
    }

    /// Moves all poses to their best.
    pub fn settle(&mut self) {
        self.closer.finish();
        self.has_moved = true;
    }

    fn correction(&self, key: usize) -> Option<Pose2> {
        let graph = &self.closer.graph;
        let main = if self.localiser.is_some() {
            None
        } else {
            graph.part(self.main)
        };
        (graph.part(key) == main).then(|| graph.poses()[key] * graph.keys()[key].pose.inverse())
    }

    /// `None` before the first key scan.
    pub fn placements(&mut self) -> Option<Placements> {
        let keys = 0..self.closer.graph.keys().len();
        (!keys.is_empty()).then(|| Placements {
            keys: keys.end,
            corrections: keys.map(|key| self.correction(key)).collect(),
            has_moved: std::mem::take(&mut self.has_moved),
            was_false_start: std::mem::take(&mut self.was_false_start),
            found: self.found.take(),
            loops: self.closer.loops().len(),
        })
    }
}
