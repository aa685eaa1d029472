//! Placing a scan on a map that is known only as a set of obstacles, such as a saved one.

use super::align::{FROM_AFAR, Prior, align};
use super::buckets::Buckets;
use super::line::Line;
use super::outline::Outline;
use super::search::{SEARCH_RANGE, ScoreGrid, Window};
use super::surfaces::{Piece, Surfaces};
use crate::slam::planar::{Information, Pose2, Vec2, information};

/// A line is fitted to the obstacles within this many metres.
const LINE_RADIUS: f64 = 0.25;

/// Obstacles that do not move.
#[derive(Clone, Debug)]
pub(crate) struct FixedMap(Surfaces);

/// Where a scan fits a [`FixedMap`] best.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placement {
    pub pose: Pose2,
    pub information: Information,
    /// The share of the scan's points that lie on an obstacle, from 0 to 1.
    pub fit: f64,
    /// Whether a clearly different pose in the window fits nearly as well.
    pub is_ambiguous: bool,
}

impl FixedMap {
    /// From obstacles such as the centres of occupied cells, at most 0.2 m apart along a wall.
    pub fn new(obstacles: &[Vec2]) -> Self {
        let buckets = Buckets::new(obstacles, |obstacle| *obstacle, LINE_RADIUS);
        let faces = |obstacle: &Vec2| {
            let mut near = Vec::new();
            buckets.visit_near(*obstacle, LINE_RADIUS, |other| near.push(*other));
            near.retain(|other| (other - obstacle).norm() <= LINE_RADIUS);
            let line = Line::through(&near);
            let is_straight = near.len() > 2 && line.across < 0.25 * line.along;
            let normal = line.normal * f64::from(is_straight);
            // Nothing says from which side a wall was seen.
            [normal, -normal].map(|normal| Piece {
                position: obstacle + normal * normal.dot(&(line.centre - obstacle)),
                normal,
                is_straight,
                points: 1.0,
            })
        };
        Self(Surfaces::from_pieces(
            &obstacles.iter().flat_map(faces).collect::<Vec<_>>(),
        ))
    }

    /// Places a scan from a guess that is right to some decimetres and degrees.
    pub fn align(&self, outline: &Outline, guess: Pose2) -> Placement {
        let prior = Prior {
            pose: guess,
            information: information(0.1, 0.1),
        };
        let found = align(&self.0, &outline.samples, guess, &prior, FROM_AFAR);
        Placement {
            pose: found.pose,
            information: found.information,
            fit: found.fit,
            is_ambiguous: false,
        }
    }

    /// Places a scan anywhere within `window` of `guess`. `None` if too little of it fits anywhere.
    pub fn search(&self, outline: &Outline, guess: Pose2, window: Window) -> Option<Placement> {
        let obstacles = self
            .0
            .positions_near(guess.translation.vector, SEARCH_RANGE + window.metres);
        let cell = (window.metres / 100.0).max(0.1);
        let grid = ScoreGrid::new(&obstacles, std::iter::empty(), cell);
        let found = grid.search(&outline.samples, &guess, window)?;
        Some(Placement {
            is_ambiguous: found.is_ambiguous,
            ..self.align(outline, found.pose)
        })
    }
}
