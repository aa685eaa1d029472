//! The cells that one scan touches, each once: the ray caster of `update: per_scan`.
//!
//! A cell is passed if its centre lies inside the scan's outline, or if it is on the part of a ray
//! that the outline does not cover. The outline is filled without visiting its cells: each edge
//! flips one bit in every row that it crosses, and a running parity along the rows does the rest.

use multiversion::multiversion;

use super::beams::Sweep;
use super::ray::{FRACTION_BITS, Ray, nearest};
use crate::grid::{Cell, CellRect, TILE_AREA, TILE_BITS, TILE_SIDE, TileIndex};

/// One bit for each cell of a tile: a word is a row, and its lowest bit the first column.
pub(super) type Bits = [u64; TILE_SIDE];

/// One bit for each cell of the scan's window. Columns of tiles follow each other, so a tile's
/// words are adjacent.
#[derive(Default)]
struct Bitmap {
    words: Vec<u64>,
    height: usize,
}

impl Bitmap {
    fn clear(&mut self, columns: usize, height: usize) {
        self.height = height;
        self.words.clear();
        self.words.resize(columns * height, 0);
    }

    /// The word that holds a cell, counted from the window's corner.
    #[inline]
    fn word(&mut self, x: i32, y: i32) -> &mut u64 {
        &mut self.words[(x >> TILE_BITS) as usize * self.height + y as usize]
    }

    fn tile(&self, column: usize, row: usize) -> &Bits {
        &self.words.as_chunks().0[column * self.height / TILE_SIDE + row]
    }
}

/// The bit of column `x` in its word, or none.
#[inline]
fn bit(x: i32, wanted: bool) -> u64 {
    u64::from(wanted) << (x as usize % TILE_SIDE)
}

/// Buffers that are reused from scan to scan.
#[derive(Default)]
pub(super) struct Stencil {
    /// The lower-left cell of the window, which is made of whole tiles.
    corner: Cell,
    /// The window's width and height in tiles.
    size: (usize, usize),
    edges: Bitmap,
    walked: Bitmap,
    hit: Bitmap,
    /// The cells hit, each with the log-odds of its first beam.
    pub hits: Vec<(Cell, f64)>,
}

impl Stencil {
    pub fn trace(&mut self, sweep: &Sweep, bounds: CellRect) {
        // An edge flips the first cell beyond it, which may be just outside the bounds.
        let window = bounds.padded(2);
        let (min, max) = (TileIndex::of(window.min), TileIndex::of(window.max));
        self.corner = min.cell(0);
        self.size = ((max.x - min.x + 1) as usize, (max.y - min.y + 1) as usize);
        for bitmap in [&mut self.edges, &mut self.walked, &mut self.hit] {
            bitmap.clear(self.size.0, self.size.1 * TILE_SIDE);
        }
        self.mark_outline(&sweep.outline, sweep.rays[0].from);
        sweep.rays.iter().for_each(|ray| self.mark_ray(ray));
        self.mark_hits(&sweep.rays);
    }

    /// Visits the cells passed and not hit, by tile. A hit outranks a pass, so that a wall seen at
    /// a shallow angle is not erased by the beams that graze it.
    pub fn passes(&self, mut visit: impl FnMut(TileIndex, &Bits)) {
        let first = TileIndex::of(self.corner);
        let mut bits = [0; TILE_SIDE];
        for row in 0..self.size.1 {
            let mut inside = [0; TILE_SIDE];
            for column in 0..self.size.0 {
                let tiles =
                    [&self.edges, &self.walked, &self.hit].map(|bitmap| bitmap.tile(column, row));
                if fill(tiles, &mut inside, &mut bits) {
                    let (x, y) = (first.x + column as i32, first.y + row as i32);
                    visit(TileIndex { x, y }, &bits);
                }
            }
        }
    }

    /// In each row whose centres an edge crosses, flips the first cell to the right of it.
    fn mark_outline(&mut self, outline: &[[f64; 2]], origin: Cell) {
        let (left, bottom) = (origin.x - self.corner.x, origin.y - self.corner.y);
        for edge in outline.windows(2) {
            let ([x0, y0], [x1, y1]) = (edge[0], edge[1]);
            let (row0, row1) = (nearest(y0) as i32, nearest(y1) as i32);
            let (first, rows) = (row0.min(row1), (row1 - row0).abs());
            let slope = (x1 - x0) / (y1 - y0);
            let mut x = x0 + (f64::from(first) + 0.5 - y0) * slope;
            let mut flip = |i: i32| {
                // Most edges cross one row or none, at random. Flipping no bit beats a branch.
                let crosses = i < rows;
                let column = left + (nearest(x) as i32 & -i32::from(crosses));
                *self.edges.word(column, bottom + first + i) ^= bit(column, crosses);
                x += slope;
            };
            flip(0);
            (1..rows).for_each(flip);
        }
    }

    #[inline]
    fn mark_ray(&mut self, ray: &Ray) {
        if ray.covered >= ray.length() {
            return;
        }
        let line = ray.line();
        let (x, y) = (ray.from.x - self.corner.x, ray.from.y - self.corner.y);
        let mut minor = line.minor(ray.covered);
        for k in ray.covered..line.length {
            let (along, across) = (k * line.step, (minor >> FRACTION_BITS) as i32);
            let (x, y) = if line.is_steep {
                (x + across, y + along)
            } else {
                (x + along, y + across)
            };
            *self.walked.word(x, y) |= bit(x, true);
            minor += line.slope;
        }
    }

    fn mark_hits(&mut self, rays: &[Ray]) {
        self.hits.resize(rays.len(), (Cell::default(), 0.0));
        let mut count = 0;
        for ray in rays {
            let (x, y) = (ray.to.x - self.corner.x, ray.to.y - self.corner.y);
            let (word, bit) = (self.hit.word(x, y), bit(x, ray.is_hit()));
            self.hits[count] = (ray.to, ray.log_odds);
            count += usize::from(bit & !*word != 0);
            *word |= bit;
        }
        self.hits.truncate(count);
    }
}

// The two loops below use the vector instructions that the processor turns out to have. NEON needs
// no check, as every 64-bit ARM has it.

/// Works out a tile's passes, and returns whether it has any. `inside` carries each row's parity
/// from the tile on the left, as all ones or all zeros.
#[multiversion(targets("x86_64+avx2"))]
fn fill(tiles: [&Bits; 3], inside: &mut Bits, passes: &mut Bits) -> bool {
    let [edges, walked, hit] = tiles;
    let mut any = 0;
    for y in 0..TILE_SIDE {
        let parity = [1, 2, 4, 8, 16, 32]
            .iter()
            .fold(edges[y], |word, shift| word ^ word << shift)
            ^ inside[y];
        inside[y] = (parity >> 63).wrapping_neg();
        passes[y] = (parity | walked[y]) & !hit[y];
        any |= passes[y];
    }
    any != 0
}

/// Adds a pass to each marked cell of a tile.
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
