//! Finding the obstacles that a scan sees through.

use std::ops::Range;

use multiversion::multiversion;

use super::detect::CLEARANCE;
use crate::grid::bits::{BLOCK, Stroke};
use crate::grid::branchless::{least, nearest_small};
use crate::grid::ray::{FRACTION_BITS, Line, Ray};
use crate::grid::{Cell, TILE_SIDE};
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
    lines: Vec<Line>,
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
    // In a loop of their own, the divisions overlap. Each line is cut to the cells that matter.
    buffers.lines.resize(rays.len(), Line::default());
    let bounds = buffers.depths.iter().zip(&buffers.lengths);
    for ((line, ray), (depth, length)) in buffers.lines.iter_mut().zip(rays).zip(bounds) {
        *line = ray.line();
        // A ray's cells lie within half a cell of the straight line.
        let cells = nearest_small(least(
            (depth + 0.5) * line.length as f32 / length + 1.0,
            1e6,
        ));
        line.length = cells.min(ray.passed);
    }
    let bundles = rays.chunks(BUNDLE).zip(buffers.lines.chunks(BUNDLE));
    for (first, (rays, lines)) in (0..).step_by(BUNDLE).zip(bundles) {
        let mut follow = |line: &Line, extra: u32, members: Range<usize>| {
            let from = rays[members.start].from;
            meetings(from, line, extra, store, |stroke, occupied| {
                let lines = (first + members.start, &lines[members.clone()]);
                list(stroke, occupied, from, lines, &mut buffers.cells);
            });
        };
        match enclosing(rays, lines) {
            Some((line, extra)) => follow(&line, extra, 0..rays.len()),
            None => (0..rays.len()).for_each(|i| follow(&lines[i], 0, i..i + 1)),
        }
    }
}

/// A line, and the extra cells of width with which it covers all of these. `None` if they differ much.
#[inline(always)]
fn enclosing(rays: &[Ray], lines: &[Line]) -> Option<(Line, u32)> {
    let (mut lowest, mut highest, mut are_alike) = (lines[0], lines[0].slope, true);
    for (ray, line) in rays.iter().zip(lines) {
        are_alike &= (ray.from == rays[0].from)
            & (line.is_steep == lowest.is_steep)
            & (line.step == lowest.step);
        lowest.length = lowest.length.max(line.length);
        (lowest.slope, highest) = (lowest.slope.min(line.slope), highest.max(line.slope));
    }
    // Rounding may part the lowest and the highest by one more cell.
    let spread = (highest - lowest.slope) * i64::from(lowest.length.max(0));
    let extra = (spread >> FRACTION_BITS) as u32 + 1;
    (are_alike && extra <= 2 * BUNDLE as u32).then_some((lowest, extra))
}

/// Visits each stroke of a line that meets a cell that may be occupied, with those cells of its tile.
#[inline(always)]
fn meetings(
    from: Cell,
    line: &Line,
    extra: u32,
    store: &Store,
    mut visit: impl FnMut(Stroke, &[u64; TILE_SIDE]),
) {
    line.strokes(
        from,
        0..line.length,
        extra,
        #[inline(always)]
        |stroke| {
            let Some(slot) = store.runs.tiles.find(stroke.tile) else {
                return;
            };
            let occupied = &store.candidates.occupied(slot, line.is_steep).0;
            let mut any = [0; BLOCK];
            stroke.blocks(
                #[inline(always)]
                |block, bits| {
                    for i in 0..BLOCK {
                        any[i] |= bits[i] & occupied[block * BLOCK + i];
                    }
                },
            );
            if any.iter().fold(0, |all, bits| all | bits) != 0 {
                visit(stroke, occupied);
            }
        },
    );
}

/// Lists the cells of a stroke that may be occupied, once for each of the lines that passes them. These
/// come with the index of the first, and start at `from` in the same direction.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn list(
    stroke: Stroke,
    occupied: &[u64; TILE_SIDE],
    from: Cell,
    (first, lines): (usize, &[Line]),
    cells: &mut Vec<(Cell, usize)>,
) {
    let Line { is_steep, step, .. } = lines[0];
    let swapped = |x: i32, y: i32| if is_steep { (y, x) } else { (x, y) };
    let corner = stroke.tile.cell(0);
    let (major, minor) = swapped(corner.x - from.x, corner.y - from.y);
    stroke.blocks(|block, bits| {
        let met = (0..BLOCK).map(|i| u8::from(bits[i] & occupied[block * BLOCK + i] != 0) << i);
        let mut met = met.fold(0, |all, bit| all | bit);
        while met != 0 {
            let word = block * BLOCK + met.trailing_zeros() as usize;
            met &= met - 1;
            let steps = (major + word as i32) * step;
            for (ray, line) in (first..).zip(lines) {
                let across = (line.minor(steps) >> FRACTION_BITS) as i32;
                let bit = (across - minor) as u32;
                if (steps < line.length) & (occupied[word].unbounded_shr(bit) & 1 != 0) {
                    let (x, y) = swapped(major + word as i32, across);
                    cells.push((Cell::new(from.x + x, from.y + y), ray));
                }
            }
        }
    });
}
