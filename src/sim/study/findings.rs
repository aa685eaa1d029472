//! What the studies found, for the terminal, JSON, CSV and the report.

use std::fmt;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::comparison::{self, Comparison, Measure};
use super::rows::{self, Rows};
use super::{Options, Plan, paper};
use crate::evaluation::report::{Figure, Page, Table};
use crate::files::FileError;
use crate::mapping::settings::{Table as _, Values};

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
    parts: Vec<Part>,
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

/// The results of a command.
pub(crate) struct Outcome {
    title: String,
    parameters: Values,
    is_unchanged: bool,
    studies: Vec<Findings>,
    /// Comes before the studies in the report, and after them in the terminal.
    summary: Vec<Part>,
}

impl Outcome {
    pub(super) fn new(plan: &Plan, studies: Vec<Findings>) -> Self {
        let name = match &studies[..] {
            [only] => only.study,
            _ => "all",
        };
        let comparisons = studies.iter().flat_map(|findings| &findings.comparisons);
        Self {
            title: format!("occfuse study {name}"),
            parameters: [
                plan.options.values(),
                plan.scenario.clone(),
                plan.settings.clone(),
            ]
            .concat(),
            is_unchanged: plan.is_unchanged(),
            summary: paper::against_the_paper(comparisons),
            studies,
        }
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        self.studies.iter().flat_map(|findings| &findings.parts)
    }

    pub fn json(&self) -> Value {
        use crate::mapping::settings::Value::Real;
        let parameter = |(name, value): &(String, _)| match value {
            Real(number) if number.is_infinite() => (name.clone(), json!("inf")),
            _ => (name.clone(), json!(value)),
        };
        let parameters: Map<_, _> = self.parameters.iter().map(parameter).collect();
        let each = || self.studies.iter();
        let mut json = json!({
            "parameters": parameters,
            "comparisons": each().flat_map(|one| &one.comparisons).collect::<Vec<_>>(),
            "results": each().flat_map(|one| one.rows.means(one.study)).collect::<Vec<_>>(),
        });
        let entries = || each().flat_map(|one| &one.entries);
        for key in rows::distinct(entries().map(|(key, _)| *key)) {
            let list = entries().filter(|entry| entry.0 == key);
            json[key] = list.map(|(_, entry)| entry.clone()).collect();
        }
        json
    }

    /// Writes the report, the JSON and each run's figures, and returns their paths.
    pub fn save(&self, folder: &Path) -> Result<Vec<PathBuf>, FileError> {
        let rows = self.studies.iter().map(|one| (one.study, &one.rows));
        let files = [
            ("runs.csv", rows::csv(&rows.collect::<Vec<_>>())),
            ("results.json", format!("{:#}\n", self.json()).into_bytes()),
        ];
        self.page().save(folder, &files)
    }

    fn page(&self) -> Page {
        let defaults = Options::default().values();
        let is_telling = |entry: &&(String, _)| {
            matches!(&*entry.0, "runs" | "seed") || !defaults.contains(entry)
        };
        let parameter = |(name, value): &(String, _)| format!("{name} {value}").replace('"', "");
        let parameters: Vec<_> = self
            .parameters
            .iter()
            .filter(is_telling)
            .map(parameter)
            .collect();
        let mut page = Page::new(
            &self.title,
            &format!("A simulation with {}", parameters.join(", ")),
        );
        if !self.is_unchanged {
            page.caution("Parameters were overridden. The descriptions below give the defaults.");
        }
        for part in self.summary.iter().chain(self.parts()) {
            match part {
                Part::Title(title) => page.heading(title),
                Part::Verdict(text) => page.verdict(text),
                Part::Text(text) => page.paragraph(text),
                Part::Note(text) => page.note(text),
                Part::Table(table) => page.table(table),
                Part::Details(summary, table) => page.folded_table(summary, table),
                Part::Figures(figures) => page.figures(figures.clone()),
            };
        }
        page
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |part: &Part| match part {
            Part::Title(title) => Some(format!("== {title} ==")),
            Part::Verdict(text) => Some(text.replace(". ", ".\n")),
            Part::Table(table) => Some(table.to_string()),
            _ => None,
        };
        let texts: Vec<_> = self.parts().chain(&self.summary).filter_map(text).collect();
        f.write_str(&texts.join("\n\n"))
    }
}
