//! How much two maps contradict each other where they are merged.

use serde::Serialize;

use super::bootstrap::quantile;
use super::labels::Labels;
use super::metrics::share;
use crate::fusion::Reading;
use crate::mapping::MapView;

/// A conflict below this is rounding.
const NEGLIGIBLE: f64 = 1e-10;

/// Dempster's conflict K at the cells labelled occupied. Each merge of a cell counts once.
#[derive(Clone, Debug, Serialize)]
pub(super) struct MergeConflict {
    pub splits: usize,
    pub boundary_cells: usize,
    /// The share of merges with any conflict. The quartiles are of those, and 0 if there are none.
    pub share_in_conflict: f64,
    pub lower_quartile: f64,
    pub median: f64,
    pub upper_quartile: f64,
}

impl MergeConflict {
    /// K for each cell labelled occupied, if these two maps are merged.
    pub fn between(first: MapView, second: MapView, labels: &Labels) -> Vec<f64> {
        let opposed = |a: Reading, b: Reading| a.belief * (1.0 - b.plausibility);
        let conflict = |cell| match (first.read(cell), second.read(cell)) {
            (Some(a), Some(b)) => opposed(a, b) + opposed(b, a),
            _ => 0.0,
        };
        labels.obstacles().map(conflict).collect()
    }

    /// From the conflicts of all the merges that join `splits` parts.
    pub fn new(splits: usize, mut conflicts: Vec<f64>) -> Self {
        let merges = conflicts.len();
        conflicts.retain(|&conflict| conflict > NEGLIGIBLE);
        conflicts.sort_unstable_by(f64::total_cmp);
        let at = |share| match conflicts[..] {
            [] => 0.0,
            _ => quantile(&conflicts, share),
        };
        Self {
            splits,
            boundary_cells: merges / (splits - 1),
            share_in_conflict: share(conflicts.len() as f64, merges),
            lower_quartile: at(0.25),
            median: at(0.5),
            upper_quartile: at(0.75),
        }
    }
}
