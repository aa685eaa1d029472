//! Where recent scans contradict the map.

mod detect;
mod opinions;
mod passed;

use rustc_hash::FxHashMap;

use crate::grid::Cell;
use crate::mapping::evidence::store::Store;
use crate::mapping::sensor_model::Sweep;
use crate::settings::Settings;
use opinions::Opinions;
use passed::Passed;

/// A conflict below this rounds to 0 in the layer, and is dropped.
const FAINTEST: f64 = 0.005;

/// A conflict is fresh until it has faded to this share, which takes two half-lives.
const FRESH: f64 = 0.25;

/// A conflict's strength when it arose, and the map's time then.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Spark {
    pub level: f64,
    pub time: f64,
}

impl Spark {
    fn level_at(self, now: f64, settings: &Settings) -> f64 {
        self.level * (-(now - self.time).max(0.0) / settings.conflict_half_life).exp2()
    }

    fn shows_at(self, now: f64, settings: &Settings) -> bool {
        // Most are young or strong enough that whole half-lives settle it.
        let half_lives = ((now - self.time) / settings.conflict_half_life) as u8;
        (half_lives < 8 && self.level >= FAINTEST * f64::from(2u32 << half_lives))
            || self.level_at(now, settings) >= FAINTEST
    }

    /// How far it speaks for its cell being free. A slow mover's own last returns must not pass for
    /// a wall beside it. They do not renew the conflict of their own cell, so whatever stays fades.
    fn lately(self, now: f64, is_beside: bool, settings: &Settings) -> f64 {
        match self.level_at(now, settings) {
            faded if is_beside && faded > FRESH * self.level => self.level,
            faded => faded,
        }
    }
}

/// The cells in conflict, for each backend. They are few, so they are not kept in tiles.
pub(crate) struct Conflicts {
    pub sparks: Vec<FxHashMap<Cell, Spark>>,
    buffers: Option<Box<Buffers>>,
}

/// What is reused from scan to scan.
#[derive(Default)]
struct Buffers {
    passed: Passed,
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
            sparks: vec![FxHashMap::default(); backends],
            buffers: None,
        }
    }

    /// Drops what was worked out for the rules as they were.
    pub fn forget_rules(&mut self) {
        self.buffers = None;
    }

    pub fn level(&self, backend: usize, cell: Cell, now: f64, settings: &Settings) -> f64 {
        let spark = self.sparks[backend].get(&cell);
        spark.map_or(0.0, |spark| spark.level_at(now, settings))
    }

    pub fn cells(&self, backend: usize) -> impl Iterator<Item = Cell> {
        self.sparks[backend].keys().copied()
    }

    /// Compares a scan with the map that does not hold it yet.
    pub fn observe(&mut self, sweep: &Sweep, store: &mut Store, settings: &Settings) {
        let time = store.clock.now;
        let mut buffers = self.buffers.take().unwrap_or_default();
        let Buffers {
            passed,
            opinions,
            found,
        } = &mut *buffers;
        store.candidates.list(&store.runs, self.sparks.len());
        for (backend, sparks) in self.sparks.iter_mut().enumerate() {
            sparks.retain(|_, spark| spark.shows_at(time, settings));
            let lately = |cell, is_beside| {
                let spark = sparks.get(&cell);
                spark.map_or(0.0, |spark| spark.lately(time, is_beside, settings))
            };
            let found = |cell, level| found.push((backend, cell, level));
            opinions.judge_hits(sweep, (store, backend), lately, found);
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
            let before = found.len();
            for backend in 0..self.sparks.len() {
                let occupied = store
                    .read_at(backend, at)
                    .filter(|cell| cell.probability > 0.5);
                found.extend(occupied.map(|reading| (backend, cell, reading.belief)));
            }
            if found.len() == before {
                store.candidates.note_unoccupied(at);
            } else if detect::is_seen_through(cell, &sweep.rays, ray, sweep.spacing) {
                last_found = Some(cell);
            } else {
                found.truncate(before);
            }
        }
        for (backend, cell, level) in found.drain(..) {
            self.raise(backend, cell, Spark { level, time }, settings);
        }
        self.buffers = Some(buffers);
    }

    /// Keeps the stronger conflict of each cell. `time_shift` turns `other`'s times into ours.
    pub fn merge(&mut self, other: &Self, time_shift: f64, settings: &Settings) {
        for (backend, sparks) in other
            .sparks
            .iter()
            .enumerate()
            .filter(|_| settings.conflict)
        {
            for (&cell, &Spark { level, time }) in sparks {
                let time = time + time_shift;
                self.raise(backend, cell, Spark { level, time }, settings);
            }
        }
    }

    fn raise(&mut self, backend: usize, cell: Cell, spark: Spark, settings: &Settings) {
        if spark.level >= FAINTEST {
            let held = self.sparks[backend].entry(cell).or_insert(spark);
            let now = held.time.max(spark.time);
            if spark.level_at(now, settings) > held.level_at(now, settings) {
                *held = spark;
            }
        }
    }
}
