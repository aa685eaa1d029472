//! Finding where points fit a map within a wide window, by branch and bound (Hess et al. 2016).

use std::f64::consts::PI;

use crate::slam::parameters::{BASIN, RIVAL_SCORE, SEARCH_RANGE, Tolerance};
use crate::slam::planar::{Pose2, Vec2, floor};
use crate::slam::scan::FilteredScan;

/// The most points that a search scores.
const MAX_POINTS: usize = 128;
/// The most poses that a search reports.
const MAX_POSES: usize = 6;
/// The coarsest level bounds squares of `2^(LEVELS - 1)` cells a side.
const LEVELS: usize = 6;
/// Empty cells around the map, so that a coarse square that overlaps it starts inside.
const MARGIN: usize = 1 << (LEVELS - 1);
/// A search gives up after scoring this many squares for each that it starts with, and this many more.
const MAX_SQUARES: (usize, usize) = (8, 200_000);

/// What a point scores in each cell, from 0 to 255, and upper bounds of that over squares of cells.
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
    /// The grid of the obstacles within [`SEARCH_RANGE`] of a place.
    pub fn around(centre: Vec2, obstacles: impl Iterator<Item = Vec2>, cell: f64) -> Self {
        let near = obstacles.filter(|at| (at - centre).norm_squared() < SEARCH_RANGE.powi(2));
        Self::new(&near.collect::<Vec<_>>(), cell)
    }

    /// `cell` is the side of a cell in metres.
    pub fn new(obstacles: &[Vec2], cell: f64) -> Self {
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
        let mut scores = vec![0_u8; grid.width * grid.height];
        for obstacle in obstacles {
            let at = (obstacle - grid.corner) / cell;
            let (x, y) = (at.x as usize, at.y as usize);
            // The score falls as the square of the distance, which is the sum of two terms.
            let falls = |at: f64, cell: usize| {
                [0.5_f32, 1.5, 2.5, 3.5, 4.5]
                    .map(|centre| 51.0 * ((at - (cell - 2) as f64) as f32 - centre).powi(2))
            };
            let (across, down) = (falls(at.x, x), falls(at.y, y));
            for row in y - 2..y + 3 {
                for column in x - 2..x + 3 {
                    let score = 255.0 - across[column + 2 - x] - down[row + 2 - y];
                    let known = &mut scores[row * grid.width + column];
                    *known = (score as u8).max(*known);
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
        [cells.x, cells.y].map(|at| floor(at.clamp(-1e8, 1e8) as f32))
    }

    #[inline]
    fn score(&self, level: &[u8], [x, y]: [i32; 2]) -> u8 {
        let (x, y) = (x as usize, y as usize);
        if x < self.width && y < self.height {
            level[y * self.width + x]
        } else {
            0
        }
    }

    /// The best pose within `window` of `guess`, and after it the clearly different ones that score
    /// nearly as much. At each, at least the share `least` of the scan lies on obstacles.
    pub fn search(
        &self,
        scan: &FilteredScan,
        guess: &Pose2,
        window: Tolerance,
        least: f64,
    ) -> Vec<Pose2> {
        let points = scan.positions().map(|point| point.cast::<f64>());
        let points: Vec<_> = points.filter(|point| point.norm() < SEARCH_RANGE).collect();
        let stride = points.len().div_ceil(MAX_POINTS).max(1);
        let points: Vec<_> = points.into_iter().step_by(stride).collect();
        if points.is_empty() {
            return Vec::new();
        }
        let turn = (1.5 * self.cell / scan.reach().min(SEARCH_RANGE)).min(BASIN.radians / 2.0);
        let turns = (window.radians.min(PI) / turn).ceil() as i32;
        let heading = |turns: i32| guess * Pose2::rotation(f64::from(turns) * turn);
        let headings: Vec<_> = (-turns..=turns).map(heading).collect();
        let cells_at = |pose: &Pose2| -> Vec<_> {
            let cell = |point: &Vec2| self.cell_of(pose * point + pose.translation.vector);
            points.iter().map(cell).collect()
        };
        let cells: Vec<_> = headings.iter().map(cells_at).collect();
        let square = |heading: usize, shift: [i32; 2], level: usize| {
            let scores = &self.levels[level];
            let score = |[x, y]: &[i32; 2]| self.score(scores, [x + shift[0], y + shift[1]]);
            let bound = cells[heading].iter().map(score).map(u32::from).sum();
            Square {
                heading,
                shift,
                level,
                bound,
            }
        };

        // Only the shifts that keep the pose on the grid are tried.
        let reach = (window.metres / self.cell).ceil().min(1e9) as i32;
        let [x, y] = self.cell_of(guess.translation.vector);
        let low = [(-reach).max(-x), (-reach).max(-y)];
        let high = [
            reach.min(self.width as i32 - x),
            reach.min(self.height as i32 - y),
        ];
        let top = ((reach + 1).ilog2() as usize).min(LEVELS - 1);
        let mut to_beat = (least * 255.0 * points.len() as f64) as u32;
        let (mut stack, mut budget) = (Vec::new(), MAX_SQUARES.1);
        for heading in 0..headings.len() {
            for y in (low[1]..=high[1]).step_by(1 << top) {
                let row = (low[0]..=high[0])
                    .step_by(1 << top)
                    .map(|x| square(heading, [x, y], top));
                stack.extend(row.filter(|square| square.bound >= to_beat));
            }
        }
        stack.sort_by_key(|square| square.bound);
        budget += MAX_SQUARES.0 * stack.len();

        let mut leaves: Vec<Square> = Vec::new();
        while let Some(parent) = stack.pop() {
            if parent.bound < to_beat {
                continue;
            } else if parent.level == 0 {
                to_beat = to_beat.max((f64::from(parent.bound) * RIVAL_SCORE) as u32);
                leaves.push(parent);
                continue;
            } else if budget < 4 {
                return Vec::new();
            }
            let (first, half) = (stack.len(), 1 << (parent.level - 1));
            for [dx, dy] in [[0, 0], [half, 0], [0, half], [half, half]] {
                let shift = [parent.shift[0] + dx, parent.shift[1] + dy];
                if shift[0] <= high[0] && shift[1] <= high[1] {
                    stack.push(square(parent.heading, shift, parent.level - 1));
                    budget -= 1;
                }
            }
            stack[first..].sort_by_key(|square| square.bound);
        }

        leaves.retain(|leaf| leaf.bound >= to_beat);
        leaves.sort_by_key(|leaf| std::cmp::Reverse(leaf.bound));
        let same_peak = BASIN.times(1.0 + 3.0 * self.cell / BASIN.metres);
        let mut poses: Vec<Pose2> = Vec::new();
        for leaf in leaves {
            let mut pose = headings[leaf.heading];
            pose.translation.vector += Vec2::from(leaf.shift.map(f64::from)) * self.cell;
            if poses.len() < MAX_POSES && !poses.iter().any(|better| same_peak.joins(better, &pose))
            {
                poses.push(pose);
            }
        }
        poses
    }
}
