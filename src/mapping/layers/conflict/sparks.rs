//! The cells in conflict under one backend. They are few, so they are not kept in tiles.

use rustc_hash::FxHashMap;

use super::FAINTEST;
use crate::grid::Cell;
use crate::settings::Settings;

/// A conflict is fresh until it has faded to this share, which takes two half-lives.
const FRESH: f64 = 0.25;

/// The side of the square, in cells, within which no two cells share a bit of the filter.
const FILTER_SIDE: usize = 256;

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
}

/// Those that have faded stay until they are swept up, and count for nothing.
#[derive(Clone, Default)]
pub(crate) struct Sparks {
    by_cell: FxHashMap<Cell, Spark>,
    /// A bit is set for each cell that has one. It is empty if none has.
    filter: Vec<u64>,
}

#[inline]
fn filter_bit(cell: Cell) -> (usize, u64) {
    let place = cell.y as usize % FILTER_SIDE * FILTER_SIDE + cell.x as usize % FILTER_SIDE;
    (place / 64, 1 << (place % 64))
}

impl Sparks {
    /// False if the cell surely has none.
    #[inline]
    pub fn may_have(&self, cell: Cell) -> bool {
        let (word, bit) = filter_bit(cell);
        self.filter.get(word).is_some_and(|word| word & bit != 0)
    }

    /// Those that have not faded, in no particular order.
    pub fn showing(&self, now: f64, settings: &Settings) -> impl Iterator<Item = (Cell, Spark)> {
        let all = self.by_cell.iter().map(|(&cell, &spark)| (cell, spark));
        all.filter(move |(_, spark)| spark.shows_at(now, settings))
    }

    #[inline]
    fn faded(&self, cell: Cell, now: f64, settings: &Settings) -> Option<(Spark, f64)> {
        let spark = self.may_have(cell).then(|| self.by_cell.get(&cell))??;
        Some((*spark, spark.level_at(now, settings))).filter(|(_, level)| *level >= FAINTEST)
    }

    pub fn level(&self, cell: Cell, now: f64, settings: &Settings) -> f64 {
        self.faded(cell, now, settings)
            .map_or(0.0, |(_, level)| level)
    }

    /// How far a conflict speaks for its cell being free. A slow mover's own last returns must not pass
    /// for a wall beside it. They do not renew the conflict of their own cell, so whatever stays fades.
    #[inline]
    pub fn lately(&self, cell: Cell, is_beside: bool, now: f64, settings: &Settings) -> f64 {
        match self.faded(cell, now, settings) {
            Some((spark, faded)) if is_beside && faded > FRESH * spark.level => spark.level,
            other => other.map_or(0.0, |(_, faded)| faded),
        }
    }

    /// False if the cell had one already.
    pub fn insert(&mut self, cell: Cell, spark: Spark) -> bool {
        self.filter.resize(FILTER_SIDE * FILTER_SIDE / 64, 0);
        let (word, bit) = filter_bit(cell);
        self.filter[word] |= bit;
        self.by_cell.insert(cell, spark).is_none()
    }

    /// Keeps the stronger of this conflict and the cell's own.
    pub fn raise(&mut self, cell: Cell, spark: Spark, settings: &Settings) {
        let is_weaker = |held: &Spark| {
            let now = held.time.max(spark.time);
            held.level_at(now, settings) < spark.level_at(now, settings)
        };
        if spark.level >= FAINTEST && self.by_cell.get(&cell).is_none_or(is_weaker) {
            self.insert(cell, spark);
        }
    }

    /// Drops those that have faded.
    pub fn sweep_up(&mut self, now: f64, settings: &Settings) {
        self.by_cell
            .retain(|_, spark| spark.shows_at(now, settings));
        self.filter.fill(0);
        for (word, bit) in self.by_cell.keys().copied().map(filter_bit) {
            self.filter[word] |= bit;
        }
    }
}
