//! A lidar's range noise, measured from the scans themselves.

use super::Return;
use crate::slam::parameters::ROUGHNESS;

/// The noise is measured below 1 m, and then in bands of range that double in width.
const BANDS: usize = 6;
/// The noise is the mean over about this many returns in each band.
const MEMORY: f32 = 5000.0;

/// How far each return lies from the chord between its neighbours shows the noise. Edges and
/// clutter inflate that distance, so a low quantile of it is used.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RangeNoise {
    /// The mean standard deviation in each band, and the number of returns that it rests on.
    measured: [(f32, f32); BANDS],
    variances: [f32; BANDS],
}

#[inline]
fn band(range: f32) -> usize {
    ((2.0 * range) as u32 | 1).ilog2().min(BANDS as u32 - 1) as usize
}

impl RangeNoise {
    pub fn learn(&mut self, returns: &[Return]) {
        let mut errors: [Vec<f32>; BANDS] = Default::default();
        for triple in returns.windows(3) {
            let [before, point, after] = [0, 1, 2].map(|index| triple[index].point);
            let (chord, range) = (after - before, point.norm());
            let error = (range * (point - before).perp(&chord) / point.perp(&chord)).abs();
            if error.is_finite() {
                errors[band(range)].push(error);
            }
        }
        for ((mean, count), errors) in self.measured.iter_mut().zip(&mut errors) {
            let (added, rank) = (errors.len() as f32, errors.len() / 3);
            if rank > 1 {
                // A third of the normal errors are within 0.43 standard deviations, and the two
                // neighbours add half a variance.
                let third = *errors.select_nth_unstable_by(rank, f32::total_cmp).1;
                *count = (*count + added).min(MEMORY.max(added));
                *mean += (third / (0.43 * 1.5_f32.sqrt()) - *mean) * added / *count;
            }
        }
        // Noise grows at most in proportion to the range. What grows faster is clutter.
        let nearest = self.measured.iter().find(|(_, count)| *count > 0.0);
        let mut deviation = nearest.map_or(0.0, |(mean, _)| *mean).max(ROUGHNESS);
        for (variance, (mean, _)) in self.variances.iter_mut().zip(self.measured) {
            deviation = mean.clamp(deviation, 2.0 * deviation);
            *variance = deviation * deviation;
        }
    }

    /// The variance of a range, in square metres.
    #[inline]
    pub fn variance(&self, range: f32) -> f32 {
        self.variances[band(range)]
    }
}
