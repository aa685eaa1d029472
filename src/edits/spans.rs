//! The cells that a shape covers, as spans of rows.

use super::{Kind, Shape, extent};
use crate::grid::{Cell, CellRect, Lattice, Point};

/// What is within this many cells of a cell's edge counts as on it.
const EDGE: f64 = 1e-3;

/// The cells of row `y` from `first` to `last`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub y: i32,
    pub first: i32,
    pub last: i32,
}

impl Span {
    pub fn cells(self) -> impl Iterator<Item = Cell> {
        (self.first..=self.last).map(move |x| Cell::new(x, self.y))
    }
}

impl Shape {
    /// Visits the cells within `rect` that the shape covers. Spans may overlap.
    ///
    /// - An area covers the cells whose centres it holds.
    /// - A zone also covers those that its outline crosses, so that no thin zone is lost.
    /// - A wall covers the cells that its line touches, which leaves no diagonal gap, and those whose
    ///   centres are within half its width.
    pub fn spans(&self, lattice: Lattice, rect: CellRect, visit: impl FnMut(Span)) {
        let Lattice { resolution, origin } = lattice;
        let in_cells = |it: &Point| {
            Point::new(
                (it.x - origin.x) / resolution,
                (it.y - origin.y) / resolution,
            )
        };
        let points: Vec<_> = self.points.iter().map(in_cells).collect();
        let mut pen = Pen { rect, visit };
        match self.kind {
            Kind::Free | Kind::Unknown => pen.polygon(&points),
            Kind::KeepOut => {
                pen.polygon(&points);
                edges(&points).for_each(|(from, to)| pen.line(from, to, -EDGE));
            }
            Kind::Wall => {
                for pair in points.windows(2) {
                    pen.line(pair[0], pair[1], EDGE);
                    if let Some(width) = self.width {
                        pen.stroke(pair[0], pair[1], width / resolution / 2.0);
                    }
                }
            }
        }
    }
}

fn edges(polygon: &[Point]) -> impl Iterator<Item = (Point, Point)> {
    let ends = polygon.iter().copied();
    ends.clone().zip(ends.cycle().skip(1))
}

/// Where the line through two points of different heights is at height `y`.
fn x_at(from: Point, to: Point, y: f64) -> f64 {
    from.x + (to.x - from.x) * ((y - from.y) / (to.y - from.y))
}

/// Takes coordinates in cells, and cuts off what lies outside `rect`.
struct Pen<F> {
    rect: CellRect,
    visit: F,
}

impl<F: FnMut(Span)> Pen<F> {
    fn rows(&self, low: f64, high: f64) -> std::ops::RangeInclusive<i32> {
        (low.floor() as i32).max(self.rect.min.y)..=(high.floor() as i32).min(self.rect.max.y)
    }

    fn span(&mut self, y: i32, first: f64, last: f64) {
        let first = (first as i32).max(self.rect.min.x);
        let last = (last as i32).min(self.rect.max.x);
        if first <= last {
            (self.visit)(Span { y, first, last });
        }
    }

    /// The cells whose centres lie from `left` up to `right`.
    fn centres(&mut self, y: i32, left: f64, right: f64) {
        self.span(y, (left - 0.5).ceil(), (right - 0.5).ceil() - 1.0);
    }

    /// Fills by the non-zero winding rule, so an outline that crosses itself leaves no hole.
    fn polygon(&mut self, corners: &[Point]) {
        let [low, high] = extent(corners.iter().copied());
        let mut crossings = Vec::new();
        for y in self.rows(low.y, high.y) {
            let level = f64::from(y) + 0.5;
            let crossing = edges(corners).filter(|(from, to)| (from.y > level) != (to.y > level));
            crossings.clear();
            crossings.extend(crossing.map(|(from, to)| (x_at(from, to, level), to.y > from.y)));
            crossings.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut winding = 0;
            for pair in crossings.windows(2) {
                winding += if pair[0].1 { 1 } else { -1 };
                if winding != 0 {
                    self.centres(y, pair[0].0, pair[1].0);
                }
            }
        }
    }

    /// The cells that a segment meets when each is grown by `margin` on every side.
    fn line(&mut self, from: Point, to: Point, margin: f64) {
        let [low, high] = extent([from, to].into_iter());
        for y in self.rows(low.y - margin, high.y + margin) {
            let levels = [f64::from(y) - margin, f64::from(y) + 1.0 + margin];
            let [a, b] = match low.y == high.y {
                true => [low.x, high.x],
                false => levels.map(|level| x_at(from, to, level.clamp(low.y, high.y))),
            };
            self.span(y, (a.min(b) - margin).floor(), (a.max(b) + margin).floor());
        }
    }

    /// The cells whose centres are within `radius` of a segment.
    fn stroke(&mut self, from: Point, to: Point, radius: f64) {
        let scale = radius / from.distance(to);
        if scale.is_finite() {
            let (x, y) = ((from.y - to.y) * scale, (to.x - from.x) * scale);
            let corners = [(from, 1.0), (to, 1.0), (to, -1.0), (from, -1.0)];
            self.polygon(
                &corners.map(|(end, side)| Point::new(end.x + side * x, end.y + side * y)),
            );
        }
        for end in [from, to] {
            for y in self.rows(end.y - radius, end.y + radius) {
                let squared = radius.powi(2) - (f64::from(y) + 0.5 - end.y).powi(2);
                if squared > 0.0 {
                    self.centres(y, end.x - squared.sqrt(), end.x + squared.sqrt());
                }
            }
        }
    }
}
