//! A look: what a few keyframes saw, as one surfel for each patch of surface.

use rustc_hash::FxHashMap;

use crate::slam::parameters::{PATCH, PATCHES_TO_A_CLUSTER};
use crate::slam::planar::{Covariance, Pose2, Vec2f, transform};
use crate::slam::scan::{FilteredScan, Surfel};

/// A look has at most this many samples.
const MOST_SAMPLES: usize = 400;

/// A square of the front end's frame, and the quadrant to which a surface in it faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Patch {
    square: [i32; 2],
    facing: u8,
}

impl Patch {
    fn of(surfel: &Surfel, pose: &Pose2) -> Self {
        let at = (pose * surfel.position.cast() + pose.translation.vector) / PATCH;
        let normal = pose * surfel.normal.cast();
        Self {
            square: [at.x, at.y].map(|it| (it + 1e9) as i32),
            facing: u8::from(normal.x > normal.y) * 2 + u8::from(normal.x > -normal.y),
        }
    }

    /// The patches of a cluster tend to change together, as those of one car do.
    pub fn cluster(self) -> [i32; 2] {
        self.square.map(|it| it / PATCHES_TO_A_CLUSTER)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Look {
    /// The number of its newest keyframe, and that one's pose in the front end's frame.
    pub keyframe: usize,
    pub tracked: Pose2,
    /// The covariance of the motion since the look before.
    pub drift: Covariance,
    /// The samples, in the frame of that keyframe.
    pub scan: FilteredScan,
    /// For each sample, its patch, and where the lidar stood that saw it best.
    pub patches: Vec<Patch>,
    pub viewpoints: Vec<Vec2f>,
}

/// How poorly a surfel shows the place and the direction of its patch.
fn vagueness(surfel: &Surfel) -> f32 {
    surfel.variance + 0.01 * surfel.normal_variance
}

impl Look {
    /// From keyframes with their poses in the front end's frame, the newest of which has this number.
    pub fn new(keyframes: &[(Vec<Surfel>, Pose2)], keyframe: usize, drift: Covariance) -> Self {
        let tracked = keyframes.last().map_or(Pose2::identity(), |it| it.1);
        let (mut numbers, mut members) = (FxHashMap::default(), Vec::new());
        let mut samples: Vec<(Surfel, Patch, Vec2f)> = Vec::new();
        for (surfels, pose) in keyframes {
            let relative = tracked.inv_mul(pose).cast();
            for surfel in surfels {
                let patch = Patch::of(surfel, pose);
                let seen = Surfel {
                    position: transform(&relative, surfel.position),
                    normal: relative.rotation * surfel.normal,
                    ..*surfel
                };
                let (sample, number) = (
                    (seen, patch, relative.translation.vector),
                    *numbers.entry(patch).or_insert(samples.len()),
                );
                match samples.get_mut(number) {
                    Some(best) if vagueness(&seen) < vagueness(&best.0) => *best = sample,
                    Some(_) => {}
                    None => samples.push(sample),
                }
                members.push((number, seen));
            }
        }
        // Each sample moves along its normal to the mean of the points around it on the same face.
        let mut sums = vec![[0.0_f32; 2]; samples.len()];
        for (number, seen) in members {
            let (best, weight) = (&samples[number].0, seen.variance.recip());
            let offset = seen.position - best.position;
            let (across, along) = (best.normal.dot(&offset), best.normal.perp(&offset));
            if across * across < 9.0 * (seen.variance + best.variance)
                && along * along * best.normal_variance <= seen.variance
            {
                sums[number] = [sums[number][0] + weight * across, sums[number][1] + weight];
            }
        }
        for ((sample, ..), [sum, weight]) in samples.iter_mut().zip(sums) {
            sample.position += sample.normal * (sum / weight);
            sample.variance = weight.recip();
        }
        let kept = || {
            samples
                .iter()
                .step_by(samples.len().div_ceil(MOST_SAMPLES).max(1))
        };
        Self {
            keyframe,
            tracked,
            drift,
            scan: FilteredScan::of_surfels(kept().map(|it| it.0).collect()),
            patches: kept().map(|it| it.1).collect(),
            viewpoints: kept().map(|it| it.2).collect(),
        }
    }
}
