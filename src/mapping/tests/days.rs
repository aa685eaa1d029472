//! The layers over days.

use super::*;

const DAY: Stamp = 86_400_000_000_000;
const CRATES: [(f64, f64); 4] = [(2.0, 1.0), (-2.0, 1.0), (-2.0, -1.0), (2.0, -1.0)];
const CRATE_RADIUS: f64 = 0.25;

/// A drive through a round room of 4 m with one round crate. Its poses are `error` metres off in x.
fn drive(day: usize, error: f64) -> Vec<PosedScan> {
    let (crate_x, crate_y) = CRATES[day % CRATES.len()];
    let scan = |step: i32| {
        let x = 0.02 * f64::from(step - 15);
        let range = |beam: i32| {
            let (sin, cos) = (f64::from(beam) * TAU / 720.0).sin_cos();
            let circle = |(dx, dy): (f64, f64), radius: f64, side: f64| {
                let (along, across) = (dx * cos + dy * sin, dx * sin - dy * cos);
                along + side * (radius * radius - across * across).sqrt()
            };
            let near = circle((crate_x - x, crate_y), CRATE_RADIUS, -1.0);
            (if near > 0.0 {
                near
            } else {
                circle((-x, 0.0), 4.0, 1.0)
            }) as f32
        };
        let mut scan = Scan::new(0.0, TAU / 720.0, (0..720).map(range).collect());
        scan.stamp = day as Stamp * DAY + Stamp::from(step) * 100_000_000;
        scan.at(Pose::planar(x + error, 0.0, 0.0))
    };
    (0..30).map(scan).collect()
}

fn over_days(changes: &str, days: usize) -> Mapper {
    let mut map = mapped(changes, &[]);
    for day in 0..days {
        map.begin_drive();
        let scans = drive(day, [0.0, 0.04][day % 2]);
        assert!(map.insert_all(&scans, 2).iter().all(Result::is_ok));
    }
    map
}

fn layers(map: &Mapper) -> Vec<Vec<i8>> {
    let rect = CellRect::of(Cell::default()).padded(90);
    map.view().render_all(&Layer::OVER_DAYS, rect)
}

/// The share of some points that have an obstacle of the layer within a cell.
fn held(map: &Mapper, layer: Layer, points: &[Point]) -> f64 {
    let is_held = |point: &&Point| {
        let around = CellRect::of(map.settings().lattice().cell(**point).unwrap()).padded(1);
        map.view().render(layer, around).iter().any(|it| *it > 50)
    };
    points.iter().filter(is_held).count() as f64 / points.len() as f64
}

fn wall() -> Vec<Point> {
    let point = |step| (f64::from(step) * TAU / 100.0).sin_cos();
    Vec::from_iter(
        (0..100)
            .map(point)
            .map(|(y, x)| Point::new(4.0 * x, 4.0 * y)),
    )
}

/// The point of each crate that faces the middle of the room.
fn crates() -> [Point; 4] {
    CRATES.map(|(x, y)| {
        let share = 1.0 - CRATE_RADIUS / x.hypot(y);
        Point::new(x * share, y * share)
    })
}

fn reopened(bytes: &[u8]) -> Result<Mapper, StateError> {
    Mapper::read_state(bytes, &Settings::default(), &[])
}

#[test]
fn under_every_rule_always_has_the_wall_and_ever_the_crates_too() {
    for kind in EVERY_KIND {
        for preset in ["paper", "navigation"] {
            let changes = format!("backend={} preset={preset}", kind.name());
            let map = over_days(&changes, 4);
            assert_eq!(map.drives(), 4);
            let shares = [wall(), crates().into()]
                .map(|points| Layer::OVER_DAYS.map(|layer| held(&map, layer, &points)));
            assert!(shares[0][0] >= 0.95, "{changes}: {shares:?}");
            assert_eq!(shares[1], [0.0, 1.0], "{changes}");
            assert_eq!(held(&map, Layer::Ever, &[Point::new(0.0, 2.0)]), 0.0);
            let layers = layers(&map);
            assert!(
                layers[0]
                    .iter()
                    .zip(&layers[1])
                    .all(|(always, ever)| always <= ever)
            );
        }
    }
}

#[test]
fn further_days_fade_nothing_and_take_no_room() {
    let [few, many] = [4, 24].map(|days| over_days("preset=navigation backend=yager", days));
    assert!(layers(&few) == layers(&many));
    assert!(many.memory() <= few.memory());
}

#[test]
fn a_glimpse_takes_no_obstacle_out_of_always() {
    let mut map = over_days("", 1);
    map.begin_drive();
    let mut empty_room = drive(2, 0.0).swap_remove(0);
    empty_room.scan.ranges = empty_room.scan.ranges.into_iter().step_by(2).collect();
    empty_room.scan.angle_increment *= 2.0;
    map.insert(&empty_room).unwrap();
    assert_eq!(held(&map, Layer::Always, &crates()[..1]), 1.0);
    (0..20).for_each(|_| map.insert(&empty_room).unwrap());
    map.insert_all(&drive(2, 0.0), 1);
    assert_eq!(held(&map, Layer::Always, &crates()[..1]), 0.0);
}

#[test]
fn one_drive_has_no_such_layers_and_no_further_part_in_its_state() {
    let mut map = over_days("", 1);
    let state = bytes(&map);
    map.begin_drive();
    assert!(!map.view().layers().contains(&Layer::Always) && bytes(&map) == state);
    assert!(!String::from_utf8_lossy(&zstd::decode_all(&state[12..]).unwrap()).contains("parts"));
}

#[test]
fn saving_each_day_and_merging_in_any_order_give_the_same_layers() {
    let changes = "preset=navigation backend=dempster";
    let whole = over_days(changes, 4);
    let [mut resumed, mut merged] = [(); 2].map(|()| mapped(changes, &[]));
    for day in 0..4 {
        let scans = drive(day, [0.0, 0.04][day % 2]);
        resumed = reopened(&bytes(&resumed)).unwrap();
        resumed.go_on_at(scans[0].scan.stamp);
        scans.iter().for_each(|scan| resumed.insert(scan).unwrap());
    }
    for day in [2, 0, 3, 1] {
        let own = mapped(changes, &drive(day, [0.0, 0.04][day % 2]));
        merged.merge_drives(&own).unwrap();
    }
    assert!(bytes(&resumed) == bytes(&whole));
    assert!(merged.drives() == 4 && layers(&merged) == layers(&whole));
    merged.merge(&whole).unwrap();
    assert!(layers(&merged) == layers(&whole));
}

#[test]
fn a_drive_that_is_resumed_without_a_break_counts_once() {
    let (mut map, scans) = (over_days("", 2), drive(2, 0.0));
    for part in scans.chunks(10) {
        map = reopened(&bytes(&map)).unwrap();
        map.insert_all(part, 1);
    }
    assert_eq!(map.drives(), 3);
    assert_eq!(held(&map, Layer::Ever, &crates()[..3]), 1.0);
}

#[test]
fn the_layers_turn_with_their_map() {
    let (map, pose) = (
        over_days("preset=navigation", 4),
        Pose::planar(3.3, -7.1, 0.6),
    );
    let moved = map
        .transformed(&pose, map.settings().lattice(), "site")
        .unwrap();
    let carried = |point: Point| (pose * Pose::planar(point.x, point.y, 0.0)).position();
    let wall = Vec::from_iter(wall().into_iter().map(carried));
    assert_eq!(held(&moved, Layer::Always, &wall), 1.0);
    let shares = Layer::OVER_DAYS.map(|layer| held(&moved, layer, &crates().map(carried)));
    assert_eq!((moved.drives(), shares), (4, [0.0, 1.0]));
}

#[test]
fn beams_over_a_low_obstacle_do_not_take_it_out_of_always() {
    let at_height = |day: usize, height: f64| {
        let mut scans = drive(day, 0.0);
        for posed in &mut scans {
            posed.scan.mount = Some(Pose::from_euler([0.0, 0.0, height], 0.0, 0.0, 0.0));
            posed.scan.frame = format!("lidar{day}");
        }
        mapped("", &scans)
    };
    for (height, expected) in [(0.2, 0.0), (1.5, 1.0)] {
        let mut map = at_height(0, 0.2);
        map.merge_drives(&at_height(2, height)).unwrap();
        assert_eq!(held(&map, Layer::Always, &crates()[..1]), expected);
    }
}

#[test]
fn damage_to_the_part_is_noticed_and_a_released_reader_passes_over_it() {
    let mut map = mapped("", &[beam(1.0, 0.0)]);
    map.begin_drive();
    map.insert(&beam(2.0, 100.0)).unwrap();
    let whole = bytes(&map);
    for at in 0..whole.len() {
        assert!(reopened(&whole[..at]).is_err(), "cut at {at}");
        let mut flipped = whole.clone();
        flipped[at] ^= 1 << (at % 8);
        assert!(
            reopened(&flipped).map_or(true, |same| bytes(&same) == whole),
            "flip at {at}"
        );
    }
    // The first release decodes all frames as one, and requires that nothing follows the evidence.
    let body = zstd::decode_all(&whole[12..]).unwrap();
    let evidence = Mapper::read_bare(&mut &body[..], &Settings::default()).unwrap();
    assert!(evidence.drives() == 1 && observed(evidence.view()) == observed(map.view()));
}

#[test]
fn a_part_of_a_later_release_is_passed_over() {
    let state = bytes(&over_days("", 2));
    let length = 12 + zstd::zstd_safe::find_frame_compressed_size(&state[12..]).unwrap();
    let mut body = zstd::decode_all(&state[12..length]).unwrap();
    let name = body.windows(6).position(|it| it == b"\"days\"").unwrap();
    body[name + 1] = b'w';
    let frame = zstd::encode_all(&body[..], 1).unwrap();
    let later = reopened(&[&state[..12], &frame, &state[length..]].concat()).unwrap();
    assert_eq!((later.scans(), later.drives()), (60, 1));
}
