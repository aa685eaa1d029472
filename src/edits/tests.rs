use std::f64::consts::{FRAC_PI_2, TAU};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::*;
use crate::grid::{Cell, CellRect, Lattice};
use crate::grid::{Raster, UNKNOWN};

/// A square of cells of 5 cm around the origin, each with the value at its centre.
fn grid(metres: f64, value: impl Fn(Point) -> i8) -> Grid {
    let lattice = Lattice {
        resolution: 0.05,
        origin: Point::default(),
    };
    let half = (metres / 0.1) as i32;
    let rect = CellRect::new(
        Cell::new(-half, -half),
        2 * half as usize,
        2 * half as usize,
    );
    let values = rect
        .cells()
        .map(|cell| value(lattice.centre(cell)))
        .collect();
    Grid {
        lattice,
        cells: Raster { rect, values },
    }
}

fn at(grid: &Grid, x: f64, y: f64) -> i8 {
    grid.cells.get(grid.lattice.cell(Point::new(x, y)).unwrap())
}

fn count(grid: &Grid, value: i8) -> usize {
    grid.cells.values.iter().filter(|it| **it == value).count()
}

/// A room of 12 by 8 m with walls of 10 cm, turned by `angle`.
fn room(angle: f64) -> Grid {
    grid(20.0, |point| {
        let Point { x, y } = carried(&Pose::planar(0.0, 0.0, -angle), point);
        match (x.abs() - 6.0).max(y.abs() - 4.0) {
            ..0.0 => FREE,
            ..0.1 => OCCUPIED,
            _ => UNKNOWN,
        }
    })
}

/// Whether a path along rows and columns leads from a point to the grid's edge past all obstacles.
fn leaks(grid: &Grid, from: Point) -> bool {
    let neighbours = |cell: &Cell| {
        let steps = [(1, 0), (-1, 0), (0, 1), (0, -1)];
        let cells = steps.map(|(x, y)| Cell::new(cell.x + x, cell.y + y));
        cells
            .into_iter()
            .filter(|it| grid.cells.get(*it) != OCCUPIED)
    };
    let start = grid.lattice.cell(from).unwrap();
    pathfinding::prelude::bfs(&start, neighbours, |cell| !grid.cells.rect.contains(*cell)).is_some()
}

fn drawn(edits: &Edits, map: &Grid) -> Grid {
    Applied::default()
        .replaced_on(edits.clone(), map)
        .drawn_on(map)
}

#[test]
fn a_file_reads_back_as_it_was_written() {
    let text = "walls:\n- {points: [&a [0, 1.5], [2e1, '-3'], *a], width: 0.2, name: 7}\nfree:\n\
                keep_out: [{points: [[0, 0], [1, 0], [0, 1]]}]";
    let mut edits = Edits::parse(text).unwrap();
    assert_eq!(edits.summary(), "1 wall, 1 keep-out zone");
    assert_eq!(edits.shapes[0].points[1], Point::new(20.0, -3.0));
    edits.shapes[1].name = Some("a: \"b\" #c\n\u{85}\u{fffd}ü".into());
    let written = edits.to_yaml(0xabc);
    assert_eq!(Edits::parse(&written), Ok(edits));
    assert_eq!(drawn_on(&written), Some(0xabc));
    assert_eq!(Edits::parse("# nothing"), Ok(Edits::default()));
}

#[test]
fn each_fault_is_named_with_its_line() {
    let good = "# mine\nwalls:\n  - points: [[0, 0], [1, 1]]\n";
    for (rest, line, words) in [
        ("keepout: []", 4, "\"keepout\" is not a kind of edit"),
        ("free: 3", 4, "not a list"),
        (
            "free:\n\n  - [[0, 0], [1, 1], [1, 0]]",
            6,
            "has no `points`",
        ),
        ("  - points: [[0, 0]]", 4, "at least 2 points"),
        ("    width: 10", 4, "the width is 10"),
        ("    widht: 1", 4, "\"widht\" is not a key"),
        (
            "  - points:\n    - [0, 0]\n    - [1,5, 2,5]",
            6,
            "a list of 4",
        ),
        (
            "  - name: a\n    points: [[0, 0],\n      [.nan, 1]]",
            6,
            ".nan is not a coordinate",
        ),
        (
            "  - points: [[0, 0], [1m, 1]]",
            4,
            "\"1m\" is not a coordinate",
        ),
        (
            "unknown:\n  - points: [[0, 0], [1, 1], [3, 3]]",
            5,
            "on one line",
        ),
        ("walls: []", 4, "duplicate"),
    ] {
        let problem = Edits::parse(&format!("{good}{rest}")).unwrap_err();
        let has_line = [':', ' ']
            .iter()
            .any(|end| problem.contains(&format!("line {line}{end}")));
        assert!(has_line && problem.contains(words), "{rest}: {problem}");
    }
    let long = format!(
        "walls: [{{points: [{}]}}]",
        "[0, 0], ".repeat(MOST_POINTS + 1)
    );
    assert!(Edits::parse(&long).unwrap_err().contains("more than"));
}

#[test]
fn walls_stand_in_areas_and_zones_change_only_the_mask() {
    let edits = Edits::parse(
        "walls: [{points: [[-3, 0], [3, 0]], width: 0.2}]\n\
         free: [{points: [[-1, -1], [1, -1], [1, 1], [-1, 1]]}]\n\
         unknown: [{points: [[0, -1], [1, -1], [1, 1], [0, 1]]}]\n\
         keep_out: [{points: [[-2, 1], [-1, 1], [-1, 1.5], [-2, 1.5]]}, {points: [[9, 9], [9, 8], [8, 8]]}]",
    )
    .unwrap();
    let map = grid(4.0, |_| 50);
    let (drawn, mask) = (
        drawn(&edits, &map),
        Applied::new(edits.clone(), []).keep_out_mask(&map),
    );
    let counts = [OCCUPIED, FREE, UNKNOWN].map(|value| count(&drawn, value));
    assert_eq!(counts, [80 * 4, 20 * 36, 20 * 36]);
    assert_eq!(
        (at(&drawn, -1.5, 1.2), at(&mask, -1.5, 1.2)),
        (50, OCCUPIED)
    );
    assert_eq!(count(&mask, OCCUPIED), 20 * 10);
    assert_eq!(Vec::from_iter(edits.missing(&map)), [&edits.shapes[4]]);
}

#[test]
fn a_zone_thinner_than_a_cell_is_not_lost() {
    let edits = Edits::parse("keep_out: [{points: [[0, 0.01], [1, 0.01], [1, 0.02], [0, 0.02]]}]");
    let mask = Applied::new(edits.unwrap(), []).keep_out_mask(&grid(4.0, |_| FREE));
    assert_eq!(count(&mask, OCCUPIED), 20);
}

#[test]
fn a_wall_covers_what_is_within_half_its_width_and_little_more() {
    let (mut random, map) = (Pcg32::seed_from_u64(1), grid(3.0, |_| FREE));
    for _ in 0..100 {
        let [a, b] = [(); 2].map(|()| {
            Point::new(
                random.random_range(-2.0..2.0),
                random.random_range(-2.0..2.0),
            )
        });
        let radius = random.random_range(0.001..0.3);
        let mut wall = Shape::new(Kind::Wall, vec![a, b]);
        wall.width = Some(2.0 * radius);
        let drawn = drawn(&Edits { shapes: vec![wall] }, &map);
        for cell in map.cells.rect.cells() {
            let centre = map.lattice.centre(cell);
            let along = (centre.x - a.x) * (b.x - a.x) + (centre.y - a.y) * (b.y - a.y);
            let share = (along / a.distance(b).powi(2)).clamp(0.0, 1.0);
            let distance = centre.distance(Point::new(
                a.x + share * (b.x - a.x),
                a.y + share * (b.y - a.y),
            ));
            match drawn.cells.get(cell) {
                OCCUPIED => assert!(distance <= f64::max(radius, 0.036)),
                _ => assert!(distance >= f64::max(radius, 0.025)),
            }
        }
    }
}

#[test]
fn painted_cells_come_back_exactly_through_the_file() {
    let mut random = Pcg32::seed_from_u64(2);
    let (map, values) = (room(0.3), [FREE, OCCUPIED, UNKNOWN]);
    let mut painted = map.clone();
    for stroke in 0..300 {
        let centre = Cell::new(
            random.random_range(-180..180),
            random.random_range(-180..180),
        );
        let radius = random.random_range(0..12);
        for cell in CellRect::of(centre).padded(radius).cells() {
            if (cell.x - centre.x).pow(2) + (cell.y - centre.y).pow(2) <= radius.pow(2) {
                painted.cells.values[map.cells.rect.offset(cell)] = values[stroke % 3];
            }
        }
    }
    let mut edits = Edits::default();
    edits.add_painted(&map, &painted.cells.values).unwrap();
    assert!(edits.shapes.len() < 600, "{}", edits.summary());
    let edits = Edits::parse(&edits.to_yaml(0)).unwrap();
    assert!(drawn(&edits, &map).cells.values == painted.cells.values);

    let noise = Vec::from_iter(
        map.cells
            .values
            .iter()
            .map(|_| values[random.random_range(0..3)]),
    );
    assert!(Edits::default().add_painted(&map, &noise).is_err());
}

#[test]
fn the_main_walls_are_found_at_any_angle_and_not_in_a_round_room() {
    for degrees in [-44.8_f64, -20.0, -0.5, 0.0, 0.4, 1.0, 7.3, 26.565, 44.0] {
        let found = room(degrees.to_radians()).main_walls_angle().unwrap();
        assert!(
            (found.to_degrees() - degrees).abs() < 0.1,
            "{degrees}: {}",
            found.to_degrees()
        );
    }
    let round = grid(20.0, |it| {
        if (it.x.hypot(it.y) - 8.0).abs() < 0.05 {
            OCCUPIED
        } else {
            FREE
        }
    });
    assert_eq!(round.main_walls_angle(), None);
    assert_eq!(grid(2.0, |_| FREE).main_walls_angle(), None);
}

#[test]
fn quarter_turns_and_shifts_change_no_cell_and_shapes_move_along() {
    let edits = Edits::parse("walls: [{points: [[1.01, 1.01], [2.32, 3.01]]}]").unwrap();
    let (map, turn) = (
        drawn(&edits, &room(0.2)),
        Pose::planar(500_000.013, -3.0, FRAC_PI_2),
    );
    let turned = map.moved(&turn);
    assert_eq!(
        turned.checksum(),
        Applied::new(edits, [])
            .moved([map.lattice; 2], |_| turn)
            .drawn_on(&room(0.2).moved(&turn))
            .checksum()
    );
    assert_eq!(turned.moved(&turn.inverse()).checksum(), map.checksum());
}

#[test]
fn turning_opens_no_thin_wall_and_loses_no_table_leg() {
    // A ring whose cells often touch only at their corners, and legs of one cell inside it.
    let mut map = grid(5.0, |it| {
        let (long, short) = (it.x.abs().max(it.y.abs()), it.x.abs().min(it.y.abs()));
        if (long - (4.0 - short * short).sqrt()).abs() <= 0.025 {
            OCCUPIED
        } else {
            FREE
        }
    });
    let legs = [Cell::new(10, 3), Cell::new(-7, 12), Cell::new(5, -20)];
    legs.iter().for_each(|leg| map.cells.raise(*leg, OCCUPIED));
    assert!(!leaks(&map, Point::default()));
    for step in 0..200 {
        let turn = Pose::planar(0.0, 0.0, TAU * f64::from(step) / 199.5);
        let turned = map.moved(&turn);
        assert!(!leaks(&turned, Point::default()), "{step}");
        for leg in legs {
            let Point { x, y } = carried(&turn, map.lattice.centre(leg));
            assert_eq!(at(&turned, x, y), OCCUPIED);
        }
    }
}

#[test]
fn straightened_walls_are_hardly_thicker() {
    let map = room(0.3);
    let turned = map.moved(&Pose::planar(0.0, 0.0, -0.3));
    let growth = count(&turned, OCCUPIED) as f64 / count(&map, OCCUPIED) as f64;
    assert!((0.95..1.05).contains(&growth), "{growth}");
}

#[test]
fn cropping_drops_a_fan_of_rays_but_no_room_path_or_zone() {
    let mut map = room(0.0);
    let fan = CellRect::new(Cell::new(140, 0), 50, 20);
    fan.cells().for_each(|cell| map.cells.raise(cell, FREE));
    let size = |edits: &str, path: &[Point]| {
        let rect = map.building(&Edits::parse(edits).unwrap(), path.iter().copied());
        map.part(rect.unwrap())
            .size()
            .map(|metres| (metres * 10.0).round() / 10.0)
    };
    assert_eq!(size("", &[]), [14.0, 10.0]);
    assert_eq!(size("", &[Point::new(7.99, 0.0)]), [16.0, 10.0]);
    assert_eq!(
        size("keep_out: [{points: [[0, 0], [1, 0], [0, 7]]}]", &[]),
        [14.0, 12.0]
    );
    assert_eq!(
        grid(2.0, |_| UNKNOWN).building(&Edits::default(), [].into_iter()),
        None
    );
}
