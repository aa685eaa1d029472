//! Finding the robot on a map that was there before it started, and keeping it there.

use std::f64::consts::PI;

use rustc_hash::FxHashSet;

use crate::grid::{Cell, Lattice, Point, Pose};
use crate::mapping::MapView;
use crate::slam::matching::{FixedMap, Placement, Window};
use crate::slam::planar::{Pose2, Vec2, is_near, place, pose2, position_error, seen_from_above};
use crate::slam::tracking::KeyScan;

/// How far a guess may be off, and the squares in which a whole map is searched.
const NEAR: Window = Window {
    metres: 1.5,
    radians: 0.6,
};
const SQUARE: Window = Window {
    metres: 10.0,
    radians: PI,
};
/// The search goes this many squares to each side of the first guess.
const SQUARES: i32 = 3;
/// How many of the newest key scans must fit.
const WITNESSES: usize = 6;
/// The least score of a place that a guess leads to, and of one that only a search does.
const SURE_IF_GUESSED: f64 = 0.5;
const SURE_IF_SEARCHED: f64 = 0.75;
/// A place that scores this much more than another is clearly the better.
const MARGIN: f64 = 0.08;
/// Scans that leave the position open by more metres than this, as in a bare corridor, fit anywhere.
const DETERMINED: f64 = 0.05;
/// The least share of a scan that must lie on the map for a tie to it.
const TIE_FIT: f64 = 0.3;

/// Where the tracker's frame may lie in the map.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Guess {
    /// A user has said so.
    Given(Pose2),
    /// If the robot is where it was last saved or tracked.
    LastKnown(Pose2),
    /// A mere possibility, such as that it stands on the dock from which the map was begun.
    Assumed(Pose2),
}

impl Guess {
    /// The guesses for a robot whose `body` is there in the tracker's frame at the first scan, in
    /// the order in which to try them. The other poses are the body's on the map.
    pub fn at_start(body: &Pose, given: Option<Pose>, last_known: Option<Pose>) -> Vec<Self> {
        let correction = |pose: Pose| seen_from_above(&pose) * seen_from_above(body).inverse();
        let guesses = [
            given.map(correction).map(Self::Given),
            last_known.map(correction).map(Self::LastKnown),
            last_known
                .is_none()
                .then(|| Self::Assumed(correction(Pose::default()))),
        ];
        guesses.into_iter().flatten().collect()
    }

    fn correction(self) -> Pose2 {
        let (Self::Given(correction) | Self::LastKnown(correction) | Self::Assumed(correction)) =
            self;
        correction
    }
}

/// A place for the newest key scan, and how well the newest few bear it out.
#[derive(Clone, Copy)]
struct Candidate {
    found: Placement,
    score: f64,
}

impl Candidate {
    fn is_at(&self, pose: &Pose2) -> bool {
        is_near(&self.found.pose, pose, 0.3, 0.1)
    }

    fn is_unique(&self) -> bool {
        !self.found.is_ambiguous && position_error(&self.found.information) < DETERMINED
    }
}

pub(crate) struct Localiser {
    surfaces: FixedMap,
    lattice: Lattice,
    obstacles: FxHashSet<Cell>,
    /// The least and the greatest corner of the map.
    corners: [Vec2; 2],
}

impl Localiser {
    /// Wide searches are made at most at every so many key scans.
    pub(super) const SEARCH_EVERY: usize = 5;

    /// `None` if the map has no obstacle to go by.
    pub fn new(map: MapView) -> Option<Self> {
        let (lattice, bounds) = (map.lattice(), map.bounds()?);
        let cells = map.obstacles();
        let vector = |Point { x, y }| Vec2::new(x, y);
        let centres: Vec<_> = cells
            .iter()
            .map(|&cell| vector(lattice.centre(cell)))
            .collect();
        (!centres.is_empty()).then(|| Self {
            surfaces: FixedMap::new(&centres),
            lattice,
            obstacles: cells.into_iter().collect(),
            corners: [bounds.min, bounds.max].map(|cell| vector(lattice.centre(cell))),
        })
    }

    /// The place of the newest key scan, if it is sure: one that a guess leads to and no other
    /// nearby beats, or else, with `everywhere`, the only one on the map that fits.
    pub(super) fn find(
        &self,
        keys: &[KeyScan],
        guesses: &[Guess],
        everywhere: bool,
    ) -> Option<Placement> {
        let newest = keys.last()?;
        for guess in guesses {
            let expected = guess.correction() * newest.pose;
            let Some(near) = self
                .near(keys, expected)
                .filter(|near| near.score >= SURE_IF_GUESSED)
            else {
                continue;
            };
            let is_unbeaten = |margin| {
                let rival = self.search(keys, expected, SQUARE);
                rival.is_none_or(|rival| {
                    rival.is_at(&near.found.pose) || rival.score < near.score + margin
                })
            };
            let is_sure = match guess {
                // Only a place that fits far better outweighs a user's word.
                Guess::Given(_) => {
                    (near.is_at(&expected) || !near.found.is_ambiguous) && is_unbeaten(2.0 * MARGIN)
                }
                Guess::LastKnown(_) => near.is_unique() && is_unbeaten(MARGIN),
                Guess::Assumed(_) => {
                    near.is_at(&expected) && near.is_unique() && is_unbeaten(MARGIN)
                }
            };
            if is_sure {
                return Some(near.found);
            }
        }
        let centre = guesses.first().filter(|_| everywhere)?.correction() * newest.pose;
        self.anywhere(keys, centre.translation.vector)
    }

    fn near(&self, keys: &[KeyScan], expected: Pose2) -> Option<Candidate> {
        let aligned = self.judge(keys, self.surfaces.align(&keys.last()?.outline, expected));
        let is_better = |searched: &Candidate| searched.score > aligned.score + MARGIN;
        Some(
            self.search(keys, expected, NEAR)
                .filter(is_better)
                .unwrap_or(aligned),
        )
    }

    fn anywhere(&self, keys: &[KeyScan], centre: Vec2) -> Option<Placement> {
        let [low, high] = self.corners;
        let centre = centre.sup(&low).inf(&high);
        let steps = || (-SQUARES..=SQUARES).map(|step| 2.0 * SQUARE.metres * f64::from(step));
        let squares = steps().flat_map(|y| steps().map(move |x| centre + Vec2::new(x, y)));
        let squares = squares.filter(|at| (at - at.sup(&low).inf(&high)).amax() < SQUARE.metres);
        let found: Vec<_> = squares
            .filter_map(|at| self.search(keys, pose2(at.x, at.y, 0.0), SQUARE))
            .collect();
        let best = found.iter().max_by(|a, b| a.score.total_cmp(&b.score))?;
        let is_rival =
            |other: &Candidate| !other.is_at(&best.found.pose) && other.score + MARGIN > best.score;
        let is_sure =
            best.score >= SURE_IF_SEARCHED && best.is_unique() && !found.iter().any(is_rival);
        is_sure.then_some(best.found)
    }

    /// The place of the newest key scan, which the graph has at `expected`, if it sees the map.
    /// After `untied` key scans away from the map, the robot may have drifted.
    pub(super) fn follow(
        &self,
        keys: &[KeyScan],
        expected: Pose2,
        untied: usize,
    ) -> Option<Placement> {
        let outline = &keys.last()?.outline;
        let aligned = self.surfaces.align(outline, expected);
        if aligned.fit >= TIE_FIT && self.blocked(keys.last()?, &aligned.pose) < aligned.fit / 2.0 {
            return Some(aligned);
        } else if !untied.is_multiple_of(Self::SEARCH_EVERY) {
            return None;
        }
        let drift = Window {
            metres: (0.5 + 0.01 * untied as f64).min(SQUARE.metres),
            radians: (0.1 + 0.001 * untied as f64).min(NEAR.radians),
        };
        let searched = self.search(keys, expected, drift)?;
        (searched.score >= SURE_IF_GUESSED && searched.is_unique()).then_some(searched.found)
    }

    fn search(&self, keys: &[KeyScan], guess: Pose2, window: Window) -> Option<Candidate> {
        Some(self.judge(
            keys,
            self.surfaces.search(&keys.last()?.outline, guess, window)?,
        ))
    }

    /// The score is the share of points that lie on the map's obstacles, less that of the beams
    /// which would have passed through one, over the newest key scans since tracking began.
    fn judge(&self, keys: &[KeyScan], found: Placement) -> Candidate {
        let start = keys.iter().rposition(|key| key.link.is_none()).unwrap_or(0);
        let witnesses = &keys[start.max(keys.len().saturating_sub(WITNESSES))..];
        let correction = found.pose * keys[keys.len() - 1].pose.inverse();
        let score = |key: &KeyScan| {
            let expected = correction * key.pose;
            let aligned = self.surfaces.align(&key.outline, expected);
            let fit = if is_near(&aligned.pose, &expected, 0.2, 0.05) {
                aligned.fit
            } else {
                0.0
            };
            fit - self.blocked(key, &aligned.pose)
        };
        let score = witnesses.iter().map(score).sum::<f64>() / witnesses.len() as f64;
        Candidate { found, score }
    }

    /// The share of a scan's beams that meet an obstacle well before their end.
    fn blocked(&self, key: &KeyScan, pose: &Pose2) -> f64 {
        let (from, step) = (
            place(pose, key.outline.origin),
            0.7 * self.lattice.resolution,
        );
        let is_obstacle = |at: Vec2| {
            self.lattice
                .cell(Point::new(at.x, at.y))
                .is_some_and(|cell| self.obstacles.contains(&cell))
        };
        let is_blocked = |to: &Vec2| {
            let length = (to - from).norm();
            // A beam that grazes a wall runs through its cells for some way.
            let clear = 0.8 * length - 0.2 - 2.0 * step;
            (0..(clear / step) as usize)
                .any(|i| is_obstacle(from.lerp(to, i as f64 * step / length)))
        };
        let ends = key
            .outline
            .samples
            .iter()
            .map(|sample| place(pose, sample.position()));
        ends.filter(is_blocked).count() as f64 / key.outline.samples.len().max(1) as f64
    }
}
