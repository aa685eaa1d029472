//! Every layer of a map as a ready message, redrawn only where the map has changed.

use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid};

use super::fusion_thread::{Snapshot, Version};
use crate::grid::{Cell, CellRect};
use crate::mapping::{Edition, Layer, MapView, Mapper, UNKNOWN};
use crate::ros::messages::{header, pose_at};

/// A smaller difference between the rules' probabilities, in percent, counts as none.
const LEAST_DISAGREEMENT: i8 = 10;

/// What a grid shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Layer(Layer),
    /// How far the probability is from the median of the other compared backends', in percent.
    Disagreement,
}

impl Content {
    pub fn topic(self) -> String {
        match self {
            Self::Layer(Layer::Map) => "map".into(),
            Self::Layer(layer) => format!("map/{}", layer.name()),
            Self::Disagreement => "map/disagreement".into(),
        }
    }

    /// The layer, if it changes only where the evidence does.
    fn reading(self) -> Option<Layer> {
        match self {
            Self::Layer(Layer::Conflict) | Self::Disagreement => None,
            Self::Layer(layer) => Some(layer),
        }
    }
}

pub(super) struct LayerGrid {
    pub backend: usize,
    pub content: Content,
    pub grid: OccupancyGrid,
    /// Until it is, it has no data. A large map has no memory to spare for layers that nobody reads.
    pub is_wanted: bool,
}

pub(super) struct LayerGrids {
    /// The first is the trinary map of the first backend.
    pub layers: Vec<LayerGrid>,
    /// `None` until something has been drawn.
    pub bounds: Option<CellRect>,
    /// The part of them that the map filled when it last was not empty.
    pub observed: Option<CellRect>,
    pub version: Version,
    /// The snapshot that the grids show, if the next can be drawn over it.
    edition: Option<Edition>,
    /// The backends that are compared.
    compared: Vec<usize>,
}

impl LayerGrids {
    pub fn new(map: &Mapper, compared: Vec<usize>) -> Self {
        let mut grid = OccupancyGrid {
            header: header(0, map.settings().frame()),
            ..OccupancyGrid::default()
        };
        grid.info.resolution = map.settings().resolution as f32;
        grid.info.origin = pose_at(map.settings().lattice().origin);
        let mut layers = Vec::new();
        for (backend, view) in map.views().enumerate() {
            let empty = |content| LayerGrid {
                backend,
                content,
                grid: grid.clone(),
                // The view's dots need the conflicts and the disagreements.
                is_wanted: !compared.is_empty()
                    || matches!(content, Content::Layer(Layer::Map | Layer::Conflict)),
            };
            let mut own = view.layers();
            if map.keeps_days() && map.drives() < 2 {
                own.extend(Layer::OVER_DAYS);
            }
            layers.extend(own.into_iter().map(Content::Layer).map(empty));
            if compared.iter().any(|other| *other != backend) {
                layers.push(empty(Content::Disagreement));
            }
        }
        Self {
            layers,
            bounds: None,
            observed: None,
            version: Version::default(),
            edition: None,
            compared,
        }
    }

    /// Brings the grids up to date, over `bounds`, which hold the map's. Gives the rectangles in
    /// which the first grid changed, or `None` if it was resized or reset.
    pub fn draw(
        &mut self,
        Snapshot { map, version }: &Snapshot,
        bounds: Option<CellRect>,
        mut between_tiles: impl FnMut(),
    ) -> Option<Vec<CellRect>> {
        let before = std::mem::replace(&mut self.version, *version);
        let (earlier, edition) = (self.edition.take(), self.edition.insert(Edition::of(map)));
        let changed = earlier.and_then(|earlier| edition.differences(&earlier));
        let changed = changed.filter(|_| !self.lacks_a_layer());
        // Nav2 refuses an empty grid, so a map that was reset keeps its size and is all unknown.
        let bounds = bounds.or(self.bounds)?;
        self.observed = map.bounds().or(self.observed);
        let earlier_bounds = self.bounds.replace(bounds);
        let is_new = earlier_bounds != Some(bounds) || before.resets != version.resets;
        let areas = match changed.zip(earlier_bounds) {
            Some((tiles, earlier_bounds)) => {
                let drawn = self.layers.iter_mut().filter(|layer| layer.is_wanted);
                for LayerGrid { grid, .. } in drawn.filter(|_| earlier_bounds != bounds) {
                    grid.data = reframed(&grid.data, earlier_bounds, bounds);
                }
                let is_always = |layer: &LayerGrid| {
                    layer.is_wanted && layer.content == Content::Layer(Layer::Always)
                };
                let margin = self.layers.iter().any(is_always).into();
                tiles
                    .iter()
                    .filter_map(|tile| tile.padded(margin).intersection(bounds))
                    .collect()
            }
            None => vec![bounds],
        };

        let stamp = map
            .stamp()
            .map(|stamp| header(stamp, map.settings().frame()));
        for LayerGrid { grid, .. } in &mut self.layers {
            if let Some(stamp) = &stamp {
                grid.header.clone_from(stamp);
            }
            grid.info = MapMetaData {
                map_load_time: grid.header.stamp.clone(),
                resolution: grid.info.resolution,
                width: bounds.width() as u32,
                height: bounds.height() as u32,
                origin: pose_at(map.settings().lattice().corner(bounds.min)),
            };
        }
        let mut changes = Vec::new();
        for (backend, view) in map.views().enumerate() {
            for &area in &areas {
                between_tiles();
                changes.extend(self.paint(backend, view, area, bounds, !is_new));
            }
            // Conflict fades everywhere, so it is drawn whole.
            if let Some(index) = self.index(backend, Content::Layer(Layer::Conflict)) {
                self.layers[index].grid.data = view.render(Layer::Conflict, bounds);
            }
        }
        for backend in 0..map.views().len() {
            for &area in &areas {
                between_tiles();
                self.paint_disagreement(backend, area, bounds);
            }
        }
        (!is_new).then_some(changes)
    }

    /// Whether a layer has come to be wanted since the grids were drawn.
    pub fn lacks_a_layer(&self) -> bool {
        let is_lacking = |layer: &LayerGrid| layer.is_wanted && layer.grid.data.is_empty();
        self.bounds.is_some() && self.layers.iter().any(is_lacking)
    }

    fn index(&self, backend: usize, content: Content) -> Option<usize> {
        let is_it = |drawn: &LayerGrid| drawn.backend == backend && drawn.content == content;
        self.layers.iter().position(is_it)
    }

    /// Empty if there is no such grid.
    pub fn data(&self, backend: usize, content: Content) -> &[i8] {
        let index = self.index(backend, content);
        index.map_or(&[], |index| &self.layers[index].grid.data)
    }

    /// Draws one backend's readings. If `compares`, gives where the first grid differs now.
    fn paint(
        &mut self,
        backend: usize,
        view: MapView,
        area: CellRect,
        bounds: CellRect,
        compares: bool,
    ) -> Option<CellRect> {
        let own =
            (self.layers.iter_mut()).filter(|drawn| drawn.backend == backend && drawn.is_wanted);
        let readings = own.filter_map(|drawn| Some((drawn.content.reading()?, drawn)));
        let (layers, grids): (Vec<_>, Vec<_>) = readings.unzip();
        let rendered = view.render_all(&layers, area);
        let changed = (compares && backend == 0)
            .then(|| difference(&grids[0].grid.data, bounds, &rendered[0], area))
            .flatten();
        for (drawn, values) in grids.into_iter().zip(rendered) {
            paste(&mut drawn.grid.data, bounds, values, area);
        }
        changed
    }

    fn paint_disagreement(&mut self, backend: usize, area: CellRect, bounds: CellRect) {
        let Some(index) = self.index(backend, Content::Disagreement) else {
            return;
        };
        let probability = |backend| self.data(backend, Content::Layer(Layer::Probability));
        let others = self.compared.iter().filter(|other| **other != backend);
        let others: Vec<_> = others.map(|other| probability(*other)).collect();
        let (own, mut theirs) = (probability(backend), vec![0; others.len()]);
        let offsets = rows(area).flat_map(|start| (bounds.offset(start)..).take(area.width()));
        let values = offsets.map(|offset| {
            if own[offset] == UNKNOWN {
                return UNKNOWN;
            }
            for (value, grid) in theirs.iter_mut().zip(&others) {
                *value = grid[offset];
            }
            disagreement(own[offset], &mut theirs)
        });
        let values = values.collect();
        paste(&mut self.layers[index].grid.data, bounds, values, area);
    }

    /// Passes over a version without drawing it.
    pub fn skip(&mut self, version: Version) {
        (self.version, self.edition) = (version, None);
    }

    /// The first grid's values in a rectangle inside the bounds.
    pub fn cut(&self, rect: CellRect) -> Vec<i8> {
        let bounds = self.bounds.unwrap_or(rect);
        let data = &self.layers[0].grid.data;
        let row = |start| &data[bounds.offset(start)..][..rect.width()];
        rows(rect).flat_map(row).copied().collect()
    }
}

/// The first cell of each row.
fn rows(rect: CellRect) -> impl Iterator<Item = Cell> {
    (rect.min.y..=rect.max.y).map(move |y| Cell::new(rect.min.x, y))
}

/// Writes `values`, which cover `area`, into a grid that covers `bounds`.
fn paste(grid: &mut Vec<i8>, bounds: CellRect, values: Vec<i8>, area: CellRect) {
    if area == bounds {
        *grid = values;
        return;
    }
    for (start, row) in rows(area).zip(values.chunks(area.width())) {
        grid[bounds.offset(start)..][..row.len()].copy_from_slice(row);
    }
}

/// A grid that covers `from` as one that covers `to`, and is unknown where it is new.
fn reframed(grid: &[i8], from: CellRect, to: CellRect) -> Vec<i8> {
    let mut values = vec![UNKNOWN; to.area() as usize];
    if let Some(shared) = from.intersection(to) {
        for start in rows(shared) {
            let row = &grid[from.offset(start)..][..shared.width()];
            values[to.offset(start)..][..row.len()].copy_from_slice(row);
        }
    }
    values
}

/// How far one probability is from the median of the others, of which there is at least one.
fn disagreement(own: i8, others: &mut [i8]) -> i8 {
    others.sort_unstable();
    let median = others[(others.len() - 1) / 2].midpoint(others[others.len() / 2]);
    match (own - median).abs() {
        distance if distance < LEAST_DISAGREEMENT => 0,
        distance => distance.min(100),
    }
}

/// The smallest rectangle outside of which `new`, covering `area`, agrees with `old`.
fn difference(old: &[i8], bounds: CellRect, new: &[i8], area: CellRect) -> Option<CellRect> {
    let in_row = |(start, new): (Cell, &[i8])| {
        let mut pairs = old[bounds.offset(start)..][..new.len()].iter().zip(new);
        let first = pairs.clone().position(|(old, new)| old != new)?;
        let last = pairs.rposition(|(old, new)| old != new)?;
        Some(CellRect::new(
            Cell::new(start.x + first as i32, start.y),
            last - first + 1,
            1,
        ))
    };
    rows(area)
        .zip(new.chunks(area.width()))
        .filter_map(in_row)
        .reduce(CellRect::union)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::grid::Pose;
    use crate::mapping::Scan;
    use crate::settings::{BackendKind, Settings};

    #[test]
    fn only_a_rule_that_departs_from_the_majority_disagrees() {
        assert_eq!(disagreement(90, &mut [10, 12, 14]), 78);
        assert_eq!(disagreement(10, &mut [90, 12, 14]), 0);
        assert_eq!(disagreement(0, &mut [100]), 100);
        assert_eq!(disagreement(50, &mut [100, 80]), 40);
    }

    #[test]
    fn a_graded_layer_is_drawn_once_it_is_wanted() {
        let mut mapper = Mapper::new(Settings::default()).unwrap();
        mapper
            .insert(&Scan::new(0.0, 0.3, vec![9.0; 20]).at(Pose::default()))
            .unwrap();
        let (mut grids, bounds) = (LayerGrids::new(&mapper, Vec::new()), mapper.bounds());
        let snapshot = Snapshot {
            map: mapper.snapshot(),
            version: Version::default(),
        };
        grids.draw(&snapshot, bounds, || {});
        assert!(
            grids.layers[1..]
                .iter()
                .all(|layer| layer.grid.data.is_empty())
        );
        grids.layers[2].is_wanted = true;
        assert!(grids.lacks_a_layer());
        assert_eq!(grids.draw(&snapshot, bounds, || {}), Some(Vec::new()));
        assert!(grids.layers[2].grid.data == mapper.view().render(Layer::Belief, bounds.unwrap()));
    }

    #[test]
    fn another_map_in_the_place_of_the_first_leaves_nothing_of_it() {
        let snapshot = |x: f64| {
            let mut mapper = Mapper::new(Settings::default()).unwrap();
            for pose in [Pose::default(), Pose::planar(x, 9.0, 0.0)] {
                mapper
                    .insert(&Scan::new(0.0, 0.3, vec![2.0; 20]).at(pose))
                    .unwrap();
            }
            Snapshot {
                map: mapper.snapshot(),
                version: Version::default(),
            }
        };
        let mut grids = LayerGrids::new(&snapshot(0.0).map, Vec::new());
        for snapshot in [20.0, 8.0, -15.0, 1.0].map(snapshot) {
            let bounds = snapshot.map.bounds().unwrap();
            grids.draw(&snapshot, Some(bounds), || {});
            assert!(grids.cut(bounds) == snapshot.map.view().render(Layer::Map, bounds));
        }
    }

    #[test]
    fn redrawn_grids_and_patched_copies_equal_a_fresh_render() {
        for (half_life, padding) in [(0.0, 0), (3.0, 5)] {
            let settings = Settings {
                conflict: true,
                half_life,
                ..Settings::default()
            };
            let backends = [BackendKind::Yager.into(), BackendKind::BayesianCount.into()];
            let mut mapper = Mapper::with_backends(settings, &backends).unwrap();
            let mut grids = LayerGrids::new(&mapper, vec![0, 1]);
            let mut random = rand_pcg::Pcg64::seed_from_u64(1);
            let (mut copy, mut patched) = (Vec::new(), 0);
            for step in 0..40 {
                for _ in 0..6 {
                    let ranges = (0..20).map(|_| random.random_range(0.5..2.0)).collect();
                    let scan = Scan {
                        stamp: step * 1_000_000_000,
                        ..Scan::new(0.0, 0.3, ranges)
                    };
                    let [x, y] = [(); 2].map(|()| f64::from(random.random_range(-2..3)) * 6.0);
                    mapper.insert(&scan.at(Pose::planar(x, y, 0.0))).unwrap();
                }
                let bounds = mapper.bounds().unwrap().padded(padding);
                let snapshot = Snapshot {
                    map: mapper.snapshot(),
                    version: Version::default(),
                };
                let patches = grids.draw(&snapshot, Some(bounds), || {});
                if patches.is_none() {
                    copy = grids.cut(bounds);
                }
                for patch in patches.into_iter().flatten() {
                    for (cell, value) in patch.cells().zip(grids.cut(patch)) {
                        copy[bounds.offset(cell)] = value;
                    }
                    patched += 1;
                }
                assert!(copy == mapper.view().render(Layer::Map, bounds));
                let mut fresh = LayerGrids::new(&mapper, vec![0, 1]);
                fresh.draw(&snapshot, Some(bounds), || {});
                for (drawn, fresh) in grids.layers.iter().zip(&fresh.layers) {
                    assert!(drawn.grid.data == fresh.grid.data);
                    if let Content::Layer(layer) = drawn.content {
                        let view = mapper.views().nth(drawn.backend).unwrap();
                        assert!(drawn.grid.data == view.render(layer, bounds));
                    }
                }
            }
            assert!(patched > 20);
        }
    }
}
