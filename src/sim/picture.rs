//! Pictures of worlds and maps with things drawn on them.

use super::world::World;
use crate::grid::{Cell, CellRect, Lattice, Point};
use crate::map_files::picture::Palette;
use crate::mapping::{Layer, MapView, UNKNOWN};
use crate::report::Figure;

/// Pixel values are this many greys, then as many reds, then the inks.
const SHADES: i8 = 32;

/// A colour to draw with.
#[derive(Clone, Copy)]
pub(crate) enum Ink {
    Blue,
    Orange,
    Green,
}

const INKS: [[u8; 3]; 3] = [[0, 114, 178], [230, 130, 0], [0, 158, 115]];
const RED: [u8; 3] = [215, 25, 60];

pub(crate) struct Picture {
    lattice: Lattice,
    rect: CellRect,
    pixels: Vec<i8>,
    keys: Vec<([u8; 3], &'static str)>,
}

fn shade(percent: i8) -> i8 {
    (i32::from(percent) * i32::from(SHADES - 1) / 100) as i8
}

impl Picture {
    pub fn of_world(world: &World) -> Self {
        Self {
            lattice: world.lattice,
            rect: world.rect,
            pixels: world
                .walls()
                .map(|wall| i8::from(wall) * shade(100))
                .collect(),
            keys: Vec::new(),
        }
    }

    /// A layer from white at 0 to black at 100.
    pub fn of_map(map: MapView, layer: Layer, rect: CellRect) -> Self {
        let grey = |value| {
            if value == UNKNOWN {
                value
            } else {
                shade(value)
            }
        };
        Self {
            lattice: map.lattice(),
            rect,
            pixels: map.render(layer, rect).into_iter().map(grey).collect(),
            keys: Vec::new(),
        }
    }

    /// The probability, and over it the conflict layer in red.
    pub fn of_conflict(map: MapView, rect: CellRect) -> Self {
        let mut picture = Self::of_map(map, Layer::Probability, rect);
        let conflicts = map.render(Layer::Conflict, rect);
        for (pixel, level) in picture.pixels.iter_mut().zip(conflicts) {
            if shade(level) > (*pixel / 4).max(0) {
                *pixel = SHADES + shade(level);
            }
        }
        picture.keys.push((RED, "conflict"));
        picture
    }

    /// Colours cells. `meaning` goes into the legend.
    pub fn mark(
        mut self,
        cells: impl IntoIterator<Item = Cell>,
        ink: Ink,
        meaning: &'static str,
    ) -> Self {
        for cell in cells.into_iter().filter(|&cell| self.rect.contains(cell)) {
            self.pixels[self.rect.offset(cell)] = 2 * SHADES + ink as i8;
        }
        self.keys.push((INKS[ink as usize], meaning));
        self
    }

    /// Draws a dot at each point, large enough to show when the picture is scaled down.
    pub fn dots(
        self,
        points: impl IntoIterator<Item = Point>,
        ink: Ink,
        meaning: &'static str,
    ) -> Self {
        let (lattice, reach) = (self.lattice, self.rect.width() as i32 / 400);
        let cells = points.into_iter().filter_map(|point| lattice.cell(point));
        let dots = cells.flat_map(|cell| CellRect::of(cell).padded(reach).cells());
        self.mark(dots, ink, meaning)
    }

    /// Draws a circle around each point.
    pub fn rings(self, centres: &[Point], radius: f64, ink: Ink, meaning: &'static str) -> Self {
        let ring = |centre: &Point| {
            let Point { x, y } = *centre;
            let angles = (0..360).map(|degrees| f64::from(degrees).to_radians().sin_cos());
            angles.map(move |(sin, cos)| Point::new(x + radius * cos, y + radius * sin))
        };
        self.dots(centres.iter().flat_map(ring), ink, meaning)
    }

    pub fn figure(&self, caption: &str) -> Figure {
        let ramp = |full: [u8; 3]| {
            let blend = move |step: i8, full: u8| {
                255 - (u32::from(255 - full) * step as u32 / (SHADES - 1) as u32) as u8
            };
            (0..SHADES).map(move |step| full.map(|channel| blend(step, channel)))
        };
        let colours: Vec<_> = ramp([0; 3]).chain(ramp(RED)).chain(INKS).collect();
        let palette = Palette::classes(&colours);
        let figure = Figure::map(caption, &self.pixels, self.rect.width(), &palette);
        let with_key = |figure: Figure, &(colour, meaning)| figure.with_key(colour, meaning);
        self.keys.iter().fold(figure, with_key)
    }
}
