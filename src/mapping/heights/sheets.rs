//! The open space of one cloud, tile by tile.
//!
//! Lines only write here, so they need not know where another has been. Each tile then goes into the
//! map in one sweep.

use multiversion::multiversion;

use super::cells::{HeightCells, has_column, joined};
use crate::grid::bits::Bits;
use crate::grid::{Address, TILE_AREA, TileIndex};

/// Stands for a cell that is no open space: the cloud hits it or spares it, or it was ever hit. It
/// is greater than any record, and alone has the highest bit.
const CLOSED: u32 = 1 << 31;

/// For each cell: the record of its passes, 0 or [`CLOSED`].
#[repr(align(64))]
pub(super) struct Sheet([u32; TILE_AREA]);

impl Sheet {
    /// Notes passes, unless the record is 0. Returns 1 for a closed cell, which stays so, or else 0.
    #[inline(always)]
    pub fn note(&mut self, offset: usize, record: u32) -> u32 {
        let cell = &mut self.0[offset];
        std::mem::replace(cell, record.max(*cell)) / CLOSED
    }
}

/// They are reused from cloud to cloud.
#[derive(Default)]
pub(super) struct Sheets {
    sheets: Vec<Box<Sheet>>,
    /// The slot of each sheet in use, and the sheet of each slot.
    slots: Vec<u32>,
    by_slot: Vec<Option<u32>>,
}

impl Sheets {
    #[inline]
    pub fn of(&mut self, slot: u32, cells: &HeightCells) -> &mut Sheet {
        let index = match self.by_slot.get(slot as usize) {
            Some(&Some(index)) => index as usize,
            _ => self.begin(slot, cells),
        };
        &mut self.sheets[index]
    }

    pub fn close(&mut self, at: Address, cells: &HeightCells) {
        self.of(at.slot, cells).0[usize::from(at.offset)] = CLOSED;
    }

    #[cold]
    fn begin(&mut self, slot: u32, cells: &HeightCells) -> usize {
        let index = self.slots.len();
        self.slots.push(slot);
        self.by_slot
            .resize(self.by_slot.len().max(slot as usize + 1), None);
        self.by_slot[slot as usize] = Some(index as u32);
        if self.sheets.len() == index {
            self.sheets.push(Box::new(Sheet([0; _])));
        }
        close_columns(
            cells.records(slot).unwrap_or(&[0; _]),
            &mut self.sheets[index],
        );
        index
    }

    /// Records the heights of the passes, and lists their cells.
    pub fn hand_in(&mut self, cells: &mut HeightCells, passes: &mut Vec<(TileIndex, Bits)>) {
        for (slot, sheet) in self.slots.drain(..).zip(&self.sheets) {
            self.by_slot[slot as usize] = None;
            let passed = passed(sheet);
            if passed.0.iter().any(|row| *row != 0) {
                join(sheet, cells.records_mut(slot));
                passes.push((cells.tiles.indices()[slot as usize], passed));
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn close_columns(records: &[u32; TILE_AREA], sheet: &mut Sheet) {
    for (cell, &record) in sheet.0.iter_mut().zip(records) {
        *cell = if has_column(record) { CLOSED } else { 0 };
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn passed(sheet: &Sheet) -> Bits {
    let mut passed = Bits::NONE;
    for (row, word) in sheet.0.as_chunks::<64>().0.iter().zip(&mut passed.0) {
        let (mut low, mut high) = (0_u32, 0_u32);
        for i in 0..32 {
            low |= u32::from(row[i] & !CLOSED != 0) << i;
            high |= u32::from(row[32 + i] & !CLOSED != 0) << i;
        }
        *word = u64::from(low) | u64::from(high) << 32;
    }
    passed
}

#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
fn join(sheet: &Sheet, records: &mut [u32; TILE_AREA]) {
    for (cell, record) in sheet.0.iter().zip(records) {
        *record = joined(*record, cell & !CLOSED);
    }
}
