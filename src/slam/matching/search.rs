//! Finding where points fit a map within a wide window, by branch and bound (Hess et al. 2016).

use std::f64::consts::PI;

use super::buckets::floor;
use super::outline::Sample;
use crate::slam::planar::{Pose2, Vec2, is_near, place};

/// Points farther than this from their origin take no part in a search, in metres.
pub(crate) const SEARCH_RANGE: f64 = 40.0;
/// The most points that a search scores.
const MAX_POINTS: usize = 128;
/// The least mean score of a pose that is found, as a share of the most.
const MIN_SCORE: f64 = 0.5;
/// What a point scores on an obstacle, and where nothing is known. In empty space it scores 0.
const ON_OBSTACLE: u8 = 255;
const ON_UNKNOWN: u8 = 64;
/// The coarsest level bounds squares of `2^(LEVELS - 1)` cells a side.
const LEVELS: usize = 6;
/// Cells of unknown space around the map, so that a coarse square that overlaps it starts inside.
const MARGIN: usize = 1 << (LEVELS - 1);
/// A pose that scores this share of the best one's score is its rival.
const RIVAL: f64 = 0.93;
/// A search gives up after scoring this many squares.
const MAX_SQUARES: usize = 400_000;

/// How far a pose may be from its guess, along each axis and in heading.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub metres: f64,
    pub radians: f64,
}

/// The best pose in a window.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub pose: Pose2,
    /// Whether a clearly different pose fits nearly as well.
    pub is_ambiguous: bool,
}

/// What a point scores in each cell, and upper bounds of that over squares of cells.
#[derive(Clone, Debug)]
pub(crate) struct ScoreGrid {
    corner: Vec2,
    cell: f64,
    width: usize,
    height: usize,
    levels: Vec<Vec<u8>>,
}

/// The poses at one heading whose shifts lie in a square.
#[derive(Clone, Copy)]
struct Square {
    heading: usize,
    shift: [i32; 2],
    level: usize,
    bound: u32,
}

impl ScoreGrid {
    /// From obstacles, and rays along which the space is empty. `cell` is in metres.
    pub fn new(obstacles: &[Vec2], rays: impl Iterator<Item = [Vec2; 2]>, cell: f64) -> Self {
        let first = obstacles.first().copied().unwrap_or_default();
        let bounds = |(low, high): (Vec2, Vec2), at: &Vec2| (low.inf(at), high.sup(at));
        let (low, high) = obstacles.iter().fold((first, first), bounds);
        let cells = |metres: f64| (metres / cell) as usize + MARGIN + 6;
        let mut grid = Self {
            corner: low.add_scalar(-cell * (MARGIN + 2) as f64),
            cell,
            width: cells(high.x - low.x),
            height: cells(high.y - low.y),
            levels: Vec::new(),
        };
        let mut scores = vec![ON_UNKNOWN; grid.width * grid.height];
        for [from, to] in rays {
            let steps = (to - from).norm() / cell;
            let step = (to - from) / steps;
            for taken in 0..(steps - 2.0) as usize {
                if let Some(index) = grid.index(grid.cell_of(from + step * taken as f64)) {
                    scores[index] = 0;
                }
            }
        }
        for obstacle in obstacles {
            let [x, y] = grid.cell_of(*obstacle);
            for at in (-2..=2).flat_map(|dy| (-2..=2).map(move |dx| [x + dx, y + dy])) {
                let centre = Vec2::new(f64::from(at[0]), f64::from(at[1])).add_scalar(0.5);
                let squared = ((obstacle - grid.corner) / cell - centre).norm_squared();
                let score = f64::from(ON_OBSTACLE) * (1.0 - squared / 5.0);
                if let Some(index) = grid.index(at) {
                    scores[index] = scores[index].max(score as u8);
                }
            }
        }
        grid.levels.push(scores);
        for level in 1..LEVELS {
            let mut bounds = grid.levels[level - 1].clone();
            for stride in [1, grid.width].map(|cells| cells << (level - 1)) {
                let beyond = bounds[stride..].to_vec();
                for (bound, other) in bounds.iter_mut().zip(beyond) {
                    *bound = other.max(*bound);
                }
            }
            grid.levels.push(bounds);
        }
        grid
    }

    #[inline]
    fn cell_of(&self, point: Vec2) -> [i32; 2] {
        let cells = (point - self.corner) / self.cell;
        [cells.x, cells.y].map(|at| floor(at.clamp(-1e8, 1e8)) as i32)
    }

    #[inline]
    fn index(&self, [x, y]: [i32; 2]) -> Option<usize> {
        let (x, y) = (x as usize, y as usize);
        (x < self.width && y < self.height).then(|| y * self.width + x)
    }

    #[inline]
    fn score(&self, level: &[u8], cell: [i32; 2]) -> u8 {
        self.index(cell).map_or(ON_UNKNOWN, |index| level[index])
    }

    /// The shares of the points that lie on obstacles, and in empty space.
    pub fn shares(&self, points: impl Iterator<Item = Vec2>) -> (f64, f64) {
        let (mut on_obstacle, mut in_empty, mut count) = (0.0, 0.0, 0.0_f64);
        for score in points.map(|point| self.score(&self.levels[0], self.cell_of(point))) {
            on_obstacle += f64::from(score > 2 * ON_UNKNOWN);
            in_empty += f64::from(score == 0);
            count += 1.0;
        }
        (on_obstacle / count.max(1.0), in_empty / count.max(1.0))
    }

    /// The pose within `window` of `guess` at which the samples score most, if that is enough.
    pub fn search(&self, samples: &[Sample], guess: &Pose2, window: Window) -> Option<Found> {
        let points = samples.iter().map(Sample::position);
        let points: Vec<_> = points.filter(|point| point.norm() < SEARCH_RANGE).collect();
        let stride = points.len().div_ceil(MAX_POINTS).max(1);
        let points: Vec<_> = points.into_iter().step_by(stride).collect();
        let mut ranges: Vec<_> = points.iter().map(Vec2::norm).collect();
        ranges.sort_by(f64::total_cmp);
        let turn = (1.5 * self.cell / ranges.get(ranges.len() * 4 / 5)?).min(0.05);
        let turns = (window.radians.min(PI) / turn).ceil() as i32;
        let headings: Vec<_> = (-turns..=turns)
            .map(|turns| guess.rotation.angle() + f64::from(turns) * turn)
            .collect();
        let cells_at = |heading: &f64| -> Vec<_> {
            let pose = Pose2::new(guess.translation.vector, *heading);
            let cell = |point: &Vec2| self.cell_of(place(&pose, *point));
            points.iter().map(cell).collect()
        };
        let cells: Vec<_> = headings.iter().map(cells_at).collect();
        let square = |heading: usize, shift: [i32; 2], level: usize| {
            let scores = &self.levels[level];
            let score = |[x, y]: &[i32; 2]| self.score(scores, [x + shift[0], y + shift[1]]);
            Square {
                heading,
                shift,
                level,
                bound: cells[heading].iter().map(score).map(u32::from).sum(),
            }
        };
        let pose_of = |square: &Square| {
            let shift = Vec2::from(square.shift.map(f64::from)) * self.cell;
            Pose2::new(guess.translation.vector + shift, headings[square.heading])
        };

        // Shifts that keep the pose on the grid.
        let reach = (window.metres / self.cell).ceil().min(1e6) as i32;
        let [x, y] = self.cell_of(guess.translation.vector);
        let low = [(-reach).max(-x), (-reach).max(-y)];
        let high = [
            reach.min(self.width as i32 - x),
            reach.min(self.height as i32 - y),
        ];
        let top = ((reach + 1).ilog2() as usize).min(LEVELS - 1);
        let mut stack = Vec::new();
        for heading in 0..headings.len() {
            for y in (low[1]..=high[1]).step_by(1 << top) {
                let row = (low[0]..=high[0]).step_by(1 << top);
                stack.extend(row.map(|x| square(heading, [x, y], top)));
            }
        }
        stack.sort_by_key(|square| square.bound);

        let enough = MIN_SCORE * f64::from(ON_OBSTACLE) * points.len() as f64;
        let rival_of = |score: f64| (score * RIVAL) as u32;
        let mut to_beat = rival_of(enough);
        let mut leaves: Vec<Square> = Vec::new();
        let mut scored = 0;
        while let Some(parent) = stack.pop() {
            if parent.bound < to_beat {
                continue;
            } else if parent.level == 0 {
                to_beat = to_beat.max(rival_of(f64::from(parent.bound)));
                leaves.push(parent);
                continue;
            } else if scored > MAX_SQUARES {
                return None;
            }
            let (first, half) = (stack.len(), 1 << (parent.level - 1));
            for [dx, dy] in [[0, 0], [half, 0], [0, half], [half, half]] {
                let shift = [parent.shift[0] + dx, parent.shift[1] + dy];
                if shift[0] <= high[0] && shift[1] <= high[1] {
                    stack.push(square(parent.heading, shift, parent.level - 1));
                    scored += 1;
                }
            }
            stack[first..].sort_by_key(|square| square.bound);
        }
        let best = leaves.iter().max_by_key(|leaf| leaf.bound)?;
        let pose = pose_of(best);
        let is_rival = |leaf: &Square| {
            leaf.bound >= to_beat && !is_near(&pose_of(leaf), &pose, 0.5 + 3.0 * self.cell, 0.2)
        };
        (f64::from(best.bound) >= enough).then(|| Found {
            pose,
            is_ambiguous: leaves.iter().any(is_rival),
        })
    }
}
