//! The figures of single runs, from which every table and plot is made.

use serde_json::{Map, Value};

use super::statistics::Sample;
use crate::report::Table;

/// What one rule achieved in one run. A figure that the run leaves undefined is NaN.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub condition: String,
    pub backend: String,
    pub run: usize,
    pub seed: u64,
    pub figures: Vec<(&'static str, f64)>,
}

impl Row {
    pub fn new(
        condition: &str,
        backend: &str,
        run: usize,
        seed: u64,
        figures: Vec<(&'static str, f64)>,
    ) -> Self {
        Self {
            condition: condition.into(),
            backend: backend.into(),
            run,
            seed,
            figures,
        }
    }

    pub fn get(&self, key: &str) -> f64 {
        let figure = self.figures.iter().find(|(name, _)| *name == key);
        figure.map_or(f64::NAN, |(_, value)| *value)
    }
}

/// A study's rows. Those of one condition and rule are in the order of their runs.
#[derive(Default)]
pub(super) struct Rows(pub Vec<Row>);

/// The items without repeats, in the order of their first appearance.
pub(super) fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}

impl Rows {
    fn of(&self, condition: &str, backend: &str) -> impl Iterator<Item = &Row> {
        let rows = self.0.iter();
        rows.filter(move |row| row.condition == condition && row.backend == backend)
    }

    /// Each condition with each of its rules.
    pub fn groups(&self) -> Vec<(&str, &str)> {
        distinct(self.0.iter().map(|row| (&*row.condition, &*row.backend)))
    }

    /// A figure in the runs that define it.
    pub fn values(&self, condition: &str, backend: &str, key: &str) -> Vec<f64> {
        let values = self.of(condition, backend).map(|row| row.get(key));
        values.filter(|value| !value.is_nan()).collect()
    }

    pub fn sample(&self, condition: &str, backend: &str, key: &str) -> Sample {
        Sample::of(&self.values(condition, backend, key))
    }

    pub fn mean(&self, condition: &str, backend: &str, key: &str) -> f64 {
        self.sample(condition, backend, key).mean
    }

    /// The first rule's figure minus the second's, in the runs that define both.
    pub fn differences(&self, condition: &str, [ours, theirs]: [&str; 2], key: &str) -> Vec<f64> {
        let pairs = self.of(condition, ours).zip(self.of(condition, theirs));
        let differences = pairs.map(|(ours, theirs)| ours.get(key) - theirs.get(key));
        differences.filter(|value| !value.is_nan()).collect()
    }

    /// For each group, an object with the mean of each of its figures.
    pub fn means(&self, study: &str) -> impl Iterator<Item = Value> {
        self.groups().into_iter().map(move |(condition, backend)| {
            let names = [
                ("study", study),
                ("condition", condition),
                ("backend", backend),
            ];
            let mut entry = Map::from_iter(names.map(|(key, name)| (key.into(), name.into())));
            entry.insert("runs".into(), self.of(condition, backend).count().into());
            for key in keys(self.of(condition, backend)) {
                entry.insert(key.into(), self.mean(condition, backend, key).into());
            }
            entry.into()
        })
    }

    /// A table of the means, with a line for each group that has the first of the figures. Each
    /// column is a key, its heading and its decimal places.
    pub fn table(&self, columns: &[(&str, &str, usize)]) -> Table {
        let headings = columns.iter().map(|(_, heading, _)| *heading);
        let mut table = Table::new(["Condition", "Backend"].into_iter().chain(headings));
        for (condition, backend) in self.groups() {
            if keys(self.of(condition, backend)).contains(&columns[0].0) {
                let cell = |&(key, _, places): &(&str, &str, usize)| {
                    decimal(self.mean(condition, backend, key), places)
                };
                let names = [condition, backend].map(String::from);
                table.row(names.into_iter().chain(columns.iter().map(cell)));
            }
        }
        table
    }
}

/// A figure for a table; a dash if it is undefined.
pub(super) fn decimal(value: f64, places: usize) -> String {
    match value.is_finite() {
        true => format!("{value:.places$}"),
        false => "-".into(),
    }
}

fn keys<'a>(rows: impl Iterator<Item = &'a Row>) -> Vec<&'static str> {
    distinct(rows.flat_map(|row| row.figures.iter().map(|(key, _)| *key)))
}

/// The rows of several studies, in full precision.
pub(super) fn csv(studies: &[(&str, &Rows)]) -> Vec<u8> {
    let keys = keys(studies.iter().flat_map(|(_, rows)| &rows.0));
    let names = ["study", "condition", "backend", "run", "seed"];
    let mut table = Table::new(names.iter().chain(&keys));
    for (study, rows) in studies {
        for row in &rows.0 {
            let names = [study, &*row.condition, &*row.backend].map(String::from);
            let numbers = [row.run.to_string(), row.seed.to_string()];
            let figures = keys.iter().map(|key| match row.get(key) {
                value if value.is_nan() => String::new(),
                value => value.to_string(),
            });
            table.row(names.into_iter().chain(numbers).chain(figures));
        }
    }
    table.csv()
}
