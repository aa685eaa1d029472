//! The user's edits of a map. They change its trinary layer, and none of its evidence.

use super::{Mapper, PosedScan};
use crate::edits::{Applied, Edits, OCCUPIED};
use crate::grid::{Cell, CellRect};

impl Mapper {
    /// Puts other edits in place of its own. A free area that is new erases the obstacles so far.
    pub(crate) fn set_edits(&mut self, edits: Edits) {
        let bounds = self.bounds().unwrap_or(CellRect::of(Cell::default()));
        let earlier = self.edits.take().unwrap_or_default();
        let cells = (self.settings.lattice(), bounds);
        self.edits = Some(earlier.replaced(edits, cells, |cell| self.has_obstacle(cell)));
    }

    /// Whether a cell is occupied, whatever the edits say.
    pub(crate) fn has_obstacle(&self, cell: Cell) -> bool {
        let verdict = self.overrides.binary_search_by_key(&cell, |it| it.0);
        verdict.map_or_else(|_| self.view().class(cell), |it| self.overrides[it].1) == OCCUPIED
    }

    /// Shows again what a free area has erased and these scans see.
    #[inline]
    pub(super) fn reveal(&mut self, scans: &[PosedScan], threads: usize) {
        let Some(mut edits) = self.edits.take_if(|it| it.erases_any()) else {
            return;
        };
        let mut seen = self.emptied();
        seen.insert_all_evidence(scans, threads);
        edits.reveal(|cell| {
            seen.view()
                .read(cell)
                .is_some_and(|it| it.probability > 0.5)
        });
        self.edits = Some(edits);
    }

    /// The edits that this map and another have once they are merged.
    pub(super) fn edits_with(&self, other: &Self) -> Option<Applied> {
        Applied::joined([
            (self.edits.as_ref(), &|cell| self.has_obstacle(cell)),
            (other.edits.as_ref(), &|cell| other.has_obstacle(cell)),
        ])
    }
}
