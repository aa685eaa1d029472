//! Telling a change in the world from the noise at the edge of a wall.
//!
//! The conflict of a hit with a cell is the cell's belief in "free", and that of a pass its belief
//! in "occupied". Taken cell by cell this lights up every wall, since range noise and grazing beams
//! give wall cells both hits and passes. So a hit counts only if the map is free all around it, and
//! a pass only if the scan is.

use crate::fusion::Reading;
use crate::grid::Cell;
use crate::grid::ray::Ray;

/// How many cells from a hit the map is searched for an opinion, at most.
pub(super) const LONGEST_REACH: i32 = 8;

/// The standard deviation of a beam's heading in radians, timing errors included. A hit is no
/// surprise as far as such an error could have moved it off something solid.
const HEADING_ERROR: f64 = 0.02;

/// The cosine of half the width of the cones in which it is searched, in percent. Cones of 70 degrees
/// are narrow enough that one of the three lies behind any straight wall.
const CONE: i64 = 82;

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

/// What the map says for a cell being free: the probability, and the belief.
#[derive(Clone, Copy)]
pub(super) struct Free([f64; 2]);

impl Free {
    pub const CERTAIN: Self = Self([1.0; 2]);

    /// It stands for any share below [`FAINTEST`](super::FAINTEST), since all of those end alike.
    pub const SOLID: Self = Self([0.0; 2]);

    /// It neither answers a cone nor dims a conflict.
    pub const UNOBSERVED: Self = Self([2.0; 2]);

    /// What a reading says, or a recent conflict of the level `lately` if that says more.
    #[inline]
    pub fn of(reading: &Reading, lately: f64) -> Self {
        Self([reading.probability, reading.plausibility].map(|share| lately.max(1.0 - share)))
    }
}

/// The say that a cell has in a hit's openness.
#[derive(Clone, Copy)]
pub(super) struct Say {
    /// Whether it is the hit's own cell, or answers one of the cones.
    is_asked: bool,
    /// For any other, the chance that no heading error bridges the cells between.
    apart: f64,
}

impl Say {
    pub const BELIEF: Self = Self {
        is_asked: true,
        apart: 0.0,
    };

    /// The most openness that the cell allows. It is above 1 if the cell was never observed.
    #[inline(always)]
    pub fn of(self, free: &Free) -> f64 {
        // Numbers from 0 up are in the order of their bits, which compare without a branch.
        f64::from_bits(
            free.0[usize::from(self.is_asked)]
                .to_bits()
                .max(self.apart.to_bits()),
        )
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
    mut opinion_of: impl FnMut(Cell, Say) -> f64,
) -> f64 {
    let mut least = opinion_of(ray.to, Say::BELIEF).min(1.0);
    if least < super::FAINTEST {
        return 0.0;
    }
    let length = distance(ray.from, ray.to).max(1.0);
    let [x, y] = [ray.to.x - ray.from.x, ray.to.y - ray.from.y].map(i64::from);
    let cone = CONE * CONE * (x * x + y * y).max(1);
    // A bit for each cone, counter-clockwise from the one beyond the hit. None points back at the lidar.
    let mut unanswered = 0b1011;
    let reach = ((length * spacing) as i32)
        .saturating_add(2)
        .min(LONGEST_REACH);
    let spread = length * HEADING_ERROR;
    let near = (2 + (3.0 * spread) as i32).min(LONGEST_REACH);
    for radius in 1..=reach.max(near) {
        let asked = unanswered;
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
        // Below this, no further cell can change the result.
        let settled = super::FAINTEST.max(if asked == 0 { apart.next_up() } else { 0.0 });
        for steps in RINGS[ring(radius)..ring(radius + 1)].as_chunks::<4>().0 {
            // The cones do not overlap, so a cell is in one at most. Each next step is in the next cone.
            let [dx, dy] = steps[0].map(i64::from);
            let threshold = cone * (dx * dx + dy * dy);
            let cone_of =
                |part: i64| u8::from(10_000 * part * part > threshold) << (2 * u8::from(part < 0));
            let mut cones = 0x11 * (cone_of(x * dx + y * dy) | cone_of(x * dy - y * dx) << 1);
            for [dx, dy] in steps {
                let inside = asked & cones;
                cones = cones.rotate_left(1);
                let say = Say {
                    is_asked: inside != 0,
                    apart: f64::from_bits(apart.to_bits() * u64::from(inside == 0)),
                };
                let opinion = opinion_of(Cell::new(ray.to.x + dx, ray.to.y + dy), say);
                unanswered &= !(inside * u8::from(opinion <= 1.0));
                least = f64::from_bits(least.to_bits().min(opinion.to_bits()));
                if least < settled {
                    return least;
                }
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
