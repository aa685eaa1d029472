//! Fusing a scan whose beams may go over or under what others have seen.

use super::cells::HeightCells;
use super::column::{Band, Passes, Weights, level};
use super::found::Found;
use crate::grid::ray::Ray;
use crate::grid::{Cell, Point};
use crate::mapping::cloud::Fans;
use crate::mapping::sensor_model::Sweep;
use crate::mapping::totals::Totals;
use crate::mapping::{Mapper, PosedScan, Skip};
use crate::settings::{Settings, UpdateMode};

impl Mapper {
    /// [`insert`](Self::insert) for a cloud, and for a 2D scan that is not in the map's one plane.
    pub(in crate::mapping) fn insert_with_heights(
        &mut self,
        posed: &PosedScan,
    ) -> Result<(), Skip> {
        posed.scan.check()?;
        let totals = match posed.fans(&self.settings) {
            Some(fans) => self.cast_cloud(&fans, posed)?,
            None => {
                self.caster.sweep.place(posed, &self.settings)?;
                let totals = self.admit_sweep()?;
                let cells = self.heights.cells_mut(&self.store, &self.settings);
                cast_plane(
                    posed,
                    &mut self.caster.sweep,
                    &mut self.cloud_caster.found,
                    cells,
                    &self.settings,
                );
                totals
            }
        };
        self.store.clock.advance(posed.scan.stamp);
        if self.settings.conflict {
            self.conflicts
                .observe(&self.caster.sweep, &mut self.store, &self.settings);
        }
        let (counts_passes, found) = (self.counts_passes(), &self.cloud_caster.found);
        found.void.iter().for_each(|&cell| self.store.forget(cell));
        self.caster
            .observe_cells(&mut self.store, &self.settings, counts_passes, found);
        self.finish_sweep(totals);
        Ok(())
    }

    fn cast_cloud(&mut self, fans: &Fans, posed: &PosedScan) -> Result<Totals, Skip> {
        self.cloud_caster
            .place(fans, &posed.pose, &mut self.caster.sweep, &self.settings)?;
        let totals = self.admit_sweep()?;
        let (plane, frame) = (level(fans.sensor_height), &posed.scan.frame);
        let mut unkept = HeightCells::default();
        let cells = if !fans.is_flat() || !self.heights.stays_planar(Some(plane), frame) {
            self.heights.cells_mut(&self.store, &self.settings)
        } else {
            if fans.sees_anything() {
                self.heights.note_plane(plane, frame);
            }
            &mut unkept
        };
        self.cloud_caster.cast(
            (fans, &posed.pose),
            totals.bounds,
            cells,
            &mut self.caster.sweep,
            &self.settings,
        );
        Ok(totals)
    }
}

/// Lists the passes and the hits of a 2D scan, and records their heights. Each ray of `sweep` then
/// ends at the first obstacle that it goes over or under.
fn cast_plane(
    posed: &PosedScan,
    sweep: &mut Sweep,
    found: &mut Found,
    cells: &mut HeightCells,
    settings: &Settings,
) {
    let (floor, lattice, weights) = (
        posed.floor(settings),
        settings.lattice(),
        Weights::of(settings),
    );
    let height = (floor.inverse() * posed.pose).translation()[2];
    let rise = [0, 1].map(|i| posed.pose.gradient()[i] - floor.gradient()[i]);
    let origin = sweep.origin;
    let level_at = |cell: Cell| {
        let Point { x, y } = lattice.centre(cell);
        level((height + rise[0] * (x - origin.x) + rise[1] * (y - origin.y)) as f32)
    };
    let is_once = settings.update == UpdateMode::PerScan;
    found.start();
    for ray in sweep.rays.iter().filter(|ray| ray.is_hit()) {
        let at = cells.claim(ray.to);
        if found.marks.mark(at, true) || !is_once {
            if cells.hit_in_plane(at, Band::around(level_at(ray.to)), weights) {
                found.void.push(ray.to);
            }
            found.hits.push((ray.to, ray.log_odds));
        }
    }
    for ray in &mut sweep.rays {
        let mut first_unseen = None;
        for cell in ray.passes() {
            let (at, level) = (cells.claim(cell), level_at(cell));
            if is_once && !found.marks.mark(at, false) {
                continue;
            }
            let crosses = |band: Band| band.contains(level);
            let counts = match cells.column(at) {
                Some(column) if column.weight() > 0 => {
                    cells.column_mut(at).pass(crosses) == Some(true)
                }
                Some(column) if !column.is_seen_empty(crosses) => false,
                _ => {
                    cells.add_passes(at, Passes::at(level));
                    true
                }
            };
            if counts {
                found.passes.push(cell);
            } else {
                first_unseen.get_or_insert(cell);
            }
        }
        if let Some(cell) = first_unseen {
            *ray = Ray::new(ray.from, cell, 0.0);
        }
    }
}
