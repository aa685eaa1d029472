//! How hypotheses enter, drop out and win.

use rustc_hash::FxHashSet;

use super::evidence::{Evidence, Unmapped};
use super::hypothesis::{Filter, Hypothesis};
use super::watch::Watch;
use super::{Certainty, Guess, Localiser, Trust};
use crate::slam::matching::MotionPrior;
use crate::slam::parameters::{
    BASIN, CHANCE_MISFIT, DEGENERATE, EXACT_MISFIT, HINT_ADVANTAGES, HINT_ERROR, HOPELESS_LEAD,
    LOOK_ALIKE_MISFIT, LOOKS_KEPT, MAP_SEARCH_CELL, MOST_CHALLENGERS, MOST_HYPOTHESES, ONE_CHANGE,
    OUTLIER_COST, RECENT_LOOKS, SURE_LEAD, Tolerance, WRONG_PLACE_MISFIT, tolerance,
};
use crate::slam::planar::{Pose2, coordinates, pose2};

/// A search leaves a pose this far off.
pub(super) const SEARCH_ERROR: Tolerance =
    tolerance(0.7 * MAP_SEARCH_CELL as f64, BASIN.radians / 3.0);

/// The spans of looks, back from the newest, over which rivals are compared. Each is twice the last.
pub(super) fn spans(looks: usize) -> impl Iterator<Item = usize> {
    let doubled = std::iter::successors(Some(1), move |span| (*span < looks).then_some(2 * span));
    doubled.map(move |span| span.min(looks))
}

/// Hypotheses with the same key have converged.
pub(super) fn key(hypothesis: &Hypothesis) -> [i64; 3] {
    let at = coordinates(&hypothesis.newest.pose);
    [
        at.x / BASIN.metres,
        at.y / BASIN.metres,
        at.z / BASIN.radians,
    ]
    .map(|it| (5.0 * it).round() as i64)
}

/// Puts the best first, drops all but the best of those that have converged, and returns by how many
/// standard deviations each is behind the first.
pub(super) fn rank(hypotheses: &mut Vec<Hypothesis>, evidence: &Evidence) -> Vec<f32> {
    let scored = |it: Hypothesis| {
        let misfits = evidence.misfits(&it, Unmapped::Doubtful);
        (misfits.total() - it.advantage, misfits, it)
    };
    let mut all: Vec<_> = hypotheses.drain(..).map(scored).collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut keys = FxHashSet::default();
    all.retain(|it| keys.insert(key(&it.2)));
    let deficits = all
        .iter()
        .map(|it| {
            all[0]
                .1
                .lead_over(&it.1, all[0].2.advantage - it.2.advantage)
        })
        .collect();
    hypotheses.extend(all.into_iter().map(|it| it.2));
    deficits
}

/// The same for places far apart. The worse the best one fits, the more of its lead over those may be
/// things that match by chance.
pub(super) fn rank_places(hypotheses: &mut Vec<Hypothesis>, evidence: &Evidence) -> Vec<f32> {
    let deficits = rank(hypotheses, evidence);
    let misfit = hypotheses
        .first()
        .map_or(0.0, |it| evidence.mean_misfit(it));
    let tempering = 1.0 + (misfit - CHANCE_MISFIT).max(0.0) / EXACT_MISFIT;
    deficits.into_iter().map(|it| it / tempering).collect()
}

/// Keeps the hypotheses whose deficits are below a limit.
pub(super) fn prune(hypotheses: &mut Vec<Hypothesis>, deficits: &mut Vec<f32>, limit: f32) {
    let mut each = deficits.iter();
    hypotheses.retain(|_| each.next().is_some_and(|deficit| *deficit < limit));
    deficits.retain(|deficit| *deficit < limit);
}

impl Localiser {
    /// New hypotheses at the places where the newest look fits, within a window or anywhere.
    pub(super) fn search(
        &self,
        window: Option<(Pose2, Tolerance)>,
        most: usize,
    ) -> Vec<Hypothesis> {
        let Some(look) = self.looks.back() else {
            return Vec::new();
        };
        let poses = self.map.search(&look.scan.surfels, window, most);
        let begin = |pose| {
            Hypothesis::new(
                Filter::new(pose, &SEARCH_ERROR.covariance()),
                &self.map,
                look,
            )
        };
        poses.into_iter().map(begin).collect()
    }

    /// Takes a guess at the first look.
    pub(super) fn try_guess(&mut self, guess: &Guess) {
        let Some(look) = self.looks.back() else {
            return;
        };
        let prior = MotionPrior {
            pose: guess.frame * look.tracked,
            covariance: guess.covariance,
        };
        if guess.trust != Trust::Given {
            // That the scans lead to the very pose that was expected is what makes it likely.
            let mut hint = Hypothesis::new(
                Filter::new(prior.pose, &BASIN.times(0.5).covariance()),
                &self.map,
                look,
            );
            if HINT_ERROR.joins(&hint.newest.pose, &prior.pose) {
                hint.advantage = HINT_ADVANTAGES[usize::from(guess.trust == Trust::LastKnown)];
            }
            return self.hypotheses.push(hint);
        }
        let evidence = Evidence::of(&self.looks, 1);
        let direct = Hypothesis::new(Filter::new(prior.pose, &prior.covariance), &self.map, look);
        let misfit = |it: &Hypothesis| evidence.misfits(it, Unmapped::Doubtful).total();
        let mut near = self.search(
            Some((prior.pose, Tolerance::of(&prior.covariance).times(3.0))),
            MOST_CHALLENGERS,
        );
        // Along a bare corridor all places fit alike, and the pose then stays as it was given.
        let (as_given, is_rough) = (
            misfit(&direct),
            evidence.mean_misfit(&direct) > EXACT_MISFIT,
        );
        near.retain(|it| is_rough || misfit(it) < as_given - ONE_CHANGE / 2.0);
        near.push(direct);
        let weigh = |near: &mut Vec<Hypothesis>| {
            for hypothesis in near.iter_mut() {
                (hypothesis.advantage, hypothesis.is_given) =
                    (-prior.cost(&hypothesis.newest.pose) as f32, true);
            }
            // They lie within three standard deviations, unless not even the direct match does.
            let least = near
                .iter()
                .map(|it| it.advantage)
                .fold(f32::MIN, f32::max)
                .min(-OUTLIER_COST as f32);
            near.retain(|it| it.advantage >= least);
            rank(near, &evidence);
        };
        weigh(&mut near);
        if let Some(best) = near
            .first()
            .filter(|best| evidence.mean_misfit(best) > CHANCE_MISFIT)
        {
            near.extend(self.around(&best.newest.pose));
            weigh(&mut near);
        }
        self.hypotheses = near;
        (self.certainty, self.search_interval) = (Certainty::Given, 0);
    }

    /// Commits to a place that is known in another way, with the front end's frame there.
    pub fn resume(&mut self, frame: &Pose2) {
        if let Some(look) = self.looks.back() {
            let filter = Filter::new(frame * look.tracked, &SEARCH_ERROR.covariance());
            self.hypotheses = vec![Hypothesis::new(filter, &self.map, look)];
            (self.certainty, self.watch, self.first_keyframe) =
                (Certainty::Found, Watch::default(), look.keyframe);
            self.keep_latest(1);
        }
    }

    /// Whether a hypothesis fits clearly better than a place off the map that looks alike would.
    pub(super) fn is_convincing(hypothesis: &Hypothesis, evidence: &Evidence) -> bool {
        evidence.lead_over_look_alike(hypothesis, Unmapped::Doubtful) > SURE_LEAD / 2.0
            && evidence.worst_direction(hypothesis, Unmapped::Doubtful) < LOOK_ALIKE_MISFIT
    }

    /// Searches get rarer while they bring nothing.
    pub(super) fn note_search(&mut self) {
        let longest = if self.is_committed() {
            LOOKS_KEPT
        } else {
            2 * RECENT_LOOKS
        };
        self.since_search = 0;
        self.search_interval = (3 * self.search_interval).clamp(1, longest);
    }

    /// Adds the places at which the newest look fits, unless the earlier looks rule them out.
    fn recruit(&mut self) {
        self.note_search();
        let mut keys: FxHashSet<_> = self.hypotheses.iter().map(key).collect();
        let mut recruits = self.search(None, MOST_HYPOTHESES);
        recruits.retain(|it| keys.insert(key(it)));
        for span in spans(self.looks.len()) {
            recruits
                .iter_mut()
                .for_each(|it| it.retrace(&self.map, &self.looks, span));
            let evidence = Evidence::of(&self.looks, span);
            let mut deficits = rank_places(&mut recruits, &evidence);
            if let Some(best) = self
                .hypotheses
                .first()
                .map(|it| evidence.misfits(it, Unmapped::Doubtful))
            {
                for (deficit, recruit) in deficits.iter_mut().zip(&recruits) {
                    *deficit = deficit
                        .max(best.lead_over(&evidence.misfits(recruit, Unmapped::Doubtful), 0.0));
                }
            }
            prune(&mut recruits, &mut deficits, HOPELESS_LEAD);
        }
        self.hypotheses.append(&mut recruits);
    }

    /// Commits to the best hypothesis if it beats all others, also those of a search that is made now.
    pub(super) fn seek(&mut self) {
        let all = Evidence::of(&self.looks, LOOKS_KEPT);
        let recent = Evidence::of(&self.looks, RECENT_LOOKS);
        let mut has_searched = false;
        loop {
            self.deficits = rank_places(&mut self.hypotheses, &all);
            prune(&mut self.hypotheses, &mut self.deficits, HOPELESS_LEAD);
            self.hypotheses.truncate(MOST_HYPOTHESES);
            let best = self.hypotheses.first().filter(|best| {
                (Self::is_convincing(best, &all) || Self::is_convincing(best, &recent))
                    && all.mean_misfit(best) < WRONG_PLACE_MISFIT
            });
            let has_won = best.is_some_and(|best| {
                let is_beaten = |(other, deficit): (&Hypothesis, &f32)| {
                    *deficit > SURE_LEAD || other.is_variant_of(best)
                };
                self.hypotheses.iter().zip(&self.deficits).all(is_beaten)
                    && Tolerance::of(&best.newest.covariance()).metres < 2.0 * DEGENERATE
            });
            if has_searched || !(has_won || self.since_search >= self.search_interval) {
                let is_presumed = best.is_some_and(|best| best.advantage > 0.0);
                self.certainty = match self.certainty {
                    _ if has_won => Certainty::Found,
                    Certainty::Searching | Certainty::Presumed if is_presumed => {
                        Certainty::Presumed
                    }
                    Certainty::Presumed => Certainty::Searching,
                    other => other,
                };
                if has_won {
                    self.hypotheses.truncate(1);
                    (self.search_interval, self.watch) = (1, Watch::default());
                }
                return;
            }
            self.recruit();
            has_searched = true;
        }
    }

    /// Hypotheses at small steps around a pose. Where cars or pallets stand a little off from where
    /// they stood, each of them holds a match, and only time tells which is held by what lasts.
    pub(super) fn around(&self, centre: &Pose2) -> Vec<Hypothesis> {
        let Some(look) = self.looks.back() else {
            return Vec::new();
        };
        let step = BASIN.metres / 4.0;
        let shifts = (-4..=4).flat_map(|y| (-4..=4).map(move |x| [x, y]));
        let on_a_star =
            |&[x, y]: &[i32; 2]| (x == 0) != (y == 0) || (x.abs() == y.abs() && x.abs() % 2 == 1);
        let begin = |shift: [i32; 2]| {
            let [x, y] = shift.map(|it| f64::from(it) * step);
            let filter = Filter::new(
                centre * pose2(x, y, 0.0),
                &tolerance(step / 4.0, BASIN.radians / 10.0).covariance(),
            );
            Hypothesis::new(filter, &self.map, look)
        };
        shifts.filter(on_a_star).map(begin).collect()
    }
}
