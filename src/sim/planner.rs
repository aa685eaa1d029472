//! Shortest paths for a point robot on a grid: A* over eight neighbours, with corners cut.

use pathfinding::prelude::astar;
use rustc_hash::FxHashSet;

use crate::grid::{Cell, CellRect};

/// The costs of a step. They are whole numbers, so that equal lengths compare as equal.
const STRAIGHT: u64 = 1_000_000;
const DIAGONAL: u64 = 1_414_214;

/// The open cells of a map of at most 4096 by 4096 cells.
pub(crate) struct Floor {
    rect: CellRect,
    /// For each cell, 0 if it is blocked, and otherwise the number of its connected region.
    regions: Vec<u32>,
}

pub(crate) struct Path {
    pub cells: Vec<Cell>,
    /// In cells.
    pub length: f64,
}

impl Floor {
    /// `open` has a value for each cell, lowest row first.
    pub fn new(rect: CellRect, open: impl Iterator<Item = bool>) -> Self {
        const UNVISITED: u32 = u32::MAX;
        let mut regions: Vec<_> = open.map(|open| if open { UNVISITED } else { 0 }).collect();
        let mut frontier = Vec::new();
        for (region, first) in (1..).zip(rect.cells()) {
            frontier.push(first);
            while let Some(cell) = frontier.pop() {
                if rect.contains(cell) && regions[rect.offset(cell)] == UNVISITED {
                    regions[rect.offset(cell)] = region;
                    frontier.extend(neighbours(cell));
                }
            }
        }
        Self { rect, regions }
    }

    pub fn is_open(&self, cell: Cell) -> bool {
        self.rect.contains(cell) && self.regions[self.rect.offset(cell)] != 0
    }

    pub fn connects(&self, start: Cell, goal: Cell) -> bool {
        let region = |cell| self.regions[self.rect.offset(cell)];
        self.is_open(start) && self.is_open(goal) && region(start) == region(goal)
    }

    /// Among equal estimates, the cell nearer the start goes first, then the upper, then the left.
    /// Which of the many shortest paths is found depends on that order, so it rides in the
    /// estimate's low bits, which no step's cost touches.
    pub fn plan(&self, start: Cell, goal: Cell) -> Option<Path> {
        if !self.connects(start, goal) {
            return None;
        }
        let steps = |&from: &Cell| {
            let open = neighbours(from).filter(|&to| self.is_open(to));
            open.map(move |to| (to, u128::from(octile(from, to)) << 64))
        };
        let estimate = |&cell: &Cell| {
            let left = octile(cell, goal);
            let (row, column) = (self.rect.max.y - cell.y, cell.x - self.rect.min.x);
            let order = !left << 24 | (row << 12 | column) as u64;
            u128::from(left) << 64 | u128::from(order)
        };
        let (cells, cost) = astar(&start, steps, estimate, |&cell| cell == goal)?;
        let length = (cost >> 64) as f64 / STRAIGHT as f64;
        Some(Path { cells, length })
    }

    /// The least distance from a path to a blocked cell or the outside, in cells.
    pub fn clearance(&self, path: &Path) -> f64 {
        let mut least = i32::MAX;
        // Rings of growing radius around the whole path, until none can hold a nearer cell.
        for radius in 1.. {
            if radius * radius >= least {
                break;
            }
            for along in -radius..=radius {
                let offsets = [
                    [along, radius],
                    [along, -radius],
                    [radius, along],
                    [-radius, along],
                ];
                let is_near = |cell: &Cell| {
                    let blocked =
                        |[dx, dy]: [i32; 2]| !self.is_open(Cell::new(cell.x + dx, cell.y + dy));
                    offsets.into_iter().any(blocked)
                };
                if path.cells.iter().any(is_near) {
                    least = least.min(radius * radius + along * along);
                }
            }
        }
        f64::from(least).sqrt()
    }
}

impl Path {
    /// Whether neither path strays more than one cell from the other.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        let follows = |path: &Self, guide: &Self| {
            let guide: FxHashSet<_> = guide.cells.iter().map(|cell| (cell.x, cell.y)).collect();
            path.cells.iter().all(|&Cell { x, y }| {
                let near = [(x, y), (x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)];
                near.iter().any(|cell| guide.contains(cell))
            })
        };
        follows(self, other) && follows(other, self)
    }
}

fn neighbours(cell: Cell) -> impl Iterator<Item = Cell> {
    const STEPS: [[i32; 2]; 8] = [
        [-1, 1],
        [0, 1],
        [1, 1],
        [-1, 0],
        [1, 0],
        [-1, -1],
        [0, -1],
        [1, -1],
    ];
    let step = move |[dx, dy]: [i32; 2]| Cell::new(cell.x + dx, cell.y + dy);
    STEPS.into_iter().map(step)
}

/// The cost of the shortest way across open floor.
fn octile(from: Cell, to: Cell) -> u64 {
    let (dx, dy) = (from.x.abs_diff(to.x), from.y.abs_diff(to.y));
    STRAIGHT * u64::from(dx.abs_diff(dy)) + DIAGONAL * u64::from(dx.min(dy))
}

#[cfg(test)]
mod tests {
    use pathfinding::prelude::dijkstra;
    use rand::RngExt;

    use super::*;
    use crate::sim::random;

    #[test]
    fn lengths_and_clearances_equal_those_of_a_plain_search() {
        let rect = CellRect::new(Cell::default(), 24, 24);
        let mut solved = 0;
        for seed in 0..200 {
            let random = &mut random(seed, 0);
            let openness = [0.5, 0.8, 0.99][seed as usize % 3];
            let floor = Floor::new(rect, rect.cells().map(|_| random.random_bool(openness)));
            let mut any_cell = || Cell::new(random.random_range(0..24), random.random_range(0..24));
            let (start, goal) = (any_cell(), any_cell());
            let steps = |&from: &Cell| {
                let open = neighbours(from).filter(|&to| floor.is_open(to));
                open.map(move |to| (to, octile(from, to)))
            };
            let plain = dijkstra(&start, steps, |&cell| cell == goal);
            let plain = plain.filter(|_| floor.is_open(start));
            let path = floor.plan(start, goal);
            let length = path.as_ref().map(|path| path.length);
            assert_eq!(length, plain.map(|(_, cost)| cost as f64 / 1e6));
            let Some(path) = path else { continue };
            let blocked = rect.padded(1).cells().filter(|&cell| !floor.is_open(cell));
            let squares = blocked.flat_map(|wall| {
                let cells = path.cells.iter();
                cells.map(move |cell| (cell.x - wall.x).pow(2) + (cell.y - wall.y).pow(2))
            });
            assert_eq!(
                floor.clearance(&path),
                f64::from(squares.min().unwrap()).sqrt()
            );
            solved += 1;
        }
        assert!((100..200).contains(&solved));
    }

    #[test]
    fn paths_one_cell_apart_are_equivalent_and_two_apart_are_not() {
        let row = |y| Path {
            cells: (0..9).map(|x| Cell::new(x, y)).collect(),
            length: 8.0,
        };
        assert!(row(0).is_equivalent(&row(1)));
        assert!(!row(0).is_equivalent(&row(2)));
    }
}
