//! What the studies found, for the terminal, JSON, CSV and the report.

use std::fmt;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::findings::{Findings, Part};
use super::{Options, Plan, paper, rows};
use crate::files::FileError;
use crate::report::Page;
use crate::settings::{Table as _, Values};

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
        use crate::settings::Value::Real;
        let parameter = |(name, value): &(String, _)| match value {
            Real(number) if number.is_infinite() => (name.clone(), json!(number.to_string())),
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
