//! A picture of a map's obstacles, with paths and marks drawn over them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::Raster;
use super::picture::{Palette, png_of};
use crate::grid::{Cell, CellRect, Lattice, Point, Pose};

/// The longer side of the picture, at most, in pixels.
const SIDE: usize = 2000;
/// The colour of empty space, and then those of [`Ink`].
const COLOURS: [[u8; 3]; 5] = [
    [255; 3],
    [245, 165, 60],
    [40; 3],
    [20, 90, 220],
    [0, 160, 70],
];
/// The digits, as five rows of three bits each, from the top left.
const DIGITS: [u16; 10] = [
    0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717,
];

/// Each is drawn over those before it.
#[derive(Clone, Copy)]
pub(crate) enum Ink {
    Orange = 1,
    Black,
    Blue,
    Green,
}

/// What lies outside the map is cut off.
pub(crate) struct Sketch {
    pixels: Raster,
    corner: Point,
    metres_a_pixel: f64,
}

impl Sketch {
    pub fn new(
        lattice: Lattice,
        bounds: CellRect,
        obstacles: impl IntoIterator<Item = Cell>,
    ) -> Self {
        let shrink = bounds.width().max(bounds.height()).div_ceil(SIDE);
        let [width, height] = [bounds.width(), bounds.height()].map(|cells| cells.div_ceil(shrink));
        let mut sketch = Self {
            pixels: Raster {
                rect: CellRect::new(Cell::new(0, 0), width, height),
                values: vec![0; width * height],
            },
            corner: lattice.corner(bounds.min),
            metres_a_pixel: lattice.resolution * shrink as f64,
        };
        for cell in obstacles {
            sketch.dot(sketch.pixel(lattice.centre(cell)), Ink::Black);
        }
        sketch
    }

    fn pixel(&self, at: Point) -> [f64; 2] {
        [at.x - self.corner.x, at.y - self.corner.y].map(|metres| metres / self.metres_a_pixel)
    }

    fn dot(&mut self, [x, y]: [f64; 2], ink: Ink) {
        self.pixels
            .raise(Cell::new(x.floor() as i32, y.floor() as i32), ink as i8);
    }

    /// The radius of a mark, in pixels.
    fn radius(&self) -> f64 {
        4.0 + self.pixels.rect.width().max(self.pixels.rect.height()) as f64 / 150.0
    }

    pub fn path(&mut self, points: &[Point], ink: Ink) {
        for pair in points.windows(2) {
            let ([x, y], [to_x, to_y]) = (self.pixel(pair[0]), self.pixel(pair[1]));
            let steps = (to_x - x)
                .hypot(to_y - y)
                .ceil()
                .clamp(1.0, 2.0 * SIDE as f64);
            for share in (0..=steps as u32).map(|step| f64::from(step) / steps) {
                self.dot([x + share * (to_x - x), y + share * (to_y - y)], ink);
            }
        }
    }

    pub fn ring(&mut self, centre: Point, ink: Ink) {
        let ([x, y], radius) = (self.pixel(centre), self.radius());
        for (sin, cos) in (0..360).map(|degrees| f64::from(degrees).to_radians().sin_cos()) {
            for radius in [radius, radius + 0.7, radius + 1.4] {
                self.dot([x + radius * cos, y + radius * sin], ink);
            }
        }
    }

    /// A ring with a line along the heading, and a number below 10 behind it.
    pub fn pose(&mut self, pose: &Pose, number: usize, ink: Ink) {
        self.ring(pose.position(), ink);
        let ([x, y], radius, (sin, cos)) = (
            self.pixel(pose.position()),
            self.radius(),
            pose.yaw().sin_cos(),
        );
        for ahead in (0..(5.0 * radius) as u32).map(|it| f64::from(it) / 2.0) {
            for aside in [-0.7, 0.0, 0.7] {
                self.dot(
                    [x + ahead * cos - aside * sin, y + ahead * sin + aside * cos],
                    ink,
                );
            }
        }
        let size = (radius / 2.0) as u32;
        for (right, down) in
            (0..5 * size).flat_map(|down| (0..3 * size).map(move |right| (right, down)))
        {
            if DIGITS[number % 10] >> (14 - down / size * 3 - right / size) & 1 == 1 {
                let (across, up) = (
                    f64::from(right) - 0.75 * radius,
                    1.25 * radius - f64::from(down),
                );
                self.dot(
                    [x - 2.8 * radius * cos + across, y - 2.8 * radius * sin + up],
                    ink,
                );
            }
        }
    }

    pub fn png(&self) -> io::Result<Vec<u8>> {
        png_of(
            &self.pixels.values,
            self.pixels.rect.width(),
            &Palette::classes(&COLOURS),
        )
    }
}

/// Whether a [`Sketch`] has made a file, which its palette tells.
pub(crate) fn is_sketch(file: &Path) -> bool {
    let (mut start, palette) = ([0; 100], [b"PLTE", COLOURS.as_flattened()].concat());
    file.is_file()
        && File::open(file).is_ok_and(|mut file| file.read_exact(&mut start).is_ok())
        && start.windows(palette.len()).any(|bytes| bytes == palette)
}
