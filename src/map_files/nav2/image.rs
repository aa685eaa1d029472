//! Map images as shades of grey.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use image::codecs::pnm::PnmDecoder;
use image::{ImageDecoder, ImageFormat, ImageReader, Limits};

use crate::files::{FileError, Room};

/// The most pixels of an image.
const MOST_PIXELS: u64 = 500_000_000;
/// Deflate packs at most 1032 bytes into one, and a byte holds at most 8 pixels.
const MOST_PIXELS_PER_BYTE: u64 = 1032 * 8;
/// What a decoder may take besides the pixels, in bytes.
const DECODER_MEMORY: u64 = 16 << 20;
/// This many bytes of a file are read before its header is judged.
const HEAD: u64 = 1 << 20;

/// At least one whole row of pixels, top row first: each a grey, and whether it is opaque.
pub(super) struct Image {
    pub width: usize,
    pub pixels: Vec<(u8, bool)>,
}

impl Image {
    /// The format is told by the content, not by the name.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let unread = |error| FileError::reading(path, error);
        let mut file = File::open(path).map_err(unread)?;
        let mut bytes = Vec::new();
        (&mut file)
            .take(HEAD)
            .read_to_end(&mut bytes)
            .map_err(unread)?;
        if bytes.len() as u64 == HEAD {
            let size = file.metadata().map_err(unread)?.len();
            check_head(&bytes, size).map_err(|problem| FileError::new(path, problem))?;
            bytes.reserve_exact(size.saturating_sub(HEAD) as usize);
            file.take(size).read_to_end(&mut bytes).map_err(unread)?;
        }
        Self::decode(&bytes).map_err(|problem| FileError::new(path, problem))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let (format, bytes) = recognise(bytes)?;
        if format == ImageFormat::Jpeg && !is_whole_jpeg(&bytes) {
            return Err(damaged("it lacks its end"));
        }
        let decoder = decoder(format, &bytes).map_err(damaged)?;
        check_size(format, &decoder, bytes.len() as u64, 0)?;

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

fn damaged(cause: impl Display) -> String {
    unreadable(&format!("is a damaged or incomplete image ({cause})"))
}

/// The format, and the bytes as its decoder takes them.
fn recognise(bytes: &[u8]) -> Result<(ImageFormat, Cow<'_, [u8]>), String> {
    use ImageFormat::{Bmp, Jpeg, Png, Pnm};
    match image::guess_format(bytes) {
        Ok(Pnm) => Ok((Pnm, strict_netpbm(bytes))),
        Ok(format @ (Png | Bmp | Jpeg)) => Ok((format, bytes.into())),
        _ => Err(unreadable(
            "is not a PGM, PPM or PNG image, nor a BMP or JPEG",
        )),
    }
}

fn decoder(format: ImageFormat, bytes: &[u8]) -> image::ImageResult<impl ImageDecoder> {
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut limits = Limits::no_limits();
    limits.max_alloc = Some(DECODER_MEMORY);
    reader.limits(limits);
    reader.into_decoder()
}

/// Whether the marker for the end follows that for the last scan. The decoder would fill in what is
/// missing without a word.
fn is_whole_jpeg(bytes: &[u8]) -> bool {
    let last = |marker| bytes.windows(2).rposition(|pair| pair == [0xff, marker]);
    last(0xd9) > last(0xda)
}

/// Judges a large file of `size` bytes by its beginning, before the rest is read.
fn check_head(head: &[u8], size: u64) -> Result<(), String> {
    let (format, head) = recognise(head)?;
    // Reading takes the file and a copy of it.
    let reading = size.saturating_mul(2);
    if let Ok(decoder) = decoder(format, &head) {
        check_size(format, &decoder, size, reading)?;
    }
    let fits = Room::now().require(reading);
    fits.map_err(|shortage| format!("needs {shortage}; raise that limit, or crop the map"))
}

/// Judges what the header claims, before any of it is allocated. `reading` is the memory that the
/// file itself is yet to take.
fn check_size(
    format: ImageFormat,
    decoder: &impl ImageDecoder,
    file_size: u64,
    reading: u64,
) -> Result<(), String> {
    let (width, height) = decoder.dimensions();
    let pixels = u64::from(width) * u64::from(height);
    let claim = format!("has a header that claims {width} x {height} pixels");
    if pixels == 0 || pixels / MOST_PIXELS_PER_BYTE > file_size {
        return Err(unreadable(&format!(
            "{claim}, which its {file_size} bytes cannot hold"
        )));
    } else if pixels > MOST_PIXELS {
        return Err(format!(
            "{claim}, above the limit of {MOST_PIXELS}; crop the map, or use larger cells"
        ));
    }
    // A progressive JPEG holds two bytes of coefficients for each sample.
    let copies = if format == ImageFormat::Jpeg { 3 } else { 1 };
    // The samples, then two bytes for each pixel and one for its cell.
    let decoding = copies * decoder.total_bytes() + 3 * pixels + DECODER_MEMORY;
    let fits = Room::now().require(decoding.saturating_add(reading));
    fits.map_err(|shortage| {
        format!("{claim}, which need {shortage}; raise that limit, or crop the map")
    })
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
    fn a_jpeg_loads_unless_it_is_cut_short() {
        for (colour, channels) in [
            (image::ExtendedColorType::L8, 1),
            (image::ExtendedColorType::Rgb8, 3),
        ] {
            // A stripe of each grey, as high as a block of the format.
            let greys = [0, 205, 254].map(|grey| [grey; 16 * 16]);
            let samples = greys
                .as_flattened()
                .iter()
                .flat_map(|&grey| vec![grey; channels]);
            let mut file = Vec::new();
            image::codecs::jpeg::JpegEncoder::new_with_quality(&mut file, 100)
                .encode(&samples.collect::<Vec<_>>(), 16, 48, colour)
                .unwrap();
            let image = Image::decode(&file).unwrap();
            assert_eq!(image.width, 16);
            assert!(
                image
                    .pixels
                    .iter()
                    .map(|(grey, _)| grey)
                    .eq(greys.as_flattened())
            );
            let problem = Image::decode(&file[..file.len() - 5]).err().unwrap();
            assert!(problem.contains("incomplete"), "{problem}");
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
