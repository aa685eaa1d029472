//! A map's evidence in another frame, for when its scans are not at hand to draw it again.

use super::evidence::pass_counts::SETTLED;
use super::heights::Heights;
use super::totals::Totals;
use super::{Mapper, Skip};
use crate::grid::{Address, Cell, CellRect, Lattice, Point, Pose};

impl Mapper {
    /// The map on the cells of `lattice`, which has the same resolution, if its own frame lies at
    /// `pose` in the one called `frame`. Each cell takes the evidence of the cell under its centre, and
    /// no obstacle falls between the cells. Only the height of a single plane carries over.
    pub(crate) fn transformed(
        &self,
        pose: &Pose,
        lattice: Lattice,
        frame: &str,
    ) -> Result<Self, Skip> {
        self.copied(pose, lattice, frame, |_| true)
    }

    /// The part of it within a rectangle.
    pub(crate) fn cropped(&self, rect: CellRect) -> Result<Self, Skip> {
        let (lattice, frame) = (self.settings.lattice(), &self.settings.map_frame);
        self.copied(&Pose::default(), lattice, frame, |cell| rect.contains(cell))
    }

    /// Whether it knows heights that those two lose.
    pub(crate) fn has_heights(&self) -> bool {
        self.heights.bytes() > 0
    }

    fn copied(
        &self,
        pose: &Pose,
        lattice: Lattice,
        frame: &str,
        is_kept: impl Fn(Cell) -> bool,
    ) -> Result<Self, Skip> {
        let mut map = self.emptied();
        map.take_cells(lattice, frame);
        map.store.clock = self.store.clock;
        map.heights =
            (self.heights.plane()).map_or(Heights::Unknown, |level| Heights::Plane(level, None));
        let own = self.settings.lattice();
        let (there, back) = (
            mapping_of(pose, own, lattice),
            mapping_of(&pose.inverse(), lattice, own),
        );
        let mut bounds: Option<CellRect> = None;
        let mut copy = |map: &mut Self, from: Cell, to: Cell| {
            if is_kept(to) && map.copy_cell(self, from, to) {
                bounds = Some(bounds.map_or(CellRect::of(to), |it| it.union(CellRect::of(to))));
            }
        };
        for tile in self.store.runs.tiles.indices().iter().map(|it| it.rect()) {
            for to in covered(tile, &there).ok_or(Skip::AbsurdPose)?.cells() {
                if let Some(from) = back(to).filter(|from| tile.contains(*from)) {
                    copy(&mut map, from, to);
                }
            }
            map.check_memory(0)?;
        }
        let obstacles = self.view().obstacles();
        for &from in &obstacles {
            let to = there(from).ok_or(Skip::AbsurdPose)?;
            copy(&mut map, from, to);
            // Cells that touch at a corner may land two apart.
            let corners = [-1, 1]
                .map(|up| Cell::new(from.x + 1, from.y + up))
                .into_iter();
            for next in corners
                .filter(|it| obstacles.binary_search(it).is_ok())
                .filter_map(&there)
            {
                if next.x.abs_diff(to.x).max(next.y.abs_diff(to.y)) > 1 {
                    copy(
                        &mut map,
                        from,
                        Cell::new(to.x.midpoint(next.x), to.y.midpoint(next.y)),
                    );
                }
            }
        }
        map.totals = Totals::default().plus(
            Totals {
                bounds,
                ..self.totals
            },
            &map.settings,
        )?;
        map.edits = (self.edits.as_ref()).map(|it| it.moved([own, lattice], |_| *pose));
        let history = self.history_of_several();
        map.set_history(history.map(|it| it.moved([own, lattice], |_| |_| *pose)));
        Ok(map)
    }

    /// Gives a cell the evidence that another map has in one of its own. False if that has none.
    fn copy_cell(&mut self, other: &Self, from: Cell, to: Cell) -> bool {
        let entry_at = |at: Address| (at, other.store.runs.entries.get(at));
        let Some((from, entry @ 1..)) = other.store.runs.find(from).map(entry_at) else {
            return false;
        };
        let to = self.store.runs.claim(to);
        *self.store.runs.entries.get_mut(to) = entry;
        if entry & SETTLED != 0 {
            for (ours, theirs) in self.store.evidence.iter_mut().zip(&other.store.evidence) {
                let mut values = Vec::new();
                theirs.store(from.slot, &[from.offset], &mut values);
                ours.load(to.slot, &[to.offset], &values);
            }
            if self.store.forgets() {
                *self.store.times.get_mut(to) = other.store.times.get(from);
            }
        }
        true
    }
}

/// A rectangle that holds all cells onto which another one is mapped.
pub(super) fn covered(rect: CellRect, there: impl Fn(Cell) -> Option<Cell>) -> Option<CellRect> {
    let CellRect { min, max } = rect;
    let others = [max, Cell::new(min.x, max.y), Cell::new(max.x, min.y)];
    let widened = |all: CellRect, corner| Some(all.union(CellRect::of(there(corner)?)));
    let covered = others
        .into_iter()
        .try_fold(CellRect::of(there(min)?), widened);
    Some(covered?.padded(1))
}

/// The cell of `to` that holds the centre of a cell of `from`, whose frame lies at `pose`.
pub(super) fn mapping_of(
    pose: &Pose,
    from: Lattice,
    to: Lattice,
) -> impl Fn(Cell) -> Option<Cell> + use<> {
    let ((sin, cos), origin) = (pose.yaw().sin_cos(), pose.position());
    move |cell| {
        let Point { x, y } = from.centre(cell);
        to.cell(Point::new(
            origin.x + cos * x - sin * y,
            origin.y + sin * x + cos * y,
        ))
    }
}
