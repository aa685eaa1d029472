//! The one mapper behind the node, the command line, the evaluator and the studies.

use std::any::Any;

use super::conflict::Conflicts;
use super::parallel::Stretch;
use super::settings::Table;
use super::store::Store;
use super::tracer::Tracer;
use super::{Backend, Beam, MapView, PosedScan, Settings, SettingsError, Skip, Stamp};
use crate::grid::{CellRect, Point};

/// Once in this many beams, runs of at least this length are handed to the rules. No run can then
/// outgrow its 31 bits.
pub(super) const LONGEST_RUN: u64 = 1 << 29;

/// The longest side of a map, in cells. Whole rows are held in memory when it is written.
const LONGEST_SIDE: usize = 2_000_000;

/// Why two maps were not merged. Neither is changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MergeError {
    /// The maps have another lattice, rule or sensor model. Each entry names one setting.
    #[error("{}; make both maps with the same settings", .0.join("; "))]
    Mismatch(Vec<String>),
    /// The merged map would exceed a limit.
    #[error(transparent)]
    TooLarge(Skip),
}

/// Builds occupancy maps from posed scans.
///
/// A mapper may hold several backends. They share one ray cast, and each has its own
/// [`MapView`].
pub struct Mapper {
    pub(super) settings: Settings,
    pub(super) backends: Vec<Backend>,
    pub(super) store: Store,
    pub(super) conflicts: Conflicts,
    pub(super) totals: Totals,
    pub(super) tracer: Tracer,
    pub(super) spare_stretches: Vec<Stretch>,
    /// The number of snapshots taken, and for each tile that number when it last changed.
    revision: u64,
    tile_revisions: Vec<u64>,
}

/// What has been fused so far.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub scans: u64,
    pub beams: u64,
    pub bounds: Option<CellRect>,
}

impl Totals {
    /// The sum of both, unless its bounding box is too large.
    pub fn plus(self, other: Self, settings: &Settings) -> Result<Self, Skip> {
        let bounds = self
            .bounds
            .into_iter()
            .chain(other.bounds)
            .reduce(CellRect::union);
        let is_too_large = |bounds: CellRect| {
            bounds.area() > settings.max_cells || bounds.width().max(bounds.height()) > LONGEST_SIDE
        };
        if bounds.is_some_and(is_too_large) {
            return Err(Skip::TooManyCells);
        }
        Ok(Self {
            scans: self.scans.saturating_add(other.scans),
            beams: self.beams.saturating_add(other.beams),
            bounds,
        })
    }

    /// The totals of the scan that the tracer has placed.
    pub fn of(tracer: &Tracer) -> Self {
        Self {
            scans: 1,
            beams: tracer.sweep.rays.len() as u64,
            bounds: tracer.sweep.bounds,
        }
    }
}

impl Mapper {
    /// An empty map for `settings.backend`.
    pub fn new(settings: Settings) -> Result<Self, SettingsError> {
        Self::with_backends(settings, &[])
    }

    /// An empty map for each of `backends`, or for `settings.backend` if there are none.
    pub fn with_backends(settings: Settings, backends: &[Backend]) -> Result<Self, SettingsError> {
        settings.check()?;
        let backends = match backends {
            [] => vec![settings.backend.into()],
            backends => backends.to_vec(),
        };
        Ok(Self {
            store: Store::new(&settings, &backends),
            conflicts: Conflicts::new(backends.len()),
            totals: Totals::default(),
            tracer: Tracer::default(),
            spare_stretches: Vec::new(),
            revision: 0,
            tile_revisions: Vec::new(),
            settings,
            backends,
        })
    }

    /// Fuses one scan into every backend's map.
    pub fn insert(&mut self, scan: &PosedScan) -> Result<(), Skip> {
        self.tracer.sweep.place(scan, &self.settings)?;
        self.fuse_sweep(scan.scan.stamp)
    }

    /// Fuses a full circle of beams whose ends are already known. No range setting applies to them.
    pub(crate) fn insert_beams(
        &mut self,
        stamp: Stamp,
        origin: Point,
        beams: &[Beam],
    ) -> Result<(), Skip> {
        self.tracer
            .sweep
            .place_beams(origin, beams, &self.settings)?;
        self.fuse_sweep(stamp)
    }

    fn fuse_sweep(&mut self, stamp: Stamp) -> Result<(), Skip> {
        let totals = self.totals.plus(Totals::of(&self.tracer), &self.settings)?;
        let rules = if self.counts_passes() {
            0
        } else {
            self.store.bytes_per_cell()
        };
        self.check_memory(self.tracer.large_demand(rules))?;
        self.store.clock.advance(stamp);
        if self.settings.conflict {
            self.conflicts
                .observe(&self.tracer.sweep, &self.store, &self.settings);
        }
        if self.counts_passes() {
            self.tracer
                .count(&mut self.store.runs, self.settings.update);
        } else {
            self.tracer.observe_each(&mut self.store, &self.settings);
        }
        self.store.apply(&mut self.tracer.updates);
        if totals.beams / LONGEST_RUN != self.totals.beams / LONGEST_RUN {
            self.store
                .settle_runs(LONGEST_RUN as u32, self.settings.l_free);
        }
        self.totals = totals;
        Ok(())
    }

    /// Whether all passes are alike and every rule can take them in runs.
    pub(super) fn counts_passes(&self) -> bool {
        self.settings.distance_decay == 0.0
            && !self.store.forgets()
            && self
                .store
                .evidence
                .iter()
                .all(|evidence| evidence.takes_runs())
    }

    pub(super) fn check_memory(&self, more: usize) -> Result<(), Skip> {
        let megabytes = (self.memory() + more) as u64 / 1_000_000;
        (megabytes < self.settings.max_memory)
            .then_some(())
            .ok_or(Skip::MemoryFull)
    }

    /// Fuses another map into this one, cell by cell. The two must hold independent scans.
    pub fn merge(&mut self, other: &Self) -> Result<(), MergeError> {
        let mismatches = self.mismatches(other);
        if !mismatches.is_empty() {
            return Err(MergeError::Mismatch(mismatches));
        }
        let totals = self.totals.plus(other.totals, &self.settings);
        let totals = self
            .check_memory(0)
            .and(totals)
            .map_err(MergeError::TooLarge)?;
        let time_shift = self.store.merge(&other.store);
        self.store
            .settle_runs(LONGEST_RUN as u32, self.settings.l_free);
        self.conflicts
            .merge(&other.conflicts, time_shift, &self.settings);
        self.totals = totals;
        Ok(())
    }

    /// Names each setting that keeps `other` from being merged into this map.
    pub(crate) fn mismatches(&self, other: &Self) -> Vec<String> {
        let names = |mapper: &Self| {
            mapper
                .backends
                .iter()
                .map(Backend::name)
                .collect::<Vec<_>>()
                .join(", ")
        };
        let types = |mapper: &Self| -> Vec<_> {
            mapper
                .store
                .evidence
                .iter()
                .map(|cells| (cells.as_ref() as &dyn Any).type_id())
                .collect()
        };
        let mut theirs = other.settings.clone();
        theirs.backend = self.settings.backend;
        let mut mismatches = self.settings.mismatches(&theirs);
        if names(self) != names(other) || (mismatches.is_empty() && types(self) != types(other)) {
            mismatches.insert(
                0,
                format!("backend is {} instead of {}", names(other), names(self)),
            );
        }
        mismatches
    }

    /// Goes on with other settings. Those that give the evidence its meaning (the lattice, the
    /// frame, the rule and its sensor model, and `half_life`) must stay as they are.
    pub fn reconfigure(&mut self, settings: Settings) -> Result<(), SettingsError> {
        settings.check()?;
        let fixed = |mismatch| format!("{mismatch}, and cannot change once a map exists");
        SettingsError::check(
            self.settings
                .mismatches(&settings)
                .into_iter()
                .map(fixed)
                .collect(),
        )?;
        for (backend, evidence) in self.backends.iter().zip(&mut self.store.evidence) {
            let mut rebuilt = backend.evidence(&settings);
            rebuilt.adopt(evidence.as_mut());
            *evidence = rebuilt;
        }
        if !settings.conflict {
            self.conflicts = Conflicts::new(self.backends.len());
        }
        self.settings = settings;
        self.tile_revisions.fill(self.revision + 1);
        Ok(())
    }

    /// A copy of the map as it is now, for another thread to read or save while this one goes on.
    ///
    /// It costs a pointer for each tile of 64 by 64 cells: the two share a tile until either
    /// changes it.
    pub fn snapshot(&mut self) -> Self {
        self.revision += 1;
        self.tile_revisions
            .resize(self.store.runs.tiles.indices().len(), self.revision);
        for (slot, revision) in (0..).zip(&mut self.tile_revisions) {
            if self.store.runs.entries.is_changed(slot) {
                *revision = self.revision;
            }
        }
        Self {
            settings: self.settings.clone(),
            backends: self.backends.clone(),
            store: self.store.snapshot(),
            conflicts: self.conflicts.clone(),
            totals: self.totals,
            tracer: Tracer::default(),
            spare_stretches: Vec::new(),
            revision: self.revision,
            tile_revisions: self.tile_revisions.clone(),
        }
    }

    /// On a snapshot: its number among the snapshots of its mapper, from 1.
    #[cfg(any(feature = "ros", test))]
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// On a snapshot: the tiles whose readings may differ from those of snapshot `revision`, cut
    /// to the bounds. The conflict layer fades on its own and is not covered.
    #[cfg(any(feature = "ros", test))]
    pub(crate) fn changed_since(&self, revision: u64) -> Vec<CellRect> {
        let tiles = self
            .store
            .runs
            .tiles
            .indices()
            .iter()
            .zip(&self.tile_revisions);
        tiles
            .filter(|(_, changed)| **changed > revision || self.store.forgets())
            .filter_map(|(index, _)| index.rect().intersection(self.totals.bounds?))
            .collect()
    }

    /// The map of the first backend.
    pub fn view(&self) -> MapView<'_> {
        MapView::new(self, 0)
    }

    /// The map of each backend, in the order in which they were given.
    pub fn views(&self) -> impl ExactSizeIterator<Item = MapView<'_>> {
        (0..self.backends.len()).map(|backend| MapView::new(self, backend))
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The smallest rectangle that holds every beam so far; `None` before the first.
    pub fn bounds(&self) -> Option<CellRect> {
        self.totals.bounds
    }

    /// The number of scans fused, merged maps included.
    pub fn scans(&self) -> u64 {
        self.totals.scans
    }

    /// The stamp of the newest scan.
    pub fn stamp(&self) -> Option<Stamp> {
        self.store.clock.stamp
    }

    /// The bytes that the evidence takes.
    pub fn memory(&self) -> usize {
        self.store.bytes()
    }
}

impl std::fmt::Debug for Mapper {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mapper")
            .field("backends", &self.backends)
            .field("totals", &self.totals)
            .finish_non_exhaustive()
    }
}
