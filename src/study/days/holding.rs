//! What the layers hold of the walls, and of the things that moved.

use crate::grid::{Cell, CellRect};
use crate::map_files::Raster;
use crate::mapping::PosedScan;
use crate::sim::lidar::along;
use crate::sim::world::World;
use crate::study::comparison::Measure;
use crate::study::paths::mean;

pub(super) const METHOD: &str = "A surface was seen if ten beams met one of its cells on some day. It has \
    moved if on another day there was nothing within 0.15 m of it. A layer holds it with a value above 50 \
    within a cell.";

const FEWEST_BEAMS: u16 = 10;
const GONE: f64 = 0.15;

pub(super) const MEASURES: [Measure; 3] = [
    measure("walls_in_always", "Walls in always", true),
    measure("moved_in_always", "Moved in always", false),
    measure("moved_in_ever", "Moved in ever", true),
];

const fn measure(key: &'static str, title: &'static str, higher_is_better: bool) -> Measure {
    Measure {
        key,
        title,
        margin: 0.01,
        higher_is_better,
    }
}

/// For each cell, what has happened to it on any day.
pub(super) struct Surfaces {
    rect: CellRect,
    was_seen: Vec<bool>,
    was_clear: Vec<bool>,
}

impl Surfaces {
    pub fn new(rect: CellRect) -> Self {
        let none = vec![false; rect.area() as usize];
        Self {
            rect,
            was_seen: none.clone(),
            was_clear: none,
        }
    }

    /// Takes a day's world, and its scans at their true poses.
    pub fn note(&mut self, world: &World, scans: &[PosedScan]) {
        let mut beams = vec![0_u16; self.was_seen.len()];
        for PosedScan { scan, pose, .. } in scans {
            for (beam, &range) in scan.ranges.iter().enumerate().filter(|it| it.1.is_finite()) {
                let (sin, cos) =
                    (pose.yaw() + scan.angle_min + beam as f64 * scan.angle_increment).sin_cos();
                let met = &mut beams[self.rect.offset(world.cell(along(
                    pose.position(),
                    [cos, sin],
                    range.into(),
                )))];
                *met = met.saturating_add(1);
            }
        }
        let (reach, mut is_clear) = (
            (GONE / world.lattice.resolution).round() as i32,
            vec![true; beams.len()],
        );
        for wall in self.rect.cells().filter(|cell| world.is_wall(*cell)) {
            self.was_seen[self.rect.offset(wall)] |= beams[self.rect.offset(wall)] >= FEWEST_BEAMS;
            let near = CellRect::of(wall).padded(reach).intersection(self.rect);
            near.into_iter()
                .flat_map(CellRect::cells)
                .for_each(|cell| is_clear[self.rect.offset(cell)] = false);
        }
        self.was_clear
            .iter_mut()
            .zip(is_clear)
            .for_each(|(was, is)| *was |= is);
    }

    pub fn figures(&self, fixed: &World, [always, ever]: &[Raster; 2]) -> [(&'static str, f64); 3] {
        let seen = || {
            self.rect
                .cells()
                .filter(|cell| self.was_seen[self.rect.offset(*cell)])
        };
        let moved = || seen().filter(|cell| self.was_clear[self.rect.offset(*cell)]);
        let holds = |layer: &Raster, cell: Cell| {
            CellRect::of(cell)
                .padded(1)
                .cells()
                .any(|it| layer.get(it) > 50)
        };
        let shares = [
            mean(
                seen()
                    .filter(|cell| fixed.is_wall(*cell))
                    .map(|cell| holds(always, cell)),
            ),
            mean(moved().map(|cell| holds(always, cell))),
            mean(moved().map(|cell| holds(ever, cell))),
        ];
        [0, 1, 2].map(|index| (MEASURES[index].key, shares[index]))
    }
}
