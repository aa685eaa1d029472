//! Following a tour over a map to both of its ends, once one part of it has a place.

use std::ops::Range;

use super::episode::Episode;
use super::{Basis, Registrar, Registration, Tie};
use crate::slam::parameters::{
    BASIN, CONTRADICTED_SHARE, DOUBLED_LOOKS, DRIFT_SHARE, LOOP_WINDOWS, MIN_OVERLAP, POOR_MISFIT,
    RECENT_LOOKS, REVISED_LOOKS, Tolerance, WRONG_PLACE_MISFIT, tolerance,
};
use crate::slam::planar::{Pose2, Vec2, separation, transform};

/// What following has found so far.
#[derive(Default)]
struct Trail {
    /// Each with its look, and the patches by which it beats a place that only looks alike.
    ties: Vec<(usize, f32, Tie)>,
    /// The looks that lie on the map and fit nowhere near, with their places.
    contradicted: Vec<(usize, Vec2)>,
}

/// A look whose pose on the map is known to within a window.
#[derive(Clone, Copy)]
struct Fix {
    look: usize,
    pose: Pose2,
    window: Tolerance,
    /// Whether an error of its heading is likely, and so widens the window with the distance.
    is_given: bool,
}

impl Registrar<'_> {
    /// `None` if too much of the tour contradicts the map from there.
    pub(super) fn follow(&self, episode: &Episode) -> Option<Registration> {
        let mut trail = Trail::default();
        let [first, last] = self.tie(episode, &mut trail);
        self.walk(last, last.look + 1..self.tour.looks.len(), &mut trail);
        self.walk(first, 0..first.look, &mut trail);
        trail.registration()
    }

    /// `None` if the scans contradict a frame that is given with this standard deviation.
    pub(super) fn follow_from(&self, frame: Pose2, error: Tolerance) -> Option<Registration> {
        let (looks, mut trail) = (&self.tour.looks, Trail::default());
        let fix = Fix {
            look: 0,
            pose: frame * looks[0].tracked,
            window: error.times(3.0),
            is_given: true,
        };
        self.walk(fix, 0..looks.len(), &mut trail);
        if !trail.ties.is_empty() || !trail.contradicted.is_empty() {
            return trail.registration();
        }
        Some(Registration::as_given(
            looks[0].keyframe,
            looks[0].tracked,
            &frame,
            error,
        ))
    }

    /// Ties the looks of an episode's best run to the map, and returns the first and the last of them.
    fn tie(&self, episode: &Episode, trail: &mut Trail) -> [Fix; 2] {
        let run = episode.best_run(self.most_misfit).0;
        let fits = |&look: &usize| episode.step(look).misfit < WRONG_PLACE_MISFIT;
        let mut looks: Vec<_> = run.clone().filter(fits).collect();
        let sharpness = |look: &usize| episode.step(*look).information.determinant();
        looks.sort_by(|a, b| sharpness(b).total_cmp(&sharpness(a)));
        for look in looks {
            let step = episode.step(look);
            let tie = Tie {
                keyframe: self.tour.looks[look].keyframe,
                own: self.tour.looks[look].tracked,
                pose: step.pose,
                information: step.information,
            };
            let gain = step.tally.patches * (self.most_misfit - step.misfit);
            match trail.ties.iter_mut().find(|it| it.0 == look) {
                None => trail.ties.push((look, gain, tie)),
                Some(known) if known.1 < gain => *known = (look, gain, tie),
                Some(_) => {}
            }
            trail.contradicted.retain(|it| it.0 != look);
        }
        [run.start, run.end - 1].map(|look| Fix {
            look,
            pose: episode.step(look).pose,
            window: LOOP_WINDOWS[0],
            is_given: false,
        })
    }

    /// Goes through `looks`, away from a fix at one of their ends.
    fn walk(&self, mut fix: Fix, mut looks: Range<usize>, trail: &mut Trail) {
        let is_forward = fix.look <= looks.start;
        let mut wait = 0;
        loop {
            let ahead = looks.clone();
            let Some(look) = (if is_forward {
                looks.next()
            } else {
                looks.next_back()
            }) else {
                return;
            };
            let expected = fix.pose * self.tour.motion(fix.look, look);
            if self.mapped_share(look, &expected) < MIN_OVERLAP {
                continue;
            }
            let direct = self.begin(look, expected);
            let is_contradicted = direct.step(look).misfit > self.most_misfit.max(POOR_MISFIT);
            let found = (wait == 0).then(|| self.find_again(&fix, direct, ahead, is_contradicted));
            wait = (wait + 1) % (RECENT_LOOKS / 2);
            if let Some(mut episode) = found.flatten() {
                let [first, last] = self.tie(&episode, trail);
                // The looks before it may have held on to a worse fit, as along a corridor.
                let around = look.saturating_sub(REVISED_LOOKS)
                    ..self.tour.looks.len().min(look + REVISED_LOOKS);
                episode.grow(self.map, self.tour, around);
                self.tie(&episode, trail);
                (fix, looks, wait) = match is_forward {
                    true => (last, last.look + 1..looks.end, 0),
                    false => (first, looks.start..first.look, 0),
                };
            } else if is_contradicted {
                trail.contradicted.push((look, expected.translation.vector));
            }
        }
    }

    /// The episode that goes on over `looks` from where `direct` begins. It is looked for far off
    /// only if the tour contradicts the map where it is.
    fn find_again(
        &self,
        fix: &Fix,
        direct: Episode,
        looks: Range<usize>,
        is_contradicted: bool,
    ) -> Option<Episode> {
        let look = direct.seed;
        let expected = fix.pose * self.tour.motion(fix.look, look);
        let lever = separation(&fix.pose, &expected).metres * f64::from(fix.is_given);
        let near = tolerance(
            fix.window.metres + lever * fix.window.radians / 3.0,
            fix.window.radians,
        );
        let far = self.drift(fix.look, look);
        let window = if is_contradicted && far.metres > near.metres {
            far
        } else {
            near
        };
        let mut episodes = self.search(look, Some((expected, window)));
        // The window is wide because a given heading may be off. It lets no given position slide.
        let way = (self.tour.way[look] - self.tour.way[fix.look]).abs();
        let start = tolerance(fix.window.metres + DRIFT_SHARE * way, fix.window.radians);
        let leads_back = |it: &Episode| it.step(look).pose * self.tour.motion(look, fix.look);
        episodes.retain(|it| !fix.is_given || start.joins(&fix.pose, &leads_back(it)));
        episodes.insert(0, direct);
        let episodes = self.contest(episodes, looks);
        let finalists = self.finalists(&episodes);
        // Of places that fit alike, as along a bare corridor, only the expected one is believed.
        let is_expected = |it: &&&Episode| BASIN.times(2.0).joins(&expected, &it.step(look).pose);
        let off = |it: &Episode| separation(&expected, &it.step(look).pose).metres;
        match finalists[..] {
            [only] => Some(only.clone()),
            _ => (finalists.iter().filter(is_expected))
                .min_by(|a, b| off(a).total_cmp(&off(b)))
                .map(|it| (*it).clone()),
        }
    }

    /// The share of a look that falls where the map knows anything.
    fn mapped_share(&self, look: usize, pose: &Pose2) -> f64 {
        let (pose, scan) = (self.map.surfels.local(pose), &self.tour.looks[look].scan);
        let known = scan
            .positions()
            .filter(|at| self.map.is_known(transform(&pose, *at)));
        known.count() as f64 / scan.surfels.len().max(1) as f64
    }
}

impl Trail {
    fn registration(mut self) -> Option<Registration> {
        self.contradicted.sort_by_key(|(look, _)| *look);
        let runs = self.contradicted.chunk_by(|a, b| b.0 == a.0 + 1);
        let longest = runs
            .max_by_key(|run| run.len())
            .filter(|run| run.len() >= DOUBLED_LOOKS);
        let is_sound =
            (self.contradicted.len() as f64) < CONTRADICTED_SHARE * self.ties.len() as f64;
        is_sound.then(|| Registration {
            doubled: longest.map(|run| run[run.len() / 2].1),
            ties: self.ties.into_iter().map(|(_, _, tie)| tie).collect(),
            basis: Basis::Scans,
        })
    }
}
