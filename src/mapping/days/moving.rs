//! Moving a history along with the map, since the scans of old drives are not kept to draw it again.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::history::{History, Record, Tile};
use crate::grid::{Address, Cell, CellRect, Lattice, Pose, TILE_AREA, TILE_SIDE, TileIndex};
use crate::mapping::transform::{covered, mapping_of};

/// A history bends in rigid blocks with this many cells on a side.
const BLOCK: usize = 16;

impl History {
    /// The history on the cells of `to`, which have the size of those of `from`. For each tile,
    /// `motions` gives a function that says how the surroundings of one of its cells move.
    ///
    /// Each cell takes the record under its centre, and no obstacle falls between the cells. Where
    /// two blocks come to overlap, they are combined as two drives are.
    pub fn moved<M: Fn(Cell) -> Pose>(
        &self,
        [from, to]: [Lattice; 2],
        motions: impl Fn(CellRect) -> M,
    ) -> Self {
        let mut tiles = BTreeMap::<_, Arc<Tile>>::new();
        let mut moved = Vec::new();
        for (&(backend, index), tile) in self.tiles.iter() {
            let motion_at = motions(index.rect());
            let record = |cell| tile[usize::from(Address::new(0, cell).offset)];
            for block in blocks(index) {
                let half = BLOCK as i32 / 2;
                let motion = motion_at(Cell::new(block.min.x + half, block.min.y + half));
                let there = mapping_of(&motion, from, to);
                let back = mapping_of(&motion.inverse(), to, from);
                // The blocks overlap by a cell, so that a slight bend opens no seam.
                let source = block.padded(1).intersection(index.rect()).unwrap_or(block);
                let targets = covered(source, &there)
                    .into_iter()
                    .flat_map(CellRect::cells);
                let sampled = |to| Some((to, record(back(to).filter(|it| source.contains(*it))?)));
                moved.extend(targets.filter_map(sampled));
                let obstacles = block.cells().filter(|cell| record(*cell).ever() > 50);
                moved.extend(obstacles.filter_map(|cell| Some((there(cell)?, record(cell)))));
            }
            moved.retain(|(_, record)| *record != Record::NONE);
            for run in moved.chunk_by(|a, b| TileIndex::of(a.0) == TileIndex::of(b.0)) {
                let target = tiles.entry((backend, TileIndex::of(run[0].0)));
                let target = target.or_insert_with(|| Arc::new([Record::NONE; TILE_AREA]));
                let target = Arc::make_mut(target);
                for &(cell, record) in run {
                    target[usize::from(Address::new(0, cell).offset)].join(record);
                }
            }
            moved.clear();
        }
        Self {
            drives: self.drives,
            tiles: Arc::new(tiles),
        }
    }
}

fn blocks(tile: TileIndex) -> impl Iterator<Item = CellRect> {
    let starts = || (0..TILE_SIDE).step_by(BLOCK);
    let corners = starts().flat_map(move |y| starts().map(move |x| tile.cell(y * TILE_SIDE + x)));
    corners.map(|corner| CellRect::new(corner, BLOCK, BLOCK))
}
