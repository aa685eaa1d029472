//! The back end: keyframes go in, on any thread and however late, and corrections come out.

use std::collections::BTreeMap;

use super::calibration::Calibration;
use super::graph::{Bundle, Component, Constraint, Delivery, PoseGraph};
use super::localiser::{Disagreement, Localiser, Whereabouts};
use super::parameters::{
    ADJUSTMENT_SLACK, FALSE_START, GROWTH, LOCAL_KEYFRAMES, LOCAL_OPTIMISATION, OUTLIER_COST,
    SUBMAP_ERROR,
};
use super::places::{LoopCloser, loops};
use super::planar::{Covariance, Pose2, Vec2, inverted, propagated};

/// What has changed in the back end since its last update.
#[derive(Clone, Debug)]
pub(crate) struct Update {
    /// The first keyframe that is new or has moved.
    pub first: usize,
    /// From that one on, the front end's frame in the map frame. `None` if its place is unknown.
    pub corrections: Vec<Option<Pose2>>,
    /// The covariance of the newest keyframe in the map frame, along its surest path.
    pub covariance: Covariance,
    pub calibration: Calibration,
    pub loops: usize,
    /// Where the map contradicts itself.
    pub doubled: Option<Vec2>,
    /// Where the lidar has been found on the fixed map.
    pub found: Option<Pose2>,
    /// A wrong place on the fixed map, from which keyframes have been taken off.
    pub withdrawn: Option<Vec2>,
    /// Whether the scans have contradicted a pose that a user gave.
    pub has_contradicted: bool,
    pub whereabouts: Option<Whereabouts>,
    /// Whether the first keyframes have given way to later ones that they do not fit.
    pub was_false_start: bool,
}

#[derive(Debug)]
pub(crate) struct BackEnd {
    pub graph: PoseGraph,
    closer: LoopCloser,
    localiser: Option<Localiser>,
    /// Without a fixed map, a keyframe of the component that is the map.
    main: usize,
    /// Each keyframe's covariance along its surest path from the map's origin.
    covariances: Vec<Covariance>,
    /// How many keyframes there were when the whole graph was last optimised.
    optimised: usize,
    /// The update that is being gathered. Its corrections are filled in when it is taken.
    news: Update,
}

impl BackEnd {
    pub fn new(localiser: Option<Localiser>) -> Self {
        Self {
            graph: PoseGraph::default(),
            closer: LoopCloser::default(),
            localiser,
            main: 0,
            covariances: Vec::new(),
            optimised: 0,
            news: Update {
                first: 0,
                corrections: Vec::new(),
                covariance: Covariance::zeros(),
                calibration: Calibration::default(),
                loops: 0,
                doubled: None,
                found: None,
                withdrawn: None,
                has_contradicted: false,
                whereabouts: None,
                was_false_start: false,
            },
        }
    }

    pub fn has_fixed_map(&self) -> bool {
        self.localiser.is_some()
    }

    /// Takes every keyframe, in order.
    pub fn add(&mut self, delivery: Delivery) {
        let (newest, is_linked) = (self.graph.keyframes.len(), delivery.keyframe.link.is_some());
        let graph = &mut self.graph;
        graph.receive(delivery);
        self.covariances.push(match is_linked {
            true => {
                let back = graph.poses[newest].inv_mul(&graph.poses[newest - 1]);
                propagated(&self.covariances[newest - 1], &back)
                    + inverted(&graph.link_information(newest))
            }
            false => Covariance::zeros(),
        });

        let closures = self.closer.push(&self.graph);
        self.close(closures);
        let frame = self.correction(newest);
        if let Some(localiser) = &mut self.localiser {
            localiser.add(
                &self.graph,
                self.graph.keyframes[newest].scan.surfels.clone(),
                newest,
            );
            // After lost tracking, a loop to the drive's own keyframes may have found the robot first.
            if let Some(frame) = frame.filter(|_| !localiser.is_committed()) {
                localiser.resume(&frame);
            }
            if localiser.is_committed() {
                self.localise();
            }
        } else if frame.is_none() {
            self.choose_main(LOCAL_KEYFRAMES);
        }
        if newest as f64 >= GROWTH * self.optimised as f64 {
            self.optimise();
        }
    }

    /// Ties the newest keyframes to the fixed map, and takes those off it that were tied to a wrong
    /// place. This may search the whole map.
    pub fn localise(&mut self) {
        let Some(localiser) = &mut self.localiser else {
            return;
        };
        localiser.judge();
        self.news.has_contradicted |= localiser.take_contradiction();
        if let Some(first) = localiser
            .take_withdrawal()
            .filter(|&it| self.graph.component(it).is_none())
        {
            self.graph.cut(first);
            self.news.first = self.news.first.min(first);
            self.news.withdrawn = Some(self.graph.poses[first].translation.vector);
        }
        let newest = self.graph.keyframes.len().checked_sub(1);
        let unplaced = newest.filter(|&it| self.graph.component(it).is_some());
        let mut ties = localiser.take_ties(unplaced.is_none());
        self.news.whereabouts = Some(localiser.whereabouts());
        // The first tie moves the keyframes onto the map, and the others bend them to it.
        let others = ties.split_off(ties.len().min(1));
        self.close(ties);
        self.close(others);
        let found = unplaced.filter(|&it| self.correction(it).is_some());
        self.news.found = found.map(|it| self.graph.poses[it]).or(self.news.found);
    }

    /// Where the world has stopped matching the fixed map.
    pub fn disagreements(&self) -> Vec<Disagreement> {
        self.localiser
            .as_ref()
            .map_or(Vec::new(), Localiser::disagreements)
    }

    /// The newest keyframe, if its place is unknown.
    pub fn unplaced(&self) -> Option<usize> {
        let newest = self.graph.keyframes.len().checked_sub(1);
        newest.filter(|&newest| self.correction(newest).is_none())
    }

    /// Looks for a last loop, and moves all poses to their best.
    pub fn settle(&mut self) {
        let closures = self.closer.finish(&self.graph);
        self.close(closures);
        self.optimise();
    }

    /// Adjusts the keyframes that are on the map together with the surfaces that they saw.
    pub fn adjust(&mut self) {
        self.adjust_by(usize::MAX);
    }

    /// The same by the points of at most so many keyframes, which are spread evenly over the drive.
    /// The graph carries the others along.
    pub fn adjust_by(&mut self, most: usize) {
        let keyframes = self.mapped_keyframes();
        let stride = keyframes.len().div_ceil(most).max(1);
        let keyframes: Vec<_> = keyframes.into_iter().step_by(stride).collect();
        for slack in ADJUSTMENT_SLACK {
            Bundle::new(&self.graph, &keyframes, slack).adjust(&mut self.graph);
        }
        self.graph.calibrate();
        self.review();
    }

    fn mapped_keyframes(&self) -> Vec<usize> {
        (0..self.graph.keyframes.len())
            .filter(|&it| self.correction(it).is_some())
            .collect()
    }

    /// Without a fixed map, the first component is the map, unless it has at most `most` keyframes
    /// and is a mere false start beside a later one.
    pub fn choose_main(&mut self, most: usize) {
        let mut sizes = BTreeMap::<Component, usize>::new();
        for stretch in &self.graph.stretches {
            *sizes.entry(stretch.component).or_default() += self.graph.stretch(stretch.first).len();
        }
        let Some((Some(largest), size)) = sizes
            .iter()
            .rev()
            .max_by_key(|it| it.1)
            .filter(|_| !self.has_fixed_map())
        else {
            return;
        };
        let own = sizes[&self.graph.component(self.main)];
        if own <= most && own.max(2) * FALSE_START <= *size {
            (self.main, self.news.first, self.news.was_false_start) = (*largest, 0, true);
        }
    }

    /// Adds closures, and moves as few keyframes as will meet them.
    fn close(&mut self, closures: Vec<Constraint>) {
        let graph = &mut self.graph;
        let mut first = graph.keyframes.len().saturating_sub(LOCAL_OPTIMISATION);
        let known = graph.constraints.len();
        for closure in &closures {
            let from = closure
                .from
                .map_or(Covariance::zeros(), |from| self.covariances[from]);
            let through =
                propagated(&from, &closure.measured.inverse()) + inverted(&closure.information);
            let is_joining =
                closure.from.and_then(|from| graph.component(from)) != graph.component(closure.to);
            if is_joining {
                graph.join(closure);
                first = 0;
            }
            for keyframe in closure.to..graph.keyframes.len() {
                let through = propagated(
                    &through,
                    &graph.poses[keyframe].inv_mul(&graph.poses[closure.to]),
                );
                if is_joining || through.trace() < self.covariances[keyframe].trace() {
                    self.covariances[keyframe] = through;
                }
            }
            self.closer.note(closure, graph.constraints.len());
            graph.constraints.push(*closure);
        }
        let is_met = |it: &Constraint| {
            SUBMAP_ERROR.joins(&graph.implied(it), &graph.poses[it.to])
                || it.strain(&graph.poses) < 1.0
        };
        if first > 0 && closures.iter().all(is_met) || closures.is_empty() {
            return self.count_loops(known);
        }
        // The new closures may not give way at first, or one that is far from met would have no pull.
        graph.constraints[known..]
            .iter_mut()
            .for_each(|it| it.is_closure = false);
        loop {
            let (problem, before) = (graph.problem(first), graph.poses[first..].to_vec());
            let allowed = problem.cost(graph)
                - graph.constraints[known..]
                    .iter()
                    .map(|it| it.strain(&graph.poses))
                    .sum::<f64>()
                + 2.0 * OUTLIER_COST;
            if problem.solve(graph, 1.0) < allowed {
                break;
            } else if first == 0 {
                graph.blame_odometry();
                problem.solve(graph, 1.0);
                break;
            }
            graph.poses[first..].copy_from_slice(&before);
            first = graph.keyframes.len().saturating_sub(4 * before.len());
        }
        graph.constraints[known..]
            .iter_mut()
            .for_each(|it| it.is_closure = true);
        self.news.first = self.news.first.min(first);
        self.count_loops(known);
    }

    /// Counts the loops again if the closures from this index on may begin one.
    fn count_loops(&mut self, known: usize) {
        let (old, new) = self.graph.constraints.split_at(known);
        let is_loop = |it: &Constraint| it.is_closure && it.from.is_some();
        let Some(newest) = new.iter().find(|it| is_loop(it)) else {
            return;
        };
        if !old
            .iter()
            .rev()
            .take_while(|it| it.to + LOCAL_KEYFRAMES >= newest.to)
            .any(is_loop)
        {
            self.news.loops += 1;
        }
    }

    fn optimise(&mut self) {
        self.graph.optimise();
        self.optimised = self.graph.keyframes.len();
        self.review();
    }

    /// Takes note that any keyframe may have moved.
    fn review(&mut self) {
        self.news.first = 0;
        self.news.loops = loops(&self.graph).len();
        let doubled = self
            .closer
            .doubled(&self.graph)
            .filter(|&it| self.correction(it).is_some());
        self.news.doubled = doubled.map(|keyframe| self.graph.poses[keyframe].translation.vector);
    }

    /// The front end's frame in the map frame at a keyframe, if that is on the map.
    pub fn correction(&self, keyframe: usize) -> Option<Pose2> {
        let graph = &self.graph;
        let main = if self.has_fixed_map() {
            None
        } else {
            graph.component(self.main)
        };
        (graph.component(keyframe) == main)
            .then(|| graph.poses[keyframe] * graph.keyframes[keyframe].tracked.inverse())
    }

    pub fn update(&mut self) -> Update {
        let count = self.graph.keyframes.len();
        Update {
            corrections: (self.news.first..count)
                .map(|keyframe| self.correction(keyframe))
                .collect(),
            first: std::mem::replace(&mut self.news.first, count),
            covariance: self.covariances.last().copied().unwrap_or_default(),
            calibration: self.graph.calibration.clone(),
            found: self.news.found.take(),
            withdrawn: self.news.withdrawn.take(),
            has_contradicted: std::mem::take(&mut self.news.has_contradicted),
            whereabouts: self.news.whereabouts.clone(),
            was_false_start: std::mem::take(&mut self.news.was_false_start),
            ..self.news
        }
    }
}
