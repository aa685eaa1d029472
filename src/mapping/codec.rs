//! A mapper's whole state as bytes, for state files and for the fleet. See `docs/formats.md`.

use std::io::{self, BufReader, BufWriter, Read, Write};

use serde::{Deserialize, Serialize};

use super::conflict::Spark;
use super::mapper::{LONGEST_RUN, Totals};
use super::runs::SETTLED;
use super::settings::{SettingType, Table, Value};
use super::store::Clock;
use super::{Backend, BackendKind, Mapper, Settings, Skip, Stamp};
use crate::grid::{Address, Cell, CellRect, TILE_AREA, TileIndex};

const MAGIC: &[u8; 8] = b"OCCFUSE\n";
const VERSION: u32 = 1;
const LONGEST_HEADER: u32 = 1 << 20;
const MOST_BACKENDS: usize = 64;

/// Why stored state could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StateError {
    /// The bytes are something else.
    #[error("this is not an occfuse state; use the .occ file that `occfuse map` or the node wrote")]
    NotState,
    /// A later release wrote it.
    #[error(
        "the state has format version {0}, but this occfuse reads version {VERSION}; upgrade occfuse"
    )]
    NewerVersion(u32),
    /// The bytes were changed or cut short.
    #[error("the state is damaged or cut short ({0}); use a backup, or map the recording again")]
    Damaged(String),
    /// The state holds a rule that was not supplied.
    #[error(
        "the state holds the backend {0:?}, which this program lacks; open it with the program that wrote it"
    )]
    UnknownBackend(String),
    /// The map exceeds `max_cells` or `max_memory`.
    #[error(transparent)]
    TooLarge(Skip),
}

impl From<io::Error> for StateError {
    fn from(error: io::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

fn require(condition: bool, fault: &str) -> Result<(), StateError> {
    condition
        .then_some(())
        .ok_or_else(|| StateError::Damaged(fault.into()))
}

#[derive(Serialize, Deserialize)]
struct Header {
    settings: serde_json::Map<String, serde_json::Value>,
    /// The name of each backend and the number of values in its cells.
    backends: Vec<(String, usize)>,
    scans: u64,
    beams: u64,
    /// The least x and y, then the greatest.
    bounds: Option<[i32; 4]>,
    stamp: Option<Stamp>,
    stamp_before_jump: Option<Stamp>,
    clock: f64,
    tiles: u64,
}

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
        body.into_inner()?.finish()?.flush()
    }

    /// Reads what [`write_state`](Self::write_state) wrote. Mapping goes on from there as if it
    /// had never stopped.
    ///
    /// The mapper has the stored settings, except that `max_cells` and `max_memory` are those of
    /// `limits`. `custom` supplies the backends that are not built in.
    pub fn read_state(
        mut input: impl Read,
        limits: &Settings,
        custom: &[Backend],
    ) -> Result<Self, StateError> {
        if read_array(&mut input).ok().as_ref() != Some(MAGIC) {
            return Err(StateError::NotState);
        }
        match u32::from_le_bytes(read_array(&mut input)?) {
            VERSION => {}
            0 => return Err(StateError::NotState),
            version => return Err(StateError::NewerVersion(version)),
        }
        let mut body = BufReader::new(zstd::Decoder::new(input)?);
        let mapper = Self::read_body(&mut body, limits, custom)?;
        // Reaching the end is what verifies the checksum.
        require(body.read(&mut [0])? == 0, "data after its end")?;
        Ok(mapper)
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
            let entries = self
                .store
                .runs
                .entries
                .page(slot)
                .unwrap_or(&[0; TILE_AREA]);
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
            let mut sparks: Vec<_> = sparks.iter().collect();
            sparks.sort_unstable_by_key(|(cell, _)| **cell);
            body.write_all(&(sparks.len() as u64).to_le_bytes())?;
            for (&cell, spark) in sparks {
                write_cell(body, cell)?;
                body.write_all(
                    [spark.level, spark.time]
                        .map(f64::to_le_bytes)
                        .as_flattened(),
                )?;
            }
        }
        Ok(())
    }

    fn header(&self) -> Header {
        let json = |(name, value)| match value {
            // JSON has no infinity.
            Value::Real(f64::INFINITY) => (name, "inf".into()),
            value => (name, serde_json::json!(value)),
        };
        // The limits belong to the machine that reads the state.
        let is_stored = |(name, _): &(String, Value)| name != "max_cells" && name != "max_memory";
        let backends = self.backends.iter().zip(&self.store.evidence);
        Header {
            settings: self
                .settings
                .values()
                .into_iter()
                .filter(is_stored)
                .map(json)
                .collect(),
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
            clock: self.store.clock.now,
            tiles: self.store.runs.tiles.indices().len() as u64,
        }
    }

    /// Reads the uncompressed part of a state.
    pub(crate) fn read_body(
        body: &mut impl Read,
        limits: &Settings,
        custom: &[Backend],
    ) -> Result<Self, StateError> {
        let length = u32::from_le_bytes(read_array(body)?);
        require(length <= LONGEST_HEADER, "its header is too long")?;
        let header: Header =
            serde_json::from_reader(body.take(length.into())).map_err(io::Error::from)?;
        let mut mapper = Self::from_header(&header, limits, custom)?;
        for _ in 0..header.tiles {
            mapper.check_memory(0).map_err(StateError::TooLarge)?;
            mapper.read_tile(body)?;
        }
        for backend in 0..mapper.backends.len() {
            for _ in 0..u64::from_le_bytes(read_array(body)?) {
                let cell = read_cell(body)?;
                let [level, time] = [read_array(body)?, read_array(body)?].map(f64::from_le_bytes);
                let is_observed = mapper.store.read(backend, cell).is_some();
                let is_new = mapper.conflicts.sparks[backend]
                    .insert(cell, Spark { level, time })
                    .is_none();
                let is_sane = (0.0..=1.0).contains(&level) && time.is_finite();
                require(is_observed && is_new && is_sane, "an impossible conflict")?;
            }
        }
        Ok(mapper)
    }

    fn from_header(
        header: &Header,
        limits: &Settings,
        custom: &[Backend],
    ) -> Result<Self, StateError> {
        let value = |(name, json): (&String, _)| Ok((name.clone(), Value::deserialize(json)?));
        let values: io::Result<Vec<_>> = header.settings.iter().map(value).collect();
        let mut settings = Settings::default();
        let problems = settings.apply(&values?);
        require(problems.is_empty(), &problems.join("; "))?;
        (settings.max_cells, settings.max_memory) = (limits.max_cells, limits.max_memory);

        require(
            (1..=MOST_BACKENDS).contains(&header.backends.len()),
            "its list of backends",
        )?;
        let backend = |(name, _): &(String, usize)| {
            let supplied = custom
                .iter()
                .find(|backend| backend.name() == name)
                .cloned();
            let built_in = || BackendKind::from_value(&name.as_str().into()).map(Backend::from);
            supplied
                .or_else(built_in)
                .ok_or_else(|| StateError::UnknownBackend(name.clone()))
        };
        let backends: Vec<_> = header
            .backends
            .iter()
            .map(backend)
            .collect::<Result<_, _>>()?;
        let mut mapper = Self::with_backends(settings, &backends).map_err(io::Error::other)?;
        let mut cells = header.backends.iter().zip(&mapper.store.evidence);
        require(
            cells.all(|((_, width), cells)| *width == cells.width()),
            "cells of another size",
        )?;

        let bounds = header.bounds.map(|[x0, y0, x1, y1]| CellRect {
            min: Cell::new(x0, y0),
            max: Cell::new(x1, y1),
        });
        let world = CellRect::of(Cell::default()).padded(Cell::LIMIT);
        require(
            bounds.is_none_or(|rect| world.intersection(rect) == Some(rect)),
            "impossible bounds",
        )?;
        let Header {
            scans,
            beams,
            stamp,
            clock: now,
            ..
        } = *header;
        require(
            beams < u64::MAX / 2 && now.abs() < 1e18,
            "impossible totals",
        )?;
        let totals = Totals::default().plus(
            Totals {
                scans,
                beams,
                bounds,
            },
            &mapper.settings,
        );
        mapper.totals = totals.map_err(StateError::TooLarge)?;
        mapper.store.clock = Clock {
            stamp,
            before_jump: header.stamp_before_jump,
            now,
        };
        Ok(mapper)
    }

    fn read_tile(&mut self, body: &mut impl Read) -> Result<(), StateError> {
        let Cell { x, y } = read_cell(body)?;
        let (index, store) = (TileIndex { x, y }, &mut self.store);
        let is_inside = self.totals.bounds.is_some_and(|CellRect { min, max }| {
            let (min, max) = (TileIndex::of(min), TileIndex::of(max));
            (min.x..=max.x).contains(&x) && (min.y..=max.y).contains(&y)
        });
        let is_next = store
            .runs
            .tiles
            .indices()
            .last()
            .is_none_or(|last| *last < index);
        require(is_inside && is_next, "a tile out of place")?;
        let slot = store.runs.tiles.claim(index);

        // Rules without a closed form would take as long over a run as it is, and never have one.
        let has_runs = !store.forgets() && store.evidence.iter().all(|cells| cells.takes_runs());
        let longest = if has_runs { 2 * LONGEST_RUN as u32 } else { 0 };
        let entries = store.runs.entries.page_mut(slot);
        for byte in 0..4 {
            let plane: [u8; TILE_AREA] = read_array(body)?;
            for (entry, value) in entries.iter_mut().zip(plane) {
                *entry |= u32::from(value) << (8 * byte);
            }
        }
        require(
            entries.iter().all(|entry| entry & !SETTLED <= longest),
            "an impossible run of passes",
        )?;

        let settled = settled_offsets(entries);
        let mut read_values = |width: usize| -> io::Result<Vec<f64>> {
            (0..settled.len() * width)
                .map(|_| read_array(body).map(f64::from_le_bytes))
                .collect()
        };
        for evidence in &mut store.evidence {
            let values = read_values(evidence.width())?;
            require(evidence.load(slot, &settled, &values), "an impossible cell")?;
        }
        if store.forgets() {
            for (&offset, time) in settled.iter().zip(read_values(1)?) {
                require(time.abs() < 1e18, "an impossible time")?;
                *store.times.get_mut(Address { slot, offset }) = time;
            }
        }
        Ok(())
    }
}

fn settled_offsets(entries: &[u32; TILE_AREA]) -> Vec<u16> {
    let settled = (0..)
        .zip(entries)
        .filter(|(_, entry)| *entry & SETTLED != 0);
    settled.map(|(offset, _)| offset).collect()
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

fn read_cell(body: &mut impl Read) -> io::Result<Cell> {
    let [x, y] = [read_array(body)?, read_array(body)?].map(i32::from_le_bytes);
    Ok(Cell::new(x, y))
}

fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}
