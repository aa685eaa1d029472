//! Which tiles read otherwise in one snapshot than in another.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{History, Mapper};
use crate::edits::Applied;
use crate::grid::{Cell, CellRect, TileIndex};
use crate::settings::Settings;

/// All that decides a snapshot's readings, in brief. It holds none of the evidence, and shares the
/// history of the drives that have ended.
pub(crate) struct Edition {
    settings: Settings,
    overrides: Arc<[(Cell, i8)]>,
    edits: Option<Applied>,
    history: Option<History>,
    versions: FxHashMap<TileIndex, u64>,
}

impl Edition {
    pub fn of(snapshot: &Mapper) -> Self {
        let runs = &snapshot.store.runs;
        let tiles = runs.tiles.indices().iter().copied();
        Self {
            settings: snapshot.settings.clone(),
            overrides: Arc::clone(&snapshot.overrides),
            edits: snapshot.edits.clone(),
            history: snapshot.days.as_ref().map(|days| days.history.clone()),
            versions: tiles.zip(runs.entries.versions().iter().copied()).collect(),
        }
    }

    /// The tiles whose readings may differ from those of `other`, in order, or `None` if all may. That
    /// may be of a map which has since been drawn again. The conflict layer is not covered, and
    /// `always` may differ a cell beyond these tiles.
    pub fn differences(&self, other: &Self) -> Option<Vec<CellRect>> {
        let [ours, theirs] =
            [self, other].map(|it| it.history.as_ref().map(|it| Arc::as_ptr(&it.tiles)));
        if self.settings != other.settings
            || (&self.overrides, &self.edits) != (&other.overrides, &other.edits)
            || ours != theirs
        {
            return None;
        }
        let fades = self.settings.half_life > 0.0;
        let changed = (self.versions.iter())
            .filter(|(tile, version)| fades || other.versions.get(tile) != Some(version));
        let gone = (other.versions.iter()).filter(|(tile, _)| !self.versions.contains_key(tile));
        let mut tiles: Vec<_> = changed.chain(gone).map(|(tile, _)| *tile).collect();
        tiles.sort_unstable();
        Some(tiles.into_iter().map(TileIndex::rect).collect())
    }
}
