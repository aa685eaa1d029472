//! A map that was there before the drive, known only by its obstacles.

use std::sync::OnceLock;

use rustc_hash::FxHashSet;

use super::submap::{Hypothesis, Submap, align, witnesses};
use crate::slam::graph::PoseGraph;
use crate::slam::matching::{ScoreGrid, SurfelMap};
use crate::slam::parameters::{NORMAL_RADIUS, PASSED, SEARCH_CELL, SUBMAP_ERROR};
use crate::slam::planar::{Pose2, Vec2, Vec2f, floor, transform};
use crate::slam::scan::{Surfel, principal_axes};

/// The grid of the search has at most about this many cells a side.
const MAX_GRID_SIDE: f64 = 3000.0;

#[derive(Debug)]
pub(crate) struct FixedMap {
    map: SurfelMap,
    /// The occupied cells, counted from the map's origin, which is the centre of one of them.
    cells: FxHashSet<[i32; 2]>,
    resolution: f32,
    grid: OnceLock<ScoreGrid>,
}

impl FixedMap {
    /// From the centres of the occupied cells. `None` if there is none to go by.
    pub fn new(obstacles: &[Vec2], resolution: f64) -> Option<Self> {
        let origin = *obstacles.first()?;
        let cell = |at: &Vec2| [0, 1].map(|axis| ((at - origin)[axis] / resolution).round() as i32);
        let mut fixed = Self {
            map: SurfelMap::new(origin),
            cells: obstacles.iter().map(cell).collect(),
            resolution: resolution as f32,
            grid: OnceLock::new(),
        };
        obstacles.iter().for_each(|at| fixed.add_surfels(cell(at)));
        Some(fixed)
    }

    /// Fits a line to the obstacles around a cell. Nothing says from which side a wall was seen, so it gets two faces.
    fn add_surfels(&mut self, [x, y]: [i32; 2]) {
        let reach = (NORMAL_RADIUS / self.resolution).round().clamp(1.0, 8.0) as i32;
        let steps = (-reach..=reach).flat_map(|dy| (-reach..=reach).map(move |dx| [dx, dy]));
        let near = steps.filter(|[dx, dy]| {
            dx * dx + dy * dy <= reach * reach + 1 && self.cells.contains(&[x + dx, y + dy])
        });
        let near: Vec<_> = near
            .map(|step| Vec2f::from(step.map(|it| it as f32)) * self.resolution)
            .collect();
        let count = near.len() as f32;
        let mean = near.iter().sum::<Vec2f>() / count;
        let moment = |[a, b]: [usize; 2]| {
            near.iter()
                .map(|it| (it - mean)[a] * (it - mean)[b])
                .sum::<f32>()
                / count
        };
        let (normal, along, across) = principal_axes([[0, 0], [0, 1], [1, 1]].map(moment));
        let (centre, variance) = (
            Vec2f::new(x as f32, y as f32) * self.resolution,
            self.resolution.powi(2) / 12.0,
        );
        if near.len() <= 2 || 4.0 * across > along {
            // A clump faces every way.
            return self.map.push(Surfel {
                position: centre,
                normal: Vec2f::zeros(),
                variance: 4.0 * variance,
                normal_variance: 1.0,
            });
        }
        for normal in [normal, -normal] {
            self.map.push(Surfel {
                position: centre + normal * normal.dot(&mean),
                normal,
                variance,
                normal_variance: (across + variance) / (count * along),
            });
        }
    }

    pub(super) fn grid(&self) -> &ScoreGrid {
        self.grid.get_or_init(|| {
            let obstacles: Vec<_> = self.map.positions().collect();
            let extent = self
                .map
                .surfels()
                .map(|it| it.position.amax())
                .fold(0.0, f32::max);
            ScoreGrid::new(
                &obstacles,
                SEARCH_CELL.max(f64::from(extent) / MAX_GRID_SIDE),
            )
        })
    }

    /// The hypothesis that a submap lies close to `start` on this map. Its conflict is the share of
    /// the beams that would have passed through an obstacle.
    pub(super) fn examine(&self, graph: &PoseGraph, submap: &Submap, start: Pose2) -> Hypothesis {
        let found = align(&self.map, submap.samples(), start, SUBMAP_ERROR.metres);
        let (mut blocked, mut count) = (0, 0);
        for (keyframe, pose) in witnesses(graph, &submap.keyframes, submap.origin) {
            let pose = self.map.local(&(found.pose * pose));
            for end in keyframe.scan.positions().step_by(4) {
                blocked +=
                    u32::from(self.is_blocked(pose.translation.vector, transform(&pose, end)));
                count += 1;
            }
        }
        Hypothesis {
            weakest_support: found.fit.weakest_support(submap.samples()),
            found,
            conflict: f64::from(blocked) / f64::from(count.max(1)),
        }
    }

    /// Whether a beam meets an obstacle well before its end. One that grazes a wall runs through its
    /// cells for some way.
    fn is_blocked(&self, from: Vec2f, to: Vec2f) -> bool {
        let (length, step) = ((to - from).norm(), 0.7 * self.resolution);
        let clear = 0.8 * length - PASSED.0 - 2.0 * self.resolution;
        (0..(clear / step) as usize).any(|taken| {
            let at = from.lerp(&to, taken as f32 * step / length) / self.resolution;
            self.cells.contains(&[at.x, at.y].map(|it| floor(it + 0.5)))
        })
    }
}
