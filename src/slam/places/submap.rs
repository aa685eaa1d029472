//! Consecutive keyframes as one rigid map, and the hypothesis that two such maps show one place.

use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxHashSet;

use crate::slam::graph::{Constraint, Keyframe, PoseGraph};
use crate::slam::matching::{Match, Matcher, MotionPrior, ScoreGrid, SkewPrior, SurfelMap};
use crate::slam::parameters::{
    BASIN, CLEAR_MARGIN, LOOP_WINDOWS, SEARCH_CELL, SUBMAP_ERROR, Tolerance, tolerance,
};
use crate::slam::planar::{Covariance, Pose2, Vec2, floor, transform, weakened};
use crate::slam::scan::{DirectionalShare, FilteredScan, Surfel};

/// A submap is matched by one surfel for each face in each square of this many metres.
const SAMPLE_SPACING: f32 = 0.25;
/// So many of a submap's keyframes are asked what they saw to be empty.
const WITNESSES: usize = 5;

/// Keyframes at their tracked poses, in the frame of one of them.
#[derive(Debug)]
pub(super) struct Submap {
    pub keyframes: Range<usize>,
    pub origin: usize,
    pub map: SurfelMap,
    samples: OnceLock<FilteredScan>,
    grid: OnceLock<ScoreGrid>,
}

/// A pose of a submap in another map, with the evidence for and against it.
#[derive(Clone, Debug)]
pub(super) struct Hypothesis {
    pub found: Match,
    /// The share of the points that lie in the other map's empty space.
    pub conflict: f64,
    /// The support in the direction that has least of it.
    pub weakest_support: f64,
}

impl Hypothesis {
    /// A log-likelihood for each point, scaled to be 1 for a perfect fit and 0 on unknown ground.
    pub fn score(&self) -> f64 {
        self.found.fit.support - self.conflict
    }

    /// Successive closures share most of their points, so each counts for a part.
    pub fn closure(&self, from: Option<usize>, to: usize) -> Constraint {
        Constraint {
            from,
            to,
            measured: self.found.pose,
            information: weakened(&(self.found.information / 2.0), &SUBMAP_ERROR.covariance()),
            is_closure: true,
        }
    }
}

/// The hypotheses in order of their scores, with only the best of each basin.
pub(super) fn ranked(mut hypotheses: Vec<Hypothesis>) -> Vec<Hypothesis> {
    hypotheses.sort_by(|a, b| b.score().total_cmp(&a.score()));
    let mut distinct: Vec<Hypothesis> = Vec::new();
    for hypothesis in hypotheses {
        if !distinct
            .iter()
            .any(|it| BASIN.joins(&it.found.pose, &hypothesis.found.pose))
        {
            distinct.push(hypothesis);
        }
    }
    distinct
}

/// The best of some ranked hypotheses, if it is clearly the best and leaves no direction open.
pub(super) fn unique(ranked: &[Hypothesis]) -> Option<&Hypothesis> {
    let is_clear = |best: &Hypothesis| {
        ranked
            .get(1)
            .is_none_or(|rival| rival.score() + CLEAR_MARGIN < best.score())
    };
    ranked
        .first()
        .filter(|best| is_clear(best) && !best.found.is_degenerate())
}

/// The window in which to search for a pose with this covariance.
pub(super) fn window_for(covariance: &Covariance) -> Tolerance {
    let (drift, [least, most]) = (Tolerance::of(covariance).times(3.0), LOOP_WINDOWS);
    tolerance(
        drift.metres.clamp(least.metres, most.metres),
        drift.radians.clamp(least.radians, most.radians),
    )
}

/// Matches `samples` to a map from a start within the basin. `slack` is the map's error in metres.
pub(super) fn align(map: &SurfelMap, samples: &FilteredScan, start: Pose2, slack: f64) -> Match {
    let mut matcher = Matcher::new(map, samples, slack, SkewPrior::default());
    matcher.align(start, BASIN, &MotionPrior::new(start, BASIN))
}

/// A few keyframes that are spread over a range, each with its pose in the frame of `origin`.
pub(super) fn witnesses<'a>(
    graph: &'a PoseGraph,
    keyframes: &Range<usize>,
    origin: usize,
) -> impl Iterator<Item = (&'a Keyframe, Pose2)> + Clone + use<'a> {
    let origin = graph.keyframes[origin].tracked;
    let chosen = graph.keyframes[keyframes.clone()]
        .iter()
        .rev()
        .step_by(keyframes.len().div_ceil(WITNESSES));
    chosen.map(move |keyframe| (keyframe, origin.inv_mul(&keyframe.tracked)))
}

/// The shares of two runs of keyframes that lie in the other's empty space. The first result is the
/// larger of the two. The second is the smaller, which a door that was shut does not raise, in the
/// direction that has most. Each run comes with its origin, and `pose` is the second origin in the
/// frame of the first.
pub(super) fn conflict(
    graph: &PoseGraph,
    runs: [(&Range<usize>, usize); 2],
    pose: &Pose2,
) -> [f64; 2] {
    let [first, second] = runs.map(|(keyframes, origin)| witnesses(graph, keyframes, origin));
    let first: Vec<_> = first.collect();
    let second: Vec<_> = second
        .map(|(keyframe, own)| (keyframe, pose * own))
        .collect();
    let shares = |seers: &[(&Keyframe, Pose2)], seen: &[(&Keyframe, Pose2)]| {
        let (mut passed, mut count, mut directional) = (0, 0, DirectionalShare::default());
        for (keyframe, pose) in seen {
            let views: Vec<_> = seers
                .iter()
                .map(|(seer, at)| (&seer.visibility, at.inv_mul(pose).cast()))
                .collect();
            let rotation = pose.rotation.cast::<f32>();
            for surfel in keyframe.scan.surfels.iter().step_by(4) {
                let past = views
                    .iter()
                    .filter(|(view, pose)| view.sees_through(transform(pose, surfel.position)));
                let is_passed = past.count() >= seers.len().min(2);
                directional.add(surfel, rotation * surfel.normal, is_passed);
                (passed, count) = (passed + u32::from(is_passed), count + 1);
            }
        }
        [
            f64::from(passed) / f64::from(count.max(1)),
            directional.extremes()[1],
        ]
    };
    let (forth, back) = (shares(&first, &second), shares(&second, &first));
    [forth[0].max(back[0]), forth[1].min(back[1])]
}

impl Submap {
    pub fn new(graph: &PoseGraph, keyframes: Range<usize>, origin: usize) -> Self {
        let mut map = SurfelMap::new(Vec2::zeros());
        // Neighbouring keyframes see nearly the same, so every second one is enough for a long run.
        let stride = if keyframes.len() > WITNESSES && graph.calibration.sensors() == 1 {
            2
        } else {
            1
        };
        for keyframe in graph.keyframes[keyframes.clone()]
            .iter()
            .rev()
            .step_by(stride)
        {
            let pose = graph.keyframes[origin].tracked.inv_mul(&keyframe.tracked);
            map.insert(
                &keyframe.scan.surfels,
                &pose,
                SUBMAP_ERROR.metres as f32,
                |_| (),
            );
        }
        Self {
            keyframes,
            origin,
            map,
            samples: OnceLock::new(),
            grid: OnceLock::new(),
        }
    }

    pub fn samples(&self) -> &FilteredScan {
        self.samples.get_or_init(|| {
            let mut taken = FxHashSet::default();
            let is_first = |it: &&Surfel| {
                let square = it.position.map(|at| floor(at / SAMPLE_SPACING));
                taken.insert((
                    square.x,
                    square.y,
                    it.normal.x.abs() > it.normal.y.abs(),
                    it.normal.sum() > 0.0,
                ))
            };
            FilteredScan::of_surfels(self.map.surfels().filter(is_first).copied().collect())
        })
    }

    pub fn grid(&self) -> &ScoreGrid {
        self.grid.get_or_init(|| {
            // Open country needs less detail than an office.
            let mean_range = self.map.positions().map(|it| it.norm()).sum::<f64>()
                / self.map.len().max(1) as f64;
            ScoreGrid::around(
                Vec2::zeros(),
                self.map.positions(),
                SEARCH_CELL.max(mean_range / 60.0),
            )
        })
    }

    /// The hypothesis that `other` lies close to `start` in this submap.
    pub fn examine(&self, graph: &PoseGraph, other: &Self, start: Pose2) -> Hypothesis {
        let found = align(&self.map, other.samples(), start, SUBMAP_ERROR.metres);
        let runs = [self, other].map(|it| (&it.keyframes, it.origin));
        Hypothesis {
            conflict: conflict(graph, runs, &found.pose)[0],
            weakest_support: found.fit.weakest_support(other.samples()),
            found,
        }
    }
}
