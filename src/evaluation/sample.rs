//! A map as the labels see it.

use super::bootstrap::Estimate;
use super::labels::Labels;
use super::metrics::{self, Metric, Metrics, UNDECIDED};
use super::{Delta, Protocol, Score};
use crate::grid::{Cell, CellRect};
use crate::map_files::Raster;
use crate::mapping::{MapView, UNKNOWN};
use crate::settings::Settings;

/// Probabilities on the labels' lattice.
#[derive(Clone, Copy)]
pub(super) enum Map<'a> {
    Fused(MapView<'a>),
    /// In percent.
    Foreign(&'a Raster),
}

impl Map<'_> {
    pub fn probability(self, cell: Cell) -> f64 {
        let known = match self {
            Self::Fused(view) => view.read(cell).map(|reading| reading.probability),
            Self::Foreign(raster) => Some(raster.get(cell))
                .filter(|&percent| percent != UNKNOWN)
                .map(|percent| f64::from(percent) / 100.0),
        };
        known.unwrap_or(UNDECIDED)
    }

    /// Visits the probability of each observed cell of a rectangle.
    pub fn for_each(self, rect: CellRect, mut visit: impl FnMut(Cell, f64)) {
        match self {
            Self::Fused(view) => view.for_each(rect, |cell, read| visit(cell, read.probability)),
            Self::Foreign(raster) => raster
                .known()
                .filter(|&(cell, _)| rect.contains(cell))
                .for_each(|(cell, _)| visit(cell, self.probability(cell))),
        }
    }

    fn entropy(self, grid: CellRect) -> f64 {
        let mut information = 0.0;
        self.for_each(grid, |_, p| information += 1.0 - metrics::entropy(p));
        1.0 - information / grid.area() as f64
    }
}

/// A map's probability in each labelled cell.
pub(super) struct Sample<'a> {
    map: Map<'a>,
    labels: &'a Labels,
    probabilities: Vec<f64>,
}

impl<'a> Sample<'a> {
    pub fn new(map: Map<'a>, labels: &'a Labels) -> Self {
        let cells = labels.cells.iter();
        Self {
            probabilities: cells.map(|label| map.probability(label.cell)).collect(),
            map,
            labels,
        }
    }

    /// Each labelled cell's probability, and whether it is occupied.
    pub fn cells(&self) -> impl Iterator<Item = (f64, bool)> + Clone {
        let occupied = self.labels.cells.iter().map(|label| label.occupied);
        self.probabilities.iter().copied().zip(occupied)
    }

    /// For sharpness, cells without a label count as undecided. Recall is of the cells that
    /// `seen` observed, so a map cannot raise it by leaving cells unknown.
    pub fn score(&self, backend: &str, splits: usize, seen: MapView, settings: &Settings) -> Score {
        let Self { map, labels, .. } = *self;
        let filled = |cell| {
            if labels.contains(cell) {
                map.probability(cell)
            } else {
                UNDECIDED
            }
        };
        let slope = |cell| metrics::gradient(labels.grid, cell, filled);
        let sharpness = metrics::mean(labels.obstacles().map(slope));
        let recall = |occupied: bool, is_found: &dyn Fn(f64) -> bool| {
            let cells = labels.cells.iter().zip(&self.probabilities);
            let class = cells
                .filter(|(label, _)| label.occupied == occupied && seen.read(label.cell).is_some());
            metrics::mean(class.map(|(_, &p)| f64::from(metrics::is_decided(p) && is_found(p))))
        };
        Score {
            backend: backend.to_owned(),
            splits,
            metrics: Metrics::new(self.cells(), sharpness, map.entropy(labels.grid)),
            obstacle_recall: recall(true, &|p| p >= settings.occupied_thresh),
            free_recall: recall(false, &|p| p <= settings.free_thresh),
        }
    }

    /// What the labelled cell with this index adds to a paired metric.
    fn term(&self, metric: Metric, index: usize) -> f64 {
        let (p, label) = (self.probabilities[index], self.labels.cells[index]);
        match metric {
            Metric::CellAccuracy => metrics::correctness(p, label.occupied),
            Metric::BrierScore => metrics::squared_error(p, label.occupied),
            _ => metrics::gradient(self.labels.grid, label.cell, |c| self.map.probability(c)),
        }
    }
}

/// The cells on which two maps are compared for one metric: obstacles for sharpness, and
/// otherwise those that both decide.
pub(super) struct Pairing {
    metric: Metric,
    indices: Vec<usize>,
}

impl Pairing {
    /// The metrics that are means over labelled cells, and so can be paired.
    pub const METRICS: [Metric; 3] = [
        Metric::CellAccuracy,
        Metric::BoundarySharpness,
        Metric::BrierScore,
    ];

    pub fn new(metric: Metric, first: &Sample, second: &Sample) -> Self {
        let counts = |&index: &usize| match metric {
            Metric::BoundarySharpness => first.labels.cells[index].occupied,
            _ => [first, second]
                .iter()
                .all(|sample| metrics::is_decided(sample.probabilities[index])),
        };
        Self {
            metric,
            indices: (0..first.probabilities.len()).filter(counts).collect(),
        }
    }

    /// The first map minus the second, for each metric that has cells to pair.
    pub fn deltas(
        backend: &str,
        splits: usize,
        [first, second]: [&Sample; 2],
        protocol: &Protocol,
    ) -> Vec<Delta> {
        let delta = |metric| {
            let estimate = Self::new(metric, first, second).delta(first, second, protocol)?;
            Some(Delta {
                backend: backend.to_owned(),
                splits,
                metric,
                delta: estimate.delta,
                ci95: estimate.ci95,
                cells: estimate.cells,
                blocks: estimate.blocks,
            })
        };
        Self::METRICS.into_iter().filter_map(delta).collect()
    }

    /// The mean of `first` minus `second` over the cells; `None` if there are none.
    pub fn delta(&self, first: &Sample, second: &Sample, protocol: &Protocol) -> Option<Estimate> {
        let differences = self.indices.iter().map(|&index| {
            let difference = first.term(self.metric, index) - second.term(self.metric, index);
            (first.labels.cells[index].cell, difference)
        });
        Estimate::new(differences, first.labels.grid, protocol)
    }
}
