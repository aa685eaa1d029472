//! Correlating a look with the map at every pose of a window, or of the whole map (Olson 2009).
//!
//! Branch and bound gains little on a furnished map, where every coarse square holds an obstacle.
//! Here a row of poses is scored at once, and a point counts only on a face that looks its way.

use std::f32::consts::TAU;
use std::f64::consts::PI;

use rustc_hash::FxHashMap;

use super::fixed_map::FixedMap;
use crate::interrupt::checkpoint;
use crate::slam::parameters::{
    BASIN, CANDIDATE_SCORE, LEAST_SCORES, MAP_SEARCH_CELL, MAP_SEARCH_RANGE, Tolerance, tolerance,
};
use crate::slam::planar::{Pose2, Vec2, Vec2f, floor};
use crate::slam::scan::Surfel;

/// The directions of faces that are told apart.
const FACINGS: usize = 8;
/// The poses of a row that are scored at once, and the rows of a tile, whose surroundings fit in the cache.
const LANES: usize = 64;
const TILE_ROWS: usize = 16;
/// A point scores 0, 1 or 2, so the sum of this many fits in a byte.
const MOST_POINTS: usize = 120;
/// A row is given up if it does badly on this many points.
const FIRST_POINTS: usize = 24;
/// The index has at most about this many cells, and a search holds at most this many poses.
const MOST_CELLS: f32 = 4e6;
const MOST_HITS: usize = 400_000;

/// For each facing, what a point scores in each cell.
#[derive(Debug)]
pub(super) struct SearchIndex {
    cell: f32,
    /// The empty cells around the map, which spare the search all checks of bounds.
    margin: usize,
    width: usize,
    height: usize,
    planes: Vec<u8>,
    /// The first cell of each tile that has some floor.
    tiles: Vec<[usize; 2]>,
}

#[derive(Clone, Copy)]
struct Hit {
    cell: [u32; 2],
    heading: u16,
    score: u8,
}

fn facing(angle: f32) -> usize {
    floor(angle / TAU * FACINGS as f32 + 0.5).rem_euclid(FACINGS as i32) as usize
}

impl SearchIndex {
    pub fn new(map: &FixedMap) -> Self {
        let cell = MAP_SEARCH_CELL.max((map.size.product() / MOST_CELLS).sqrt());
        let margin = (MAP_SEARCH_RANGE / cell) as usize + 4;
        let tiles = [
            ((map.size.x / cell) as usize + 1).div_ceil(LANES),
            ((map.size.y / cell) as usize + 1).div_ceil(TILE_ROWS),
        ];
        let (width, height) = (
            tiles[0] * LANES + 2 * margin,
            tiles[1] * TILE_ROWS + 2 * margin,
        );
        let mut planes = vec![0_u8; FACINGS * width * height];
        for surfel in map.surfels.surfels() {
            let at = (surfel.position / cell).add_scalar(margin as f32);
            let angle = surfel.normal.y.atan2(surfel.normal.x);
            let mut facings = [-0.45, 0.0, 0.45].map(|turn| facing(angle + turn)).to_vec();
            facings.dedup();
            for (dx, dy) in (0..4).flat_map(|dy| (0..4).map(move |dx| (dx, dy))) {
                let (x, y) = (at.x as usize + dx - 1, at.y as usize + dy - 1);
                let squared = (Vec2f::new(x as f32, y as f32) - at).norm_squared();
                let score = u8::from(squared < 1.0) + u8::from(squared < 2.9);
                for plane in &facings {
                    let known = &mut planes[(plane * height + y) * width + x];
                    *known = score.max(*known);
                }
            }
        }
        let mut has_floor = vec![false; tiles[0] * tiles[1]];
        let to_tile = Vec2f::new(LANES as f32, TILE_ROWS as f32).map(|it| (it * cell).recip());
        for tile in map.floor().map(|at| at.component_mul(&to_tile)) {
            has_floor[(tile.y as usize).min(tiles[1] - 1) * tiles[0]
                + (tile.x as usize).min(tiles[0] - 1)] = true;
        }
        let first_cell = |tile: usize| [tile % tiles[0] * LANES, tile / tiles[0] * TILE_ROWS];
        Self {
            cell,
            margin,
            width,
            height,
            planes,
            tiles: (0..has_floor.len())
                .filter(|&it| has_floor[it])
                .map(first_cell)
                .collect(),
        }
    }

    /// For the points at one heading, where in the planes they fall if the pose is in the map's first cell.
    fn offsets(&self, points: &[(Vec2f, f32)], heading: f32) -> Vec<usize> {
        let rotation = nalgebra::UnitComplex::new(heading);
        let offset = |(position, angle): &(Vec2f, f32)| {
            let at = (rotation * position / self.cell).add_scalar(self.margin as f32 + 0.5);
            (facing(angle + heading) * self.height + at.y as usize) * self.width + at.x as usize
        };
        points.iter().map(offset).collect()
    }

    /// Up to `most` distinct poses at which these surfels fit well, best first. They lie within a
    /// window around a pose, or else anywhere on the floor. Positions count from the map's corner.
    pub fn search(
        &self,
        surfels: &[Surfel],
        window: Option<(Pose2, Tolerance)>,
        most: usize,
    ) -> Vec<Pose2> {
        checkpoint();
        let points = chosen(surfels);
        let mut ranges: Vec<_> = points.iter().map(|(at, _)| at.norm()).collect();
        ranges.sort_by(f32::total_cmp);
        let Some(reach) = ranges.get(ranges.len() * 4 / 5) else {
            return Vec::new();
        };
        let turn = f64::from(1.5 * self.cell / reach).min(BASIN.radians * 0.7);
        let is_everywhere = window.is_none();
        let (centre, window) = window.unwrap_or((Pose2::identity(), tolerance(f64::INFINITY, PI)));
        let turns = (window.radians.min(PI - turn / 2.0) / turn).ceil() as i32;
        let headings: Vec<_> = (-turns..=turns)
            .map(|it| centre.rotation.angle() + f64::from(it) * turn)
            .collect();
        let offsets: Vec<_> = headings
            .iter()
            .map(|&it| self.offsets(&points, it as f32))
            .collect();

        let [low, high] = [-1.0, 1.0].map(|way| {
            let corner = centre.translation.vector.add_scalar(way * window.metres);
            corner.map(|metres| (metres / f64::from(self.cell)).round() as usize)
        });
        let mut hits = Hits::new(points.len(), is_everywhere);
        for &[x, first_row] in self
            .tiles
            .iter()
            .filter(|[x, _]| *x <= high.x && x + LANES > low.x)
        {
            let rows = first_row.max(low.y)..(first_row + TILE_ROWS).min(high.y.saturating_add(1));
            for (heading, offsets) in offsets.iter().enumerate() {
                for y in rows.clone() {
                    let Some(scores) =
                        score_row(&self.planes[y * self.width + x..], offsets, hits.least)
                    else {
                        continue;
                    };
                    let least = hits.least;
                    for (x, &score) in (x..)
                        .zip(&scores)
                        .filter(|(x, score)| **score >= least && (low.x..=high.x).contains(x))
                    {
                        hits.offer(Hit {
                            cell: [x as u32, y as u32],
                            heading: heading as u16,
                            score,
                        });
                    }
                }
            }
        }
        let pose = |hit: Hit| {
            let position = Vec2::from(hit.cell.map(f64::from)) * f64::from(self.cell);
            Pose2::new(position, headings[usize::from(hit.heading)])
        };
        peaks(hits.ranked().map(pose), f64::from(self.cell), most)
    }
}

/// The poses that score nearly as much as the best so far.
struct Hits {
    all: Vec<Hit>,
    least: u8,
}

impl Hits {
    fn new(points: usize, is_everywhere: bool) -> Self {
        Self {
            all: Vec::new(),
            least: (2.0 * points as f32 * LEAST_SCORES[usize::from(is_everywhere)]).ceil() as u8,
        }
    }

    #[inline]
    fn offer(&mut self, hit: Hit) {
        if hit.score < self.least {
            return;
        }
        self.least = self
            .least
            .max((f32::from(hit.score) * CANDIDATE_SCORE) as u8);
        self.all.push(hit);
        while self.all.len() >= MOST_HITS {
            self.least += 1;
            self.all.retain(|it| it.score >= self.least);
        }
    }

    fn ranked(mut self) -> impl Iterator<Item = Hit> {
        self.all.retain(|it| it.score >= self.least);
        self.all.sort_by_key(|it| std::cmp::Reverse(it.score));
        self.all.into_iter()
    }
}

/// The first `most` of some ranked poses that are not beside a better one.
fn peaks(ranked: impl Iterator<Item = Pose2>, cell: f64, most: usize) -> Vec<Pose2> {
    let same_peak = BASIN.times(1.1 * (2.0 * cell / BASIN.metres).max(1.0));
    let mut squares = FxHashMap::<[i32; 2], Vec<Pose2>>::default();
    let is_peak = |pose: &Pose2| {
        let at = pose.translation.vector / (2.0 * same_peak.metres);
        let square = |shift: [f64; 2]| [(at.x + shift[0]) as i32, (at.y + shift[1]) as i32];
        let known = squares.get(&square([0.0; 2]));
        let is_new =
            known.is_none_or(|all| !all.iter().any(|better| same_peak.joins(better, pose)));
        for shift in [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
            .into_iter()
            .filter(|_| is_new)
        {
            squares.entry(square(shift)).or_default().push(*pose);
        }
        is_new
    };
    ranked.filter(is_peak).take(most).collect()
}

/// The points to score, each with the angle of its normal. Every facing gets its turn, so that a few
/// door frames weigh as much as the long walls between them, and the first points are spread widely.
fn chosen(surfels: &[Surfel]) -> Vec<(Vec2f, f32)> {
    let mut seen = [0_u32; FACINGS];
    let mut near: Vec<_> = (1_u32..)
        .zip(surfels)
        .filter(|(_, it)| it.position.norm() < MAP_SEARCH_RANGE)
        .collect();
    near.sort_by_key(|(number, _)| number.reverse_bits());
    let mut points: Vec<_> = near
        .into_iter()
        .map(|(_, it)| {
            let angle = it.normal.y.atan2(it.normal.x);
            seen[facing(angle)] += 1;
            (seen[facing(angle)], it.position, angle)
        })
        .collect();
    points.sort_by_key(|it| it.0);
    points.truncate(MOST_POINTS);
    let mut mixed: Vec<_> = (1_u32..).zip(points).collect();
    mixed.sort_by_key(|(number, _)| number.wrapping_mul(0x9e37_79b9));
    mixed
        .into_iter()
        .map(|(_, (_, at, angle))| (at, angle))
        .collect()
}

/// The scores of [`LANES`] poses in a row, unless none of them reaches `least`.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn score_row(planes: &[u8], offsets: &[usize], least: u8) -> Option<[u8; LANES]> {
    let mut sums = [0_u8; LANES];
    let mut done = 0;
    for part in offsets.chunks(FIRST_POINTS) {
        for &offset in part {
            let scores: &[u8; LANES] = planes[offset..].first_chunk()?;
            for lane in 0..LANES {
                sums[lane] = sums[lane].wrapping_add(scores[lane]);
            }
        }
        done += part.len();
        // A pose may lag behind its final score by this much through the choice of points alone.
        let lag = if done < offsets.len() {
            FIRST_POINTS / 3
        } else {
            0
        };
        let best = sums.iter().fold(0, |best, sum| best.max(*sum));
        if (usize::from(best) + lag) * offsets.len() < usize::from(least) * done {
            return None;
        }
    }
    Some(sums)
}
