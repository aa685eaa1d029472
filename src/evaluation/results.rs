//! What a trial found.

use serde::Serialize;

use super::bootstrap::Estimate;
use super::conflict::MergeConflict;
use super::metrics::Bin;
use super::pictures::Pictures;
use super::uncertainty::ErrorCurve;
use super::{Metric, Metrics, Protocol};
use crate::intake::Warning;
use crate::settings::Settings;

/// The scores of one map.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The rule's name.
    pub backend: String,
    /// The number of parts that were mapped apart and merged.
    pub splits: usize,
    /// The scores against the labels.
    #[serde(flatten)]
    pub metrics: Metrics,
    /// Of the cells labelled occupied that a training beam reached, the share from
    /// `occupied_thresh` up.
    pub obstacle_recall: f64,
    /// Of the cells labelled free that a training beam reached, the share up to `free_thresh`.
    pub free_recall: f64,
}

/// The Bayesian map minus another, as a mean over the same cells.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Delta {
    /// The other rule's name.
    pub backend: String,
    /// The number of parts that were mapped apart and merged.
    pub splits: usize,
    /// Accuracy and the Brier score are paired on the labelled cells that both maps decide, and
    /// sharpness on all cells labelled occupied.
    pub metric: Metric,
    /// The mean difference.
    pub delta: f64,
    /// Its 95% interval, from a bootstrap over square blocks of cells.
    pub ci95: [f64; 2],
    /// The number of cells compared.
    pub cells: usize,
    /// The number of blocks that they lie in.
    pub blocks: usize,
}

/// The result of a [`Trial`](super::Trial). It displays as the tables of `occfuse eval`, and
/// serialises as its JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Evaluation {
    /// The finding in one sentence.
    pub verdict: String,
    /// 1 minus the share of the training returns that end in a free cell of the Bayesian map, with
    /// no obstacle beside it. It is low if the poses are wrong.
    pub agreement: Option<f64>,
    /// Each rule at each number of splits.
    pub results: Vec<Score>,
    /// Bayes minus each other rule, at each number of splits.
    pub deltas: Vec<Delta>,
    /// Reasons to doubt the figures.
    pub warnings: Vec<String>,
    /// The same, for a caller that tries the advice first.
    #[serde(skip)]
    pub(crate) warnings_with_cures: Vec<Warning>,
    pub(super) data: Data,
    pub(super) merge_conflict: Vec<MergeConflict>,
    /// This and what follows is of the maps with the fewest splits.
    pub(super) gap: Vec<GapPart>,
    pub(super) reliability: Vec<Reliability>,
    pub(super) error_curves: Vec<ErrorCurve>,
    #[serde(skip)]
    pub(super) pictures: Pictures,
    #[serde(skip)]
    pub(super) settings: Settings,
    #[serde(skip)]
    pub(super) protocol: Protocol,
}

impl Evaluation {
    /// The scores of one rule at one number of splits, if the trial had both.
    pub fn score(&self, backend: &str, splits: usize) -> Option<&Score> {
        let is_wanted = |score: &&Score| score.backend == backend && score.splits == splits;
        self.results.iter().find(is_wanted)
    }
}

/// The scans, the grid and the labels.
#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct Data {
    pub train_scans: usize,
    pub test_scans: usize,
    pub resolution: f64,
    pub rows: usize,
    pub cols: usize,
    /// The grid's lower-left corner.
    pub origin: [f64; 2],
    pub labelled_cells: usize,
    pub labelled_occupied: usize,
}

/// What one cause adds to Bayes minus Dempster.
#[derive(Clone, Debug, Serialize)]
pub(super) struct GapPart {
    pub metric: Metric,
    pub cause: &'static str,
    #[serde(flatten)]
    pub estimate: Estimate,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Reliability {
    pub backend: String,
    pub bins: Vec<Bin>,
}
