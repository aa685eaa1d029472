//! The layers over days: what stood in a cell on every drive, and what stood there on any.
//!
//! Within a drive, a backend fuses the beams. Between drives the world may have changed, so only one
//! of them need be right, and their [`testimony`] is combined by the disjunctive rule. The result is a
//! [`history`], whose belief is the layer `always` and whose plausibility is `ever`.
//!
//! The drive that is under way is fused into a map of its own as well, and joins the history whenever
//! that is read.

mod history;
mod moving;
mod testimony;

pub(crate) use history::History;
pub(super) use history::{Record, Tile};

use super::{Mapper, MergeError, Stamp};
use crate::grid::CellRect;
use crate::settings::Settings;

/// What a map keeps once a further drive may come.
pub(super) struct Days {
    /// The drives that have ended.
    pub history: History,
    pub open: Option<OpenDrive>,
}

/// The drive that is under way.
pub(super) struct OpenDrive {
    /// Its scans alone.
    pub map: Box<Mapper>,
    /// Whether its earlier part is in the history already.
    is_counted: bool,
}

impl Days {
    pub fn of(history: History) -> Self {
        Self {
            history,
            open: None,
        }
    }

    pub fn snapshot(&mut self) -> Self {
        Self {
            history: self.history.clone(),
            open: self.open.as_mut().map(|open| OpenDrive {
                map: Box::new(open.map.snapshot()),
                is_counted: open.is_counted,
            }),
        }
    }

    pub fn bytes(&self) -> usize {
        self.history.bytes() + self.open.as_ref().map_or(0, |open| open.map.memory())
    }

    fn drives(&self) -> u32 {
        let is_new = |open: &OpenDrive| !open.is_counted && open.map.bounds().is_some();
        (self.history.drives).saturating_add(self.open.as_ref().is_some_and(is_new).into())
    }
}

/// The settings for the map of the open drive, whose conflicts nobody reads.
pub(super) fn of_open_drive(settings: &Settings) -> Settings {
    Settings {
        conflict: false,
        ..settings.clone()
    }
}

impl Mapper {
    /// Says that the scans from here on are of a new drive, before which the world may have changed.
    ///
    /// From its second drive on, a map has the layers [`Always`](super::Layer::Always) and
    /// [`Ever`](super::Layer::Ever), and fuses each scan twice. If such a map has been read or
    /// merged, a break in the stamps before its next scan begins a drive too.
    pub fn begin_drive(&mut self) {
        if self.bounds().is_some() || self.keeps_days() {
            self.open_drive(false);
        }
    }

    /// The number of drives that the map is made of.
    pub fn drives(&self) -> u32 {
        (self.days.as_ref()).map_or(self.bounds().is_some().into(), Days::drives)
    }

    /// Says that the scans from here on belong to the map's last drive.
    pub(crate) fn continue_drive(&mut self) {
        if self.keeps_days() {
            self.open_drive(self.drives() > 0);
        }
    }

    /// Begins a new drive at a scan with this stamp, unless that follows the map's last without a break.
    pub(crate) fn go_on_at(&mut self, stamp: Stamp) {
        match self.store.clock.is_continued_by(stamp) {
            true => self.continue_drive(),
            false => self.begin_drive(),
        }
    }

    fn open_drive(&mut self, is_counted: bool) {
        let map = Self::with_backends(of_open_drive(&self.settings), &self.backends);
        let map = Box::new(map.expect("a map's settings are valid"));
        self.days = Some(Days {
            history: self.history(),
            open: Some(OpenDrive { map, is_counted }),
        });
    }

    /// Call it before a scan is fused. In a map that keeps days, some drive is under way afterwards.
    #[inline]
    pub(super) fn expect_scan(&mut self, stamp: Stamp) {
        if self.days.as_ref().is_some_and(|days| days.open.is_none()) {
            self.go_on_at(stamp);
        }
    }

    /// The map of the drive that is under way, if it is not the first.
    #[inline]
    pub(super) fn open_map(&mut self) -> Option<&mut Self> {
        Some(&mut self.days.as_mut()?.open.as_mut()?.map)
    }

    /// Whether the map has the layers over days, or will have them after its next scan.
    pub(crate) fn keeps_days(&self) -> bool {
        self.days.is_some()
    }

    /// The history of all its drives so far, even if that is only one.
    pub(crate) fn history(&self) -> History {
        let Some(days) = &self.days else {
            return History::of_drive(self, self);
        };
        let mut history = days.history.clone();
        if let Some(open) = &days.open {
            history.join(&History::of_drive(&open.map, self));
        }
        history.drives = days.drives();
        history
    }

    /// The same if there are several.
    pub(crate) fn history_of_several(&self) -> Option<History> {
        (self.drives() > 1).then(|| self.history())
    }

    /// Takes a history in place of its own. No drive is under way afterwards.
    pub(crate) fn set_history(&mut self, history: Option<History>) {
        self.days = history.map(Days::of);
    }

    /// Like [`merge`](Self::merge), but the other map is known to be of other drives than this one.
    pub(crate) fn merge_drives(&mut self, other: &Self) -> Result<(), MergeError> {
        self.add_drives(other, 0, Self::merge_evidence)
    }

    /// Takes in the evidence of another map with `combine`, and its drives. This many of them go on
    /// from drives that the map has already.
    pub(super) fn add_drives(
        &mut self,
        other: &Self,
        continued: u32,
        combine: fn(&mut Self, &Self) -> Result<(), MergeError>,
    ) -> Result<(), MergeError> {
        let added = other.drives().saturating_sub(continued);
        let drives = self.drives().saturating_add(added);
        if drives < 2 || other.drives() == 0 {
            return combine(self, other);
        }
        let before = self.snapshot();
        combine(self, other)?;
        // Only both maps together know how high each obstacle is.
        let [mut history, theirs] = [&before, other].map(|map| match map.days {
            Some(_) => map.history(),
            None => History::of_drive(map, self),
        });
        history.join(&theirs);
        history.drives = drives;
        self.set_history(Some(history));
        Ok(())
    }

    /// What all drives say of the cells of a rectangle under one backend, row by row from the lowest.
    pub(super) fn records(&self, backend: usize, rect: CellRect) -> Vec<Record> {
        let mut records = vec![Record::NONE; rect.area() as usize];
        let mut join = |part: CellRect, tile: &Tile| {
            for (cell, record) in part.cells().zip(history::within(tile, part)) {
                records[rect.offset(cell)].join(record);
            }
        };
        let newest = match &self.days {
            None => Some(self),
            Some(days) => {
                (days.history.overlapping(backend, rect)).for_each(|(part, tile)| join(part, tile));
                days.open.as_ref().map(|open| &*open.map)
            }
        };
        if let Some(drive) = newest {
            for (slot, part) in drive.store.runs.tiles.overlapping(rect) {
                let index = drive.store.runs.tiles.indices()[slot as usize];
                join(part, &testimony::of_tile(drive, backend, index, self));
            }
        }
        records
    }
}
