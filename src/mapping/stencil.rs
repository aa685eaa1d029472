//! The cells that one scan touches, each once: the ray caster of `update: per_scan`.
//!
//! The result is exactly the union of the scan's rays, so nothing is cleared that no beam crossed.
//! But most rays need no walking. Sorted by slope, two neighbours leave no gap for as long as they
//! are at most a cell apart. At each step along the longer axis, a group of such rays therefore
//! covers one span of cells, from its first ray to its last. Only where a ray is the first or the
//! last of its group is it walked, to open or to close the span.

use multiversion::multiversion;

use super::ray::{FRACTION_BITS, Line, Ray};
use crate::grid::{Cell, CellRect, TILE_AREA, TILE_BITS, TILE_SIDE, TileIndex};

/// One bit for each cell of a tile: a word is a row, and its lowest bit the first column.
pub(super) type Bits = [u64; TILE_SIDE];

const LAST: i32 = TILE_SIDE as i32 - 1;
const UNUSED: u32 = u32::MAX;

/// What the scan does in one tile.
#[derive(Clone)]
struct Marks {
    index: TileIndex,
    /// The passes of flat rays, with x and y swapped, and of steep rays. Either way a span runs
    /// along a word.
    passes: [Bits; 2],
    hits: Bits,
}

/// Buffers that are reused from scan to scan.
#[derive(Default)]
pub(super) struct Stencil {
    /// The lower-left tile of the scan, and the scan's width in tiles.
    window: (i32, i32, usize),
    /// For each tile of the window, its place in `marks`.
    places: Vec<u32>,
    marks: Vec<Marks>,
    /// The rays by direction: towards -x, +x, -y and +y.
    quadrants: [Vec<Line>; 4],
    /// Where the open span began, for each step along the longer axis.
    span_starts: Vec<i32>,
    /// The cells hit, each with the log-odds of its first beam.
    pub hits: Vec<(Cell, f64)>,
}

impl Stencil {
    pub fn trace(&mut self, rays: &[Ray], bounds: CellRect) {
        let (min, max) = (TileIndex::of(bounds.min), TileIndex::of(bounds.max));
        let (width, height) = ((max.x - min.x + 1) as usize, (max.y - min.y + 1) as usize);
        self.window = (min.x, min.y, width);
        self.places.clear();
        self.places.resize(width * height, UNUSED);
        self.marks.clear();
        self.hits.clear();

        let mut quadrants = std::mem::take(&mut self.quadrants);
        // A deskewed scan comes from several cells.
        for fan in rays.chunk_by(|a, b| a.from == b.from) {
            quadrants.iter_mut().for_each(Vec::clear);
            for ray in fan {
                let line = ray.line();
                quadrants[2 * usize::from(line.is_steep) + usize::from(line.step > 0)].push(line);
                if ray.is_hit() {
                    self.mark_hit(ray);
                }
            }
            let from = fan[0].from;
            for (quadrant, lines) in quadrants.iter_mut().enumerate() {
                lines.sort_unstable_by_key(|line| line.slope);
                if quadrant < 2 {
                    self.fill::<false>(from.x, from.y, lines);
                } else {
                    self.fill::<true>(from.y, from.x, lines);
                }
            }
        }
        self.quadrants = quadrants;
    }

    /// The cells passed and not hit, by tile. A hit outranks a pass, so that a wall seen at a
    /// shallow angle is not erased by the beams that graze it.
    pub fn passes(&self) -> impl Iterator<Item = (TileIndex, Bits)> {
        self.marks.iter().map(|marks| {
            let [flat, steep] = &marks.passes;
            let flat = transposed(flat);
            let bits = std::array::from_fn(|y| (flat[y] | steep[y]) & !marks.hits[y]);
            (marks.index, bits)
        })
    }

    #[inline]
    fn mark_hit(&mut self, ray: &Ray) {
        let word = &mut self.marks_at(TileIndex::of(ray.to)).hits[(ray.to.y & LAST) as usize];
        let bit = 1 << (ray.to.x & LAST);
        if *word & bit == 0 {
            *word |= bit;
            self.hits.push((ray.to, ray.log_odds));
        }
    }

    /// Marks the passes of lines that share a start and a quadrant and are sorted by slope.
    fn fill<const STEEP: bool>(&mut self, major: i32, minor: i32, lines: &[Line]) {
        let longest = lines.iter().map(|line| line.length).max().unwrap_or(0) as usize;
        if self.span_starts.len() < longest {
            self.span_starts.resize(longest, 0);
        }
        let mut opens_from = 0;
        for (i, line) in lines.iter().enumerate() {
            let at = |k| minor + (line.minor(k) >> FRACTION_BITS) as i32;
            let closes_from = lines.get(i + 1).map_or(0, |next| joined_steps(line, next));
            for k in opens_from..line.length {
                self.span_starts[k as usize] = at(k);
            }
            for k in closes_from..line.length {
                self.mark_span::<STEEP>(major + k * line.step, self.span_starts[k as usize], at(k));
            }
            opens_from = closes_from;
        }
    }

    #[inline]
    fn mark_span<const STEEP: bool>(&mut self, major: i32, first: i32, last: i32) {
        let mut word = |minor_tile: i32, bits: u64| {
            let (x, y) = (major >> TILE_BITS, minor_tile);
            let index = if STEEP {
                TileIndex { x: y, y: x }
            } else {
                TileIndex { x, y }
            };
            self.marks_at(index).passes[usize::from(STEEP)][(major & LAST) as usize] |= bits;
        };
        let mut bits = u64::MAX << (first & LAST);
        for tile in first >> TILE_BITS..last >> TILE_BITS {
            word(tile, bits);
            bits = u64::MAX;
        }
        word(
            last >> TILE_BITS,
            bits & (u64::MAX >> (LAST - (last & LAST))),
        );
    }

    #[inline]
    fn marks_at(&mut self, index: TileIndex) -> &mut Marks {
        let (x, y, width) = self.window;
        let entry = (index.y - y) as usize * width + (index.x - x) as usize;
        if self.places[entry] == UNUSED {
            self.add_marks(entry, index);
        }
        &mut self.marks[self.places[entry] as usize]
    }

    #[cold]
    fn add_marks(&mut self, entry: usize, index: TileIndex) {
        self.places[entry] = self.marks.len() as u32;
        self.marks.push(Marks {
            index,
            passes: [[0; TILE_SIDE]; 2],
            hits: [0; TILE_SIDE],
        });
    }
}

/// For how many steps two neighbouring lines both go on and are at most a cell apart.
#[inline]
fn joined_steps(line: &Line, next: &Line) -> i32 {
    // The slopes are rounded by less than 1 each, hence the 2. Too few steps are always safe.
    let spread = (next.slope - line.slope + 2) as f64;
    let steps = ((1u64 << FRACTION_BITS) as f64 / spread).min(1e9) as i32 + 1;
    steps.min(line.length).min(next.length)
}

/// The bits with x and y swapped, by exchanging ever smaller blocks across the diagonal.
fn transposed(bits: &Bits) -> Bits {
    #[inline(always)]
    fn exchange<const SIZE: usize>(bits: &mut Bits) {
        let low = u64::MAX / ((1 << SIZE) + 1);
        for block in bits.chunks_exact_mut(2 * SIZE) {
            let (upper, lower) = block.split_at_mut(SIZE);
            for (a, b) in upper.iter_mut().zip(lower) {
                let swapped = ((*a >> SIZE) ^ *b) & low;
                *a ^= swapped << SIZE;
                *b ^= swapped;
            }
        }
    }
    let mut bits = *bits;
    exchange::<32>(&mut bits);
    exchange::<16>(&mut bits);
    exchange::<8>(&mut bits);
    exchange::<4>(&mut bits);
    exchange::<2>(&mut bits);
    exchange::<1>(&mut bits);
    bits
}

/// Adds a pass to each marked cell of a tile, with the vector instructions that the processor
/// turns out to have. NEON needs no check, as every 64-bit ARM has it.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn add_passes(entries: &mut [u32; TILE_AREA], bits: &Bits) {
    for (row, &word) in entries.chunks_exact_mut(TILE_SIDE).zip(bits) {
        if word != 0 {
            for (half, word) in row
                .chunks_exact_mut(32)
                .zip([word as u32, (word >> 32) as u32])
            {
                for (column, entry) in half.iter_mut().enumerate() {
                    *entry += u32::from(word & (1 << column) != 0);
                }
            }
        }
    }
}

/// The row-major offsets of the marked cells.
pub(super) fn offsets(bits: Bits) -> impl Iterator<Item = usize> {
    (0..TILE_SIDE).flat_map(move |y| {
        let without_lowest = |word: &u64| Some(word & word.wrapping_sub(1));
        std::iter::successors(Some(bits[y]), without_lowest)
            .take_while(|&word| word != 0)
            .map(move |word| y * TILE_SIDE + word.trailing_zeros() as usize)
    })
}
