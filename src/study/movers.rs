//! How well the conflict layer tells walking people from walls.

use rustc_hash::FxHashMap;

use super::Plan;
use super::comparison::Measure;
use super::findings::{Findings, Part};
use super::maps::BAYES;
use super::rows::Row;
use crate::grid::{Cell, Lattice};
use crate::mapping::{Backend, Mapper};
use crate::report::{Axis, Figure, Series};
use crate::settings::BackendKind::{BayesianCount, Dempster, Pcr6, Yager};
use crate::settings::Settings;
use crate::sim::lidar::along;
use crate::sim::office::{Frame, Noise, Office};
use crate::sim::world::Matter;

const CONDITIONS: [(&str, Noise); 2] = [("office", Noise::LOW), ("office_noisy", Noise::HIGH)];

/// The layer's value from which a cell counts as lit.
const LIT: usize = 50;

const ROC_AREA: Measure = Measure {
    key: "roc_area",
    title: "ROC area",
    margin: 0.02,
    higher_is_better: true,
};

/// For each value of the layer, the number of cells on people and on walls that had it.
#[derive(Clone)]
struct Tally {
    people: [f64; 101],
    walls: [f64; 101],
}

impl Tally {
    const EMPTY: Self = Self {
        people: [0.0; 101],
        walls: [0.0; 101],
    };

    fn count(&mut self, conflict: f64, is_person: bool) {
        let counts = if is_person {
            &mut self.people
        } else {
            &mut self.walls
        };
        counts[(conflict * 100.0).round() as usize] += 1.0;
    }

    fn plus(self, other: &Self) -> Self {
        Self {
            people: std::array::from_fn(|i| self.people[i] + other.people[i]),
            walls: std::array::from_fn(|i| self.walls[i] + other.walls[i]),
        }
    }

    /// The cells on walls and on people with at least this value.
    fn lit(&self, threshold: usize) -> (f64, f64) {
        let sum = |counts: &[f64]| counts[threshold..].iter().sum();
        (sum(&self.walls), sum(&self.people))
    }

    /// The same as shares: a point of the ROC curve.
    fn rates(&self, threshold: usize) -> (f64, f64) {
        let (lit, all) = (self.lit(threshold), self.lit(0));
        (lit.0 / all.0, lit.1 / all.1)
    }

    fn curve(&self) -> Vec<(f64, f64)> {
        (0..=101)
            .rev()
            .map(|threshold| self.rates(threshold))
            .collect()
    }

    fn figures(&self) -> Vec<(&'static str, f64)> {
        let strip = |pair: &[(f64, f64)]| (pair[1].0 - pair[0].0) * (pair[0].1 + pair[1].1) / 2.0;
        let ((walls, people), (false_alarms, recall)) = (self.lit(LIT), self.rates(LIT));
        vec![
            (ROC_AREA.key, self.curve().windows(2).map(strip).sum()),
            ("precision", people / (people + walls)),
            ("recall", recall),
            ("false_alarm_rate", false_alarms),
        ]
    }
}

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "Moving people",
        "The demo's office, with five people at other places and paces in each run. After every \
         scan from the first on, each cell in which a beam ended is scored by the conflict layer: \
         it should be lit, at 50 or more, if the beam met a person. office has exact poses and 1 cm \
         of range noise; office_noisy has 3 cm, and poses that are off by 2 cm and 0.6 degrees. \
         A run is long, so there are a third as many as in the other studies.",
    );
    let settings = Settings {
        conflict: true,
        ..plan.settings(Settings::default())?
    };
    let rules = plan.rules(&[Dempster, Yager, Pcr6, BayesianCount]);
    let backends: Vec<_> = rules.iter().map(|&rule| rule.into()).collect();
    let job = |&(name, noise): &(&str, Noise), run| {
        let caption = format!("{name}: the end of the first run");
        watch(
            Office::new(plan.seed(run), noise),
            &settings,
            &backends,
            (run == 0).then_some(&caption),
        )
    };
    let count = plan.options.runs.div_ceil(3).max(2);
    let runs = plan.each_run(findings.study, &CONDITIONS, count, job)?;

    let mut figures = Vec::new();
    for ((condition, _), runs) in CONDITIONS.into_iter().zip(runs.chunks(count)) {
        let mut curves = Vec::new();
        for (i, rule) in rules.iter().map(|rule| rule.name()).enumerate() {
            let tallies = || runs.iter().map(|(tallies, _)| &tallies[i]);
            for (run, tally) in tallies().enumerate() {
                findings.rows.0.push(Row::new(
                    condition,
                    rule,
                    run,
                    plan.seed(run),
                    tally.figures(),
                ));
            }
            if i > 0 {
                findings.compare(condition, [BAYES, rule], &[ROC_AREA]);
            }
            curves.push(Series {
                name: rule.into(),
                colour: i,
                points: tallies().fold(Tally::EMPTY, Tally::plus).curve(),
            });
        }
        let [x, y] = ["Share of walls lit", "Share of people lit"]
            .map(|title| Axis::new(title).over(0.0..1.0));
        let caption = format!("{condition}: ROC curves of all runs");
        figures.push(Figure::lines(
            &caption,
            x,
            y,
            &curves,
            &[(0.0, 0.0), (1.0, 1.0)],
        ));
        figures.extend(runs[0].1.clone());
    }
    let table = findings.rows.table(&[
        (ROC_AREA.key, ROC_AREA.title, 3),
        ("precision", "Precision", 3),
        ("recall", "Recall", 3),
        ("false_alarm_rate", "Walls lit", 5),
    ]);
    findings.add([Part::Table(table), Part::Figures(figures)]);
    findings.show_comparisons();
    Ok(())
}

/// Each backend's tally for one round, and with a caption also a picture of its end.
fn watch(
    office: Office,
    settings: &Settings,
    backends: &[Backend],
    caption: Option<&String>,
) -> anyhow::Result<(Vec<Tally>, Option<Figure>)> {
    let rect = office.extent(settings.lattice())?;
    // In one mapper, a rule that cannot take passes in runs would slow all the others.
    let mapper = |backend| Mapper::with_backends(settings.clone(), std::slice::from_ref(backend));
    let mut mappers = backends.iter().map(mapper).collect::<Result<Vec<_>, _>>()?;
    let mut tallies = vec![Tally::EMPTY; backends.len()];
    let mut last = None;
    for frame in office {
        let returns = returns(&frame, settings.lattice());
        for (mapper, tally) in mappers.iter_mut().zip(&mut tallies) {
            mapper.insert(&frame.scan)?;
            for (&cell, &is_person) in &returns {
                tally.count(mapper.view().conflict(cell), is_person);
            }
        }
        last = Some(frame);
    }
    let picture =
        |(frame, caption): (Frame, &String)| frame.picture(mappers[0].view(), rect).figure(caption);
    Ok((tallies, last.zip(caption).map(picture)))
}

/// The cells in which a scan's beams end, and for each whether one of them met a person.
fn returns(frame: &Frame, lattice: Lattice) -> FxHashMap<Cell, bool> {
    let mut cells = FxHashMap::default();
    let pose = &frame.scan.pose;
    for (echo, direction) in frame.echoes.iter().zip(frame.lidar.directions(pose)) {
        let end = lattice.cell(along(pose.position(), direction, echo.range));
        if let Some(cell) = end.filter(|_| echo.matter != Matter::Air) {
            *cells.entry(cell).or_default() |= echo.matter == Matter::Mover;
        }
    }
    cells
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_area_is_the_chance_that_a_person_outranks_a_wall_and_ties_count_half() {
        let mut tally = Tally::EMPTY;
        for conflict in [1.0, 0.6, 0.0] {
            tally.count(conflict, true);
        }
        for conflict in [0.7, 0.2, 0.0, 0.0] {
            tally.count(conflict, false);
        }
        let expected = [(4.0 + 3.0 + 1.0) / 12.0, 2.0 / 3.0, 2.0 / 3.0, 0.25];
        for ((key, value), expected) in tally.figures().into_iter().zip(expected) {
            assert!((value - expected).abs() < 1e-12, "{key} is {value}");
        }
    }
}
