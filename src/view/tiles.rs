//! A layer as compressed tiles at ever coarser levels, so that the page unpacks only what it shows.

use std::collections::BTreeMap;
use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::ZlibEncoder;

use crate::mapping::UNKNOWN;

/// The side of a tile, in cells.
pub(super) const SIDE: usize = 256;

/// The tiles that hold a known cell, by `"column,row"`. Each is its values from the lowest row up,
/// compressed by zlib, in base 64.
pub(super) type Level = BTreeMap<String, String>;

/// The levels of rows of `width` values. Each has cells twice as large as the one before, and the
/// last is one tile.
pub(super) fn levels(values: &[i8], width: usize) -> Vec<Level> {
    let mut all = vec![level(values, width)];
    if width.max(values.len() / width) > SIDE {
        all.extend(levels(&halved(values, width), width.div_ceil(2)));
    }
    all
}

/// The bytes that a level takes in the page.
pub(super) fn size(level: &Level) -> usize {
    level
        .iter()
        .map(|(key, tile)| key.len() + tile.len() + 6)
        .sum()
}

fn level(values: &[i8], width: usize) -> Level {
    let mut level = Level::new();
    for (row, band) in values.chunks(SIDE * width).enumerate() {
        for (column, first) in (0..width).step_by(SIDE).enumerate() {
            let mut tile = vec![UNKNOWN as u8; SIDE * SIDE];
            for (bytes, values) in tile.chunks_mut(SIDE).zip(band.chunks(width)) {
                for (byte, &value) in bytes.iter_mut().zip(&values[first..]) {
                    *byte = value as u8;
                }
            }
            if tile.iter().any(|&byte| byte != UNKNOWN as u8) {
                let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(5));
                let packed = encoder.write_all(&tile).and_then(|()| encoder.finish());
                let packed = packed.expect("memory takes any bytes");
                level.insert(format!("{column},{row}"), BASE64_STANDARD.encode(packed));
            }
        }
    }
    level
}

/// The largest of each two by two values, so that a thin wall shows at every level.
fn halved(values: &[i8], width: usize) -> Vec<i8> {
    let mut half = Vec::with_capacity(values.len() / 4 + width);
    for rows in values.chunks(2 * width) {
        let (lower, upper) = (&rows[..width], &rows[rows.len() - width..]);
        let largest = |(a, b): (&[i8], &[i8])| a.iter().chain(b).copied().fold(UNKNOWN, i8::max);
        half.extend(lower.chunks(2).zip(upper.chunks(2)).map(largest));
    }
    half
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_single_obstacle_shows_at_every_level_and_empty_tiles_are_left_out() {
        let (width, x, y) = (601, 600, 300);
        let mut values = vec![UNKNOWN; width * 301];
        (values[y * width + x], values[y * width + x - 1]) = (100, 0);
        let levels = levels(&values, width);
        assert_eq!(levels.len(), 3);
        for (index, level) in levels.iter().enumerate() {
            let (x, y) = (x >> index, y >> index);
            assert_eq!(level.len(), 1);
            let packed = BASE64_STANDARD
                .decode(&level[&format!("{},{}", x / SIDE, y / SIDE)])
                .unwrap();
            let mut tile = Vec::new();
            flate2::read::ZlibDecoder::new(&packed[..])
                .read_to_end(&mut tile)
                .unwrap();
            assert_eq!(tile[y % SIDE * SIDE + x % SIDE], 100);
        }
    }
}
