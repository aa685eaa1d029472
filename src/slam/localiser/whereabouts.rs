//! What the localiser is told of the robot's place, and what it tells.

use super::evidence::Evidence;
use super::hypothesis::Filter;
use super::{Disagreement, Localiser};
use crate::slam::parameters::{
    BASIN, GIVEN_ERROR, LOOK_ALIKE_MISFIT, LOOKS_KEPT, POOR_MISFIT, RECENT_LOOKS, SURE_LEAD,
};
use crate::slam::planar::{Covariance, Pose2, Twist, coordinates, stepped};

/// The most candidates that are named.
const MOST_CANDIDATES: usize = 8;

/// Where a guess comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    /// A user has said so. It is obeyed until the scans contradict it.
    Given,
    /// The robot was there a moment ago, or when its map was saved. It decides between places that look alike.
    LastKnown,
    /// The robot may have been moved since. It only tips the balance.
    Remembered,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Guess {
    /// The front end's frame on the map.
    pub frame: Pose2,
    /// That of the robot's pose, along its own axes.
    pub covariance: Covariance,
    pub trust: Trust,
}

impl Guess {
    pub fn hint(frame: Pose2, trust: Trust) -> Self {
        let covariance = BASIN.covariance();
        Self {
            frame,
            covariance,
            trust,
        }
    }

    pub fn given(frame: Pose2, covariance: &Covariance) -> Self {
        Self {
            frame,
            covariance: covariance + GIVEN_ERROR.covariance(),
            trust: Trust::Given,
        }
    }
}

/// What the robot's place on the map rests on, or why it has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Certainty {
    /// It has not been found yet.
    #[default]
    Searching,
    /// The scans fit best where it is remembered to be, but nearly as well elsewhere.
    Presumed,
    Given,
    Found,
    /// The scans have contradicted a given pose.
    Contradicted,
    /// They have stopped fitting where it was.
    Carried,
}

impl Certainty {
    pub fn is_committed(self) -> bool {
        matches!(self, Self::Given | Self::Found)
    }

    /// Whether there is a pose to go by, if only a presumed one.
    pub fn has_pose(self) -> bool {
        self.is_committed() || self == Self::Presumed
    }

    /// What it becomes at a break in tracking.
    pub fn interrupted(self) -> Self {
        match self {
            Self::Given | Self::Found => Self::Carried,
            Self::Presumed => Self::Searching,
            other => other,
        }
    }
}

/// The link from the front end's frame to the map.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fix {
    filter: Filter,
    /// The filter's pose in the front end's frame.
    tracked: Pose2,
    /// What rivals nearby add to its covariance.
    spread: Covariance,
}

impl Fix {
    /// A guess as it stands, for a robot at this pose in the front end's frame.
    pub fn of(guess: &Guess, tracked: Pose2) -> Self {
        Self {
            filter: Filter::new(guess.frame * tracked, &guess.covariance),
            tracked,
            spread: Covariance::zeros(),
        }
    }

    /// The front end's frame on the map.
    pub fn frame(&self) -> Pose2 {
        self.filter.pose * self.tracked.inverse()
    }

    /// A pose of the front end's frame on the map, with its covariance along its own axes.
    pub fn place(&self, tracked: &Pose2) -> (Pose2, Covariance) {
        let mut filter = self.filter;
        filter.predict(&self.tracked.inv_mul(tracked), &self.spread);
        (filter.pose, filter.covariance())
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Whereabouts {
    pub certainty: Certainty,
    /// The best hypothesis. It is the robot's place only if the localiser is committed.
    pub fix: Option<Fix>,
    /// While it is not, the front end's frame under each of the likeliest hypotheses, best first.
    pub candidates: Vec<Pose2>,
    /// Whether the best of those fits well, so that only its rivals stand in the way.
    pub is_ambiguous: bool,
    /// Whether the committed hypothesis fits poorly.
    pub fits_poorly: bool,
    /// Whether the walls fit another place better, though not yet surely.
    pub is_contested: bool,
    /// How many looks the best hypothesis rests on.
    pub looks: usize,
    /// The metres of the map that stand for a true one, if the drive shows that they differ.
    pub scale: Option<f64>,
}

impl Localiser {
    pub(super) fn fix(&self) -> Option<Fix> {
        let (best, look) = (self.hypotheses.first()?, self.looks.back()?);
        // The rivals of a committed hypothesis are all near it, and the pose is their mean.
        let (mut sum, mut squares, mut total) = (Twist::zeros(), Covariance::zeros(), 1.0);
        for (rival, deficit) in self
            .hypotheses
            .iter()
            .zip(&self.deficits)
            .skip(1)
            .filter(|_| self.is_committed())
        {
            let weight = (-f64::from(deficit.max(0.0)).powi(2) / 2.0).exp();
            let offset = coordinates(&best.newest.pose.inv_mul(&rival.newest.pose));
            (sum, squares, total) = (
                sum + offset * weight,
                squares + offset * offset.transpose() * weight,
                total + weight,
            );
        }
        let (mean, mut filter) = (sum / total, best.newest);
        filter.pose = stepped(&filter.pose, &mean);
        Some(Fix {
            filter,
            tracked: look.tracked,
            spread: squares / total - mean * mean.transpose(),
        })
    }

    pub fn whereabouts(&self) -> Whereabouts {
        let fix = self.fix();
        let mut poses: Vec<Pose2> = Vec::new();
        let open = self
            .hypotheses
            .iter()
            .zip(&self.deficits)
            .filter(|(_, deficit)| **deficit < SURE_LEAD);
        for (hypothesis, _) in open.filter(|_| !self.is_committed()) {
            let pose = hypothesis.newest.pose;
            if poses.len() < MOST_CANDIDATES
                && !poses.iter().any(|it| BASIN.times(3.0).joins(it, &pose))
            {
                poses.push(pose);
            }
        }
        let best = self.hypotheses.first();
        let fits_well =
            |best| Evidence::of(&self.looks, LOOKS_KEPT).mean_misfit(best) < LOOK_ALIKE_MISFIT;
        Whereabouts {
            certainty: self.certainty,
            fix,
            is_ambiguous: poses.len() > 1 && best.is_some_and(fits_well),
            candidates: poses
                .iter()
                .zip(fix.iter().cycle())
                .map(|(pose, fix)| pose * fix.tracked.inverse())
                .collect(),
            fits_poorly: self.is_committed()
                && self.looks.len() > RECENT_LOOKS / 2
                && self.watch.misfit > POOR_MISFIT,
            is_contested: self.is_committed() && (self.watch.contested > 0 || self.watch.is_jolted),
            looks: self.looks.len(),
            scale: best
                .and_then(|it| it.newest.shown_scale())
                .filter(|_| self.is_committed()),
        }
    }

    pub fn disagreements(&self) -> Vec<Disagreement> {
        self.disagreements.largest(&self.map)
    }
}
