//! Whether a map knows where it is wrong.

use serde::Serialize;

use super::labels::Labels;
use super::metrics::{UNDECIDED, correctness, is_decided, mean};
use crate::fusion::Reading;
use crate::mapping::MapView;

/// A reason to doubt a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Signal {
    /// Plausibility far above belief.
    Ignorance,
    /// Few observations.
    Count,
    /// A probability near one half.
    Probability,
}

impl Signal {
    pub fn title(self) -> &'static str {
        match self {
            Self::Ignorance => "Pl - Bel",
            Self::Count => "Observations",
            Self::Probability => "Distance of p from 0.5",
        }
    }

    /// The bins from the least doubt to the most: each one's name, and the least doubt in it.
    /// Cells that were never observed follow in a bin of their own.
    fn bins(self) -> [(&'static str, f64); 6] {
        const LEAST: f64 = f64::NEG_INFINITY;
        let (names, doubts) = match self {
            Self::Ignorance => (
                ["<.01", "<.1", "<.25", "<.5", "<.7", "<1"],
                [LEAST, 0.01, 0.1, 0.25, 0.5, 0.7],
            ),
            Self::Count => (
                ["50+", "10-49", "5-9", "3-4", "2", "1"],
                [LEAST, -49.5, -9.5, -4.5, -2.5, -1.5],
            ),
            Self::Probability => (
                [">.499", ">.49", ">.4", ">.3", ">.2", "≤.2"],
                [LEAST, -0.499, -0.49, -0.4, -0.3, -0.2],
            ),
        };
        std::array::from_fn(|bin| (names[bin], doubts[bin]))
    }

    fn doubt(self, reading: &Reading) -> f64 {
        match self {
            Self::Ignorance => reading.ignorance,
            Self::Count => -reading.count.unwrap_or_default(),
            // Rounded, so that the last bit does not rank one end of the clamp above the other.
            Self::Probability => -f64::from((reading.probability - UNDECIDED).abs() as f32),
        }
    }
}

/// Cells with a similar signal.
#[derive(Clone, Debug, Serialize)]
pub(super) struct ErrorBin {
    pub bin: &'static str,
    pub cells: usize,
    /// An undecided cell counts as half an error. 0 without cells.
    pub error_rate: f64,
}

/// A map's errors by one of its signals.
#[derive(Clone, Debug, Serialize)]
pub(super) struct ErrorCurve {
    pub backend: String,
    pub signal: Signal,
    /// Among decided cells, the chance that a wrong one is doubted more than a right one. `None`
    /// unless there are both.
    pub auroc: Option<f64>,
    pub bins: Vec<ErrorBin>,
}

impl ErrorCurve {
    pub fn new(map: MapView, signal: Signal, labels: &Labels) -> Self {
        let bins = signal.bins();
        let mut errors = vec![Vec::new(); bins.len() + 1];
        let mut decided = Vec::new();
        for label in &labels.cells {
            let Some(reading) = map.read(label.cell) else {
                errors[bins.len()].push(0.5);
                continue;
            };
            let doubt = signal.doubt(&reading);
            let mut error = 0.5;
            if is_decided(reading.probability) {
                error = 1.0 - correctness(reading.probability, label.occupied);
                decided.push((doubt, error > 0.0));
            }
            errors[bins[1..].partition_point(|bin| bin.1 <= doubt)].push(error);
        }
        let names = bins.iter().map(|bin| bin.0).chain(["unseen"]);
        let bin = |(bin, errors): (_, Vec<f64>)| ErrorBin {
            bin,
            cells: errors.len(),
            error_rate: mean(errors.into_iter()),
        };
        Self {
            backend: map.name().to_owned(),
            signal,
            auroc: area_under_roc(decided),
            bins: names.zip(errors).map(bin).collect(),
        }
    }
}

/// The chance that a positive case scores above a negative one, with ties counting half. `None`
/// unless there are both kinds.
pub(crate) fn area_under_roc(mut cases: Vec<(f64, bool)>) -> Option<f64> {
    cases.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut positives, mut negatives, mut wins) = (0.0, 0.0, 0.0);
    for tied in cases.chunk_by(|a, b| a.0 == b.0) {
        let positive = tied.iter().filter(|case| case.1).count() as f64;
        let negative = tied.len() as f64 - positive;
        wins += positive * (negatives + negative / 2.0);
        positives += positive;
        negatives += negative;
    }
    (positives > 0.0 && negatives > 0.0).then(|| wins / (positives * negatives))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_area_counts_pairs_and_halves_ties() {
        let cases = vec![(0.9, true), (0.5, false), (0.5, true), (0.1, false)];
        assert_eq!(area_under_roc(cases), Some(3.5 / 4.0));
        assert_eq!(area_under_roc(vec![(0.1, false)]), None);
    }
}
