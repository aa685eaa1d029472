//! What the returns beside a beam say about it.
//!
//! A small error in heading swings a beam into whatever stands beside it. So a beam clears only as
//! far as its nearest neighbour reaches. In front of a wall seen head-on that costs nothing, while a
//! long beam along a wall, or one that shaves a table leg, stops before it can erase them.

use std::ops::Range;

use crate::grid::branchless::{least, nearest};
use crate::grid::ray::Ray;
use crate::settings::Settings;

/// A return is on something thin if the beams on both sides go this many metres further.
const STANDS_OUT: f32 = 0.15;

/// A surface is grazed if the range changes between these many metres from beam to beam, at a steady
/// rate. Few of its cells are ever hit twice, so a hit within `far_range` has up to this much of
/// `thin_gain`.
const GRAZED: Range<f32> = 0.25..1.5;
const GRAZED_GAIN: f64 = 2.0;

/// A beam clears this many metres beyond its nearest neighbour. The least of several noisy ranges
/// falls short of the surface, and cells in front of a wall would stay occupied.
const RANGE_NOISE: f32 = 0.04;

/// The share of its log-odds that a hit beyond `far_range` keeps.
pub(in crate::mapping) const FAR_SHARE: f64 = 0.5;

/// Buffers that are reused from scan to scan.
#[derive(Default)]
pub(super) struct Neighbours {
    /// Each beam's range if it ends on an obstacle, or else infinity, with the neighbours of the
    /// first and the last beam added at the ends.
    returns: Vec<f32>,
    nearest: Vec<f32>,
    spare: Vec<f32>,
}

impl Neighbours {
    pub fn matter(settings: &Settings) -> bool {
        settings.clearance_angle > 0.0
            || settings.thin_gain != 1.0
            || settings.far_range.is_finite()
    }

    /// Shortens the passes of the rays and weighs their hits.
    ///
    /// The beams are `spacing` radians apart. `lengths` has the metres of each, and 0 for those
    /// without a ray; it is left with the metres that each clears.
    pub fn apply(
        &mut self,
        rays: &mut [Ray],
        lengths: &mut [f32],
        spacing: f64,
        settings: &Settings,
    ) {
        let beams = lengths.len();
        let wanted = (settings.clearance_angle.to_radians() / spacing).round() as usize;
        let side = wanted.clamp(1, beams.max(1));
        let is_round = (beams as f64 + 0.5) * spacing >= std::f64::consts::TAU;
        self.list_returns(rays, lengths, side, is_round);
        self.find_nearest(if settings.clearance_angle > 0.0 {
            2 * side + 1
        } else {
            0
        });

        let far = settings.far_range as f32;
        let gains = [1.0, settings.thin_gain.min(GRAZED_GAIN), settings.thin_gain]
            .map(|gain| [gain, gain * FAR_SHARE]);
        let with_both_sides = match is_round {
            true => 0..beams,
            false => side..beams.saturating_sub(side),
        };
        let with_rays = lengths.iter_mut().enumerate().filter(|(_, l)| **l > 0.0);
        for ((i, length), ray) in with_rays.zip(rays) {
            let beside = least(self.returns[i], self.returns[i + 2 * side]);
            let is_thin = (beside > *length + STANDS_OUT) & with_both_sides.contains(&i);
            let is_grazed = is_grazed([
                self.returns[i + side - 1],
                *length,
                self.returns[i + side + 1],
            ]);
            let kind = (2 * usize::from(is_thin)).max(usize::from(is_grazed & (*length <= far)));
            ray.log_odds *= gains[kind][usize::from(*length > far)];
            let clear = least(*length, self.nearest[i] + RANGE_NOISE);
            ray.passed = nearest(f64::from(ray.passed) * f64::from(clear / *length)) as i32;
            *length = clear;
        }
    }

    fn list_returns(&mut self, rays: &[Ray], lengths: &[f32], side: usize, is_round: bool) {
        let beams = lengths.len();
        self.returns.clear();
        self.returns.resize(beams + 2 * side, f32::INFINITY);
        let with_rays = (self.returns[side..].iter_mut().zip(lengths)).filter(|(_, l)| **l > 0.0);
        for ((slot, &length), ray) in with_rays.zip(rays) {
            *slot = if ray.is_hit() { length } else { f32::INFINITY };
        }
        if is_round {
            self.returns.copy_within(beams..beams + side, 0);
            self.returns.copy_within(side..2 * side, beams + side);
        }
    }

    /// The least of each `width` consecutive returns, from windows that double in width.
    fn find_nearest(&mut self, width: usize) {
        self.nearest.clone_from(&self.returns);
        if width == 0 {
            self.nearest.fill(f32::INFINITY);
        }
        let mut covered = 1;
        while covered < width {
            let step = covered.min(width - covered);
            let pairs = self.nearest.iter().zip(&self.nearest[step..]);
            self.spare.clear();
            self.spare.extend(pairs.map(|(&a, &b)| least(a, b)));
            std::mem::swap(&mut self.nearest, &mut self.spare);
            covered += step;
        }
    }
}

/// Whether the middle one of three neighbouring returns is on a grazed surface.
#[inline]
fn is_grazed([before, own, after]: [f32; 3]) -> bool {
    let (first, second) = (own - before, after - own);
    let is_wide = |step: f32| (step.abs() > GRAZED.start) & (step.abs() < GRAZED.end);
    // Neither step is twice the other, or of the other sign.
    is_wide(first) & is_wide(second) & ((2.0 * first - second) * (2.0 * second - first) > 0.0)
}
