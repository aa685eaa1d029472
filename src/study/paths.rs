//! What the planning studies share: pairs of start and goal, and the measures of their paths.

use rand::seq::IndexedRandom;

use super::comparison::Measure;
use super::statistics::Sample;
use crate::grid::Cell;
use crate::sim::Random;
use crate::sim::planner::Floor;

/// Start and goal are at least this many cells apart.
const SHORTEST: i32 = 5;

pub(super) const SUCCESS: Measure = Measure {
    key: "success_rate",
    title: "Success",
    margin: 0.01,
    higher_is_better: true,
};
/// In cells, like the clearance. One cell is the paper's threshold for a difference that matters.
pub(super) const LENGTH: Measure = Measure {
    key: "path_length",
    title: "Length",
    margin: 1.0,
    higher_is_better: false,
};

/// Up to `count` pairs of the cells; fewer only if hardly any are far enough apart.
pub(super) fn draw_pairs(cells: &[Cell], count: usize, random: &mut Random) -> Vec<[Cell; 2]> {
    let draws =
        (0..100 * count).map_while(|_| Some([*cells.choose(random)?, *cells.choose(random)?]));
    let are_apart = |[a, b]: &[Cell; 2]| (a.x - b.x).pow(2) + (a.y - b.y).pow(2) >= SHORTEST.pow(2);
    draws.filter(are_apart).take(count).collect()
}

/// The mean of numbers, or the share of truths; NaN of none.
pub(super) fn mean<T: Into<f64>>(values: impl IntoIterator<Item = T>) -> f64 {
    Sample::of(&values.into_iter().map(T::into).collect::<Vec<_>>()).mean
}

/// The share of the pairs that a floor connects.
pub(super) fn success(floor: &Floor, pairs: &[[Cell; 2]]) -> (&'static str, f64) {
    (
        SUCCESS.key,
        mean(
            pairs
                .iter()
                .map(|&[start, goal]| floor.connects(start, goal)),
        ),
    )
}
