//! What any number of drives say of each cell, in two bytes.
//!
//! The disjunctive rule leaves a mass on "occupied" only as far as all drives put one there, and the same
//! for "free". The drives of a site are not independent sources: they share a lidar and its blind
//! spots, and a map may come twice in a merge. So the rule is taken in its idempotent form, with the
//! least of the masses in place of their product. A product would also fade any wall, given enough days.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::grid::{Address, Cell, CellRect, TILE_AREA, TileIndex};
use crate::mapping::UNKNOWN;

/// Added to a mass that a drive has only glimpsed, so that any mass which a drive has seen is less.
const GLIMPSED: u8 = 101;
const NO_MASS: u8 = u8::MAX;

/// The masses on "occupied" and on "free" in one cell, in percent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::mapping) struct Record {
    pub occupied: u8,
    pub free: u8,
}

impl Record {
    /// No drive has observed the cell.
    pub const NONE: Self = Self {
        occupied: NO_MASS,
        free: NO_MASS,
    };

    /// A mass as it is stored. One that is not seen counts only for as long as no other is.
    #[inline]
    pub fn mass(percent: i8, is_seen: bool) -> u8 {
        percent.clamp(0, 100) as u8 + if is_seen { 0 } else { GLIMPSED }
    }

    pub fn is_valid(self) -> bool {
        self == Self::NONE || self.occupied.max(self.free) < 2 * GLIMPSED
    }

    /// The disjunctive rule.
    #[inline]
    pub fn join(&mut self, other: Self) {
        self.occupied = self.occupied.min(other.occupied);
        self.free = self.free.min(other.free);
    }

    /// The plausibility of being occupied.
    #[inline]
    pub fn ever(self) -> i8 {
        match self.free {
            NO_MASS => UNKNOWN,
            free => 100 - (free % GLIMPSED) as i8,
        }
    }

    /// The belief in being occupied. The mass spreads a cell beyond an obstacle, and this does not.
    #[inline]
    pub fn always(self) -> i8 {
        self.ever().min((self.occupied % GLIMPSED) as i8)
    }
}

pub(in crate::mapping) type Tile = [Record; TILE_AREA];

/// The records of a rectangle that lies in one tile.
pub(super) fn within(tile: &Tile, part: CellRect) -> impl Iterator<Item = Record> {
    (part.min.y..=part.max.y).flat_map(move |y| {
        let first = Address::new(0, Cell::new(part.min.x, y)).offset;
        tile[first.into()..][..part.width()].iter().copied()
    })
}

/// The records of some drives. Copies share their tiles.
#[derive(Clone, Default)]
pub(crate) struct History {
    pub(in crate::mapping) drives: u32,
    /// By backend and place.
    pub(in crate::mapping) tiles: Arc<BTreeMap<(usize, TileIndex), Arc<Tile>>>,
}

impl History {
    /// Adds other drives.
    pub fn join(&mut self, other: &Self) {
        self.drives = self.drives.saturating_add(other.drives);
        let tiles = Arc::make_mut(&mut self.tiles);
        for (&key, theirs) in other.tiles.iter() {
            let ours = tiles.entry(key).or_insert_with(|| Arc::clone(theirs));
            if !Arc::ptr_eq(ours, theirs) {
                let records = Arc::make_mut(ours).iter_mut().zip(theirs.iter());
                records.for_each(|(ours, theirs)| ours.join(*theirs));
            }
        }
    }

    /// Each tile of a backend that overlaps a rectangle, with the overlap.
    pub(super) fn overlapping(
        &self,
        backend: usize,
        rect: CellRect,
    ) -> impl Iterator<Item = (CellRect, &Tile)> {
        let [first, last] = [rect.min, rect.max].map(|cell| (backend, TileIndex::of(cell)));
        let tiles = self.tiles.range(first..=last.max(first));
        tiles
            .filter_map(move |((_, index), tile)| Some((index.rect().intersection(rect)?, &**tile)))
    }

    pub(in crate::mapping) fn bytes(&self) -> usize {
        self.tiles.len() * size_of::<Tile>()
    }
}

impl std::fmt::Debug for History {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "History({} drives)", self.drives)
    }
}
