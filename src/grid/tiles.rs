//! The directory of tiles: which parts of the plane are in use, and where their values are.

use rustc_hash::FxHashMap;

use super::{Cell, CellRect};

pub(crate) const TILE_BITS: u32 = 6;
pub(crate) const TILE_SIDE: usize = 1 << TILE_BITS;
pub(crate) const TILE_AREA: usize = TILE_SIDE * TILE_SIDE;

/// The side, in tiles, of the window within which no two tiles share a cache entry.
const CACHE_SIDE: usize = 32;

/// A position that no tile has.
const NOWHERE: TileIndex = TileIndex {
    x: i32::MAX,
    y: i32::MAX,
};

/// The position of a tile, in tiles. Tiles sort by row first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct TileIndex {
    pub y: i32,
    pub x: i32,
}

impl TileIndex {
    #[inline]
    pub fn of(cell: Cell) -> Self {
        Self {
            x: cell.x >> TILE_BITS,
            y: cell.y >> TILE_BITS,
        }
    }

    /// The cell at a row-major offset in this tile.
    pub fn cell(self, offset: usize) -> Cell {
        Cell::new(
            (self.x << TILE_BITS) + (offset % TILE_SIDE) as i32,
            (self.y << TILE_BITS) + (offset / TILE_SIDE) as i32,
        )
    }

    pub fn rect(self) -> CellRect {
        CellRect::new(self.cell(0), TILE_SIDE, TILE_SIDE)
    }
}

/// Where a cell's value is in all storage that shares the directory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Address {
    pub slot: u32,
    pub offset: u16,
}

impl Address {
    #[inline]
    pub fn new(slot: u32, cell: Cell) -> Self {
        let within = |index: i32| index as usize % TILE_SIDE;
        let offset = (within(cell.y) * TILE_SIDE + within(cell.x)) as u16;
        Self { slot, offset }
    }

    /// The address `cells` further on in the same tile.
    #[inline]
    pub fn plus(self, cells: usize) -> Self {
        let offset = self.offset + cells as u16;
        Self { offset, ..self }
    }
}

/// Gives each tile in use a slot, counted from 0 in order of first use.
#[derive(Clone)]
pub(crate) struct Tiles {
    slots: FxHashMap<TileIndex, u32>,
    indices: Vec<TileIndex>,
    /// Recent look-ups by position, so that rays near the sensor hash nothing.
    cache: Box<[(TileIndex, u32); CACHE_SIDE * CACHE_SIDE]>,
}

impl Default for Tiles {
    fn default() -> Self {
        Self {
            slots: FxHashMap::default(),
            indices: Vec::new(),
            cache: Box::new([(NOWHERE, 0); CACHE_SIDE * CACHE_SIDE]),
        }
    }
}

impl Tiles {
    /// The tiles in use, by slot.
    pub fn indices(&self) -> &[TileIndex] {
        &self.indices
    }

    /// Takes all tiles out of use.
    pub fn clear(&mut self) {
        self.slots.clear();
        for index in self.indices.drain(..) {
            self.cache[cache_entry(index)].0 = NOWHERE;
        }
    }

    #[inline]
    pub fn find(&self, index: TileIndex) -> Option<u32> {
        let (cached, slot) = self.cache[cache_entry(index)];
        if cached == index {
            return Some(slot);
        }
        self.slots.get(&index).copied()
    }

    /// The slot of a tile, which is taken into use if it is new.
    #[inline]
    pub fn claim(&mut self, index: TileIndex) -> u32 {
        match self.cache[cache_entry(index)] {
            (cached, slot) if cached == index => slot,
            _ => self.claim_uncached(index),
        }
    }

    #[cold]
    fn claim_uncached(&mut self, index: TileIndex) -> u32 {
        let slot = *self.slots.entry(index).or_insert_with(|| {
            self.indices.push(index);
            self.indices.len() as u32 - 1
        });
        self.cache[cache_entry(index)] = (index, slot);
        slot
    }

    /// The slot of each tile in use that overlaps `rect`, and the overlap. The work follows the
    /// rectangle or the tiles in use, whichever is smaller.
    pub fn overlapping(&self, rect: CellRect) -> Vec<(u32, CellRect)> {
        let corner = |cell| Cell::new(TileIndex::of(cell).x, TileIndex::of(cell).y);
        let span = CellRect {
            min: corner(rect.min),
            max: corner(rect.max),
        };
        let overlap =
            |slot: u32| Some((slot, self.indices[slot as usize].rect().intersection(rect)?));
        if span.area() < self.indices.len() as u64 {
            let find = |Cell { x, y }| self.find(TileIndex { x, y });
            span.cells().filter_map(find).filter_map(overlap).collect()
        } else {
            (0..self.indices.len() as u32).filter_map(overlap).collect()
        }
    }
}

#[inline]
fn cache_entry(index: TileIndex) -> usize {
    (index.y as usize % CACHE_SIDE) * CACHE_SIDE + index.x as usize % CACHE_SIDE
}
