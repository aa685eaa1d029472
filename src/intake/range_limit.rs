//! Readings that mean "nothing in range", though noise has put them just below `range_max`.
//!
//! Simulators add noise to every beam and then clip it, so in the open half of the beams seem to
//! meet a round wall. Such readings alternate with those at the limit, as no real wall's do.

use crate::mapping::Scan;

/// Noise takes a reading at most this share below `range_max`, and as a rule at most this.
const DEEPEST: f32 = 0.05;
const USUAL: f32 = 0.01;
/// One scan must alternate this often.
const FEWEST_RUNS: usize = 8;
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
    (runs.len() >= FEWEST_RUNS && median <= USUAL * limit).then_some(MEDIANS * median)
}
