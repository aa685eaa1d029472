//! What the paper's studies share: conditions whose maps are scored against the true world.

use serde_json::json;

use super::Plan;
use super::comparison::{self, Measure};
use super::findings::{Findings, Part};
use super::rows::{Row, Rows};
use crate::evaluation::{Metric, gap};
use crate::mapping::{Backend, Layer, Mapper};
use crate::report::{Axis, Figure, Table, signed};
use crate::settings::{BackendKind, Settings};
use crate::sim::mission::{Mission, Team};
use crate::sim::picture::{Ink, Picture};
use crate::sim::scenario::Scenario;

pub(super) const BAYES: &str = "bayesian";
pub(super) const DEMPSTER: &str = "dempster";

/// The names in the results of the two rules between Bayes and Dempster.
const CONTROLS: [&str; 2] = ["control_ratio", "control_ratio_unclamped"];

#[derive(Clone, Debug)]
pub(super) struct Condition {
    pub name: String,
    pub scenario: Scenario,
    pub settings: Settings,
    pub team: Team,
    /// Bayes comes first.
    pub rules: Vec<BackendKind>,
    /// Added to each run's seed. Conditions with the same offset share their worlds.
    pub seed_offset: u64,
    /// Whether to map the controls that split the gap between Bayes and Dempster.
    pub is_split: bool,
    /// Whether the report shows the first run's world and maps.
    pub is_pictured: bool,
}

/// The paper's cells, and a lidar that reaches so many metres.
pub(super) fn reaching(max_range: f64) -> Settings {
    Settings {
        resolution: 0.1,
        max_range,
        ..Settings::default()
    }
}

impl Condition {
    /// Bayes against Dempster, with the user's overrides.
    pub fn new(
        plan: &Plan,
        name: &str,
        scenario: Scenario,
        settings: Settings,
    ) -> anyhow::Result<Self> {
        let settings = plan.settings(settings)?;
        Ok(Self {
            name: name.into(),
            scenario: plan.scenario(scenario, settings.resolution)?,
            settings,
            team: Team::Convoy,
            rules: plan.rules(&[BackendKind::Dempster]),
            seed_offset: 0,
            is_split: true,
            is_pictured: true,
        })
    }

    /// The paper's single robot.
    pub fn single(plan: &Plan) -> anyhow::Result<Self> {
        let settings = Settings {
            distance_decay: 0.1,
            incidence_decay: 0.5,
            ..reaching(15.0)
        };
        Self::new(plan, "single", Scenario::default(), settings)
    }

    /// The paper's two conditions with three robots.
    pub fn multi(plan: &Plan) -> anyhow::Result<[Self; 2]> {
        Ok([
            Self::new(plan, "dynamic", Scenario::dynamic(), reaching(8.0))?,
            Self::new(plan, "noisy", Scenario::noisy(), reaching(8.0))?,
        ])
    }

    /// A copy under another name, with a change.
    pub fn varied(&self, name: impl ToString, change: impl FnOnce(&mut Self)) -> Self {
        let mut varied = self.clone();
        varied.name = name.to_string();
        change(&mut varied);
        varied
    }

    pub fn seed(&self, plan: &Plan, run: usize) -> u64 {
        plan.seed(run) + self.seed_offset
    }

    pub fn mission(&self, plan: &Plan, run: usize) -> Mission {
        Mission::new(
            &self.scenario,
            self.team,
            self.settings.resolution,
            self.seed(plan, run),
        )
    }

    pub fn backends(&self) -> Vec<Backend> {
        self.rules.iter().map(|&rule| rule.into()).collect()
    }

    fn has_controls(&self) -> bool {
        self.is_split && self.rules.contains(&BackendKind::Dempster)
    }

    /// Scores each rule's map of one run, and pictures them if it is the first.
    pub fn score(&self, plan: &Plan, run: usize) -> anyhow::Result<(Vec<Row>, Vec<Figure>)> {
        let mission = self.mission(plan, run);
        let mut backends = self.backends();
        if self.has_controls() {
            backends.extend(gap::controls());
        }
        let mapper = mission.map(&self.settings, &backends, self.scenario.steps)?;
        let names = self.rules.iter().map(|rule| rule.name()).chain(CONTROLS);
        let row = |(map, name): (_, &str)| {
            let metrics = mission.score(map);
            let scores = [
                Metric::CellAccuracy,
                Metric::BoundarySharpness,
                Metric::BrierScore,
                Metric::MapEntropy,
                Metric::Ece,
            ];
            let mut figures = Vec::from(scores.map(|metric| (metric.name(), metrics.get(metric))));
            if self.scenario.robots > 1 {
                figures.push(("rendezvous", mission.meetings.len() as f64));
                figures.push(("pose_error", mission.pose_error()));
            }
            Row::new(&self.name, name, run, self.seed(plan, run), figures)
        };
        let pictures = (self.is_pictured && run == 0).then(|| self.pictures(&mission, &mapper));
        Ok((
            mapper.views().zip(names).map(row).collect(),
            pictures.unwrap_or_default(),
        ))
    }

    fn pictures(&self, mission: &Mission, mapper: &Mapper) -> Vec<Figure> {
        let [real, believed] = [&mission.real, &mission.believed]
            .map(|paths| paths.iter().flatten().map(|pose| pose.position()));
        let mut world = Picture::of_world(&mission.world).dots(real, Ink::Blue, "real paths");
        if mission.pose_error() > 0.0 {
            world = world.dots(believed, Ink::Orange, "believed paths");
        }
        let mut figures = vec![world.figure(&format!("{}: the first world", self.name))];
        figures.extend(mapper.views().take(self.rules.len().min(2)).map(|map| {
            let picture = Picture::of_map(map, Layer::Probability, mission.world.rect);
            picture.figure(&format!("{}: {}", self.name, map.name()))
        }));
        figures
    }
}

/// Runs the conditions and compares each rule with Bayes. Returns the pictures.
pub(super) fn run(
    plan: &Plan,
    findings: &mut Findings,
    conditions: &[Condition],
) -> anyhow::Result<Part> {
    let score = |condition: &Condition, run| condition.score(plan, run);
    let mut pictures = Vec::new();
    for (rows, figures) in plan.each_run(findings.study, conditions, plan.options.runs, score)? {
        findings.rows.0.extend(rows);
        pictures.extend(figures);
    }
    for condition in conditions {
        for rule in &condition.rules[1..] {
            findings.compare(&condition.name, [BAYES, rule.name()], &Measure::of_maps());
        }
    }
    Ok(Part::Figures(pictures))
}

/// Shows the verdict, the comparisons, each rule's means and the split of the gap.
pub(super) fn show(findings: &mut Findings, conditions: &[Condition]) {
    findings.add([Part::Verdict(comparison::verdict(&findings.comparisons))]);
    findings.show_comparisons();
    let columns = Measure::of_maps().map(|measure| (measure.key, measure.title, 4));
    findings.add([Part::Details(
        "Each rule's mean scores",
        findings.rows.table(&columns),
    )]);
    if conditions.iter().any(Condition::has_controls) {
        let table = split(findings, conditions);
        findings.add([Part::Table(table), Part::Note(gap::EXPLANATION.into())]);
    }
}

fn split(findings: &mut Findings, conditions: &[Condition]) -> Table {
    let mut table = Table::new([
        "Condition",
        "Metric",
        "Bayes minus Dempster",
        "Ratio",
        "Clamp",
        "Rule",
    ]);
    for Condition { name, .. } in conditions.iter().filter(|one| one.has_controls()) {
        for Measure { key, title, .. } in Measure::of_maps() {
            let rules = [BAYES, CONTROLS[0], CONTROLS[1], DEMPSTER];
            let scores = rules.map(|rule| findings.rows.mean(name, rule, key));
            let (delta, parts) = (scores[0] - scores[3], gap::split(scores));
            let mut entry =
                json!({"study": findings.study, "condition": name, "metric": key, "delta": delta});
            for (cause, part) in gap::CAUSES.into_iter().zip(parts) {
                entry[cause] = part.into();
            }
            findings.entries.push(("gaps", entry));
            let figures = [delta].into_iter().chain(parts).map(signed);
            table.row([name.clone(), title.into()].into_iter().chain(figures));
        }
    }
    table
}

/// For each metric, the spread of each rule's score over a condition's runs.
pub(super) fn violins(rows: &Rows, condition: &Condition) -> Part {
    let figure = |measure: Measure| {
        let group = |rule: &BackendKind| {
            (
                rule.name(),
                rows.values(&condition.name, rule.name(), measure.key),
            )
        };
        let groups: Vec<_> = condition.rules.iter().map(group).collect();
        let caption = format!("{}: {} in each run", condition.name, measure.title);
        Figure::violins(&caption, Axis::new(""), &groups)
    };
    Part::Figures(Measure::of_maps().map(figure).into())
}
