//! Plots of how results spread.

use crate::report::{Figure, colour};
use statrs::statistics::Statistics;

use super::{Axis, Marks};

/// Points along each side of a violin.
const OUTLINE: u32 = 40;

impl Figure {
    /// For each named group, its values as dots, their density as a violin, and their mean as a bar.
    pub fn violins(caption: &str, y: Axis, groups: &[(&str, Vec<f64>)]) -> Self {
        let mut marks = Marks::default();
        for (index, (_, values)) in groups.iter().enumerate() {
            let (x, mean) = (
                index as f64,
                values.iter().sum::<f64>() / values.len() as f64,
            );
            let side = density(values);
            let right = side.iter().map(|&(y, width)| (x + 0.4 * width, y));
            let left = side.iter().rev().map(|&(y, width)| (x - 0.4 * width, y));
            marks.areas.push((index, right.chain(left).collect()));
            let bar = vec![(x - 0.25, mean), (x + 0.25, mean)];
            marks.lines.push((index, bar));
            // Neighbouring dots step aside, so that equal values stay apart.
            let dot = |(i, &y)| (index, (x + 0.04 * f64::from(i % 5 - 2), y));
            marks.dots.extend((0..).zip(values).map(dot));
        }
        let x = Axis::new("").named(groups.iter().map(|(name, _)| name));
        marks.figure(caption, 260, &x, &y)
    }

    /// For each named series of `[x, y, reach]`, a line in a band of that reach above and below.
    pub fn bands(caption: &str, x: Axis, y: Axis, series: &[(&str, Vec<[f64; 3]>)]) -> Self {
        let mut marks = Marks::default();
        for (index, (_, points)) in series.iter().enumerate() {
            let edge = |side: f64| {
                let defined = points.iter().filter(|point| point[2].is_finite());
                defined.map(move |&[x, y, reach]| (x, y + side * reach))
            };
            marks
                .areas
                .push((index, edge(1.0).chain(edge(-1.0).rev()).collect()));
            marks.lines.push((index, edge(0.0).collect()));
            marks.dots.extend(edge(0.0).map(|point| (index, point)));
        }
        let with_key = |figure: Self, (index, (name, _)): (usize, &(&str, _))| {
            figure.with_key(colour(index), name)
        };
        series
            .iter()
            .enumerate()
            .fold(marks.figure(caption, 290, &x, &y), with_key)
    }
}

/// A Gaussian kernel estimate with Scott's bandwidth, scaled to a peak of 1, as `(value, density)`.
/// It is empty if the values do not differ.
fn density(values: &[f64]) -> Vec<(f64, f64)> {
    let bandwidth = values.std_dev() * (values.len() as f64).powf(-0.2);
    if !bandwidth.is_normal() {
        return Vec::new();
    }
    let low = values.iter().copied().fold(f64::MAX, f64::min) - 2.0 * bandwidth;
    let high = values.iter().copied().fold(f64::MIN, f64::max) + 2.0 * bandwidth;
    let at = |step| {
        let y = low + (high - low) * f64::from(step) / f64::from(OUTLINE);
        let kernel = |value: &f64| (-0.5 * ((y - value) / bandwidth).powi(2)).exp();
        (y, values.iter().map(kernel).sum())
    };
    let points: Vec<(f64, f64)> = (0..=OUTLINE).map(at).collect();
    let peak = points.iter().map(|point| point.1).fold(0.0, f64::max);
    points
        .iter()
        .map(|&(y, height)| (y, height / peak))
        .collect()
}
