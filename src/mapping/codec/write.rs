//! Writing a state.

use std::io::{self, BufWriter, Write};

use super::{Header, MAGIC, StoredSettings, VERSION, settled_offsets};
use crate::grid::{Address, Cell, CellRect, TILE_AREA, TileIndex};
use crate::mapping::Mapper;
use crate::mapping::heights::HeightCells;

impl Mapper {
    /// Writes the evidence and the settings: versioned, compressed and checksummed. Equal maps
    /// give equal bytes.
    pub fn write_state(&self, mut output: impl Write) -> io::Result<()> {
        output.write_all(MAGIC)?;
        output.write_all(&VERSION.to_le_bytes())?;
        let mut encoder = zstd::Encoder::new(output, 3)?;
        encoder.include_checksum(true)?;
        let mut body = BufWriter::new(encoder);
        self.write_body(&mut body)?;
        let mut output = body.into_inner()?.finish()?;
        self.write_parts(&mut output)?;
        output.flush()
    }

    fn write_body(&self, body: &mut impl Write) -> io::Result<()> {
        let mut tiles: Vec<(TileIndex, u32)> = self
            .store
            .runs
            .tiles
            .indices()
            .iter()
            .copied()
            .zip(0..)
            .collect();
        tiles.sort_unstable();
        let header = serde_json::to_vec(&self.header())?;
        body.write_all(&(header.len() as u32).to_le_bytes())?;
        body.write_all(&header)?;

        for (index, slot) in tiles {
            write_cell(body, Cell::new(index.x, index.y))?;
            let entries = &*self.store.runs.entries.page(slot).whole();
            write_planes(body, entries.iter().map(|entry| entry.to_le_bytes()))?;
            let settled = settled_offsets(entries);
            let mut values = Vec::new();
            for evidence in &self.store.evidence {
                evidence.store(slot, &settled, &mut values);
            }
            if self.store.forgets() {
                values.extend(
                    settled
                        .iter()
                        .map(|&offset| self.store.times.get(Address { slot, offset })),
                );
            }
            values
                .iter()
                .try_for_each(|value| body.write_all(&value.to_le_bytes()))?;
        }
        for sparks in &self.conflicts.sparks {
            let mut sparks: Vec<_> = sparks
                .showing(self.store.clock.now, &self.settings)
                .collect();
            sparks.sort_unstable_by_key(|(cell, _)| *cell);
            body.write_all(&(sparks.len() as u64).to_le_bytes())?;
            for (cell, spark) in sparks {
                write_cell(body, cell)?;
                body.write_all(
                    [spark.level, spark.time]
                        .map(f64::to_le_bytes)
                        .as_flattened(),
                )?;
            }
        }
        self.heights
            .cells()
            .map_or(Ok(()), |cells| cells.write(body))
    }

    fn header(&self) -> Header {
        let backends = self.backends.iter().zip(&self.store.evidence);
        Header {
            settings: StoredSettings::of(&self.settings),
            backends: backends
                .map(|(backend, cells)| (backend.name().into(), cells.width()))
                .collect(),
            scans: self.totals.scans,
            beams: self.totals.beams,
            bounds: self
                .totals
                .bounds
                .map(|CellRect { min, max }| [min.x, min.y, max.x, max.y]),
            stamp: self.store.clock.stamp,
            stamp_before_jump: self.store.clock.before_jump,
            stamp_after_pause: (self.store.clock.after_pause).filter(|_| self.store.forgets()),
            clock: self.store.clock.now,
            tiles: self.store.runs.tiles.indices().len() as u64,
            plane: self.heights.plane(),
            height_tiles: self.heights.cells().map(HeightCells::tile_count),
            parts: self.parts().map(|part| part.name.into()).collect(),
        }
    }
}

/// Writes all first bytes, then all second bytes and so on, which compresses far better.
fn write_planes(body: &mut impl Write, words: impl Iterator<Item = [u8; 4]>) -> io::Result<()> {
    let mut planes = [[0; TILE_AREA]; 4];
    for (i, word) in words.enumerate() {
        for (plane, byte) in planes.iter_mut().zip(word) {
            plane[i] = byte;
        }
    }
    body.write_all(planes.as_flattened())
}

fn write_cell(body: &mut impl Write, cell: Cell) -> io::Result<()> {
    body.write_all([cell.x, cell.y].map(i32::to_le_bytes).as_flattened())
}
