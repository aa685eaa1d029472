//! Where the viewing copies of the compared maps lie, and from where a camera sees them all.

use crate::grid::{CellRect, Lattice, Point};

/// The gap between two copies, as a share of the map's longer side.
const GAP: f64 = 0.12;
/// The picture in the RViz window of `launch/`: its height in pixels, its width over its height,
/// and the angle that it spans from top to bottom.
const PIXELS: f64 = 800.0;
const ASPECT: f64 = 1.14;
const FIELD_OF_VIEW: f64 = std::f64::consts::FRAC_PI_4;
/// The camera leaves this share of the picture empty.
const MARGIN: f64 = 0.04;
/// The longest label is about this many times as wide as it is high.
const LABEL_WIDTH: f64 = 8.0;

/// Copies of a grid in rows. The first lies on the map itself, the others to its right and below.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    origin: Point,
    width: f64,
    height: f64,
    gap: f64,
    columns: usize,
    rows: usize,
}

impl Layout {
    /// The rows and columns that show `copies` largest. Without copies there is the map alone.
    pub fn new(grid: CellRect, lattice: Lattice, copies: usize) -> Self {
        let metres = |cells| cells as f64 * lattice.resolution;
        let [width, height] = [grid.width(), grid.height()].map(metres);
        let alone = Self {
            origin: lattice.corner(grid.min),
            width,
            height,
            gap: 0.0,
            columns: 1,
            rows: 1,
        };
        let layouts = (1..=copies).map(|columns| Self {
            gap: GAP * width.max(height),
            columns,
            rows: copies.div_ceil(columns),
            ..alone
        });
        let best = layouts.min_by(|a, b| a.span().total_cmp(&b.span()));
        best.unwrap_or(alone)
    }

    /// A point of the map, in the copy at `place`.
    pub fn moved(&self, point: Point, place: usize) -> Point {
        Point::new(
            point.x + (place % self.columns) as f64 * (self.width + self.gap),
            point.y - (place / self.columns) as f64 * (self.height + self.gap),
        )
    }

    pub fn origin(&self, place: usize) -> Point {
        self.moved(self.origin, place)
    }

    /// The middle of a copy's label, which is above it, and the height of its letters.
    pub fn label(&self, place: usize) -> (Point, f64) {
        let Point { x, y } = self.origin(place);
        let size = (self.gap / 2.0).min((self.width + self.gap) / LABEL_WIDTH);
        let middle = Point::new(x + self.width / 2.0, y + self.height + size * 2.0 / 3.0);
        (middle, size)
    }

    /// The width and height of all copies with their labels.
    fn extent(&self) -> [f64; 2] {
        [
            self.columns as f64 * (self.width + self.gap) - self.gap,
            self.rows as f64 * (self.height + self.gap) - self.gap / 3.0,
        ]
    }

    /// The metres from the top of the picture to its bottom.
    fn span(&self) -> f64 {
        let [width, height] = self.extent();
        (width / ASPECT).max(height) / (1.0 - MARGIN)
    }

    /// The side of a pixel in metres, as the camera sees it.
    pub fn pixel(&self) -> f64 {
        self.span() / PIXELS
    }

    /// Where a camera that looks straight down has to be.
    pub fn camera(&self) -> [f64; 3] {
        let [width, height] = self.extent();
        let lowest = self.origin((self.rows - 1) * self.columns);
        let above = self.span() / 2.0 / (FIELD_OF_VIEW / 2.0).tan();
        [lowest.x + width / 2.0, lowest.y + height / 2.0, above]
    }
}
