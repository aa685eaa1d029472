//! The direction of a map's main walls.
//!
//! Seen along the walls, their cells pile up in a few bins of a histogram. The direction is the one
//! in which the histograms along it and across it have the steepest steps.

use std::f64::consts::FRAC_PI_2;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::{Grid, OCCUPIED};

/// About this many obstacle cells are looked at, at most.
const SAMPLE: usize = 40_000;
/// Fewer obstacle cells than this show no direction.
const FEWEST: usize = 40;
/// The directions that are tried: a quarter turn, and then those around the best.
const COARSE: Sweep = Sweep {
    degrees: 0.1,
    each_side: 450,
};
const FINE: Sweep = Sweep {
    degrees: 0.01,
    each_side: 150,
};
/// Directions with this share of the best score belong to its peak.
const PEAK: f64 = 0.7;
/// The best direction must score this many times as much as the median one.
const LEAST_CONTRAST: f64 = 2.5;

/// A number of steps to each side of a direction.
struct Sweep {
    degrees: f64,
    each_side: i32,
}

impl Grid {
    /// The angle from the axes to the main walls, from -45 to 45 degrees, in radians. `None` if no
    /// direction stands out, as in a round room or a wood.
    pub fn main_walls_angle(&self) -> Option<f64> {
        let points = self.sample_obstacles();
        if points.len() < FEWEST {
            return None;
        }
        let reach = points.iter().fold(0.0, |far, [x, y]| x.hypot(*y).max(far));
        // Half a coarse step away from the true direction, a wall must still fall into few bins.
        let bin = (reach * COARSE.degrees.to_radians()).max(1.5);
        let scores = |middle: f64, Sweep { degrees, each_side }| {
            let angles = (-each_side..=each_side)
                .map(|count| middle + f64::from(count) * degrees.to_radians());
            let mut scores =
                Vec::from_iter(angles.map(|angle| (angle, sharpness(&points, angle, reach, bin))));
            scores.sort_by(|a, b| b.1.total_cmp(&a.1));
            scores
        };
        let coarse = scores(0.0, COARSE);
        let (rough, best) = coarse[0];
        if best < LEAST_CONTRAST * coarse[coarse.len() / 2].1 {
            return None;
        }
        // Real walls are not quite parallel, so the peak's centroid is steadier than its highest point.
        let fine = scores(rough, FINE);
        let weight = |score: f64| (score - PEAK * fine[0].1).max(0.0);
        let moment: f64 = fine
            .iter()
            .map(|&(angle, score)| angle * weight(score))
            .sum();
        let angle = moment / fine.iter().map(|&(_, score)| weight(score)).sum::<f64>();
        Some(angle - (angle / FRAC_PI_2).round() * FRAC_PI_2)
    }

    /// Places in obstacle cells, in cells from their mean. Each lies at random within its cell, since
    /// the centres would line up with the axes whatever the walls do.
    fn sample_obstacles(&self) -> Vec<[f64; 2]> {
        let count = self.cells.values.iter().filter(|it| **it == OCCUPIED);
        let share = (SAMPLE as f64 / count.count().max(1) as f64).min(1.0);
        let mut random = Pcg32::seed_from_u64(0);
        let mut points = Vec::new();
        for cell in self.obstacles() {
            if random.random_bool(share) {
                points.push([cell.x, cell.y].map(|it| f64::from(it) + random.random::<f64>()));
            }
        }
        let mean =
            [0, 1].map(|axis| points.iter().map(|it| it[axis]).sum::<f64>() / points.len() as f64);
        Vec::from_iter(points.iter().map(|[x, y]| [x - mean[0], y - mean[1]]))
    }
}

/// The summed squares of the steps in the two histograms. No point is further than `reach` from 0.
fn sharpness(points: &[[f64; 2]], angle: f64, reach: f64, bin: f64) -> f64 {
    // Counting in parts of a bin, and summing those, makes the score independent of where bins begin.
    const PARTS: usize = 4;
    let (sin, cos) = angle.sin_cos();
    let scale = PARTS as f64 / bin;
    let along = |[along_x, along_y]: [f64; 2]| {
        let mut counts = vec![0_i32; (2.0 * reach * scale) as usize + 4 * PARTS + 2];
        for [x, y] in points {
            counts[((x * along_x + y * along_y + reach) * scale) as usize + 2 * PARTS] += 1;
        }
        let step =
            |pair: &[i32]| pair[PARTS..].iter().sum::<i32>() - pair[..PARTS].iter().sum::<i32>();
        let steps = counts.windows(2 * PARTS).map(step);
        steps.map(|step| f64::from(step).powi(2)).sum::<f64>()
    };
    along([cos, sin]) + along([-sin, cos])
}
