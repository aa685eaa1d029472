//! Shapes for the cells in which a painted image differs from its map.

use super::spans::Span;
use super::{Edits, FREE, Grid, Kind, MOST_POINTS, OCCUPIED, Shape};
use crate::grid::UNKNOWN;
use crate::grid::{Lattice, Point};

/// Spans of one kind in consecutive rows, each of which overlaps the one below.
struct Stack {
    kind: Kind,
    spans: Vec<Span>,
}

impl Edits {
    /// Adds shapes that turn `map` into `painted`, which has a value for each of its cells. A cell
    /// that was painted in a shade between free and occupied is passed over.
    pub fn add_painted(&mut self, map: &Grid, painted: &[i8]) -> Result<(), String> {
        let too_many = || {
            format!(
                "differs from the map in so many places that the edits would have more than \
                 {MOST_POINTS} points; paint on the map's own image, and save it as PGM or PNG"
            )
        };
        let mut stacks: Vec<Stack> = Vec::new();
        // The stacks that reach the row below and have not been continued yet.
        let mut below: Vec<usize> = Vec::new();
        for ((y, before), after) in map.rows().zip(painted.chunks(map.cells.rect.width())) {
            let mut reaching = Vec::new();
            for (kind, span) in changes(before, after, map.cells.rect.min.x, y) {
                let carries = |&index: &usize| {
                    let Stack { kind: other, spans } = &stacks[index];
                    let top = spans[spans.len() - 1];
                    *other == kind && top.first <= span.last && span.first <= top.last
                };
                let index = match below.iter().position(carries) {
                    Some(position) => below.remove(position),
                    None => {
                        let spans = Vec::new();
                        stacks.push(Stack { kind, spans });
                        stacks.len() - 1
                    }
                };
                stacks[index].spans.push(span);
                reaching.push(index);
            }
            below = reaching;
            if stacks.len() > MOST_POINTS {
                return Err(too_many());
            }
        }
        let mut all = self.clone();
        all.shapes
            .extend(stacks.iter().map(|stack| stack.shape(map.lattice)));
        if all.has_too_many_points() {
            return Err(too_many());
        }
        *self = all;
        Ok(())
    }
}

/// The runs of a row that were painted, with the kind of edit that each amounts to.
fn changes(before: &[i8], after: &[i8], first_x: i32, y: i32) -> Vec<(Kind, Span)> {
    let mut runs: Vec<(Kind, Span)> = Vec::new();
    for (x, (old, &new)) in (first_x..).zip(before.iter().zip(after)) {
        let kind = match new {
            _ if *old == new => continue,
            FREE => Kind::Free,
            OCCUPIED => Kind::Wall,
            UNKNOWN => Kind::Unknown,
            _ => continue,
        };
        match runs.last_mut() {
            Some((other, span)) if *other == kind && span.last + 1 == x => span.last = x,
            _ => runs.push((
                kind,
                Span {
                    y,
                    first: x,
                    last: x,
                },
            )),
        }
    }
    runs
}

impl Stack {
    fn shape(&self, lattice: Lattice) -> Shape {
        let corners = match self.kind {
            Kind::Wall => self.line(),
            _ => self.outline(),
        };
        let Lattice { resolution, origin } = lattice;
        let in_metres =
            |[x, y]: [f64; 2]| Point::new(origin.x + x * resolution, origin.y + y * resolution);
        let points = simplified(corners).into_iter().map(in_metres);
        let mut points: Vec<_> = points.collect();
        if let [only] = points[..] {
            points.push(only);
        }
        Shape::new(self.kind, points)
    }

    /// A line through the centres of all cells, to and fro from the lowest row up.
    fn line(&self) -> Vec<[f64; 2]> {
        let (mut points, mut x) = (Vec::new(), self.spans[0].first);
        for (index, span) in self.spans.iter().enumerate() {
            let is_nearer_first = x - span.first <= span.last - x;
            let [near, far] = match is_nearer_first {
                true => [span.first, span.last],
                false => [span.last, span.first],
            };
            let above = self.spans.get(index + 1).unwrap_or(span);
            let exit = far.clamp(above.first, above.last);
            points.extend([x, near, far, exit].map(|x| [x, span.y].map(|it| f64::from(it) + 0.5)));
            x = exit;
        }
        points
    }

    /// The edges of the cells, up the right side and down the left.
    fn outline(&self) -> Vec<[f64; 2]> {
        let side = |x: i32, y: i32| [[x, y], [x, y + 1]].map(|corner| corner.map(f64::from));
        let right = self.spans.iter().flat_map(|it| side(it.last + 1, it.y));
        let left = self.spans.iter().flat_map(|it| side(it.first, it.y));
        right.chain(left.rev()).collect()
    }
}

/// A path along the axes, without the points at which it stands still or goes straight on.
fn simplified(path: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let heading = |from: [f64; 2], to: [f64; 2]| [0, 1].map(|axis| to[axis].total_cmp(&from[axis]));
    let mut kept: Vec<[f64; 2]> = Vec::new();
    for point in path {
        match &mut kept[..] {
            [.., last] if *last == point => {}
            [.., earlier, last] if heading(*earlier, *last) == heading(*last, point) => {
                *last = point
            }
            _ => kept.push(point),
        }
    }
    kept
}
