//! Clouds, and lidars at several heights.

use super::*;

const SENSOR: f32 = 0.5;

/// Where a beam along x with this slope first meets a floor, a wall at 6 m or one of `blocks`, each
/// its extent in x and in height.
fn trace(slope: f32, from: f32, blocks: &[[f32; 4]]) -> (f32, f32) {
    let height = |x: f32| SENSOR + slope * (x - from);
    let is_solid = |&x: &f32| {
        let is_inside = |&[near, far, low, high]: &[f32; 4]| {
            (near..far).contains(&x) && (low..high).contains(&height(x))
        };
        height(x) < 0.0 || blocks.iter().any(is_inside)
    };
    let mut steps = (0..)
        .map(|step| from + step as f32 * 0.002)
        .take_while(|x| *x < 6.025);
    let x = steps.find(is_solid).unwrap_or(6.025);
    (x - from, height(x) - SENSOR)
}

/// A slice three cells wide, with 64 beams from -14 to 14 degrees, from `x` on the cells' row 0.
fn slice(x: f32, blocks: &[[f32; 4]]) -> PosedScan {
    let ends = (0..64).map(|i| trace(i as f32 / 128.0 - 0.25, x, blocks));
    let points = ends.flat_map(|(x, z)| [-0.002, 0.0, 0.002].map(|side| [x, x * side, z]));
    let pose = Pose::from_euler([x.into(), 0.025, SENSOR.into()], 0.0, 0.0, 0.0);
    Scan::from_points(points.collect()).at(pose)
}

fn class(mapper: &Mapper, x: f64) -> i8 {
    mapper.view().class(Cell::new((x / 0.05).floor() as i32, 0))
}

fn look(mapper: &mut Mapper, times: usize, x: f32, blocks: &[[f32; 4]]) {
    let scan = slice(x, blocks);
    (0..times).for_each(|_| mapper.insert(&scan).unwrap());
}

/// One beam from a 2D lidar at this height.
fn level_beam(height: f64, range: f32) -> PosedScan {
    let mut posed = beam(range, 0.0);
    posed.scan.frame = format!("at {height}");
    posed.scan.mount = Some(Pose::from_euler([0.0, 0.0, height], 0.0, 0.0, 0.0));
    posed
}

const BOX: [f32; 4] = [3.02, 3.3, 0.0, 0.25];
const TABLE: [f32; 4] = [3.02, 4.0, 0.72, 0.76];

#[test]
fn a_cloud_counts_once_in_a_cell_in_any_order() {
    let mut cloud = slice(0.0, &[BOX]);
    let mapper = mapped("backend=bayesian_count", std::slice::from_ref(&cloud));
    let cells = observed(mapper.view());
    assert!(cells.len() > 100 && cells.values().all(|reading| reading.count == Some(1.0)));

    let mut points = cloud.scan.points().unwrap().positions.repeat(2);
    points.reverse();
    points.extend([
        [f32::NAN; 3],
        [f32::INFINITY; 3],
        [0.0; 3],
        [1e30, 0.0, 0.0],
    ]);
    cloud.scan = Scan::from_points(points);
    assert_eq!(
        observed(mapped("backend=bayesian_count", &[cloud]).view()),
        cells
    );
}

#[test]
fn a_beam_to_the_floor_clears_one_cell_in_each_row_or_column_on_its_way() {
    let mut random = Pcg64::seed_from_u64(5);
    for _ in 0..300 {
        let from: [f64; 2] = std::array::from_fn(|_| random.random_range(-9.0..9.0));
        let (sin, cos) = random.random_range(0.0..TAU).sin_cos();
        let way = [cos, sin].map(|part| part * 12.0);
        let pose = Pose::from_euler([from[0], from[1], SENSOR.into()], 0.0, 0.0, 0.0);
        let cloud = Scan::from_points(vec![[way[0] as f32, way[1] as f32, -SENSOR]]);
        let cells = observed(mapped("", &[cloud.at(pose)]).view());

        let (major, minor) = if sin.abs() > cos.abs() {
            (1, 0)
        } else {
            (0, 1)
        };
        let index = |metres: f64| (metres / 0.05).floor() as i32;
        let (first, end) = (index(from[major]), index(from[major] + way[major]));
        let mut lines: Vec<_> = cells.keys().map(|cell| [cell.x, cell.y]).collect();
        lines.sort_by_key(|cell| cell[major].abs_diff(first));
        assert_eq!(lines.len() as u32, first.abs_diff(end));
        assert_eq!(lines[0], from.map(index));
        for (step, cell) in (0..).zip(&lines).skip(1) {
            assert_eq!(cell[major], first + step * (end - first).signum());
            let centre = cell.map(|index| (f64::from(index) + 0.5) * 0.05);
            let exact = from[minor] + (centre[major] - from[major]) * way[minor] / way[major];
            assert!((exact - centre[minor]).abs() < 0.0251);
        }
    }
}

#[test]
fn under_every_rule_beams_over_a_box_leave_it_and_beams_through_it_clear_it() {
    let modes = [
        "",
        "half_life=100",
        "distance_decay=0.01",
        "conflict=true",
        "preset=navigation",
    ];
    for (kind, mode) in EVERY_KIND
        .iter()
        .flat_map(|kind| modes.map(|mode| (kind, mode)))
    {
        let changes = format!("backend={} {mode}", kind.name());
        let mut mapper = mapped(&changes, &[]);
        look(&mut mapper, 30, 2.5, &[BOX]);
        assert_eq!(class(&mapper, 3.02), 0, "{changes}: not yet seen");
        look(&mut mapper, 2, 0.0, &[BOX]);
        look(&mut mapper, 100, 2.5, &[BOX]);
        assert_eq!(class(&mapper, 3.02), 100, "{changes}");
        look(&mut mapper, 30, 0.0, &[]);
        assert_eq!(class(&mapper, 3.02), 0, "{changes}: gone");
    }
}

#[test]
fn the_preset_weighs_a_clouds_hits_and_keeps_passes_clear_of_them() {
    let post = [0.3, 0.6].map(|height| [6.0, 0.0, height - SENSOR]);
    let wall =
        (-60..=60).flat_map(|i| [0.2, 0.5, 0.8].map(|z| [15.0, i as f32 * 0.025, z - SENSOR]));
    let points = wall.chain(post).collect();
    let pose = Pose::from_euler([0.025, 0.025, SENSOR.into()], 0.0, 0.0, 0.0);
    let cloud = [Scan::from_points(points).at(pose)];
    let (paper, preset) = (mapped("", &cloud), mapped("preset=navigation", &cloud));
    let Settings {
        l_occ, thin_gain, ..
    } = *preset.settings();
    for (cell, log_odds) in [
        (Cell::new(120, 0), l_occ * thin_gain),
        // On a surface 4.5 times, and so far off half of that.
        (Cell::new(300, 20), 2.25 * l_occ),
    ] {
        let probability = preset.view().read(cell).unwrap().probability;
        assert!((probability - crate::fusion::sigmoid(log_odds)).abs() < 1e-12);
    }
    let is_passed = |map: &Mapper, y| map.view().read(Cell::new(120, y)).is_some();
    assert!(is_passed(&paper, 2) && !is_passed(&preset, 2) && is_passed(&preset, 4));
}

#[test]
fn beams_under_a_table_top_leave_it() {
    let mut mapper = mapped("", &[]);
    look(&mut mapper, 2, 0.0, &[TABLE]);
    look(&mut mapper, 100, 2.5, &[TABLE]);
    assert_eq!([2.5, 3.02, 5.0].map(|x| class(&mapper, x)), [0, 100, 0]);
    look(&mut mapper, 30, 0.0, &[]);
    assert_eq!(class(&mapper, 3.02), 0);
}

#[test]
fn a_box_does_not_inherit_the_height_of_whoever_put_it_there() {
    let mut mapper = mapped("", &[]);
    look(&mut mapper, 10, 0.0, &[[3.02, 3.3, 0.0, 1.8]]);
    look(&mut mapper, 2, 0.0, &[BOX]);
    look(&mut mapper, 100, 2.5, &[BOX]);
    assert_eq!(class(&mapper, 3.02), 100);
}

#[test]
fn only_what_lies_between_the_two_heights_is_an_obstacle() {
    let (mat, kerb, beam) = (
        [2.52, 2.9, 0.0, 0.03],
        [3.52, 3.7, 0.0, 0.1],
        [4.52, 4.6, 1.3, 1.5],
    );
    for (changes, expected) in [
        ("", [0, 100, 100]),
        ("min_height=0.15 max_height=1.2", [0; 3]),
    ] {
        let mut mapper = mapped(changes, &[]);
        look(&mut mapper, 5, 0.0, &[mat, kerb, beam]);
        assert_eq!(
            [2.52, 3.52, 4.52].map(|x| class(&mapper, x)),
            expected,
            "{changes}"
        );
    }
}

#[test]
fn what_lies_behind_a_partition_or_under_a_ceiling_alone_stays_unknown() {
    let mut mapper = mapped("", &[]);
    look(&mut mapper, 5, 0.0, &[[3.02, 3.1, 0.0, 0.8]]);
    assert_eq!(
        [2.0, 4.5, 6.02].map(|x| class(&mapper, x)),
        [0, UNKNOWN, 100]
    );

    let ceiling = (1..50).map(|i| [i as f32 / 10.0, 0.0, 2.0]).collect();
    let cloud = Scan::from_points(ceiling).at(slice(0.0, &[]).pose);
    assert_eq!(mapped("", &[cloud]).bounds(), None);
}

#[test]
fn a_reduced_cloud_can_be_moved_in_the_plane() {
    let (mut reduced, mut raw) = (slice(0.0, &[BOX, TABLE]), slice(0.0, &[BOX, TABLE]));
    reduced.reduce(&Settings::default());
    for cloud in [&mut reduced, &mut raw] {
        cloud.pose = Pose::planar(3.0, -2.0, TAU / 4.0) * cloud.pose;
    }
    let [reduced, raw] = [reduced, raw].map(|cloud| mapped("", &[cloud]).view().obstacles());
    assert!(raw.len() > 2);
    assert_eq!(reduced, raw);
}

#[test]
fn one_plane_keeps_no_heights_and_a_second_one_does_not_erase_it() {
    let low = vec![level_beam(0.1, 2.0); 3];
    let mut mapper = mapped("", &low);
    assert_eq!(mapper.memory(), mapped("", &[beam(2.0, 0.0)]).memory());
    let high = vec![level_beam(1.9, 4.0); 64];
    assert!(mapper.insert_all(&high, 2).iter().all(Result::is_ok));
    assert_eq!([1.0, 2.025, 3.0].map(|x| class(&mapper, x)), [0, 100, 0]);
    (0..20).for_each(|_| mapper.insert(&level_beam(0.1, 4.0)).unwrap());
    assert_eq!(class(&mapper, 2.025), 0);
}

#[test]
fn heights_survive_saving_snapshots_and_merging() {
    let reread = |mapper: &Mapper| {
        Mapper::read_state(&bytes(mapper)[..], &Settings::default(), &[]).unwrap()
    };
    for (first, second) in [
        (slice(0.0, &[BOX]), slice(2.5, &[BOX])),
        (level_beam(0.1, 3.0), level_beam(1.9, 4.0)),
    ] {
        let (saw, overlooked) = (vec![first; 3], vec![second; 50]);
        let whole = mapped("", &[saw.clone(), overlooked.clone()].concat());
        let mut start = mapped("", &saw);
        for mut copy in [reread(&start), start.snapshot()] {
            overlooked
                .iter()
                .for_each(|scan| copy.insert(scan).unwrap());
            assert!(bytes(&copy) == bytes(&whole));
        }
        for [ours, theirs] in [[&saw, &overlooked], [&overlooked, &saw]] {
            let mut merged = mapped("", ours);
            merged.merge(&reread(&mapped("", theirs))).unwrap();
            assert_eq!(class(&reread(&merged), 3.02), 100);
        }
    }
    // Beams that went through the place do count.
    let mut merged = mapped("", &vec![slice(0.0, &[BOX]); 2]);
    merged
        .merge(&mapped("", &vec![slice(0.0, &[]); 50]))
        .unwrap();
    assert_eq!(class(&merged, 3.02), 0);
}

#[test]
fn an_obstacle_of_unknown_height_gives_way_only_to_low_beams() {
    let mut mapper = mapped("", &[beam(3.0, 0.0), beam(3.0, 0.0)]);
    look(&mut mapper, 50, 2.5, &[]);
    assert_eq!(class(&mapper, 3.02), 100);
    look(&mut mapper, 20, 0.0, &[]);
    assert_eq!(class(&mapper, 3.02), 0);
}
