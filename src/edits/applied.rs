//! Edits as they stand on one map.
//!
//! A free area erases the obstacles that were in it when it was drawn, and no others. Those cells are
//! remembered until a later scan or another map shows an obstacle there, so no edit hides a real one.

use std::ops::Deref;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{Edits, FREE, Grid, Kind, OCCUPIED, Shape, carried};
use crate::grid::{Cell, CellRect, Lattice, Point, Pose, UNKNOWN};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Applied {
    edits: Arc<Edits>,
    /// The erased obstacles and the cells next to them, since a redraw may shift them that far.
    erased: Arc<FxHashSet<Cell>>,
}

impl Deref for Applied {
    type Target = Edits;

    fn deref(&self) -> &Edits {
        &self.edits
    }
}

/// A map's edits, and a test for its obstacles.
type Edited<'a> = (Option<&'a Applied>, &'a dyn Fn(Cell) -> bool);

impl Applied {
    pub fn new(edits: Edits, erased: impl IntoIterator<Item = Cell>) -> Self {
        Self {
            edits: edits.into(),
            erased: FxHashSet::from_iter(erased).into(),
        }
    }

    /// The edits that have made `edited` of `unedited`.
    pub fn between(edits: Edits, unedited: &Grid, edited: &Grid) -> Self {
        let erased = unedited.obstacles();
        Self::new(edits, erased.filter(|it| edited.cells.get(*it) != OCCUPIED))
    }

    /// In order.
    pub fn erased(&self) -> Vec<Cell> {
        let mut cells = Vec::from_iter(self.erased.iter().copied());
        cells.sort_unstable();
        cells
    }

    pub fn erases_any(&self) -> bool {
        !self.erased.is_empty()
    }

    /// Other edits in place of these. A free area that is new erases what `is_obstacle` within `bounds`.
    pub fn replaced(
        &self,
        edits: Edits,
        (lattice, bounds): (Lattice, CellRect),
        is_obstacle: impl Fn(Cell) -> bool,
    ) -> Self {
        let (new, mut erased) = (edits.not_in(self), Vec::new());
        for area in edits.of_kind(Kind::Free) {
            let is_new = new.iter().any(|it| std::ptr::eq(*it, area));
            area.spans(lattice, bounds, |span| {
                for cell in span.cells() {
                    if is_new && is_obstacle(cell) {
                        erased.extend(cell.neighbourhood());
                    } else if self.erased.contains(&cell) {
                        erased.push(cell);
                    }
                }
            });
        }
        Self::new(edits, erased)
    }

    /// Stops erasing each cell in which an obstacle `is_seen`, and the cells next to it.
    pub fn reveal(&mut self, is_seen: impl Fn(Cell) -> bool) {
        let seen = Vec::from_iter(self.erased.iter().copied().filter(|cell| is_seen(*cell)));
        for cell in seen.into_iter().flat_map(Cell::neighbourhood) {
            Arc::make_mut(&mut self.erased).remove(&cell);
        }
    }

    /// The edits of two maps on the same cells. What one has erased and the other shows is an obstacle again.
    pub fn joined(maps: [Edited; 2]) -> Option<Self> {
        maps[0].0.or(maps[1].0)?;
        let [first, second] = maps.map(|(edits, _)| edits.cloned().unwrap_or_default());
        let mut erased = Vec::new();
        for (own, other, is_obstacle) in
            [(&first, &second, maps[1].1), (&second, &first, maps[0].1)]
        {
            let mut own = own.clone();
            own.reveal(|cell| !other.erased.contains(&cell) && is_obstacle(cell));
            erased.extend(own.erased.iter());
        }
        let shapes = first.shapes.iter().chain(second.not_in(&first));
        let shapes = shapes.cloned().collect();
        Some(Self::new(Edits { shapes }, erased))
    }

    /// Those that `others` does not have.
    #[cfg(feature = "ros")]
    pub fn without(&self, others: &Edits) -> Self {
        let shapes = self.not_in(others).into_iter().cloned().collect();
        Self {
            edits: Edits { shapes }.into(),
            erased: self.erased.clone(),
        }
    }

    /// The edits on the cells of `to`, if the part of the map around each point moves by `motion`.
    pub fn moved(&self, [from, to]: [Lattice; 2], motion: impl Fn(Point) -> Pose) -> Self {
        let mut edits = Edits::clone(self);
        for point in edits.shapes.iter_mut().flat_map(|it| &mut it.points) {
            *point = carried(&motion(*point), *point);
        }
        let mut erased = Vec::new();
        for &cell in self.erased.iter() {
            let there = motion(from.centre(cell));
            let back = there.inverse();
            let comes_from_it = |it: &Cell| from.cell(carried(&back, to.centre(*it))) == Some(cell);
            if let Some(moved) = to.cell(carried(&there, from.centre(cell))) {
                erased.extend(
                    moved
                        .neighbourhood()
                        .filter(|it| *it == moved || comes_from_it(it)),
                );
            }
        }
        Self::new(edits, erased)
    }

    /// Draws the edits of some `kinds` onto the values of a rectangle, lowest row first.
    pub fn draw(&self, kinds: &[Kind], (lattice, rect): (Lattice, CellRect), values: &mut [i8]) {
        for shape in kinds.iter().flat_map(|kind| self.of_kind(*kind)) {
            shape.spans(lattice, rect, |span| {
                for cell in span.cells() {
                    let value = &mut values[rect.offset(cell)];
                    *value = match shape.kind {
                        Kind::Free if *value == OCCUPIED && !self.erased.contains(&cell) => {
                            OCCUPIED
                        }
                        Kind::Free => FREE,
                        Kind::Unknown => UNKNOWN,
                        Kind::Wall | Kind::KeepOut => OCCUPIED,
                    };
                }
            });
        }
    }

    /// The grid with the areas and the walls drawn on it. What lies outside it is cut off.
    pub fn drawn_on(&self, unedited: &Grid) -> Grid {
        self.with(&Kind::SHOWN, unedited.clone())
    }

    /// The mask for Nav2's keep-out filter, on the cells of `map`. It is occupied in a zone. Elsewhere
    /// it is unknown where the map is, since the filter would make such cells free, and else free.
    pub fn keep_out_mask(&self, map: &Grid) -> Grid {
        let mut mask = map.clone();
        (mask.cells.values.iter_mut()).for_each(|value| *value = FREE.min(*value));
        self.with(&[Kind::KeepOut], mask)
    }

    pub fn with(&self, kinds: &[Kind], mut grid: Grid) -> Grid {
        self.draw(
            kinds,
            (grid.lattice, grid.cells.rect),
            &mut grid.cells.values,
        );
        grid
    }

    /// Other edits in place of these, on a map with the cells `unedited`.
    pub fn replaced_on(&self, edits: Edits, unedited: &Grid) -> Self {
        let is_obstacle = |cell| unedited.cells.get(cell) == OCCUPIED;
        self.replaced(edits, (unedited.lattice, unedited.cells.rect), is_obstacle)
    }
}

impl Edits {
    /// The shapes that cover no cell of the map, and so have no effect.
    pub fn missing(&self, map: &Grid) -> impl Iterator<Item = &Shape> {
        self.shapes.iter().filter(|shape| {
            let mut is_missing = true;
            shape.spans(map.lattice, map.cells.rect, |_| is_missing = false);
            is_missing
        })
    }
}
