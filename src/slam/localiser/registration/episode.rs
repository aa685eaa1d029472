//! One placement of a tour on a map, followed from a first look in both directions for as long as
//! its pose stays known.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::tour::Tour;
use crate::interrupt::checkpoint;
use crate::slam::localiser::FixedMap;
use crate::slam::localiser::evidence::{Directions, Unmapped, significance};
use crate::slam::localiser::hypothesis::Filter;
use crate::slam::parameters::{
    BASIN, CLUSTER_SHARPNESS, LEAST_CHANGE, ONE_CHANGE, SHARPNESS_NOISE, STRAY_SAMPLES, Tolerance,
};
use crate::slam::planar::{Covariance, Information, Pose2, propagated};

/// Sums over patches that the map knows: their number, and their misfits of each kind.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub patches: f32,
    pub rough: f32,
    pub fine: f32,
    pub lasting: f32,
}

impl Tally {
    fn add(&mut self, other: &Self) {
        self.patches += other.patches;
        self.rough += other.rough;
        self.fine += other.fine;
        self.lasting += other.lasting;
    }

    /// The mean misfits by which places are compared: of all that was seen, and of what lasts.
    fn rates(&self) -> [f32; 2] {
        [self.fine, self.lasting].map(|sum| sum / self.patches.max(f32::MIN_POSITIVE))
    }
}

/// A look where an episode has it.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub pose: Pose2,
    pub information: Information,
    pub tally: Tally,
    /// The mean misfit in the direction that has most of it.
    pub misfit: f32,
}

#[derive(Clone, Debug)]
pub(super) struct Episode {
    /// The look at which it began, and the first that it has reached.
    pub seed: usize,
    first: usize,
    steps: VecDeque<Step>,
    /// The filters at the first and at the last look, until the pose is lost there.
    ends: [Option<Filter>; 2],
    /// By cluster of patches.
    tallies: BTreeMap<u32, Tally>,
}

impl Episode {
    pub fn new(map: &FixedMap, tour: &Tour, seed: usize, pose: Pose2, error: &Covariance) -> Self {
        let mut episode = Self {
            seed,
            first: seed,
            steps: VecDeque::new(),
            ends: [None; 2],
            tallies: BTreeMap::new(),
        };
        let mut filter = Filter::new(pose, error);
        let step = episode.observe(map, tour, seed, &mut filter);
        episode.steps.push_back(step);
        episode.ends = [Some(filter); 2];
        episode
    }

    fn observe(&mut self, map: &FixedMap, tour: &Tour, look: usize, filter: &mut Filter) -> Step {
        checkpoint();
        let sighting = filter.observe(map, &tour.looks[look]);
        let (mut total, mut directions) = (Tally::default(), Directions::new(STRAY_SAMPLES));
        let fits = tour.samples(look).iter().zip(sighting.fits);
        for (sample, fit) in fits.filter(|(_, fit)| !fit.is_unmapped) {
            let rough = fit.rough(Unmapped::Harmless);
            let tally = Tally {
                patches: sample.weight,
                rough: sample.weight * rough,
                fine: sample.weight * fit.fine(Unmapped::Harmless),
                lasting: sample.weight * fit.of_lasting(),
            };
            total.add(&tally);
            self.tallies.entry(sample.cluster).or_default().add(&tally);
            directions.add(sample.normal, 1.0, rough);
        }
        Step {
            pose: sighting.pose,
            information: sighting.information,
            tally: total,
            misfit: directions.worst(),
        }
    }

    pub fn looks(&self) -> Range<usize> {
        self.first..self.first + self.steps.len()
    }

    pub fn step(&self, look: usize) -> &Step {
        &self.steps[look - self.first]
    }

    /// Goes on until it has reached all of these looks, or has lost its way.
    pub fn grow(&mut self, map: &FixedMap, tour: &Tour, looks: Range<usize>) {
        let is_known = |it: &Filter| Tolerance::of(&it.covariance()).metres < BASIN.metres;
        while let Some(mut filter) = self.ends[0].filter(|_| self.first > looks.start) {
            let motion = tour.motion(self.first, self.first - 1);
            let drift = propagated(&tour.looks[self.first].drift, &motion.inverse());
            filter.predict(&motion, &drift);
            self.ends[0] = None;
            if is_known(&filter) {
                self.first -= 1;
                let step = self.observe(map, tour, self.first, &mut filter);
                self.steps.push_front(step);
                self.ends[0] = Some(filter);
            }
        }
        while let Some(mut filter) = self.ends[1].filter(|_| self.looks().end < looks.end) {
            let next = self.looks().end;
            filter.predict(&tour.motion(next - 1, next), &tour.looks[next].drift);
            self.ends[1] = None;
            if is_known(&filter) {
                let step = self.observe(map, tour, next, &mut filter);
                self.steps.push_back(step);
                self.ends[1] = Some(filter);
            }
        }
    }

    /// The run of looks that gains most over a place with this misfit, and that gain in patches.
    pub fn best_run(&self, misfit: f32) -> (Range<usize>, f32) {
        let (mut best, mut start, mut sum) = ((self.seed..self.seed, 0.0), self.first, 0.0);
        for (look, step) in self.looks().zip(&self.steps) {
            sum += step.tally.patches * (misfit - step.misfit);
            if sum <= 0.0 {
                (start, sum) = (look + 1, 0.0);
            } else if sum > best.1 {
                best = (start..look + 1, sum);
            }
        }
        best
    }

    /// By how many standard deviations it fits better than a place with this mean misfit.
    pub fn lead_over_misfit(&self, misfit: f32) -> f32 {
        let gains = self.tallies.values();
        let gains = gains.map(|it| misfit * it.patches - it.rough);
        significance(gains, 0.0, ONE_CHANGE.powi(2))
    }

    /// By how many standard deviations it fits worse than that.
    pub fn lag_behind_misfit(&self, misfit: f32) -> f32 {
        let losses = self.tallies.values();
        let losses = losses.map(|it| it.rough - misfit * it.patches);
        significance(losses, 0.0, ONE_CHANGE.powi(2))
    }

    /// By how many standard deviations it fits better than another: on what both lay onto the map,
    /// and by that and their mean misfits together (Stouffer's method).
    pub fn leads_over(&self, other: &Self) -> [f32; 2] {
        let (on_shared, patches) = self.lead_on_shared(other);
        let weight = patches / self.patches().min(other.patches()).max(f32::MIN_POSITIVE);
        let [in_all, on_walls] = self.leads_in_rate_over(other);
        [
            on_shared,
            (weight.sqrt() * on_shared + in_all.max(on_walls)) / (weight + 1.0).sqrt(),
        ]
    }

    /// With the lead come the patches on which it rests.
    fn lead_on_shared(&self, other: &Self) -> (f32, f32) {
        let shared = self.tallies.iter();
        let shared = shared.filter_map(|(cluster, own)| Some((own, other.tallies.get(cluster)?)));
        let gains: Vec<_> = shared
            .map(|(own, other)| {
                let patches = own.patches.min(other.patches);
                (
                    patches,
                    [0, 1].map(|kind| beyond_sharpness(other.rates()[kind] - own.rates()[kind])),
                )
            })
            .collect();
        // Furniture that matches by chance adds much noise, so a clear lead on what lasts counts if
        // the whole supports it.
        let [in_all, on_walls] = leads(&gains, SHARPNESS_NOISE[0]);
        (
            in_all.max(on_walls.min(2.0 * in_all)),
            gains.iter().map(|it| it.0).sum(),
        )
    }

    /// Its lead if the other were expected to fit as well as this one does on average: in all that
    /// was seen, and in what lasts.
    pub fn leads_in_rate_over(&self, other: &Self) -> [f32; 2] {
        let rates = self.total().rates();
        let gain = |it: &Tally| {
            (
                it.patches,
                [0, 1].map(|kind| it.rates()[kind] - rates[kind]),
            )
        };
        leads(
            &other.tallies.values().map(gain).collect::<Vec<_>>(),
            SHARPNESS_NOISE[1],
        )
    }

    /// How many patches it lays where the map knows anything.
    pub fn patches(&self) -> f32 {
        self.total().patches
    }

    /// Its mean misfit in all that was seen, and in what lasts.
    pub fn rates(&self) -> [f32; 2] {
        self.total().rates()
    }

    pub fn mean_misfit(&self) -> f32 {
        self.total().rough / self.patches()
    }

    fn total(&self) -> Tally {
        let mut total = Tally::default();
        self.tallies.values().for_each(|it| total.add(it));
        total
    }

    /// Where it has a look, or else would have it if the tour were rigid from its nearest end on.
    pub fn pose_at(&self, tour: &Tour, look: usize) -> Pose2 {
        let nearest = look.clamp(self.first, self.looks().end - 1);
        self.step(nearest).pose * tour.motion(nearest, look)
    }

    /// Whether it has gone through the place at which another began.
    pub fn has_passed(&self, other: &Self) -> bool {
        let same = BASIN.times(0.25);
        self.looks().contains(&other.seed)
            && same.joins(&self.step(other.seed).pose, &other.step(other.seed).pose)
    }
}

/// The part of a cluster's gain that shows an object, and not merely a sharper part of the map.
fn beyond_sharpness(gain: f32) -> f32 {
    (gain.abs() - CLUSTER_SHARPNESS).max(0.0).copysign(gain)
}

/// The significance of each kind of gain. A cluster has its patches, and its mean gain in them. All may
/// be off together by `noise`.
fn leads(clusters: &[(f32, [f32; 2])], noise: f32) -> [f32; 2] {
    let patches: f32 = clusters.iter().map(|it| it.0).sum();
    let variance = LEAST_CHANGE.powi(2) + (noise * patches).powi(2);
    let gains = |kind: usize| {
        clusters
            .iter()
            .map(move |(patches, gains)| patches * gains[kind])
    };
    [0, 1].map(|kind| significance(gains(kind), 0.0, variance))
}
