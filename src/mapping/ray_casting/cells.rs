//! Observations of cells that were found one by one.

use super::RayCaster;
use crate::mapping::evidence::pass_counts::Runs;
use crate::mapping::evidence::store::Store;
use crate::mapping::heights::Found;
use crate::settings::Settings;

impl RayCaster {
    /// Fuses the passes and then the hits of the sweep. A cell may repeat.
    pub fn observe_cells(
        &mut self,
        store: &mut Store,
        settings: &Settings,
        counts_passes: bool,
        found: &Found,
    ) {
        let mut count = |runs: &mut Runs| {
            for (index, marked) in &found.open_space {
                runs.pass_tile(*index, marked);
            }
            for &cell in &found.passes {
                let at = runs.claim(cell);
                *runs.entries.get_mut(at) += 1;
            }
            for &(cell, log_odds) in &found.hits {
                let at = runs.claim(cell);
                self.updates.push(runs.settle(at, log_odds));
            }
        };
        if counts_passes {
            count(&mut store.runs);
        } else {
            let counts = self.counts.get_or_insert_default();
            count(counts);
            store.settle_scan(counts, &mut self.updates, self.sweep.origin, settings);
        }
    }
}
