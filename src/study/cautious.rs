//! Whether planning on the cautious map is safer than on a Bayesian map that is just as wary.

use super::Plan;
use super::comparison::Measure;
use super::findings::{Findings, Part};
use super::maps::{Condition, reaching};
use super::paths::{LENGTH, SUCCESS, draw_pairs, mean, success};
use super::rows::{Row, Rows, distinct};
use crate::fusion::sigmoid;
use crate::grid::Cell;
use crate::mapping::Layer;
use crate::report::{Axis, Figure};
use crate::settings::{BackendKind, Settings};
use crate::sim::picture::{Ink, Picture};
use crate::sim::planner::Floor;
use crate::sim::random;
use crate::sim::scenario::Scenario;

/// The shares of the lap after which the maps are planned on.
const STAGES: [f64; 5] = [0.01, 0.03, 0.1, 0.3, 1.0];

const MAPS: [&str; 4] = [
    "bayesian",
    "dempster",
    "bayesian_strict",
    "dempster_cautious",
];

const COLLISIONS: Measure = Measure {
    key: "collision_rate",
    title: "Collisions",
    margin: 0.01,
    higher_is_better: false,
};

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    // In one open room no path ever collides: only a thin wall can be missed.
    let rooms = Scenario {
        rooms: 4,
        ..Scenario::noisy()
    };
    let condition = &Condition::new(plan, "cautious", rooms, reaching(8.0))?;
    findings.introduce(
        "The cautious map",
        &format!(
            "Paths now keep to the free cells of the trinary map, after each robot's first scans. \
             The lidars are those of the noisy condition, and thin walls divide the room into 16. \
             dempster_cautious frees a cell only when its plausibility is low. bayesian_strict \
             has free_thresh {:.3}, which takes as many misses. Each stage has a fifth of the \
             pairs. Starts and goals are truly free, and free in all four maps. Collisions is the \
             share of a map's paths that cross a truly occupied cell; Length covers the pairs \
             that every map solves.",
            equally_strict(&condition.settings)
        ),
    );
    let steps = |share: f64| ((share * condition.scenario.steps as f64).round() as usize).max(1);
    let stages = distinct(STAGES.map(steps));
    let job = |&steps: &usize, run| {
        plan_after(
            plan,
            condition,
            steps,
            run,
            steps == stages[stages.len().saturating_sub(2)],
        )
    };
    let mut pictures = Vec::new();
    for (rows, figures) in plan.each_run("cautious map", &stages, plan.options.runs, job)? {
        findings.rows.0.extend(rows);
        pictures.extend(figures);
    }
    for &steps in &stages {
        findings.compare(&name(steps), [MAPS[2], MAPS[3]], &[COLLISIONS, LENGTH]);
    }
    let columns = [
        (COLLISIONS.key, COLLISIONS.title, 4),
        (LENGTH.key, LENGTH.title, 2),
        (SUCCESS.key, SUCCESS.title, 3),
        ("floor_known", "Floor known", 3),
        ("false_free_cells", "Walls called free", 1),
    ];
    let plots = [0, 3, 4].map(|i| over_time(&findings.rows, &stages, columns[i].0, columns[i].1));
    findings.add([
        Part::Table(findings.rows.table(&columns)),
        Part::Figures(plots.into()),
        Part::Figures(pictures),
    ]);
    Ok(())
}

fn name(steps: usize) -> String {
    format!("after_{steps}")
}

/// The `free_thresh` at which Bayes needs as many passes to free a new cell as the cautious map.
fn equally_strict(settings: &Settings) -> f64 {
    let pass = settings.mass_model().observe(settings.l_free);
    let passes = settings.free_thresh.ln() / (pass.occupied + pass.unknown).ln();
    sigmoid(settings.l_free * passes).min(settings.free_thresh)
}

fn plan_after(
    plan: &Plan,
    condition: &Condition,
    steps: usize,
    run: usize,
    is_pictured: bool,
) -> anyhow::Result<(Vec<Row>, Vec<Figure>)> {
    let (mission, settings) = (condition.mission(plan, run), &condition.settings);
    let (world, rect) = (&mission.world, mission.world.rect);
    let backends = [BackendKind::Bayesian.into(), BackendKind::Dempster.into()];
    let mut mapper = mission.map(settings, &backends, steps)?;
    let (mut floors, mut pictures) = (Vec::new(), Vec::new());
    for (i, map_name) in MAPS.into_iter().enumerate() {
        mapper.reconfigure(Settings {
            free_thresh: if map_name == "bayesian_strict" {
                equally_strict(settings)
            } else {
                settings.free_thresh
            },
            cautious: map_name == "dempster_cautious",
            ..settings.clone()
        })?;
        let map = mapper.views().nth(i % 2).expect("both rules were mapped");
        let floor = Floor::new(
            rect,
            map.render(Layer::Map, rect)
                .into_iter()
                .map(|value| value == 0),
        );
        if is_pictured && run == 0 {
            let wrong = rect
                .cells()
                .filter(|&cell| floor.is_open(cell) && world.is_wall(cell));
            let picture = Picture::of_map(map, Layer::Map, rect).mark(
                wrong,
                Ink::Orange,
                "walls called free",
            );
            pictures.push(picture.figure(&format!("{map_name} after {steps} scans")));
        }
        floors.push(floor);
    }

    let true_floor = || rect.cells().filter(|&cell| !world.is_wall(cell));
    let open = true_floor().filter(|&cell| floors.iter().all(|floor| floor.is_open(cell)));
    let pairs = draw_pairs(
        &open.collect::<Vec<_>>(),
        plan.options.pairs.div_ceil(STAGES.len()),
        &mut random(plan.seed(run), 4),
    );
    let is_common =
        |&[start, goal]: &[Cell; 2]| floors.iter().all(|floor| floor.connects(start, goal));
    let row = |(i, floor): (usize, &Floor)| {
        let (mut collisions, mut lengths) = (Vec::new(), Vec::new());
        for pair in &pairs {
            if let Some(path) = floor.plan(pair[0], pair[1]) {
                collisions.push(path.cells.iter().any(|&cell| world.is_wall(cell)));
                lengths.extend(is_common(pair).then_some(path.length));
            }
        }
        let wrong = rect
            .cells()
            .filter(|&cell| floor.is_open(cell) && world.is_wall(cell));
        let figures = vec![
            (COLLISIONS.key, mean(collisions)),
            (LENGTH.key, mean(lengths)),
            success(floor, &pairs),
            (
                "floor_known",
                mean(true_floor().map(|cell| floor.is_open(cell))),
            ),
            ("false_free_cells", wrong.count() as f64),
        ];
        Row::new(&name(steps), MAPS[i], run, plan.seed(run), figures)
    };
    Ok((floors.iter().enumerate().map(row).collect(), pictures))
}

fn over_time(rows: &Rows, stages: &[usize], key: &str, title: &str) -> Figure {
    let band = |map| {
        let point = |(stage, &steps): (usize, &usize)| {
            let sample = rows.sample(&name(steps), map, key);
            [stage as f64, sample.mean, sample.standard_error()]
        };
        (map, stages.iter().enumerate().map(point).collect())
    };
    let scans = Axis::new("Scans by each robot").named(stages);
    Figure::bands(
        &format!("{title}, mean and its error"),
        scans,
        Axis::new(""),
        &MAPS.map(band),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fusion::{Bayesian, Dempster, FusionBackend};

    #[test]
    fn the_strict_threshold_takes_as_many_passes_as_the_cautious_map() {
        fn passes(rule: impl FusionBackend, settings: &Settings) -> Option<u32> {
            let after = |n| rule.repeat(Default::default(), rule.observe(settings.l_free), n);
            (1..100).find(|&n| settings.classify(&rule.read(after(n))) == 0)
        }
        for (l_free, free_thresh, expected) in [(-0.5, 0.25, 5), (-0.5, 0.05, 11), (-1.0, 0.2, 3)] {
            let mut settings = Settings {
                l_free,
                free_thresh,
                cautious: true,
                ..Settings::default()
            };
            let dempster = Dempster::new(settings.matching, settings.readout);
            assert_eq!(passes(dempster, &settings), Some(expected));
            settings.free_thresh = equally_strict(&settings);
            assert_eq!(passes(Bayesian::new(10.0), &settings), Some(expected));
        }
    }
}
