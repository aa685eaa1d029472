//! The objects that one map has and the other lacks.
//!
//! An obstacle is a change only if the other map has seen open floor all around it. So what either map
//! has not seen is none, and nor is a wall that is a little thicker or a little off. An object is made of
//! such cells and of the shadow between them, and is larger than the trace of a passer-by.

use rustc_hash::FxHashSet;

use super::footprint::Footprint;
use super::{Cells, FAINT};
use crate::grid::{Cell, CellRect, Lattice};

/// A change is farther than this from every obstacle of the other map: in cells, and at least in metres.
const CLEARANCE: (f64, f64) = (2.9, 0.12);
/// The other map has at least this share of the cells within that distance free.
const OPEN_SHARE: f64 = 0.85;
/// Parts of an object are at most this many metres apart, or twice the second number across its shadow.
const GAP: f64 = 0.1;
const SHADOW: f64 = 0.25;
/// An object is at least this many metres long, and has sure cells for at least this many metres.
const SHORTEST: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Added,
    Removed,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Removed => "removed",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Object {
    pub kind: Kind,
    /// Its surfaces, as far as they were seen.
    pub cells: Vec<Cell>,
    pub footprint: Footprint,
}

/// The changes between two maps on one lattice, the largest first. `blur` is the side in metres of the
/// coarser cells with which either was drawn.
pub(crate) fn compare(
    old: &impl Cells,
    new: &impl Cells,
    lattice: Lattice,
    blur: f64,
) -> Vec<Object> {
    let clearance = (CLEARANCE.0 * blur).max(CLEARANCE.1) / lattice.resolution;
    let mut objects = only_in(new, old, Kind::Added, lattice, clearance);
    objects.extend(only_in(old, new, Kind::Removed, lattice, clearance));
    objects.sort_by(|a, b| b.footprint.area().total_cmp(&a.footprint.area()));
    objects
}

/// The steps to the cells within a distance, the nearest first.
pub(super) fn disc(radius: f64) -> Vec<Cell> {
    let square = |step: &Cell| step.x * step.x + step.y * step.y;
    let steps = CellRect::of(Cell::default()).padded(radius as i32).cells();
    let mut steps: Vec<_> = steps
        .filter(|it| f64::from(square(it)) <= radius * radius)
        .collect();
    steps.sort_by_key(square);
    steps
}

pub(super) fn around(cell: Cell, steps: &[Cell]) -> impl Iterator<Item = Cell> {
    steps
        .iter()
        .map(move |step| Cell::new(cell.x + step.x, cell.y + step.y))
}

fn only_in(
    map: &impl Cells,
    other: &impl Cells,
    kind: Kind,
    lattice: Lattice,
    clearance: f64,
) -> Vec<Object> {
    let in_cells = |metres: f64| metres / lattice.resolution;
    let (surroundings, neighbours) = (disc(clearance), disc(1.5));
    let is_in_the_open = |cell: &Cell| {
        let values = || around(*cell, &surroundings).map(|it| other.get(it));
        other.get(*cell) == 0
            && values().all(|it| it < FAINT)
            && values().filter(|it| *it == 0).count() as f64
                >= OPEN_SHARE * surroundings.len() as f64
    };
    let mut changed = map.obstacles();
    changed.retain(is_in_the_open);

    let is_hidden = |cell| map.get(cell) != 0 && other.get(cell) == 0;
    let shadows = grown(
        &changed,
        in_cells(SHADOW) as usize,
        &neighbours[1..5],
        is_hidden,
    );
    let links = disc(in_cells(GAP).max(1.5));
    let is_changed: FxHashSet<_> = changed.iter().copied().collect();
    let object = |mut cells: Vec<Cell>| {
        cells.retain(|it| is_changed.contains(it));
        let sure = cells.iter().filter(|it| map.get(**it) == 100).count();
        let is_large = sure as f64 >= in_cells(SHORTEST) - 0.5
            && Footprint::around(&cells, lattice).length >= SHORTEST - 1e-9;
        // Its surfaces go on up to the wall that it may stand against.
        let is_own =
            |cell| map.get(cell) >= FAINT && around(cell, &neighbours).all(|it| other.get(it) == 0);
        let cells = is_large.then(|| grown(&cells, clearance as usize, &neighbours, is_own))?;
        let footprint = Footprint::around(&cells, lattice);
        Some(Object {
            kind,
            cells,
            footprint,
        })
    };
    connected(&shadows, &links)
        .into_iter()
        .filter_map(object)
        .collect()
}

/// Some cells, and those that so many steps lead to over cells that pass a test.
fn grown(
    cells: &[Cell],
    rounds: usize,
    steps: &[Cell],
    admits: impl Fn(Cell) -> bool,
) -> Vec<Cell> {
    let (mut all, mut first) = (cells.to_vec(), 0);
    let mut known: FxHashSet<_> = cells.iter().copied().collect();
    for _ in 0..rounds {
        let newest = std::mem::replace(&mut first, all.len())..all.len();
        for index in newest {
            all.extend(around(all[index], steps).filter(|it| admits(*it) && known.insert(*it)));
        }
    }
    all
}

/// The groups of cells that these steps connect, in the order of their first cells.
pub(super) fn connected(cells: &[Cell], steps: &[Cell]) -> Vec<Vec<Cell>> {
    let mut left: FxHashSet<_> = cells.iter().copied().collect();
    let mut groups = Vec::new();
    for first in cells {
        let (mut group, mut next) = (Vec::from_iter(left.take(first)), 0);
        while let Some(&cell) = group.get(next) {
            group.extend(around(cell, steps).filter(|it| left.remove(it)));
            next += 1;
        }
        groups.extend((!group.is_empty()).then_some(group));
    }
    groups
}
