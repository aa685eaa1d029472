//! Which ranges count, and how far their beams reach.

use crate::grid::branchless::least;
use crate::mapping::Scan;
use crate::settings::{Carving, Settings};

/// REP 117 and the range settings for one scan. Limits are compared as `f32`, as the ranges are
/// stored, so a range printed as 7.92 is neither above nor below a limit of 7.92.
#[derive(Clone, Copy)]
pub(super) struct RangeLimits {
    shortest: f32,
    longest_hit: f32,
    longest_valid: f32,
    max_range: f32,
    clears_beyond: bool,
    /// How far a beam without a return clears.
    no_return: f32,
}

impl RangeLimits {
    pub fn new(scan: &Scan, settings: &Settings) -> Self {
        let max_range = settings.max_range as f32;
        let longest_valid = scan.range_max.min(f32::MAX);
        let longest_hit = match settings.max_range_margin {
            0.0 => max_range,
            margin => ((settings.max_range * (1.0 - margin)) as f32).next_down(),
        };
        let reach = max_range.min(longest_valid);
        Self {
            shortest: scan
                .range_min
                .max(settings.min_range as f32)
                .max(f32::MIN_POSITIVE),
            longest_hit: longest_hit.min(longest_valid),
            longest_valid,
            max_range,
            clears_beyond: settings.beyond_max_range == Carving::Clear,
            no_return: match settings.no_return {
                Carving::Clear => reach.max(0.0),
                Carving::Ignore => 0.0,
            },
        }
    }

    #[inline]
    pub fn is_hit(&self, range: f32) -> bool {
        (range >= self.shortest) & (range <= self.longest_hit)
    }

    /// How far the beam reaches; 0 if it carves nothing.
    #[inline]
    pub fn reach(&self, range: f32) -> f32 {
        let is_valid = (range >= self.shortest) & (range <= self.longest_valid);
        let carves = is_valid & ((range <= self.max_range) | self.clears_beyond);
        let otherwise = if range == f32::INFINITY {
            self.no_return
        } else {
            0.0
        };
        if carves {
            least(range, self.max_range)
        } else {
            otherwise
        }
    }

    /// How far the beam reaches and whether it ends in a hit, unless it carves nothing.
    #[inline]
    pub fn judge(&self, range: f32) -> Option<(f32, bool)> {
        let reach = self.reach(range);
        (reach > 0.0).then_some((reach, self.is_hit(range)))
    }
}
