//! The cells that one scan touches, each once: the ray caster of `update: per_scan`.
//!
//! A cell is passed if its centre lies inside the scan's outline, or if it is on the part of a ray
//! that the outline does not cover. The outline is filled without visiting its cells: each edge
//! flips one bit in every row that it crosses, and a running parity along the rows does the rest.

use multiversion::multiversion;

use crate::grid::bits::{BLOCK, Bits};
use crate::grid::branchless::{choose, nearest};
use crate::grid::ray::{Line, Ray};
use crate::grid::{Address, Cell, CellRect, TILE_BITS, TILE_SIDE, TileIndex};
use crate::mapping::evidence::pass_counts::{Runs, Update};
use crate::mapping::sensor_model::Sweep;

/// The word of a window `columns` tiles wide that holds a cell, counted from the window's corner.
#[inline(always)]
fn word(tiles: &mut [Bits], columns: usize, x: i32, y: i32) -> &mut u64 {
    let tile = (y >> TILE_BITS) as usize * columns + (x >> TILE_BITS) as usize;
    &mut tiles[tile].0[y as usize % TILE_SIDE]
}

/// The bit of column `x` in its word, or none.
#[inline]
fn bit(x: i32, wanted: bool) -> u64 {
    u64::from(wanted) << (x as usize % TILE_SIDE)
}

/// The scan's window, which is made of whole tiles, row by row. The buffers are reused.
#[derive(Default)]
pub(super) struct Stencil {
    /// The lower-left cell.
    corner: Cell,
    /// The width in tiles.
    columns: usize,
    edges: Vec<Bits>,
    /// The cells of flat rays, transposed, and those of steep rays.
    walked: Vec<[Bits; 2]>,
    /// Which of those have any. Between scans none has.
    is_walked: Vec<[bool; 2]>,
    hit: Vec<Bits>,
    /// The row of each corner of the outline.
    rows: Vec<i32>,
    lines: Vec<Line>,
    /// Indices of edges or of rays.
    chosen: Vec<u32>,
}

impl Stencil {
    /// Counts a pass in each cell that is passed and not hit, and settles and lists the hits, each
    /// with the log-odds of its first beam. A hit outranks a pass, so that a wall seen at a shallow
    /// angle is not erased by the beams that graze it.
    pub fn count(
        &mut self,
        sweep: &Sweep,
        bounds: CellRect,
        runs: &mut Runs,
        updates: &mut Vec<Update>,
    ) {
        // An edge flips the first cell beyond it, which may be just outside the bounds.
        let window = bounds.padded(2);
        let (min, max) = (TileIndex::of(window.min), TileIndex::of(window.max));
        (self.corner, self.columns) = (min.cell(0), (max.x - min.x + 1) as usize);
        let tiles = self.columns * (max.y - min.y + 1) as usize;
        // Filling a tile leaves its bits clear for the next scan.
        if self.edges.len() < tiles {
            self.edges.resize(tiles, Bits::NONE);
            self.walked.resize(tiles, [Bits::NONE; 2]);
            self.is_walked.resize(tiles, [false; 2]);
            self.hit.resize(tiles, Bits::NONE);
        }
        mark_outline(self, &sweep.outline, sweep.rays[0].from);
        mark_rays(self, &sweep.rays);
        let hits = mark_hits(self, &sweep.rays);
        fill(self, tiles, runs);
        settle_hits(&sweep.rays, &self.chosen[..hits], runs, updates);
    }
}

/// In each row whose centres an edge crosses, flips the first cell to the right of it.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn mark_outline(stencil: &mut Stencil, outline: &[[f64; 2]], origin: Cell) {
    let (left, bottom) = (origin.x - stencil.corner.x, origin.y - stencil.corner.y);
    stencil.rows.resize(outline.len(), 0);
    let (rows, edges, columns) = (
        &mut stencil.rows[..],
        &mut stencil.edges[..],
        stencil.columns,
    );
    for (row, corner) in rows.iter_mut().zip(outline) {
        *row = nearest(corner[1]) as i32;
    }
    let crosses = rows.windows(2).map(|ends| ends[0] != ends[1]);
    for &edge in choose(&mut stencil.chosen, crosses) {
        let edge = edge as usize;
        let ([x0, y0], [x1, y1]) = (outline[edge], outline[edge + 1]);
        let (row0, row1) = (rows[edge], rows[edge + 1]);
        let (mut row, end) = (row0.min(row1), row0.max(row1));
        let slope = (x1 - x0) / (y1 - y0);
        let mut x = x0 + (f64::from(row) + 0.5 - y0) * slope;
        loop {
            let column = left + nearest(x) as i32;
            *word(edges, columns, column, bottom + row) ^= bit(column, true);
            (row, x) = (row + 1, x + slope);
            if row == end {
                break;
            }
        }
    }
}

/// Marks the passes that the outline does not cover.
#[multiversion(targets(
    "x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2",
    "x86_64+avx2+bmi1+bmi2"
))]
fn mark_rays(stencil: &mut Stencil, rays: &[Ray]) {
    let (corner, columns) = (stencil.corner, stencil.columns);
    let (walked, is_walked) = (&mut stencil.walked[..], &mut stencil.is_walked[..]);
    let chosen = choose(
        &mut stencil.chosen,
        rays.iter().map(|ray| ray.covered < ray.passed),
    );
    // In a loop of their own, the divisions overlap.
    stencil.lines.resize(chosen.len(), Line::default());
    for (line, &i) in stencil.lines.iter_mut().zip(chosen) {
        *line = rays[i as usize].line();
    }
    for (&i, line) in chosen.iter().zip(&stencil.lines) {
        let (ray, kind) = (&rays[i as usize], usize::from(line.is_steep));
        let from = Cell::new(ray.from.x - corner.x, ray.from.y - corner.y);
        line.strokes(
            from,
            ray.covered..ray.passed,
            #[inline(always)]
            |stroke| {
                let tile = stroke.tile.y as usize * columns + stroke.tile.x as usize;
                let words = &mut walked[tile][kind].0;
                is_walked[tile][kind] = true;
                stroke.blocks(|block, bits| {
                    for i in 0..BLOCK {
                        words[block * BLOCK + i] |= bits[i];
                    }
                });
            },
        );
    }
}

/// Chooses the first ray to hit each cell, and returns their number.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn mark_hits(stencil: &mut Stencil, rays: &[Ray]) -> usize {
    let (corner, columns, hit) = (stencil.corner, stencil.columns, &mut stencil.hit[..]);
    let is_first = |ray: &Ray| {
        let (x, y) = (ray.to.x - corner.x, ray.to.y - corner.y);
        let (word, bit) = (word(hit, columns, x, y), bit(x, ray.is_hit()));
        bit & !std::mem::replace(word, *word | bit) != 0
    };
    choose(&mut stencil.chosen, rays.iter().map(is_first)).len()
}

fn settle_hits(rays: &[Ray], mut chosen: &[u32], runs: &mut Runs, updates: &mut Vec<Update>) {
    // Neighbouring hits are mostly in one tile.
    while let Some(&first) = chosen.first() {
        let tile = TileIndex::of(rays[first as usize].to);
        let slot = runs.tiles.claim(tile);
        let entries = runs.entries.page_mut(slot);
        while let Some((ray, rest)) = chosen
            .split_first()
            .map(|(&i, rest)| (&rays[i as usize], rest))
            && TileIndex::of(ray.to) == tile
        {
            let at = Address::new(slot, ray.to);
            updates.push(Update::ending(
                &mut entries[usize::from(at.offset)],
                at,
                ray.log_odds,
            ));
            chosen = rest;
        }
    }
}

/// Counts the passes of the first `tiles` tiles, and clears their bits. The loops use the vector
/// instructions that the processor turns out to have. NEON needs no check: every 64-bit ARM has it.
#[multiversion(targets(
    "x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2",
    "x86_64+avx2+bmi1+bmi2"
))]
fn fill(stencil: &mut Stencil, tiles: usize, runs: &mut Runs) {
    let first = TileIndex::of(stencil.corner);
    for row in 0..tiles / stencil.columns {
        // Each row's parity at the end of the tile on the left, as all ones or all zeros.
        let mut inside = Bits::NONE;
        for column in 0..stencil.columns {
            let tile = row * stencil.columns + column;
            let mut passes = Bits::NONE;
            let rows = passes.0.iter_mut().zip(&mut inside.0);
            for ((passes, inside), edges) in rows.zip(&mut stencil.edges[tile].0) {
                let flips = std::mem::take(edges);
                let parity = [1, 2, 4, 8, 16, 32]
                    .iter()
                    .fold(flips, |word, shift| word ^ word << shift);
                *passes = parity ^ *inside;
                *inside = (*passes >> 63).wrapping_neg();
            }
            for (kind, walked) in stencil.walked[tile].iter_mut().enumerate() {
                if std::mem::take(&mut stencil.is_walked[tile][kind]) {
                    if kind == 0 {
                        walked.transpose();
                    }
                    for (passes, walked) in passes.0.iter_mut().zip(&mut walked.0) {
                        *passes |= std::mem::take(walked);
                    }
                }
            }
            let mut any = 0;
            for (passes, hit) in passes.0.iter_mut().zip(&mut stencil.hit[tile].0) {
                *passes &= !std::mem::take(hit);
                any |= *passes;
            }
            if any != 0 {
                let (x, y) = (first.x + column as i32, first.y + row as i32);
                runs.pass_tile(TileIndex { x, y }, &passes);
            }
        }
    }
}
