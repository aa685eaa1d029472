//! Whether the layers over days help a robot to localise and to plan, and whether a count does as well.

mod count;
mod holding;
mod localising;
mod planning;

use super::Plan;
use super::comparison::{self, Measure};
use super::findings::{Findings, Part};
use super::paths::mean;
use super::rows::Row;
use crate::grid::{CellRect, Pose};
use crate::map_files::Raster;
use crate::mapping::{Backend, Layer, MapView, Mapper, PosedScan};
use crate::report::Figure;
use crate::settings::BackendKind::{Dempster, Yager};
use crate::settings::{Preset, Settings};
use crate::sim::lidar::Lidar;
use crate::sim::picture::Picture;
use crate::sim::sites::{STEP, Site};
use crate::sim::{Random, gaussian, random};
use count::Count;
use holding::Surfaces;

/// The names of the two that the backends are compared with.
const LATEST: &str = "latest_map";
const COUNT: &str = "count";

/// The standard deviations of a drive's offset as a whole, and of each pose: metres and radians.
const DRIVE_ERROR: [f64; 2] = [0.015, 0.0];
const POSE_ERROR: [f64; 2] = [0.01, 0.002];

/// Keys and values. Each key comes once for each day.
type Figures = Vec<(&'static str, f64)>;

/// What a robot knows of its site in the morning.
struct Knowledge {
    /// Three-valued. The newest drive decides.
    latest: Raster,
    /// The layers `always` and `ever`, unless it has only that map.
    layers: Option<[Raster; 2]>,
}

impl Knowledge {
    fn of(map: MapView, rect: CellRect) -> Self {
        let cells = |layer| Raster {
            rect,
            values: map.render(layer, rect),
        };
        Self {
            latest: cells(Layer::Map),
            layers: Some(Layer::OVER_DAYS.map(cells)),
        }
    }
}

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    let settings = plan.settings_under(
        Preset::Navigation,
        Settings {
            max_range: 12.0,
            ..Settings::default()
        },
    )?;
    findings.introduce("Layers over days", &format!(
        "A robot maps a warehouse and a garage on each of {} days, with people about and poses that are \
         about 2 cm off. From the third day on, it first localises and plans with what the earlier days \
         have left. {LATEST} is the Bayesian map alone, in which the newest drive decides. {COUNT} adds the \
         number of drives that had a cell occupied: always is every drive that saw it, and ever is any. \
         Each backend has its own map and its own layers always and ever. {} {} {}",
        plan.options.days, localising::METHOD, planning::METHOD, holding::METHOD,
    ));
    let job = |site: &Site, run| one_run(plan, &settings, *site, run);
    let mut pictures = Vec::new();
    for (rows, figures) in plan.each_run("days", &Site::ALL, plan.options.runs, job)? {
        findings.rows.0.extend(rows);
        pictures.extend(figures);
    }
    let in_use = [localising::MEASURES.as_slice(), &planning::MEASURES].concat();
    for site in Site::ALL.map(Site::name) {
        for rule in plan.rules(&[Dempster, Yager]) {
            findings.compare(site, [LATEST, rule.name()], &in_use);
            findings.compare(
                site,
                [COUNT, rule.name()],
                &[&in_use[..], &holding::MEASURES].concat(),
            );
        }
    }
    let table = |measures: &[Measure], more: &[(&'static str, &'static str, usize)]| {
        let columns = measures.iter().map(|it| (it.key, it.title, 3));
        Part::Table(
            findings
                .rows
                .table(&Vec::from_iter(columns.chain(more.iter().copied()))),
        )
    };
    let parts = [
        Part::Verdict(comparison::verdict_by_baseline(&findings.comparisons)),
        table(&localising::MEASURES, &[localising::WRONG]),
        table(&planning::MEASURES, &[planning::SOLVED]),
        table(&holding::MEASURES, &[]),
        Part::Figures(pictures),
    ];
    findings.add(parts);
    findings.show_comparisons();
    Ok(())
}

fn one_run(
    plan: &Plan,
    settings: &Settings,
    site: Site,
    run: usize,
) -> anyhow::Result<(Vec<Row>, Vec<Figure>)> {
    let (seed, resolution, days) = (plan.seed(run), settings.resolution, plan.options.days);
    plan.check_room((50.0 * 35.0 / resolution.powi(2)) as u64)?;
    let rules = plan.rules(&[Dempster, Yager]);
    let backends: Vec<_> = rules.iter().copied().map(Backend::from).collect();
    let names: Vec<_> = [LATEST, COUNT]
        .into_iter()
        .chain(rules.iter().map(|it| it.name()))
        .collect();
    let (fixed, lidar) = (
        site.empty(seed, resolution),
        Lidar::round(360, settings.max_range, 0.02),
    );
    let (mut map, rect) = (
        Mapper::with_backends(settings.clone(), &backends)?,
        fixed.rect,
    );
    let (mut count, mut surfaces) = (Count::new(rect), Surfaces::new(rect));
    let known = |map: &Mapper, count: &Count| {
        let latest = || Knowledge::of(map.view(), rect).latest;
        let plain = [None, Some(count.layers())].map(|layers| Knowledge {
            latest: latest(),
            layers,
        });
        Vec::from_iter(
            plain
                .into_iter()
                .chain(map.views().map(|view| Knowledge::of(view, rect))),
        )
    };
    let mut daily = vec![Vec::new(); names.len()];
    for number in 0..days {
        let (mut day, random) = (
            site.day(seed, number, resolution),
            &mut random(seed, 200 + number as u64),
        );
        if number >= 2 {
            let known = known(&map, &count);
            let trial = localising::Trial::new(&mut day, &lidar, random);
            let paths = planning::figures(
                &day,
                &known,
                plan.options.pairs.div_ceil(5 * (days - 2)),
                random,
            );
            for ((figures, known), paths) in daily.iter_mut().zip(&known).zip(paths) {
                figures.extend(trial.figures(known, settings).into_iter().chain(paths));
            }
        }
        let scans = day.drive(0.0, (day.length() / STEP) as usize, &lidar, random);
        surfaces.note(&day.world, &scans);
        let mut own = map.emptied();
        for result in own.insert_all(&misplaced(scans, random), 1) {
            result?;
        }
        count.add(&own.view().render(Layer::Map, rect));
        map.overlay_drive(&own, false)?;
    }

    let row = |((name, daily), known): ((&&str, &Figures), Knowledge)| {
        let over_days = |key| {
            (
                key,
                mean(
                    daily
                        .iter()
                        .filter(|it| it.0 == key && !it.1.is_nan())
                        .map(|it| it.1),
                ),
            )
        };
        let keys = super::rows::distinct(daily.iter().map(|it| it.0));
        let held = known
            .layers
            .iter()
            .flat_map(|layers| surfaces.figures(&fixed, layers));
        Row::new(
            site.name(),
            name,
            run,
            seed,
            keys.into_iter().map(over_days).chain(held).collect(),
        )
    };
    let picture = |layer: Layer| {
        Picture::of_map(map.view(), layer, rect).figure(&format!(
            "The {}: {}",
            site.name(),
            layer.name()
        ))
    };
    let pictures = (run == 0).then(|| [Layer::Map, Layer::Always, Layer::Ever].map(picture));
    let rows = names
        .iter()
        .zip(&daily)
        .zip(known(&map, &count))
        .map(row)
        .collect();
    Ok((rows, pictures.into_iter().flatten().collect()))
}

/// The scans at the poses that a good SLAM would give them.
fn misplaced(mut scans: Vec<PosedScan>, random: &mut Random) -> Vec<PosedScan> {
    let mut error = |[metres, radians]: [f64; 2]| {
        Pose::planar(
            gaussian(random, metres),
            gaussian(random, metres),
            gaussian(random, radians),
        )
    };
    let offset = error(DRIVE_ERROR);
    scans
        .iter_mut()
        .for_each(|it| it.pose = offset * it.pose * error(POSE_ERROR));
    scans
}
