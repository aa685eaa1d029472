//! Registration: where a whole drive, or a whole map, lies on another map.
//!
//! It is the localiser's task with hindsight, and uses its looks, search and filter. But the two may
//! overlap only a little, so a placement is judged by how well it fits where it overlaps, and not by
//! how much it overlaps. A site that repeats itself would otherwise be folded onto itself.
//!
//! 1. Looks all along the [`tour`] are searched for on the whole map. Each place begins an [`episode`].
//! 2. The episodes grow, and those that another clearly beats drop out. One must be left.
//! 3. From that one, the tour is [`followed`](following) to both of its ends. Where it comes back onto the map
//!    after a gap, it is looked for again nearby, which closes loops that neither had alone.

mod episode;
mod following;
mod tour;

use std::ops::Range;

use rayon::prelude::*;

pub(crate) use tour::{Stop, Tour};

use super::FixedMap;
use super::contest::SEARCH_ERROR;
use crate::slam::parameters::{
    BASIN, CONVINCING_LEAD, DOUBLED_LOOKS, DRIFT_SHARE, EXACT_MISFIT, FIRST_SEEDS, HINT_ERROR,
    HOPELESS_LEAD, LOOK_ALIKE_MISFIT, LOOP_WINDOWS, MOST_CANDIDATES, MOST_SEEDS, PLACES_PER_SEED,
    PLAIN_SHARE, POOR_MISFIT, RIVAL_SHARE, SEED_SPACING, SURE_LEAD, Tolerance, WRONG_PLACE_MISFIT,
    tolerance,
};
use crate::slam::planar::{Information, Pose2, Vec2};
use episode::Episode;

/// Where one keyframe lies on the map.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tie {
    pub keyframe: usize,
    /// The look's pose in the tour's own frame, and on the map.
    pub own: Pose2,
    pub pose: Pose2,
    pub information: Information,
}

/// What is known of the tour's frame on the map before its scans are looked at.
#[derive(Clone, Debug, Default)]
pub(crate) struct Expectation {
    /// Somebody has said so, and may be off by this standard deviation at the first look.
    pub given: Option<(Pose2, Tolerance)>,
    /// It would be no surprise. These decide only between places that fit alike.
    pub hints: Vec<Pose2>,
}

#[derive(Clone, Debug)]
pub(crate) struct Registration {
    /// There is at least one, and the first is a good one.
    pub ties: Vec<Tie>,
    /// A place where the two go on contradicting each other.
    pub doubled: Option<Vec2>,
    pub basis: Basis,
}

impl Registration {
    /// For a tour whose frame is given with this standard deviation. One of its keyframes is at `own`.
    pub fn as_given(keyframe: usize, own: Pose2, frame: &Pose2, error: Tolerance) -> Self {
        Self {
            ties: vec![Tie {
                keyframe,
                own,
                pose: frame * own,
                information: error.information(),
            }],
            doubled: None,
            basis: Basis::GivenAlone,
        }
    }
}

/// What a registration rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    Scans,
    /// The scans have contradicted the given pose, and surely fit elsewhere.
    ScansAgainstGiven,
    /// The tour does not touch the map from the given pose, so nothing has checked that.
    GivenAlone,
}

/// Why a tour has no place on the map.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unregistered {
    /// Its frame on the map at the places that fit best, best first.
    pub candidates: Vec<Pose2>,
    /// Whether several of those fit well.
    pub is_ambiguous: bool,
}

/// A tour and the map on which it is looked for.
#[derive(Clone, Copy)]
struct Registrar<'a> {
    map: &'a FixedMap,
    tour: &'a Tour,
    /// The right place has less than this mean misfit.
    most_misfit: f32,
}

impl FixedMap {
    /// Finds the one place at which a tour fits.
    pub fn register(
        &self,
        tour: &Tour,
        expected: &Expectation,
    ) -> Result<Registration, Unregistered> {
        let registrar = |most_misfit| Registrar {
            map: self,
            tour,
            most_misfit,
        };
        if tour.looks.is_empty() {
            return Err(Unregistered::default());
        }
        let Some((frame, error)) = expected.given else {
            return registrar(LOOK_ALIKE_MISFIT).anywhere(&expected.hints);
        };
        // A given pose is believed also where much has changed.
        [LOOK_ALIKE_MISFIT, WRONG_PLACE_MISFIT]
            .into_iter()
            .find_map(|misfit| registrar(misfit).follow_from(frame, error))
            .map_or_else(
                || {
                    let found = registrar(LOOK_ALIKE_MISFIT).anywhere(&[])?;
                    let basis = Basis::ScansAgainstGiven;
                    Ok(Registration { basis, ..found })
                },
                Ok,
            )
    }
}

impl Registrar<'_> {
    fn anywhere(&self, hints: &[Pose2]) -> Result<Registration, Unregistered> {
        let Tour { looks, way, .. } = self.tour;
        let spacing = SEED_SPACING.max(way[way.len() - 1] / MOST_SEEDS as f64);
        let is_seed = |&look: &usize| {
            look == 0 || (way[look] / spacing).floor() > (way[look - 1] / spacing).floor()
        };
        let seeds: Vec<_> = (0..looks.len()).filter(is_seed).collect();
        let hinted = hints.iter().map(|frame| frame * looks[0].tracked);
        let hinted: Vec<_> = hinted.collect();
        let mut episodes: Vec<_> = hinted.iter().map(|pose| self.begin(0, *pose)).collect();
        // Where one placement already explains the tour, a few searches are enough to find its twins.
        let (mut first, mut rest) = (Vec::new(), Vec::new());
        for (index, look) in seeds.into_iter().enumerate() {
            (if index % FIRST_SEEDS == 0 {
                &mut first
            } else {
                &mut rest
            })
            .push(look);
        }
        episodes = self.contest(self.with_seeds(episodes, &first), 0..looks.len());
        if let [only] = self.finalists(&episodes)[..] {
            let run = only.best_run(self.most_misfit).0;
            rest.retain(|look| !run.contains(look));
        }
        if !rest.is_empty() {
            episodes = self.contest(self.with_seeds(episodes, &rest), 0..looks.len());
        }
        let finalists = self.finalists(&episodes);
        let is_hinted = |it: &&&Episode| {
            let start = it.pose_at(self.tour, 0);
            let is_better = |other: &Episode| {
                other.leads_over(it)[1] > CONVINCING_LEAD && !self.agree(other, it)
            };
            hinted.iter().any(|hint| HINT_ERROR.joins(hint, &start))
                && self.is_convincing(it)
                && !episodes.iter().any(is_better)
        };
        let winner = match finalists[..] {
            [only] => Some(only),
            _ => finalists.iter().find(is_hinted).copied(),
        };
        // Among all places on a map, some fit fairly well by chance.
        let winner = winner.filter(|it| it.lead_over_misfit(self.most_misfit) > CONVINCING_LEAD);
        winner.and_then(|it| self.follow(it)).ok_or_else(|| {
            let mut starts: Vec<Pose2> = Vec::new();
            for episode in finalists.iter().copied().chain(&episodes) {
                let look = episode.best_run(WRONG_PLACE_MISFIT).0.start;
                let start = episode.step(look).pose * self.tour.motion(look, 0);
                if !starts.iter().any(|it| BASIN.times(3.0).joins(it, &start)) {
                    starts.push(start);
                }
            }
            let frames = starts.iter().map(|it| it * looks[0].tracked.inverse());
            Unregistered {
                candidates: frames.take(MOST_CANDIDATES).collect(),
                is_ambiguous: finalists.len() > 1,
            }
        })
    }

    /// Adds an episode at each place on the whole map where one of these looks fits.
    fn with_seeds(&self, mut episodes: Vec<Episode>, looks: &[usize]) -> Vec<Episode> {
        episodes.par_extend(
            looks
                .par_iter()
                .flat_map_iter(|&look| self.search(look, None)),
        );
        episodes
    }

    fn begin(&self, look: usize, pose: Pose2) -> Episode {
        Episode::new(self.map, self.tour, look, pose, &SEARCH_ERROR.covariance())
    }

    /// Episodes at the places where a look fits, within a window or anywhere.
    fn search(&self, look: usize, window: Option<(Pose2, Tolerance)>) -> Vec<Episode> {
        let surfels = &self.tour.looks[look].scan.surfels;
        let poses = self.map.search(surfels, window, PLACES_PER_SEED);
        Vec::from_iter(poses.into_iter().map(|pose| self.begin(look, pose)))
    }

    /// The patches by which an episode's best run beats a place that only looks alike.
    fn support(&self, episode: &Episode) -> f32 {
        episode.best_run(self.most_misfit).1
    }

    /// Grows episodes over ever longer spans of `looks`, and drops those that are hopeless, beaten or
    /// repeated. The best come first.
    fn contest(&self, mut episodes: Vec<Episode>, looks: Range<usize>) -> Vec<Episode> {
        let hopeless = self.most_misfit.midpoint(WRONG_PLACE_MISFIT);
        let mut reach = 0;
        loop {
            episodes.par_iter_mut().for_each(|it| {
                let span = it.seed.saturating_sub(reach).max(looks.start)
                    ..looks.end.min(it.seed + reach + 1);
                it.grow(self.map, self.tour, span);
            });
            episodes.retain(|it| it.lag_behind_misfit(hopeless) < SURE_LEAD / 2.0);
            let rank = |it: &Episode| -(1e3 * it.best_run(hopeless).1) as i64;
            episodes.sort_by_cached_key(rank);
            // One that explains little may fit better on that little by chance, and beats no other.
            let mut champions: Vec<usize> = Vec::new();
            for (rank, episode) in episodes.iter().enumerate() {
                if champions
                    .iter()
                    .all(|it| episodes[*it].seed != episode.seed)
                {
                    champions.push(rank);
                }
            }
            let is_beaten = |(rank, episode): (usize, &Episode)| {
                let mut stronger = champions.iter().take_while(|it| **it < rank);
                stronger.any(|it| self.beats(&episodes[*it], episode))
            };
            let is_beaten: Vec<_> = episodes.par_iter().enumerate().map(is_beaten).collect();
            for (episode, is_beaten) in std::mem::take(&mut episodes).into_iter().zip(is_beaten) {
                if !is_beaten && !episodes.iter().any(|it| it.has_passed(&episode)) {
                    episodes.push(episode);
                }
            }
            if reach >= looks.len() {
                return episodes;
            }
            reach = (2 * reach).max(1);
        }
    }

    /// Whether one episode makes another hopeless. Two that began at different looks of the same
    /// placement have seen it from different sides, and do not compete.
    fn beats(&self, winner: &Episode, loser: &Episode) -> bool {
        let start = winner.pose_at(self.tour, loser.seed);
        !BASIN.joins(&start, &loser.step(loser.seed).pose)
            && (winner.leads_over(loser).iter()).all(|lead| *lead > HOPELESS_LEAD)
    }

    /// By how many standard deviations an episode beats a poor fit.
    fn conviction(&self, episode: &Episode) -> f32 {
        episode.lead_over_misfit(self.most_misfit.max(POOR_MISFIT))
    }

    fn is_convincing(&self, episode: &Episode) -> bool {
        let [_, of_walls] = episode.rates();
        self.conviction(episode) > CONVINCING_LEAD && of_walls < self.most_misfit / 2.0
    }

    /// The episode that is convincing and rules out all others. If there is none, the best one that
    /// is convincing and those that it leaves open.
    fn finalists<'e>(&self, episodes: &'e [Episode]) -> Vec<&'e Episode> {
        let weighed = episodes
            .iter()
            .map(|it| (it, [self.support(it), self.conviction(it)]));
        let mut supported: Vec<_> = weighed.filter(|(_, [support, _])| *support > 0.0).collect();
        supported.sort_by(|a, b| b.1[0].total_cmp(&a.1[0]));
        let open = |&(best, own): &(&'e Episode, [f32; 2])| {
            let share =
                move |weights: &[f32; 2]| (weights[0] / own[0]).min(weights[1] / own[1]).max(0.0);
            let rivals = supported
                .iter()
                .filter(move |(it, weights)| !self.rules_out(best, it, share(weights)));
            rivals.map(|(rival, _)| *rival)
        };
        let mut convincing = supported.iter().filter(|it| self.is_convincing(it.0));
        let winner = convincing.clone().find(|it| open(it).next().is_none());
        let best = winner.or_else(|| convincing.next()).into_iter();
        best.flat_map(|it| [it.0].into_iter().chain(open(it)))
            .collect()
    }

    /// Whether an episode leaves no room for a rival that has this `share` of its support and conviction.
    /// Overlapping more is no reason to win, so a rival of some weight must fit surely worse. But one that overlaps
    /// less may owe its better fit to a plainer place, so what both have seen must speak for it too.
    fn rules_out(&self, best: &Episode, rival: &Episode, share: f32) -> bool {
        let [on_shared, in_all] = best.leads_over(rival);
        // A map's fringe fits worst, and is a smaller part of a large overlap.
        let needed = (best.patches() / rival.patches()).sqrt().min(1.0);
        let is_better = in_all > CONVINCING_LEAD * needed.min(share / RIVAL_SHARE - 1.0)
            && on_shared > CONVINCING_LEAD * (share - PLAIN_SHARE) / 2.0;
        // Furniture moves. So only the walls can dismiss a rival that fits exactly, and one that
        // overlaps more takes the walls or what both have seen.
        let on_walls = best.leads_in_rate_over(rival)[1];
        let is_unanswered = if rival.mean_misfit() < EXACT_MISFIT && share > RIVAL_SHARE {
            on_walls < CONVINCING_LEAD / 2.0
        } else {
            rival.patches() > best.patches() && on_shared.max(on_walls) < CONVINCING_LEAD / 3.0
        };
        (is_better && !is_unanswered) || self.agree(best, rival)
    }

    /// Whether two episodes can both be right: they are one, or each holds on another part of the tour
    /// and only drift lies between them.
    fn agree(&self, a: &Episode, b: &Episode) -> bool {
        let mut runs = [a, b].map(|it| (it, it.best_run(self.most_misfit).0));
        runs.sort_by_key(|(_, run)| run.start);
        let [(a, first), (b, second)] = runs;
        let is_staggered = first.end <= second.start
            || (first.start + DOUBLED_LOOKS <= second.start
                && first.end + DOUBLED_LOOKS <= second.end);
        if !is_staggered {
            let meet = |look| BASIN.joins(&a.step(look).pose, &b.step(look).pose);
            return (second.start..first.end.min(second.end)).any(meet);
        }
        let from = first
            .end
            .min(second.start)
            .saturating_sub(1)
            .max(first.start);
        let to = second
            .start
            .max(first.end)
            .min(second.end.saturating_sub(1));
        let expected = a.pose_at(self.tour, from) * self.tour.motion(from, to);
        self.drift(from, to)
            .joins(&expected, &b.pose_at(self.tour, to))
    }

    /// How far off a look may be from where another one leads. The map may have drifted too.
    fn drift(&self, from: usize, to: usize) -> Tolerance {
        let way = (self.tour.way[from] - self.tour.way[to]).abs() + f64::from(self.map.size.norm());
        tolerance(
            LOOP_WINDOWS[0].metres + DRIFT_SHARE * way,
            LOOP_WINDOWS[0].radians,
        )
    }
}
