//! What a user changes in a finished map. No ROS, file or clock is known here.
//!
//! [`Edits`] are shapes in metres, kept apart from the cells that they are drawn on. [`reading`] and
//! [`writing`] convert them from and to the text of an edits file, [`applied`] puts them on a
//! map or a [`Grid`], and [`painting`] recovers them from a painted image. The grid as a whole can be turned
//! ([`turning`]) until its [`main_walls`] lie along the axes, and cropped ([`cropping`]).

mod applied;
mod cropping;
mod grid;
mod main_walls;
mod painting;
mod reading;
mod spans;
#[cfg(test)]
mod tests;
mod turning;
mod writing;

pub(crate) use applied::Applied;
pub(crate) use grid::{FREE, Grid, OCCUPIED};
pub(crate) use writing::drawn_on;

use crate::grid::{Point, Pose};

/// The most points in all shapes of a map together.
const MOST_POINTS: usize = 50_000;

/// What a shape does to the cells that it covers. Kinds are drawn in this order, so a wall stands in
/// any area.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Free,
    Unknown,
    Wall,
    /// Changes no cell of the map, and is drawn into the keep-out mask.
    KeepOut,
}

impl Kind {
    /// In the order of an edits file.
    pub const ALL: [Self; 4] = [Self::Wall, Self::Free, Self::Unknown, Self::KeepOut];

    /// Those that change the map, in the order in which they are drawn.
    pub const SHOWN: [Self; 3] = [Self::Free, Self::Unknown, Self::Wall];
    /// Those that a localiser goes by. No lidar sees a drawn wall.
    pub const SENSED: [Self; 2] = [Self::Free, Self::Unknown];

    /// The name of its list in an edits file.
    pub fn key(self) -> &'static str {
        match self {
            Self::Wall => "walls",
            Self::Free => "free",
            Self::Unknown => "unknown",
            Self::KeepOut => "keep_out",
        }
    }

    pub fn noun(self) -> &'static str {
        match self {
            Self::Wall => "wall",
            Self::Free => "free area",
            Self::Unknown => "unknown area",
            Self::KeepOut => "keep-out zone",
        }
    }
}

/// A polyline of at least two points for a wall, and otherwise a polygon of at least three.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shape {
    pub kind: Kind,
    pub points: Vec<Point>,
    /// A wall's width in metres. Without one, it covers the cells that its line touches.
    pub width: Option<f64>,
    pub name: Option<String>,
}

impl Shape {
    pub fn new(kind: Kind, points: Vec<Point>) -> Self {
        Self {
            kind,
            points,
            width: None,
            name: None,
        }
    }
}

/// Words by which a user can find the shape, such as `wall "door" at (1.00, 2.50)`.
impl std::fmt::Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let name = self.name.as_ref().map(|name| format!(" {name:?}"));
        let (noun, Point { x, y }) = (self.kind.noun(), self.points[0]);
        write!(f, "{noun}{} at ({x:.2}, {y:.2})", name.unwrap_or_default())
    }
}

/// All edits of one map, in the map's frame.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Edits {
    pub shapes: Vec<Shape>,
}

impl Edits {
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Shape> {
        self.shapes.iter().filter(move |shape| shape.kind == kind)
    }

    /// Whether the two have the same shapes and names, apart from their order and the rounding in a file.
    pub fn is_same(&self, other: &Self) -> bool {
        let names = |edits: &Self| {
            let mut names = Vec::from_iter(edits.shapes.iter().map(|it| it.name.clone()));
            names.sort();
            names
        };
        names(self) == names(other)
            && self.not_in(other).is_empty()
            && other.not_in(self).is_empty()
    }

    /// The shapes that `others` does not have, apart from the rounding in a file.
    pub fn not_in(&self, others: &Self) -> Vec<&Shape> {
        let is_same = |one: &Shape, other: &Shape| {
            let mut pairs = one.points.iter().zip(&other.points);
            (one.kind, one.width, one.points.len()) == (other.kind, other.width, other.points.len())
                && pairs.all(|(a, b)| (a.x - b.x).abs() + (a.y - b.y).abs() < 1e-5)
        };
        let is_lacking = |one: &&Shape| !others.shapes.iter().any(|other| is_same(one, other));
        self.shapes.iter().filter(is_lacking).collect()
    }

    /// How many there are of each kind, such as "2 walls, 1 keep-out zone".
    pub fn summary(&self) -> String {
        let count = |kind: Kind| match self.of_kind(kind).count() {
            0 => None,
            1 => Some(format!("1 {}", kind.noun())),
            count => Some(format!("{count} {}s", kind.noun())),
        };
        let counts: Vec<_> = Kind::ALL.into_iter().filter_map(count).collect();
        match counts.is_empty() {
            true => "none".into(),
            false => counts.join(", "),
        }
    }

    fn has_too_many_points(&self) -> bool {
        let points = self.shapes.iter().map(|shape| shape.points.len());
        points.sum::<usize>() > MOST_POINTS
    }
}

fn carried(transform: &Pose, point: Point) -> Point {
    let [x, y, _] = transform.carry([point.x, point.y, 0.0]);
    Point::new(x, y)
}

/// The lower-left and the upper-right corner of the box around some points.
fn extent(points: impl Iterator<Item = Point>) -> [Point; 2] {
    let nothing = [f64::INFINITY, f64::NEG_INFINITY].map(|end| Point::new(end, end));
    points.fold(nothing, |[low, high], Point { x, y }| {
        [
            Point::new(low.x.min(x), low.y.min(y)),
            Point::new(high.x.max(x), high.y.max(y)),
        ]
    })
}
