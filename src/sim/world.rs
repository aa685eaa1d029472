//! The true world: a grid of walls, and discs that move through it.

use crate::grid::{Cell, CellRect, Lattice, Point};

/// The side, in cells, of the patches by which a beam skips empty space.
pub(crate) const PATCH: i32 = 4;

/// What fills a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Matter {
    Air,
    Wall,
    Mover,
}

/// A rectangle of cells whose lower-left corner is the map's origin, walled in by its outer cells.
#[derive(Clone, Debug)]
pub(crate) struct World {
    pub lattice: Lattice,
    pub rect: CellRect,
    matter: Vec<Matter>,
    /// The cells that movers fill.
    moving: Vec<Cell>,
    /// For each patch, the filled cells in it and in the eight around it.
    crowding: Vec<u8>,
    patches: CellRect,
}

fn patch_of(cell: Cell) -> Cell {
    Cell::new(cell.x / PATCH, cell.y / PATCH)
}

impl World {
    /// An empty room of at least 3 by 3 cells.
    pub fn new(width: usize, height: usize, resolution: f64) -> Self {
        let rect = CellRect::new(Cell::default(), width, height);
        let patches = CellRect {
            min: rect.min,
            max: patch_of(rect.max),
        }
        .padded(1);
        let mut world = Self {
            lattice: Lattice {
                resolution,
                origin: Point::default(),
            },
            rect,
            matter: vec![Matter::Air; width * height],
            moving: Vec::new(),
            crowding: vec![0; patches.area() as usize],
            patches,
        };
        for cell in rect.cells().filter(|&cell| !rect.padded(-1).contains(cell)) {
            world.set(cell, Matter::Wall);
        }
        world
    }

    fn set(&mut self, cell: Cell, matter: Matter) {
        let was = std::mem::replace(&mut self.matter[self.rect.offset(cell)], matter);
        for patch in CellRect::of(patch_of(cell)).padded(1).cells() {
            let count = &mut self.crowding[self.patches.offset(patch)];
            *count = *count + u8::from(matter != Matter::Air) - u8::from(was != Matter::Air);
        }
    }

    /// If true, there is only air within [`PATCH`] cells.
    #[inline]
    pub fn is_in_the_open(&self, cell: Cell) -> bool {
        self.crowding[self.patches.offset(patch_of(cell))] == 0
    }

    /// The cell that holds a point, or the nearest one if the point is outside.
    #[inline]
    pub fn cell(&self, point: Point) -> Cell {
        let index = |metres: f64, last| ((metres / self.lattice.resolution) as i32).clamp(0, last);
        Cell::new(
            index(point.x, self.rect.max.x),
            index(point.y, self.rect.max.y),
        )
    }

    #[inline]
    pub fn matter(&self, cell: Cell) -> Matter {
        self.matter[self.rect.offset(cell)]
    }

    pub fn is_wall(&self, cell: Cell) -> bool {
        self.matter(cell) == Matter::Wall
    }

    /// For each cell, lowest row first, whether it is a wall.
    pub fn walls(&self) -> impl Iterator<Item = bool> {
        self.matter.iter().map(|&matter| matter == Matter::Wall)
    }

    /// Fills those of the cells that lie inside the outer wall.
    pub fn fill(&mut self, cells: impl IntoIterator<Item = Cell>, matter: Matter) {
        let inside = self.rect.padded(-1);
        for cell in cells.into_iter().filter(|&cell| inside.contains(cell)) {
            self.set(cell, matter);
        }
    }

    /// The cells whose centres lie in a box of `[left, bottom, right, top]` metres.
    pub fn block(&self, [left, bottom, right, top]: [f64; 4]) -> CellRect {
        let half = self.lattice.resolution / 2.0;
        CellRect {
            min: self.cell(Point::new(left + half, bottom + half)),
            max: self.cell(Point::new(right - half, top - half)),
        }
    }

    /// The cells whose centres lie in a disc.
    pub fn disc(&self, centre: Point, radius: f64) -> impl Iterator<Item = Cell> + use<> {
        let (Point { x, y }, lattice) = (centre, self.lattice);
        let cells = self.block([x - radius, y - radius, x + radius, y + radius]);
        (cells.cells()).filter(move |&cell| lattice.centre(cell).distance(centre) <= radius)
    }

    /// Takes the movers away and sets them down at `centres`. Walls stay walls.
    pub fn place_movers(&mut self, centres: impl IntoIterator<Item = Point>, radius: f64) {
        for cell in std::mem::take(&mut self.moving) {
            self.set(cell, Matter::Air);
        }
        for centre in centres {
            for cell in self.disc(centre, radius) {
                if self.matter(cell) == Matter::Air {
                    self.set(cell, Matter::Mover);
                    self.moving.push(cell);
                }
            }
        }
    }

    /// The angle between a beam and the walls' normal at a cell, which is their gradient there.
    /// It is 0 where the gradient vanishes, as it does in the open and on a wall one cell thick.
    pub fn incidence(&self, cell: Cell, [cos, sin]: [f64; 2]) -> f64 {
        let wall = |dx: i32, dy: i32| {
            let x = (cell.x + dx).clamp(0, self.rect.max.x);
            let y = (cell.y + dy).clamp(0, self.rect.max.y);
            f64::from(self.is_wall(Cell::new(x, y)))
        };
        let (x, y) = (wall(1, 0) - wall(-1, 0), wall(0, 1) - wall(0, -1));
        match x.hypot(y) {
            0.0 => 0.0,
            length => ((x * cos + y * sin).abs() / length).min(1.0).acos(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn movers_leave_no_trace_and_do_not_eat_walls() {
        let mut world = World::new(20, 20, 0.1);
        let before = world.matter.clone();
        world.place_movers([Point::new(0.15, 1.05), Point::new(-9.0, 50.0)], 0.3);
        assert_eq!(world.matter(Cell::new(2, 10)), Matter::Mover);
        assert_eq!(world.matter(Cell::new(0, 10)), Matter::Wall);
        world.place_movers([], 0.3);
        assert_eq!(world.matter, before);
    }

    #[test]
    fn incidence_is_measured_from_the_normal_and_vanishes_on_thin_walls() {
        let mut world = World::new(20, 20, 0.1);
        world.fill(world.block([1.0, 0.0, 1.1, 2.0]).cells(), Matter::Wall);
        let beam = [0.5_f64.cos(), 0.5_f64.sin()];
        assert!((world.incidence(Cell::new(19, 10), beam) - 0.5).abs() < 1e-12);
        assert_eq!(world.incidence(Cell::new(10, 10), beam), 0.0);
    }
}
