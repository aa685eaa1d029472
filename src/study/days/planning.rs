//! Paths that are planned in the morning, and tried in that day's world.

use rand::RngExt;

use super::Knowledge;
use crate::grid::{Cell, CellRect, Lattice};
use crate::sim::Random;
use crate::sim::planner::Floor;
use crate::sim::sites::Day;
use crate::study::comparison::Measure;
use crate::study::paths::mean;

pub(super) const METHOD: &str = "To plan, A* joins random places on its route over the floor of the map, or \
    of ever, with a cell of 0.2 m to spare. Blocked is the share of the paths that meet an obstacle of \
    that day, and Length covers the pairs that all of them solve.";

/// The side of the planner's cells, in metres.
const COARSE: f64 = 0.2;

pub(super) const MEASURES: [Measure; 2] = [
    Measure {
        key: "blocked_paths",
        title: "Blocked",
        margin: 0.01,
        higher_is_better: false,
    },
    Measure {
        key: "path_metres",
        title: "Length, m",
        margin: 0.2,
        higher_is_better: false,
    },
];
pub(super) const SOLVED: (&str, &str, usize) = ("success_rate", "Success", 3);

/// The figures of each kind of knowledge, on the same pairs.
pub(super) fn figures(
    day: &Day,
    known: &[Knowledge],
    pairs: usize,
    random: &mut Random,
) -> Vec<[(&'static str, f64); 3]> {
    let (world, fine) = (&day.world, day.world.rect);
    let shrink = ((COARSE / world.lattice.resolution).round() as usize).max(1);
    let rect = CellRect::new(
        Cell::default(),
        fine.width().div_ceil(shrink),
        fine.height().div_ceil(shrink),
    );
    let lattice = Lattice {
        resolution: world.lattice.resolution * shrink as f64,
        ..world.lattice
    };
    let any = |test: &dyn Fn(Cell) -> bool| {
        let mut marks = vec![false; rect.area() as usize];
        for cell in fine.cells().filter(|cell| test(*cell)) {
            marks[rect.offset(Cell::new(cell.x / shrink as i32, cell.y / shrink as i32))] = true;
        }
        marks
    };
    let floor = |known: &Knowledge| {
        let layer = known
            .layers
            .as_ref()
            .map_or(&known.latest, |[_, ever]| ever);
        let (blocked, free) = (
            any(&|cell| layer.get(cell) > 50),
            any(&|cell| (0..=50).contains(&layer.get(cell))),
        );
        let is_clear = |cell: Cell| {
            CellRect::of(cell)
                .padded(1)
                .cells()
                .all(|it| rect.contains(it) && !blocked[rect.offset(it)])
        };
        Floor::new(
            rect,
            rect.cells()
                .map(|cell| free[rect.offset(cell)] && is_clear(cell)),
        )
    };
    let (floors, walls) = (
        Vec::from_iter(known.iter().map(floor)),
        any(&|cell| world.is_wall(cell)),
    );
    let mut place = || {
        lattice
            .cell(day.pose(random.random_range(0.0..day.length())).position())
            .unwrap_or_default()
    };
    let pairs: Vec<_> = (0..pairs).map(|_| [place(), place()]).collect();
    let figures = |floor: &Floor| {
        let (mut blocked, mut lengths) = (Vec::new(), Vec::new());
        for (&[start, goal], path) in pairs
            .iter()
            .filter_map(|pair| Some((pair, floor.plan(pair[0], pair[1])?)))
        {
            blocked.push(path.cells.iter().any(|cell| walls[rect.offset(*cell)]));
            lengths.extend(
                floors
                    .iter()
                    .all(|it| it.connects(start, goal))
                    .then_some(path.length * lattice.resolution),
            );
        }
        let solved = blocked.len() as f64 / pairs.len() as f64;
        [
            (MEASURES[0].key, mean(blocked)),
            (MEASURES[1].key, mean(lengths)),
            (SOLVED.0, solved),
        ]
    };
    floors.iter().map(figures).collect()
}
