//! The maps of a report, all over the same rectangle.

use super::labels::Labels;
use super::metrics::{UNDECIDED, is_decided};
use super::sample::Map;
use crate::fusion::Reading;
use crate::grid::{Cell, CellRect};
use crate::map_files::Raster;
use crate::map_files::picture::Palette;
use crate::mapping::{Layer, MapView, percent};
use crate::report::Figure;

/// The most pixels on a picture's side.
const LONGEST_SIDE: usize = 1400;

const WHITE: [u8; 3] = [255; 3];
const BLACK: [u8; 3] = [0; 3];

#[derive(Clone, Debug, Default)]
pub(super) struct Pictures {
    /// The side of the pictures, in cells.
    pub extent: [usize; 2],
    /// Each probability, then the labels.
    pub maps: Vec<Figure>,
    /// Belief, plausibility and ignorance of each rule that has them.
    pub bounds: Vec<Figure>,
    pub disagreements: Vec<Figure>,
}

impl Pictures {
    /// The first of `maps` is the one that the others are compared with.
    pub fn new(maps: &[(&str, Map)], with_ignorance: &[MapView], labels: &Labels) -> Self {
        let frame = Frame::around(maps[0].1, labels);
        let probabilities = maps.iter().map(|&(name, map)| frame.probability(name, map));
        let bounds = with_ignorance.iter().flat_map(|&view| frame.bounds(view));
        let rivals = maps[1..].iter();
        Self {
            extent: [frame.rect.width(), frame.rect.height()],
            maps: probabilities.chain([frame.labels(labels)]).collect(),
            bounds: bounds.collect(),
            disagreements: rivals
                .filter_map(|&rival| frame.disagreement(maps[0], rival))
                .collect(),
        }
    }
}

/// The cells that are shown. A pixel takes the highest value of its cells, so walls survive.
struct Frame {
    rect: CellRect,
    cells_per_pixel: usize,
}

impl Frame {
    fn around(map: Map, labels: &Labels) -> Self {
        let mut rect = CellRect::of(labels.cells[0].cell);
        let mut include = |cell| rect = rect.union(CellRect::of(cell));
        labels.cells.iter().for_each(|label| include(label.cell));
        map.for_each(labels.grid, |cell, _| include(cell));
        let rect = rect.padded(3);
        Self {
            rect,
            cells_per_pixel: rect.width().max(rect.height()).div_ceil(LONGEST_SIDE),
        }
    }

    fn draw(&self, paint: impl FnOnce(&mut dyn FnMut(Cell, i8))) -> Raster {
        let step = self.cells_per_pixel as i32;
        let corner = self.rect.min;
        let pixel = |cell: Cell| Cell::new((cell.x - corner.x) / step, (cell.y - corner.y) / step);
        let mut raster = Raster::unknown(CellRect {
            min: Cell::default(),
            max: pixel(self.rect.max),
        });
        paint(&mut |cell, value| raster.raise(pixel(cell), value));
        raster
    }

    fn labels(&self, labels: &Labels) -> Figure {
        let raster = self.draw(|paint| {
            for label in &labels.cells {
                paint(label.cell, label.occupied.into());
            }
        });
        let classes = [(WHITE, "free"), (BLACK, "occupied")];
        keyed("Labels, from the test scans", &raster, &classes)
            .with_key(Palette::UNKNOWN, "no label")
    }

    fn probability(&self, name: &str, map: Map) -> Figure {
        let raster = self.draw(|paint| map.for_each(self.rect, |cell, p| paint(cell, percent(p))));
        figure(name, &raster, &Palette::of(Layer::Probability))
    }

    fn bounds(&self, view: MapView) -> [Figure; 3] {
        let layer = |layer: Layer, share: fn(&Reading) -> f64| {
            let raster = self.draw(|paint| {
                view.for_each(self.rect, |cell, read| paint(cell, percent(share(read))));
            });
            let caption = format!("{}: {}", view.name(), layer.name());
            figure(&caption, &raster, &Palette::of(layer))
        };
        [
            layer(Layer::Belief, |reading| reading.belief),
            layer(Layer::Plausibility, |reading| reading.plausibility),
            layer(Layer::Ignorance, |reading| reading.ignorance),
        ]
    }

    /// `None` if the two find the very same obstacles.
    fn disagreement(&self, first: (&str, Map), second: (&str, Map)) -> Option<Figure> {
        let is_obstacle = |p: f64| is_decided(p) && p > UNDECIDED;
        let mut only = [0, 0];
        let raster = self.draw(|paint| {
            for (side, (ours, theirs)) in [(first, second), (second, first)].iter().enumerate() {
                ours.1.for_each(self.rect, |cell, p| {
                    let is_alone = is_obstacle(p) && !is_obstacle(theirs.1.probability(cell));
                    only[side] += usize::from(is_alone);
                    let class = if is_alone {
                        2 + side as i8
                    } else {
                        is_obstacle(p).into()
                    };
                    paint(cell, class);
                });
            }
        });
        let [ours, theirs] = [(first.0, only[0]), (second.0, only[1])]
            .map(|(name, cells)| format!("only {name}: {cells} cells"));
        let classes = [
            (WHITE, "neither"),
            ([150; 3], "both"),
            ([0, 90, 255], &ours),
            ([235, 40, 0], &theirs),
        ];
        let caption = format!("Obstacles of {} and {}", first.0, second.0);
        (only != [0, 0]).then(|| keyed(&caption, &raster, &classes))
    }
}

fn figure(caption: &str, raster: &Raster, palette: &Palette) -> Figure {
    Figure::map(caption, &raster.values, raster.rect.width(), palette)
}

/// A picture of the values 0, 1, 2 and so on, each with its colour and meaning.
fn keyed(caption: &str, raster: &Raster, classes: &[([u8; 3], &str)]) -> Figure {
    let colours: Vec<_> = classes.iter().map(|class| class.0).collect();
    let plain = figure(caption, raster, &Palette::classes(&colours));
    classes.iter().fold(plain, |figure, &(colour, meaning)| {
        figure.with_key(colour, meaning)
    })
}
