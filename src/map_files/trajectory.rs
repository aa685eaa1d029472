//! Trajectories as TUM files, and as a picture over the map.

use std::fmt::Write;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::Raster;
use super::picture::{Palette, png_of};
use crate::grid::{Cell, CellRect, Point, Pose};
use crate::intake::Trajectory;
use crate::mapping::{MapView, Stamp};

/// The longer side of the picture, at most, in pixels.
const SIDE: usize = 2000;
/// The colours of empty space, the recorded path, obstacles, the refined path and closed loops.
/// Each is drawn over those before it.
const COLOURS: [[u8; 3]; 5] = [
    [255; 3],
    [245, 165, 60],
    [40; 3],
    [20, 90, 220],
    [0, 160, 70],
];

/// Lines of `time x y z qx qy qz qw`. Times have six decimals, or nine if they need them, and the
/// rest reads back exactly.
///
/// Times rise strictly, as evo demands: the rows are sorted, and one that shares its time with the
/// row before is dated [`Trajectory::REPEAT_STEP`] after it.
pub(crate) fn tum_text(trajectory: &[(Stamp, Pose)]) -> String {
    let mut trajectory = trajectory.to_vec();
    trajectory.sort_by_key(|(stamp, _)| *stamp);
    let mut earliest = Stamp::MIN;
    for (stamp, _) in &mut trajectory {
        *stamp = earliest.max(*stamp);
        earliest = stamp.saturating_add(Trajectory::REPEAT_STEP);
    }
    let is_coarse = trajectory.iter().all(|(stamp, _)| stamp % 1000 == 0);
    let (decimals, unit) = if is_coarse { (6, 1000) } else { (9, 1) };
    let mut text = String::new();
    for (stamp, pose) in &trajectory {
        let (sign, size) = (if *stamp < 0 { "-" } else { "" }, stamp.unsigned_abs());
        let (whole, fraction) = (size / 1_000_000_000, size % 1_000_000_000 / unit);
        let _ = write!(text, "{sign}{whole}.{fraction:0decimals$}");
        for value in pose.translation().into_iter().chain(pose.quaternion()) {
            let _ = write!(text, " {:?}", value + 0.0);
        }
        text.push('\n');
    }
    text
}

/// A PNG of the map's obstacles, with the recorded path in orange, the refined one in blue, and a
/// green ring where each loop closed. What lies outside the map is cut off.
pub(crate) fn paths_png(
    map: MapView,
    recorded: &[Point],
    refined: &[Point],
    loops: &[Point],
) -> io::Result<Vec<u8>> {
    let bounds = map.bounds().unwrap_or(CellRect::of(Cell::new(0, 0)));
    let shrink = bounds.width().max(bounds.height()).div_ceil(SIDE);
    let (width, height) = (
        bounds.width().div_ceil(shrink),
        bounds.height().div_ceil(shrink),
    );
    let mut picture = Raster {
        rect: CellRect::new(Cell::new(0, 0), width, height),
        values: vec![0; width * height],
    };
    let (lattice, corner) = (map.lattice(), map.lattice().corner(bounds.min));
    let pixel_size = lattice.resolution * shrink as f64;
    let pixel = |at: &Point| {
        [
            (at.x - corner.x) / pixel_size,
            (at.y - corner.y) / pixel_size,
        ]
    };
    let mut dot = |[x, y]: [f64; 2], colour| {
        picture.raise(Cell::new(x.floor() as i32, y.floor() as i32), colour)
    };

    for cell in map.obstacles() {
        dot(pixel(&lattice.centre(cell)), 2);
    }
    for (path, colour) in [(recorded, 1), (refined, 3)] {
        for pair in path.windows(2) {
            let ([x, y], [to_x, to_y]) = (pixel(&pair[0]), pixel(&pair[1]));
            let steps = (to_x - x)
                .hypot(to_y - y)
                .ceil()
                .clamp(1.0, 2.0 * SIDE as f64);
            for share in (0..=steps as u32).map(|step| f64::from(step) / steps) {
                dot([x + share * (to_x - x), y + share * (to_y - y)], colour);
            }
        }
    }
    let radius = 4.0 + width.max(height) as f64 / 150.0;
    for [x, y] in loops.iter().map(pixel) {
        for (sin, cos) in (0..360).map(|degrees| f64::from(degrees).to_radians().sin_cos()) {
            for radius in [radius, radius + 0.7, radius + 1.4] {
                dot([x + radius * cos, y + radius * sin], 4);
            }
        }
    }
    png_of(&picture.values, width, &Palette::classes(&COLOURS))
}

/// Whether [`paths_png`] has made a file, which its palette tells.
pub(super) fn is_path_picture(file: &Path) -> bool {
    let (mut start, palette) = ([0; 100], [b"PLTE", COLOURS.as_flattened()].concat());
    file.is_file()
        && File::open(file).is_ok_and(|mut file| file.read_exact(&mut start).is_ok())
        && start.windows(palette.len()).any(|bytes| bytes == palette)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_rise_strictly_even_as_doubles() {
        let rows =
            [5000, 0, 0, 0, 5100].map(|late| (1_700_000_000_000_000_000 + late, Pose::default()));
        let text = tum_text(&rows);
        let time = |line: &str| line.split(' ').next().unwrap().parse::<f64>().unwrap();
        let times: Vec<_> = text.lines().map(time).collect();
        assert!(
            times.len() == 5 && times.is_sorted_by(|a, b| a < b),
            "{text}"
        );
        assert!(text.contains("1700000000.000005 "));
    }

    #[test]
    fn stamps_are_written_exactly() {
        let line = |stamp| tum_text(&[(stamp, Pose::planar(1.5, -0.0, 0.0))]);
        assert_eq!(
            line(976_052_955_000_198_000),
            "976052955.000198 1.5 0.0 0.0 0.0 0.0 0.0 1.0\n"
        );
        assert!(line(1_700_000_000_000_000_001).starts_with("1700000000.000000001 "));
        assert!(line(-500_000_000).starts_with("-0.500000 "));
    }
}
