//! Map images as shades of grey.

use std::io::Cursor;
use std::path::Path;

use crate::files::FileError;

/// The most pixels of an image.
const MOST_PIXELS: usize = 500_000_000;

/// At least one whole row of pixels, top row first: each a grey, and whether it is opaque.
pub(super) struct Image {
    pub width: usize,
    pub pixels: Vec<(u8, bool)>,
}

impl Image {
    /// The format is told by the content, not by the name.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let bytes = std::fs::read(path).map_err(|error| FileError::reading(path, error))?;
        Self::decode(&bytes).map_err(|problem| {
            FileError::new(path, format!("{problem}; save the map again as PGM or PNG"))
        })
    }

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        match bytes {
            [0x89, b'P', b'N', b'G', ..] => Self::from_png(bytes),
            [b'P', kind @ (b'2' | b'3' | b'5' | b'6'), rest @ ..] => {
                Self::from_netpbm(*kind, rest).ok_or("is a damaged or incomplete PGM image".into())
            }
            _ => Err("is not a PGM, PPM or PNG image".into()),
        }
    }

    fn from_png(bytes: &[u8]) -> Result<Self, String> {
        let damaged = |error| format!("is a damaged PNG image ({error})");
        let mut decoder = png::Decoder::new(Cursor::new(bytes));
        decoder.set_transformations(png::Transformations::normalize_to_color8());
        let mut reader = decoder.read_info().map_err(damaged)?;
        let (width, height) = reader.info().size();
        let is_modest = u64::from(width) * u64::from(height) <= MOST_PIXELS as u64;
        let size = reader.output_buffer_size().filter(|_| is_modest);
        let mut samples = vec![0; size.ok_or(format!("has more than {MOST_PIXELS} pixels"))?];
        let frame = reader.next_frame(&mut samples).map_err(damaged)?;
        samples.truncate(frame.buffer_size());
        Ok(Self::new(
            frame.width as usize,
            frame.color_type.samples(),
            &samples,
        ))
    }

    /// Kinds 2 and 3 are text and 5 and 6 binary; 2 and 5 are grey and 3 and 6 colour.
    fn from_netpbm(kind: u8, mut rest: &[u8]) -> Option<Self> {
        let [width, height, brightest] = [(); 3].map(|()| number(&mut rest));
        let (width, brightest) = (width?, brightest.filter(|v| (1..=65535).contains(v))?);
        let channels = if matches!(kind, b'2' | b'5') { 1 } else { 3 };
        let pixels = width.checked_mul(height?);
        let count = pixels.filter(|v| (1..=MOST_PIXELS).contains(v))? * channels;
        let scale =
            |sample: usize| ((sample.min(brightest) * 255 + brightest / 2) / brightest) as u8;
        let samples: Vec<_> = if kind < b'5' {
            let samples = (0..count).map(|_| number(&mut rest).map(scale));
            samples.collect::<Option<_>>()?
        } else {
            let size = if brightest > 255 { 2 } else { 1 };
            let big_endian = |bytes: &[u8]| bytes.iter().fold(0, |v, &b| v << 8 | usize::from(b));
            // One blank ends the header, or two bytes if it was written with Windows line ends.
            let blanks =
                1 + usize::from(rest.starts_with(b"\r\n") && rest.len() > 1 + count * size);
            let samples = rest.get(blanks..)?.get(..count * size)?.chunks(size);
            samples.map(big_endian).map(scale).collect()
        };
        Some(Self::new(width, channels, &samples))
    }

    /// Colours are weighted as by GraphicsMagick, which the map server uses (Rec. 601).
    fn new(width: usize, channels: usize, samples: &[u8]) -> Self {
        let pixel = |samples: &[u8]| {
            let grey = match *samples {
                [red, green, blue, ..] => {
                    let [red, green, blue] = [red, green, blue].map(u32::from);
                    ((299 * red + 587 * green + 114 * blue + 500) / 1000) as u8
                }
                _ => samples[0],
            };
            (grey, channels % 2 == 1 || samples[channels - 1] == 255)
        };
        Self {
            width,
            pixels: samples.chunks_exact(channels).map(pixel).collect(),
        }
    }
}

/// Takes the next whole number of a Netpbm file, after any blanks and comments.
fn number(rest: &mut &[u8]) -> Option<usize> {
    *rest = rest.trim_ascii_start();
    while rest.starts_with(b"#") {
        let end = rest.iter().position(|byte| b"\r\n".contains(byte))?;
        *rest = rest[end..].trim_ascii_start();
    }
    let length = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let digits = rest.split_off(..length)?;
    str::from_utf8(digits).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn png(colour: png::ColorType, samples: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, 2, 1);
        encoder.set_color(colour);
        encoder
            .write_header()
            .unwrap()
            .write_image_data(samples)
            .unwrap();
        bytes
    }

    #[test]
    fn every_format_gives_the_same_pixels() {
        let files = [
            b"P5\n# CREATOR: map_saver\n2 1\n255\n\x0a\xcd".to_vec(),
            b"P5\r\n2 1\r\n255\r\n\x0a\xcd".to_vec(),
            b"P5 2 1 65535 \x0a\x0a\xcd\xcd".to_vec(),
            b"P2\n2 # wide\n1\n51\n2\n41".to_vec(),
            b"P6 2 1 255 \x0a\x0a\x0a\xcd\xcd\xcd".to_vec(),
            png(png::ColorType::Grayscale, &[10, 205]),
            png(png::ColorType::Rgb, &[33, 0, 0, 205, 205, 205]),
        ];
        for file in files {
            let image = Image::decode(&file).unwrap();
            assert_eq!(
                (image.width, image.pixels),
                (2, vec![(10, true), (205, true)])
            );
        }
    }

    #[test]
    fn any_transparency_is_kept() {
        let file = png(png::ColorType::GrayscaleAlpha, &[10, 254, 205, 255]);
        assert_eq!(
            Image::decode(&file).unwrap().pixels,
            [(10, false), (205, true)]
        );
    }

    #[test]
    fn damaged_images_are_refused() {
        let whole = png(png::ColorType::Grayscale, &[10, 205]);
        let files: [&[u8]; 6] = [
            b"",
            b"P5 2 1 255 \x0a",
            b"P5 0 0 255 ",
            b"P2 2 1 0 0 0",
            b"P5 99999999999 99999999999 255 ",
            &whole[..45],
        ];
        for file in files {
            assert!(Image::decode(file).is_err(), "{file:?}");
        }
    }
}
