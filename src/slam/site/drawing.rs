//! Drawing a site: each drive on its own, and then each over those before it.

use rustc_hash::FxHashSet;

use super::{Drive, Site};
use crate::mapping::{Mapper, MergeError, Skip};
use crate::settings::{Settings, SettingsError};
use crate::slam::localiser::{FixedMap, NoWalls};

/// Scans are fused this many at a time.
const BATCH: usize = 1024;
/// A site is drawn from about this many scans to find another on it, and from one of each keyframe.
const SURFACE_SCANS: usize = 1000;

impl Site {
    pub fn settings(&self) -> &Settings {
        self.frozen.settings()
    }

    /// Goes on with other settings, as far as they leave the evidence its meaning.
    pub fn reconfigure(&mut self, settings: &Settings) -> Result<(), SettingsError> {
        let drawn = self.drawn.iter_mut().map(|(map, _)| map);
        drawn
            .chain([&mut self.frozen])
            .try_for_each(|map| map.reconfigure(settings.clone()))
    }

    /// A map with its settings and without evidence.
    pub fn empty_map(&self) -> Mapper {
        self.frozen.emptied()
    }

    /// Takes the map that all of its drives give at their present poses.
    pub fn set_drawn(&mut self, mut map: Mapper) {
        (self.scans, self.edits) = (map.scans(), map.edits.take());
        self.record(map.history_of_several(), self.drives.len());
        self.drawn = Some((map, self.drives.len()));
    }

    /// The map. Only the drives that are new or have moved are drawn for it.
    pub fn draw(&mut self) -> Result<Mapper, MergeError> {
        let mut map = self.draw_with(None)?;
        map.set_scans(self.scans);
        self.set_drawn(map.snapshot());
        Ok(map)
    }

    /// The surfaces on which other drives are found.
    pub(super) fn surfaces(&mut self) -> Result<Result<FixedMap, NoWalls>, MergeError> {
        let enough = (SURFACE_SCANS / self.keyframes.len().max(1)).max(1);
        Ok(FixedMap::of_view(self.draw_with(Some(enough))?.view()))
    }

    /// With `most`, it draws only that many scans of each keyframe, and adds nothing to the history.
    pub(super) fn draw_with(&mut self, most: Option<usize>) -> Result<Mapper, MergeError> {
        let (mut map, first) = match &mut self.drawn {
            Some((map, drives)) => (map.snapshot(), *drives),
            None => (self.frozen.snapshot(), 0),
        };
        map.set_history(self.history.clone());
        let (drawn, waiting) = self.drives.split_at(first);
        let recorded = waiting.iter().filter(|it| it.is_recorded);
        let mut counted: FxHashSet<_> = drawn
            .iter()
            .chain(recorded)
            .map(|it| it.first_section)
            .collect();
        let kind = |drive: &Drive| (drive.first_section, drive.is_recorded);
        for sections in waiting.chunk_by(|a, b| kind(a) == kind(b)) {
            let own = self.draw_sections(sections, most.unwrap_or(usize::MAX))?;
            if sections[0].is_recorded || most.is_some() {
                map.overlay(&own)?;
            } else if own.bounds().is_some() {
                map.overlay_drive(&own, !counted.insert(sections[0].first_section))?;
            }
        }
        map.edits.clone_from(&self.edits);
        Ok(map)
    }

    /// The map of some sections of one drive, of which there is at least one.
    fn draw_sections(&self, sections: &[Drive], most: usize) -> Result<Mapper, MergeError> {
        let draw = |drive| self.draw_drive(drive, most).map_err(MergeError::TooLarge);
        let mut map = draw(&sections[0])?;
        for section in &sections[1..] {
            map.overlay(&draw(section)?)?;
        }
        Ok(map)
    }

    fn draw_drive(&self, drive: &Drive, most: usize) -> Result<Mapper, Skip> {
        let mut map = self.frozen.emptied();
        let settings = Settings {
            conflict: self.settings().conflict && drive.is_new,
            ..drive.settings.over(self.settings())
        };
        // Settings that do not go together any longer leave the site's own in force.
        let _ = map.reconfigure(settings);
        let keyframes = self.keyframes.iter().filter(|it| it.drive == drive.number);
        let mut scans = keyframes
            .flat_map(|it| it.posed_scans().take(most))
            .peekable();
        while scans.peek().is_some() {
            let batch: Vec<_> = scans.by_ref().take(BATCH).collect();
            let results = map.insert_all(&batch, rayon::current_num_threads());
            // Other refusals were counted when the scan first came.
            let is_limit = |skip: &Skip| matches!(skip, Skip::TooManyCells | Skip::MemoryFull);
            results
                .into_iter()
                .filter_map(Result::err)
                .find(is_limit)
                .map_or(Ok(()), Err)?;
        }
        match drive
            .window
            .and_then(|it| it.cells(self.settings().lattice()))
        {
            Some(window) => map.cropped(window),
            None => Ok(map),
        }
    }

    /// Gives up the keyframes. The evidence of `map`, and the trajectory, stay where they are.
    pub fn freeze(&mut self, mut map: Mapper) {
        self.edits = map.edits.take();
        (self.keyframes, self.edges, self.drawn) = Default::default();
        self.history = map.history_of_several();
        self.drives.iter_mut().for_each(|it| it.is_recorded = true);
        (self.scans, self.frozen) = (map.scans(), map);
        let rows = self.drives.iter_mut().flat_map(|drive| &mut drive.rows);
        rows.for_each(|row| row.keyframe = None);
    }
}
