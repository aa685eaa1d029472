//! What the latest looks say for one hypothesis and against another.
//!
//! Each patch of surface counts once, however often it was seen. Nobody knows how much a site has
//! changed, or how alike its places are, so no likelihood would be calibrated. Hypotheses are
//! therefore compared as in Vuong's test: the lead of one over the other is measured in standard
//! deviations, and those are estimated from the places that speak for the loser.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::fixed_map::Obstacle;
use super::hypothesis::{Fit, Hypothesis};
use super::look::Look;
use crate::slam::parameters::{
    CLUTTER_MISFIT, GLIMPSE, GONE_MISFIT, LEAD_NOISE, LEAST_CHANGE, LOOK_ALIKE_MISFIT, MAP_ERROR,
    MOST_GAIN, ONE_CHANGE, POOR_MISFIT, WALL_SHARE, WRONG_PLACE_MISFIT,
};
use crate::slam::planar::Vec2f;

/// Whether a patch of which the map says nothing counts against a hypothesis.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unmapped {
    /// It counts somewhat, since a pose must be shown to be right.
    Doubtful,
    /// It does not, since a robot may drive off its map.
    Harmless,
}

#[derive(Clone, Copy)]
pub(super) struct Sample {
    /// Its share of its patch.
    pub weight: f32,
    pub cluster: u32,
    pub normal: Vec2f,
}

/// Misfits, told apart by the direction in which their surfaces hold the pose. The walls of a
/// corridor fit anywhere along it, and would hide that its door frames do not.
pub(super) struct Directions([(Vec2f, [f32; 2]); 6]);

impl Directions {
    /// Each direction begins with this weight of samples that fit.
    pub fn new(fitting: f32) -> Self {
        Self(std::array::from_fn(|index| {
            let (sin, cos) = (index as f32 * 30_f32.to_radians()).sin_cos();
            (Vec2f::new(cos, sin), [0.0, fitting])
        }))
    }

    #[inline]
    pub fn add(&mut self, normal: Vec2f, weight: f32, misfit: f32) {
        for (direction, [sum, count]) in &mut self.0 {
            let weight = weight * normal.dot(direction).powi(4);
            (*sum, *count) = (*sum + weight * misfit, *count + weight);
        }
    }

    /// The mean misfit in the direction that has most.
    pub fn worst(&self) -> f32 {
        self.0
            .iter()
            .map(|(_, [sum, count])| sum / count)
            .fold(0.0, f32::max)
    }
}

/// The samples of the newest looks, in order.
pub(super) struct Evidence {
    pub looks: usize,
    pub samples: Vec<Sample>,
    /// For each cluster, the number of its block of four.
    blocks: Vec<u32>,
}

impl Fit {
    /// A beam that ends on a surface of the map has only passed something that has gone, or was drawn in.
    #[inline]
    fn has_passed_a_wall(self) -> bool {
        matches!(self.passed, Some(Obstacle::Lasting)) && self.inexact > u8::MAX / 2
    }

    /// From 0 to 1. A surface that is not on the map may be mere clutter, while seeing through a wall is worse.
    #[inline]
    fn misfit(self, off: u8, unmapped: Unmapped, doubt: f32) -> f32 {
        let passed = match self.passed {
            None => 0.0,
            Some(_) if !self.has_passed_a_wall() => GONE_MISFIT,
            Some(_) => 1.0 - CLUTTER_MISFIT,
        };
        match (self.is_unmapped, unmapped) {
            (true, Unmapped::Harmless) => 0.0,
            (true, Unmapped::Doubtful) => doubt,
            _ => CLUTTER_MISFIT * f32::from(off) / 255.0 + passed,
        }
    }

    /// The misfit by which two places are compared, in which every centimetre counts.
    #[inline]
    pub fn fine(self, unmapped: Unmapped) -> f32 {
        self.misfit(
            self.inexact,
            unmapped,
            LOOK_ALIKE_MISFIT.midpoint(CLUTTER_MISFIT),
        )
    }

    /// The part of that which contradicts obstacles that last.
    #[inline]
    pub fn of_lasting(self) -> f32 {
        CLUTTER_MISFIT / 255.0 * f32::from(self.inexact * u8::from(self.is_by_lasting))
            + (1.0 - CLUTTER_MISFIT) * f32::from(self.has_passed_a_wall())
    }

    /// The misfit by which one place is judged, which forgives a rough map.
    #[inline]
    pub fn rough(self, unmapped: Unmapped) -> f32 {
        self.misfit(self.astray, unmapped, POOR_MISFIT)
    }
}

impl Evidence {
    /// That of the newest `count` looks, or of all if there are fewer.
    pub fn of(looks: &VecDeque<Look>, count: usize) -> Self {
        let looks = looks.range(looks.len().saturating_sub(count)..);
        let (mut numbers, mut clusters) = (FxHashMap::default(), FxHashMap::default());
        let (mut patches, mut samples) = (Vec::<(f32, u32)>::new(), Vec::new());
        for look in looks.clone() {
            let rotation = look.tracked.rotation.cast::<f32>();
            for (surfel, patch) in look.scan.surfels.iter().zip(&look.patches) {
                let number = *numbers.entry(*patch).or_insert_with(|| {
                    let next = clusters.len() as u32;
                    patches.push((
                        GLIMPSE.powi(-2),
                        *clusters.entry(patch.cluster()).or_insert(next),
                    ));
                    patches.len() - 1
                });
                let weight = (surfel.variance
                    + 0.01 * surfel.normal_variance
                    + (MAP_ERROR.metres as f32).powi(2))
                .recip();
                patches[number].0 += weight;
                samples.push((number, weight, rotation * surfel.normal));
            }
        }
        let (mut blocks, mut block_numbers) = (vec![0; clusters.len()], FxHashMap::default());
        for (square, cluster) in clusters {
            let next = block_numbers.len() as u32;
            blocks[cluster as usize] =
                *block_numbers.entry(square.map(|it| it / 2)).or_insert(next);
        }
        let sample = |(number, weight, normal): (usize, f32, Vec2f)| Sample {
            weight: weight / patches[number].0,
            cluster: patches[number].1,
            normal,
        };
        Self {
            looks: looks.len(),
            samples: samples.into_iter().map(sample).collect(),
            blocks,
        }
    }

    /// Calls `visit` with each sample and its fit under a hypothesis.
    #[inline]
    fn each(&self, hypothesis: &Hypothesis, mut visit: impl FnMut(&Sample, Fit)) {
        let mut samples = self.samples.iter();
        for sighting in hypothesis.latest(self.looks) {
            sighting
                .fits
                .iter()
                .zip(&mut samples)
                .for_each(|(fit, sample)| visit(sample, *fit));
        }
    }

    pub fn misfits(&self, hypothesis: &Hypothesis, unmapped: Unmapped) -> Misfits {
        let mut misfits = vec![[0.0; 2]; self.blocks.len()];
        self.each(hypothesis, |sample, fit| {
            let [all, lasting] = &mut misfits[sample.cluster as usize];
            *all += sample.weight * fit.fine(unmapped);
            *lasting += sample.weight * fit.of_lasting();
        });
        Misfits(misfits)
    }

    /// Vuong's own statistic, over blocks that are larger than a car. It takes many of them to get a
    /// high value, but chance gets no further than with a normal distribution.
    pub fn cautious_lead(&self, first: &Misfits, second: &Misfits) -> f32 {
        let mut gains = vec![0.0; self.blocks.len()];
        for ((a, b), block) in first.0.iter().zip(&second.0).zip(&self.blocks) {
            gains[*block as usize] += b[0] - a[0];
        }
        gains.iter().sum::<f32>()
            / gains
                .iter()
                .map(|it| it * it)
                .sum::<f32>()
                .sqrt()
                .max(ONE_CHANGE)
    }

    /// By how many standard deviations a hypothesis fits better than one with this misfit in each patch.
    fn lead_over_rate(
        &self,
        hypothesis: &Hypothesis,
        rate: f32,
        unmapped: Unmapped,
        sign: f32,
    ) -> f32 {
        let mut gains = vec![0.0; self.blocks.len()];
        self.each(hypothesis, |sample, fit| {
            let counts = unmapped == Unmapped::Doubtful || !fit.is_unmapped;
            gains[sample.cluster as usize] +=
                sign * sample.weight * (rate - fit.rough(unmapped)) * f32::from(counts);
        });
        significance(gains.into_iter(), 0.0, ONE_CHANGE.powi(2))
    }

    /// By how many standard deviations a hypothesis beats a place off the map that merely looks alike.
    pub fn lead_over_look_alike(&self, hypothesis: &Hypothesis, unmapped: Unmapped) -> f32 {
        self.lead_over_rate(hypothesis, LOOK_ALIKE_MISFIT, unmapped, 1.0)
    }

    /// By how many standard deviations it fits worse than a changed site can explain.
    pub fn contradiction(&self, hypothesis: &Hypothesis) -> f32 {
        self.lead_over_rate(hypothesis, WRONG_PLACE_MISFIT, Unmapped::Harmless, -1.0)
    }

    /// The mean misfit of the surfaces that hold the pose in its worst direction.
    pub fn worst_direction(&self, hypothesis: &Hypothesis, unmapped: Unmapped) -> f32 {
        let mut directions = Directions::new(1.0);
        self.each(hypothesis, |sample, fit| {
            directions.add(sample.normal, sample.weight, fit.rough(unmapped));
        });
        directions.worst()
    }

    /// The mean misfit of the patches that the map knows.
    pub fn mean_misfit(&self, hypothesis: &Hypothesis) -> f32 {
        let [mut misfit, mut count] = [0.0, f32::MIN_POSITIVE];
        self.each(hypothesis, |sample, fit| {
            misfit += sample.weight * fit.rough(Unmapped::Harmless);
            count += sample.weight * f32::from(!fit.is_unmapped);
        });
        misfit / count
    }
}

/// For each cluster, the misfit of a hypothesis in patches, and the part of it that is of lasting obstacles.
pub(super) struct Misfits(Vec<[f32; 2]>);

impl Misfits {
    pub fn total(&self) -> f32 {
        self.0.iter().map(|it| it[0]).sum()
    }

    pub fn of_lasting(&self) -> f32 {
        self.0.iter().map(|it| it[1]).sum()
    }

    /// By how many standard deviations these are lower than others, after an advantage. Furniture that
    /// matches by chance adds much noise, so a clear lead on the walls counts if the whole supports it.
    pub fn lead_over(&self, others: &Self, advantage: f32) -> f32 {
        let (all, lasting) = (
            self.lead_in(0, others, advantage),
            self.lead_in(1, others, advantage),
        );
        all.max(lasting.min(2.0 * all))
    }

    /// The same for the obstacles that last alone. Cars that stand close together can pass for a
    /// wall, so there is no such lead over a hypothesis that nearly only furniture speaks against.
    pub fn lasting_lead_over(&self, others: &Self) -> f32 {
        match others.of_lasting() > WALL_SHARE * others.total() {
            true => self
                .lead_in(1, others, 0.0)
                .min(self.lead_in(0, others, 0.0)),
            false => 0.0,
        }
    }

    fn lead_in(&self, part: usize, others: &Self, advantage: f32) -> f32 {
        // Where these leave no object unexplained, little has changed, and a smaller lead means more.
        let unexplained = self
            .0
            .iter()
            .map(|it| (it[0] - CLUTTER_MISFIT).max(0.0).powi(2))
            .sum::<f32>();
        let noise = (LEAST_CHANGE.powi(2) + unexplained).min(ONE_CHANGE.powi(2));
        significance(
            self.0.iter().zip(&others.0).map(|(a, b)| b[part] - a[part]),
            advantage,
            noise,
        )
    }
}

/// If two hypotheses are equally good, losses are as likely as gains, so the losses show the noise.
/// They add to a least `variance`.
pub(super) fn significance(
    gains: impl Iterator<Item = f32>,
    advantage: f32,
    mut variance: f32,
) -> f32 {
    let mut sum = advantage;
    for gain in gains {
        let gain = gain * MOST_GAIN / (gain * gain + MOST_GAIN.powi(2)).sqrt();
        sum += gain;
        variance += gain * gain * if gain < 0.0 { 2.0 } else { LEAD_NOISE };
    }
    sum / variance.sqrt()
}
