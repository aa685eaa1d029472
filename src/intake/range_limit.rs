//! Readings that mean "nothing in range", though noise has put them just below `range_max`.
//!
//! Simulators add noise to every beam and then clip it, so in the open half of the beams seem to
//! meet a round wall. Such readings alternate with those at the limit, all along that wall.

use crate::mapping::Scan;

/// Noise takes a reading at most this share below `range_max`, and as a rule at most this.
const DEEPEST: f32 = 0.05;
const USUAL: f32 = 0.01;
/// One scan must alternate this often.
const FEWEST_RUNS: usize = 8;
/// A real wall right at the limit alternates too, but a straight one over fewer radians than this.
const NARROWEST: f64 = 0.7;
/// An arc of such readings ends where this many beams in a row have none.
const LONGEST_GAP: usize = 8;
/// All noise is within this many times its median, which is 4.7 standard deviations.
const MEDIANS: f32 = 7.0;

/// The metres below `range_max` within which readings are noise, if this scan shows such noise.
pub(super) fn noise_below_limit(scan: &Scan) -> Option<f32> {
    let limit = scan.range_max;
    let lowest = limit * (1.0 - DEEPEST);
    let is_just_below = |range: &f32| (*range >= lowest) & (*range < limit);
    if scan.ranges.iter().filter(|it| is_just_below(it)).count() < FEWEST_RUNS {
        return None;
    }
    let mut between_limits = scan.ranges.split(|range| *range >= limit);
    // The first and the last run have the limit on one side only.
    between_limits.next();
    between_limits.next_back();
    let runs: Vec<_> = between_limits
        .filter(|run| !run.is_empty() && run.iter().all(is_just_below))
        .collect();
    let mut readings = runs.concat();
    readings.sort_by(f32::total_cmp);
    let median = limit - readings.get(readings.len() / 2)?;
    let beams: Vec<_> = (0..scan.ranges.len())
        .filter(|&it| is_just_below(&scan.ranges[it]))
        .collect();
    let arcs = beams.chunk_by(|a, b| b - a <= LONGEST_GAP);
    let widest = arcs.map(|arc| arc[arc.len() - 1] - arc[0]).max()?;
    let is_round = widest as f64 * scan.angle_increment.abs() >= NARROWEST;
    (is_round && runs.len() >= FEWEST_RUNS && median <= USUAL * limit).then_some(MEDIANS * median)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_pcg::Pcg64;

    use super::*;

    /// Whether any of 200 scans of this shape, with 5 cm of noise, is taken to have noise at 12 m.
    fn is_told(range: impl Fn(f32) -> f32) -> bool {
        let mut random = Pcg64::seed_from_u64(1);
        (0..200).any(|_| {
            let noisy = |degrees: u16| {
                range(f32::from(degrees).to_radians())
                    + 0.05 * random.sample::<f32, _>(StandardNormal)
            };
            let mut scan = Scan::new(
                0.0,
                1.0_f64.to_radians(),
                (0..180).map(noisy).map(|it| it.min(12.0)).collect(),
            );
            scan.range_max = 12.0;
            noise_below_limit(&scan).is_some()
        })
    }

    #[test]
    fn a_round_pile_is_noise_and_a_straight_wall_at_the_limit_is_not() {
        assert!(is_told(|_| 12.0));
        assert!(!is_told(|angle| 11.95 / angle.sin()));
        // So are three of them, as between the crates of a yard.
        assert!(!is_told(|angle| 11.95 / (angle % 1.05 - 0.525).cos()));
    }
}
