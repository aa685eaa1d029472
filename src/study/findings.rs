//! What one study found.

use serde_json::Value;

use super::comparison::{self, Comparison, Measure};
use super::rows::Rows;
use crate::report::{Figure, Table};

const HOW_TO_READ: &str = "All rules see the same scans. d is Cohen's d of the runs' differences. \
    Equivalent means that the 90% interval lies within the margin, the outer grey lines in the \
    plots (TOST at 5%). The sweep tries margins from half to twice that. Holm's correction covers \
    this study's comparisons, and a Bayes factor above 1 speaks for equivalence.";

/// A part of a report. The terminal shows the titles, verdicts and tables only.
pub(super) enum Part {
    Title(&'static str),
    Verdict(String),
    Text(String),
    Note(String),
    Table(Table),
    /// A table that opens on a click.
    Details(&'static str, Table),
    Figures(Vec<Figure>),
}

/// The results of one study.
pub(super) struct Findings {
    pub study: &'static str,
    pub rows: Rows,
    pub comparisons: Vec<Comparison>,
    /// Entries for further lists in the JSON, by the lists' keys.
    pub entries: Vec<(&'static str, Value)>,
    pub parts: Vec<Part>,
}

impl Findings {
    pub fn new(study: &'static str) -> Self {
        Self {
            study,
            rows: Rows::default(),
            comparisons: Vec::new(),
            entries: Vec::new(),
            parts: Vec::new(),
        }
    }

    pub fn add(&mut self, parts: impl IntoIterator<Item = Part>) {
        self.parts.extend(parts);
    }

    /// Starts a section with what it is about.
    pub fn introduce(&mut self, title: &'static str, text: &str) {
        self.add([Part::Title(title), Part::Text(text.into())]);
    }

    /// Compares two rules, the Bayesian one first.
    pub fn compare(&mut self, condition: &str, rules: [&str; 2], measures: &[Measure]) {
        let compare = |&measure| Comparison::new(self.study, &self.rows, condition, rules, measure);
        self.comparisons.extend(measures.iter().map(compare));
        comparison::correct(&mut self.comparisons);
    }

    /// Shows all comparisons: a table, forest plots, and every statistic.
    pub fn show_comparisons(&mut self) {
        let all = &self.comparisons;
        self.parts.extend([
            Part::Table(comparison::summary(all)),
            Part::Figures(comparison::forests(all)),
            Part::Details("All statistics", comparison::details(all)),
            Part::Note(HOW_TO_READ.into()),
        ]);
    }
}
