//! What the held-out scans say about each cell.

use super::TrialError;
use super::mapping::{Progress, map_scans};
use crate::files::Room;
use crate::fusion::{FusionBackend, Reading};
use crate::grid::{Cell, CellRect};
use crate::mapping::{Backend, PosedScan};
use crate::settings::{Preset, Settings, Table};

/// The bytes that scoring takes: for the pictures, and for each label's samples and pairings.
const SCORING_BASE: u64 = 8_000_000;
const SCORING_PER_LABEL: u64 = 120;

/// A cell and the majority of the beams that reached it. A tie is free.
#[derive(Clone, Copy, Debug)]
pub(super) struct Label {
    pub cell: Cell,
    pub occupied: bool,
    observations: u64,
}

/// The labelled cells of a grid, in the order of [`Cell`].
#[derive(Clone, Debug)]
pub(super) struct Labels {
    pub grid: CellRect,
    pub cells: Vec<Label>,
}

impl Labels {
    /// Labels every cell that the scans reach. The lattice and the range rules come from
    /// `settings`. Its sensor model is under test, so it has no say: each beam is one vote.
    pub fn count(
        scans: &[PosedScan],
        settings: &Settings,
        grid: CellRect,
        progress: Progress,
    ) -> Result<Self, TrialError> {
        let mut settings = Settings {
            distance_decay: 0.0,
            incidence_decay: 0.0,
            half_life: 0.0,
            ..settings.clone()
        };
        let paper = Settings::default();
        for name in Preset::names() {
            paper.get(name).map(|value| settings.put(name, &value));
        }
        let votes = [Backend::custom("votes", |_| Votes)];
        let mapper = map_scans(scans, &settings, &votes, Room::now(), progress)?;
        let mut count = 0;
        mapper.view().for_each(grid, |_, _| count += 1);
        // The firm labels are a copy, in a list that grows by doubling.
        Room::now().require((3 * count * size_of::<Label>()) as u64)?;
        let mut cells = Vec::with_capacity(count);
        mapper.view().for_each(grid, |cell, reading| {
            cells.push(Label {
                cell,
                occupied: reading.probability > 0.5,
                observations: reading.count.unwrap_or_default() as u64,
            });
        });
        cells.sort_unstable_by_key(|label| label.cell);
        Ok(Self { grid, cells })
    }

    /// The labels that rest on at least this many observations.
    pub fn with_at_least(&self, observations: u64) -> Self {
        let cells = self.cells.iter().copied();
        Self {
            grid: self.grid,
            cells: cells
                .filter(|label| label.observations >= observations)
                .collect(),
        }
    }

    /// Refuses to score maps against these labels unless that fits into `room`.
    pub fn check_scoring(&self, room: Room) -> Result<(), TrialError> {
        Ok(room.require(SCORING_BASE + SCORING_PER_LABEL * self.cells.len() as u64)?)
    }

    pub fn contains(&self, cell: Cell) -> bool {
        let found = self.cells.binary_search_by_key(&cell, |label| label.cell);
        found.is_ok()
    }

    /// The cells labelled occupied.
    pub fn obstacles(&self) -> impl Iterator<Item = Cell> {
        let occupied = self.cells.iter().filter(|label| label.occupied);
        occupied.map(|label| label.cell)
    }
}

/// Counts `[hits, passes]`, and reads the share of hits.
struct Votes;

impl FusionBackend for Votes {
    type Cell = [f64; 2];

    fn observe(&self, log_odds: f64) -> [f64; 2] {
        [log_odds > 0.0, log_odds < 0.0].map(f64::from)
    }

    fn merge(&self, cell: [f64; 2], other: [f64; 2]) -> [f64; 2] {
        self.repeat(cell, other, 1)
    }

    fn read(&self, [hits, passes]: [f64; 2]) -> Reading {
        Reading::from_probability(hits / (hits + passes).max(1.0)).with_count(hits + passes)
    }

    fn discount(&self, cell: [f64; 2], _keep: f64) -> [f64; 2] {
        cell
    }

    fn repeat(&self, cell: [f64; 2], observation: [f64; 2], times: u32) -> [f64; 2] {
        [0, 1].map(|side| cell[side] + observation[side] * f64::from(times))
    }

    fn repeats_in_closed_form(&self) -> bool {
        true
    }
}
