//! From a placed scan to observations of cells, by the fastest way that the settings allow.

use super::beams::Sweep;
use super::ray::Line;
use super::runs::{Runs, Update};
use super::stencil::{self, Stencil};
use super::store::Store;
use super::walk;
use super::{Settings, UpdateMode};
use crate::grid::{Cell, TILE_AREA, TILE_SIDE};

/// Observations are applied when this many are listed, while they are still in the cache.
const BATCH: usize = 2048;

/// A single scan may take a map past its memory limit by less than this many bytes.
const LARGE_DEMAND: usize = 16_000_000;

/// One scan on its way into the map. The buffers are reused.
#[derive(Default)]
pub(super) struct Tracer {
    pub sweep: Sweep,
    stencil: Stencil,
    lines: Vec<Line>,
    /// Observations that the rules have yet to see.
    pub updates: Vec<Update>,
}

impl Tracer {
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
        // The stencil has three bits for each cell of the window.
        bytes(window.min(tiles.saturating_mul(TILE_AREA))).saturating_add(window / 2)
    }

    /// Counts the sweep's passes as runs and lists its hits. Every pass must be worth the same.
    pub fn count(&mut self, runs: &mut Runs, mode: UpdateMode) {
        match (mode, self.sweep.bounds) {
            (_, None) => {}
            (UpdateMode::PerBeam, _) => {
                walk::count(&self.sweep.rays, &mut self.lines, runs, &mut self.updates);
            }
            (UpdateMode::PerScan, Some(bounds)) => {
                self.stencil.trace(&self.sweep, bounds);
                self.stencil.passes(|index, bits| {
                    stencil::add_passes(runs.entries.page_mut(runs.tiles.claim(index)), bits);
                });
                for &(cell, log_odds) in &self.stencil.hits {
                    let at = runs.claim(cell);
                    self.updates.push(runs.settle(at, log_odds));
                }
            }
        }
    }

    /// Hands each pass and each hit to the rules, with log-odds of its own.
    pub fn observe_each(&mut self, store: &mut Store, settings: &Settings) {
        let (lattice, origin) = (settings.lattice(), self.sweep.origin);
        let updates = &mut self.updates;
        let mut observe = |cell: Cell, mut log_odds: f64| {
            if settings.distance_decay > 0.0 {
                log_odds *=
                    (-settings.distance_decay * lattice.centre(cell).distance(origin)).exp();
            }
            let at = store.runs.claim(cell);
            updates.push(store.runs.settle(at, log_odds));
            if updates.len() >= BATCH {
                store.apply(updates);
            }
        };
        match (settings.update, self.sweep.bounds) {
            (_, None) => {}
            (UpdateMode::PerBeam, _) => {
                for ray in &self.sweep.rays {
                    ray.passes().for_each(|cell| observe(cell, settings.l_free));
                    if ray.is_hit() {
                        observe(ray.to, ray.log_odds);
                    }
                }
            }
            (UpdateMode::PerScan, Some(bounds)) => {
                self.stencil.trace(&self.sweep, bounds);
                self.stencil.passes(|index, bits| {
                    stencil::offsets(*bits).for_each(|i| observe(index.cell(i), settings.l_free));
                });
                for &(cell, log_odds) in &self.stencil.hits {
                    observe(cell, log_odds);
                }
            }
        }
    }
}
