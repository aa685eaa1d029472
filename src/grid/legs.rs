//! A ray tile by tile, for the loops that visit every one of its cells.
//!
//! A ray is cut at the edges of tiles, by arithmetic and not by a test for each cell. Within a
//! tile both coordinates sit in one word that takes one addition per cell. Cells go in groups of
//! eight, the last group running on beyond the end, so that neighbouring rays run the same number of
//! rounds and the processor predicts the loop's exit.

use super::ray::{FRACTION_BITS, Line};
use super::{Cell, TILE_BITS, TILE_SIDE, TileIndex};

const GROUP: usize = 8;
const LAST: i32 = TILE_SIDE as i32 - 1;

/// The bits of a position on the shorter axis that tell where in its tile it is.
const WITHIN_TILE: u32 = FRACTION_BITS + TILE_BITS;

/// The first cells of a line, as a [`Leg`] for each tile. `STEEP` is the line's `is_steep`.
pub(crate) struct Legs<const STEEP: bool> {
    line: Line,
    major: i32,
    minor: i64,
    first_minor_tile: i32,
    /// The number of cells to come.
    pub left: i32,
}

/// At least one cell of a line, all in one tile.
pub(crate) struct Leg<const STEEP: bool> {
    pub tile: TileIndex,
    pub cells: usize,
    position: u64,
    stride: i64,
}

impl<const STEEP: bool> Legs<STEEP> {
    #[inline(always)]
    pub fn new(from: Cell, line: &Line, cells: i32) -> Self {
        Self::placed(from, line.minor(0), line, cells)
    }

    /// For a line that starts at this `place` on the shorter axis, counted from the edge of `from`.
    #[inline(always)]
    pub fn placed(from: Cell, place: i64, line: &Line, cells: i32) -> Self {
        let (major, minor) = if STEEP {
            (from.y, from.x)
        } else {
            (from.x, from.y)
        };
        Self {
            line: *line,
            major,
            minor: place + (i64::from(minor & LAST) << FRACTION_BITS),
            first_minor_tile: minor >> TILE_BITS,
            left: cells,
        }
    }
}

impl<const STEEP: bool> Iterator for Legs<STEEP> {
    type Item = Leg<STEEP>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        const _: () = assert!(TILE_BITS == 6 && FRACTION_BITS == 40);
        if self.left <= 0 {
            return None;
        }
        let (line, major, minor) = (self.line, self.major, self.minor);
        let along = major >> TILE_BITS;
        let across = self.first_minor_tile + (minor >> WITHIN_TILE) as i32;

        // Flipping the bits of a position in a tile gives its distance from the upper edge. The
        // steps to the side are rounded down, which at worst visits the tile twice.
        let to_end = (major ^ !(line.step >> 31)) & LAST;
        let sign = line.slope >> 63;
        let room = ((minor ^ !sign) >> (WITHIN_TILE - 32)) as u32;
        let to_side = room / (((line.slope ^ sign) >> (WITHIN_TILE - 32)) as u32).saturating_add(1);
        let cells = self.left.min(to_side.min(to_end as u32) as i32 + 1);
        self.left -= cells;
        self.major += cells * line.step;
        self.minor += i64::from(cells) * line.slope;

        // From the top bit down, a steep line is y, x and x's fraction. A flat one is y, its
        // fraction, and x in the lowest bits, which one multiplication moves up behind y.
        let ((x, y), position, stride) = if STEEP {
            let position = (minor << 18) as u64 >> 6 | (major as u64) << 58;
            let stride = (line.slope << 12) + (i64::from(line.step) << 58);
            ((across, along), position, stride)
        } else {
            let position = (minor << 18) as u64 | (major & LAST) as u64;
            let stride = (line.slope << 18) + i64::from(line.step);
            ((along, across), position, stride)
        };
        Some(Leg {
            tile: TileIndex { x, y },
            cells: cells as usize,
            position,
            stride,
        })
    }
}

impl<const STEEP: bool> Leg<STEEP> {
    /// Calls `visit` with each cell's offset in the tile and 1, then with up to seven other offsets
    /// and 0.
    #[inline(always)]
    pub fn walk(&self, mut visit: impl FnMut(usize, u32)) {
        const AMOUNTS: [u32; 2 * GROUP] = [1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0];
        let mut position = self.position;
        let mut step = |amount: u32, stride: i64| {
            let packed = if STEEP {
                position
            } else {
                (position & (63 << 58 | 63)).wrapping_mul(1 | 1 << 52)
            };
            visit((packed >> 52) as usize, amount);
            position = position.wrapping_add_signed(stride);
        };
        for _ in 0..(self.cells - 1) / GROUP {
            // Otherwise the compiler works out eight multiples of the stride for every ray.
            let stride = std::hint::black_box(self.stride);
            for _ in 0..GROUP {
                step(1, stride);
            }
        }
        let beyond = self.cells.wrapping_neg() % GROUP;
        for &amount in &AMOUNTS[beyond..beyond + GROUP] {
            step(amount, self.stride);
        }
    }
}
