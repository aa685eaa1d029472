//! How much has been fused, and the limits on that.

use super::Skip;
use super::ray_casting::RayCaster;
use crate::grid::CellRect;
use crate::settings::Settings;

/// Once in this many beams, runs of at least this length are handed to the rules. No run can then
/// outgrow its 31 bits.
pub(super) const LONGEST_RUN: u64 = 1 << 29;

/// The longest side of a map, in cells. Whole rows are held in memory when it is written.
const LONGEST_SIDE: usize = 2_000_000;

/// What has been fused so far.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub scans: u64,
    pub beams: u64,
    pub bounds: Option<CellRect>,
}

impl Totals {
    /// The sum of both, unless its bounding box is too large.
    pub fn plus(self, other: Self, settings: &Settings) -> Result<Self, Skip> {
        let bounds = self
            .bounds
            .into_iter()
            .chain(other.bounds)
            .reduce(CellRect::union);
        let is_too_large = |bounds: CellRect| {
            bounds.area() > settings.max_cells || bounds.width().max(bounds.height()) > LONGEST_SIDE
        };
        if bounds.is_some_and(is_too_large) {
            return Err(Skip::TooManyCells);
        }
        Ok(Self {
            scans: self.scans.saturating_add(other.scans),
            beams: self.beams.saturating_add(other.beams),
            bounds,
        })
    }

    /// The totals of the scan that the caster has placed.
    pub fn of(caster: &RayCaster) -> Self {
        Self {
            scans: 1,
            beams: caster.sweep.rays.len() as u64,
            bounds: caster.sweep.bounds,
        }
    }
}
