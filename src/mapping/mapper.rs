//! The one mapper behind the node, the command line, the evaluator and the studies.

use std::any::Any;
use std::sync::Arc;

use super::days::{Days, of_open_drive};
use super::evidence::store::Store;
use super::heights::{CloudCaster, Heights};
use super::layers::conflict::Conflicts;
use super::ray_casting::RayCaster;
use super::stretch::Stretch;
use super::totals::{LONGEST_RUN, Totals};
use super::{Backend, Beam, PosedScan, Skip, Stamp};
use crate::edits::Applied;
use crate::grid::{Cell, CellRect, Lattice, Point};
use crate::settings::{Settings, SettingsError, Table};

/// A map that runs for long is packed once in this many scans.
const PACKING_INTERVAL: u64 = 512;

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
/// [`MapView`](super::MapView).
pub struct Mapper {
    pub(super) settings: Settings,
    pub(super) backends: Vec<Backend>,
    pub(super) store: Store,
    pub(super) heights: Heights,
    pub(super) conflicts: Conflicts,
    /// `None` while the map is of one drive, and no other has begun.
    pub(super) days: Option<Days>,
    pub(super) totals: Totals,
    pub(super) caster: RayCaster,
    pub(super) cloud_caster: CloudCaster,
    pub(super) spare_stretches: Vec<Stretch>,
    /// Cells of the first backend's trinary map whose values do not come from the evidence.
    /// They are no part of the state.
    pub(crate) overrides: Arc<[(Cell, i8)]>,
    /// `None` if it has never been edited.
    pub(crate) edits: Option<Applied>,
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
            heights: Heights::default(),
            days: None,
            totals: Totals::default(),
            cloud_caster: CloudCaster::default(),
            caster: RayCaster::default(),
            spare_stretches: Vec::new(),
            overrides: Arc::default(),
            edits: None,
            settings,
            backends,
        })
    }

    /// Fuses one scan into every backend's map.
    pub fn insert(&mut self, scan: &PosedScan) -> Result<(), Skip> {
        self.expect_scan(scan.scan.stamp);
        self.insert_evidence(scan)?;
        self.reveal(std::slice::from_ref(scan), 1);
        // The drive's own map is the smaller one, so it refuses no scan that this one has taken.
        let _ = self.open_map().map(|drive| drive.insert_evidence(scan));
        Ok(())
    }

    /// The same, except that the map of the drive that is under way does not get the scan.
    pub(super) fn insert_evidence(&mut self, scan: &PosedScan) -> Result<(), Skip> {
        if !self.heights.is_in_plane(&scan.scan) {
            return self.insert_with_heights(scan);
        }
        self.caster.sweep.place(scan, &self.settings)?;
        self.fuse_sweep(scan.scan.stamp)?;
        self.heights.note(&scan.scan);
        Ok(())
    }

    /// Fuses a full circle of beams whose ends are already known. No range setting applies to them.
    pub(crate) fn insert_beams(
        &mut self,
        stamp: Stamp,
        origin: Point,
        beams: &[Beam],
    ) -> Result<(), Skip> {
        self.expect_scan(stamp);
        self.caster
            .sweep
            .place_beams(origin, beams, &self.settings)?;
        self.fuse_sweep(stamp)?;
        (self.open_map()).map_or(Ok(()), |drive| drive.insert_beams(stamp, origin, beams))
    }

    /// The totals with the sweep that has been placed, unless it would exceed a limit.
    pub(super) fn admit_sweep(&self) -> Result<Totals, Skip> {
        let totals = self.totals.plus(Totals::of(&self.caster), &self.settings)?;
        let rules = if self.counts_passes() {
            0
        } else {
            // The scan is counted apart first.
            self.store.bytes_per_cell() + size_of::<u32>()
        };
        self.check_memory(self.caster.large_demand(rules))?;
        Ok(totals)
    }

    fn fuse_sweep(&mut self, stamp: Stamp) -> Result<(), Skip> {
        let totals = self.admit_sweep()?;
        self.store.clock.advance(stamp);
        if self.settings.conflict {
            self.conflicts
                .observe(&self.caster.sweep, &mut self.store, &self.settings);
        }
        if self.counts_passes() {
            self.caster
                .count(&mut self.store.runs, self.settings.update);
        } else {
            self.caster.settle(&mut self.store, &self.settings);
        }
        self.finish_sweep(totals);
        Ok(())
    }

    /// Hands the sweep's last observations to the rules.
    pub(super) fn finish_sweep(&mut self, totals: Totals) {
        self.store.apply(&mut self.caster.updates);
        if totals.beams / LONGEST_RUN != self.totals.beams / LONGEST_RUN {
            self.store
                .settle_runs(LONGEST_RUN as u32, self.settings.l_free);
        }
        self.totals = totals;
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
    ///
    /// If either has [begun a further drive](Self::begin_drive), the result has the drives of both.
    /// Otherwise they count as parts of one drive.
    pub fn merge(&mut self, other: &Self) -> Result<(), MergeError> {
        match self.keeps_days() || other.keeps_days() {
            true => self.merge_drives(other),
            false => self.merge_evidence(other),
        }
    }

    pub(super) fn merge_evidence(&mut self, other: &Self) -> Result<(), MergeError> {
        let mismatches = self.mismatches(other);
        if !mismatches.is_empty() {
            return Err(MergeError::Mismatch(mismatches));
        }
        let totals = self.totals.plus(other.totals, &self.settings);
        let totals = self
            .check_memory(0)
            .and(totals)
            .map_err(MergeError::TooLarge)?;
        self.edits = self.edits_with(other);
        let ignored = self.merge_heights(other);
        let time_shift = self.store.merge(&other.store, &ignored);
        self.store
            .settle_runs(LONGEST_RUN as u32, self.settings.l_free);
        self.conflicts.merge(
            &other.conflicts,
            [self.store.clock.now, time_shift],
            &self.settings,
        );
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

    /// The same if it is first moved into this map's frame and onto its cells.
    pub(crate) fn mismatches_in_any_frame(&self, other: &Self) -> Vec<String> {
        let mut moved = other.emptied();
        moved.take_cells(self.settings.lattice(), &self.settings.map_frame);
        self.mismatches(&moved)
    }

    /// Makes an empty map one of this frame, with cells that begin where those of `lattice` do.
    pub(super) fn take_cells(&mut self, lattice: Lattice, frame: &str) {
        (self.settings.grid_origin_x, self.settings.grid_origin_y) =
            (lattice.origin.x, lattice.origin.y);
        self.rename_frame(frame);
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
        if let Some(drive) = self.open_map() {
            drive.reconfigure(of_open_drive(&settings))?;
        }
        self.conflicts
            .forget_rules(self.store.clock.now, &self.settings);
        if !settings.conflict {
            self.conflicts = Conflicts::new(self.backends.len());
        }
        self.settings = settings;
        Ok(())
    }

    /// A copy of the map as it is now, for another thread to read or save while this one goes on.
    ///
    /// It costs a pointer for each tile of 64 by 64 cells: the two share a tile until either
    /// changes it.
    pub fn snapshot(&mut self) -> Self {
        Self {
            settings: self.settings.clone(),
            backends: self.backends.clone(),
            store: self.store.snapshot(),
            heights: self.heights.snapshot(),
            conflicts: self.conflicts.clone(),
            days: self.days.as_mut().map(Days::snapshot),
            cloud_caster: CloudCaster::default(),
            totals: self.totals,
            caster: RayCaster::default(),
            spare_stretches: Vec::new(),
            overrides: Arc::clone(&self.overrides),
            edits: self.edits.clone(),
        }
    }

    /// A map with the same settings and backends, and no evidence.
    pub(crate) fn emptied(&self) -> Self {
        Self::with_backends(self.settings.clone(), &self.backends)
            .expect("a map's settings are valid")
    }

    /// Gives the map frame another name. Nothing moves.
    pub(crate) fn rename_frame(&mut self, frame: &str) {
        self.settings.map_frame = frame.into();
        if let Some(drive) = self.open_map() {
            drive.rename_frame(frame);
        }
    }

    /// Says how many scans the map stands for, of which it may hold only a sample.
    pub(crate) fn set_scans(&mut self, scans: u64) {
        self.totals.scans = scans;
    }

    /// Makes a map that was drawn again stand for `old`: it gets its settings, its edits, and its count of
    /// scans, of which it may hold only a sample.
    pub(crate) fn take_over_from(&mut self, old: &Self) -> Result<(), SettingsError> {
        self.totals.scans = old.totals.scans;
        self.edits.clone_from(&old.edits);
        self.reconfigure(old.settings.clone())
    }

    /// Packs the counts of passes, which take most of a large map's memory, to a half or a quarter.
    /// No reading changes, and a tile is unpacked when a scan reaches it.
    pub(crate) fn pack(&mut self) {
        self.store.runs.entries.pack();
        if let Some(drive) = self.open_map() {
            drive.pack();
        }
    }

    /// Call it after each scan. It packs so seldom that the tiles around the robot cost little.
    pub(crate) fn pack_if_due(&mut self) {
        if self.totals.scans.is_multiple_of(PACKING_INTERVAL) {
            self.pack();
        }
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
        self.store.bytes() + self.heights.bytes() + self.days.as_ref().map_or(0, Days::bytes)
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
