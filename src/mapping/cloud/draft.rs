//! Neighbouring beams of a fan, joined where they are as good as one.

use super::fans::{Beam, End};
use super::ground::Ground;
use crate::grid::branchless::least;

/// Beams are joined across a gap of up to this many metres, if their reaches differ by less than
/// the second figure on an obstacle, or the third elsewhere.
const JOINED: (f32, f32, f32) = (0.03, 0.08, 0.25);
/// Beams that were joined over these metres of reach end on an underside.
const UNDERSIDE: f32 = 0.2;

/// One beam, or several, on its way into a fan.
#[derive(Clone, Copy)]
pub(super) struct Draft {
    pub reach: f32,
    /// That of the lowest of the beams.
    pub lowest_reach: f32,
    pub slopes: [f32; 2],
    pub ground: f32,
    pub end: End,
}

impl Draft {
    /// Ends it where it has risen by these metres.
    pub fn cut_at(&mut self, rise: f32, ground: &Ground) {
        let crossing = rise / self.slopes[0];
        if crossing > 0.0 && crossing < self.reach {
            (self.reach, self.ground) = (crossing, ground.at(crossing));
        }
    }

    /// Takes in the next beam up, if the two are as good as one.
    #[inline]
    pub fn join(&mut self, above: &Self) -> bool {
        let depth = if self.end == End::Obstacle {
            JOINED.1
        } else {
            JOINED.2
        };
        let is_close = (self.end == above.end)
            & ((above.slopes[0] - self.slopes[1]) * self.reach < JOINED.0)
            & ((self.reach - above.reach).abs() < depth);
        if is_close {
            (self.slopes[1], self.reach) = (above.slopes[1], least(self.reach, above.reach));
        }
        is_close
    }

    #[inline]
    pub fn beam(&self, sensor_height: f32) -> Beam {
        let height = |slope: f32| sensor_height + slope * self.reach;
        Beam::new(
            self.reach,
            [height(self.slopes[0]), height(self.slopes[1]), self.ground],
            self.end,
            self.lowest_reach - self.reach > UNDERSIDE,
        )
    }
}
