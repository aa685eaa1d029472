//! Reading a state, and checking that it is one which a mapper can have.

use std::io::{self, BufRead, BufReader, Read};

use super::{Header, MAGIC, StateError, VERSION, parts, read_array, require, settled_offsets};
use crate::grid::{Address, Cell, CellRect, TILE_AREA, TileIndex};
use crate::mapping::evidence::clock::Clock;
use crate::mapping::evidence::pass_counts::SETTLED;
use crate::mapping::heights::{HeightCells, Heights};
use crate::mapping::layers::conflict::Spark;
use crate::mapping::totals::{LONGEST_RUN, Totals};
use crate::mapping::{Backend, Mapper};
use crate::settings::{BackendKind, SettingType, Settings, Table};

const LONGEST_HEADER: u32 = 1 << 20;
const MOST_BACKENDS: usize = 64;

impl Mapper {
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
        let mut input = BufReader::new(input);
        let mut body = BufReader::new(zstd::Decoder::with_buffer(&mut input)?.single_frame());
        let header = read_header(&mut body)?;
        let mut mapper = Self::read_evidence(&header, &mut body, limits, custom)?;
        // Reaching the end is what verifies the checksum.
        require(body.read(&mut [0])? == 0, "data after its end")?;
        drop(body);
        // A pose graph may follow the parts.
        mapper.read_parts(&header.parts, &mut input)?;
        Ok(mapper)
    }

    /// Passes over what [`write_state`](Self::write_state) wrote.
    pub(crate) fn skip_state(input: &mut impl BufRead) -> io::Result<()> {
        let _magic_and_version: [u8; 12] = read_array(input)?;
        let mut body = BufReader::new(zstd::Decoder::with_buffer(&mut *input)?.single_frame());
        let header = read_header(&mut body).map_err(io::Error::other)?;
        io::copy(&mut body, &mut io::sink())?;
        drop(body);
        (header.parts.iter()).try_for_each(|_| parts::skip(parts::next_part(input)?))
    }

    /// Reads a state without its compression and checksums: the evidence, and then each optional part
    /// for as long as they are sound.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn read_bare(body: &mut impl Read, limits: &Settings) -> Result<Self, StateError> {
        let mut mapper = Self::read_evidence(&read_header(body)?, body, limits, &[])?;
        let _ = (parts::PARTS.iter()).try_for_each(|part| (part.read)(&mut mapper, body));
        Ok(mapper)
    }

    fn read_evidence(
        header: &Header,
        body: &mut impl Read,
        limits: &Settings,
        custom: &[Backend],
    ) -> Result<Self, StateError> {
        let mut mapper = Self::from_header(header, limits, custom)?;
        for _ in 0..header.tiles {
            mapper.check_memory(0).map_err(StateError::TooLarge)?;
            mapper.read_tile(body)?;
        }
        for backend in 0..mapper.backends.len() {
            for _ in 0..u64::from_le_bytes(read_array(body)?) {
                let cell = read_cell(body)?;
                let [level, time] = [read_array(body)?, read_array(body)?].map(f64::from_le_bytes);
                let is_observed = mapper.store.read(backend, cell).is_some();
                let is_new = mapper.conflicts.sparks[backend].insert(cell, Spark { level, time });
                let is_sane = (0.0..=1.0).contains(&level) && time.is_finite();
                require(is_observed && is_new && is_sane, "an impossible conflict")?;
            }
        }
        if let Some(tiles) = header.height_tiles {
            mapper.read_heights(body, tiles)?;
        } else if let Some(level) = header.plane {
            mapper.heights = Heights::Plane(level, None);
        }
        Ok(mapper)
    }

    /// Whether a state was made with `refine`, by its header alone.
    pub(crate) fn is_refined_state(mut input: impl Read) -> bool {
        let mut header = || {
            let _magic_and_version: [u8; 12] = read_array(&mut input)?;
            read_header(&mut BufReader::new(zstd::Decoder::new(&mut input)?))
        };
        header().is_ok_and(|header| header.settings.0.get("refine") == Some(&true.into()))
    }

    fn from_header(
        header: &Header,
        limits: &Settings,
        custom: &[Backend],
    ) -> Result<Self, StateError> {
        let mut settings = Settings::default();
        let problems = settings.apply(&header.settings.values().map_err(io::Error::from)?);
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
            after_pause: header.stamp_after_pause,
            now,
        };
        Ok(mapper)
    }

    fn read_heights(&mut self, body: &mut impl Read, tiles: u64) -> Result<(), StateError> {
        let mut cells = Box::<HeightCells>::default();
        for _ in 0..tiles {
            self.check_memory(cells.bytes())
                .map_err(StateError::TooLarge)?;
            cells.read_tile(body, self.totals.bounds)?;
        }
        self.heights = Heights::Cells(cells);
        Ok(())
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
            "an impossible count of misses",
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

fn read_cell(body: &mut impl Read) -> io::Result<Cell> {
    let [x, y] = [read_array(body)?, read_array(body)?].map(i32::from_le_bytes);
    Ok(Cell::new(x, y))
}

fn read_header(body: &mut impl Read) -> Result<Header, StateError> {
    let length = u32::from_le_bytes(read_array(body)?);
    require(length <= LONGEST_HEADER, "its header is too long")?;
    Ok(serde_json::from_reader(body.take(length.into())).map_err(io::Error::from)?)
}
