//! One place at which the robot may be: a Kalman filter of its pose and of the map's scale, and how
//! well each look has fitted there.

use std::borrow::Cow;
use std::collections::VecDeque;

use nalgebra::{Matrix4, Matrix4x3};

use super::fixed_map::{FixedMap, Obstacle};
use super::look::Look;
use crate::slam::matching::{Matcher, MotionPrior, SkewPrior};
use crate::slam::parameters::{
    BASIN, MAP_DISTORTION, MAP_ERROR, MAP_SCALE, MUCH_CHANGE, NEAR_SURFACE, PARKED_DOUBT,
    PARKING_ERROR, ROOM_ERROR, SIGNIFICANT, SPARSE_RANGE, Tolerance, UNKNOWN_NORMAL,
};
use crate::slam::planar::{
    Covariance, Information, Pose2, Twist, Vec2f, adjoint, coordinates, propagated, stepped,
    transform, weakened,
};
use crate::slam::scan::{FilteredScan, Surfel};

/// The lidar's pose on the map, and the metres of the map that stand for a true one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Filter {
    pub pose: Pose2,
    scale: f64,
    covariance: Matrix4<f64>,
    /// The factor by which the map counted for less than the lidar odometry at the last look.
    chance: f64,
}

/// How one sample fits the map. The shares count in 255ths.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fit {
    /// How far it is from lying exactly on a surface of the map, and from lying roughly on one.
    pub inexact: u8,
    pub astray: u8,
    /// Whether that surface is one that lasts.
    pub is_by_lasting: bool,
    /// The obstacle of the map through which its beam has passed.
    pub passed: Option<Obstacle>,
    /// Whether the map says nothing of it.
    pub is_unmapped: bool,
}

/// A look as one hypothesis sees it.
#[derive(Clone, Debug)]
pub(super) struct Sighting {
    /// Where it fits best, and what its surfaces say of that pose.
    pub pose: Pose2,
    pub information: Information,
    pub fits: Vec<Fit>,
}

#[derive(Clone, Debug)]
pub(super) struct Hypothesis {
    /// The filter at the newest look, and at the oldest that has a sighting.
    pub newest: Filter,
    oldest: Filter,
    /// Those of the latest looks, oldest first.
    pub sightings: VecDeque<Sighting>,
    /// The misfit, in patches, that it is forgiven because of what was known before the scans.
    pub advantage: f32,
    /// Whether it lies within the covariance of a pose that a user gave.
    pub is_given: bool,
}

impl Filter {
    pub fn new(pose: Pose2, covariance: &Covariance) -> Self {
        let mut covariance = covariance.fixed_resize(0.0);
        covariance[(3, 3)] = MAP_SCALE.powi(2);
        Self {
            pose,
            scale: 1.0,
            covariance,
            chance: 1.0,
        }
    }

    pub fn covariance(&self) -> Covariance {
        self.covariance.fixed_resize(0.0)
    }

    /// The scale at which looks are matched. It is 1 until the estimate is well away from that.
    pub fn scale(&self) -> f64 {
        let is_off = (self.scale - 1.0).abs() > self.covariance.m44.sqrt().max(MAP_SCALE / 8.0);
        if is_off { self.scale } else { 1.0 }
    }

    /// The map's scale, if it is surely wrong by enough to matter.
    pub fn shown_scale(&self) -> Option<f64> {
        let least = MAP_SCALE / 2.0 + SIGNIFICANT * self.covariance.m44.sqrt();
        ((self.scale - 1.0).abs() > least).then_some(self.scale)
    }

    /// Moves on by a motion of the front end, whose error has the covariance `drift` at its end.
    pub fn predict(&mut self, motion: &Pose2, drift: &Covariance) {
        let step = motion.translation.vector;
        let scaled = Pose2::from_parts((step * self.scale).into(), motion.rotation);
        let mut jacobian: Matrix4<f64> = adjoint(&scaled.inverse()).fixed_resize(0.0);
        jacobian.set_column(3, &(motion.rotation.inverse() * step).push(0.0).push(1.0));
        let way = step.norm() + motion.rotation.angle().abs();
        let mut noise: Matrix4<f64> = (drift
            + MAP_DISTORTION.times(self.chance.recip()).covariance() * way)
            .fixed_resize(0.0);
        noise.m44 = (MAP_SCALE / 100.0).powi(2) * way;
        self.covariance = jacobian * self.covariance * jacobian.transpose() + noise;
        self.pose = stepped(&self.pose, &coordinates(&scaled));
    }

    /// Matches a look to the map, and takes the result as a measurement of the pose.
    pub fn observe(&mut self, map: &FixedMap, look: &Look) -> Sighting {
        let scale = self.scale() as f32;
        let mut scan = Cow::Borrowed(&look.scan);
        if scale != 1.0 {
            scan.to_mut()
                .surfels
                .iter_mut()
                .for_each(|it| it.position *= scale);
        }
        let prior = MotionPrior {
            pose: self.pose,
            covariance: self.covariance(),
        };
        let mut matcher = Matcher::new(&map.surfels, &scan, MAP_ERROR.metres, SkewPrior::default());
        let found = matcher.align(
            self.pose,
            Tolerance::of(&prior.covariance).times(2.0),
            &prior,
        );

        // Successive looks meet the same errors of the map, so each counts for less than its points.
        // The more has changed, the more of what fits does so by chance, as cars do in the same bays.
        self.chance = 1.0 + ((1.0 - found.fit.support) / MUCH_CHANGE).powi(4);
        let information = weakened(
            &found.information,
            &MAP_ERROR.times(self.chance.sqrt()).covariance(),
        );
        let cross: Matrix4x3<f64> = self.covariance.fixed_resize(0.0);
        let gain = cross * weakened(&information, &prior.covariance);
        let step = gain * coordinates(&self.pose.inv_mul(&found.pose));
        self.pose = stepped(&self.pose, &Twist::from(step.xyz()));
        self.scale += step.w;
        let left = self.covariance - gain * cross.transpose();
        self.covariance = (left + left.transpose()) / 2.0;
        self.observe_scale(scale.into(), &scan, matcher.errors());
        Sighting {
            pose: found.pose,
            information,
            fits: fits(
                map,
                (&scan, &look.viewpoints),
                &found.pose,
                matcher.errors(),
            ),
        }
    }

    /// On a map that is too large, the surfaces lie behind the points, and the more so the farther they are.
    /// The scan was matched at the scale `used`.
    fn observe_scale(
        &mut self,
        used: f64,
        scan: &FilteredScan,
        errors: impl Iterator<Item = (f32, f32)>,
    ) {
        let [mut count, mut moment, mut spread] = [0.0, 0.0, 1e-9];
        for (sample, (error, variance)) in scan
            .surfels
            .iter()
            .zip(errors)
            .filter(|it| it.1.1.is_finite())
        {
            let (error, lever) = (
                f64::from(error),
                -f64::from(sample.normal.dot(&sample.position)),
            );
            let width = 9.0 * (f64::from(variance) + self.covariance.m44 * lever * lever);
            let weight = (width / (width + error * error)).powi(2);
            (count, moment, spread) = (
                count + weight,
                moment + weight * error * lever,
                spread + weight * lever * lever,
            );
        }
        // Thick walls make rooms smaller too, and each look meets the same ones.
        let variance = (ROOM_ERROR * self.chance).powi(2) * (count + 10.0) / spread;
        let gain = self.covariance.column(3) / (self.covariance.m44 + variance);
        let step = gain * (used + moment / spread - self.scale);
        self.pose = stepped(&self.pose, &step.xyz());
        self.scale = (self.scale + step.w).clamp(1.0 - 4.0 * MAP_SCALE, 1.0 + 4.0 * MAP_SCALE);
        self.covariance -= gain * self.covariance.row(3);
    }
}

/// `errors` are each sample's distance from its surface and the variance of that, which is infinite
/// if it has none.
fn fits(
    map: &FixedMap,
    (scan, viewpoints): (&FilteredScan, &[Vec2f]),
    pose: &Pose2,
    errors: impl Iterator<Item = (f32, f32)>,
) -> Vec<Fit> {
    let pose = map.surfels.local(pose);
    let fit = |((sample, viewpoint), paired): ((&Surfel, &Vec2f), (f32, f32))| {
        let end = transform(&pose, sample.position);
        let is_far = (sample.position - viewpoint).norm_squared() > SPARSE_RANGE.powi(2);
        // Far along a wall the points are too sparse to show its direction, so any face will do.
        let is_vague = sample.normal_variance >= UNKNOWN_NORMAL && is_far;
        let on_any_face = || {
            let seen = Surfel {
                position: end,
                normal_variance: 1.0,
                ..*sample
            };
            let known = map.surfels.nearest(&seen)?;
            Some((
                (end - known.position).norm(),
                sample.variance + 4.0 * known.variance,
            ))
        };
        let (error, variance) = (is_vague && paired.1.is_infinite())
            .then(on_any_face)
            .flatten()
            .unwrap_or(paired);
        let (is_paired, normal) = (variance.is_finite(), pose.rotation * sample.normal);
        let is_by_lasting = || {
            [-0.03, 0.03]
                .iter()
                .any(|aside| map.is_lasting(end - normal * (error + aside)))
        };
        // That a car stands where one stood says less than that a wall does.
        let least = if variance >= PARKING_ERROR.powi(2) && is_paired && !is_by_lasting() {
            PARKED_DOUBT
        } else {
            0.0
        };
        let share = |width: f32| match is_paired {
            true => (255.0 * (error * error / (error * error + width)).max(least)) as u8,
            false => u8::MAX,
        };
        // A long beam that ends on a surface is not traced. It says little, and costs most.
        let is_traced = !is_far || error * error > 4.0 * variance || !is_paired;
        let blocker = is_traced
            .then(|| map.blocker(transform(&pose, *viewpoint), end, normal))
            .flatten();
        Fit {
            inexact: share(4.0 * variance),
            astray: share(4.0 * variance + NEAR_SURFACE.powi(2)),
            is_by_lasting: is_paired && error * error > variance && is_by_lasting(),
            passed: blocker.map(|it| it.1),
            is_unmapped: !is_paired && blocker.is_none() && !map.is_known(end),
        }
    };
    scan.surfels
        .iter()
        .zip(viewpoints)
        .zip(errors)
        .map(fit)
        .collect()
}

impl Hypothesis {
    /// Begins at the newest look.
    pub fn new(mut filter: Filter, map: &FixedMap, look: &Look) -> Self {
        let sightings = [filter.observe(map, look)].into();
        Self {
            newest: filter,
            oldest: filter,
            sightings,
            advantage: 0.0,
            is_given: false,
        }
    }

    /// Goes on from the look before to a new one.
    pub fn advance(&mut self, map: &FixedMap, [before, look]: [&Look; 2]) {
        self.newest
            .predict(&before.tracked.inv_mul(&look.tracked), &look.drift);
        self.sightings.push_back(self.newest.observe(map, look));
    }

    /// Goes back in time until it has seen the newest `count` looks.
    pub fn retrace(&mut self, map: &FixedMap, looks: &VecDeque<Look>, count: usize) {
        while self.sightings.len() < count {
            let index = looks.len() - self.sightings.len();
            let (look, after) = (&looks[index - 1], &looks[index]);
            let motion = after.tracked.inv_mul(&look.tracked);
            self.oldest
                .predict(&motion, &propagated(&after.drift, &motion.inverse()));
            self.sightings.push_front(self.oldest.observe(map, look));
        }
    }

    pub fn is_near(&self, other: &Self) -> bool {
        BASIN
            .times(2.0)
            .joins(&self.newest.pose, &other.newest.pose)
    }

    /// Whether it is the same place as another that has seen the same looks, but for a recent slip.
    pub fn is_variant_of(&self, other: &Self) -> bool {
        let mut pairs = self.sightings.iter().zip(&other.sightings);
        BASIN.joins(&self.newest.pose, &other.newest.pose)
            || (BASIN
                .times(4.0)
                .joins(&self.newest.pose, &other.newest.pose)
                && pairs.any(|(a, b)| BASIN.times(0.25).joins(&a.pose, &b.pose)))
    }

    /// The sightings of the newest `count` looks.
    pub fn latest(&self, count: usize) -> impl Iterator<Item = &Sighting> {
        self.sightings.range(self.sightings.len() - count..)
    }

    pub fn keep_latest(&mut self, count: usize) {
        self.sightings
            .drain(..self.sightings.len().saturating_sub(count));
    }
}
