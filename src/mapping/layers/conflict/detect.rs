//! Telling a change in the world from the noise at the edge of a wall.
//!
//! The conflict of a hit with a cell is the cell's belief in "free", and that of a pass its belief
//! in "occupied". Taken cell by cell this lights up every wall, since range noise and grazing beams
//! give wall cells both hits and passes. So a hit counts only if the map is free all around it, and
//! a pass only if the scan is.

use std::hint::select_unpredictable;

use crate::fusion::Reading;
use crate::grid::Cell;
use crate::grid::ray::Ray;

/// How many cells from a hit the map is searched for an opinion, at most.
pub(super) const LONGEST_REACH: i32 = 8;

/// The standard deviation of a beam's heading in radians, timing errors included. A hit is no
/// surprise as far as such an error could have moved it off something solid.
const HEADING_ERROR: f64 = 0.02;

/// The cosine of half the width of the cones in which it is searched. Cones of 70 degrees are
/// narrow enough that one of the three lies behind any straight wall.
const CONE: f64 = 0.82;

/// By how many cells a scan must clear a cell, to the sides and beyond.
pub(super) const CLEARANCE: f64 = 3.0;

/// The steps to the cells around one, ring by ring. Ring `r` has `8 * r` of them.
const RINGS: [[i32; 2]; (4 * LONGEST_REACH * (LONGEST_REACH + 1)) as usize] = {
    let (mut steps, mut index, mut radius, mut along) = ([[0; 2]; _], 0, 1, -1);
    while radius <= LONGEST_REACH {
        // A place on the lower side, turned by each of four right angles.
        steps[index] = [along, -radius];
        steps[index + 1] = [radius, along];
        steps[index + 2] = [-along, radius];
        steps[index + 3] = [-radius, -along];
        (index, along) = (index + 4, along + 1);
        if along == radius {
            (radius, along) = (radius + 1, -radius - 1);
        }
    }
    steps
};

/// What the map says for a cell being free.
#[derive(Clone, Copy)]
pub(super) struct Free {
    pub belief: f64,
    pub probability: f64,
    pub is_observed: bool,
}

impl Free {
    pub const CERTAIN: Self = Self {
        belief: 1.0,
        probability: 1.0,
        is_observed: true,
    };

    /// It neither answers a cone nor dims a conflict.
    pub const UNOBSERVED: Self = Self {
        is_observed: false,
        ..Self::CERTAIN
    };

    /// What a reading says, or a recent conflict of the level `lately` if that says more.
    #[inline]
    pub fn of(reading: &Reading, lately: f64) -> Self {
        Self {
            belief: lately.max(1.0 - reading.plausibility),
            probability: lately.max(1.0 - reading.probability),
            is_observed: true,
        }
    }
}

#[inline]
fn offset(from: Cell, to: Cell) -> (f64, f64) {
    (f64::from(to.x - from.x), f64::from(to.y - from.y))
}

#[inline]
pub(super) fn distance(from: Cell, to: Cell) -> f64 {
    let (x, y) = offset(from, to);
    (x * x + y * y).sqrt()
}

/// The belief that the end of a ray lies in open space: the least over its own cell and the nearest
/// observed ones beyond it and to either side, dimmed by any other cell nearby that may be solid.
/// Far from the lidar, where beams are `spacing` radians apart, the nearest may be several cells away.
#[inline(always)]
pub(super) fn openness(
    ray: &Ray,
    spacing: f64,
    own: Free,
    mut free: impl FnMut(Cell) -> Free,
) -> f64 {
    let mut least = own.belief;
    if least < super::FAINTEST {
        return 0.0;
    }
    let length = distance(ray.from, ray.to).max(1.0);
    let (x, y) = offset(ray.from, ray.to);
    // A bit for each of the three cones.
    let mut unanswered = 0b111;
    let reach = ((length * spacing) as i32)
        .saturating_add(2)
        .min(LONGEST_REACH);
    let spread = length * HEADING_ERROR;
    let near = (2 + (3.0 * spread) as i32).min(LONGEST_REACH);
    for radius in 1..=reach.max(near) {
        let asked = unanswered;
        // The chance that no heading error bridges the cells between.
        let apart = match radius {
            1 => 0.0,
            _ => 1.0 - (-0.5 * (f64::from(radius - 1) / spread).powi(2)).exp(),
        };
        if asked != 0 && radius > reach {
            return 0.0;
        } else if apart >= least && asked == 0 {
            break;
        }
        let ring = |radius: i32| (4 * radius * (radius - 1)) as usize;
        for &[dx, dy] in &RINGS[ring(radius)..ring(radius + 1)] {
            let Free {
                belief,
                probability,
                is_observed,
            } = free(Cell::new(ray.to.x + dx, ray.to.y + dy));
            // The cones do not overlap, so a cell is in one at most.
            let mut inside = 0;
            if asked != 0 {
                let (dx, dy) = (f64::from(dx), f64::from(dy));
                let threshold = CONE * length * (dx * dx + dy * dy).sqrt();
                let (ahead, aside) = (x * dx + y * dy, x * dy - y * dx);
                let [beyond, left, right] =
                    [ahead, aside, -aside].map(|part| u8::from(part > threshold));
                inside = asked & ((beyond | left << 1 | right << 2) * u8::from(is_observed));
            }
            unanswered &= !inside;
            let beside = if probability > apart {
                probability
            } else {
                apart
            };
            let opinion = select_unpredictable(inside != 0, belief, beside);
            least = if opinion < least { opinion } else { least };
            if least < super::FAINTEST {
                return 0.0;
            } else if apart >= least && asked == 0 {
                return least;
            }
        }
    }
    if unanswered == 0 { least } else { 0.0 }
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
