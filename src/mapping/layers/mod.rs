//! Reading a map: cells as numbers, and layers as `OccupancyGrid` data.

pub(super) mod conflict;

use super::Mapper;
use super::days::Record;
use crate::edits::{Grid, Kind};
use crate::fusion::Reading;
use crate::grid::{Cell, CellRect, Lattice, Raster, TILE_SIDE, UNKNOWN};
use crate::settings::Settings;

/// One picture of a map, with values from 0 to 100 or [`UNKNOWN`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Layer {
    /// Three-valued, for Nav2: 0 is free, 100 occupied, and undecided cells are unknown.
    Map,
    /// The probability of being occupied, in percent.
    Probability,
    /// The belief in being occupied, in percent.
    Belief,
    /// The plausibility of being occupied, in percent.
    Plausibility,
    /// Plausibility minus belief, in percent.
    Ignorance,
    /// The number of observations, up to 100.
    Count,
    /// How strongly recent scans contradict the cell, in percent.
    Conflict,
    /// The belief that the cell was occupied on every drive that saw it, in percent.
    Always,
    /// The plausibility that the cell was occupied on any drive that saw it, in percent.
    Ever,
}

impl Layer {
    pub(crate) const ALL: [Self; 9] = [
        Self::Map,
        Self::Probability,
        Self::Belief,
        Self::Plausibility,
        Self::Ignorance,
        Self::Count,
        Self::Conflict,
        Self::Always,
        Self::Ever,
    ];

    /// Those that a map of several drives has.
    pub(crate) const OVER_DAYS: [Self; 2] = [Self::Always, Self::Ever];

    /// The name in topics and files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Map => "map",
            Self::Probability => "probability",
            Self::Belief => "belief",
            Self::Plausibility => "plausibility",
            Self::Ignorance => "ignorance",
            Self::Count => "count",
            Self::Conflict => "conflict",
            Self::Always => "always",
            Self::Ever => "ever",
        }
    }

    /// Writes the values for a row of readings. A layer that is not part of a reading is 0.
    fn paint(self, readings: &[Option<Reading>], settings: &Settings, values: &mut [i8]) {
        fn each(readings: &[Option<Reading>], values: &mut [i8], value: impl Fn(&Reading) -> i8) {
            for (out, reading) in values.iter_mut().zip(readings) {
                *out = reading.as_ref().map_or(UNKNOWN, &value);
            }
        }
        match self {
            Self::Map => each(readings, values, |cell| settings.classify(cell)),
            Self::Probability => each(readings, values, |cell| percent(cell.probability)),
            Self::Belief => each(readings, values, |cell| percent(cell.belief)),
            Self::Plausibility => each(readings, values, |cell| percent(cell.plausibility)),
            Self::Ignorance => each(readings, values, |cell| percent(cell.ignorance)),
            Self::Count => each(readings, values, |cell| {
                cell.count
                    .map_or(UNKNOWN, |count| (count.min(100.0) + 0.5) as i8)
            }),
            Self::Conflict | Self::Always | Self::Ever => each(readings, values, |_| 0),
        }
    }
}

/// A share from 0 to 1 as a layer's value.
#[inline]
pub(crate) fn percent(share: f64) -> i8 {
    (share * 100.0 + 0.5) as i8
}

impl Settings {
    /// A cell's value in the trinary map.
    #[inline]
    pub(crate) fn classify(&self, cell: &Reading) -> i8 {
        let at_most = if self.cautious {
            cell.plausibility
        } else {
            cell.probability
        };
        if cell.probability >= self.occupied_thresh {
            100
        } else if at_most <= self.free_thresh {
            0
        } else {
            UNKNOWN
        }
    }
}

/// The map of one backend.
#[derive(Clone, Copy, Debug)]
pub struct MapView<'a> {
    mapper: &'a Mapper,
    backend: usize,
}

impl<'a> MapView<'a> {
    pub(super) fn new(mapper: &'a Mapper, backend: usize) -> Self {
        Self { mapper, backend }
    }

    /// The backend's name.
    pub fn name(&self) -> &'a str {
        self.mapper.backends[self.backend].name()
    }

    /// The cells that the map is made of.
    pub fn lattice(&self) -> Lattice {
        self.mapper.settings.lattice()
    }

    /// The smallest rectangle that holds every beam so far; `None` before the first.
    pub fn bounds(&self) -> Option<CellRect> {
        self.mapper.bounds()
    }

    /// The layers that the backend, the settings and the number of drives provide.
    pub fn layers(&self) -> Vec<Layer> {
        use Layer::*;
        let mut layers = vec![Map, Probability, Belief, Plausibility, Ignorance];
        layers.extend(
            self.mapper.store.evidence[self.backend]
                .counts()
                .then_some(Count),
        );
        layers.extend(self.mapper.settings.conflict.then_some(Conflict));
        if self.mapper.drives() > 1 {
            layers.extend(Layer::OVER_DAYS);
        }
        layers
    }

    /// What a cell says; `None` if it was never observed.
    pub fn read(&self, cell: Cell) -> Option<Reading> {
        self.mapper.store.read(self.backend, cell)
    }

    /// A cell's value in the trinary map.
    pub(crate) fn class(&self, cell: Cell) -> i8 {
        let classify = |reading| self.mapper.settings.classify(&reading);
        self.read(cell).map_or(UNKNOWN, classify)
    }

    /// Whether it has the cell free only because its beams went over or under `other`'s obstacle.
    pub(crate) fn looks_past(&self, other: MapView, cell: Cell) -> bool {
        self.class(cell) == 0 && self.mapper.misses_obstacle(other.mapper, cell)
    }

    /// The cells that are occupied in the trinary map, in order.
    pub(crate) fn obstacles(&self) -> Vec<Cell> {
        let mut cells = Vec::new();
        if let Some(bounds) = self.bounds() {
            self.for_each(bounds, |cell, reading| {
                cells.extend((self.mapper.settings.classify(reading) == 100).then_some(cell));
            });
        }
        cells.sort_unstable();
        cells
    }

    /// Visits every observed cell of a rectangle, in no particular order.
    pub fn for_each(&self, rect: CellRect, mut visit: impl FnMut(Cell, &Reading)) {
        self.mapper
            .store
            .read_rows(self.backend, rect, |first, readings| {
                for (x, reading) in (first.x..).zip(readings) {
                    if let Some(reading) = reading {
                        visit(Cell::new(x, first.y), reading);
                    }
                }
            });
    }

    /// How strongly recent scans contradict a cell, from 0 to 1. Always 0 without the setting
    /// `conflict`.
    pub fn conflict(&self, cell: Cell) -> f64 {
        let Mapper {
            conflicts,
            store,
            settings,
            ..
        } = self.mapper;
        conflicts.sparks[self.backend].level(cell, store.clock.now, settings)
    }

    /// A layer over any rectangle, row by row from the lowest, as in an `OccupancyGrid`.
    pub fn render(&self, layer: Layer, rect: CellRect) -> Vec<i8> {
        self.render_all(&[layer], rect).swap_remove(0)
    }

    /// The part of each layer that the readings give. Most cells were only ever passed, and take
    /// their values from a table.
    pub(super) fn paint(&self, layers: &[Layer], rect: CellRect) -> Vec<Vec<i8>> {
        let Mapper {
            store, settings, ..
        } = self.mapper;
        let tabulated = store.tabulated(self.backend);
        let painted = |layer: &Layer| {
            let mut table = vec![UNKNOWN; tabulated.len()];
            layer.paint(tabulated, settings, &mut table);
            (table, vec![UNKNOWN; rect.area() as usize])
        };
        let mut grids: Vec<_> = layers.iter().map(painted).collect();
        let mut readings = [None; TILE_SIDE];
        let needs_reading = |entry: &u32| *entry as usize >= tabulated.len();
        store.visit_rows(rect, |first, at, entries| {
            let (start, largest) = (rect.offset(first), entries.iter().fold(0, |a, &b| b.max(a)));
            if largest == 0 {
                return;
            }
            for (table, grid) in &mut grids {
                let (table, last) = (&table[..], table.len() - 1);
                for (value, &entry) in grid[start..].iter_mut().zip(entries) {
                    *value = table[last.min(entry as usize)];
                }
            }
            let mut next = if needs_reading(&largest) {
                0
            } else {
                entries.len()
            };
            while let Some(skipped) = entries[next..].iter().position(needs_reading) {
                let from = next + skipped;
                next = from
                    + entries[from..]
                        .iter()
                        .take_while(|entry| needs_reading(entry))
                        .count();
                let readings = &mut readings[from..next];
                store.read_span(
                    self.backend,
                    (at.plus(from), &entries[from..next]),
                    readings,
                );
                for (layer, (_, grid)) in layers.iter().zip(&mut grids) {
                    layer.paint(readings, settings, &mut grid[start + from..]);
                }
            }
        });
        grids.into_iter().map(|(_, grid)| grid).collect()
    }

    /// Several layers for the price of reading each cell once.
    pub fn render_all(&self, layers: &[Layer], rect: CellRect) -> Vec<Vec<i8>> {
        let (mut grids, conflicts) = (self.paint(layers, rect), &self.mapper.conflicts);
        if let Some(i) = layers.iter().position(|&layer| layer == Layer::Conflict) {
            let showing = conflicts.sparks[self.backend]
                .showing(self.mapper.store.clock.now, &self.mapper.settings);
            for (cell, _) in showing.filter(|(cell, _)| rect.contains(*cell)) {
                grids[i][rect.offset(cell)] = percent(self.conflict(cell));
            }
        }
        let mut records = None;
        for (layer, grid) in layers.iter().zip(&mut grids) {
            let value = match layer {
                Layer::Always => Record::always,
                Layer::Ever => Record::ever,
                _ => continue,
            };
            let records = records.get_or_insert_with(|| self.mapper.records(self.backend, rect));
            for (cell, record) in grid.iter_mut().zip(records) {
                *cell = value(*record);
            }
        }
        if let Some(i) = layers.iter().position(|&layer| layer == Layer::Map) {
            self.draw_over(&Kind::SHOWN, rect, &mut grids[i]);
        }
        grids
    }

    /// The trinary map with only some `kinds` of the user's edits.
    pub(crate) fn render_with(&self, kinds: &[Kind], rect: CellRect) -> Vec<i8> {
        let mut values = self.paint(&[Layer::Map], rect).swap_remove(0);
        self.draw_over(kinds, rect, &mut values);
        values
    }

    /// The same for all of its cells. `None` if it is empty.
    pub(crate) fn grid(&self, kinds: &[Kind]) -> Option<Grid> {
        let rect = self.bounds()?;
        let values = self.render_with(kinds, rect);
        Some(Grid {
            lattice: self.lattice(),
            cells: Raster { rect, values },
        })
    }

    /// Draws onto the trinary map what is not evidence: a fleet's verdicts, and then the edits.
    fn draw_over(&self, kinds: &[Kind], rect: CellRect, values: &mut [i8]) {
        let overrides = self.mapper.overrides.iter().filter(|_| self.backend == 0);
        for &(cell, value) in overrides.filter(|(cell, _)| rect.contains(*cell)) {
            values[rect.offset(cell)] = value;
        }
        if let Some(edits) = &self.mapper.edits {
            edits.draw(kinds, (self.lattice(), rect), values);
        }
    }
}

impl Mapper {
    /// The map of the first backend.
    pub fn view(&self) -> MapView<'_> {
        MapView::new(self, 0)
    }

    /// The map of each backend, in the order in which they were given.
    pub fn views(&self) -> impl ExactSizeIterator<Item = MapView<'_>> {
        (0..self.backends.len()).map(|backend| MapView::new(self, backend))
    }
}
