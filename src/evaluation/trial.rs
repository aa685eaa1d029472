//! A recording, divided into scans to map and scans to test with.

use super::labels::Labels;
use super::{Evaluation, Protocol, TrialError};
use crate::grid::CellRect;
use crate::map_files::Nav2Map;
use crate::mapping::{Backend, PosedScan, Skip};
use crate::settings::{Settings, Table};

/// A comparison of fusion rules on one recording.
#[derive(Clone, Debug)]
pub struct Trial {
    pub(super) settings: Settings,
    pub(super) protocol: Protocol,
    pub(super) grid: CellRect,
    pub(super) custom: Vec<Backend>,
    pub(super) maps: Vec<Nav2Map>,
    pub(super) warnings: Vec<String>,
    scans: Vec<PosedScan>,
    train_scans: usize,
}

impl Trial {
    /// Puts the scans in the order of their stamps and divides them. Malformed and tilted scans
    /// are left out, with a warning in the result.
    ///
    /// [`Protocol::settings`] and `Protocol::default` are the paper's choices.
    pub fn new(
        mut scans: Vec<PosedScan>,
        mut settings: Settings,
        mut protocol: Protocol,
    ) -> Result<Self, TrialError> {
        settings.check()?;
        protocol.check()?;
        protocol.splits.sort_unstable();
        protocol.splits.dedup();
        // No result shows this layer.
        settings.conflict = false;

        let given = scans.len();
        let refusals = drop_unusable(&mut scans, &settings);
        let warning = |(skip, count)| format!("{count} of {given} scans were left out: {skip}");
        let warnings: Vec<_> = refusals.iter().copied().map(warning).collect();
        scans.sort_by_key(|posed| posed.scan.stamp);

        // The margin keeps 0.29 * 100 from becoming 28.
        let train_scans = (protocol.train_fraction * scans.len() as f64 + 1e-9) as usize;
        let test_scans = scans.len() - train_scans;
        let parts = protocol.splits.last().copied().unwrap_or(1);
        if train_scans < parts || test_scans == 0 {
            let problem = format!(
                "it has {train_scans} scans to map and {test_scans} to test with, and needs at \
                 least {parts} and 1; use a longer one, fewer splits or another train_fraction"
            );
            let causes = [vec![problem], warnings].concat();
            return Err(TrialError::TooShort(causes.join(". ")));
        }
        Ok(Self {
            grid: protocol.place_grid(&scans, &mut settings)?,
            custom: Vec::new(),
            maps: Vec::new(),
            settings,
            protocol,
            warnings,
            scans,
            train_scans,
        })
    }

    /// Scores a rule of your own beside the protocol's built-in ones, on the same ray cast.
    #[must_use]
    pub fn with_backend(mut self, backend: Backend) -> Self {
        self.custom.push(backend);
        self
    }

    /// Maps, labels and scores. The result does not depend on the number of threads.
    pub fn run(&self) -> Result<Evaluation, TrialError> {
        self.run_with(&|_| ())
    }

    /// Scores a finished map too. Its cells are resampled if they are not the trial's.
    #[must_use]
    pub(crate) fn with_map(mut self, map: Nav2Map) -> Self {
        self.maps.push(map);
        self
    }

    /// Labels and maps on the cells of `map`, so that it is not resampled unless it is turned.
    #[cfg(feature = "ros")]
    pub(crate) fn on_lattice_of(mut self, map: &Nav2Map) -> Result<Self, TrialError> {
        let lattice = map.lattice();
        self.settings.resolution = lattice.resolution;
        self.settings.grid_origin_x = lattice.origin.x;
        self.settings.grid_origin_y = lattice.origin.y;
        self.settings.check()?;
        self.protocol.grid_from_poses = false;
        self.grid = self.protocol.place_grid(&self.scans, &mut self.settings)?;
        Ok(self)
    }

    /// The scans that the maps are made of.
    pub(crate) fn training(&self) -> &[PosedScan] {
        &self.scans[..self.train_scans]
    }

    pub(super) fn test(&self) -> &[PosedScan] {
        &self.scans[self.train_scans..]
    }

    /// The steps of a run: one for each scan that it fuses, and as many for scoring the maps.
    pub(crate) fn work(&self) -> usize {
        self.test().len() + 2 * self.train_scans * self.protocol.splits.len()
    }

    /// The labels that are firm enough to score against, which must include an obstacle.
    pub(super) fn firm(&self, labels: &Labels) -> Result<Labels, TrialError> {
        let least = self.protocol.min_observations;
        let firm = labels.with_at_least(least);
        if firm.obstacles().next().is_some() {
            return Ok(firm);
        }
        Err(TrialError::TooShort(format!(
            "its {} test scans label {} cells and no obstacle, which takes {least} beams, most of \
             them hits within {} m; use a longer one, lower train_fraction or min_observations, \
             or raise max_range",
            self.test().len(),
            firm.cells.len(),
            self.settings.max_range
        )))
    }
}

/// Removes the scans that no map would take, and counts them by cause.
fn drop_unusable(scans: &mut Vec<PosedScan>, settings: &Settings) -> Vec<(Skip, usize)> {
    let mut refusals: Vec<(Skip, usize)> = Vec::new();
    scans.retain(|posed| {
        let skip = match posed.scan.check() {
            Err(skip) => skip,
            Ok(()) if !posed.pose.is_finite() => Skip::AbsurdPose,
            Ok(()) if posed.is_too_tilted(settings) => Skip::Tilted,
            Ok(()) => return true,
        };
        match refusals.iter_mut().find(|(cause, _)| *cause == skip) {
            Some((_, count)) => *count += 1,
            None => refusals.push((skip, 1)),
        }
        false
    });
    refusals
}
