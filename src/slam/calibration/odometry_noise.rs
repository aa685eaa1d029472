//! The random errors of odometry, which grow as the root of the motion.

use crate::slam::parameters::{ODOMETRY_NOISE, Tolerance, tolerance};
use crate::slam::planar::{Covariance, Twist};

/// The standard deviations after a metre, or after a turn that counts as one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct OdometryNoise(Tolerance);

impl Default for OdometryNoise {
    fn default() -> Self {
        Self(ODOMETRY_NOISE)
    }
}

/// The root of the motion that a reading stands for. A turn on the spot shifts a robot little.
fn growth(reading: &[Twist; 2]) -> Tolerance {
    let change = reading[1] - reading[0];
    let (metres, radians) = (change.xy().norm().min(2.0), change.z.abs());
    tolerance(
        (0.02 + metres + 0.3 * radians).sqrt(),
        (0.02 + metres + radians).sqrt(),
    )
}

impl OdometryNoise {
    /// From readings, each with the error that the scans show in it. The median ignores slips.
    pub fn measured(errors: impl Iterator<Item = ([Twist; 2], Twist)>) -> Self {
        let scaled = |(reading, error): ([Twist; 2], Twist)| {
            let growth = growth(&reading);
            // Half of all normal errors are within 0.67 standard deviations.
            (
                error.xy().norm() / growth.metres / 0.67,
                error.z.abs() / growth.radians / 0.67,
            )
        };
        let assumed = [(ODOMETRY_NOISE.metres, ODOMETRY_NOISE.radians); 4];
        let (metres, radians) = errors.map(scaled).chain(assumed).unzip();
        let median = |mut values: Vec<f64>| {
            let middle = values.len() / 2;
            *values.select_nth_unstable_by(middle, f64::total_cmp).1
        };
        // The scans lean on the odometry where they are weak, so they cannot show it to be perfect.
        let least = ODOMETRY_NOISE.times(0.4);
        Self(tolerance(
            median(metres).max(least.metres),
            median(radians).max(least.radians),
        ))
    }

    /// The covariance of the motion between two poses of the odometry.
    pub fn covariance(&self, reading: &[Twist; 2]) -> Covariance {
        let growth = growth(reading);
        tolerance(
            self.0.metres * growth.metres,
            self.0.radians * growth.radians,
        )
        .covariance()
    }
}
