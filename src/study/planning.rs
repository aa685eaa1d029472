//! Whether the differences between the rules' maps change the paths that a planner finds.

use super::comparison::Measure;
use super::findings::{Findings, Part};
use super::maps::{BAYES, Condition};
use super::paths::{LENGTH, SUCCESS, draw_pairs, mean, success};
use super::rows::Row;
use super::statistics::median;
use super::{Plan, cautious};
use crate::evaluation::metrics::UNDECIDED;
use crate::grid::Cell;
use crate::mapping::Layer;
use crate::report::Figure;
use crate::sim::picture::{Ink, Picture};
use crate::sim::planner::{Floor, Path};
use crate::sim::random;

const CLEARANCE: Measure = Measure {
    key: "clearance",
    title: "Clearance",
    margin: 1.0,
    higher_is_better: true,
};

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "Planning",
        "A* joins 500 pairs of cells on each rule's map of the three robots' room. A cell blocks \
         from probability 0.5 up, and nothing is inflated. Lengths and clearances are in cells, \
         over the pairs that every map solves. A path is equivalent to Bayes's if neither strays \
         more than one cell from the other. A pair is critical if only one map solves it, or the \
         clearances differ by more than a cell.",
    );
    let [dynamic, _] = Condition::multi(plan)?;
    let conditions = [dynamic.varied("planning", |_| {})];
    let job = |condition: &Condition, run| plan_on_maps(plan, condition, run);
    let mut pictures = Vec::new();
    for (rows, figures) in plan.each_run(findings.study, &conditions, plan.options.runs, job)? {
        findings.rows.0.extend(rows);
        pictures.extend(figures);
    }
    for rule in &dynamic.rules[1..] {
        findings.compare(
            "planning",
            [BAYES, rule.name()],
            &[SUCCESS, LENGTH, CLEARANCE],
        );
    }
    let means = [SUCCESS, LENGTH, CLEARANCE].map(|measure| (measure.key, measure.title, 3));
    let agreement = findings.rows.table(&[
        ("equivalent_paths", "Equivalent", 3),
        ("critical_pairs", "Critical", 3),
        ("length_difference", "|Length difference|", 2),
        ("clearance_difference", "|Clearance difference|", 2),
        ("median_clearance_difference", "Its median", 2),
        ("clearance_difference_below_1", "Share below 1", 3),
    ]);
    findings.add([
        Part::Table(findings.rows.table(&means)),
        Part::Table(agreement),
        Part::Figures(pictures),
    ]);
    cautious::run(plan, findings)?;
    findings.introduce(
        "Planning statistics",
        "The cautious map is compared with bayesian_strict.",
    );
    findings.show_comparisons();
    Ok(())
}

/// For each pair that every floor connects, the path on each floor.
fn common_paths(floors: &[Floor], pairs: &[[Cell; 2]]) -> Vec<Vec<Path>> {
    let paths =
        |&[start, goal]: &[Cell; 2]| floors.iter().map(|floor| floor.plan(start, goal)).collect();
    pairs.iter().filter_map(paths).collect()
}

fn plan_on_maps(
    plan: &Plan,
    condition: &Condition,
    run: usize,
) -> anyhow::Result<(Vec<Row>, Vec<Figure>)> {
    let mission = condition.mission(plan, run);
    let mapper = mission.map(
        &condition.settings,
        &condition.backends(),
        condition.scenario.steps,
    )?;
    let rect = mission.world.rect;
    let floor = |map| {
        Floor::new(
            rect,
            mission
                .probabilities(map)
                .into_iter()
                .map(|p| p < UNDECIDED),
        )
    };
    let floors: Vec<_> = mapper.views().map(floor).collect();
    let open = rect
        .cells()
        .filter(|&cell| floors.iter().all(|floor| floor.is_open(cell)));
    let pairs = draw_pairs(
        &open.collect::<Vec<_>>(),
        plan.options.pairs,
        &mut random(plan.seed(run), 3),
    );
    let paths = common_paths(&floors, &pairs);
    let clearances = |i: usize| -> Vec<_> {
        paths
            .iter()
            .map(|paths| floors[i].clearance(&paths[i]))
            .collect()
    };
    let of_bayes = clearances(0);

    let (mut rows, mut pictures) = (Vec::new(), Vec::new());
    for (i, map) in mapper.views().enumerate() {
        let own = clearances(i);
        let mut figures = vec![
            success(&floors[i], &pairs),
            (LENGTH.key, mean(paths.iter().map(|paths| paths[i].length))),
            (CLEARANCE.key, mean(own.iter().copied())),
        ];
        if i > 0 {
            let gaps: Vec<_> = own
                .iter()
                .zip(&of_bayes)
                .map(|(a, b)| (a - b).abs())
                .collect();
            let is_disputed =
                |[a, b]: &&[Cell; 2]| floors[0].connects(*a, *b) != floors[i].connects(*a, *b);
            let critical = pairs.iter().filter(is_disputed).count()
                + gaps.iter().filter(|&&gap| gap > 1.0).count();
            figures.extend([
                (
                    "equivalent_paths",
                    mean(paths.iter().map(|paths| paths[0].is_equivalent(&paths[i]))),
                ),
                ("critical_pairs", critical as f64 / pairs.len() as f64),
                (
                    "length_difference",
                    mean(
                        paths
                            .iter()
                            .map(|paths| (paths[0].length - paths[i].length).abs()),
                    ),
                ),
                ("clearance_difference", mean(gaps.iter().copied())),
                ("median_clearance_difference", median(&gaps)),
                (
                    "clearance_difference_below_1",
                    mean(gaps.iter().map(|&gap| gap < 1.0)),
                ),
            ]);
        }
        rows.push(Row::new(
            &condition.name,
            map.name(),
            run,
            plan.seed(run),
            figures,
        ));
        if run == 0 {
            let shown = paths
                .iter()
                .take(8)
                .flat_map(|paths| paths[i].cells.clone());
            let picture = Picture::of_map(map, Layer::Probability, rect).mark(
                shown,
                Ink::Orange,
                "the first paths",
            );
            pictures.push(picture.figure(&format!("The first world by {}", map.name())));
        }
    }
    Ok((rows, pictures))
}
