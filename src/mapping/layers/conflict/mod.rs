//! Where recent scans contradict the map.
//!
//! [`detect`] defines a conflict. Nearly all hits touch one of the [`walls`], and only the rest need the
//! map's [`opinions`]. Few obstacles are [`passed`]. What is found is kept as [`sparks`].

mod detect;
mod opinions;
mod passed;
mod sparks;
mod walls;
mod wedge;

use crate::grid::Cell;
use crate::mapping::evidence::store::Store;
use crate::mapping::sensor_model::Sweep;
use crate::settings::Settings;
use opinions::Opinions;
use passed::Passed;
pub(crate) use sparks::Spark;
use sparks::Sparks;
use walls::Walls;

/// A conflict below this rounds to 0 in the layer, and is dropped.
const FAINTEST: f64 = 0.005;

/// Beyond these log-odds, the probability of being free is less than that.
const SOLID: f64 = 5.3;

/// Conflicts that have faded are swept up once in this many scans.
const SWEEPING_INTERVAL: u32 = 32;

pub(crate) struct Conflicts {
    /// For each backend.
    pub sparks: Vec<Sparks>,
    buffers: Option<Box<Buffers>>,
}

/// What is reused from scan to scan.
#[derive(Default)]
struct Buffers {
    scans: u32,
    passed: Passed,
    walls: Walls,
    opinions: Opinions,
    /// Backends, cells and levels.
    found: Vec<(usize, Cell, f64)>,
}

impl Clone for Conflicts {
    fn clone(&self) -> Self {
        Self {
            sparks: self.sparks.clone(),
            buffers: None,
        }
    }
}

impl Conflicts {
    pub fn new(backends: usize) -> Self {
        Self {
            sparks: vec![Sparks::default(); backends],
            buffers: None,
        }
    }

    /// Drops what was worked out for the rules as they were, and what has faded under their settings.
    pub fn forget_rules(&mut self, now: f64, settings: &Settings) {
        self.buffers = None;
        (self.sparks.iter_mut()).for_each(|sparks| sparks.sweep_up(now, settings));
    }

    /// Compares a scan with the map that does not hold it yet.
    pub fn observe(&mut self, sweep: &Sweep, store: &mut Store, settings: &Settings) {
        let time = store.clock.now;
        let mut buffers = self.buffers.take().unwrap_or_default();
        let Buffers {
            scans,
            passed,
            walls,
            opinions,
            found,
        } = &mut *buffers;
        *scans = (*scans + 1) % SWEEPING_INTERVAL;
        store.candidates.list(&store.runs, self.sparks.len());
        for (backend, sparks) in self.sparks.iter_mut().enumerate() {
            if *scans == 0 {
                sparks.sweep_up(time, settings);
            }
            let hits = walls.hits_in_the_open(&sweep.rays, (store, backend), sparks);

            let found = |cell, level| found.push((backend, cell, level));
            opinions.judge_hits(
                hits,
                sweep.spacing,
                (store, backend),
                (sparks, settings),
                found,
            );
        }

        passed.find(&sweep.rays, sweep.spacing, store);
        let mut last_found = None;
        for &(cell, ray) in &passed.cells {
            let at = store
                .runs
                .find(cell)
                .filter(|&at| store.candidates.may_be_occupied(at));
            let Some(at) = at.filter(|_| last_found != Some(cell)) else {
                continue;
            };
            let (entry, backends) = (store.runs.entries.get(at), 0..self.sparks.len());
            let is_occupied = |backend| store.quick_log_odds(backend, at, entry) > 0.0;
            if !backends.clone().any(is_occupied) {
                store.candidates.note_unoccupied(at);
            } else if detect::is_seen_through(cell, &sweep.rays, ray, sweep.spacing) {
                last_found = Some(cell);
                for backend in backends {
                    let occupied = store.read_at(backend, at).filter(|it| it.probability > 0.5);
                    found.extend(occupied.map(|reading| (backend, cell, reading.belief)));
                }
            }
        }
        for (backend, cell, level) in found.drain(..) {
            self.sparks[backend].raise(cell, Spark { level, time }, settings);
        }
        self.buffers = Some(buffers);
    }

    /// Keeps the stronger conflict of each cell. `time_shift` turns `other`'s times into ours, in
    /// which it is `now`.
    pub fn merge(&mut self, other: &Self, [now, time_shift]: [f64; 2], settings: &Settings) {
        let backends = self.sparks.iter_mut().zip(&other.sparks);
        for (ours, theirs) in backends.filter(|_| settings.conflict) {
            for (cell, Spark { level, time }) in theirs.showing(now - time_shift, settings) {
                let time = time + time_shift;
                ours.raise(cell, Spark { level, time }, settings);
            }
        }
    }
}
