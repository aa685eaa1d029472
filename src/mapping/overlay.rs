//! Laying a newer map over an older one, where the world may have changed in between.

use super::{Mapper, MergeError};
use crate::settings::Settings;

/// A newer map shows that an obstacle has gone once its evidence equals this many passes. Fewer may
/// have gone past a thin one.
const PASSES: f64 = 4.0;

impl Settings {
    /// The probability up to which a free cell shows that no obstacle is there.
    pub(crate) fn surely_free(&self) -> f64 {
        1.0 / (1.0 + (-(PASSES * self.l_free).max(self.l_min / 2.0)).exp())
    }
}

impl Mapper {
    /// Like [`overlay`](Self::overlay), and the newer map also joins the layers over days: as a drive
    /// of its own, unless it `continues` one that this map has.
    pub(crate) fn overlay_drive(
        &mut self,
        newer: &Self,
        continues: bool,
    ) -> Result<(), MergeError> {
        self.add_drives(newer, continues.into(), Self::overlay)
    }

    /// Merges a newer map into this one. Where it contradicts this one, it alone counts, however much
    /// evidence there was before.
    pub(crate) fn overlay(&mut self, newer: &Self) -> Result<(), MergeError> {
        let mismatches = self.mismatches(newer);
        if !mismatches.is_empty() {
            return Err(MergeError::Mismatch(mismatches));
        }
        let (old, new, settings) = (self.view(), newer.view(), &self.settings);
        let surely_free = settings.surely_free();
        let mut outdated = Vec::new();
        let shared = self
            .bounds()
            .zip(newer.bounds())
            .and_then(|(a, b)| a.intersection(b));
        if let Some(shared) = shared {
            new.for_each(shared, |cell, reading| {
                let class = settings.classify(reading);
                let is_sure = class == 100 || (class == 0 && reading.probability <= surely_free);
                let differs = || {
                    old.read(cell)
                        .is_some_and(|old| settings.classify(&old) != class)
                };
                let has_looked =
                    || class == 100 || newer.could_see(cell, &self.obstacle_heights(cell));
                outdated.extend((is_sure && differs() && has_looked()).then_some(cell));
            });
        }
        outdated
            .into_iter()
            .for_each(|cell| self.store.forget(cell));
        self.merge_evidence(newer)
    }
}
