//! Plots as inline SVG.

mod spread;

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::{Figure, colour};

const WIDTH: u32 = 380;
const INK: RGBColor = RGBColor(86, 98, 112);
const GRID: RGBColor = RGBColor(230, 235, 240);

/// A named line through points.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub name: String,
    /// An index into the palette. Give a backend the same one throughout a page.
    pub colour: usize,
    pub points: Vec<(f64, f64)>,
}

/// An estimate and its interval.
#[derive(Clone, Debug)]
pub(crate) struct Interval {
    pub label: String,
    /// An index into the palette.
    pub colour: usize,
    pub value: f64,
    pub ends: [f64; 2],
}

/// What an axis shows. Without a range it fits the data.
#[derive(Clone, Debug, Default)]
pub(crate) struct Axis {
    title: String,
    range: Option<Range<f64>>,
    names: Vec<String>,
}

impl Axis {
    pub fn new(title: &str) -> Self {
        Self {
            title: title.to_owned(),
            ..Self::default()
        }
    }

    pub fn over(self, range: Range<f64>) -> Self {
        Self {
            range: Some(range),
            ..self
        }
    }

    /// Names in place of the numbers 0, 1, 2 and so on.
    pub fn named(self, names: impl IntoIterator<Item = impl ToString>) -> Self {
        let names: Vec<_> = names.into_iter().map(|name| name.to_string()).collect();
        let range = -0.5..names.len().max(1) as f64 - 0.5;
        Self { names, ..self }.over(range)
    }

    fn span(&self, values: impl Iterator<Item = f64>) -> Range<f64> {
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let finite = values.filter(|value| value.is_finite());
        let (low, high) = finite.fold((f64::INFINITY, f64::NEG_INFINITY), widen);
        let margin = ((high - low) * 0.06).max(low.abs() * 1e-3).max(1e-5);
        let fitted = if low <= high {
            low - margin..high + margin
        } else {
            0.0..1.0
        };
        self.range.clone().unwrap_or(fitted)
    }

    fn tick(&self, value: f64) -> String {
        if self.names.is_empty() {
            // Adding zero turns -0 into 0.
            return ((value * 1e8).round() / 1e8 + 0.0).to_string();
        }
        let is_whole = (value - value.round()).abs() < 1e-6;
        let name = self.names.get(value.round() as usize).filter(|_| is_whole);
        name.cloned().unwrap_or_default()
    }

    fn ticks(&self) -> usize {
        match self.names.len() {
            0 => 6,
            names => names + 1,
        }
    }

    /// The pixels that the ticks and title need when this axis is the upright one.
    fn breadth(&self) -> u32 {
        let longest = self.names.iter().map(|name| name.chars().count()).max();
        longest.map_or(60, |letters| 14 + 7 * letters.min(26) as u32)
    }
}

/// What is drawn between the axes.
#[derive(Default)]
struct Marks {
    /// Grey lines to compare with.
    guides: Vec<Vec<(f64, f64)>>,
    areas: Vec<(usize, Vec<(f64, f64)>)>,
    lines: Vec<(usize, Vec<(f64, f64)>)>,
    dots: Vec<(usize, (f64, f64))>,
}

impl Figure {
    /// Lines with a legend. `guide` is a grey line to compare with, such as a diagonal, or empty.
    pub fn lines(caption: &str, x: Axis, y: Axis, series: &[Series], guide: &[(f64, f64)]) -> Self {
        let mut marks = Marks::default();
        marks.guides.push(guide.to_vec());
        for line in series {
            marks.lines.push((line.colour, line.points.clone()));
            if line.points.len() <= 25 {
                let dots = line.points.iter().map(|&point| (line.colour, point));
                marks.dots.extend(dots);
            }
        }
        let figure = marks.figure(caption, 290, &x, &y);
        series.iter().fold(figure, |figure, line| {
            figure.with_key(colour(line.colour), &line.name)
        })
    }

    /// One interval a row, from the top down, with a grey line at zero and at each of `guides`.
    pub fn intervals(caption: &str, x: Axis, rows: &[Interval], guides: &[f64]) -> Self {
        let y = Axis::new("").named(rows.iter().rev().map(|row| shortened(&row.label)));
        let upright = |&x: &f64| vec![(x, -0.5), (x, rows.len() as f64 - 0.5)];
        let mut marks = Marks::default();
        marks
            .guides
            .extend(guides.iter().chain(&[0.0]).map(upright));
        for (y, row) in (0..).map(f64::from).zip(rows.iter().rev()) {
            let bar = row.ends.map(|end| (end, y));
            marks.lines.push((row.colour, bar.to_vec()));
            marks.dots.push((row.colour, (row.value, y)));
        }
        marks.figure(caption, 60 + 26 * rows.len().max(1) as u32, &x, &y)
    }
}

/// A label that fits beside a plot, with its middle left out if need be.
fn shortened(label: &str) -> String {
    let letters: Vec<_> = label.chars().collect();
    match letters.len() {
        ..=26 => label.to_owned(),
        length => {
            let parts = [&letters[..12], &['…'], &letters[length - 13..]];
            parts.concat().into_iter().collect()
        }
    }
}

impl Marks {
    fn figure(&self, caption: &str, height: u32, x: &Axis, y: &Axis) -> Figure {
        let mut content = String::new();
        let area = SVGBackend::with_string(&mut content, (WIDTH, height)).into_drawing_area();
        self.draw(area, x, y).expect("memory takes every write");
        Figure {
            content,
            caption: caption.to_owned(),
            legend: Vec::new(),
        }
    }

    fn draw(
        &self,
        area: DrawingArea<SVGBackend, Shift>,
        x: &Axis,
        y: &Axis,
    ) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let lines = self
            .lines
            .iter()
            .chain(&self.areas)
            .map(|(_, points)| points);
        let points = lines.chain(&self.guides).flatten();
        let points = points.chain(self.dots.iter().map(|(_, point)| point));
        let mut chart = ChartBuilder::on(&area)
            .margin_top(10)
            .margin_right(18)
            .x_label_area_size(46)
            .y_label_area_size(y.breadth())
            .build_cartesian_2d(
                x.span(points.clone().map(|point| point.0)),
                y.span(points.map(|point| point.1)),
            )?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(INK)
            .label_style(("sans-serif", 15).into_font().color(&INK))
            .x_desc(&x.title)
            .y_desc(&y.title)
            .x_labels(if y.breadth() > 120 {
                x.ticks().min(4)
            } else {
                x.ticks()
            })
            .y_labels(y.ticks())
            .x_label_formatter(&|&value| x.tick(value))
            .y_label_formatter(&|&value| y.tick(value))
            .draw()?;
        let pen = |index: usize| {
            let [red, green, blue] = colour(index);
            RGBColor(red, green, blue)
        };
        let is_finite = |(x, y): &(f64, f64)| x.is_finite() && y.is_finite();
        chart.draw_series(self.areas.iter().map(|(index, outline)| {
            let outline: Vec<_> = outline.iter().copied().filter(is_finite).collect();
            Polygon::new(outline, pen(*index).mix(0.22).filled())
        }))?;
        let guides = self.guides.iter().map(|line| (INK.mix(0.6).into(), line));
        let lines = self.lines.iter();
        let lines = lines.map(|(index, line)| (pen(*index).stroke_width(2), line));
        for (style, line) in guides.chain(lines) {
            let line = line.iter().copied().filter(is_finite);
            chart.draw_series(LineSeries::new(line, style))?;
        }
        let dots = self.dots.iter().filter(|(_, point)| is_finite(point));
        chart.draw_series(dots.map(|&(index, at)| Circle::new(at, 3, pen(index).filled())))?;
        area.present()
    }
}
