//! Where recent scans contradict the map.

mod detect;

use rustc_hash::FxHashMap;

use super::Settings;
use super::beams::Sweep;
use super::store::Store;
use crate::grid::Cell;

/// A conflict below this rounds to 0 in the layer, and is dropped.
const FAINTEST: f64 = 0.005;

/// A conflict is fresh until it has faded to this share, which takes two half-lives.
const FRESH: f64 = 0.25;

/// A conflict's strength when it arose, and the map's time then.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Spark {
    pub level: f64,
    pub time: f64,
}

impl Spark {
    fn level_at(self, now: f64, settings: &Settings) -> f64 {
        self.level * (-(now - self.time).max(0.0) / settings.conflict_half_life).exp2()
    }
}

/// The cells in conflict, for each backend. They are few, so they are not kept in tiles.
#[derive(Clone)]
pub(super) struct Conflicts {
    pub sparks: Vec<FxHashMap<Cell, Spark>>,
}

impl Conflicts {
    pub fn new(backends: usize) -> Self {
        Self {
            sparks: vec![FxHashMap::default(); backends],
        }
    }

    pub fn level(&self, backend: usize, cell: Cell, now: f64, settings: &Settings) -> f64 {
        let spark = self.sparks[backend].get(&cell);
        spark.map_or(0.0, |spark| spark.level_at(now, settings))
    }

    pub fn cells(&self, backend: usize) -> impl Iterator<Item = Cell> {
        self.sparks[backend].keys().copied()
    }

    /// Compares a scan with the map that does not hold it yet.
    pub fn observe(&mut self, sweep: &Sweep, store: &Store, settings: &Settings) {
        let time = store.clock.now;
        // Only a cell that the rules hold evidence for can be occupied.
        let mut passed = Vec::new();
        for (i, ray) in sweep.rays.iter().enumerate() {
            passed.extend(
                ray.passes()
                    .filter(|&cell| store.runs.is_settled(cell))
                    .map(|cell| (cell, i)),
            );
        }
        for backend in 0..self.sparks.len() {
            self.sparks[backend].retain(|_, spark| spark.level_at(time, settings) >= FAINTEST);
            let mut found = Vec::new();
            for ray in sweep.rays.iter().filter(|ray| ray.is_hit()) {
                let free = |cell| {
                    let reading = store.read(backend, cell)?;
                    // A slow mover's own last returns must not pass for a wall next to it. They
                    // do not renew the conflict of their own cell, so whatever stays fades.
                    let spark = self.sparks[backend].get(&cell);
                    let lately = spark.map_or(0.0, |spark| match spark.level_at(time, settings) {
                        faded if cell != ray.to && faded > FRESH * spark.level => spark.level,
                        faded => faded,
                    });
                    Some(detect::Free {
                        belief: lately.max(1.0 - reading.plausibility),
                        probability: lately.max(1.0 - reading.probability),
                    })
                };
                found.push((ray.to, detect::openness(ray, sweep.spacing, free)));
            }
            for &(cell, ray) in &passed {
                if let Some(reading) = store.read(backend, cell)
                    && reading.probability > 0.5
                    && detect::is_seen_through(cell, &sweep.rays, ray, sweep.spacing)
                {
                    found.push((cell, reading.belief));
                }
            }
            for (cell, level) in found {
                self.raise(backend, cell, Spark { level, time }, settings);
            }
        }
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
