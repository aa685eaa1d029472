//! From a placed scan to observations of cells, by the fastest way that the settings allow.

mod cells;
mod per_beam;
mod per_scan;

use super::evidence::pass_counts::{Runs, Update};
use super::evidence::store::Store;
use super::sensor_model::Sweep;
use crate::grid::{TILE_AREA, TILE_SIDE};
use crate::settings::{Settings, UpdateMode};
use per_scan::Stencil;

/// A single scan may take a map past its memory limit by less than this many bytes.
const LARGE_DEMAND: usize = 16_000_000;

/// One scan on its way into the map. The buffers are reused.
#[derive(Default)]
pub(super) struct RayCaster {
    pub sweep: Sweep,
    stencil: Stencil,
    slopes: Vec<i64>,
    /// For a scan that is counted apart from the map.
    counts: Option<Runs>,
    /// Observations that the rules have yet to see.
    pub updates: Vec<Update>,
}

impl RayCaster {
    /// The most bytes that the sweep may add to a map, if that is much, or else 0. Each cell takes
    /// `bytes_per_cell` besides its entry.
    pub fn large_demand(&self, bytes_per_cell: usize) -> usize {
        let window = self
            .sweep
            .bounds
            .map_or(0, |bounds| bounds.padded(TILE_SIDE as i32).area() as usize);
        let bytes = |cells: usize| cells.saturating_mul(size_of::<u32>() + bytes_per_cell);
        if bytes(window) < LARGE_DEMAND {
            return 0;
        }
        let tiles: usize = self
            .sweep
            .rays
            .iter()
            .map(|ray| 3 + 2 * ray.length() as usize / TILE_SIDE)
            .sum();
        // The stencil has four bits for each cell of the window.
        bytes(window.min(tiles.saturating_mul(TILE_AREA))).saturating_add(window / 2)
    }

    /// Counts the sweep's passes as runs and lists its hits.
    pub fn count(&mut self, runs: &mut Runs, mode: UpdateMode) {
        match (mode, self.sweep.bounds) {
            (_, None) => {}
            (UpdateMode::PerBeam, _) => {
                per_beam::count(&self.sweep.rays, &mut self.slopes, runs, &mut self.updates);
            }
            (UpdateMode::PerScan, Some(bounds)) => {
                self.stencil
                    .count(&self.sweep, bounds, runs, &mut self.updates);
            }
        }
    }

    /// Counts the sweep apart, and hands each cell's passes and hits to the rules.
    pub fn settle(&mut self, store: &mut Store, settings: &Settings) {
        let mut counts = self.counts.take().unwrap_or_default();
        self.count(&mut counts, settings.update);
        store.settle_scan(&mut counts, &mut self.updates, self.sweep.origin, settings);
        self.counts = Some(counts);
    }
}
