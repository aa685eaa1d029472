//! The cells that a beam passes.
//!
//! With M and m the larger and the smaller of the differences between the two cells, a ray passes
//! M cells: cell k lies k steps along the longer axis and floor((2km + M - 1) / 2M) along the
//! shorter. This is Bresenham's line with an exact half on the start's side. The first cell is
//! passed; the last is not.

use super::Cell;
use super::branchless::nearest;

/// The longest ray, in cells.
pub(crate) const MAX_RAY_CELLS: i32 = 1 << 15;

/// The fractional bits of a [`Line`]'s position on the shorter axis.
pub(crate) const FRACTION_BITS: u32 = 40;

/// A beam between two cells.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C)]
pub(crate) struct Ray {
    pub from: Cell,
    pub to: Cell,
    /// The log-odds of the hit in `to`, or 0 if the beam ends in free space.
    pub log_odds: f64,
    /// How many of its first cells it clears: all but `to`, unless it stops short of a surface.
    pub passed: i32,
    /// How many of its first cells the outline of a `per_scan` sweep covers.
    pub covered: i32,
}

/// A ray in steps along its longer axis, with the other axis in fixed point.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Line {
    /// Whether the longer axis is y.
    pub is_steep: bool,
    /// The direction along the longer axis: 1 or -1.
    pub step: i32,
    /// The number of cells before the last.
    pub length: i32,
    /// The change on the shorter axis per step.
    pub slope: i64,
}

impl Ray {
    #[inline]
    pub fn new(from: Cell, to: Cell, log_odds: f64) -> Self {
        Self {
            from,
            to,
            log_odds,
            passed: (to.x - from.x).abs().max((to.y - from.y).abs()),
            covered: 0,
        }
    }

    /// The number of cells before `to`.
    #[inline]
    pub fn length(&self) -> i32 {
        (self.to.x - self.from.x)
            .abs()
            .max((self.to.y - self.from.y).abs())
    }

    #[inline]
    pub fn is_hit(&self) -> bool {
        self.log_odds > 0.0
    }

    #[inline]
    pub fn line(&self) -> Line {
        let (dx, dy) = (self.to.x - self.from.x, self.to.y - self.from.y);
        let is_steep = dy.abs() > dx.abs();
        let (major, minor) = if is_steep { (dy, dx) } else { (dx, dy) };
        let length = major.abs();
        let slope = f64::from(minor) / f64::from(length.max(1));
        Line {
            is_steep,
            step: (major >> 31) | 1,
            length,
            slope: nearest(slope * (1u64 << FRACTION_BITS) as f64),
        }
    }

    /// The cells passed, in order.
    pub fn passes(&self) -> impl Iterator<Item = Cell> + use<> {
        let (from, line) = (self.from, self.line());
        (0..self.passed).map(move |k| {
            let (major, minor) = (k * line.step, (line.minor(k) >> FRACTION_BITS) as i32);
            let (dx, dy) = if line.is_steep {
                (minor, major)
            } else {
                (major, minor)
            };
            Cell::new(from.x + dx, from.y + dy)
        })
    }
}

impl Line {
    /// The position on the shorter axis after `k` steps; its whole part counts cells from the start.
    ///
    /// It is exact. True positions are multiples of 1/2M, at least 2^-17 apart, and the slope's
    /// rounding adds up to under 2^-24. The nudge of 2^-20 lies between the two, so it decides
    /// exact halves and nothing else.
    #[inline]
    pub fn minor(&self, k: i32) -> i64 {
        const HALF: i64 = 1 << (FRACTION_BITS - 1);
        const NUDGE: i64 = 1 << (FRACTION_BITS - 20);
        let start = if self.slope < 0 {
            HALF + NUDGE
        } else {
            HALF - NUDGE
        };
        start + self.slope * i64::from(k)
    }
}
