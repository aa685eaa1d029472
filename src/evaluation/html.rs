//! An evaluation as a page.

use std::path::{Path, PathBuf};

use super::sample::Pairing;
use super::uncertainty::{ErrorCurve, Signal};
use super::{Evaluation, Metric, gap};
use crate::files::FileError;
use crate::report::{Axis, Figure, Interval, Page, Series, Table};
use crate::settings::Table as _;

/// A bin with fewer cells than this is too noisy to plot.
const FEWEST_CELLS: usize = 10;

impl Evaluation {
    /// Writes `report.html`, `results.csv`, `deltas.csv` and `results.json` into a folder, and
    /// returns their paths. `subject` names the recording in the report's title.
    pub fn save(&self, folder: &Path, subject: &str) -> Result<Vec<PathBuf>, FileError> {
        let mut page = Page::new(&format!("Evaluation of {subject}"), &self.basis());
        page.verdict(&self.verdict);
        self.describe(&mut page);
        page.save(folder, &self.attachments())
    }

    /// Adds everything but the verdict to a page.
    pub(crate) fn describe(&self, page: &mut Page) {
        for warning in &self.warnings {
            page.caution(&format!("Warning: {warning}."));
        }
        self.show_maps(page);
        self.show_scores(page);
        self.show_deltas(page);
        self.show_gap(page);
        self.show_bounds(page);
        self.show_calibration(page);
        self.show_method(page);
    }

    /// A map keeps its colour throughout the page. Counts share the colour of Bayes.
    fn colour(&self, backend: &str) -> usize {
        let names = self.results.iter().map(|score| &score.backend);
        let mut names = names.filter(|name| *name != "bayesian_count");
        names.position(|name| name == backend).unwrap_or(0)
    }

    fn show_maps(&self, page: &mut Page) {
        let cells = self.pictures.extent;
        let [width, height] = cells.map(|cells| cells as f64 * self.data.resolution);
        page.heading("Maps")
            .paragraph(&format!(
                "The probability of an obstacle, from white (0) to black (1); pale blue was never \
                 observed. Each picture covers {width:.1} by {height:.1} m. Click one to enlarge it."
            ))
            .figures(self.pictures.maps.clone());
    }

    fn show_scores(&self, page: &mut Page) {
        page.heading("Scores").table(&self.score_table()).note(&format!(
            "Splits: the training scans were mapped in this many parts and merged cell by cell. \
             Accuracy: the share of cells on their label's side of 0.5. Sharpness: the gradient \
             of the probability at obstacles. Obstacles and Free: the share of each label that \
             the map finds where training beams went, at a probability from {} and up to {}. \
             Higher is better for these four. Brier: the mean squared error. Entropy: bits per \
             cell of the whole grid. ECE: the expected calibration error. Lower is better for \
             these three. Cells: the labelled cells that the map decides, on which accuracy, \
             Brier and ECE rest.",
            self.settings.occupied_thresh, self.settings.free_thresh
        ));
    }

    fn show_deltas(&self, page: &mut Page) {
        let Some(table) = self.delta_table() else {
            return;
        };
        let plot = |metric: Metric| {
            let deltas = self.rival_deltas().filter(|delta| delta.metric == metric);
            let mut rows: Vec<_> = deltas
                .map(|delta| Interval {
                    label: format!("{}, {}", delta.backend, delta.splits),
                    colour: self.colour(&delta.backend),
                    value: delta.delta,
                    ends: delta.ci95,
                })
                .collect();
            rows.sort_by_key(|row| row.colour);
            difference_plot(metric, &rows)
        };
        page.heading("Differences")
            .paragraph(
                "Bayes minus each other map on the same cells, by number of splits, with 95% \
                 intervals. An interval that crosses zero shows no clear difference.",
            )
            .figures(Pairing::METRICS.map(plot))
            .table(&table);
        if !self.pictures.disagreements.is_empty() {
            page.heading("Where the maps disagree")
                .paragraph("A cell counts as an obstacle here if its probability is above 0.5.")
                .figures(self.pictures.disagreements.clone());
        }
    }

    fn show_gap(&self, page: &mut Page) {
        let plot = |metric: Metric| {
            let parts = self.gap.iter().filter(|part| part.metric == metric);
            let rows = parts.map(|part| Interval {
                label: part.cause.to_owned(),
                colour: 1,
                value: part.estimate.delta,
                ends: part.estimate.ci95,
            });
            difference_plot(metric, &rows.collect::<Vec<_>>())
        };
        let [bayes, dempster] = gap::passes_per_hit(&self.settings);
        page.heading("Why Bayes and Dempster differ")
            .paragraph(&format!(
                "One hit cancels {bayes:.2} misses under Bayes and {dempster:.2} under Dempster. \
                 {}",
                gap::EXPLANATION
            ))
            .figures(Pairing::METRICS.map(plot))
            .table(&self.gap_table());
    }

    fn show_bounds(&self, page: &mut Page) {
        if !self.pictures.bounds.is_empty() {
            page.heading("Belief and plausibility")
                .paragraph(
                    "Belief is the evidence for an obstacle, and plausibility all that does not \
                     speak against one. Their difference, ignorance, runs from white (0) to brown \
                     (1).",
                )
                .figures(self.pictures.bounds.clone());
        }
        if let Some(table) = self.conflict_table() {
            page.heading("Conflict at a merge")
                .paragraph(
                    "K is the share of Dempster's combined mass in which one part says occupied \
                     and the other free, at cells labelled occupied. The median and quartiles are \
                     of the merges with any conflict.",
                )
                .table(&table);
        }
    }

    fn show_calibration(&self, page: &mut Page) {
        let diagrams = self.reliability.iter();
        let diagrams = diagrams.filter(|diagram| diagram.backend != "bayesian_count");
        let diagrams = diagrams.map(|diagram| {
            let bins = diagram.bins.iter().filter(|bin| bin.cells >= FEWEST_CELLS);
            let series = Series {
                name: diagram.backend.clone(),
                colour: self.colour(&diagram.backend),
                points: bins.map(|bin| (bin.predicted, bin.observed)).collect(),
            };
            let axes = ["Probability", "Share labelled occupied"];
            let [x, y] = axes.map(|title| Axis::new(title).over(0.0..1.0));
            let caption = format!("Reliability of {}", diagram.backend);
            Figure::lines(&caption, x, y, &[series], &[(0.0, 0.0), (1.0, 1.0)])
        });
        page.heading("Calibration")
            .paragraph(&format!(
                "A calibrated map follows the diagonal: of the cells that it puts at 0.8, 80% are \
                 labelled occupied. Bins of fewer than {FEWEST_CELLS} cells are not drawn."
            ))
            .figures(diagrams);

        let mut table = Table::new(["Map", "Signal", "AUROC"]);
        for curve in &self.error_curves {
            let auroc = curve.auroc.map_or("-".into(), |area| format!("{area:.3}"));
            table.row([&curve.backend, curve.signal.title(), &auroc]);
        }
        let signals = [Signal::Ignorance, Signal::Count, Signal::Probability];
        page.heading("Does a map know where it is wrong?")
            .paragraph(
                "The error rate by three reasons for doubt, with doubt growing to the right. Every \
                 cell that a test beam reached counts, so the frontier is included. A cell that \
                 is undecided, or unseen in training, is half an error.",
            )
            .figures(signals.into_iter().filter_map(|s| self.error_plot(s)))
            .table(&table)
            .note(
                "AUROC: among decided cells, the chance that a wrong one is doubted more than a \
                 right one. 0.5 is guessing, and 1 is perfect.",
            );
    }

    fn error_plot(&self, signal: Signal) -> Option<Figure> {
        let curves = || self.error_curves.iter().filter(|c| c.signal == signal);
        let series = |curve: &ErrorCurve| Series {
            name: curve.backend.clone(),
            colour: self.colour(&curve.backend),
            points: (0..)
                .zip(&curve.bins)
                .filter(|(_, bin)| bin.cells >= FEWEST_CELLS)
                .map(|(x, bin)| (f64::from(x), bin.error_rate))
                .collect(),
        };
        let x = Axis::new(signal.title()).named(curves().next()?.bins.iter().map(|bin| bin.bin));
        let bins = self.error_curves.iter().flat_map(|curve| &curve.bins);
        let bins = bins.filter(|bin| bin.cells >= FEWEST_CELLS);
        let highest = bins.map(|bin| bin.error_rate).fold(0.5, f64::max);
        let y = Axis::new("Error rate").over(0.0..highest * 1.05);
        let series: Vec<_> = curves().map(series).collect();
        Some(Figure::lines(signal.title(), x, y, &series, &[]))
    }

    fn show_method(&self, page: &mut Page) {
        let Self { data, protocol, .. } = self;
        let mut table = Table::new(["Setting", "Value"]);
        for (name, value) in [protocol.values(), self.settings.values()].concat() {
            table.row([name, value.to_string()]);
        }
        page.heading("Method")
            .paragraph(&format!(
                "The first {} scans make the maps. The last {} make the labels: a cell that at \
                 least {} of their beams reach is occupied if most of them end in it. Labels \
                 therefore share the errors of the poses, and thin walls that many beams graze \
                 are labelled free. A map from elsewhere that was made with the test scans too \
                 has an advantage. Intervals come from {} draws of blocks of {} by {4} cells. The \
                 grid has {} by {} cells. Pictures and analyses show the maps with the fewest \
                 splits. The defaults follow Berlenko and Krinkin, arXiv:2602.18872.",
                data.train_scans,
                data.test_scans,
                protocol.min_observations,
                protocol.bootstrap_iterations,
                protocol.block_size,
                data.cols,
                data.rows,
            ))
            .folded_table("All settings", &table);
    }
}

fn difference_plot(metric: Metric, rows: &[Interval]) -> Figure {
    let side = if metric.higher_is_better() {
        "Right"
    } else {
        "Left"
    };
    let axis = Axis::new(&format!("{side} of zero favours Bayes"));
    Figure::intervals(metric.title(), axis, rows, &[])
}
