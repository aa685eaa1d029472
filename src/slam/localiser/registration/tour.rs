//! The looks along a whole drive, or through a whole map, in that drive's or map's own frame.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::slam::localiser::FixedMap;
use crate::slam::localiser::evidence::{Evidence, Sample};
use crate::slam::localiser::look::Look;
use crate::slam::parameters::{MOST_VIEWPOINTS, VIEW_RANGE, VIEWPOINT_SPACING};
use crate::slam::planar::{Covariance, Pose2, Vec2f, floor};
use crate::slam::scan::Surfel;

pub(crate) struct Tour {
    pub(super) looks: Vec<Look>,
    /// The metres driven up to each look.
    pub(super) way: Vec<f64>,
    samples: Vec<Sample>,
    /// Where each look's samples lie among all.
    ranges: Vec<Range<usize>>,
}

/// What a few consecutive keyframes saw.
pub(crate) struct Stop {
    /// The number of the last of them.
    pub keyframe: usize,
    /// The surfels of each, and its pose.
    pub views: Vec<(Vec<Surfel>, Pose2)>,
    /// The covariance of the motion since the stop before.
    pub drift: Covariance,
}

impl Tour {
    pub fn new(stops: impl Iterator<Item = Stop>) -> Self {
        let looks = stops.map(|stop| Look::new(&stop.views, stop.keyframe, stop.drift));
        let looks = looks.collect();
        let samples = Evidence::of(&looks, usize::MAX).samples;
        let looks = Vec::from(looks);
        let (mut way, mut ranges) = (Vec::new(), Vec::<Range<usize>>::new());
        for (index, look) in looks.iter().enumerate() {
            let before = &looks[index.saturating_sub(1)].tracked;
            let step = (look.tracked.translation.vector - before.translation.vector).norm();
            way.push(way.last().unwrap_or(&0.0) + step);
            let start = ranges.last().map_or(0, |range| range.end);
            ranges.push(start..start + look.scan.surfels.len());
        }
        Self {
            looks,
            way,
            samples,
            ranges,
        }
    }

    /// For a map that has kept no scans: what a lidar would see of it from places all over its floor.
    pub fn through(map: &FixedMap) -> Self {
        let stop = |at: Vec2f| {
            let is_seen = |it: &&Surfel| {
                let beam = it.position - at;
                beam.norm_squared() < VIEW_RANGE.powi(2)
                    && it.normal.dot(&beam) < 0.0
                    && map.blocker(at, it.position, it.normal).is_none()
            };
            let relative = |it: &Surfel| Surfel {
                position: it.position - at,
                ..*it
            };
            let surfels = map.surfels.surfels().filter(is_seen).map(relative);
            Stop {
                keyframe: 0,
                views: vec![(surfels.collect(), Pose2::new(map.corner + at.cast(), 0.0))],
                drift: Covariance::zeros(),
            }
        };
        Self::new(viewpoints(map).into_iter().map(stop))
    }

    pub(super) fn samples(&self, look: usize) -> &[Sample] {
        &self.samples[self.ranges[look].clone()]
    }

    /// The motion from one look to another.
    pub(super) fn motion(&self, from: usize, to: usize) -> Pose2 {
        self.looks[from].tracked.inv_mul(&self.looks[to].tracked)
    }
}

/// Places that are spread evenly over the floor. Each is the nearest to the one before it.
fn viewpoints(map: &FixedMap) -> Vec<Vec2f> {
    let mut spacing = VIEWPOINT_SPACING;
    let mut places = loop {
        let mut nearest = FxHashMap::<[i32; 2], (f32, Vec2f)>::default();
        for at in map.floor() {
            let square = at.map(|metres| floor(metres / spacing));
            let off = (at - square.cast().add_scalar(0.5) * spacing).norm_squared();
            let best = nearest.entry(square.into()).or_insert((off, at));
            *best = if off < best.0 { (off, at) } else { *best };
        }
        // A square whose middle is far from any floor has only stray rays.
        nearest.retain(|_, (off, _)| *off < (spacing / 4.0).powi(2));
        if nearest.len() <= MOST_VIEWPOINTS {
            let mut places: Vec<_> = nearest.into_iter().collect();
            places.sort_by_key(|(square, _)| *square);
            break Vec::from_iter(places.into_iter().map(|(_, (_, at))| at));
        }
        spacing *= (nearest.len() as f32 / MOST_VIEWPOINTS as f32)
            .sqrt()
            .max(1.1);
    };
    for next in 1..places.len() {
        let distance = |index: &usize| (places[*index] - places[next - 1]).norm_squared();
        let nearest = (next..places.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        places.swap(next, nearest.unwrap_or(next));
    }
    places
}
