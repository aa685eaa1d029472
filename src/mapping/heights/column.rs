//! What one cell remembers of heights.

use crate::grid::branchless::{greatest, least, nearest_small};
use crate::settings::Settings;

/// Heights are kept in centimetres up to this level, and in decimetres above it, up to 7.5 m.
const FINE_LEVELS: u8 = 200;
/// A 2D lidar sees what lies within this many levels of its plane.
pub(super) const PLANE_WIDTH: u8 = 4;
/// Beams that were this many levels apart, or closer, have missed nothing so tall.
const WIDEST_GAP: u8 = 30;
/// A return that leaves this many levels of its obstacle unaccounted for may shorten it.
const UNACCOUNTED: u8 = 10;

/// A height above the floor, as it is stored.
#[inline(always)]
pub(super) fn level(metres: f32) -> u8 {
    let level = least(100.0 * metres, 0.9 * f32::from(FINE_LEVELS) + 10.0 * metres);
    nearest_small(least(greatest(level, 0.0), 255.0)) as u8
}

#[inline]
pub(super) fn metres(level: u8) -> f32 {
    let coarse = level.saturating_sub(FINE_LEVELS);
    (f32::from(level) + 9.0 * f32::from(coarse)) / 100.0
}

/// The levels from `low` to `high`, both included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Band {
    pub low: u8,
    pub high: u8,
}

impl Band {
    #[inline(always)]
    pub fn between(low: f32, high: f32) -> Self {
        Self {
            low: level(low),
            high: level(high),
        }
    }

    /// What a 2D lidar's return at this level stands for.
    pub fn around(level: u8) -> Self {
        Self {
            low: level.saturating_sub(PLANE_WIDTH),
            high: level.saturating_add(PLANE_WIDTH),
        }
    }

    pub fn contains(self, level: u8) -> bool {
        (self.low..=self.high).contains(&level)
    }

    /// The levels that two bands share, less one. It is negative by their distance.
    fn overlap(self, other: Self) -> i32 {
        i32::from(self.high.min(other.high)) - i32::from(self.low.max(other.low))
    }

    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }
}

/// The heights at which beams have passed a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Passes {
    /// From the lowest beam to the highest.
    pub band: Band,
    /// The levels between two beams, when they were closest.
    pub gap: u8,
}

impl Passes {
    /// Those of a 2D lidar.
    pub fn at(level: u8) -> Self {
        Self {
            band: Band {
                low: level,
                high: level,
            },
            gap: u8::MAX,
        }
    }

    /// Whether one of the beams must have met an obstacle at these heights.
    pub fn would_meet(self, obstacle: Band) -> bool {
        obstacle.contains(self.band.low)
            || obstacle.contains(self.band.high)
            || self.band.overlap(obstacle) > i32::from(self.gap.min(WIDEST_GAP))
    }
}

/// By how many passes one hit is undone, and the most that any number of hits can take.
#[derive(Clone, Copy)]
pub(super) struct Weights {
    pub hit: u8,
    pub most: u8,
}

impl Weights {
    pub fn of(settings: &Settings) -> Self {
        let passes = |log_odds: f64| (log_odds / -settings.l_free).ceil().clamp(1.0, 120.0) as u8;
        let hit = passes(super::neighbours::usual_log_odds(settings));
        Self {
            hit,
            most: passes(settings.l_max).max(2 * hit),
        }
    }
}

/// Something that was hit in a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Span {
    band: Band,
    /// The beams that must yet go through it. At 0 it has been seen to be gone.
    weight: u8,
}

impl Span {
    fn stands(&self) -> bool {
        self.weight > 0
    }

    fn is_gone(&self) -> bool {
        self.weight == 0 && self.band != Band::default()
    }
}

/// The obstacles in a cell. Two are kept apart, such as a crate and someone who leans over it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Column([Span; 2]);

impl Column {
    pub(super) const BYTES: usize = 6;

    /// A cell without a floor. It holds something of no height, which no beam goes through, so
    /// that beams over it do not count.
    pub(super) const BRINK: Self = Self([
        Span {
            band: Band { low: 0, high: 0 },
            weight: 1,
        },
        Span {
            band: Band { low: 0, high: 0 },
            weight: 0,
        },
    ]);

    pub(super) fn of(band: Band, weight: u8) -> Self {
        Self([Span { band, weight }, Span::default()])
    }

    /// That of its firmest obstacle, or 0 without one.
    pub(super) fn weight(&self) -> u8 {
        self.0[0].weight.max(self.0[1].weight)
    }

    pub(super) fn obstacles(&self) -> impl Iterator<Item = Band> {
        self.0
            .iter()
            .filter(|span| span.stands())
            .map(|span| span.band)
    }

    /// Whether something at these heights has been seen to be gone.
    pub(super) fn was_cleared_at(&self, band: Band) -> bool {
        self.0
            .iter()
            .any(|span| span.is_gone() && span.band.overlap(band) >= 0)
    }

    /// Whether beams go through where something was.
    pub(super) fn is_seen_empty(&self, crosses: impl Fn(Band) -> bool) -> bool {
        self.0
            .iter()
            .any(|span| span.is_gone() && crosses(span.band))
    }

    pub(super) fn add(&mut self, band: Band, weight: u8, weights: Weights) {
        let fitness = |span: &Span| match (span.stands(), span.band.overlap(band)) {
            (true, 0..) => 3,
            (false, 0..) => 2,
            (false, _) => i32::from(!span.is_gone()),
            (true, distance) => distance,
        };
        let [first, second] = &mut self.0;
        let span = if fitness(second) > fitness(first) {
            second
        } else {
            first
        };
        span.band = if span.stands() {
            span.band.union(band)
        } else {
            band
        };
        span.weight = span.weight.saturating_add(weight).min(weights.most);
    }

    /// Weakens the obstacles that beams go through. `None` if there is none such, and otherwise
    /// whether that counts against the cell, which it does unless a firmer one goes unseen.
    pub(super) fn pass(&mut self, crosses: impl Fn(Band) -> bool) -> Option<bool> {
        let firmest = self.weight();
        let mut counts = None;
        for span in self
            .0
            .iter_mut()
            .filter(|span| span.stands() && crosses(span.band))
        {
            counts = counts.max(Some(span.weight == firmest));
            span.weight -= 1;
        }
        counts
    }

    /// For a cell that is hit at these heights: drops what beams go through above and below, so
    /// that a box does not inherit the height of whoever put it there.
    pub(super) fn narrow_to(&mut self, hit: Band, crosses: impl Fn(Band) -> bool) {
        for span in self.0.iter_mut().filter(|span| span.stands()) {
            if span.band.overlap(hit) < 0 {
                span.weight -= u8::from(crosses(span.band));
                continue;
            }
            let is_empty = |low: u8, high: u8| low < high && crosses(Band { low, high });
            if is_empty(hit.high.saturating_add(UNACCOUNTED), span.band.high) {
                span.band.high = hit.high;
            }
            if is_empty(span.band.low, hit.low.saturating_sub(UNACCOUNTED)) {
                span.band.low = hit.low;
            }
        }
    }

    pub(super) fn merge(&mut self, other: &Self, weights: Weights) {
        if *self == Self::default() {
            *self = *other;
            return;
        }
        for span in other.0.iter().filter(|span| span.stands()) {
            self.add(span.band, span.weight, weights);
        }
    }

    pub(super) fn to_bytes(self) -> [u8; Self::BYTES] {
        let [a, b] = self.0;
        [
            a.band.low,
            a.band.high,
            a.weight,
            b.band.low,
            b.band.high,
            b.weight,
        ]
    }

    /// `None` for a band that is upside down.
    pub(super) fn from_bytes(bytes: [u8; Self::BYTES]) -> Option<Self> {
        let span = |bytes: &[u8]| {
            let band = Band {
                low: bytes[0],
                high: bytes[1],
            };
            (band.low <= band.high).then_some(Span {
                band,
                weight: bytes[2],
            })
        };
        Some(Self([span(&bytes[..3])?, span(&bytes[3..])?]))
    }
}
