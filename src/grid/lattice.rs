//! World points, cell indices and the lattice that relates them.

/// A position in the map frame, in metres.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    /// Metres along the map's x axis.
    pub x: f64,
    /// Metres along the map's y axis.
    pub y: f64,
}

impl Point {
    /// The point at `x`, `y`.
    pub const fn new(x: f64, y: f64) -> Self {
        Self { x, y }
    }

    /// The distance to another point, in metres.
    pub fn distance(self, other: Self) -> f64 {
        ((self.x - other.x).powi(2) + (self.y - other.y).powi(2)).sqrt()
    }
}

/// The index of a cell. Both parts grow along the map's axes and may be negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Cell {
    /// The column.
    pub x: i32,
    /// The row.
    pub y: i32,
}

impl Cell {
    /// No index is further than this from zero, so that sums and differences cannot overflow.
    pub(crate) const LIMIT: i32 = 1_070_000_000;

    /// The cell in column `x` and row `y`.
    pub const fn new(x: i32, y: i32) -> Self {
        Self { x, y }
    }

    /// The cell and its eight neighbours.
    pub(crate) fn neighbourhood(self) -> impl Iterator<Item = Self> {
        CellRect::of(self).padded(1).cells()
    }
}

/// A rectangle of cells that includes both corners.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CellRect {
    /// The lower-left cell.
    pub min: Cell,
    /// The upper-right cell.
    pub max: Cell,
}

impl CellRect {
    /// The rectangle of `width` by `height` cells, both at least 1, from its lower-left cell.
    pub fn new(min: Cell, width: usize, height: usize) -> Self {
        let last = |first: i32, count: usize| (i64::from(first) + count as i64 - 1) as i32;
        let max = Cell::new(last(min.x, width), last(min.y, height));
        Self { min, max }
    }

    pub(crate) fn of(cell: Cell) -> Self {
        Self {
            min: cell,
            max: cell,
        }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.max.x.abs_diff(self.min.x) as usize + 1
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.max.y.abs_diff(self.min.y) as usize + 1
    }

    /// The number of cells.
    pub fn area(&self) -> u64 {
        self.width() as u64 * self.height() as u64
    }

    /// Whether the cell lies inside.
    pub fn contains(&self, cell: Cell) -> bool {
        (self.min.x..=self.max.x).contains(&cell.x) && (self.min.y..=self.max.y).contains(&cell.y)
    }

    /// Where a cell inside is found in row-major data whose first row is the lowest.
    pub fn offset(&self, cell: Cell) -> usize {
        (cell.y - self.min.y) as usize * self.width() + (cell.x - self.min.x) as usize
    }

    /// All cells, in the order of [`offset`](Self::offset).
    pub fn cells(self) -> impl Iterator<Item = Cell> {
        (self.min.y..=self.max.y)
            .flat_map(move |y| (self.min.x..=self.max.x).map(move |x| Cell::new(x, y)))
    }

    /// The smallest rectangle that holds both.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self {
            min: Cell::new(self.min.x.min(other.min.x), self.min.y.min(other.min.y)),
            max: Cell::new(self.max.x.max(other.max.x), self.max.y.max(other.max.y)),
        }
    }

    /// The cells that lie in both, if any.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let min = Cell::new(self.min.x.max(other.min.x), self.min.y.max(other.min.y));
        let max = Cell::new(self.max.x.min(other.max.x), self.max.y.min(other.max.y));
        (min.x <= max.x && min.y <= max.y).then_some(Self { min, max })
    }

    /// The rectangle with `cells` more on every side.
    pub(crate) fn padded(self, cells: i32) -> Self {
        Self {
            min: Cell::new(self.min.x - cells, self.min.y - cells),
            max: Cell::new(self.max.x + cells, self.max.y + cells),
        }
    }
}

/// Square cells along the axes of the map frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lattice {
    /// The side of a cell, in metres.
    pub resolution: f64,
    /// The lower-left corner of cell (0, 0).
    pub origin: Point,
}

impl Lattice {
    /// The cell that holds a point. `None` if the point is not finite or lies more than a billion
    /// cells from the origin.
    pub fn cell(&self, point: Point) -> Option<Cell> {
        self.locate(point).map(|(cell, _)| cell)
    }

    /// The cell that holds a point, and where in that cell it lies, from 0 to 1 on each axis.
    pub(crate) fn locate(&self, point: Point) -> Option<(Cell, [f64; 2])> {
        // Multiplying by the inverse would put points on a cell's edge on its other side.
        let x = (point.x - self.origin.x) / self.resolution;
        let y = (point.y - self.origin.y) / self.resolution;
        let limit = f64::from(Cell::LIMIT - 1_000_000);
        (x.abs() < limit && y.abs() < limit).then(|| {
            let (column, row) = (x.floor(), y.floor());
            (Cell::new(column as i32, row as i32), [x - column, y - row])
        })
    }

    /// The lower-left corner of a cell.
    pub fn corner(&self, cell: Cell) -> Point {
        self.point(f64::from(cell.x), f64::from(cell.y))
    }

    /// The centre of a cell.
    pub fn centre(&self, cell: Cell) -> Point {
        self.point(f64::from(cell.x) + 0.5, f64::from(cell.y) + 0.5)
    }

    fn point(&self, x: f64, y: f64) -> Point {
        Point::new(
            self.origin.x + x * self.resolution,
            self.origin.y + y * self.resolution,
        )
    }
}
