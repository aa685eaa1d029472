//! Drawing a site: each drive on its own, and then each over those before it.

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
    pub fn set_drawn(&mut self, map: Mapper) {
        self.scans = map.scans();
        self.drawn = Some((map, self.drives.len()));
    }

    /// The map. Only the drives that are new or have moved are drawn for it.
    pub fn draw(&mut self) -> Result<Mapper, MergeError> {
        let mut map = self.draw_with(usize::MAX)?;
        map.set_scans(self.scans);
        self.set_drawn(map.snapshot());
        Ok(map)
    }

    /// The surfaces on which other drives are found.
    pub(super) fn surfaces(&mut self) -> Result<Result<FixedMap, NoWalls>, MergeError> {
        let enough = (SURFACE_SCANS / self.keyframes.len().max(1)).max(1);
        Ok(FixedMap::of_view(self.draw_with(enough)?.view()))
    }

    /// Draws at most `most` scans of each keyframe.
    fn draw_with(&mut self, most: usize) -> Result<Mapper, MergeError> {
        let (mut map, first) = match &mut self.drawn {
            Some((map, drives)) => (map.snapshot(), *drives),
            None => (self.frozen.snapshot(), 0),
        };
        for drive in &self.drives[first..] {
            let own = self.draw_drive(drive, most).map_err(MergeError::TooLarge)?;
            map.overlay(&own)?;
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
        Ok(map)
    }

    /// Gives up the keyframes. The evidence of `map`, and the trajectory, stay where they are.
    pub fn freeze(&mut self, map: Mapper) {
        (self.keyframes, self.edges, self.drawn) = Default::default();
        (self.scans, self.frozen) = (map.scans(), map);
        let rows = self.drives.iter_mut().flat_map(|drive| &mut drive.rows);
        rows.for_each(|row| row.keyframe = None);
    }
}
