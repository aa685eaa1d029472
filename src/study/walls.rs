//! How well each preset draws walls and table legs from poses that are a little off.

use std::collections::BTreeMap;

use super::Plan;
use super::findings::{Findings, Part};
use super::rows::Row;
use crate::grid::{CellRect, Point};
use crate::mapping::{Layer, MapView, Mapper, UNKNOWN};
use crate::report::Figure;
use crate::settings::BackendKind::{Dempster, Pcr6, Yager};
use crate::settings::{Preset, Settings};
use crate::sim::building::{Building, Face};
use crate::sim::lidar::Lidar;
use crate::sim::picture::{Ink, Picture};

/// Walls are scored in pieces of this many metres, each of which counts if so many beams met it.
const PIECE: f64 = 0.05;
const FEWEST_BEAMS: u32 = 3;
/// A hole is wide from this many pieces.
const WIDE_HOLE: usize = 6;
/// An occupied cell within this many metres of a surface belongs to it.
const NEAR: f64 = 0.15;

const COLUMNS: [(&str, &str, usize); 6] = [
    ("wall_found", "Wall found", 4),
    ("wide_holes", "Holes", 1),
    ("legs_found", "Legs found", 3),
    ("false_occupied", "False obstacles", 0),
    ("wall_thickness", "Thickness, m", 3),
    ("floor_found", "Floor found", 4),
];

/// A building, and the beams that met each piece of its walls, by face and place.
struct Truth {
    building: Building,
    beams: BTreeMap<(usize, u32), u32>,
}

/// The trinary map at a point.
fn class(map: MapView, point: Point) -> i8 {
    let cell = map.lattice().cell(point);
    cell.map_or(UNKNOWN, |cell| map.class(cell))
}

/// Whether one of the 3 by 3 cells around a point is occupied.
fn is_drawn(map: MapView, point: Point) -> bool {
    let is_occupied = |cell| map.class(cell) == 100;
    let cell = map.lattice().cell(point);
    cell.is_some_and(|cell| CellRect::of(cell).padded(1).cells().any(is_occupied))
}

fn share(flags: impl Iterator<Item = bool>) -> f64 {
    let (set, all) = flags.fold((0, 0), |(set, all), flag| (set + u32::from(flag), all + 1));
    f64::from(set) / f64::from(all)
}

impl Truth {
    fn visible(&self) -> impl Iterator<Item = (usize, u32)> {
        let pieces = self.beams.iter();
        pieces.filter_map(|(&piece, &beams)| (beams >= FEWEST_BEAMS).then_some(piece))
    }

    fn point(&self, (face, place): (usize, u32), in_front: f64) -> Point {
        self.building.walls[face].point((f64::from(place) + 0.5) * PIECE, in_front)
    }

    /// Stretches of wall with free space in front and no occupied cell within 12.5 cm.
    fn wide_holes(&self, map: MapView) -> usize {
        let is_open = |&piece: &(usize, u32)| {
            let at = |step: i32| class(map, self.point(piece, f64::from(step) * 0.0125));
            at(10) == 0 && (-10..10).all(|step| at(step) != 100)
        };
        let open: Vec<_> = self.visible().filter(is_open).collect();
        let holes = open.chunk_by(|a, b| *b == (a.0, a.1 + 1));
        holes.filter(|hole| hole.len() >= WIDE_HOLE).count()
    }

    /// The figures of [`COLUMNS`].
    fn score(&self, map: MapView) -> [f64; 6] {
        let Building { walls, legs, .. } = &self.building;
        let lattice = map.lattice();
        let (mut on_walls, mut astray) = (0.0, 0.0);
        for cell in map.obstacles() {
            let is_near = |face: &Face| face.distance(lattice.centre(cell)) <= NEAR;
            on_walls += f64::from(walls.iter().any(is_near));
            astray += f64::from(!self.building.fixtures().any(is_near));
        }
        let found = share((self.visible()).map(|piece| is_drawn(map, self.point(piece, 0.0))));
        let metres_found = found * self.visible().count() as f64 * PIECE;
        let centre = |leg: &[Face; 4]| leg[0].point(leg[0].length / 2.0, -leg[0].length / 2.0);
        let is_clear = |&point: &Point| (self.building.fixtures()).all(|f| f.distance(point) > 0.1);
        let floor = self.building.floor(0.23).filter(is_clear);
        [
            found,
            self.wide_holes(map) as f64,
            share(legs.iter().map(|leg| is_drawn(map, centre(leg)))),
            astray,
            on_walls * lattice.resolution.powi(2) / metres_found,
            share(floor.map(|point| class(map, point) == 0)),
        ]
    }

    fn figure(&self, map: MapView, caption: &str) -> Option<Figure> {
        let points = self.visible().map(|piece| self.point(piece, 0.0));
        let missed = points.filter(|&point| !is_drawn(map, point));
        let picture = Picture::of_map(map, Layer::Map, map.bounds()?);
        Some((picture.dots(missed, Ink::Orange, "wall that is missing")).figure(caption))
    }
}

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "Walls and table legs",
        "A robot drives 63 m through a corridor and a hall with 32 table legs of 3 to 5 cm, among \
         two people. Its poses wander about the true ones by 3 cm and 0.45 degrees, or a third of \
         that. The dense lidar has 1,080 beams over 270 degrees and reaches 30 m; the sparse one has \
         360 all around and reaches 12 m. Wall or a leg is found if a cell within one of it is \
         occupied. Holes are at least 30 cm wide, and false obstacles are cells over 15 cm from any \
         surface. There are a third as many runs as in the other studies.",
    );
    let dense = Lidar {
        first_angle: -135_f64.to_radians(),
        field_of_view: 270_f64.to_radians(),
        ..Lidar::round(1080, 30.0, 0.012)
    };
    let conditions = [
        ("dense_3cm", dense, 0.03),
        ("dense_1cm", dense, 0.01),
        ("sparse_3cm", Lidar::round(360, 12.0, 0.012), 0.03),
    ];
    let rules = plan.rules(&[Dempster, Yager, Pcr6]);
    let backends: Vec<_> = rules.iter().map(|&rule| rule.into()).collect();
    let job = |&(name, lidar, pose_error): &(&str, Lidar, f64), run| {
        let mut building = Building::new(plan.seed(run));
        let (walls, mut beams) = (building.walls.clone(), BTreeMap::new());
        let scans = building.drive(&lidar, pose_error, |face, end| {
            let place = (walls[face].locate(end).0 / PIECE) as u32;
            *beams.entry((face, place)).or_default() += 1;
        });
        let (truth, mut rows, mut figures) = (Truth { building, beams }, Vec::new(), Vec::new());
        for preset in [Preset::Paper, Preset::Navigation] {
            let condition = format!("{name}_{}", preset.name());
            let settings = plan.settings_under(preset, Settings::default())?;
            let mut mapper = Mapper::with_backends(settings, &backends)?;
            scans.iter().try_for_each(|scan| mapper.insert(scan))?;
            for map in mapper.views() {
                let keys = COLUMNS.iter().map(|column| column.0);
                let scores = keys.zip(truth.score(map)).collect();
                rows.push(Row::new(
                    &condition,
                    map.name(),
                    run,
                    plan.seed(run),
                    scores,
                ));
            }
            if run == 0 && name == conditions[0].0 {
                figures.extend(truth.figure(mapper.view(), &condition));
            }
        }
        Ok((rows, figures))
    };
    let runs = plan.options.runs.div_ceil(3);
    let (rows, figures): (Vec<_>, Vec<_>) =
        (plan.each_run(findings.study, &conditions, runs, job)?)
            .into_iter()
            .unzip();
    findings.rows.0.extend(rows.into_iter().flatten());
    findings.add([
        Part::Table(findings.rows.table(&COLUMNS)),
        Part::Figures(figures.into_iter().flatten().collect()),
    ]);
    Ok(())
}
