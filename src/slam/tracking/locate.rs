//! Placing one scan on the local map: which guesses to try, and whether to believe the result.

use std::cell::LazyCell;

use super::lidar::{Lidar, View};
use super::odometry::trust;
use crate::slam::matching::{
    FROM_AFAR, FROM_NEARBY, Match, Outline, Prior, SEARCH_RANGE, ScoreGrid, Surfaces, Window,
    align, fit,
};
use crate::slam::planar::{Information, Pose2, information, is_near, separation};

/// A scan with fewer points says too little to be matched.
pub(super) const MIN_POINTS: usize = 10;
/// Below this fit, a match alone does not show where the robot is.
const MIN_FIT: f64 = 0.3;
/// From this fit up, a match is hardly chance.
const CONVINCING_FIT: f64 = 0.5;
/// By how much better a match from another guess than the expected pose must fit.
const MARGIN: f64 = 0.04;
/// Two scans show the same place if less than this share of their points is in the other's empty space.
const UNCHANGED: f64 = 0.04;
/// How far from the guesses a scan that fits badly is looked for.
const WINDOW: Window = Window {
    metres: 1.2,
    radians: 1.0,
};

/// What a pose rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// The scan fits the map, or is a lidar's first.
    Matched,
    /// The scan shares too little with the map, so the pose is mostly the odometry's.
    Coasting,
    /// The scan shows only what has closed in on the lidar, so the pose is the odometry's. That is
    /// a guess until tracking goes on, since the robot may have been carried into a tight spot.
    Covered,
    /// The scan contradicts the map, or nothing places it. The pose is a guess.
    Unsure,
    /// Tracking was lost, and starts anew with this scan. Its place on the map is unknown until a
    /// loop closes.
    Restarted,
}

impl Status {
    /// Whether the scan may be drawn only if tracking goes on after it.
    pub fn is_guess(self) -> bool {
        matches!(self, Self::Covered | Self::Unsure)
    }
}

/// A scan, and all that is known of where it was taken.
pub(super) struct Locator<'a> {
    pub surfaces: &'a Surfaces,
    pub outline: &'a Outline,
    pub lidar: &'a Lidar,
    /// Where the lidar is if the robot has not moved.
    pub unmoved: Pose2,
    /// The odometry's motion from there, as far as there is odometry.
    pub motion: Option<Pose2>,
    pub was_unsure: bool,
}

impl Locator<'_> {
    pub fn locate(&self) -> (Match, Status) {
        let expected = self.expected();
        let guessed = Match {
            pose: expected.pose,
            information: Information::zeros(),
            fit: 0.0,
        };
        let can_coast = self.motion.is_some() && !self.was_unsure;
        if self.outline.samples.len() < MIN_POINTS {
            return (
                guessed,
                if can_coast {
                    Status::Coasting
                } else {
                    Status::Unsure
                },
            );
        }
        let Some(view) = self.lidar.views.back() else {
            // A lidar's first scan may share nothing with what the others saw.
            let found = self.align_from(expected.pose);
            return (
                if found.fit < MIN_FIT { guessed } else { found },
                Status::Matched,
            );
        };
        let best = self.best_match(view);
        if self.contradicts(view, &best) {
            (guessed, Status::Unsure)
        } else if best.fit
            >= if self.was_unsure {
                CONVINCING_FIT
            } else {
                MIN_FIT
            }
        {
            (best, Status::Matched)
        } else if !can_coast {
            (guessed, Status::Unsure)
        } else {
            (
                Match {
                    fit: best.fit,
                    ..guessed
                },
                Status::Coasting,
            )
        }
    }

    /// Where the lidar is if it has kept its speed.
    fn steady(&self) -> Pose2 {
        self.lidar.pose * self.lidar.step
    }

    fn expected(&self) -> Prior {
        match self.motion {
            Some(motion) => Prior {
                pose: self.unmoved * motion,
                information: trust(&motion),
            },
            None => Prior {
                pose: self.steady(),
                information: information(0.1, 0.2),
            },
        }
    }

    fn align_from(&self, pose: Pose2) -> Match {
        let prior = Prior {
            pose,
            ..self.expected()
        };
        align(
            self.surfaces,
            &self.outline.samples,
            pose,
            &prior,
            FROM_AFAR,
        )
    }

    /// A match's fit, less what it takes to overrule the odometry with it.
    fn score(&self, found: &Match) -> f64 {
        let Some(motion) = self.motion else {
            return found.fit;
        };
        let [position, heading] = self
            .lidar
            .record
            .margins(&motion, &self.unmoved.inv_mul(&found.pose));
        if found.fit < CONVINCING_FIT {
            found.fit - 2.0 * position.max(heading)
        } else if self.lidar.is_restless() {
            found.fit - position.max(heading)
        } else {
            found.fit - position.min(0.1)
        }
    }

    /// Odometry may have the wrong sign, slip or jump, but another guess must fit clearly better.
    fn best_match(&self, view: &View) -> Match {
        let (expected, samples) = (self.expected(), &self.outline.samples);
        let first = self.align_from(expected.pose);
        let mut best = (first, self.score(&first));
        let offer = |best: &mut (Match, f64), found: Match, margin: f64| {
            let score = self.score(&found) - margin;
            if score > best.1 {
                *best = (found, score);
            }
        };
        if best.1 < first.fit {
            offer(
                &mut best,
                align(
                    self.surfaces,
                    samples,
                    expected.pose,
                    &expected,
                    FROM_NEARBY,
                ),
                0.0,
            );
            let fit = fit(self.surfaces, samples, &expected.pose);
            offer(
                &mut best,
                Match {
                    pose: expected.pose,
                    information: Information::zeros(),
                    fit,
                },
                0.0,
            );
        }

        // New ground fits the map badly, and any bare wall fits any other. So a match that leaves a
        // direction open says nothing against plausible odometry, or a match that fits nearly as well.
        let is_plausible = LazyCell::new(|| self.is_odometry_plausible(view, &first.pose));
        let offer = |best: &mut (Match, f64), found: Match, margin: f64| {
            let is_close = found.fit < best.0.fit + margin;
            if !(found.is_degenerate() && (is_close || *is_plausible)) {
                offer(best, found, margin);
            }
        };
        let mut tried = vec![expected.pose, first.pose];
        let reverse = |motion: Pose2| {
            self.unmoved * Pose2::from_parts(motion.translation.inverse(), motion.rotation)
        };
        for guess in self
            .motion
            .map(reverse)
            .into_iter()
            .chain([self.steady(), self.unmoved])
        {
            if best.1 + MARGIN < 1.0 && !tried.iter().any(|pose| is_near(pose, &guess, 0.05, 0.03))
            {
                tried.push(guess);
                offer(&mut best, self.align_from(guess), MARGIN);
            }
        }

        if best.0.fit < (0.75 * self.lidar.usual_fit).max(MIN_FIT) {
            // Among the many poses of a search, one may fit by chance.
            let (least, margin) = if self.motion.is_some() {
                (CONVINCING_FIT, 3.0 * MARGIN)
            } else {
                (MIN_FIT, MARGIN)
            };
            let is_credible = |found: &Match| {
                let [appeared, vanished] = view.changes(self.outline, &found.pose);
                found.fit >= least && appeared + vanished < 0.3
            };
            for centre in [expected.pose, self.steady()]
                .iter()
                .take(1 + usize::from(self.has_leapt()))
            {
                if let Some(found) = self.search(centre).filter(is_credible) {
                    offer(&mut best, found, margin);
                }
            }
        }
        best.0
    }

    /// Whether the odometry is far from where a steady speed would lead.
    fn has_leapt(&self) -> bool {
        let (metres, radians) = (WINDOW.metres / 2.0, WINDOW.radians / 2.0);
        !is_near(&self.expected().pose, &self.steady(), metres, radians)
    }

    /// Whether there is odometry, and nothing speaks against the `pose` to which it leads.
    fn is_odometry_plausible(&self, view: &View, pose: &Pose2) -> bool {
        self.motion.is_some()
            && !self.has_leapt()
            && view.changes(self.outline, pose).iter().sum::<f64>() < UNCHANGED
    }

    fn search(&self, centre: &Pose2) -> Option<Match> {
        let obstacles = self
            .surfaces
            .positions_near(centre.translation.vector, SEARCH_RANGE);
        let grid = ScoreGrid::new(&obstacles, std::iter::empty(), 0.15);
        Some(self.align_from(grid.search(&self.outline.samples, centre, WINDOW)?.pose))
    }

    /// Whether a pose is farther from the expected one than the robot's pace explains.
    fn is_leap(&self, pose: &Pose2) -> bool {
        let step = self.motion.unwrap_or(self.lidar.step);
        let (metres, radians) = separation(&step, &Pose2::identity());
        !is_near(
            pose,
            &self.expected().pose,
            0.3 + 2.0 * metres,
            0.4 + radians,
        )
    }

    /// Whether the fit has suddenly fallen because the scan shows another place than the latest
    /// key scan.
    fn contradicts(&self, view: &View, found: &Match) -> bool {
        let is_expected = is_near(&found.pose, &self.expected().pose, 0.15, 0.1);
        let fits_worse = found.fit < 0.8 * self.lidar.usual_fit;
        if !(fits_worse || self.was_unsure) || (is_expected && found.fit >= CONVINCING_FIT) {
            return false;
        }
        let [appeared, vanished] = view.changes(self.outline, &found.pose);
        // Somewhere in a wide window, a corner of another place fits a corner of this one.
        if fits_worse && self.is_leap(&found.pose) && appeared + vanished > UNCHANGED {
            return true;
        }
        if self.motion.is_none() || self.was_unsure {
            return appeared + vanished > found.fit / 2.0;
        }
        // A crowd, or the ground under a tipping lidar, hides a part of the place or clears from
        // it, but seldom both at once. Where that keeps happening, only odometry can be followed.
        let is_one_sided = appeared.min(vanished) < (found.fit - 0.1) / 3.0;
        let is_partial = is_expected && is_one_sided && found.fit > 0.15;
        let is_plain = self.lidar.usual_fit > if self.lidar.is_restless() { 0.72 } else { 0.6 };
        is_plain && !is_partial && appeared + vanished > (found.fit / 2.0).max(0.2)
    }
}
