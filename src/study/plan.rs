//! What the user asked of a study, and the runner that carries it out.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::anyhow;
use rayon::prelude::*;

use crate::files::Room;
use crate::settings::{BackendKind, Preset, Settings, SettingsError, Table, Values, settings};
use crate::sim::scenario::Scenario;

/// What a run takes for each cell of its world: the robots' maps, and each rule's probabilities.
const BYTES_PER_CELL: u64 = 100;

settings! {
    /// How much of a study to run.
    pub(crate) struct Options {
        /// Runs of each condition, each in a world of its own. `movers` and `walls` do a third as
        /// many, and `forgetting` one.
        runs: usize = 15, "2 to 10000", |v| (2..=10_000).contains(v);
        /// The first run's seed. Each later run has the next.
        seed: u64 = 42;
        /// The rules to compare with Bayes. Empty leaves the choice to the study.
        backends: Vec<BackendKind> = Vec::new();
        /// For `planning`: pairs of start and goal in each run.
        pairs: usize = 500, "1 to 100000", |v| (1..=100_000).contains(v);
        /// For `forgetting`: the seconds for which the door is shut.
        shut_time: f64 = 3600.0, "1 to 86400", |v| (1.0..=86_400.0).contains(v);
        /// For `days`: the days on which each site is driven.
        days: usize = 10, "3 to 1000", |v| (3..=1000).contains(v);
    }
}

pub(crate) struct Plan<'a> {
    pub options: Options,
    /// These replace each condition's own values, but not the one that its study varies.
    pub scenario: Values,
    pub settings: Values,
    /// Is told the study's name, the runs that are done, and their total.
    pub progress: &'a (dyn Fn(&str, usize, usize) + Sync),
}

impl Plan<'_> {
    /// Whether every condition is as its study defines it.
    pub(super) fn is_unchanged(&self) -> bool {
        self.scenario.is_empty() && self.settings.is_empty()
    }

    /// A study's settings with the user's over them.
    pub(super) fn settings(&self, mut settings: Settings) -> Result<Settings, SettingsError> {
        SettingsError::check(settings.apply(&self.settings))?;
        Ok(settings)
    }

    /// The same for a study that varies the preset.
    pub(super) fn settings_under(
        &self,
        preset: Preset,
        mut settings: Settings,
    ) -> Result<Settings, SettingsError> {
        let mut values = self.settings.clone();
        values.push(("preset".into(), preset.name().into()));
        SettingsError::check(settings.apply(&values))?;
        Ok(settings)
    }

    pub(super) fn scenario(
        &self,
        mut scenario: Scenario,
        resolution: f64,
    ) -> anyhow::Result<Scenario> {
        let problems = [
            scenario.apply(&self.scenario),
            scenario.problems(resolution),
        ];
        SettingsError::check(problems.concat())?;
        self.check_room((scenario.side / resolution).powi(2) as u64)?;
        Ok(scenario)
    }

    /// Refuses worlds of so many cells that they do not fit into the memory side by side.
    pub(super) fn check_room(&self, cells: u64) -> anyhow::Result<()> {
        let needed = rayon::current_num_threads() as u64 * cells * BYTES_PER_CELL;
        Room::now().require(needed).map_err(|shortage| {
            anyhow!("worlds of {cells} cells need {shortage}; raise that limit or the resolution, or lower --threads")
        })
    }

    /// Bayes, then the other rules that the user chose, or else the study's own.
    pub(super) fn rules(&self, own: &[BackendKind]) -> Vec<BackendKind> {
        let mut chosen = self.options.backends.clone();
        chosen.retain(|rule| *rule != BackendKind::Bayesian);
        let mut rules = vec![BackendKind::Bayesian];
        for rule in if chosen.is_empty() { own } else { &chosen } {
            if !rules.contains(rule) {
                rules.push(*rule);
            }
        }
        rules
    }

    pub(super) fn seed(&self, run: usize) -> u64 {
        self.options.seed + run as u64
    }

    /// Does every run of every condition in parallel, and returns the results in order.
    pub(super) fn each_run<C: Sync, T: Send>(
        &self,
        study: &str,
        conditions: &[C],
        runs: usize,
        job: impl Fn(&C, usize) -> anyhow::Result<T> + Sync,
    ) -> anyhow::Result<Vec<T>> {
        let (done, total) = (AtomicUsize::new(0), conditions.len() * runs);
        (self.progress)(study, 0, total);
        let job = |i: usize| {
            let result = job(&conditions[i / runs], i % runs);
            (self.progress)(study, done.fetch_add(1, Ordering::Relaxed) + 1, total);
            result
        };
        (0..total)
            .into_par_iter()
            .with_max_len(1)
            .map(job)
            .collect()
    }
}
