//! A tuning as text, as a parameter file and as a page.

use std::fmt;
use std::path::{Path, PathBuf};

use super::{Tuning, has_clamp};
use crate::evaluation::Metric;
use crate::evaluation::summary::percent;
use crate::files::FileError;
use crate::report::{Page, Table, fixed, interval};
use crate::settings::Table as _;
use crate::settings::parameter_file::parameter_file;

impl Tuning {
    /// How a parameter file from a tuning begins.
    pub const HEADER: &str = "# Fitted by occfuse tune";

    /// The fitted model, what it was fitted for, and the settings that the user gave.
    pub fn parameter_file(&self, given: &[String]) -> String {
        let mut values = self.settings.values();
        values.retain(|(name, _)| {
            ["backend", "resolution", "l_occ", "l_free"].contains(&name.as_str())
                || (name == "l_max" && has_clamp(&self.settings))
                || given.contains(name)
        });
        let header = format!("{}. The fit holds for this resolution.", Self::HEADER);
        format!("{header}\n{}", parameter_file(&values))
    }

    /// Writes `report.html` into a folder.
    pub fn save(&self, folder: &Path, subject: &str) -> Result<Vec<PathBuf>, FileError> {
        let mut page = Page::new(&format!("Tuning on {subject}"), &self.basis());
        page.verdict(&self.verdict());
        for warning in &self.warnings {
            page.caution(&format!("Warning: {warning}."));
        }
        page.heading("Scores on the test scans")
            .table(&self.table())
            .note(
                "Obstacles and Free: the share of each label that the map finds where training \
                 beams went. The labels are a majority vote, so a model can gain in Brier score \
                 by losing obstacles.",
            )
            .heading("Maps")
            .paragraph("The probability of an obstacle, from white (0) to black (1).")
            .figures([&self.pictures.maps[..], &self.pictures.disagreements].concat());
        page.save(folder, &[])
    }

    /// What speaks against the fitted model.
    pub(super) fn doubts(&self) -> Vec<String> {
        let (before, after) = (&self.before.score, &self.after.score);
        let mut doubts = Vec::new();
        if self.loses_obstacles() {
            doubts.push(format!(
                "on the test scans the fitted model finds {} of the obstacles, down from {}; look \
                 at its walls before a robot relies on them",
                percent(after.obstacle_recall),
                percent(before.obstacle_recall)
            ));
        }
        if after.metrics.brier_score > before.metrics.brier_score {
            let doubt = "the gain does not carry over to the test scans; keep the model you have";
            doubts.push(doubt.to_owned());
        }
        let models = [self.before.model, self.after.model];
        let [was, is] = models.map(|model| (model.l_max / -model.l_free).ceil());
        if has_clamp(&self.settings) && is > 3.0 * was {
            doubts.push(format!(
                "with the fitted l_max, an obstacle that has gone takes up to {is} misses to \
                 clear, not {was}; where things move, set half_life too"
            ));
        }
        doubts
    }

    fn basis(&self) -> String {
        format!(
            "{} models of {} tried on {} scans at {} m; tested on the last {}.",
            self.models_tried,
            self.settings.backend.name(),
            self.train_scans,
            self.settings.resolution,
            self.test_scans
        )
    }

    fn table(&self) -> Table {
        let metrics = [Metric::BrierScore, Metric::CellAccuracy, Metric::Ece];
        let header = [
            &["Model", "l_occ", "l_free", "l_max"][..],
            &metrics.map(Metric::title),
            &["Obstacles", "Free"],
        ];
        let mut table = Table::new(header.concat());
        let refused = self.refused.iter().map(|outcome| ("refused", outcome));
        for (name, outcome) in [("before", &self.before), ("after", &self.after)]
            .into_iter()
            .chain(refused)
        {
            let (model, score) = (outcome.model, &outcome.score);
            let mut row = vec![name.to_owned()];
            row.extend([model.l_occ, model.l_free].map(|value| value.to_string()));
            let clamp = has_clamp(&self.settings).then(|| model.l_max.to_string());
            row.push(clamp.unwrap_or("-".into()));
            row.extend(metrics.map(|metric| fixed(score.metrics.get(metric))));
            row.extend([score.obstacle_recall, score.free_recall].map(percent));
            table.row(row);
        }
        table
    }

    fn verdict(&self) -> String {
        let mut deltas = self.deltas.iter();
        let gain = deltas.find(|delta| delta.metric == Metric::BrierScore);
        let Some(gain) = gain.filter(|_| self.after.model != self.before.model) else {
            let reason = match self.refused {
                Some(_) => "the best other one finds fewer obstacles in the test scans",
                None => "no acceptable one is better",
            };
            return format!("The model stays as it is: {reason}.");
        };
        let [before, after] = [&self.before, &self.after].map(|outcome| &outcome.score);
        let change = after.metrics.brier_score / before.metrics.brier_score.max(1e-300) - 1.0;
        format!(
            "On scans that the fit never saw, the Brier score {} by {} (paired gain {}), and the \
             share of obstacles found goes from {} to {}.",
            if change > 0.0 { "rises" } else { "falls" },
            percent(change.abs()),
            interval(gain.delta, gain.ci95),
            percent(before.obstacle_recall),
            percent(after.obstacle_recall)
        )
    }
}

impl fmt::Display for Tuning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}\n\n{}\n\n{}",
            self.basis(),
            self.table(),
            self.verdict()
        )
    }
}
