//! Intervals for a mean over cells. Neighbouring cells share their beams, so whole blocks of them
//! are drawn.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::distr::{Distribution, Uniform};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;
use serde::Serialize;

use super::Protocol;
use crate::grid::{Cell, CellRect};
use crate::interrupt::checkpoint;

/// Each batch of samples has its own generator, so the threads do not show in the result.
const BATCH: usize = 500;

/// A mean difference and its 95% percentile interval.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Estimate {
    pub delta: f64,
    pub ci95: [f64; 2],
    pub cells: usize,
    pub blocks: usize,
}

impl Estimate {
    /// `None` without a cell. Blocks are counted from the grid's upper-left corner.
    pub fn new(
        differences: impl Iterator<Item = (Cell, f64)>,
        grid: CellRect,
        protocol: &Protocol,
    ) -> Option<Self> {
        let mut blocks = BTreeMap::new();
        for (cell, difference) in differences {
            let place = [grid.max.y - cell.y, cell.x - grid.min.x];
            let block = place.map(|cells| cells as usize / protocol.block_size);
            let total: &mut Total = blocks.entry(block).or_default();
            *total = total.plus(Total(difference, 1.0));
        }
        let blocks: Vec<_> = blocks.into_values().collect();
        let draw = Uniform::new(0, blocks.len() as u32).ok()?;
        let total = blocks.iter().copied().fold(Total::default(), Total::plus);

        let mut means = vec![0.0; protocol.bootstrap_iterations];
        if blocks.iter().any(|block| block.0 != 0.0) {
            let batches = means.par_chunks_mut(BATCH).enumerate();
            batches.for_each(|(batch, means)| {
                checkpoint();
                let seed = protocol.seed.rotate_left(32) ^ batch as u64;
                let mut generator = Pcg64Mcg::seed_from_u64(seed);
                means.fill_with(|| {
                    let picks = draw.sample_iter(&mut generator).take(blocks.len());
                    let drawn = picks.map(|pick| blocks[pick as usize]);
                    drawn.fold(Total::default(), Total::plus).mean()
                });
            });
            means.sort_unstable_by(f64::total_cmp);
        }
        Some(Self {
            delta: total.mean(),
            ci95: [0.025, 0.975].map(|share| quantile(&means, share)),
            cells: total.1 as usize,
            blocks: blocks.len(),
        })
    }
}

/// A sum of differences and the number of their cells.
#[derive(Clone, Copy, Default)]
struct Total(f64, f64);

impl Total {
    fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }

    fn mean(self) -> f64 {
        self.0 / self.1
    }
}

/// The value at `share` of the way through sorted values, at least one, linearly interpolated.
pub(super) fn quantile(sorted: &[f64], share: f64) -> f64 {
    let position = share * (sorted.len() - 1) as f64;
    let (low, high) = (sorted[position as usize], sorted[position.ceil() as usize]);
    low + (high - low) * position.fract()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_interpolate() {
        let quantiles = [0.0, 0.25, 0.75, 1.0].map(|share| quantile(&[1.0, 2.0, 6.0], share));
        assert_eq!(quantiles, [1.0, 1.5, 4.0, 6.0]);
    }

    #[test]
    fn cells_that_move_together_give_the_interval_of_their_blocks() {
        // 100 blocks of +1 or -1, counted from the top: the mean's standard error is 0.1.
        let grid = CellRect::new(Cell::new(-3, 7), 100, 103);
        let cells = grid.cells().filter(|cell| cell.y >= 10);
        let sign = |cell: Cell| f64::from((cell.x + 3) / 10 % 2 * 2 - 1);
        let differences = cells.map(|cell| (cell, sign(cell)));
        let estimate = Estimate::new(differences, grid, &Protocol::default()).unwrap();
        assert_eq!((estimate.delta, estimate.blocks), (0.0, 100));
        assert!((estimate.ci95[0] + 0.196).abs() < 0.021);
        assert!((estimate.ci95[1] - 0.196).abs() < 0.021);
    }
}
