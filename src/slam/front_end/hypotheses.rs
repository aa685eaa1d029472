//! Placing one scan on the local map: either the odometry is right, or it has slipped, or the scan
//! shows another place. The explanation that costs least wins.

use super::sensor::SensorState;
use super::view::{Changes, View};
use crate::slam::matching::{Match, Matcher, MotionPrior, ScoreGrid, SkewPrior, SurfelMap};
use crate::slam::parameters::{
    BASIN, CALM, CLEAR_MARGIN, COVER_RANGE, LEAP_TAIL, LONG_SILENCE, MIN_POINTS, MIN_SUPPORT,
    MOVER_COST, OUTLIER_COST, RESTLESS, SEARCH_CELL, SLIP_COST, SUPPORT_DROP, SUPPORT_PER_CONFLICT,
    TRACKING_WINDOW, Tolerance,
};
use crate::slam::planar::Pose2;
use crate::slam::scan::FilteredScan;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The scan fits the map where it was expected.
    Fits,
    /// It fits elsewhere.
    Slipped,
    /// It shares too little with the map to tell.
    NewGround,
    /// It fits poorly where the odometry leads, and not well enough elsewhere to overrule that.
    Ambiguous,
    /// It shows only a cloth or a crowd that has closed in on the lidar.
    Hidden,
    /// It shows another place.
    Contradicts,
}

/// A scan, and all that is known of where it was taken.
pub(super) struct Hypotheses<'a> {
    pub map: &'a SurfelMap,
    pub scan: &'a FilteredScan,
    pub sensor: &'a SensorState,
    pub skew_prior: SkewPrior,
    pub odometry: Option<MotionPrior>,
    /// Where the lidar is if it has kept its velocity.
    pub steady: MotionPrior,
    /// Where it is if the odometry has gone on slipping as it did a moment ago.
    pub slipping: Option<Pose2>,
    /// Where it is if the odometry has the wrong sign, as from encoders that cannot tell the direction.
    pub reversed: Option<Pose2>,
    /// Whether the odometry has failed for good, so that it no longer decides what the points leave open.
    pub has_failed: bool,
    pub was_unsure: bool,
    /// The seconds for which the sensor was silent, beyond its usual period.
    pub silence: f64,
}

/// A match, with what it costs besides the points.
#[derive(Clone)]
struct Hypothesis {
    found: Match,
    cost: f64,
    is_expected: bool,
}

impl Hypotheses<'_> {
    fn expected(&self) -> &MotionPrior {
        self.odometry.as_ref().unwrap_or(&self.steady)
    }

    fn predictions(&self) -> impl Iterator<Item = Pose2> {
        let ahead = [self.steady.pose, self.expected().pose];
        ahead.into_iter().chain(self.reversed)
    }

    /// The expected pose, of which the scan says nothing.
    pub fn guess(&self) -> Match {
        Match {
            pose: self.expected().pose,
            ..Match::default()
        }
    }

    pub fn best(&self) -> (Match, Verdict) {
        if self.scan.surfels.len() < MIN_POINTS {
            return (
                self.guess(),
                if self.was_unsure {
                    Verdict::Hidden
                } else {
                    Verdict::NewGround
                },
            );
        }
        let mut matcher = Matcher::new(self.map, self.scan, 0.0, self.skew_prior);
        let best = self.tracked(&mut matcher);
        if self
            .sensor
            .views
            .front()
            .is_none_or(|view| view.surfels.len() < MIN_POINTS)
        {
            // A sensor's first points may share nothing with what the others saw.
            let is_found = best.found.fit.support >= MIN_SUPPORT;
            return (
                if is_found { best.found } else { self.guess() },
                Verdict::Fits,
            );
        }
        let verdict = |best: &Hypothesis| {
            if best.is_expected {
                Verdict::Fits
            } else {
                Verdict::Slipped
            }
        };
        let usual = (SUPPORT_DROP * self.sensor.usual_support).max(MIN_SUPPORT);
        // A corridor's walls fit all along it. After a step that is too long for a match to correct its
        // sign, the empty space must agree too.
        let is_mendable = |reversed: Pose2| BASIN.joins(&reversed, &best.found.pose);
        if best.found.fit.support >= usual
            && !self.was_unsure
            && !self.is_refuted(&best)
            && (self.reversed.is_none_or(is_mendable) || self.changes(&best).total() == 0.0)
        {
            let verdict = verdict(&best);
            return (best.found, verdict);
        }

        // The fit has fallen. The empty space tells new ground from a wrong pose.
        let expected = if best.is_expected {
            best.clone()
        } else {
            self.as_expected(&mut matcher)
        };
        let (expected_changes, support) = (self.changes(&expected), expected.found.fit.support);
        let is_predicted = self.odometry.is_some() && !self.is_refuted(&expected);
        let is_same_place = is_predicted && self.is_same_place(support, expected_changes);
        let is_steady = !self.was_unsure
            && !self.follows_gap()
            && expected_changes.total() == 0.0
            && support >= 2.0 * MIN_SUPPORT;
        let mut rivals = if best.is_expected && is_same_place && is_steady {
            Vec::new()
        } else {
            self.searched(&mut matcher)
        };
        rivals.extend(Some(best).filter(|it| !it.is_expected || self.odometry.is_none()));
        let is_ambiguous = rivals.iter().any(|it| self.casts_doubt(it, &expected));
        // Once the thread is lost, a corner that merely looks alike must not take it up.
        let least = if self.was_unsure && self.odometry.is_some() {
            usual
        } else {
            MIN_SUPPORT
        };
        rivals.retain(|it| {
            let support = it.found.fit.support;
            support >= least
                && !self.is_refuted(it)
                && self.changes(it).total() * SUPPORT_PER_CONFLICT < support
        });
        let has_a_say =
            is_predicted && (!self.follows_gap() || support >= MIN_SUPPORT || rivals.is_empty());
        rivals.retain(|it| !has_a_say || self.overrules(it, &expected));
        // The costs decide only between poses that fit about equally well.
        let contenders = rivals.iter().chain(has_a_say.then_some(&expected));
        let top = contenders.map(|it| self.score(it)).fold(0.0, f64::max);
        rivals.retain(|it| self.score(it) + CLEAR_MARGIN >= top);
        let best = has_a_say
            .then_some(expected)
            .into_iter()
            .chain(rivals)
            .reduce(|a, b| self.cheaper(a, b));

        match best.filter(|it| is_same_place || !it.is_expected || self.odometry.is_none()) {
            Some(best) if best.found.fit.support >= MIN_SUPPORT => {
                let verdict = verdict(&best);
                (best.found, verdict)
            }
            _ if self.is_covered() => (self.guess(), Verdict::Hidden),
            Some(best) if is_ambiguous => (best.found, Verdict::Ambiguous),
            Some(best) => (best.found, Verdict::NewGround),
            None => (self.guess(), Verdict::Contradicts),
        }
    }

    /// Whether the scan shows only something that is close, and closes round the lidar.
    fn is_covered(&self) -> bool {
        let (mut points, first) = (self.scan.positions(), self.scan.surfels[0].position);
        points.clone().filter(|it| it.norm() > COVER_RANGE).count() < MIN_POINTS
            && points.any(|it| it.dot(&first) < 0.0)
    }

    /// At a wrong pose, more points lie beside surfaces than on them. That says little in a restless
    /// scene, and nothing if the scan shows only one object, which may have moved.
    fn is_refuted(&self, hypothesis: &Hypothesis) -> bool {
        let (fit, largest) = (
            &hypothesis.found.fit,
            self.scan.objects.iter().map(|it| it.len()).max(),
        );
        fit.near_misses / tempering(self.sensor.unrest) > fit.support.max(MIN_SUPPORT)
            && self.scan.surfels.len() >= largest.unwrap_or(0) + MIN_POINTS
    }

    /// Whether the scan may have been taken where the odometry leads. A crowd, a door or the ground
    /// ahead of a lidar that tilts makes surfaces either appear or vanish, while the rest still fits.
    /// Another place does both, or leaves nothing that fits.
    fn is_same_place(&self, support: f64, Changes { appeared, vanished }: Changes) -> bool {
        let change = (appeared + vanished) / tempering(self.sensor.unrest);
        if self.was_unsure {
            return support >= MIN_SUPPORT && change * SUPPORT_PER_CONFLICT < support;
        }
        let is_one_sided = appeared.min(vanished) * SUPPORT_PER_CONFLICT < support.max(MIN_SUPPORT);
        is_one_sided && (support >= MIN_SUPPORT / 2.0 || change < MIN_SUPPORT / 2.0)
    }

    /// Whether a rival suggests that the odometry has failed, even if it cannot overrule it. New ground
    /// puts few points beside the map's surfaces, and in a restless scene anything may fit by chance.
    fn casts_doubt(&self, rival: &Hypothesis, expected: &Hypothesis) -> bool {
        let fit = &expected.found.fit;
        self.sensor.unrest < RESTLESS
            && fit.near_misses * SUPPORT_PER_CONFLICT > fit.support
            && rival.found.fit.support >= MIN_SUPPORT.max(fit.support + CLEAR_MARGIN)
    }

    /// When scans go missing, the odometry's messages often do too.
    fn follows_gap(&self) -> bool {
        self.silence > LONG_SILENCE
    }

    /// How unlikely a pose is for a robot that does not jump. It is bounded, as scans may be missing.
    /// After a slip the velocity is in doubt, so only the surfaces can go on overruling the odometry.
    fn swerve_cost(&self, pose: &Pose2) -> f64 {
        if self.slipping.is_some() || self.follows_gap() {
            0.0
        } else {
            self.steady.cost(pose).min(2.0 * SLIP_COST)
        }
    }

    /// How unlikely a failure is to have put the lidar at a pose. Most are found near one of the
    /// predictions, but a few are far off.
    fn leap_cost(&self, pose: &Pose2) -> f64 {
        let squared = self
            .predictions()
            .map(|it| MotionPrior::new(it, BASIN).cost(pose))
            .fold(f64::INFINITY, f64::min);
        LEAP_TAIL * squared.ln_1p()
    }

    fn as_expected(&self, matcher: &mut Matcher) -> Hypothesis {
        // Odometry that has failed for good leads no match, and can only turn out to agree with one.
        let prior = match self.has_failed {
            true => &self.steady,
            false => self.expected(),
        };
        // Trusting the points less comes to the same as trusting the odometry more.
        let trust = self.odometry.map_or(1.0, |_| tempering(self.sensor.unrest));
        let found = matcher.align(
            prior.pose,
            Tolerance::of(&prior.covariance),
            &MotionPrior {
                covariance: prior.covariance / trust,
                ..*prior
            },
        );
        let odometry_cost = self
            .odometry
            .map_or(0.0, |odometry| odometry.cost(&found.pose));
        Hypothesis {
            cost: odometry_cost + self.swerve_cost(&found.pose),
            found,
            is_expected: true,
        }
    }

    /// The match that the scan alone leads to from `start`.
    fn as_slipped(&self, matcher: &mut Matcher, start: Pose2, centre: Pose2) -> Hypothesis {
        let prior = MotionPrior {
            pose: centre,
            ..self.steady
        };
        let found = matcher.align(start, Tolerance::of(&prior.covariance), &prior);
        // A small step aside may only undo what the odometry has added unseen.
        let is_step = self.odometry.is_some() && BASIN.joins(&found.pose, &self.steady.pose);
        let swerve_cost = if is_step {
            0.0
        } else {
            self.swerve_cost(&found.pose)
        };
        // Odometry that has just failed may well fail again, but one object still cannot show that.
        // Once it has failed for good, it is the odometry that must show that it works.
        let slip_cost = if self.has_failed {
            -SLIP_COST
        } else if self.slipping.is_some() {
            f64::from(MOVER_COST) + 1.0
        } else {
            SLIP_COST
        };

        Hypothesis {
            cost: swerve_cost
                + self
                    .odometry
                    .map_or(0.0, |_| slip_cost + self.leap_cost(&found.pose)),
            found,
            is_expected: false,
        }
    }

    /// The better of the poses to which the odometry and a steady velocity lead.
    fn tracked(&self, matcher: &mut Matcher) -> Hypothesis {
        let expected = self.as_expected(matcher);
        let Some(odometry) = &self.odometry else {
            return expected;
        };
        let slipping = self
            .slipping
            .filter(|it| BASIN.times(2.0).joins(it, &self.steady.pose));
        let (pose, steady) = (expected.found.pose, slipping.unwrap_or(self.steady.pose));
        let start = if BASIN.times(0.15).joins(&pose, &steady) {
            pose
        } else {
            steady
        };
        let slipped = self.as_slipped(matcher, start, steady);
        // What the odometry could well have reported is no slip.
        let is_distinct = odometry.cost(&slipped.found.pose) > OUTLIER_COST;
        if self.is_refuted(&expected) && !self.is_refuted(&slipped) {
            slipped
        } else if is_distinct && self.overrules(&slipped, &expected) {
            self.cheaper(expected, slipped)
        } else {
            expected
        }
    }

    /// The poses that a search finds around each of the predictions.
    fn searched(&self, matcher: &mut Matcher) -> Vec<Hypothesis> {
        let steady = self.steady.pose;
        let grid = ScoreGrid::around(steady.translation.vector, self.map.positions(), SEARCH_CELL);
        let mut centres = Vec::new();
        for pose in self.predictions() {
            let is_covered = |centre| TRACKING_WINDOW.times(0.5).joins(centre, &pose);
            if !centres.iter().any(is_covered) {
                centres.push(pose);
            }
        }
        let window = TRACKING_WINDOW.times((self.silence / LONG_SILENCE).clamp(1.0, 8.0));
        let search = |centre| grid.search(self.scan, centre, window, MIN_SUPPORT);
        let starts = centres.iter().flat_map(search);
        starts
            .map(|start| self.as_slipped(matcher, start, start))
            .collect()
    }
}

impl Hypotheses<'_> {
    /// The factor by which the points that speak for a rival count less than their number suggests.
    /// Points that fit neither pose show a changing scene only as far as they contradict the empty
    /// space, since a scan that is far from the last one has many on new ground.
    fn discount(&self, rival: &Hypothesis, other: &Hypothesis) -> f64 {
        if self.has_failed {
            return 1.0;
        }
        let support = rival.found.fit.support.max(other.found.fit.support);
        let unexplained = self.sensor.usual_support - support;
        let change = unexplained.min(self.sensor.unrest + CALM + self.changes(rival).total());
        tempering(self.sensor.unrest.max(change))
    }

    fn changes(&self, hypothesis: &Hypothesis) -> Changes {
        self.sensor
            .changes(&View::new(self.scan, hypothesis.found.pose))
    }

    /// The share of the points that lie on the map, less those that contradict it.
    fn score(&self, hypothesis: &Hypothesis) -> f64 {
        hypothesis.found.fit.support - self.changes(hypothesis).total()
    }

    fn cheaper(&self, first: Hypothesis, second: Hypothesis) -> Hypothesis {
        let gain = second.found.gain_over(&first.found, self.scan) / self.discount(&second, &first);
        if second.cost - gain < first.cost {
            second
        } else {
            first
        }
    }

    /// Where some points fit only at the odometry's pose and others only elsewhere, one of the two
    /// groups has moved or is the ground. Odometry that works decides unless its group is outweighed.
    fn overrules(&self, slipped: &Hypothesis, expected: &Hypothesis) -> bool {
        let [own, others] = [(slipped, expected), (expected, slipped)]
            .map(|(a, b)| a.found.witnesses_against(&b.found) as f64);
        self.odometry.is_none()
            || self.has_failed
            || own >= others * self.discount(slipped, expected)
    }
}

/// The factor by which the evidence of a scan is divided if this share of the scene keeps changing.
/// Points that move or lie on the ground err together, so they say less than their number suggests.
fn tempering(unrest: f64) -> f64 {
    1.0 + (unrest / RESTLESS).powi(3)
}
