//! Comparisons of maps that are drawn by hand. Whole commands are tested in `test/bags/test_diff.py`.

use super::footprint::Footprint;
use super::likeness::Likeness;
use super::*;
use crate::grid::{CellRect, Lattice, Point};
use crate::settings::Settings;

fn lattice() -> Lattice {
    Settings::default().lattice()
}

/// Sets the cells from one corner up to another.
fn paint(map: &mut Raster, [left, bottom, right, top]: [i32; 4], value: i8) {
    let [min, max] = [Cell::new(left, bottom), Cell::new(right, top)];
    for cell in (CellRect { min, max }).cells() {
        let offset = map.rect.offset(cell);
        map.values[offset] = value;
    }
}

/// A hall of 30 by 25 m in cells of 5 cm.
fn hall() -> Raster {
    let mut map = Raster::unknown(CellRect::new(Cell::default(), 620, 520));
    paint(&mut map, [9, 9, 610, 510], 100);
    paint(&mut map, [10, 10, 609, 509], 0);
    map
}

/// With a crate of 0.5 m whose inside is unknown.
fn with_crate(mut map: Raster, x: i32, y: i32) -> Raster {
    paint(&mut map, [x, y, x + 9, y + 9], 100);
    paint(&mut map, [x + 1, y + 1, x + 8, y + 8], UNKNOWN);
    map
}

fn changes(old: &Raster, new: &Raster) -> Vec<Object> {
    compare(old, new, lattice(), 0.05)
}

#[test]
fn a_crate_that_moves_is_removed_and_added_with_its_place_and_size() {
    let found = changes(&with_crate(hall(), 100, 100), &with_crate(hall(), 200, 50));
    assert_eq!(
        Vec::from_iter(found.iter().map(|it| it.kind)),
        [Kind::Added, Kind::Removed]
    );
    for (object, (x, y)) in found.iter().zip([(10.25, 2.75), (5.25, 5.25)]) {
        assert!(object.footprint.centre.distance(Point::new(x, y)) < 1e-9);
        assert!((object.footprint.area() - 0.25).abs() < 1e-9);
    }
}

#[test]
fn a_crate_against_a_wall_or_seen_from_two_opposite_sides_is_one_object() {
    let mut two_faces = with_crate(hall(), 100, 100);
    paint(&mut two_faces, [101, 100, 108, 109], UNKNOWN);
    for new in [with_crate(hall(), 10, 100), two_faces] {
        let found = changes(&hall(), &new);
        assert!(
            found.len() == 1 && found[0].footprint.area() > 0.2,
            "{found:?}"
        );
    }
}

#[test]
fn thicker_walls_unseen_places_legs_and_faint_trails_are_no_change() {
    let (mut old, mut new) = (hall(), with_crate(hall(), 305, 305));
    paint(&mut old, [300, 300, 320, 320], UNKNOWN);
    paint(&mut new, [10, 10, 609, 11], 100);
    paint(&mut new, [100, 100, 102, 102], 100);
    paint(&mut new, [200, 200, 260, 201], FAINT);
    // A wall that the older map has missed, with nothing seen behind it.
    paint(&mut old, [100, 510, 200, 510], 0);
    assert_eq!(changes(&old, &new), []);
}

#[test]
fn two_faces_of_a_turned_box_give_all_of_it() {
    let (sin, cos) = 0.5_f64.sin_cos();
    let cell = |along: f64, across: f64| {
        lattice().cell(Point::new(
            cos * along - sin * across,
            sin * along + cos * across,
        ))
    };
    let steps = || (0..=100).map(|it| f64::from(it) / 100.0);
    let faces = steps()
        .map(|it| cell(4.0 * it, 0.0))
        .chain(steps().map(|it| cell(0.0, 2.0 * it)));
    let found = Footprint::around(&Vec::from_iter(faces.flatten()), lattice());
    assert!(
        (found.length - 4.0).abs() < 0.15
            && (found.width - 2.0).abs() < 0.15
            && (found.yaw - 0.5).abs() < 0.03
    );
}

#[test]
fn a_hall_that_ends_elsewhere_is_another_site_and_one_with_a_new_partition_is_not() {
    let (mut shorter, mut divided) = (hall(), hall());
    paint(&mut shorter, [500, 0, 619, 519], UNKNOWN);
    paint(&mut shorter, [500, 9, 500, 510], 100);
    paint(&mut divided, [300, 10, 300, 130], 100);
    let doubt = |new: &Raster| Likeness::of(&hall(), new, lattice(), 0.05, 0.0).doubt(1.0);
    assert_eq!(
        doubt(&shorter).unwrap(),
        "25 m of wall are on only one of the maps"
    );
    assert_eq!(doubt(&divided), None);
}
