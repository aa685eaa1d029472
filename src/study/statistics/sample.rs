//! A sample's mean and spread, and the tests that need no margin.

use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, StudentsT};

/// The mean and the sample standard deviation of `count` values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sample {
    pub count: usize,
    pub mean: f64,
    pub deviation: f64,
}

impl Sample {
    /// With fewer than two values, whatever needs a spread is NaN.
    pub fn of(values: &[f64]) -> Self {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self {
            count: values.len(),
            mean,
            deviation: (squares / (count - 1.0)).sqrt(),
        }
    }

    pub fn standard_error(&self) -> f64 {
        self.deviation / (self.count as f64).sqrt()
    }

    pub(super) fn freedom(&self) -> f64 {
        (self.count as f64 - 1.0).max(1.0)
    }

    /// Student's t for a two-sided interval at `confidence`.
    pub(super) fn critical_value(&self, confidence: f64) -> f64 {
        student(self.freedom()).inverse_cdf(0.5 + confidence / 2.0)
    }

    /// The t interval of the mean.
    pub fn interval(&self, confidence: f64) -> [f64; 2] {
        let reach = self.critical_value(confidence) * self.standard_error();
        [self.mean - reach, self.mean + reach]
    }
}

fn student(freedom: f64) -> StudentsT {
    StudentsT::new(0.0, 1.0, freedom).expect("there is at least one degree of freedom")
}

/// The chance that Student's t exceeds `distance / error`. An error of 0 gives the limit.
pub(super) fn upper_tail(distance: f64, error: f64, freedom: f64) -> f64 {
    match distance / error {
        _ if distance == 0.0 => 0.5,
        t if t.is_nan() => f64::NAN,
        t if t.is_infinite() => f64::from(t < 0.0),
        t => student(freedom).sf(t),
    }
}

/// The middle value, or the mean of the middle two; NaN of none.
pub(crate) fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    match sorted.len() {
        0 => f64::NAN,
        count => f64::midpoint(sorted[(count - 1) / 2], sorted[count / 2]),
    }
}

/// The one-sided sign test: the chance of at least `wins` heads in `runs` tosses of a fair coin.
pub(crate) fn sign_test(wins: usize, runs: usize) -> f64 {
    let tosses = Binomial::new(0.5, runs as u64).expect("a half is a probability");
    wins.checked_sub(1)
        .map_or(1.0, |fewer| tosses.sf(fewer as u64))
}

/// The least-squares slope through `(x, y)` points, and the two-sided p-value of its being 0.
pub(crate) fn trend(points: &[(f64, f64)]) -> (f64, f64) {
    let (xs, ys): (Vec<_>, Vec<_>) = points.iter().copied().unzip();
    let (x, y) = (Sample::of(&xs), Sample::of(&ys));
    let centred = || points.iter().map(|at| (at.0 - x.mean, at.1 - y.mean));
    let spread: f64 = centred().map(|(dx, _)| dx * dx).sum();
    let slope = centred().map(|(dx, dy)| dx * dy).sum::<f64>() / spread;
    let residual: f64 = centred().map(|(dx, dy)| (dy - slope * dx).powi(2)).sum();
    let freedom = (points.len() as f64 - 2.0).max(1.0);
    let error = (residual / freedom / spread).sqrt();
    (slope, 2.0 * upper_tail(slope.abs(), error, freedom))
}
