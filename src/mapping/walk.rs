//! Counting a pass in every cell of a ray: the inner loop of `update: per_beam`.
//!
//! A ray is cut at the edges of tiles, by arithmetic and not by a test for each cell. Within a
//! tile both coordinates sit in one word that takes one addition per cell. Cells go in groups of
//! eight, the last group adding 0 beyond the end, so that neighbouring rays run the same number of
//! rounds and the processor predicts the loop's exit.

use multiversion::multiversion;

use super::ray::{FRACTION_BITS, Line, Ray};
use super::runs::{Runs, Update};
use crate::grid::{Address, Cell, TILE_AREA, TILE_BITS, TILE_SIDE, TileIndex};

const GROUP: usize = 8;
const LAST: i32 = TILE_SIDE as i32 - 1;

/// The bits of a position on the shorter axis that tell where in its tile it is.
const WITHIN_TILE: u32 = FRACTION_BITS + TILE_BITS;

/// Counts the rays' passes, and settles and lists their hits. `lines` is a buffer.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
pub(super) fn count(
    rays: &[Ray],
    lines: &mut Vec<Line>,
    runs: &mut Runs,
    updates: &mut Vec<Update>,
) {
    // In a loop of their own, the divisions overlap.
    lines.resize(rays.len(), Line::default());
    for (line, ray) in lines.iter_mut().zip(rays) {
        *line = ray.line();
    }
    for (ray, line) in rays.iter().zip(lines) {
        if line.is_steep {
            by_tiles::<true>(ray, line, runs, updates);
        } else {
            by_tiles::<false>(ray, line, runs, updates);
        }
    }
}

#[inline(always)]
fn by_tiles<const STEEP: bool>(ray: &Ray, line: &Line, runs: &mut Runs, updates: &mut Vec<Update>) {
    let Cell { x, y } = ray.from;
    let (mut major, first_minor) = if STEEP { (y, x) } else { (x, y) };
    let mut minor = line.minor(0) + (i64::from(first_minor & LAST) << FRACTION_BITS);
    // The cell hit is walked too, so that its tile is at hand. Its pass is taken back.
    let mut left = line.length + i32::from(ray.is_hit());
    while left > 0 {
        let along = major >> TILE_BITS;
        let across = (first_minor >> TILE_BITS) + (minor >> WITHIN_TILE) as i32;
        let (x, y) = if STEEP {
            (across, along)
        } else {
            (along, across)
        };
        let slot = runs.tiles.claim(TileIndex { x, y });
        let page = runs.entries.page_mut(slot);

        // Flipping the bits of a position in a tile gives its distance from the upper edge. The
        // steps to the side are rounded down, which at worst visits the tile twice.
        let to_end = (major ^ !(line.step >> 31)) & LAST;
        let sign = line.slope >> 63;
        let room = ((minor ^ !sign) >> (WITHIN_TILE - 32)) as u32;
        let to_side = room / (((line.slope ^ sign) >> (WITHIN_TILE - 32)) as u32).saturating_add(1);
        let steps = left.min(to_side.min(to_end as u32) as i32 + 1);
        add_passes::<STEEP>(page, major, minor, line, steps as usize);

        left -= steps;
        if left == 0 {
            if ray.is_hit() {
                let at = Address::new(slot, ray.to);
                let entry = &mut page[usize::from(at.offset)];
                *entry -= 1;
                updates.push(Update::ending(entry, at, ray.log_odds));
            }
            return;
        }
        major += steps * line.step;
        minor += i64::from(steps) * line.slope;
    }
}

/// Adds 1 to `steps` cells, at least one, that all lie in the page.
#[inline(always)]
fn add_passes<const STEEP: bool>(
    page: &mut [u32; TILE_AREA],
    major: i32,
    minor: i64,
    line: &Line,
    steps: usize,
) {
    const AMOUNTS: [u32; 2 * GROUP] = [1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0];
    const _: () = assert!(TILE_BITS == 6 && FRACTION_BITS == 40);
    // From the top bit down, a steep line is y, x and x's fraction. A flat one is y, its fraction,
    // and x in the lowest bits, which one multiplication moves up behind y.
    let (mut position, stride) = if STEEP {
        let position = (minor << 18) as u64 >> 6 | (major as u64) << 58;
        (position, (line.slope << 12) + (i64::from(line.step) << 58))
    } else {
        let position = (minor << 18) as u64 | (major & LAST) as u64;
        (position, (line.slope << 18) + i64::from(line.step))
    };
    let mut add = |amount: u32, stride: i64| {
        let packed = if STEEP {
            position
        } else {
            (position & (63 << 58 | 63)).wrapping_mul(1 | 1 << 52)
        };
        page[(packed >> 52) as usize] += amount;
        position = position.wrapping_add_signed(stride);
    };
    for _ in 0..(steps - 1) / GROUP {
        // Otherwise the compiler works out eight multiples of the stride for every ray.
        let stride = std::hint::black_box(stride);
        for _ in 0..GROUP {
            add(1, stride);
        }
    }
    let beyond = steps.wrapping_neg() % GROUP;
    for &amount in &AMOUNTS[beyond..beyond + GROUP] {
        add(amount, stride);
    }
}
