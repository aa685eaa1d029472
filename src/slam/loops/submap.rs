//! A stretch of key scans as one rigid map, and the test of whether two such maps show one place.

use std::sync::OnceLock;

use crate::slam::matching::{
    FROM_AFAR, Match, Prior, SEARCH_RANGE, Sample, ScoreGrid, Surfaces, Window, align,
};
use crate::slam::planar::{Pose2, Vec2, information, place};
use crate::slam::tracking::KeyScan;

/// The least share of one map that must lie on the other.
const MIN_FIT: f64 = 0.25;
/// The most points that may lie where the other map is empty, for each that lies on it.
const MAX_CONFLICT: f64 = 0.2;

/// Consecutive key scans at their tracked poses, in the frame of one of them.
pub(super) struct Submap<'a> {
    keys: &'a [KeyScan],
    origin: Pose2,
    surfaces: Surfaces,
    samples: Vec<Sample>,
    grid: OnceLock<ScoreGrid>,
}

impl<'a> Submap<'a> {
    pub fn new(keys: &'a [KeyScan], origin: &KeyScan) -> Self {
        let origin = origin.pose;
        let surfaces = Surfaces::new(
            keys.iter()
                .map(|key| (&*key.outline, origin.inv_mul(&key.pose))),
        );
        Self {
            keys,
            origin,
            samples: surfaces.samples(0.2),
            surfaces,
            grid: OnceLock::new(),
        }
    }

    fn grid(&self) -> &ScoreGrid {
        self.grid.get_or_init(|| {
            let obstacles = self.surfaces.positions_near(Vec2::zeros(), SEARCH_RANGE);
            let rays = self.keys.iter().step_by(2).flat_map(|key| {
                let pose = self.origin.inv_mul(&key.pose);
                let from = place(&pose, key.outline.origin);
                let ends = key.outline.samples.iter();
                ends.map(move |end| [from, place(&pose, end.position())])
            });
            // Open country needs less detail than an office.
            let mean_range =
                obstacles.iter().map(Vec2::norm).sum::<f64>() / obstacles.len().max(1) as f64;
            ScoreGrid::new(&obstacles, rays, (mean_range / 60.0).max(0.15))
        })
    }

    /// The pose of `other` in this map, close to `guess`, if the two show one place there.
    pub fn align(&self, other: &Self, guess: Pose2) -> Option<Match> {
        let prior = Prior {
            pose: guess,
            information: information(0.3, 0.1),
        };
        let found = align(&self.surfaces, &other.samples, guess, &prior, FROM_AFAR);
        let shares = |map: &Self, seen: &Self, pose: Pose2| {
            map.grid().shares(
                seen.samples
                    .iter()
                    .map(|sample| place(&pose, sample.position())),
            )
        };
        if found.fit < MIN_FIT {
            return None;
        }
        let (there, back) = (
            shares(self, other, found.pose),
            shares(other, self, found.pose.inverse()),
        );
        let agrees = |(on_obstacle, in_empty)| in_empty < MAX_CONFLICT * on_obstacle;
        // Places that only look alike overlap roughly, and not to the centimetre.
        let is_tight = found.fit > 0.6 * there.0;
        (is_tight && agrees(there) && agrees(back)).then_some(found)
    }

    /// The same for the one pose within `window` of `guess` that fits, unless several do.
    pub fn search(&self, other: &Self, guess: Pose2, window: Window) -> Option<Match> {
        let found = self.grid().search(&other.samples, &guess, window);
        self.align(other, found.filter(|found| !found.is_ambiguous)?.pose)
    }
}
