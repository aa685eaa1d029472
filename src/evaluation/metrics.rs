//! How good a map is, given which cells are occupied.

use serde::Serialize;

use crate::grid::{Cell, CellRect};

/// The probability of a cell about which a map says nothing.
pub(crate) const UNDECIDED: f64 = 0.5;

/// Calibration is judged in this many equal bins of probability.
const BINS: usize = 10;

/// One of the [`Metrics`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Metric {
    /// [`Metrics::cell_accuracy`].
    CellAccuracy,
    /// [`Metrics::boundary_sharpness`].
    BoundarySharpness,
    /// [`Metrics::brier_score`].
    BrierScore,
    /// [`Metrics::map_entropy`].
    MapEntropy,
    /// [`Metrics::ece`].
    Ece,
}

impl Metric {
    /// The key in JSON and CSV.
    pub fn name(self) -> &'static str {
        match self {
            Self::CellAccuracy => "cell_accuracy",
            Self::BoundarySharpness => "boundary_sharpness",
            Self::BrierScore => "brier_score",
            Self::MapEntropy => "map_entropy",
            Self::Ece => "ece",
        }
    }

    /// The heading in tables and plots.
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::CellAccuracy => "Accuracy",
            Self::BoundarySharpness => "Sharpness",
            Self::BrierScore => "Brier",
            Self::MapEntropy => "Entropy",
            Self::Ece => "ECE",
        }
    }

    /// Whether the better of two maps has the higher value.
    pub fn higher_is_better(self) -> bool {
        matches!(self, Self::CellAccuracy | Self::BoundarySharpness)
    }
}

/// The scores of one map. A cell is decided if its probability is more than 0.0001 from one half.
/// A mean over no cells is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Metrics {
    /// The share of decided, labelled cells that lie on their label's side of one half.
    pub cell_accuracy: f64,
    /// The mean length of the probability's gradient, per cell, at cells labelled occupied.
    pub boundary_sharpness: f64,
    /// The mean squared error of the probability in decided, labelled cells.
    pub brier_score: f64,
    /// The mean binary entropy of the whole grid, in bits. A cell never observed has 1.
    pub map_entropy: f64,
    /// The expected calibration error of decided, labelled cells, in ten equal bins.
    pub ece: f64,
    /// The number of decided, labelled cells.
    pub scored_cells: usize,
}

impl Metrics {
    /// Scores a grid of probabilities against the truth of every cell. Both are rows of `width`
    /// cells, and a cell never observed has the probability 0.5.
    ///
    /// # Panics
    ///
    /// If the two are not the same whole number of rows, at least one.
    pub fn of_grid(probability: &[f64], occupied: &[bool], width: usize) -> Self {
        let cells = occupied.len();
        assert!(
            cells > 0 && probability.len() == cells && cells.is_multiple_of(width),
            "both grids must be the same whole number of rows"
        );
        let grid = CellRect::new(Cell::default(), width, cells / width);
        let obstacles = grid.cells().filter(|&cell| occupied[grid.offset(cell)]);
        let slope = |cell| gradient(grid, cell, |cell| probability[grid.offset(cell)]);
        Self::new(
            probability.iter().copied().zip(occupied.iter().copied()),
            mean(obstacles.map(slope)),
            mean(probability.iter().map(|&p| entropy(p))),
        )
    }

    /// From each labelled cell's probability and label.
    pub(super) fn new(
        cells: impl Iterator<Item = (f64, bool)> + Clone,
        boundary_sharpness: f64,
        map_entropy: f64,
    ) -> Self {
        let decided = || cells.clone().filter(|&(p, _)| is_decided(p));
        let bins = reliability(cells.clone());
        let scored_cells = bins.iter().map(|bin| bin.cells).sum();
        let miscalibration = |bin: &Bin| (bin.predicted - bin.observed).abs() * bin.cells as f64;
        Self {
            cell_accuracy: mean(decided().map(|(p, label)| correctness(p, label))),
            boundary_sharpness,
            brier_score: mean(decided().map(|(p, label)| squared_error(p, label))),
            map_entropy,
            ece: share(bins.iter().map(miscalibration).sum(), scored_cells),
            scored_cells,
        }
    }

    /// One of the scores.
    pub fn get(&self, metric: Metric) -> f64 {
        match metric {
            Metric::CellAccuracy => self.cell_accuracy,
            Metric::BoundarySharpness => self.boundary_sharpness,
            Metric::BrierScore => self.brier_score,
            Metric::MapEntropy => self.map_entropy,
            Metric::Ece => self.ece,
        }
    }
}

/// Cells of similar probability: a point of a reliability diagram.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Bin {
    /// Their mean probability.
    pub predicted: f64,
    /// The share of them that is labelled occupied.
    pub observed: f64,
    pub cells: usize,
}

/// The bins that hold a decided cell.
pub(super) fn reliability(cells: impl Iterator<Item = (f64, bool)>) -> Vec<Bin> {
    let mut sums = [(0.0, 0.0, 0); BINS];
    for (p, label) in cells.filter(|&(p, _)| is_decided(p)) {
        let sum = &mut sums[((p * BINS as f64) as usize).min(BINS - 1)];
        *sum = (sum.0 + p, sum.1 + f64::from(label), sum.2 + 1);
    }
    let bin = |(predicted, observed, cells)| Bin {
        predicted: share(predicted, cells),
        observed: share(observed, cells),
        cells,
    };
    sums.into_iter().filter(|sum| sum.2 > 0).map(bin).collect()
}

pub(super) fn is_decided(probability: f64) -> bool {
    (probability - UNDECIDED).abs() > 1e-4
}

/// 1 if the probability lies on the label's side of one half, otherwise 0.
pub(super) fn correctness(probability: f64, occupied: bool) -> f64 {
    f64::from((probability > UNDECIDED) == occupied)
}

pub(super) fn squared_error(probability: f64, occupied: bool) -> f64 {
    (probability - f64::from(occupied)).powi(2)
}

/// In bits.
pub(super) fn entropy(probability: f64) -> f64 {
    let p = probability.clamp(1e-10, 1.0 - 1e-10);
    -(p * p.log2() + (1.0 - p) * (1.0 - p).log2())
}

/// The length of the gradient per cell: central differences, and one-sided ones on the grid's edge.
pub(super) fn gradient(grid: CellRect, cell: Cell, probability: impl Fn(Cell) -> f64) -> f64 {
    let slope = |dx: i32, dy: i32| {
        let [before, after] = [-1, 1].map(|sign| {
            let neighbour = Cell::new(cell.x + sign * dx, cell.y + sign * dy);
            if grid.contains(neighbour) {
                neighbour
            } else {
                cell
            }
        });
        let steps = after.x - before.x + after.y - before.y;
        (probability(after) - probability(before)) / f64::from(steps.max(1))
    };
    slope(1, 0).hypot(slope(0, 1))
}

/// `sum / count`, and 0 of nothing.
pub(super) fn share(sum: f64, count: usize) -> f64 {
    if count == 0 { 0.0 } else { sum / count as f64 }
}

pub(super) fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    share(sum, count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_grid_has_the_scores_worked_out_on_paper() {
        let probability = [0.0, 0.75, 0.5, 0.75, 0.0, 1.0];
        let occupied = [false, true, false, false, false, true];
        let metrics = Metrics::of_grid(&probability, &occupied, 3);
        let expected = [
            (Metric::CellAccuracy, 0.8),
            (Metric::BrierScore, (0.0625 + 0.5625) / 5.0),
            (
                Metric::BoundarySharpness,
                (0.25f64.hypot(0.75) + 1f64.hypot(0.5)) / 2.0,
            ),
            (Metric::MapEntropy, (1.0 + 2.0 * 0.811_278_124) / 6.0),
            (Metric::Ece, 0.25 * 2.0 / 5.0),
        ];
        for (metric, value) in expected {
            assert!((metrics.get(metric) - value).abs() < 1e-8, "{metric:?}");
        }
        assert_eq!(metrics.scored_cells, 5);
    }

    #[test]
    fn a_map_that_decides_nothing_has_finite_scores() {
        let expected = Metrics {
            map_entropy: 1.0,
            ..Metrics::default()
        };
        assert_eq!(Metrics::of_grid(&[0.5], &[false], 1), expected);
    }
}
