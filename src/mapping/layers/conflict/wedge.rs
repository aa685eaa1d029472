//! The cells between two rays from one cell, tested against those that may be occupied.
//!
//! As in [`bits`](crate::grid::bits), a wedge has a run of bits in each of consecutive words, and a flat
//! one is steep in the transposed tile.

use crate::grid::branchless::{greatest, least, nearest_small};
use crate::grid::{Cell, TILE_BITS, TILE_SIDE, TileIndex};
use crate::mapping::evidence::store::Store;

/// The words that are tested together.
const WORDS: usize = 16;

/// The cells by which a wedge is widened to each side. That covers the rounding to single precision.
const SLACK: f32 = 0.02;

#[derive(Clone, Copy)]
pub(super) struct Wedge {
    /// The least and the greatest change along the shorter axis at each step.
    pub slopes: [f32; 2],
    /// It has the cells that are fewer steps than this from its tip.
    pub steps: f32,
}

/// Some words of a tile.
pub(super) struct Strip<'a> {
    pub words: &'a [u64; WORDS],
    /// The place of the first word and of the lowest bit, counted from the wedge's tip.
    pub major: i32,
    pub minor: i32,
    /// The steps from the tip to the first word, and their change from word to word.
    steps: [f32; 2],
}

impl Wedge {
    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self {
            slopes: [
                least(self.slopes[0], other.slopes[0]),
                greatest(self.slopes[1], other.slopes[1]),
            ],
            steps: greatest(self.steps, other.steps),
        }
    }

    /// The first and the last place along the shorter axis, after some steps.
    #[inline(always)]
    fn sides(self, steps: f32) -> [i32; 2] {
        [
            nearest_small(self.slopes[0] * steps - SLACK),
            nearest_small(self.slopes[1] * steps + SLACK),
        ]
    }

    #[inline(always)]
    pub fn meets(self, strip: &Strip) -> bool {
        const LAST: i32 = TILE_SIDE as i32 - 1;
        let mut met = 0;
        for (i, word) in strip.words.iter().enumerate() {
            let steps = strip.steps[0] + strip.steps[1] * i as f32;
            let [low, high] = self.sides(steps);
            let (low, high) = ((low - strip.minor).max(0), (high - strip.minor).min(LAST));
            let is_inside = (steps >= 0.0) & (steps < self.steps) & (low <= high);
            let run = word >> (low & LAST) << ((LAST - high + low) & LAST);
            met |= run & u64::from(is_inside).wrapping_neg();
        }
        met != 0
    }

    /// Visits each strip that it meets, if it has its tip in a cell and runs forwards or backwards.
    #[inline(always)]
    pub fn walk(
        self,
        (tip, is_steep, step): (Cell, bool, i32),
        store: &Store,
        mut visit: impl FnMut(&Strip),
    ) {
        let swapped = |x: i32, y: i32| if is_steep { (y, x) } else { (x, y) };
        let (major, minor) = swapped(tip.x, tip.y);
        let far = major + (self.steps as i32).max(0) * step;
        let mut first = major.min(far) & !(WORDS as i32 - 1);
        while first <= major.max(far) {
            let steps = [((first - major) * step) as f32, step as f32];
            let near = self.sides(greatest(steps[0], 0.0));
            let far = self.sides(greatest(steps[0] + steps[1] * (WORDS - 1) as f32, 0.0));
            let [lowest, highest] = [near[0].min(far[0]), near[1].max(far[1])];
            for column in (minor + lowest) >> TILE_BITS..((minor + highest) >> TILE_BITS) + 1 {
                let (x, y) = swapped(first >> TILE_BITS, column);
                let Some(slot) = store.runs.tiles.find(TileIndex { x, y }) else {
                    continue;
                };
                let strips = store.candidates.occupied(slot, is_steep).0.as_chunks().0;
                let strip = Strip {
                    words: &strips[first as usize % TILE_SIDE / WORDS],
                    major: first - major,
                    minor: (column << TILE_BITS) - minor,
                    steps,
                };
                if self.meets(&strip) {
                    visit(&strip);
                }
            }
            first += WORDS as i32;
        }
    }
}
