//! Every layer of a map as a ready message, redrawn only where the map has changed.

use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid};

use super::engine::{Snapshot, Version};
use crate::grid::{Cell, CellRect};
use crate::mapping::{Layer, MapView, Mapper};
use crate::ros::messages::{header, pose_at};

/// RViz queues five updates, so a burst must have fewer.
const MOST_PATCHES: usize = 4;
/// A change gets a rectangle of its own if joining another would send this many more cells.
const WORTH_A_PATCH: u64 = 1 << 16;

pub(super) struct Sheet {
    pub backend: usize,
    pub layer: Layer,
    pub grid: OccupancyGrid,
}

pub(super) struct Canvas {
    /// The first is the three-valued map of the first backend.
    pub sheets: Vec<Sheet>,
    /// `None` until something has been drawn.
    pub bounds: Option<CellRect>,
    pub version: Version,
    /// The snapshot that the sheets show, if the next can be drawn over it.
    revision: Option<u64>,
}

impl Canvas {
    pub fn new(map: &Mapper) -> Self {
        let mut grid = OccupancyGrid {
            header: header(0, map.settings().frame()),
            ..OccupancyGrid::default()
        };
        grid.info.resolution = map.settings().resolution as f32;
        grid.info.origin = pose_at(map.settings().lattice().origin);
        let mut sheets = Vec::new();
        for (backend, view) in map.views().enumerate() {
            let sheet = |layer| Sheet {
                backend,
                layer,
                grid: grid.clone(),
            };
            sheets.extend(view.layers().into_iter().map(sheet));
        }
        Self {
            sheets,
            bounds: None,
            version: Version::default(),
            revision: None,
        }
    }

    /// Brings the sheets up to date. Gives the rectangles in which the first sheet changed, or
    /// `None` if the map was resized or reset.
    pub fn draw(
        &mut self,
        Snapshot { map, version }: &Snapshot,
        mut between_tiles: impl FnMut(),
    ) -> Option<Vec<CellRect>> {
        let before = std::mem::replace(&mut self.version, *version);
        let revision = self.revision.replace(map.revision());
        // Nav2 refuses an empty grid, so a map that was reset keeps its size and is all unknown.
        let bounds = map.bounds().or(self.bounds)?;
        let is_new = self.bounds.replace(bounds) != Some(bounds) || before.resets != version.resets;
        let areas = match revision {
            _ if map.bounds().is_none() => vec![bounds],
            Some(revision) if !is_new && before.replacements == version.replacements => {
                map.changed_since(revision)
            }
            _ => vec![bounds],
        };

        let stamp = map
            .stamp()
            .map(|stamp| header(stamp, map.settings().frame()));
        for Sheet { grid, .. } in &mut self.sheets {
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
        let mut patches = Vec::new();
        for (backend, view) in map.views().enumerate() {
            for &area in &areas {
                between_tiles();
                let changed = self.paint(backend, view, area, bounds, !is_new);
                changed
                    .into_iter()
                    .for_each(|rect| gather(&mut patches, rect));
            }
            // Conflict fades everywhere, so it is drawn whole.
            let is_conflict =
                |sheet: &&mut Sheet| sheet.backend == backend && sheet.layer == Layer::Conflict;
            if let Some(sheet) = self.sheets.iter_mut().find(is_conflict) {
                sheet.grid.data = view.render(Layer::Conflict, bounds);
            }
        }
        (!is_new).then_some(patches)
    }

    /// Draws one backend's readings. If `compares`, gives where the first sheet differs now.
    fn paint(
        &mut self,
        backend: usize,
        view: MapView,
        area: CellRect,
        bounds: CellRect,
        compares: bool,
    ) -> Option<CellRect> {
        let is_painted =
            |sheet: &&mut Sheet| sheet.backend == backend && sheet.layer != Layer::Conflict;
        let sheets: Vec<_> = self.sheets.iter_mut().filter(is_painted).collect();
        let layers: Vec<_> = sheets.iter().map(|sheet| sheet.layer).collect();
        let rendered = view.render_all(&layers, area);
        let changed = (compares && backend == 0)
            .then(|| difference(&sheets[0].grid.data, bounds, &rendered[0], area))
            .flatten();
        for (sheet, values) in sheets.into_iter().zip(rendered) {
            if area == bounds {
                sheet.grid.data = values;
                continue;
            }
            for (start, row) in rows(area).zip(values.chunks(area.width())) {
                sheet.grid.data[bounds.offset(start)..][..row.len()].copy_from_slice(row);
            }
        }
        changed
    }

    /// Passes over a version without drawing it.
    pub fn skip(&mut self, version: Version) {
        (self.version, self.revision) = (version, None);
    }

    /// The first sheet's values in a rectangle inside the bounds.
    pub fn cut(&self, rect: CellRect) -> Vec<i8> {
        let bounds = self.bounds.unwrap_or(rect);
        let data = &self.sheets[0].grid.data;
        let row = |start| &data[bounds.offset(start)..][..rect.width()];
        rows(rect).flat_map(row).copied().collect()
    }
}

/// The first cell of each row.
fn rows(rect: CellRect) -> impl Iterator<Item = Cell> {
    (rect.min.y..=rect.max.y).map(move |y| Cell::new(rect.min.x, y))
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

/// Adds a changed rectangle to the patch that it enlarges least, or as a patch of its own.
fn gather(patches: &mut Vec<CellRect>, rect: CellRect) {
    let has_room = patches.len() < MOST_PATCHES;
    let growth = |patch: &CellRect| patch.union(rect).area() - patch.area();
    match patches.iter_mut().min_by_key(|patch| growth(patch)) {
        Some(patch) if !has_room || growth(patch) < WORTH_A_PATCH => *patch = patch.union(rect),
        _ => patches.push(rect),
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::mapping::{BackendKind, Pose, Scan, Settings};

    #[test]
    fn redrawn_sheets_and_patched_copies_equal_a_fresh_render() {
        for half_life in [0.0, 3.0] {
            let settings = Settings {
                conflict: true,
                half_life,
                ..Settings::default()
            };
            let backends = [BackendKind::Yager.into(), BackendKind::BayesianCount.into()];
            let mut mapper = Mapper::with_backends(settings, &backends).unwrap();
            let mut canvas = Canvas::new(&mapper);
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
                let bounds = mapper.bounds().unwrap();
                let snapshot = Snapshot {
                    map: mapper.snapshot(),
                    version: Version::default(),
                };
                let patches = canvas.draw(&snapshot, || {});
                if patches.is_none() {
                    copy = canvas.cut(bounds);
                }
                for patch in patches.into_iter().flatten() {
                    for (cell, value) in patch.cells().zip(canvas.cut(patch)) {
                        copy[bounds.offset(cell)] = value;
                    }
                    patched += 1;
                }
                assert!(copy == mapper.view().render(Layer::Map, bounds));
                for sheet in &canvas.sheets {
                    let view = mapper.views().nth(sheet.backend).unwrap();
                    assert!(sheet.grid.data == view.render(sheet.layer, bounds));
                }
            }
            assert!(patched > 20);
        }
    }
}
