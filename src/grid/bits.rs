//! A bit for each cell of a tile, and lines drawn in such bits eight cells at a time.
//!
//! A steep line has one bit in each of consecutive words, which vector instructions work out
//! together. A flat line is steep in the transposed tile.

use std::ops::Range;

use super::ray::{FRACTION_BITS, Line};
use super::{Cell, TILE_AREA, TILE_BITS, TILE_SIDE, TileIndex};

/// The words that are worked on together.
pub(crate) const BLOCK: usize = 8;
const LAST: i32 = TILE_SIDE as i32 - 1;

/// A word is a row, and its lowest bit the first column.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Bits(pub [u64; TILE_SIDE]);

impl Bits {
    pub const NONE: Self = Self([0; TILE_SIDE]);

    #[inline(always)]
    pub fn get(&self, offset: usize) -> bool {
        self.0[offset % TILE_AREA / TILE_SIDE] >> (offset % TILE_SIDE) & 1 != 0
    }

    #[inline(always)]
    pub fn set(&mut self, offset: usize, value: bool) {
        let (word, column) = (
            &mut self.0[offset % TILE_AREA / TILE_SIDE],
            offset % TILE_SIDE,
        );
        *word = *word & !(1 << column) | u64::from(value) << column;
    }

    /// Swaps rows and columns, by swapping the off-diagonal quarters of ever smaller squares.
    #[inline(always)]
    pub fn transpose(&mut self) {
        #[inline(always)]
        fn swap<const HALF: usize>(words: &mut [u64; TILE_SIDE]) {
            let left_columns = u64::MAX / ((1 << HALF) + 1);
            for square in words.chunks_exact_mut(2 * HALF) {
                let (lower, upper) = square.split_at_mut(HALF);
                for (lower, upper) in lower.iter_mut().zip(upper) {
                    let differing = (*lower >> HALF ^ *upper) & left_columns;
                    (*lower, *upper) = (*lower ^ differing << HALF, *upper ^ differing);
                }
            }
        }
        swap::<32>(&mut self.0);
        swap::<16>(&mut self.0);
        swap::<8>(&mut self.0);
        swap::<4>(&mut self.0);
        swap::<2>(&mut self.0);
        swap::<1>(&mut self.0);
    }
}

/// The part of a line in one tile, which is transposed if the line is flat.
pub(crate) struct Stroke {
    pub tile: TileIndex,
    /// Its first and last word.
    words: (i64, i64),
    /// The line's position within word 0, and its change from word to word.
    position: i64,
    slope: i64,
}

impl Line {
    /// Visits the strokes of the cells that lie so many steps after `from`.
    #[inline(always)]
    pub fn strokes(&self, from: Cell, steps: Range<i32>, mut visit: impl FnMut(Stroke)) {
        const WITHIN_TILE: u32 = FRACTION_BITS + TILE_BITS;
        if steps.is_empty() {
            return;
        }
        let (major, minor) = match self.is_steep {
            true => (from.y, from.x),
            false => (from.x, from.y),
        };
        let ends = [
            major + steps.start * self.step,
            major + (steps.end - 1) * self.step,
        ];
        let (mut first, end) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        let start = self.minor(0) + (i64::from(minor & LAST) << FRACTION_BITS);
        let slope = self.slope * i64::from(self.step);
        while first <= end {
            let (last, corner) = (end.min(first | LAST), first & !LAST);
            let position = start + slope * i64::from(corner - major);
            let words = (i64::from(first & LAST), i64::from(last & LAST));
            let ends = [position + slope * words.0, position + slope * words.1];
            let mut column = ends[0].min(ends[1]) >> WITHIN_TILE;
            let last_column = ends[0].max(ends[1]) >> WITHIN_TILE;
            loop {
                let (along, across) = (first >> TILE_BITS, (minor >> TILE_BITS) + column as i32);
                let (x, y) = if self.is_steep {
                    (across, along)
                } else {
                    (along, across)
                };
                visit(Stroke {
                    tile: TileIndex { x, y },
                    words,
                    position: position - (column << WITHIN_TILE),
                    slope,
                });
                if column == last_column {
                    break;
                }
                column += 1;
            }
            first = last + 1;
        }
    }
}

impl Stroke {
    /// Visits each block of words that the stroke may touch, with its index and the stroke's bits.
    #[inline(always)]
    pub fn blocks(&self, mut visit: impl FnMut(usize, &[u64; BLOCK])) {
        // Known values would make the compiler treat each lane in a way of its own.
        let places: [i64; BLOCK] = *std::hint::black_box(&[0, 1, 2, 3, 4, 5, 6, 7]);
        let (first, last) = self.words;
        let (mut block, span) = (first as usize / BLOCK, (last - first) as u64);
        let (skipped, start) = (first % BLOCK as i64, (block * BLOCK) as i64);
        let position = self.position + self.slope * start;
        let mut since_first = places.map(|place| place - skipped);
        let mut positions = places.map(|place| position + self.slope * place);

        // Otherwise the compiler works out all eight blocks for every stroke.
        let last_block = std::hint::black_box(last as usize / BLOCK);
        loop {
            let mut bits = [0; BLOCK];
            for i in 0..BLOCK {
                let column = positions[i] as u64 >> FRACTION_BITS;
                let bit = if column < 64 { 1 << column } else { 0 };
                bits[i] = if since_first[i] as u64 <= span {
                    bit
                } else {
                    0
                };
                since_first[i] += BLOCK as i64;
                positions[i] += self.slope * BLOCK as i64;
            }
            visit(block % (TILE_SIDE / BLOCK), &bits);
            if block == last_block {
                break;
            }
            block += 1;
        }
    }
}
