//! The faces of a grid map's obstacles, as surfels. The inside of a filled obstacle has none.

use crate::mapping::UNKNOWN;
use crate::slam::parameters::{NORMAL_RADIUS, SURFEL_RADIUS, THICK_WALL};
use crate::slam::planar::Vec2f;
use crate::slam::scan::Surfel;

/// The value of an occupied cell. A free one has 0.
pub(super) const OCCUPIED: i8 = 100;
/// No face depends on cells that are farther away than this many.
pub(super) const REACH: usize = 16;

const SIDES: [[i32; 2]; 4] = [[1, 0], [0, 1], [-1, 0], [0, -1]];

/// Some rows of a trinary map, lowest first.
pub(super) struct Rows<'a> {
    pub values: &'a [i8],
    pub width: usize,
    pub resolution: f32,
}

/// A run of cells that are open to the same side, as steps along it and across it.
#[derive(Default)]
struct Run {
    count: f32,
    sums: [f32; 5],
}

fn step([x, y]: [i32; 2], [dx, dy]: [i32; 2], times: i32) -> [i32; 2] {
    [x + dx * times, y + dy * times]
}

impl Rows<'_> {
    #[inline]
    fn at(&self, [x, y]: [i32; 2]) -> i8 {
        let is_inside = (x as usize) < self.width && y >= 0;
        let index = is_inside.then(|| y as usize * self.width + x as usize);
        *index.and_then(|it| self.values.get(it)).unwrap_or(&UNKNOWN)
    }

    fn cells(&self, metres: f32) -> i32 {
        ((metres / self.resolution).round() as i32).clamp(1, REACH as i32 / 2 - 1)
    }

    /// Whether an obstacle can be seen from this side. Many mappers leave a rim of undecided cells
    /// before a wall, so free space may begin a little farther out.
    fn is_open(&self, cell: [i32; 2], side: [i32; 2]) -> bool {
        let beyond = (1..=self.cells(NORMAL_RADIUS)).map(|it| self.at(step(cell, side, it)));
        self.at(cell) == OCCUPIED && beyond.into_iter().find(|it| *it != UNKNOWN) == Some(0)
    }

    /// The metres by which the surface lies behind an open cell. Noise spreads the returns to both
    /// sides of a wall, so a narrow band before unknown space has it in the middle.
    fn depth(&self, cell: [i32; 2], side: [i32; 2]) -> f32 {
        let behind = |cells: i32| self.at(step(cell, side, -cells));
        let thickness = (1..=self.cells(THICK_WALL)).find(|&it| behind(it) != OCCUPIED);
        let band = thickness.filter(|&it| behind(it) == UNKNOWN);
        band.map_or(0.0, |cells| (cells - 1) as f32 / 2.0 * self.resolution)
    }

    fn run_reach(&self) -> i32 {
        self.cells(0.6 * NORMAL_RADIUS).max(2)
    }

    /// Follows the face both ways from an open cell, for as long as it slants by at most 45 degrees.
    fn run(&self, cell: [i32; 2], side: [i32; 2]) -> Run {
        let mut run = Run::default();
        let mut add = |along: i32, across: i32, cell| {
            let u = along as f32 * self.resolution;
            let v = across as f32 * self.resolution - self.depth(cell, side);
            run.count += 1.0;
            for (sum, term) in run.sums.iter_mut().zip([u, v, u * u, u * v, v * v]) {
                *sum += term;
            }
        };
        add(0, 0, cell);
        for way in [1, -1] {
            let mut across = 0;
            for along in (1..=self.run_reach()).map(|it| it * way) {
                let at = |across| step(step(cell, [-side[1], side[0]], along), side, across);
                let mut options = [across, across + 1, across - 1].into_iter();
                let Some(next) = options.find(|&it| self.is_open(at(it), side)) else {
                    break;
                };
                across = next;
                add(along, across, at(across));
            }
        }
        run
    }

    /// The surfels of one cell, with positions counted from its centre.
    pub fn faces(&self, cell: [i32; 2]) -> impl Iterator<Item = Surfel> {
        let runs = SIDES.map(|side| self.is_open(cell, side).then(|| self.run(cell, side)));
        let longest = runs.iter().flatten().map(|it| it.count).fold(0.0, f32::max);
        let rounding = self.resolution.powi(2) / 12.0;
        let (reach, spacing) = (
            self.run_reach() as f32,
            (1.5 * SURFEL_RADIUS / self.resolution).max(1.0) as u32,
        );
        let surfel = move |(run, side): (Option<Run>, [i32; 2])| {
            // A step in a slanting wall is no face of its own.
            let Run { count, sums } = run.filter(|it| it.count > 1.0 || longest < 3.0)?;
            // A surfel stands for more than a fine cell, so a long face does with fewer.
            let along = (cell[0] * side[1] + cell[1] * side[0]).unsigned_abs();
            if count > 2.0 * reach && !along.is_multiple_of(spacing) {
                return None;
            }
            let [u, v, uu, uv, vv] = sums.map(|sum| sum / count);
            let (spread, outwards) = (uu - u * u + rounding, Vec2f::from(side.map(|it| it as f32)));
            let slope = (uv - u * v) / spread;
            let scatter = (vv - v * v - slope * (uv - u * v)).max(0.0);
            Some(Surfel {
                position: outwards * (v - slope * u),
                normal: (outwards - Vec2f::new(-outwards.y, outwards.x) * slope).normalize(),
                variance: rounding + scatter,
                normal_variance: ((rounding + scatter) / (count * spread)).min(0.2),
            })
        };
        runs.into_iter().zip(SIDES).filter_map(surfel)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The faces in the middle row of a picture of 5 cm cells, each with its x in cells.
    fn faces_of(row: &str) -> Vec<(f32, f32)> {
        let value = |mark| match mark {
            '#' => OCCUPIED,
            '.' => 0,
            _ => UNKNOWN,
        };
        let values: Vec<_> = row.repeat(9).chars().map(value).collect();
        let rows = Rows {
            values: &values,
            width: row.len(),
            resolution: 0.05,
        };
        let faces = |x: i32| {
            let place = move |it: Surfel| (x as f32 + (it.position.x / 0.05).round(), it.normal.x);
            rows.faces([x, 4]).map(place)
        };
        (0..row.len() as i32).flat_map(faces).collect()
    }

    #[test]
    fn a_wall_has_a_face_to_each_side_from_which_it_was_seen() {
        assert_eq!(faces_of("..#.."), [(2.0, 1.0), (2.0, -1.0)]);
        assert_eq!(faces_of(".??#??"), [(3.0, -1.0)]);
    }

    #[test]
    fn a_blurred_wall_has_its_face_in_the_middle_and_a_filled_rack_at_the_rim() {
        assert_eq!(faces_of("..###??"), [(3.0, -1.0)]);
        assert_eq!(faces_of(".#########."), [(1.0, -1.0), (9.0, 1.0)]);
    }
}
