//! Point-to-line scan matching under a motion prior, by iteratively reweighted least squares.

use std::ops::Range;

use nalgebra::{Matrix3, Vector4};

use super::pairs::{Fit, NormalEquations, Pairs};
use super::surfel_map::SurfelMap;
use crate::slam::parameters::{
    BASIN, DEGENERATE, MIN_SIGNAL_TO_NOISE, MOVER_COST, NEW_GROUND_COST, SURFEL_RADIUS, Tolerance,
};
use crate::slam::planar::{
    Covariance, Information, Pose2, Twist, coordinates, inverted, squared_mahalanobis, stepped,
};
use crate::slam::scan::{FilteredScan, Surfel};

const MAX_ITERATIONS: usize = 24;
/// The match has converged when a step moves the points by fewer metres than this.
const CONVERGED: f64 = 0.002;
/// The metres from the lidar at which the effect of a turn is judged.
const TYPICAL_RANGE: f64 = 4.0;

/// What is known of a pose before matching. It decides the directions that the surfaces leave open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MotionPrior {
    pub pose: Pose2,
    pub covariance: Covariance,
}

impl MotionPrior {
    pub fn new(pose: Pose2, deviation: Tolerance) -> Self {
        let covariance = deviation.covariance();
        Self { pose, covariance }
    }

    /// The squared Mahalanobis distance of a pose.
    pub fn cost(&self, pose: &Pose2) -> f64 {
        squared_mahalanobis(
            &coordinates(&self.pose.inv_mul(pose)),
            &inverted(&self.covariance),
        )
    }
}

/// What is known of the lidar's turn during the sweep, beyond that by which the scan is deskewed.
/// A lidar that is found turned farther than expected has also turned faster.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SkewPrior {
    /// The pose at which no further turn is expected.
    pub expected: Pose2,
    /// The standard deviation there, in radians.
    pub deviation: f64,
    /// How the mean and the standard deviation grow with each radian by which the heading differs.
    pub slopes: [f64; 2],
}

/// Where a scan fits a map best.
#[derive(Clone, Debug, Default)]
pub(crate) struct Match {
    pub pose: Pose2,
    /// The further turn during the sweep, in radians.
    pub skew: f64,
    /// What the surfaces alone say of the pose.
    pub information: Information,
    /// The further turn that the surfaces alone show, and its information.
    pub measured_skew: (f64, f64),
    pub fit: Fit,
}

impl Match {
    /// Whether the surfaces leave a direction open, as along a bare corridor.
    pub fn is_degenerate(&self) -> bool {
        Tolerance::of(&inverted(&self.information)).metres > DEGENERATE
    }

    /// By how much the scan costs less here than at another match. No small object counts for more
    /// than it costs to assume that it has moved. Neither one point nor all together count for more
    /// than the shift between the two moves them off their surfaces, however the pairs happen to fall.
    pub fn gain_over(&self, other: &Self, scan: &FilteredScan) -> f64 {
        let shift = coordinates(&self.pose.inv_mul(&other.pose));
        // Seen from far apart, a point beside a surface is as likely to be on one that was hidden.
        let is_near = BASIN.joins(&self.pose, &other.pose);
        let highest = if is_near { f32::MAX } else { NEW_GROUND_COST };
        let point_gain = |index: usize| {
            let Surfel {
                position,
                normal,
                variance,
                ..
            } = scan.surfels[index];
            let most = (normal.dot(&shift.xy().cast()) + shift.z as f32 * position.perp(&normal))
                .powi(2)
                / variance;
            (other.fit.costs[index].min(highest) - self.fit.costs[index].min(highest))
                .min(most)
                .max(-most)
        };
        let gain = |points: Range<usize>| points.map(point_gain).sum::<f32>();
        let excess = |gain: f32| gain - gain.clamp(-MOVER_COST, MOVER_COST);
        let gain = gain(0..scan.surfels.len())
            - scan
                .objects
                .iter()
                .cloned()
                .map(gain)
                .map(excess)
                .sum::<f32>();
        let [most_gained, most_lost] =
            [self, other].map(|it| squared_mahalanobis(&shift, &it.information).abs());
        f64::from(gain).min(most_gained).max(-most_lost)
    }

    /// How many points lie squarely on a surface here, and on none at another match.
    pub fn witnesses_against(&self, other: &Self) -> usize {
        let points = self.fit.costs.iter().zip(&other.fit.is_inlier);
        points
            .filter(|&(cost, is_inlier)| *cost < NEW_GROUND_COST / 2.0 && !is_inlier)
            .count()
    }
}

/// Matches one scan to one map, from as many starts as are asked for. It pairs the points anew only
/// when the pose has moved, so a second match near the first is cheap.
pub(crate) struct Matcher<'a> {
    map: &'a SurfelMap,
    scan: &'a FilteredScan,
    /// The standard deviation of the map's own distortion, in metres.
    slack: f64,
    skew_prior: SkewPrior,

    pairs: Option<Pairs>,
}

/// How far a step of the pose and the skew moves a typical point.
fn displacement(step: &Vector4<f64>) -> f64 {
    step.xy().norm() + TYPICAL_RANGE * (step.z.abs() + step.w.abs() / 4.0)
}

impl<'a> Matcher<'a> {
    pub fn new(
        map: &'a SurfelMap,
        scan: &'a FilteredScan,
        slack: f64,
        skew_prior: SkewPrior,
    ) -> Self {
        Self {
            map,
            scan,
            slack,
            skew_prior,

            pairs: None,
        }
    }

    /// The most likely pose near `start`, which may be off by about `spread`.
    pub fn align(&mut self, start: Pose2, spread: Tolerance, prior: &MotionPrior) -> Match {
        let mut spread = Tolerance {
            metres: spread.metres.min(BASIN.metres / 3.0),
            radians: spread.radians.min(BASIN.radians / 3.0),
        };
        let prior_information = inverted(&prior.covariance);
        let mut pairs = self
            .pairs
            .take()
            .filter(|it| BASIN.joins(&it.pose, &start))
            .unwrap_or_else(|| self.pair(start, 0.0));
        let mut estimate = coordinates(&pairs.pose.inv_mul(&start)).push(0.0);
        let mut offsets = None;
        for iteration in 1.. {
            if displacement(&estimate) > SURFEL_RADIUS.into() {
                pairs = self.pair(
                    stepped(&pairs.pose, &estimate.xyz()),
                    pairs.skew + estimate.w,
                );
                (estimate, offsets) = (Vector4::zeros(), None);
            }
            let (from_prior, turned) = *offsets.get_or_insert_with(|| {
                let turned = self
                    .skew_prior
                    .expected
                    .rotation
                    .angle_to(&pairs.pose.rotation);
                (coordinates(&prior.pose.inv_mul(&pairs.pose)), turned)
            });
            let NormalEquations {
                hessian,
                gradient,
                noise,
            } = pairs.equations(self.scan, &estimate, spread);

            // The skew is marginalised out, which leaves a problem in the pose alone.
            let SkewPrior {
                deviation, slopes, ..
            } = self.skew_prior;
            let turned = turned + estimate.z;
            let skew_information = (deviation + slopes[1] * turned.abs() + 1e-6).powi(-2);
            let skew_pull = skew_information * (pairs.skew + estimate.w - slopes[0] * turned);
            let (coupling, own) = (hessian.column(3).xyz(), hessian.m44 + skew_information);
            let pose_hessian = hessian.fixed_view::<3, 3>(0, 0).into_owned();
            let (information, pose_gradient) = without_noise(
                pose_hessian - coupling * coupling.transpose() / own,
                gradient.xyz() - coupling * (gradient.w + skew_pull) / own,
                &noise,
            );
            let pull = prior_information * (from_prior + estimate.xyz());
            let step = -inverted(&(information + prior_information)) * (pose_gradient + pull);
            let step = step.push(-(gradient.w + skew_pull + coupling.dot(&step)) / own);
            let step = if step.sum().is_finite() {
                step
            } else {
                Vector4::zeros()
            };
            estimate += step;

            let is_narrow = spread.metres == 0.0;
            if (is_narrow && displacement(&step) < CONVERGED) || iteration == MAX_ITERATIONS {
                let free = inverted(&(pose_hessian + prior_information));
                let measured = (hessian.m44 - coupling.dot(&(free * coupling))).max(1e-9);
                let skew = pairs.skew + estimate.w;
                let found = Match {
                    pose: stepped(&pairs.pose, &estimate.xyz()),
                    skew,
                    information,
                    measured_skew: (
                        skew + (skew - slopes[0] * turned) * skew_information / measured,
                        measured,
                    ),
                    fit: pairs.fit(self.scan),
                };
                self.pairs = Some(pairs);
                return found;
            }
            // The kernel narrows as fast as the steps shrink, until the noise alone sets its width.
            spread = Tolerance {
                metres: (spread.metres / 3.0).max(step.xy().norm().min(spread.metres)),
                radians: (spread.radians / 3.0).max(step.z.abs().min(spread.radians)),
            };
            if spread.metres + TYPICAL_RANGE * spread.radians < 5.0 * CONVERGED {
                spread = spread.times(0.0);
            }
        }
        unreachable!("the last iteration returns")
    }

    /// At the latest match, each point's distance from its surface, and the variance of that. It is
    /// infinite for a point without a surface.
    pub fn errors(&self) -> impl Iterator<Item = (f32, f32)> {
        self.pairs.iter().flat_map(Pairs::errors)
    }

    fn pair(&self, pose: Pose2, skew: f64) -> Pairs {
        Pairs::new(self.map, self.scan, pose, skew, self.slack.powi(2) as f32)
    }
}

/// Errors in the normals of a bare corridor's walls look like information along it, whether it is
/// straight or bends. This fades out each direction that has little more information than that.
fn without_noise(
    hessian: Matrix3<f64>,
    gradient: Twist,
    noise: &Matrix3<f64>,
) -> (Information, Twist) {
    // The sums have single precision, so a direction without information may have a little less than none.
    let shift = hessian.m11 + hessian.m22;
    let rounding =
        Matrix3::from_diagonal(&Twist::new(shift, shift, hessian.m33.abs() + shift)) * 2e-5;
    // The eigenvalues of this matrix are 0.5 where signal and noise are in the least ratio, and
    // tend to 0 and 1 to either side. Each round of the smoothstep polynomial sharpens that.
    let mut kept = hessian * inverted(&(hessian + noise * MIN_SIGNAL_TO_NOISE + rounding));
    for _ in 0..3 {
        let square = kept * kept;
        kept = square * 3.0 - square * kept * 2.0;
    }
    let information = kept * hessian;
    (
        (information + information.transpose()) / 2.0,
        kept * gradient,
    )
}
