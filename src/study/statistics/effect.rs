//! Cohen's d for paired differences, with two 95% intervals.

use statrs::distribution::{ChiSquared, Continuous, ContinuousCDF, Normal};

use super::Sample;

impl Sample {
    /// The mean in standard deviations. It is 0 if every difference is.
    pub fn cohens_d(&self) -> f64 {
        if self.mean == 0.0 {
            0.0
        } else {
            self.mean / self.deviation
        }
    }

    /// The interval of d by the approximation of Hedges and Olkin.
    pub fn hedges_olkin(&self) -> [f64; 2] {
        let d = self.cohens_d();
        let variance = 1.0 / self.count as f64 + d * d / (2.0 * self.freedom());
        let reach = self.critical_value(0.95) * variance.sqrt();
        [d - reach, d + reach]
    }

    /// The exact interval of d, from the noncentral t distribution.
    pub fn noncentral_interval(&self) -> [f64; 2] {
        let root = (self.count as f64).sqrt();
        let t = self.cohens_d() * root;
        if !t.is_finite() {
            return [t; 2];
        }
        // The distribution function falls as the shift grows.
        [0.975, 0.025].map(|level| {
            let reach = 4.0 * t.abs() + 10.0;
            let (mut low, mut high) = (t - reach, t + reach);
            for _ in 0..36 {
                let shift = f64::midpoint(low, high);
                if noncentral_t_cdf(t, self.freedom(), shift) > level {
                    low = shift;
                } else {
                    high = shift;
                }
            }
            f64::midpoint(low, high) / root
        })
    }
}

/// P((Z + shift) / S <= t), for a standard normal Z and `freedom` S^2 chi-squared.
///
/// The integral runs over whichever of Z and tS is the narrower, so that the integrand is smooth
/// for any t. The usual series underflows at the shifts of 50 and more that occur here.
pub(super) fn noncentral_t_cdf(t: f64, freedom: f64, shift: f64) -> f64 {
    if t < 0.0 {
        return 1.0 - noncentral_t_cdf(-t, freedom, -shift);
    }
    let normal = Normal::standard();
    let squares = ChiSquared::new(freedom).expect("there is at least one degree of freedom");
    if t * t > 2.0 * freedom {
        let from = (-shift).clamp(-8.0, 8.0);
        let given_z = |z: f64| normal.pdf(z) * squares.sf(freedom * ((z + shift) / t).powi(2));
        normal.cdf(from) + simpson(from, 8.0, given_z)
    } else {
        let reach = 8.0 / freedom.sqrt();
        let (from, to) = ((1.0 - reach).max(1e-12), 1.0 + reach);
        let density = |s: f64| 2.0 * freedom * s * squares.ln_pdf(freedom * s * s).exp();
        simpson(from, to, |s| density(s) * normal.cdf(t * s - shift))
    }
}

fn simpson(from: f64, to: f64, integrand: impl Fn(f64) -> f64) -> f64 {
    const PANELS: u32 = 100;
    let width = (to - from) / f64::from(PANELS);
    let at = |panel: f64| integrand(from + panel * width);
    let inner = (0..PANELS).map(f64::from);
    let sum: f64 = inner.map(|i| 4.0 * at(i + 0.5) + 2.0 * at(i + 1.0)).sum();
    (at(0.0) + sum - at(f64::from(PANELS))) * width / 6.0
}
