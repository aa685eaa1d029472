//! Sorting a cloud's points into bins by bearing and elevation, so that neither their order nor the
//! sensor's pattern matters.

use super::bins::{Bin, ELEVATIONS, NOWHERE, SECTORS, STRIDE};
use super::placing::{BLOCK, Block, Placer};
use crate::grid::branchless::{greatest, least};

/// Points within this many metres of the robot's plane tell the floor's noise.
const NEAR_THE_FLOOR: f32 = 0.1;

#[derive(Clone, Copy)]
pub(super) struct Sector {
    /// A bit for each elevation that has a point.
    pub used: [u64; ELEVATIONS / 64],
    /// The least and the greatest of its points' bearings.
    pub bearings: [f32; 2],
}

/// A sorted cloud. Whoever reads a bin must leave it [`Bin::EMPTY`].
#[derive(Default)]
pub(super) struct Sorted {
    /// The bin of each point.
    pub bin_of: Vec<u32>,
    /// A sample of the differences in height between consecutive points of the floor.
    bumps: Vec<f32>,
    /// By elevation, and then by sector.
    pub bins: Vec<Bin>,
    pub sectors: Vec<Sector>,
}

impl Sorted {
    #[inline(never)]
    pub fn fill(&mut self, placer: &mut Placer) {
        let unused = Sector {
            used: [0; _],
            bearings: [f32::MAX, f32::MIN],
        };
        self.bin_of.clear();
        self.bumps.clear();
        self.bins.resize(NOWHERE as usize, Bin::EMPTY);
        self.sectors.clear();
        self.sectors.resize(SECTORS, unused);
        let points = placer.points;
        let blocks = points.positions.chunks(BLOCK);
        let sampled = (blocks.len() / 8).clamp(1, 61);
        for (first, positions) in (0..).step_by(BLOCK).zip(blocks) {
            let block = placer.place(positions, |i| points.times[first + i]);
            self.bin_of.extend_from_slice(&block.bin[..positions.len()]);
            self.bumps
                .extend((1..BLOCK).step_by(sampled).filter_map(|i| bump(block, i)));
            let (bins, sectors) = (&mut self.bins[..], &mut self.sectors[..]);
            for i in (0..BLOCK).filter(|&i| block.bin[i] != NOWHERE) {
                let place = block.bin[i] as usize;
                let (bin, sector) = (&mut bins[place], &mut sectors[place % STRIDE]);
                let both = u64::from(block.reach[i].to_bits()) << 32
                    | u64::from(block.height[i].to_bits());
                let widened = |[low, high]: [f32; 2], by: f32| [least(low, by), greatest(high, by)];
                bin.reach_and_height = bin.reach_and_height.min(both);
                bin.slopes = widened(bin.slopes, block.slope[i]);
                sector.bearings = widened(sector.bearings, block.bearing[i]);
                let elevation = place / STRIDE;
                sector.used[elevation / 64] |= 1 << (elevation % 64);
            }
        }
    }

    /// The standard deviation of the floor's heights, or 0 if too little of it is seen.
    pub fn floor_noise(&mut self) -> f32 {
        if self.bumps.len() < 20 {
            return 0.0;
        }
        let middle = self.bumps.len() / 2;
        // The median difference of two normal values is 0.95 of their standard deviation.
        *self.bumps.select_nth_unstable_by(middle, f32::total_cmp).1 / 0.95
    }
}

/// The difference in height between a point and the one before, if both are floor.
fn bump(block: &Block, i: usize) -> Option<f32> {
    let change = |values: &[f32]| (values[i] - values[i - 1]).abs();
    let is_low = |i: usize| block.bin[i] != NOWHERE && block.height[i].abs() < NEAR_THE_FLOOR;
    let is_upright = change(&block.x) + change(&block.y) <= change(&block.height) / 4.0;
    (is_low(i) && is_low(i - 1) && !is_upright).then(|| change(&block.height))
}

/// Lists the elevations that have a bit, from the lowest.
#[inline]
pub(super) fn list(used: [u64; ELEVATIONS / 64], elevations: &mut Vec<usize>) {
    elevations.clear();
    for (index, mut word) in used.into_iter().enumerate() {
        while word != 0 {
            elevations.push(64 * index + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}
