//! One map on the page, with its layers.

use serde_json::{Value, json};

use super::tiles::{self, Level, SIDE};
use crate::edits::Grid;
use crate::grid::{CellRect, Lattice};
use crate::map_files::EditedMap;
use crate::mapping::{Layer, Mapper, Raster};

pub(crate) struct Sheet {
    name: String,
    layers: Vec<TiledLayer>,
}

struct TiledLayer {
    name: String,
    lattice: Lattice,
    rect: CellRect,
    levels: Vec<Level>,
    /// The finer levels have been dropped to keep the page small.
    finest: usize,
}

impl Sheet {
    /// A sheet whose first layer, `map`, has these cells.
    pub fn new(name: &str, lattice: Lattice, cells: &Raster) -> Self {
        let mut sheet = Self {
            name: name.into(),
            layers: Vec::new(),
        };
        sheet.add_layer(Layer::Map.name(), lattice, cells);
        sheet
    }

    /// Adds a layer of values from 0 to 100. The page has colours and a legend for any name.
    pub fn add_layer(&mut self, name: &str, lattice: Lattice, cells: &Raster) {
        self.layers.push(TiledLayer {
            name: name.into(),
            lattice,
            rect: cells.rect,
            levels: tiles::levels(&cells.values, cells.rect.width()),
            finest: 0,
        });
    }

    /// A sheet for each backend, with all of its layers. Each is called `name` and its backend's name.
    /// The first one's first layer has the cells of `shown`.
    pub fn of_mapper(name: &str, mapper: &Mapper, shown: &Grid) -> Vec<Self> {
        let Some(rect) = mapper.bounds() else {
            return Vec::new();
        };
        let sheets = mapper.views().enumerate().map(|(index, view)| {
            let cells = |layer| Raster {
                rect,
                values: view.render(layer, rect),
            };
            let name = format!("{name} ({})", view.name());
            let mut sheet = match index {
                0 => Self::new(&name, shown.lattice, &shown.cells),
                _ => Self::new(&name, view.lattice(), &cells(Layer::Map)),
            };
            for layer in view.layers().into_iter().filter(|it| *it != Layer::Map) {
                sheet.add_layer(layer.name(), view.lattice(), &cells(layer));
            }
            sheet
        });
        sheets.collect()
    }

    /// The sheets of a map's files, whose first layer has the cells of `shown`.
    pub fn of_files(map: &EditedMap, shown: &Grid) -> Vec<Self> {
        let name = map.path.file_stem().unwrap_or_default().to_string_lossy();
        if let Some(state) = &map.state {
            return Self::of_mapper(&name, state, shown);
        }
        let mut first = Self::new(&name, shown.lattice, &shown.cells);
        for (layer, grid) in map.saved_layers() {
            first.add_layer(layer.name(), grid.lattice, &grid.cells);
        }
        vec![first]
    }

    pub(super) fn json(&self) -> Value {
        let layer = |layer: &TiledLayer| {
            let corner = layer.lattice.corner(layer.rect.min);
            json!({
                "name": layer.name,
                "corner": [corner.x, corner.y],
                "resolution": layer.lattice.resolution,
                "size": [layer.rect.width(), layer.rect.height()],
                "side": SIDE,
                "finest": layer.finest,
                "levels": layer.levels,
            })
        };
        json!({"name": self.name, "layers": Vec::from_iter(self.layers.iter().map(layer))})
    }
}

/// Drops the largest of the finest levels until all tiles take at most `room` bytes. The layer that
/// is drawn on is coarsened only if it takes more than two thirds of the room by itself.
pub(super) fn fit(sheets: &mut [Sheet], room: usize) {
    let size = |layer: &TiledLayer| layer.levels.iter().map(tiles::size).sum::<usize>();
    let mut layers: Vec<_> = sheets.iter_mut().flat_map(|it| &mut it.layers).collect();
    while layers.iter().map(|layer| size(layer)).sum::<usize>() > room {
        let spared = usize::from(3 * size(layers[0]) <= 2 * room);
        let others = layers[spared..].iter_mut();
        let coarsenable = others.filter(|layer| layer.finest + 1 < layer.levels.len());
        let Some(largest) = coarsenable.max_by_key(|layer| size(layer)) else {
            return;
        };
        largest.levels[largest.finest].clear();
        largest.finest += 1;
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::grid::{Cell, Pose};
    use crate::mapping::{Backend, Scan};
    use crate::settings::{BackendKind, Settings};

    #[test]
    fn a_mapper_with_two_backends_gives_two_sheets_with_their_own_layers() {
        let backends = [BackendKind::BayesianCount, BackendKind::Yager].map(Backend::from);
        let mut mapper = Mapper::with_backends(Settings::default(), &backends).unwrap();
        mapper
            .insert(&Scan::new(0.0, 1.0, vec![2.0; 6]).at(Pose::default()))
            .unwrap();
        let sheets = Sheet::of_mapper("lab", &mapper, &mapper.view().grid(&[]).unwrap());
        let found = sheets
            .iter()
            .map(|sheet| (sheet.name.as_str(), sheet.layers.len()));
        assert_eq!(
            Vec::from_iter(found),
            [("lab (bayesian_count)", 6), ("lab (yager)", 5)]
        );
    }

    #[test]
    fn graded_layers_are_coarsened_before_the_map() {
        let mut random = rand_pcg::Pcg32::seed_from_u64(1);
        let rect = CellRect::new(Cell::default(), 600, 600);
        let values = rect.cells().map(|_| random.random_range(0..=100)).collect();
        let (lattice, noise) = (Settings::default().lattice(), Raster { rect, values });
        let finest = |room| {
            let mut sheets = [Sheet::new("", lattice, &noise)];
            sheets[0].add_layer("belief", lattice, &noise);
            fit(&mut sheets, room);
            assert!(sheets[0].json().to_string().len() < room + 1000);
            Vec::from_iter(sheets[0].layers.iter().map(|layer| layer.finest))
        };
        assert_eq!(finest(2_000_000), [0, 0]);
        assert_eq!(finest(900_000), [0, 1]);
        assert_eq!(finest(300_000), [1, 1]);
    }
}
