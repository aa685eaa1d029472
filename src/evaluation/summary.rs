//! An evaluation in words and tables.

use std::cell::Cell;
use std::cmp::Ordering;
use std::fmt;

use super::sample::Pairing;
use super::{Delta, Evaluation, Metric, gap};
use crate::report::{Table, fixed, interval, signed};

const METRICS: [Metric; 5] = [
    Metric::CellAccuracy,
    Metric::BoundarySharpness,
    Metric::BrierScore,
    Metric::MapEntropy,
    Metric::Ece,
];

/// A difference that prints as zero decides nothing, however narrow its interval.
const SMALLEST: f64 = 5e-5;

/// An interval from fewer blocks than this decides nothing: that of one block has no width at all.
const FEWEST_BLOCKS: usize = 10;

pub(super) const NO_VERDICT: &str = "No verdict: the scans contradict each other, so these scores \
    measure the poses' error more than the rules.";

pub(super) fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

impl Delta {
    /// Whether Bayes is better (`Greater`) or worse over the whole interval.
    fn outcome(&self) -> Ordering {
        let sign = (self.ci95[0] > 0.0).cmp(&(self.ci95[1] < 0.0));
        if self.blocks < FEWEST_BLOCKS || self.delta.abs() < SMALLEST {
            Ordering::Equal
        } else if self.metric.higher_is_better() {
            sign
        } else {
            sign.reverse()
        }
    }
}

/// How Bayes fares against each other map with the fewest splits.
pub(super) fn verdict(evaluation: &Evaluation) -> String {
    let baseline = &evaluation.results[0];
    // Said once, with the first figure.
    let unit = Cell::new(" percentage points");
    let record = |metric: Metric| {
        let verbs = [
            (Ordering::Greater, "beats"),
            (Ordering::Less, "loses to"),
            (Ordering::Equal, "cannot be told from"),
        ];
        let clause = |(outcome, verb)| {
            let rivals = evaluation.rival_deltas().filter(|delta| {
                (delta.splits, delta.metric, delta.outcome()) == (baseline.splits, metric, outcome)
            });
            let name = |delta: &Delta| match (metric, outcome) {
                (Metric::CellAccuracy, Ordering::Greater | Ordering::Less) => {
                    let points = delta.delta.abs() * 100.0;
                    format!("{} by {points:.2}{}", delta.backend, unit.take())
                }
                _ => delta.backend.clone(),
            };
            listed(rivals.map(name).collect()).map(|names| format!("{verb} {names}"))
        };
        listed(verbs.into_iter().filter_map(clause).collect())
    };
    match record(Metric::CellAccuracy).zip(record(Metric::BrierScore)) {
        Some((accuracy, brier)) => {
            format!("In accuracy, bayesian {accuracy}; in Brier score, it {brier}.")
        }
        None => format!(
            "The bayesian map is right in {} of the cells that it decides, and finds {} of the \
             labelled obstacles.",
            percent(baseline.metrics.cell_accuracy),
            percent(baseline.obstacle_recall)
        ),
    }
}

/// "a", "a and b" or "a, b and c".
fn listed(mut items: Vec<String>) -> Option<String> {
    let last = items.pop()?;
    Some(match items[..] {
        [] => last,
        _ => format!("{} and {last}", items.join(", ")),
    })
}

impl Evaluation {
    /// The deltas, less those of `bayesian_count`, whose probability is the baseline's own.
    pub(super) fn rival_deltas(&self) -> impl Iterator<Item = &Delta> {
        let deltas = self.deltas.iter();
        deltas.filter(|delta| delta.backend != "bayesian_count")
    }

    /// What was mapped and what it was scored against.
    pub(super) fn basis(&self) -> String {
        let data = &self.data;
        let agreement = self
            .agreement
            .map(|share| format!(" Agreement: {share:.2}."));
        let agreement = agreement.unwrap_or_default();
        format!(
            "{} scans mapped at {} m, up to {} m; the last {} label {} cells, {} of them occupied.{agreement}",
            data.train_scans,
            data.resolution,
            self.settings.max_range,
            data.test_scans,
            data.labelled_cells,
            data.labelled_occupied
        )
    }

    pub(super) fn score_table(&self) -> Table {
        let titles = METRICS.map(Metric::title);
        let mut table = Table::new(
            [
                &["Map", "Splits"],
                &titles[..],
                &["Obstacles", "Free", "Cells"],
            ]
            .concat(),
        );
        for score in &self.results {
            let mut row = vec![score.backend.clone(), score.splits.to_string()];
            row.extend(METRICS.map(|metric| fixed(score.metrics.get(metric))));
            row.extend([score.obstacle_recall, score.free_recall].map(percent));
            row.push(score.metrics.scored_cells.to_string());
            table.row(row);
        }
        table
    }

    /// `None` if Bayes has no rival.
    pub(super) fn delta_table(&self) -> Option<Table> {
        let titles = Pairing::METRICS.map(Metric::title);
        let mut table = Table::new([&["Bayes minus", "Splits"], &titles[..]].concat());
        let deltas: Vec<_> = self.rival_deltas().collect();
        for pair in deltas.chunk_by(|a, b| (&a.backend, a.splits) == (&b.backend, b.splits)) {
            let mut row = vec![pair[0].backend.clone(), pair[0].splits.to_string()];
            row.extend(Pairing::METRICS.map(|metric| {
                let delta = pair.iter().find(|delta| delta.metric == metric);
                delta.map_or("-".into(), |delta| interval(delta.delta, delta.ci95))
            }));
            table.row(row);
        }
        (!deltas.is_empty()).then_some(table)
    }

    pub(super) fn gap_table(&self) -> Table {
        let mut table = Table::new(["Bayes minus Dempster", "Ratio", "Clamp", "Rule", "Sum"]);
        for parts in self.gap.chunks(gap::CAUSES.len()) {
            let deltas = parts.iter().map(|part| part.estimate.delta);
            let figures = deltas.clone().chain([deltas.sum()]).map(signed);
            table.row(
                [parts[0].metric.title().to_owned()]
                    .into_iter()
                    .chain(figures),
            );
        }
        table
    }

    /// `None` if nothing was merged.
    pub(super) fn conflict_table(&self) -> Option<Table> {
        let mut table = Table::new([
            "Merge conflict K",
            "Obstacles with K > 0",
            "Median",
            "Quartiles",
        ]);
        for conflict in &self.merge_conflict {
            table.row([
                format!("{} splits", conflict.splits),
                percent(conflict.share_in_conflict),
                fixed(conflict.median),
                [conflict.lower_quartile, conflict.upper_quartile]
                    .map(fixed)
                    .join(", "),
            ]);
        }
        (!self.merge_conflict.is_empty()).then_some(table)
    }

    /// The files that go with the report.
    pub(crate) fn attachments(&self) -> Vec<(&'static str, Vec<u8>)> {
        let names = METRICS.map(Metric::name);
        let others = ["obstacle_recall", "free_recall", "scored_cells"];
        let mut results = Table::new([&["backend", "splits"], &names[..], &others].concat());
        for score in &self.results {
            let mut figures = vec![score.splits as f64];
            figures.extend(METRICS.map(|metric| score.metrics.get(metric)));
            figures.extend([score.obstacle_recall, score.free_recall]);
            figures.push(score.metrics.scored_cells as f64);
            results.row(
                [score.backend.clone()]
                    .into_iter()
                    .chain(figures.iter().map(f64::to_string)),
            );
        }
        let mut deltas = Table::new([
            "backend",
            "splits",
            "metric",
            "delta",
            "ci95_low",
            "ci95_high",
            "cells",
            "blocks",
        ]);
        for delta in &self.deltas {
            let [low, high] = delta.ci95;
            deltas.row([
                &delta.backend as &dyn fmt::Display,
                &delta.splits,
                &delta.metric.name(),
                &delta.delta,
                &low,
                &high,
                &delta.cells,
                &delta.blocks,
            ]);
        }
        let json = serde_json::to_string_pretty(self).expect("all keys are text") + "\n";
        vec![
            ("results.csv", results.csv()),
            ("deltas.csv", deltas.csv()),
            ("results.json", json.into_bytes()),
        ]
    }
}

impl fmt::Display for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}\n", self.basis(), self.score_table())?;
        if let Some(table) = self.delta_table() {
            let key = "Brackets hold 95% intervals. Higher is better for accuracy and sharpness, \
                       lower for Brier.";
            writeln!(f, "{table}\n{key}\n")?;
        }
        for table in [Some(self.gap_table()), self.conflict_table()]
            .iter()
            .flatten()
        {
            writeln!(f, "{table}\n")?;
        }
        f.write_str(&self.verdict.replace(char::is_control, "?"))
    }
}
