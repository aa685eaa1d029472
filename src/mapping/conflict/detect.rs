//! Telling a change in the world from the noise at the edge of a wall.
//!
//! The conflict of a hit with a cell is the cell's belief in "free", and that of a pass its belief
//! in "occupied". Taken cell by cell this lights up every wall, since range noise and grazing beams
//! give wall cells both hits and passes. So a hit counts only if the map is free all around it, and
//! a pass only if the scan is.

use crate::grid::Cell;
use crate::mapping::ray::Ray;

/// How many cells from a hit the map is searched for an opinion, at most.
const LONGEST_REACH: i32 = 8;

/// The standard deviation of a beam's heading in radians, timing errors included. A hit is no
/// surprise as far as such an error could have moved it off something solid.
const HEADING_ERROR: f64 = 0.02;

/// The cosine of half the width of the cones in which it is searched. Cones of 70 degrees are
/// narrow enough that one of the three lies behind any straight wall.
const CONE: f64 = 0.82;

/// By how many cells a scan must clear a cell, to the sides and beyond.
const CLEARANCE: f64 = 3.0;

/// What the map says for a cell being free.
pub(super) struct Free {
    pub belief: f64,
    pub probability: f64,
}

fn offset(from: Cell, to: Cell) -> (f64, f64) {
    (f64::from(to.x - from.x), f64::from(to.y - from.y))
}

fn distance(from: Cell, to: Cell) -> f64 {
    let (x, y) = offset(from, to);
    (x * x + y * y).sqrt()
}

/// The belief that the end of a ray lies in open space: the least over its own cell and the nearest
/// observed ones beyond it and to either side, dimmed by any other cell nearby that may be solid.
/// Far from the lidar, where beams are `spacing` radians apart, the nearest may be several cells away.
pub(super) fn openness(ray: &Ray, spacing: f64, free: impl Fn(Cell) -> Option<Free>) -> f64 {
    let length = distance(ray.from, ray.to).max(1.0);
    let mut least = free(ray.to).map_or(1.0, |free| free.belief);
    let (x, y) = offset(ray.from, ray.to);
    let mut unanswered = [(x, y), (-y, x), (y, -x)].map(Some);
    let reach = ((length * spacing) as i32)
        .saturating_add(2)
        .min(LONGEST_REACH);
    let spread = length * HEADING_ERROR;
    let near = (2 + (3.0 * spread) as i32).min(LONGEST_REACH);
    for radius in 1..=reach.max(near) {
        let cones = unanswered;
        // The chance that no heading error bridges the cells between.
        let apart = 1.0 - (-0.5 * (f64::from(radius - 1) / spread).powi(2)).exp();
        if least < super::FAINTEST || (apart >= least && cones == [None; 3]) {
            break;
        }
        for cell in ring(ray.to, radius) {
            let Some(Free {
                belief,
                probability,
            }) = free(cell)
            else {
                continue;
            };
            let (dx, dy) = offset(ray.to, cell);
            let threshold = CONE * length * distance(ray.to, cell);
            let is_inside =
                |cone: &Option<(f64, f64)>| cone.is_some_and(|(x, y)| x * dx + y * dy > threshold);
            match cones.iter().position(is_inside).filter(|_| radius <= reach) {
                Some(cone) => (least, unanswered[cone]) = (least.min(belief), None),
                None => least = least.min(probability.max(apart)),
            }
        }
    }
    if unanswered == [None; 3] { least } else { 0.0 }
}

fn ring(centre: Cell, radius: i32) -> impl Iterator<Item = Cell> {
    (-radius..radius)
        .flat_map(move |i| [(i, -radius), (radius, i), (-i, radius), (-radius, -i)])
        .map(move |(x, y)| Cell::new(centre.x + x, centre.y + y))
}

/// Whether ray `i`, which passes `cell`, and the rays on both sides of it all go well beyond it.
pub(super) fn is_seen_through(cell: Cell, rays: &[Ray], i: usize, spacing: f64) -> bool {
    let depth = distance(rays[i].from, cell).max(1.0);
    let beside = (CLEARANCE / (depth * spacing)).ceil() as usize;
    let fan =
        &rays[i.saturating_sub(beside)..rays.len().min(i.saturating_add(beside).saturating_add(1))];
    let has_both_sides = i > 0 && i + 1 < rays.len();
    has_both_sides
        && fan
            .iter()
            .all(|ray| distance(ray.from, ray.to) > depth + CLEARANCE)
}
