//! Exponential decay for loops that become vector instructions.

use crate::grid::branchless::nearest;

/// One half to the power of `times`, to 14 digits and exactly for whole numbers. It is 1 below 0
/// and stops falling at 1e-150. Unlike `exp2`, it has no branch and no call.
#[inline(always)]
pub(super) fn halved(times: f64) -> f64 {
    let times = if times > 0.0 { times } else { 0.0 };
    let times = if times < 500.0 { times } else { 500.0 };
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let x = ((times + ROUNDER) - ROUNDER - times) * std::f64::consts::LN_2;
    // The series of e^x, in pairs of terms so that few steps wait for each other.
    let square = x * x;
    let pair = |factorial: f64, next: f64| 1.0 / factorial + x * (1.0 / (factorial * next));
    let low = pair(1.0, 1.0) + square * (pair(2.0, 3.0) + square * pair(24.0, 5.0));
    let high = pair(720.0, 7.0) + square * (pair(40_320.0, 9.0) + square * pair(3_628_800.0, 11.0));
    (low + square * square * square * high) * f64::from_bits(((1023 - nearest(times)) as u64) << 52)
}

/// Up to this power, [`slightly_halved`] is as good as [`halved`].
pub(super) const SLIGHT: f64 = 1.0 / 16.0;

/// The same for powers from 0 to [`SLIGHT`], in less than half the time.
#[inline(always)]
pub(super) fn slightly_halved(times: f64) -> f64 {
    let x = times * -std::f64::consts::LN_2;
    let square = x * x;
    let pair = |factorial: f64, next: f64| 1.0 / factorial + x * (1.0 / (factorial * next));
    let high = pair(24.0, 5.0) + square * pair(720.0, 7.0);
    pair(1.0, 1.0) + square * (pair(2.0, 3.0) + square * high)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn halving_is_as_good_as_the_librarys() {
        for times in (0..50_000).map(|i| f64::from(i) / 100.0) {
            let error = halved(times) / (-times).exp2() - 1.0;
            assert!(
                error.abs() < 2e-14 && (times.fract() > 0.0 || error == 0.0),
                "{times}"
            );
        }
        for times in (0..=1000).map(|i| f64::from(i) / 1000.0 * SLIGHT) {
            assert!((slightly_halved(times) / (-times).exp2() - 1.0).abs() < 2e-14);
        }
        assert!(slightly_halved(0.0) == 1.0);
        assert!(halved(-3.0) == 1.0 && halved(f64::INFINITY) < 1e-150);
    }
}
