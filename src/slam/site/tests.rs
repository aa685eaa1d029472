//! Sites of simulated drives.

use super::*;
use crate::edits::Edits;
use crate::grid::{CellRect, Point};
use crate::mapping::Layer;
use crate::settings::Settings;
use crate::slam::Slam;
use crate::slam::planar::{pose2, seen_from_above, separation};
use crate::slam::tests::world::{self, Wall, drifting, rectangle, ring, round_the_ring};

const DAY: Stamp = 86_400_000_000_000;

fn settings() -> Settings {
    let mut settings = world::settings();
    settings.set("preset", "navigation").unwrap();
    settings
}

/// The site of a drive whose odometry begins at zero. `spoil` gives what that reports for each step.
fn driven(walls: &[Wall], path: &[Pose2], day: i64, spoil: impl Fn(usize, Pose2) -> Pose2) -> Site {
    let odometry = world::odometry(path, spoil);
    let odometry: Vec<_> = odometry.iter().map(|pose| path[0].inv_mul(pose)).collect();
    let outcome = world::finished(
        Slam::new(&settings()),
        &world::drive(walls, path, &odometry),
    );
    let scans = outcome.scans.into_iter().zip(&outcome.trajectory);
    let placed = scans.map(|(posed, estimate)| PlacedScan {
        keyframe: estimate.keyframe,
        posed,
        base: (estimate.stamp + (20_000 + day) * DAY, estimate.pose),
        may_be_rounded: false,
    });
    Site::of_drive(
        "drive",
        &outcome.graph,
        placed,
        Mapper::new(settings()).unwrap(),
    )
}

/// A pruned site of a few keyframes.
pub(crate) fn small_site() -> Site {
    let mut site = driven(&ring(1), &round_the_ring(1)[..4], 0, drifting);
    site.prune().unwrap();
    site
}

fn gathered(sites: Vec<Site>) -> Vec<Group> {
    let mut groups = Vec::from_iter(
        sites
            .into_iter()
            .zip(0..)
            .map(|(site, number)| Group::new(site, number, None)),
    );
    gather(&mut groups, true, |_, joined| {
        assert_eq!(joined.warnings(), [""; 0])
    })
    .unwrap();
    groups
}

fn joined(sites: Vec<Site>) -> Site {
    let mut groups = gathered(sites);
    assert_eq!(groups.len(), 1, "{:?}", groups[1].apart);
    groups.remove(0).site
}

/// The most metres between the trajectory and the paths of its drives.
fn worst_error(site: &Site, paths: &[&[Pose2]]) -> f64 {
    let (poses, truth) = (site.trajectories().0, paths.concat());
    assert_eq!(poses.len(), truth.len());
    let error = |((_, pose), true_pose): (&(Stamp, Pose), &Pose2)| {
        separation(&seen_from_above(pose), &truth[0].inv_mul(true_pose)).metres
    };
    poses.iter().zip(&truth).map(error).fold(0.0, f64::max)
}

fn obstacles_in(map: &Mapper, [left, bottom, right, top]: [f64; 4]) -> usize {
    let [min, max] = [(left, bottom), (right, top)]
        .map(|(x, y)| settings().lattice().cell(Point::new(x, y)).unwrap());
    let cells = map.view().render(Layer::Map, CellRect { min, max });
    cells.into_iter().filter(|value| *value == 100).count()
}

fn stored(site: &mut Site) -> (Vec<u8>, Mapper) {
    let (map, mut bytes) = (site.draw().unwrap(), Vec::new());
    site.prune().unwrap();
    site.write_graph(Some((1, 2)), &mut bytes).unwrap();
    (bytes, map)
}

fn reopened(site: &mut Site) -> Site {
    let (bytes, mut map) = stored(site);
    Site::read_graph(&bytes[..], &mut map).unwrap().0
}

/// A ring with a bare northern corridor, and the sites of its first side and of the way on to `end`.
/// The wheels slip in that corridor, so the second drive ends 0.9 m off.
fn open_ring(end: usize) -> (Vec<Wall>, [Site; 2]) {
    let is_clear_of_the_north = |wall: &Wall| wall[0].y < 11.0 || (wall[0] - wall[1]).norm() > 5.0;
    let mut walls = ring(3)[..8].to_vec();
    walls.extend(
        ring(3)[8..]
            .chunks(4)
            .filter(|it| it.iter().all(is_clear_of_the_north))
            .flatten(),
    );
    let path = round_the_ring(5);
    let slipping = |number: usize, step: Pose2| match number {
        115..145 => pose2(1.15 * step.translation.x, 0.0, 0.0),
        _ => step,
    };
    let sites = [
        driven(&walls, &path[..190], 0, drifting),
        driven(&walls, &path[140..end], 1, slipping),
    ];
    (walls, sites)
}

#[test]
fn a_ring_that_only_three_days_close_moves_the_earlier_drives() {
    let (path, (walls, sites)) = (round_the_ring(5), open_ring(340));
    let error_at_end = |site: &Site| {
        let (_, pose) = site.trajectories().0[190 + 199];
        separation(&seen_from_above(&pose), &path[339]).metres
    };
    let site = reopened(&mut joined(sites.into()));
    assert!(error_at_end(&site) > 0.5);

    let places = site.places();
    let site = joined(vec![site, driven(&walls, &path[295..500], 2, drifting)]);
    assert!(site.movement_since(&places).metres > 0.5 && error_at_end(&site) < 0.1);
    let poses = site.trajectories().0;
    assert_eq!(poses[0].1.position(), Point::new(0.0, 0.0));
    for ((_, pose), truth) in poses[390..].iter().zip(&path[295..500]) {
        assert!(separation(&seen_from_above(pose), truth).metres < 0.1);
    }
}

#[test]
fn edits_move_with_the_drive_beside_them_when_a_loop_closes() {
    let (path, (walls, sites)) = (round_the_ring(5), open_ring(340));
    let mut site = reopened(&mut joined(sites.into()));
    let ends = |site: &Site| [0, 190 + 199].map(|row| site.trajectories().0[row].1.position());
    let before = ends(&site);
    let points = before.map(|Point { x, y }| [x, y]);
    let wall = Edits::parse(&format!("walls: [{{points: {points:?}}}]")).unwrap();
    site.edits = Some(Applied::new(wall, []));

    let site = joined(vec![site, driven(&walls, &path[295..500], 2, drifting)]);
    let (after, edits) = (ends(&site), site.edits.as_ref().unwrap());
    assert!(after[1].distance(before[1]) > 0.5);
    for (point, robot) in edits.shapes[0].points.iter().zip(after) {
        assert!(point.distance(robot) < 0.02, "{point:?} {robot:?}");
    }
}

#[test]
fn a_glimpse_of_the_start_that_is_too_faint_to_close_a_ring_is_warned_of() {
    let [mut host, mut guest] = open_ring(390).1;
    let found = host
        .register(&mut guest, &Default::default())
        .unwrap()
        .unwrap();
    let place = host.join(guest, &found).unwrap().doubled.unwrap();
    assert!(place.x < 1.5 && place.y < 10.0);
}

#[test]
fn a_drive_that_meets_only_a_later_one_is_joined_too() {
    let (walls, path) = (ring(5), round_the_ring(4));
    let parts = [&path[..90], &path[215..340], &path[50..260]];
    let sites = (0..)
        .zip(parts)
        .map(|(day, part)| driven(&walls, part, day, drifting));
    assert!(worst_error(&joined(sites.collect()), &parts) < 0.1);
}

#[test]
fn a_drive_in_another_building_or_in_a_symmetric_one_is_not_guessed() {
    let path = round_the_ring(3);
    let groups = gathered(vec![
        driven(&ring(1), &path, 0, drifting),
        driven(&ring(2), &path, 1, drifting),
    ]);
    assert_eq!(groups.len(), 2);

    let turned = |wall: &Wall| wall.map(|end| crate::slam::planar::Vec2::new(24.0, 14.0) - end);
    let walls: Vec<_> = ring(1)
        .iter()
        .flat_map(|wall| [*wall, turned(wall)])
        .collect();
    let sites = || {
        vec![
            driven(&walls, &round_the_ring(4), 0, drifting),
            driven(&walls, &path[60..200], 1, drifting),
        ]
    };
    let groups = gathered(sites());
    let apart = &groups[1].apart;
    assert!(apart.is_ambiguous);
    for truth in [path[60], pose2(24.0, 14.0, std::f64::consts::PI) * path[60]] {
        assert!(
            apart.candidates[..2]
                .iter()
                .any(|it| separation(it, &truth).metres < 0.2)
        );
    }

    let [first, second] = <[Site; 2]>::try_from(sites()).unwrap();
    let rough = path[60] * pose2(0.4, -0.3, 0.2);
    let mut groups = vec![
        Group::new(first, 0, None),
        Group::new(second, 1, Some(rough)),
    ];
    gather(&mut groups, true, |_, _| ()).unwrap();
    assert!(worst_error(&groups[0].site, &[&round_the_ring(4), &path[60..200]]) < 0.1);
}

#[test]
fn the_newest_drive_decides_in_whatever_order_they_come() {
    let (gone, new) = ([6.0, 0.3, 6.5, 0.7], [12.0, -0.7, 12.5, -0.3]);
    let with = |pallet| [&ring(4)[..], &rectangle(pallet)].concat();
    let path = round_the_ring(1);
    let often: Vec<_> = path.iter().flat_map(|pose| [*pose; 6]).collect();
    for is_reversed in [false, true] {
        let mut sites = vec![
            driven(&with(gone), &often, 0, drifting),
            driven(&with(new), &path, 1, drifting),
        ];
        if is_reversed {
            sites.reverse();
        }
        let map = joined(sites).draw().unwrap();
        assert_eq!(obstacles_in(&map, [5.9, 0.2, 6.6, 0.5]), 0);
        assert!(obstacles_in(&map, new) > 10);
    }
}

#[test]
fn further_days_add_nothing_to_the_size_but_what_only_one_saw_stays() {
    let mut walls = ring(4);
    let shut = walls.clone();
    // On the first day, a gap in the southern wall shows a further room.
    let at = |x, y| crate::slam::planar::Vec2::new(x, y);
    walls[0] = [at(-1.5, -1.5), at(8.0, -1.5)];
    walls.push([at(11.0, -1.5), at(25.5, -1.5)]);
    walls.extend(&rectangle([6.0, -5.0, 13.0, -1.5])[..2]);
    let path = &round_the_ring(1)[..100];
    let mut site = driven(&walls, path, 0, drifting);
    let mut sizes = Vec::new();
    for day in 1..=8 {
        site = reopened(&mut joined(vec![site, driven(&shut, path, day, drifting)]));
        sizes.push((site.keyframes.len(), site.edges.len()));
    }
    assert!(
        sizes[7].0 * 20 < sizes[4].0 * 21 && sizes[7].1 * 10 < sizes[4].1 * 11,
        "{sizes:?}"
    );
    assert!(worst_error(&site, &[path; 9]) < 0.05);
    site.drawn = None;
    assert!(obstacles_in(&site.draw().unwrap(), [7.0, -5.1, 12.0, -4.9]) > 50);
}

#[test]
fn a_stored_graph_draws_nearly_the_same_map_and_any_damage_is_noticed() {
    let mut site = driven(&ring(4), &round_the_ring(1)[..40], 0, drifting);
    let (bytes, mut map) = stored(&mut site);
    let mut read = Site::read_graph(&bytes[..], &mut map).unwrap().0;
    read.drawn = None;
    let (again, bounds) = (read.draw().unwrap(), map.bounds().unwrap());
    let [first, second] = [&map, &again].map(|it| it.view().render(Layer::Map, bounds));
    let different = first.iter().zip(&second).filter(|(a, b)| a != b).count();
    assert!(100 * different < first.iter().filter(|it| **it >= 0).count());

    for at in (0..bytes.len()).step_by(97) {
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x10;
        assert!(Site::read_graph(&damaged[..], &mut map).is_err(), "{at}");
        assert!(Site::read_graph(&bytes[..at], &mut map).is_err(), "{at}");
    }
    let mut newer = bytes.clone();
    newer[8] = 2;
    assert!(matches!(
        Site::read_graph(&newer[..], &mut map),
        Err(GraphError::NewerVersion(2))
    ));
}

#[test]
fn maps_without_scans_are_aligned_and_their_walls_stay_closed() {
    let (walls, path) = (ring(6), round_the_ring(3));
    let turned = pose2(0.0, 0.0, 0.6);
    let start = path[70] * turned;
    let second: Vec<_> = [start, path[70] * pose2(0.0, 0.0, 0.3)]
        .into_iter()
        .chain(path[70..].iter().copied())
        .collect();
    let [host, guest] =
        [&path[..190], &second].map(|part| driven(&walls, part, 0, drifting).draw().unwrap());
    assert!(
        misalignment(&host, &guest)
            .unwrap()
            .contains("does not line up")
    );
    let frame = align(&host, &guest, None).unwrap();
    assert!(shift_of(&guest, &frame, &lifted(&start)) < 0.1);

    let moved = guest
        .transformed(&frame, settings().lattice(), "map")
        .unwrap();
    assert_eq!(misalignment(&host, &moved), None);
    // No row leads through the eastern wall where that was closed in the guest's own cells.
    let was_closed = |y: f64| {
        let ray = (0..180)
            .map(|step| frame.inverse() * Pose::planar(24.0 + 0.01 * f64::from(step), y, 0.0));
        let mut cells = ray.filter_map(|at| settings().lattice().cell(at.position()));
        cells.any(|cell| guest.has_obstacle(cell))
    };
    let rows = (0..200).map(|row| 1.025 + 0.05 * f64::from(row));
    let closed = rows.filter(|y| (-5..=5).all(|step| was_closed(y + 0.01 * f64::from(step))));
    let hits = Vec::from_iter(closed.map(|y| obstacles_in(&moved, [24.0, y, 25.8, y])));
    assert!(hits.len() > 100 && !hits.contains(&0), "{hits:?}");
}

#[test]
fn old_poses_leave_the_graph_and_overlapping_ones_get_a_trajectory_of_their_own() {
    let mut site = Site::frozen(Mapper::new(settings()).unwrap());
    let rows = |stamps: std::ops::Range<i64>| {
        Vec::from_iter(stamps.map(|it| (it * 100_000_000, Pose::default())))
    };
    for stamps in [0..9000, 20_000..29_000, 28_000..37_000] {
        site.adopt_poses(&rows(stamps));
    }
    let (shared, others) = site.trajectories();
    assert_eq!(
        (shared.len(), others.len(), others[0].number),
        (18_000, 1, 2)
    );
    let retired = site.retire_poses(|_| false);
    assert_eq!(
        (retired.len(), retired[0].number, site.drives().len()),
        (1, 1, 2)
    );
}

/// Whether `always` and `ever` have an obstacle in a rectangle.
fn over_days(map: &Mapper, [left, bottom, right, top]: [f64; 4]) -> [bool; 2] {
    let [min, max] = [(left, bottom), (right, top)]
        .map(|(x, y)| settings().lattice().cell(Point::new(x, y)).unwrap());
    let cells = |layer| map.view().render(layer, CellRect { min, max });
    Layer::OVER_DAYS.map(|layer| cells(layer).iter().any(|value| *value > 50))
}

#[test]
fn the_layers_over_days_outlast_pruning_and_move_with_the_keyframes() {
    let pallet = [6.0, 0.3, 6.5, 0.7];
    let path = &round_the_ring(1)[..100];
    let first = [&ring(4)[..], &rectangle(pallet)].concat();
    let mut site = driven(&first, path, 0, drifting);
    for day in 1..=2 {
        site = reopened(&mut joined(vec![
            site,
            driven(&ring(4), path, day, drifting),
        ]));
    }
    // Further days would prune the first one's scans in the end.
    let first_day = site.keyframes.iter_mut().filter(|it| it.drive == 1);
    first_day.for_each(|it| it.scans = Default::default());

    // The far end of the corridor bends by 0.4 m.
    let bent = |pose: &Pose2| pose2(0.0, 0.0, 0.002 * pose.translation.x) * pose;
    site.move_to(&Vec::from_iter(site.poses().iter().map(bent)));
    let map = site.draw().unwrap();
    assert_eq!(map.drives(), 3);
    assert_eq!(over_days(&map, [5.9, 0.3, 6.6, 0.6]), [false, true]);
    let on_the_wall = |x: f64| {
        let y = -1.5 + 0.002 * x * x;
        [x, y - 0.1, x + 0.1, y + 0.1]
    };
    // Cupboards hide parts of it.
    let seen = (2..16).map(f64::from).map(on_the_wall);
    let seen: Vec<_> = seen.filter(|it| obstacles_in(&map, *it) > 0).collect();
    assert!(seen.len() > 8);
    for place in seen {
        assert_eq!(over_days(&map, place), [true; 2], "{place:?}");
    }
}

#[test]
fn the_sections_of_a_drive_count_as_one() {
    let (walls, path) = (ring(4), round_the_ring(1));
    let in_sections = |day| {
        let mut site = driven(&walls, &path[..60], day, drifting);
        let next = driven(&walls, &path[59..110], day, drifting);
        site.continue_with(next, &path[59]).unwrap();
        site
    };
    let mut site = reopened(&mut in_sections(0));
    site.drawn = None;
    assert_eq!(site.draw().unwrap().drives(), 1);
    assert_eq!(
        joined(vec![site, in_sections(1)]).draw().unwrap().drives(),
        2
    );
}

#[test]
fn sites_that_are_joined_bring_their_layers_over_days() {
    let pallets = [[6.0, 0.3, 6.5, 0.7], [12.0, -0.7, 12.5, -0.3]];
    let path = round_the_ring(1);
    let site = |number: usize| {
        let (day, part) = (2 * number as i64, &path[20 * number..]);
        let with_pallet = [&ring(4)[..], &rectangle(pallets[number])].concat();
        let days = [(&with_pallet, day), (&ring(4), day + 1)];
        reopened(&mut joined(
            days.map(|(walls, day)| driven(walls, part, day, drifting))
                .into(),
        ))
    };
    let map = joined(vec![site(0), site(1)]).draw().unwrap();
    assert_eq!(map.drives(), 4);
    assert_eq!(pallets.map(|it| over_days(&map, it)), [[false, true]; 2]);
}
