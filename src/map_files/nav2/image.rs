//! Map images as shades of grey.

use std::borrow::Cow;
use std::io::Cursor;
use std::path::Path;

use image::codecs::pnm::PnmDecoder;
use image::{ImageDecoder, ImageFormat, ImageReader, Limits};

use crate::files::{FileError, address_space_left};

/// The most pixels of an image.
const MOST_PIXELS: u64 = 500_000_000;
/// Deflate packs at most 1032 bytes into one, and a byte holds at most 8 pixels.
const MOST_PIXELS_PER_BYTE: u64 = 1032 * 8;
/// What a decoder may take besides the pixels, in bytes.
const DECODER_MEMORY: u64 = 16 << 20;

/// At least one whole row of pixels, top row first: each a grey, and whether it is opaque.
pub(super) struct Image {
    pub width: usize,
    pub pixels: Vec<(u8, bool)>,
}

impl Image {
    /// The format is told by the content, not by the name.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let bytes = std::fs::read(path).map_err(|error| FileError::reading(path, error))?;
        Self::decode(&bytes).map_err(|problem| FileError::new(path, problem))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let (format, bytes) = match image::guess_format(bytes) {
            Ok(ImageFormat::Pnm) => (ImageFormat::Pnm, strict_netpbm(bytes)),
            Ok(format @ (ImageFormat::Png | ImageFormat::Bmp)) => (format, bytes.into()),
            _ => return Err(unreadable("is not a PGM, PPM or PNG image, nor a BMP")),
        };
        let damaged = |error| unreadable(&format!("is a damaged or incomplete image ({error})"));
        let mut reader = ImageReader::with_format(Cursor::new(&*bytes), format);
        let mut limits = Limits::no_limits();
        limits.max_alloc = Some(DECODER_MEMORY);
        reader.limits(limits);
        let decoder = reader.into_decoder().map_err(damaged)?;
        check_size(&decoder, bytes.len())?;

        let (width, colour) = (decoder.dimensions().0 as usize, decoder.color_type());
        let mut samples = vec![0; decoder.total_bytes() as usize];
        decoder.read_image(&mut samples).map_err(damaged)?;
        if colour.bytes_per_pixel() > colour.channel_count() {
            let narrow = |&wide| ((u32::from(u16::from_ne_bytes(wide)) + 128) / 257) as u8;
            samples = samples.as_chunks().0.iter().map(narrow).collect();
        }
        Ok(Self::new(width, colour.channel_count().into(), &samples))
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

fn unreadable(fault: &str) -> String {
    format!("{fault}; save the map again as PGM or PNG")
}

/// Judges what the header claims, before any of it is allocated.
fn check_size(decoder: &impl ImageDecoder, file_size: usize) -> Result<(), String> {
    let (width, height) = decoder.dimensions();
    let pixels = u64::from(width) * u64::from(height);
    let claim = format!("has a header that claims {width} x {height} pixels");
    if pixels == 0 || pixels / MOST_PIXELS_PER_BYTE > file_size as u64 {
        return Err(unreadable(&format!(
            "{claim}, which its {file_size} bytes cannot hold"
        )));
    } else if pixels > MOST_PIXELS {
        return Err(format!(
            "{claim}, above the limit of {MOST_PIXELS}; crop the map, or use larger cells"
        ));
    }
    // The samples, then two bytes for each pixel and one for its cell.
    let needed = decoder.total_bytes() + 3 * pixels + DECODER_MEMORY;
    match address_space_left() {
        Some(left) if needed > left => Err(format!(
            "{claim}, which need {} MB, but ulimit leaves {} MB; raise it, or crop the map",
            needed / 1_000_000,
            left / 1_000_000
        )),
        _ => Ok(()),
    }
}

/// Takes out what editors leave in a Netpbm file and its specification forbids: comments among
/// plain samples, and the second byte of a Windows line end before binary ones.
fn strict_netpbm(bytes: &[u8]) -> Cow<'_, [u8]> {
    if matches!(bytes, [b'P', b'1'..=b'3', ..]) {
        let lines = bytes.split(|byte| b"\r\n".contains(byte));
        let content = lines.filter_map(|line| line.split(|&byte| byte == b'#').next());
        let content = content.flat_map(|line| line.iter().chain(b"\n"));
        return content.copied().collect();
    }
    let mut samples = bytes;
    let size = PnmDecoder::new(&mut samples).map_or(u64::MAX, |header| header.total_bytes());
    let header = &bytes[..bytes.len() - samples.len()];
    match samples {
        [b'\n', rest @ ..] if header.ends_with(b"\r") && rest.len() as u64 >= size => {
            [header, rest].concat().into()
        }
        _ => bytes.into(),
    }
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

    fn bmp(greys: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        image::codecs::bmp::BmpEncoder::new(&mut bytes)
            .encode(greys, 2, 1, image::ExtendedColorType::L8)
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
            b"P2\r\n2 1 255\r\n# first row\r\n10 205 # done".to_vec(),
            bmp(&[10, 205]),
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
    fn a_header_that_claims_more_than_the_file_holds_is_refused() {
        let mut file = png(png::ColorType::Grayscale, &[10, 205]);
        file[16..24].copy_from_slice([22_000_u32.to_be_bytes(); 2].as_flattened());
        let checksum = crc32fast::hash(&file[12..29]);
        file[29..33].copy_from_slice(&checksum.to_be_bytes());
        let problem = Image::decode(&file).err().unwrap();
        assert!(problem.contains("claims 22000 x 22000"), "{problem}");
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
