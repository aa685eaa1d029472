//! What one scan has to say of the cells.

use crate::grid::bits::Bits;
use crate::grid::{Address, Cell, TILE_SIDE, TileIndex};

/// It is reused from scan to scan.
#[derive(Default)]
pub(in crate::mapping) struct Found {
    /// Cells that are passed, tile by tile, and further ones.
    pub open_space: Vec<(TileIndex, Bits)>,
    pub passes: Vec<Cell>,
    /// Each with its log-odds.
    pub hits: Vec<(Cell, f64)>,
    /// The cells whose evidence so far is void.
    pub void: Vec<Cell>,
    pub(super) marks: Marks,
}

/// Bits for the cells, by the slots of the tiles that hold heights.
#[derive(Default)]
pub(super) struct Marks {
    tiles: Vec<TileMarks>,
    used: Vec<u32>,
}

#[derive(Clone, Copy)]
pub(super) struct TileMarks {
    pub hit: [u64; TILE_SIDE],
    /// The scan has had its say on the cell.
    pub done: [u64; TILE_SIDE],
    is_used: bool,
}

const UNMARKED: TileMarks = TileMarks {
    hit: [0; _],
    done: [0; _],
    is_used: false,
};

#[inline]
pub(super) fn row_and_bit(at: Address) -> (usize, u64) {
    let offset = usize::from(at.offset);
    (offset / TILE_SIDE % TILE_SIDE, 1 << (offset % TILE_SIDE))
}

impl Found {
    pub fn start(&mut self) {
        self.open_space.clear();
        self.passes.clear();
        self.hits.clear();
        self.void.clear();
        for slot in self.marks.used.drain(..) {
            self.marks.tiles[slot as usize] = UNMARKED;
        }
    }
}

impl Marks {
    #[inline]
    pub fn of(&mut self, slot: u32) -> &mut TileMarks {
        if self.tiles.len() <= slot as usize {
            self.tiles.resize(slot as usize + 1, UNMARKED);
        }
        let marks = &mut self.tiles[slot as usize];
        if !std::mem::replace(&mut marks.is_used, true) {
            self.used.push(slot);
        }
        marks
    }

    /// Marks a cell as done, and returns whether it was not yet.
    pub fn mark(&mut self, at: Address, is_hit: bool) -> bool {
        let ((row, bit), marks) = (row_and_bit(at), self.of(at.slot));
        let is_new = marks.done[row] & bit == 0;
        marks.done[row] |= bit;
        marks.hit[row] |= if is_hit { bit } else { 0 };
        is_new
    }
}
