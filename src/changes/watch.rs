//! The changes that a localised robot has seen so far.

use std::sync::Arc;

use super::{Object, compare};
use crate::edits::Grid;

use crate::mapping::{Mapper, PosedScan};
use crate::settings::{Preset, Settings, SettingsError};

/// Beams count up to this many metres. Farther off, an error of the heading would move a wall.
const RANGE: f64 = 8.0;

/// Draws the scans on the cells of a saved map, and compares the two.
pub(crate) struct Watch {
    saved: Arc<Grid>,
    /// It is drawn with the preset `navigation`, and so follows the world as that changes.
    seen: Mapper,
    /// What the last comparison has found.
    last: Vec<Object>,
}

impl Watch {
    /// The settings say which ranges and heights count.
    pub fn new(saved: Arc<Grid>, settings: &Settings) -> Result<Self, SettingsError> {
        let mut settings = Settings {
            resolution: saved.lattice.resolution,
            grid_origin_x: saved.lattice.origin.x,
            grid_origin_y: saved.lattice.origin.y,
            max_range: settings.max_range.min(RANGE.max(2.0 * settings.min_range)),
            conflict: false,
            ..settings.clone()
        };
        settings.set("preset", Preset::Navigation.name())?;
        Ok(Self {
            seen: Mapper::new(settings)?,
            saved,
            last: Vec::new(),
        })
    }

    /// Takes a scan in the map's frame. One from off the map is left out, which bounds the memory.
    pub fn add(&mut self, scan: &PosedScan) {
        let cell = self.saved.lattice.cell(scan.pose.position());
        if cell.is_some_and(|cell| self.saved.cells.rect.contains(cell))
            && self.seen.insert(scan).is_ok()
        {
            self.seen.pack_if_due();
        }
    }

    /// Forgets all scans, for when some of them were at a wrong place.
    pub fn forget(&mut self) {
        (self.seen, self.last) = (self.seen.emptied(), Vec::new());
    }

    /// The changes that the last call has found too, so that a person who stops for a moment is none.
    pub fn changes(&mut self) -> Vec<Object> {
        let lattice = self.saved.lattice;
        let found = compare(
            &self.saved.cells,
            &self.seen.view(),
            lattice,
            lattice.resolution,
        );
        let last = std::mem::replace(&mut self.last, found.clone());
        let place = |it: &Object| it.footprint.centre;
        let is_same = |a: &Object, b: &Object| {
            a.kind == b.kind
                && place(a).distance(place(b)) <= a.footprint.length.max(b.footprint.length) / 2.0
        };
        found
            .into_iter()
            .filter(|it| last.iter().any(|other| is_same(it, other)))
            .collect()
    }
}
