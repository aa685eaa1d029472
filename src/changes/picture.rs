//! The changes as a picture: two colours on a grey map, with a key and a scale.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::{FAINT, Kind, Object};
use crate::edits::Grid;
use crate::grid::{Cell, CellRect, Point};
use crate::map_files::picture::{Palette, png_of};
use crate::mapping::Raster;

/// The map's longer side has between half of this many pixels and all of them.
const SIDE: f64 = 2000.0;

/// Each is drawn over those before it.
#[derive(Clone, Copy)]
enum Ink {
    Unseen,
    SeenOnce,
    Floor,
    Wall,
    Removed,
    Added,
    Text,
}

/// The orange and the blue are Okabe and Ito's, which differ in lightness too.
const COLOURS: [[u8; 3]; 7] = [
    [222, 226, 230],
    [238, 240, 242],
    [255; 3],
    [110; 3],
    [0, 114, 178],
    [230, 159, 0],
    [20; 3],
];

/// The letters of the key and the scale, as five rows of five bits from the top left.
const GLYPHS: [(char, [u8; 5]); 12] = [
    ('0', [14, 17, 17, 17, 14]),
    ('1', [4, 12, 4, 4, 14]),
    ('2', [30, 1, 14, 16, 31]),
    ('5', [31, 16, 30, 1, 30]),
    ('.', [0, 0, 0, 0, 4]),
    ('m', [0, 26, 21, 21, 21]),
    ('A', [14, 17, 31, 17, 17]),
    ('D', [30, 17, 17, 17, 30]),
    ('E', [31, 16, 30, 16, 31]),
    ('M', [17, 27, 21, 17, 17]),
    ('R', [30, 17, 30, 18, 17]),
    ('V', [17, 17, 17, 10, 4]),
];

struct Canvas {
    /// The map begins in row 0, and the key lies below it.
    pixels: Raster,
    corner: Point,
    metres_a_pixel: f64,
}

impl Canvas {
    fn pixel(&self, at: Point) -> Cell {
        let index = |metres: f64| (metres / self.metres_a_pixel).floor() as i32;
        Cell::new(index(at.x - self.corner.x), index(at.y - self.corner.y))
    }

    fn fill(&mut self, rect: CellRect, ink: Ink) {
        rect.cells()
            .for_each(|pixel| self.pixels.raise(pixel, ink as i8));
    }

    /// A frame around an object, which is dashed if that was removed.
    fn frame(&mut self, corners: [Point; 4], kind: Kind) {
        for (from, to) in corners.into_iter().zip(corners.into_iter().cycle().skip(1)) {
            let steps = (from.distance(to) / self.metres_a_pixel).ceil() as u32;
            for step in (0..=steps).filter(|step| kind == Kind::Added || step % 12 < 6) {
                let share = f64::from(step) / f64::from(steps);
                let at = Point::new(
                    from.x + share * (to.x - from.x),
                    from.y + share * (to.y - from.y),
                );
                self.fill(CellRect::of(self.pixel(at)).padded(1), ink_of(kind));
            }
        }
    }

    /// Writes from a lower left corner with dots of a size, and returns the x at which the text ends.
    fn write(&mut self, text: &str, mut at: Cell, dot: i32) -> i32 {
        for letter in text.replace('O', "0").chars() {
            let rows = GLYPHS
                .iter()
                .find(|it| it.0 == letter)
                .map_or([0; 5], |it| it.1);
            for Cell { x, y } in CellRect::new(Cell::default(), 5, 5).cells() {
                if rows[4 - y as usize] >> (4 - x) & 1 == 1 {
                    let corner = Cell::new(at.x + x * dot, at.y + y * dot);
                    self.fill(CellRect::new(corner, dot as usize, dot as usize), Ink::Text);
                }
            }
            at.x += 6 * dot;
        }
        at.x
    }
}

fn ink_of(kind: Kind) -> Ink {
    match kind {
        Kind::Added => Ink::Added,
        Kind::Removed => Ink::Removed,
    }
}

/// A PNG of the older map with the changes. `new` is the newer map on its cells.
pub(crate) fn picture(old: &Grid, new: &Raster, objects: &[Object]) -> io::Result<Vec<u8>> {
    const DOT: i32 = 4;
    let (rect, resolution) = (old.cells.rect, old.lattice.resolution);
    let cells_a_pixel = rect.width().max(rect.height()) as f64 / SIDE;
    let metres_a_pixel = resolution * cells_a_pixel.log2().ceil().exp2();
    let [width, height] = old
        .size()
        .map(|metres| (metres / metres_a_pixel).ceil() as usize);
    let (width, key) = (width.max(250 * DOT as usize), 13 * DOT);
    let all = CellRect::new(Cell::new(0, -key), width, height + key as usize);
    let mut canvas = Canvas {
        pixels: Raster {
            rect: all,
            values: vec![Ink::Unseen as i8; all.area() as usize],
        },
        corner: old.corner(),
        metres_a_pixel,
    };
    let side = (resolution / metres_a_pixel).ceil() as usize;
    let draw = |canvas: &mut Canvas, cell: Cell, ink: Ink| {
        let Point { x, y } = old.lattice.corner(cell);
        let inset = metres_a_pixel.min(resolution) / 2.0;
        canvas.fill(
            CellRect::new(canvas.pixel(Point::new(x + inset, y + inset)), side, side),
            ink,
        );
    };
    for (cell, (&before, &after)) in rect.cells().zip(old.cells.values.iter().zip(&new.values)) {
        match (before, after) {
            (FAINT.., _) | (..0, FAINT..) => draw(&mut canvas, cell, Ink::Wall),
            (0, 0..) => draw(&mut canvas, cell, Ink::Floor),
            (0, _) | (_, 0) => draw(&mut canvas, cell, Ink::SeenOnce),
            _ => {}
        }
    }
    for Object {
        kind,
        cells,
        footprint,
    } in objects
    {
        cells
            .iter()
            .for_each(|cell| draw(&mut canvas, *cell, ink_of(*kind)));
        canvas.frame(footprint.corners(7.0 * metres_a_pixel), *kind);
    }

    canvas.fill(CellRect::new(all.min, width, key as usize), Ink::Floor);
    let (mut x, y) = (4 * DOT, -9 * DOT);
    for kind in [Kind::Added, Kind::Removed] {
        canvas.fill(
            CellRect::new(Cell::new(x, y), 5 * DOT as usize, 5 * DOT as usize),
            ink_of(kind),
        );
        x = canvas.write(&kind.name().to_uppercase(), Cell::new(x + 8 * DOT, y), DOT) + 8 * DOT;
    }
    let metres = round_length(80.0 * f64::from(DOT) * metres_a_pixel);
    let bar = CellRect::new(
        Cell::new(x, y + DOT),
        (metres / metres_a_pixel).round() as usize,
        3 * DOT as usize,
    );
    canvas.fill(bar, Ink::Text);
    canvas.write(
        &format!("{metres} m"),
        Cell::new(bar.max.x + 3 * DOT, y),
        DOT,
    );
    png_of(&canvas.pixels.values, width, &Palette::classes(&COLOURS))
}

/// The greatest of 1, 2 and 5 times a power of ten that is no more than `most`.
fn round_length(most: f64) -> f64 {
    let power = most.log10().floor();
    let factor = [5, 2]
        .into_iter()
        .find(|it| f64::from(*it) * 10_f64.powf(power) <= most);
    format!("{}e{power}", factor.unwrap_or(1))
        .parse()
        .unwrap_or(most)
}

/// Whether [`picture`] has made a file, which its palette tells.
pub(crate) fn is_picture_of_changes(file: &Path) -> bool {
    let (mut start, palette) = ([0; 100], [b"PLTE", COLOURS.as_flattened()].concat());
    file.is_file()
        && File::open(file).is_ok_and(|mut file| file.read_exact(&mut start).is_ok())
        && start.windows(palette.len()).any(|bytes| bytes == palette)
}
