//! How soon each rule notices that a door has opened after being shut for long.

use super::Plan;
use super::findings::{Findings, Part};
use super::rows::Row;
use crate::grid::{Cell, CellRect, Pose};
use crate::mapping::{Backend, MapView, Mapper, Stamp};
use crate::report::{Axis, Figure, Series};
use crate::settings::BackendKind::{BayesianCount, Dempster, Pcr6, Yager};
use crate::settings::{Preset, Settings, SettingsError};
use crate::sim::lidar::Lidar;
use crate::sim::world::{Matter, World};
use crate::sim::{Random, random};

/// In seconds; 0 never forgets.
const HALF_LIVES: [f64; 4] = [0.0, 600.0, 60.0, 10.0];

const SCANS_PER_SECOND: u32 = 10;

/// Left, bottom, right and top, in metres, in a room of 3 m by 3 m.
const WALL: [f64; 4] = [1.55, 0.0, 1.65, 3.0];
const DOOR: [f64; 4] = [1.55, 1.05, 1.65, 1.95];
/// The floor that is watched: both sides of the door, clear of its frame.
const DOORWAY: [f64; 4] = [1.4, 1.25, 1.8, 1.75];

/// A robot parked 1 m before the door. Only its beams towards the door are simulated.
struct Scene {
    world: World,
    random: Random,
    scans: u32,
}

impl Scene {
    fn new(seed: u64) -> Self {
        let mut world = World::new(60, 60, 0.05);
        world.fill(world.block(WALL).cells(), Matter::Wall);
        Self {
            world,
            random: random(seed, 0),
            scans: 0,
        }
    }

    fn scan_into(&mut self, mapper: &mut Mapper) -> anyhow::Result<()> {
        let lidar = Lidar {
            first_angle: -20_f64.to_radians(),
            field_of_view: 41_f64.to_radians(),
            ..Lidar::round(41, 8.0, 0.01)
        };
        let pose = Pose::planar(0.55, 1.5, 0.0);
        let mut scan = lidar.scan(&lidar.sense(&self.world, &pose, &mut self.random));
        scan.stamp = Stamp::from(self.scans) * 1_000_000_000 / Stamp::from(SCANS_PER_SECOND);
        self.scans += 1;
        Ok(mapper.insert(&scan.at(pose))?)
    }
}

/// One rule's view of the doorway since the door opened.
struct Watch {
    /// The cells that showed the door.
    door: Vec<Cell>,
    /// The scans until none of them was occupied, and until all were free.
    cleared: Option<u32>,
    freed: Option<u32>,
    /// Their highest probability against the logarithm of the number of scans.
    curve: Vec<(f64, f64)>,
}

impl Watch {
    fn new(map: MapView, doorway: CellRect, settings: &Settings) -> Self {
        let is_occupied = |&cell: &Cell| {
            map.read(cell)
                .is_some_and(|cell| settings.classify(&cell) == 100)
        };
        Self {
            door: doorway.cells().filter(is_occupied).collect(),
            cleared: None,
            freed: None,
            curve: Vec::new(),
        }
    }

    /// Whether there is nothing more to wait for. A map that never showed the door has no result.
    fn is_over(&self) -> bool {
        self.freed.is_some() || self.door.is_empty()
    }

    fn look(&mut self, map: MapView, scans: u32, settings: &Settings) {
        let readings = || self.door.iter().filter_map(|&cell| map.read(cell));
        let values = || readings().map(|cell| settings.classify(&cell));
        self.cleared = self
            .cleared
            .or_else(|| values().all(|value| value != 100).then_some(scans));
        self.freed = values().all(|value| value == 0).then_some(scans);
        let x = f64::from(scans).log10();
        if self.freed.is_some() || self.curve.last().is_none_or(|last| x - last.0 > 0.01) {
            let probabilities = readings().map(|cell| cell.probability);
            self.curve.push((x, probabilities.fold(0.0, f64::max)));
        }
    }
}

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "A door opens",
        "A parked robot sees a shut door 1 m away for an hour, at 10 scans a second and a beam a \
         degree, in cells of 0.1 m. Then the door opens. The table counts the scans until none of \
         its cells is occupied in the trinary map, and until all are free. It is one run. A dash \
         means not within ten times as long as the door was shut.",
    );
    let coarse = Settings {
        resolution: 0.1,
        ..Settings::default()
    };
    let given = plan.settings_under(Preset::Paper, coarse.clone())?;
    if given.resolution > 0.2 {
        let problem = format!(
            "resolution is {}; allowed: up to 0.2, so that the door shows",
            given.resolution
        );
        SettingsError::check(vec![problem])?;
    }
    let half_lives = match given.half_life {
        0.0 => HALF_LIVES.into(),
        chosen => vec![0.0, chosen],
    };
    let rules = plan.rules(&[Dempster, Yager, Pcr6, BayesianCount]);
    let backends: Vec<_> = rules.iter().map(|&rule| rule.into()).collect();
    let forgetting = |half_life| {
        let settings = Settings {
            half_life,
            ..given.clone()
        };
        (format!("half_life_{half_life}"), settings)
    };
    let mut conditions: Vec<_> = half_lives.into_iter().map(forgetting).collect();
    let navigation = Settings {
        half_life: 0.0,
        ..plan.settings_under(Preset::Navigation, coarse)?
    };
    conditions.push(("navigation".into(), navigation));
    let job = |(_, settings): &(String, Settings), _| open_the_door(plan, settings, &backends);
    let results = plan.each_run(findings.study, &conditions, 1, job)?;
    let mut figures = Vec::new();
    for ((condition, _), watches) in conditions.iter().zip(results) {
        let mut curves = Vec::new();
        for (colour, (rule, watch)) in rules.iter().zip(watches).enumerate() {
            let [cleared, freed] =
                [watch.cleared, watch.freed].map(|scans| scans.map_or(f64::NAN, f64::from));
            let counts = vec![("scans_to_clear", cleared), ("scans_to_free", freed)];
            findings
                .rows
                .0
                .push(Row::new(condition, rule.name(), 0, plan.seed(0), counts));
            curves.push(Series {
                name: rule.name().into(),
                colour,
                points: watch.curve,
            });
        }
        let x = Axis::new("Scans since it opened")
            .named(["1", "10", "100", "1e3", "1e4", "1e5", "1e6"]);
        let y = Axis::new("").over(0.0..1.02);
        figures.push(Figure::lines(
            &format!("{condition}: the door's probability"),
            x,
            y,
            &curves,
            &[],
        ));
    }
    let columns = [
        ("scans_to_clear", "Scans until not occupied", 0),
        ("scans_to_free", "Until free", 0),
    ];
    findings.add([
        Part::Table(findings.rows.table(&columns)),
        Part::Figures(figures),
    ]);
    Ok(())
}

fn open_the_door(
    plan: &Plan,
    settings: &Settings,
    backends: &[Backend],
) -> anyhow::Result<Vec<Watch>> {
    let mut scene = Scene::new(plan.seed(0));
    let mut mapper = Mapper::with_backends(settings.clone(), backends)?;
    let shut = (plan.options.shut_time * f64::from(SCANS_PER_SECOND)) as u32;
    for _ in 0..shut {
        scene.scan_into(&mut mapper)?;
    }
    let [left, bottom, right, top] = DOORWAY.map(|metres| (metres / settings.resolution) as i32);
    let doorway = CellRect {
        min: Cell::new(left, bottom),
        max: Cell::new(right, top),
    };
    let mut watches: Vec<_> = mapper
        .views()
        .map(|map| Watch::new(map, doorway, settings))
        .collect();

    scene
        .world
        .fill(scene.world.block(DOOR).cells(), Matter::Air);
    for scans in 1..=10 * shut {
        scene.scan_into(&mut mapper)?;
        for (watch, map) in watches
            .iter_mut()
            .zip(mapper.views())
            .filter(|(watch, _)| !watch.is_over())
        {
            watch.look(map, scans, settings);
        }
        if watches.iter().all(Watch::is_over) {
            break;
        }
    }
    Ok(watches)
}
