//! What is known of a place before its first scan.

use super::totals::Totals;
use super::{Mapper, Skip};
use crate::grid::{Cell, CellRect, TILE_AREA};

/// A known cell gets these log-odds, which by default are two hits or eight passes. That decides
/// the cell under every rule, and a second or two of scans can overturn it.
const LOG_ODDS: f64 = 4.0;
/// A sensor model that is too weak for that in this many observations is scaled up.
const MOST_OBSERVATIONS: f64 = 64.0;

impl Mapper {
    /// Adds a moderate amount of evidence for each cell, all of which are within `bounds`: that it
    /// is occupied if its flag is set, and otherwise that it is free. No scan is counted.
    pub(crate) fn insert_prior(
        &mut self,
        bounds: CellRect,
        cells: impl Iterator<Item = (Cell, bool)>,
    ) -> Result<(), Skip> {
        let covered = Totals {
            bounds: Some(bounds),
            ..Totals::default()
        };
        self.totals = self.totals.plus(covered, &self.settings)?;
        let [pass, hit] = [self.settings.l_free, self.settings.l_occ].map(|log_odds| {
            let size = log_odds.abs().max(LOG_ODDS / MOST_OBSERVATIONS);
            (size.copysign(log_odds), (LOG_ODDS / size).ceil() as u32)
        });
        let counts_passes = self.counts_passes() && pass.0 == self.settings.l_free;
        let mut updates = Vec::new();
        for (index, (cell, is_occupied)) in cells.enumerate() {
            let runs = &mut self.store.runs;
            let (at, (log_odds, times)) = (runs.claim(cell), if is_occupied { hit } else { pass });
            if counts_passes && !is_occupied {
                *runs.entries.get_mut(at) += times;
            } else {
                updates.extend((0..times).map(|_| runs.settle(at, log_odds)));
            }
            if index % TILE_AREA == 0 {
                self.store.apply(&mut updates);
                self.check_memory(0)?;
            }
        }
        self.store.apply(&mut updates);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Pose;
    use crate::mapping::{Layer, Scan};
    use crate::settings::Settings;

    #[test]
    fn under_every_rule_a_prior_decides_its_cells_survives_saving_and_gives_way_to_scans() {
        let variants = [
            ("cautious", "true"),
            ("half_life", "60"),
            ("l_free", "-0.3"),
        ];
        for backend in ["bayesian", "bayesian_count", "dempster", "yager", "pcr6"] {
            for (name, value) in variants {
                let mut settings = Settings::default();
                settings.set("backend", backend).unwrap();
                settings.set(name, value).unwrap();
                let mut map = Mapper::new(settings.clone()).unwrap();
                let row = CellRect::new(Cell::new(10, 0), 3, 1);
                let known = [(Cell::new(10, 0), true), (Cell::new(12, 0), false)];
                map.insert_prior(row, known.into_iter()).unwrap();

                let mut state = Vec::new();
                map.write_state(&mut state).unwrap();
                let mut map = Mapper::read_state(&state[..], &settings, &[]).unwrap();
                assert_eq!(
                    map.view().render(Layer::Map, row),
                    [100, -1, 0],
                    "{backend} {name}"
                );

                let beam = Scan::new(0.0, 0.1, vec![0.6]).at(Pose::planar(0.025, 0.025, 0.0));
                // PCR6 is the slowest to give way: about 40 of the weakest passes.
                (0..50).for_each(|_| map.insert(&beam).unwrap());
                assert_eq!(
                    map.view().render(Layer::Map, row),
                    [0, 0, 100],
                    "{backend} {name}"
                );
            }
        }
    }
}
