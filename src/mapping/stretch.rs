//! A thread's share of [`Mapper::insert_all`](super::Mapper::insert_all).

use super::evidence::pass_counts::Runs;
use super::ray_casting::RayCaster;
use super::totals::Totals;
use super::{PosedScan, Skip};
use crate::settings::Settings;

/// Consecutive scans, counted but not yet part of the map. Stretches are used again, because fresh
/// memory costs as much as the counting.
#[derive(Default)]
pub(super) struct Stretch {
    pub runs: Runs,
    pub caster: RayCaster,
    pub totals: Totals,
    pub largest_demand: usize,
    pub results: Vec<Result<(), Skip>>,
}

impl Stretch {
    /// `None` if a limit is reached. Which scans that refuses depends on all before them.
    pub fn count(mut self, scans: &[PosedScan], settings: &Settings, bytes: u64) -> Option<Self> {
        (self.totals, self.largest_demand) = Default::default();
        let caster = &mut self.caster;
        for scan in scans {
            let result = caster.sweep.place(scan, settings);
            if result.is_ok() {
                self.totals = self.totals.plus(Totals::of(caster), settings).ok()?;
                self.largest_demand = self.largest_demand.max(caster.large_demand(0));
                if (self.runs.entries.bytes() + self.largest_demand) as u64 > bytes {
                    return None;
                }
                caster.count(&mut self.runs, settings.update);
            }
            self.results.push(result);
        }
        Some(self)
    }
}
