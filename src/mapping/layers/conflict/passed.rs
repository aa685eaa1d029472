//! Finding the obstacles that a scan sees through.

use multiversion::multiversion;

use super::detect::CLEARANCE;
use super::wedge::{Strip, Wedge};
use crate::grid::Cell;
use crate::grid::branchless::least;
use crate::grid::ray::{FRACTION_BITS, Ray};
use crate::mapping::evidence::store::Store;

/// No more than this many rays to each side go into the bound on a ray's depth.
const WIDEST: usize = 32;

/// Neighbouring rays are followed together, this many at a time. Mostly none meets anything.
const BUNDLE: usize = 8;

/// Buffers that are reused from scan to scan.
#[derive(Default)]
pub(super) struct Passed {
    /// Cells that may be occupied and seen through, each with the index of a ray that passes it.
    pub cells: Vec<(Cell, usize)>,
    /// For each ray: its change along the shorter axis at each step, the steps that matter, and whether
    /// it is steep and whether it runs backwards, as two bits.
    slopes: Vec<f32>,
    steps: Vec<f32>,
    octants: Vec<u32>,
    depths: Vec<f32>,
    lengths: Vec<f32>,
    shortest: [Vec<f32>; 2],
}

impl Passed {
    /// Lists at least the candidates for which [`is_seen_through`](super::detect::is_seen_through)
    /// holds. Walls are hardly ever among them, since no ray is followed up to one.
    pub fn find(&mut self, rays: &[Ray], spacing: f64, store: &Store) {
        self.cells.clear();
        bound_depths(self, rays, spacing);
        follow(self, rays, store);
    }
}

/// For each ray, a depth in cells beyond which it sees through nothing. The nearer a cell is, the
/// more rays to each side must go beyond it.
#[multiversion(targets(
    "x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2",
    "x86_64+avx2+bmi1+bmi2"
))]
fn bound_depths(buffers: &mut Passed, rays: &[Ray], spacing: f64) {
    const PADDING: [f32; WIDEST] = [f32::INFINITY; WIDEST];
    // It covers the rounding to single precision.
    const SLACK: f32 = 0.01;
    let Passed {
        depths,
        lengths,
        shortest: [shortest, spare],
        ..
    } = buffers;
    lengths.resize(rays.len(), 0.0);
    for (length, ray) in lengths.iter_mut().zip(rays) {
        let [x, y] = [ray.to.x - ray.from.x, ray.to.y - ray.from.y].map(|cells| cells as f32);
        *length = (x * x + y * y).sqrt();
    }
    shortest.clear();
    for part in [&PADDING, &lengths[..], &PADDING] {
        shortest.extend_from_slice(part);
    }
    depths.clear();
    depths.extend(
        lengths
            .iter()
            .map(|length| length - CLEARANCE as f32 + SLACK),
    );

    // Entry `i` of `shortest` is the least length within `side` of padded ray `i + side`.
    let mut side = 0;
    while side < WIDEST {
        let step = side.max(1);
        let triples = shortest
            .iter()
            .zip(&shortest[step..])
            .zip(&shortest[2 * step..]);
        spare.resize(triples.len(), 0.0);
        for (shortest, ((&a, &b), &c)) in spare.iter_mut().zip(triples) {
            *shortest = least(least(a, b), c);
        }
        std::mem::swap(shortest, spare);
        side += step;
        let applies_below = (CLEARANCE / ((side - 1) as f64 * spacing)) as f32 * (1.0 - SLACK);
        for (depth, &shortest) in depths.iter_mut().zip(&shortest[WIDEST - side..]) {
            let bounded = least(*depth, shortest - CLEARANCE as f32 + SLACK);
            *depth = if *depth < applies_below {
                bounded
            } else {
                *depth
            };
        }
    }
}

#[multiversion(targets(
    "x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2",
    "x86_64+avx2+bmi1+bmi2"
))]
fn follow(buffers: &mut Passed, rays: &[Ray], store: &Store) {
    let Passed {
        cells,
        slopes,
        steps,
        octants,
        depths,
        lengths,
        ..
    } = buffers;
    let count = rays.len();
    slopes.resize(count, 0.0);
    steps.resize(count, 0.0);
    octants.resize(count, 0);
    let (slopes, steps, octants) = (
        &mut slopes[..count],
        &mut steps[..count],
        &mut octants[..count],
    );
    for (i, (ray, (depth, length))) in rays.iter().zip(depths.iter().zip(&*lengths)).enumerate() {
        let (dx, dy) = (ray.to.x - ray.from.x, ray.to.y - ray.from.y);
        let is_steep = dy.abs() > dx.abs();
        let (major, minor) = if is_steep { (dy, dx) } else { (dx, dy) };
        slopes[i] = minor as f32 / major.abs().max(1) as f32;
        // A ray's cells lie within half a cell of the straight line.
        let reached = (depth + 0.5) * major.abs() as f32 / length + 1.0;
        steps[i] = least(reached, ray.passed as f32);
        octants[i] = u32::from(is_steep) | u32::from(major < 0) << 1;
    }

    let mut first = 0;
    while first < count {
        let is_alike =
            |i: &usize| (octants[*i] == octants[first]) & (rays[*i].from == rays[first].from);
        let end = count.min(first + BUNDLE);
        let members = first..first + (first..end).take_while(is_alike).count();
        let wedge_of = |i: usize| Wedge {
            slopes: [slopes[i]; 2],
            steps: steps[i],
        };
        let wedge = members
            .clone()
            .map(wedge_of)
            .fold(wedge_of(first), Wedge::union);
        let (from, is_steep) = (rays[first].from, octants[first] & 1 != 0);
        let step = if octants[first] & 2 == 0 { 1 } else { -1 };
        wedge.walk(
            (from, is_steep, step),
            store,
            #[inline(always)]
            |strip| {
                for i in members.clone() {
                    if wedge_of(i).meets(strip) {
                        list((&rays[i], i), steps[i], strip, cells);
                    }
                }
            },
        );
        first = members.end;
    }
}

/// Lists the cells of a strip that may be occupied and that a ray passes within so many steps.
#[inline(never)]
fn list(
    (ray, index): (&Ray, usize),
    most_steps: f32,
    strip: &Strip,
    cells: &mut Vec<(Cell, usize)>,
) {
    let line = ray.line();
    for (major, word) in (strip.major..)
        .zip(strip.words)
        .filter(|(_, word)| **word != 0)
    {
        let steps = major * line.step;
        let minor = (line.minor(steps) >> FRACTION_BITS) as i32;
        let is_occupied = word.unbounded_shr((minor - strip.minor) as u32) & 1 != 0;
        if is_occupied & (steps >= 0) & ((steps as f32) < most_steps) {
            let (x, y) = if line.is_steep {
                (minor, major)
            } else {
                (major, minor)
            };
            cells.push((Cell::new(ray.from.x + x, ray.from.y + y), index));
        }
    }
}
