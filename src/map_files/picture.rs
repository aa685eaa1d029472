//! Layers as PNG pictures.

use std::io::{self, Write};

use crate::mapping::Layer;

/// A colour for each value of a layer, taken as a byte, so that unknown is 255.
pub(crate) struct Palette([[u8; 3]; 256]);

impl Palette {
    /// The colour of cells that were never observed. It is no grey, so it cannot be taken for 50%.
    pub const UNKNOWN: [u8; 3] = [203, 214, 224];

    /// Colours that blend evenly from the first stop at 0 to the last at 100.
    pub fn ramp(stops: &[[u8; 3]]) -> Self {
        Self(std::array::from_fn(|value| {
            if value > 100 {
                return Self::UNKNOWN;
            }
            let position = value as f64 / 100.0 * (stops.len() - 1) as f64;
            let (low, high) = (stops[position as usize], stops[position.ceil() as usize]);
            let blend =
                |a: u8, b: u8| f64::from(a) + (f64::from(b) - f64::from(a)) * position.fract();
            [0, 1, 2].map(|channel| blend(low[channel], high[channel]).round() as u8)
        }))
    }

    /// One colour for each of the values 0, 1, 2 and so on.
    pub fn classes(colours: &[[u8; 3]]) -> Self {
        Self(std::array::from_fn(|value| {
            *colours.get(value).unwrap_or(&Self::UNKNOWN)
        }))
    }

    pub fn of(layer: Layer) -> Self {
        const WHITE: [u8; 3] = [255; 3];
        match layer {
            Layer::Ignorance => Self::ramp(&[WHITE, [240, 170, 40], [130, 60, 0]]),
            Layer::Count => Self::ramp(&[WHITE, [20, 70, 160]]),
            Layer::Conflict => Self::ramp(&[WHITE, [215, 25, 60]]),
            Layer::Always => Self::ramp(&[WHITE, [20, 70, 140]]),
            Layer::Ever => Self::ramp(&[WHITE, [140, 20, 70]]),
            _ => Self::ramp(&[WHITE, [0; 3]]),
        }
    }
}

/// Writes a PNG with one pixel per cell. `rows` writes the values as bytes, top row first.
pub(crate) fn write_png(
    output: impl Write,
    (width, height): (usize, usize),
    palette: &Palette,
    rows: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut encoder = png::Encoder::new(output, width as u32, height as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette.0.as_flattened());
    encoder.set_deflate_compression(png::DeflateCompression::Level(3));
    encoder.set_filter(png::Filter::NoFilter);
    let mut writer = encoder.write_header()?;
    let mut stream = writer.stream_writer()?;
    rows(&mut stream)?;
    stream.finish()?;
    Ok(writer.finish()?)
}

/// The PNG of `OccupancyGrid` data: at least one row of `width` values, lowest row first.
pub(crate) fn png_of(values: &[i8], width: usize, palette: &Palette) -> io::Result<Vec<u8>> {
    let mut png = Vec::new();
    write_png(&mut png, (width, values.len() / width), palette, |output| {
        output.write_all(&top_down(values, width, |value| value as u8))
    })?;
    Ok(png)
}

/// `OccupancyGrid` data as pixels. An image starts with its top row.
pub(super) fn top_down(values: &[i8], width: usize, pixel: impl Fn(i8) -> u8) -> Vec<u8> {
    let mut pixels = Vec::with_capacity(values.len());
    for row in values.rchunks(width) {
        pixels.extend(row.iter().map(|&value| pixel(value)));
    }
    pixels
}
