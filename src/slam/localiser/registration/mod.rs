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
    BASIN, HINT_ERROR, HOPELESS_LEAD, LOOK_ALIKE_MISFIT, LOOP_WINDOWS, SURE_LEAD, Tolerance,
    WRONG_PLACE_MISFIT, tolerance,
};
use crate::slam::planar::{Information, Pose2, Vec2};
use crate::slam::site::parameters::{
    DOUBLED_LOOKS, DRIFT_SHARE, FIRST_SEEDS, MOST_CANDIDATES, MOST_SEEDS, PLACES_PER_SEED,
    RIVAL_SHARE, SEED_SPACING,
};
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
            hinted.iter().any(|hint| HINT_ERROR.joins(hint, &start))
        };
        let winner = match finalists[..] {
            [only] => Some(only),
            _ => finalists.iter().find(is_hinted).copied(),
        };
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
            let mut champions: Vec<&Episode> = Vec::new();
            for episode in &episodes {
                if champions.iter().all(|it| it.seed != episode.seed) {
                    champions.push(episode);
                }
            }
            let is_beaten = |episode: &Episode| {
                champions
                    .iter()
                    .any(|it| self.beats(it, episode, HOPELESS_LEAD))
            };
            let is_beaten: Vec<_> = episodes.par_iter().map(is_beaten).collect();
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

    /// Whether one episode leads another by so many standard deviations. Two that began at different
    /// looks of the same placement have seen it from different sides, and do not compete.
    fn beats(&self, winner: &Episode, loser: &Episode, lead: f32) -> bool {
        let is_same = BASIN.joins(
            &winner.pose_at(self.tour, loser.seed),
            &loser.step(loser.seed).pose,
        );
        !is_same && winner.lead_over(loser) > lead
    }

    fn is_convincing(&self, episode: &Episode) -> bool {
        episode.lead_over_misfit(self.most_misfit) > SURE_LEAD / 2.0 && self.support(episode) > 0.0
    }

    /// The episode that is convincing and rules out all others. If there is none, the best one that
    /// is convincing and those that it leaves open.
    fn finalists<'e>(&self, episodes: &'e [Episode]) -> Vec<&'e Episode> {
        let is_unbeaten = |it: &&Episode| {
            !episodes
                .iter()
                .any(|other| self.beats(other, it, SURE_LEAD))
        };
        let unbeaten: Vec<_> = episodes.iter().filter(is_unbeaten).collect();
        let mut convincing = unbeaten.clone();
        convincing.retain(|it| self.is_convincing(it));
        convincing.sort_by(|a, b| self.support(b).total_cmp(&self.support(a)));
        if std::env::var("DBG").is_ok() {
            for it in unbeaten.iter().take(8) {
                let t = it.total();
                let p = it.pose_at(self.tour, it.seed) * self.tour.looks[it.seed].tracked.inverse();
                eprintln!(
                    "ep of {} ({:7.2} {:7.2} {:6.3}) looks {:?} run {:.0?} n {:.0} rough {:.3} fine {:.3} last {:.3} conv {:.1} vs {:.1?}",
                    episodes.len(),
                    p.translation.x,
                    p.translation.y,
                    p.rotation.angle(),
                    it.looks(),
                    it.best_run(self.most_misfit),
                    t.patches,
                    t.rough / t.patches,
                    t.fine / t.patches,
                    t.lasting / t.patches,
                    it.lead_over_misfit(self.most_misfit),
                    convincing
                        .iter()
                        .take(2)
                        .map(|b| (
                            b.lead_over(it),
                            b.leads_in_rate_over(it),
                            self.rules_out(b, it)
                        ))
                        .collect::<Vec<_>>()
                );
            }
            eprintln!();
        }
        let with_rivals = |best: &&'e Episode| {
            let rivals = unbeaten.iter().filter(|it| !self.rules_out(best, it));
            Vec::from_iter([best].into_iter().chain(rivals).copied())
        };
        let mut fields = convincing.iter().map(with_rivals);
        fields
            .clone()
            .find(|it| it.len() == 1)
            .or_else(|| fields.next())
            .unwrap_or_default()
    }

    /// Whether an episode leaves no room for a rival that it has not beaten outright. Overlapping more
    /// is no reason to win, but one that overlaps less may owe its better fit to a plainer place. Then
    /// the walls, or what both have seen, must speak for it too.
    fn rules_out(&self, best: &Episode, rival: &Episode) -> bool {
        let (shared, [in_all, on_walls]) = (best.lead_over(rival), best.leads_in_rate_over(rival));
        let overlap = rival.total().patches / best.total().patches;
        let fits_better = in_all.max(on_walls) > SURE_LEAD;
        self.agree(best, rival)
            || match overlap > 1.0 {
                true => {
                    fits_better
                        && (shared > SURE_LEAD / 2.0 || (on_walls > SURE_LEAD && shared >= 0.0))
                }
                false => {
                    let is_minor = overlap < RIVAL_SHARE || !self.is_convincing(rival);
                    (fits_better || is_minor) && shared > -SURE_LEAD / 2.0
                }
            }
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
            let look = second.start.midpoint(first.end.min(second.end));
            return BASIN.joins(&a.pose_at(self.tour, look), &b.pose_at(self.tour, look));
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
