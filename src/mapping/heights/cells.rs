//! The heights of every cell, in tiles.

use std::io::{self, Read, Write};

use super::column::{Band, Column, Passes, Weights};
use crate::grid::{Address, Cell, CellRect, Patches, Plane, TILE_AREA, TileIndex, Tiles};

/// The flags in a cell's record. Its three lower bytes are those of its [`Passes`].
const IS_PASSED: u32 = 1 << 24;
const HAS_COLUMN: u32 = 1 << 25;

#[derive(Default)]
pub(in crate::mapping) struct HeightCells {
    pub(super) tiles: Tiles,
    records: Plane,
    columns: Patches<Column>,
}

#[inline]
pub(super) fn passes_of(record: u32) -> Option<Passes> {
    let [low, high, gap, _] = record.to_le_bytes();
    (record & IS_PASSED != 0).then_some(Passes {
        band: Band { low, high },
        gap,
    })
}

/// The record of a cell that has had these passes and nothing else.
#[inline(always)]
pub(super) fn record_of(Passes { band, gap }: Passes) -> u32 {
    IS_PASSED | u32::from_le_bytes([band.low, band.high, gap, 0])
}

/// The passes of two records together, with the flags of both.
#[inline(always)]
pub(super) fn joined(a: u32, b: u32) -> u32 {
    let [low, high, gap, flags]: [u32; 4] = [0xff, 0xff00, 0xff_0000, 0xff00_0000];
    let both = (a & low).min(b & low)
        | (a & high).max(b & high)
        | (a & gap).min(b & gap)
        | (a | b) & flags;
    if a & b & IS_PASSED != 0 { both } else { a | b }
}

#[inline(always)]
pub(super) fn has_column(record: u32) -> bool {
    record & HAS_COLUMN != 0
}

impl HeightCells {
    #[inline]
    pub(super) fn claim(&mut self, cell: Cell) -> Address {
        Address::new(self.tiles.claim(TileIndex::of(cell)), cell)
    }

    pub(super) fn find(&self, cell: Cell) -> Option<Address> {
        Some(Address::new(self.tiles.find(TileIndex::of(cell))?, cell))
    }

    /// `None` for a cell that was never hit.
    #[inline]
    pub(super) fn column(&self, at: Address) -> Option<Column> {
        has_column(self.records.get(at)).then(|| self.columns.get(at))
    }

    pub(super) fn column_mut(&mut self, at: Address) -> &mut Column {
        *self.records.get_mut(at) |= HAS_COLUMN;
        self.columns.get_mut(at)
    }

    #[inline]
    pub(super) fn add_passes(&mut self, at: Address, passes: Passes) {
        let record = self.records.get_mut(at);
        *record = joined(*record, record_of(passes));
    }

    pub(super) fn records(&self, slot: u32) -> Option<&[u32; TILE_AREA]> {
        self.records.page(slot)
    }

    #[inline]
    pub(super) fn records_mut(&mut self, slot: u32) -> &mut [u32; TILE_AREA] {
        self.records.page_mut(slot)
    }

    /// Whether the cell's passes could have been stopped by something at these heights.
    pub(super) fn has_looked_at(&self, at: Address, band: Band) -> bool {
        passes_of(self.records.get(at)).is_some_and(|passes| passes.would_meet(band))
            || self
                .column(at)
                .is_some_and(|column| column.was_cleared_at(band))
    }

    /// Records a hit, and returns whether the cell's evidence so far is void, because its beams
    /// went over or under this obstacle. A stray return is not trusted with that, unless it is
    /// the second.
    pub(super) fn hit(
        &mut self,
        at: Address,
        band: Band,
        is_stray: impl Fn() -> bool,
        weights: Weights,
    ) -> bool {
        let earlier = self.column(at).map_or(0, |column| column.weight());
        let is_void = self.records.get(at) & IS_PASSED != 0
            && earlier <= weights.hit
            && !self.has_looked_at(at, band)
            && (earlier > 0 || !is_stray());
        if is_void {
            *self.records.get_mut(at) &= HAS_COLUMN;
        }
        self.column_mut(at).add(band, weights.hit, weights);
        is_void
    }

    /// The same for a 2D lidar. Its first hit voids the evidence if any beam went at another height.
    pub(super) fn hit_in_plane(&mut self, at: Address, band: Band, weights: Weights) -> bool {
        let record = self.records.get_mut(at);
        let is_elsewhere = |passes: Passes| band.union(passes.band) != band;
        let is_void = !has_column(*record) && passes_of(*record).is_some_and(is_elsewhere);
        if is_void {
            *record = 0;
        }
        self.column_mut(at).add(band, weights.hit, weights);
        is_void
    }

    /// Each tile that has records, by slot.
    fn pages(&self) -> impl Iterator<Item = (u32, TileIndex, &[u32; TILE_AREA])> {
        let tiles = (0..).zip(self.tiles.indices());
        tiles.filter_map(|(slot, &index)| Some((slot, index, self.records.page(slot)?)))
    }

    /// The cells that hold an obstacle here, and in `other` only beams that went over or under it.
    pub(super) fn overlooked_by(&self, other: &Self) -> Vec<Cell> {
        let mut cells = Vec::new();
        for (slot, index, records) in self.pages() {
            let Some(their_slot) = other.tiles.find(index) else {
                continue;
            };
            for offset in with_columns(records) {
                let (column, theirs) = (
                    self.columns.get(Address { slot, offset }),
                    Address {
                        slot: their_slot,
                        offset,
                    },
                );
                let holds_one = other
                    .column(theirs)
                    .is_some_and(|column| column.weight() > 0);
                if !holds_one
                    && column
                        .obstacles()
                        .any(|band| !other.has_looked_at(theirs, band))
                {
                    cells.push(index.cell(offset.into()));
                }
            }
        }
        cells
    }

    /// Forgets at which heights a cell was passed.
    pub(super) fn forget_passes(&mut self, cell: Cell) {
        let at = self.claim(cell);
        *self.records.get_mut(at) &= HAS_COLUMN;
    }

    pub(super) fn merge(&mut self, other: &Self, weights: Weights) {
        for (their_slot, index, records) in other.pages() {
            let slot = self.tiles.claim(index);
            for (offset, &record) in (0..).zip(records) {
                let at = Address { slot, offset };
                if let Some(passes) = passes_of(record) {
                    self.add_passes(at, passes);
                }
                if has_column(record) {
                    let theirs = other.columns.get(Address {
                        slot: their_slot,
                        offset,
                    });
                    self.column_mut(at).merge(&theirs, weights);
                }
            }
        }
    }

    pub(super) fn snapshot(&mut self) -> Self {
        Self {
            tiles: self.tiles.clone(),
            records: self.records.snapshot(),
            columns: self.columns.snapshot(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.records.bytes() + self.columns.bytes()
    }

    /// The number of tiles that [`write`](Self::write) writes.
    pub fn tile_count(&self) -> u64 {
        self.pages().count() as u64
    }

    /// See `docs/formats.md`.
    pub fn write(&self, body: &mut impl Write) -> io::Result<()> {
        let mut pages: Vec<_> = self.pages().collect();
        pages.sort_unstable_by_key(|(_, index, _)| *index);
        for (slot, index, records) in pages {
            body.write_all([index.x, index.y].map(i32::to_le_bytes).as_flattened())?;
            for byte in 0..4 {
                body.write_all(&records.map(|record| record.to_le_bytes()[byte]))?;
            }
            for offset in with_columns(records) {
                body.write_all(&self.columns.get(Address { slot, offset }).to_bytes())?;
            }
        }
        Ok(())
    }

    /// Reads the next tile of a map with these bounds.
    pub fn read_tile(&mut self, body: &mut impl Read, bounds: Option<CellRect>) -> io::Result<()> {
        let damaged = |fault| io::Error::new(io::ErrorKind::InvalidData, fault);
        let mut corner = [[0; 4]; 2];
        body.read_exact(corner.as_flattened_mut())?;
        let [x, y] = corner.map(i32::from_le_bytes);
        let index = TileIndex { x, y };
        let is_inside = bounds.is_some_and(|CellRect { min, max }| {
            let (min, max) = (TileIndex::of(min), TileIndex::of(max));
            (min.x..=max.x).contains(&x) && (min.y..=max.y).contains(&y)
        });
        if !is_inside
            || self
                .tiles
                .indices()
                .last()
                .is_some_and(|last| *last >= index)
        {
            return Err(damaged("heights out of place"));
        }
        let slot = self.tiles.claim(index);
        let mut planes = [[0; TILE_AREA]; 4];
        body.read_exact(planes.as_flattened_mut())?;
        let records = self.records.page_mut(slot);
        for (i, record) in records.iter_mut().enumerate() {
            *record = u32::from_le_bytes([0, 1, 2, 3].map(|byte| planes[byte][i]));
        }
        for offset in with_columns(records) {
            let mut bytes = [0; Column::BYTES];
            body.read_exact(&mut bytes)?;
            let column = Column::from_bytes(bytes).ok_or_else(|| damaged("impossible heights"))?;
            *self.columns.get_mut(Address { slot, offset }) = column;
        }
        Ok(())
    }
}

fn with_columns(records: &[u32; TILE_AREA]) -> impl Iterator<Item = u16> {
    let all = (0..).zip(records);
    all.filter(|(_, record)| has_column(**record))
        .map(|(offset, _)| offset)
}
