//! A map that was there before the drive, indexed once for matching, tracing beams and searching.

use std::f32::consts::PI;
use std::sync::OnceLock;

use rustc_hash::FxHashSet;

use super::outline::{OCCUPIED, REACH, Rows};
use super::search::SearchIndex;
use crate::grid::{Cell, CellRect, Lattice, Point, Pose};
use crate::mapping::{MapView, Raster};
use crate::slam::matching::SurfelMap;
use crate::slam::parameters::{
    BULKY, COARSE_CELL, LOST_DEVIATION, MIN_POINTS, MOVABLE_LENGTH, PARKING_ERROR, RETURN_ERROR,
    SOLID_OUTLINE, Tolerance,
};
use crate::slam::planar::{Pose2, Vec2, Vec2f, floor};
use crate::slam::scan::Surfel;

/// The coarse grid has at most about this many cells.
const MOST_CELLS: f64 = 16e6;
/// The map is read in strips of this many rows, so that a sparse one is never held whole.
const STRIP: usize = 256;
/// The bits of a coarse cell.
const HAS_FREE: u8 = 1;
const HAS_OBSTACLE: u8 = 2;
const IS_SORTED: u8 = 4;
const IS_LASTING: u8 = 8;
/// Whether an obstacle reaches its left, right, lower and upper edge.
const REACHES: [u8; 4] = [16, 32, 64, 128];

/// Pallets, cars and furniture are taken away, while walls and racks stay.
#[derive(Clone, Copy, Debug)]
pub(super) enum Obstacle {
    Movable,
    Lasting,
}

/// The map cannot be localised on.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error(
    "has no walls beside free space, so no scan can be matched on it; check that walls are black \
     and the floor white, and the map's thresholds, `negate` and `mode`"
)]
pub(crate) struct NoWalls;

#[derive(Debug)]
pub(crate) struct FixedMap {
    /// Its origin is the map's lower left corner, from which all positions here count.
    pub(super) surfels: SurfelMap,
    pub(super) corner: Vec2,
    pub(super) size: Vec2f,
    coarse: Vec<u8>,
    coarse_cell: f32,
    coarse_width: usize,
    index: OnceLock<SearchIndex>,
}

/// Whether the obstacle in a coarse cell reaches the edges towards a neighbour.
fn reaches(bits: u8, step: [isize; 2]) -> bool {
    let edge = |axis: usize| REACHES[2 * axis + usize::from(step[axis] > 0)];
    (0..2).all(|axis| step[axis] == 0 || bits & edge(axis) != 0)
}

/// A map on which nothing is ever found.
impl Default for FixedMap {
    fn default() -> Self {
        Self {
            surfels: SurfelMap::new(Vec2::zeros()),
            corner: Vec2::zeros(),
            size: Vec2f::zeros(),
            coarse: vec![0],
            coarse_cell: COARSE_CELL as f32,
            coarse_width: 1,
            index: OnceLock::new(),
        }
    }
}

impl FixedMap {
    pub fn of_view(map: MapView) -> Result<Self, NoWalls> {
        let bounds = map.bounds().ok_or(NoWalls)?;
        Self::new(map.lattice(), bounds, |rect| {
            map.render_with(&crate::edits::Kind::SENSED, rect)
        })
    }

    /// `read` gives whole rows within `bounds`, lowest first: 0 is free, 100 occupied, and the rest unknown.
    pub fn new(
        lattice: Lattice,
        bounds: CellRect,
        read: impl Fn(CellRect) -> Vec<i8>,
    ) -> Result<Self, NoWalls> {
        let (width, height, resolution) = (bounds.width(), bounds.height(), lattice.resolution);
        let fitting = (bounds.area() as f64 / MOST_CELLS).sqrt().ceil();
        let shrink = (COARSE_CELL / resolution).round().max(fitting) as usize;
        let corner = lattice.corner(bounds.min);
        let corner = Vec2::new(corner.x, corner.y);
        let mut map = Self {
            surfels: SurfelMap::new(corner),
            corner,
            size: Vec2f::new(width as f32, height as f32) * resolution as f32,
            coarse: vec![0; width.div_ceil(shrink) * height.div_ceil(shrink)],
            coarse_cell: (shrink as f64 * resolution) as f32,
            coarse_width: width.div_ceil(shrink),
            index: OnceLock::new(),
        };
        for first in (0..height).step_by(STRIP) {
            let (from, to) = (
                first.saturating_sub(REACH),
                height.min(first + STRIP + REACH),
            );
            let lowest = Cell::new(bounds.min.x, bounds.min.y + from as i32);
            let rows = Rows {
                values: &read(CellRect::new(lowest, width, to - from)),
                width,
                resolution: resolution as f32,
            };
            for y in first..height.min(first + STRIP) {
                map.add_row(&rows, [y - from, y], shrink);
            }
        }
        map.mark_lasting();
        (map.surfels.len() >= MIN_POINTS)
            .then_some(map)
            .ok_or(NoWalls)
    }

    /// Takes a row, by its number in `rows` and in the map.
    fn add_row(&mut self, rows: &Rows, [in_rows, y]: [usize; 2], shrink: usize) {
        let row = &rows.values[in_rows * rows.width..][..rows.width];
        let coarse = &mut self.coarse[y / shrink * self.coarse_width..][..self.coarse_width];
        // Most of a large map is open floor or unknown, which is passed over in long runs.
        let length = 32 * shrink;
        for (run, (values, cells)) in row.chunks(length).zip(coarse.chunks_mut(32)).enumerate() {
            let differences = values
                .iter()
                .fold(0, |all, value| all | (value ^ values[0]));
            if differences == 0 && values[0] != OCCUPIED {
                let bits = HAS_FREE * u8::from(values[0] == 0);
                cells.iter_mut().for_each(|cell| *cell |= bits);
                continue;
            }
            for (offset, value) in values.iter().enumerate() {
                let edges = |at: usize, [low, high]: [u8; 2]| {
                    (low * u8::from(at == 0)) | (high * u8::from(at + 1 == shrink))
                };
                let [left, right, lower, upper] = REACHES;
                cells[offset / shrink] |= match *value {
                    0 => HAS_FREE,
                    OCCUPIED => {
                        HAS_OBSTACLE
                            | edges(offset % shrink, [left, right])
                            | edges(y % shrink, [lower, upper])
                    }
                    _ => 0,
                };
                let x = run * length + offset;
                let faces = (*value == OCCUPIED).then(|| rows.faces([x as i32, in_rows as i32]));
                for face in faces.into_iter().flatten() {
                    let centre = Vec2f::new(x as f32 + 0.5, y as f32 + 0.5) * rows.resolution;
                    let position = centre + face.position;
                    self.surfels.push(Surfel { position, ..face });
                }
            }
        }
    }

    /// Marks the connected obstacles that are too long to be moved, and blurs those that are parked.
    fn mark_lasting(&mut self) {
        let (width, mut open, mut members) = (self.coarse_width, Vec::new(), Vec::new());
        let is_new = |bits: u8| bits & (HAS_OBSTACLE | IS_SORTED) == HAS_OBSTACLE;
        let (most, mut bulky) = (MOVABLE_LENGTH / self.coarse_cell, FxHashSet::default());
        for first in self
            .surfels
            .surfels()
            .map(|it| it.position / self.coarse_cell)
        {
            open.push(first.y as usize * width + first.x as usize);
            let mut is_long = false;
            while let Some(cell) = open.pop() {
                let Some(bits) = self.coarse.get_mut(cell).filter(|bits| is_new(**bits)) else {
                    continue;
                };
                *bits |= IS_SORTED;
                members.push(cell as u32);
                is_long |= (Vec2f::new((cell % width) as f32, (cell / width) as f32) - first)
                    .norm()
                    > most;
                for [dx, dy] in (-1..=1).flat_map(|dy| (-1..=1).map(move |dx| [dx, dy])) {
                    let next = cell.wrapping_add_signed(dy * width as isize + dx);
                    let joins = |bits: &u8| is_new(*bits) && reaches(*bits, [-dx, -dy]);
                    if reaches(self.coarse[cell], [dx, dy])
                        && self.coarse.get(next).is_some_and(joins)
                    {
                        open.push(next);
                    }
                }
            }
            if !is_long && self.is_bulky(&members) {
                bulky.extend(members.iter().copied());
            }
            for cell in members.drain(..).filter(|_| is_long) {
                self.coarse[cell as usize] |= IS_LASTING;
            }
        }
        for surfel in self.surfels.surfels_mut() {
            let at = surfel.position / self.coarse_cell;
            if bulky.contains(&(at.y as u32 * width as u32 + at.x as u32)) {
                surfel.variance += PARKING_ERROR.powi(2);
            }
        }
    }

    /// Weighs the surfaces by the layer `always`. One that some drive has seen gone does not last, however
    /// long it is, and holds the pose less firmly.
    ///
    /// No surface gains by the layer, since a bay that has had a car on every day so far is still no wall.
    pub fn weigh(&mut self, lattice: Lattice, always: &Raster) {
        let (mut gone, mut standing) = (Vec::new(), FxHashSet::default());
        for surfel in self.surfels.surfels_mut() {
            let (at, cell) = (
                self.corner + surfel.position.cast(),
                surfel.position / self.coarse_cell,
            );
            let cell = cell.y as usize * self.coarse_width + cell.x as usize;
            let around = lattice
                .cell(Point::new(at.x, at.y))
                .map(|it| CellRect::of(it).padded(1));
            let beliefs = around
                .into_iter()
                .flat_map(CellRect::cells)
                .map(|it| always.get(it));
            if let Some(0..=50) = beliefs.max() {
                surfel.variance += RETURN_ERROR.powi(2);
                gone.push(cell);
            } else {
                standing.insert(cell);
            }
        }
        for cell in gone.into_iter().filter(|it| !standing.contains(it)) {
            if let Some(bits) = self.coarse.get_mut(cell) {
                *bits &= !IS_LASTING;
            }
        }
    }

    /// Whether some coarse cells are one body that is wide in every direction, as a car is.
    fn is_bulky(&self, cells: &[u32]) -> bool {
        let width = self.coarse_width as u32;
        let spans = [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -1.0]].map(|axis| {
            let axis = Vec2f::from(axis).normalize() * self.coarse_cell;
            let along = cells
                .iter()
                .map(|cell| axis.x * (cell % width) as f32 + axis.y * (cell / width) as f32);
            along.clone().fold(f32::MIN, f32::max) - along.fold(f32::MAX, f32::min)
        });
        // A group of pallets has edges inside too, and so more cells than its outline by Cauchy's formula.
        let outline = PI * spans.iter().sum::<f32>() / spans.len() as f32;
        spans.into_iter().all(|metres| metres > BULKY)
            && cells.len() as f32 * self.coarse_cell < SOLID_OUTLINE * outline
    }

    /// Up to `most` distinct poses at which these surfels fit well, best first. They lie within a
    /// window around a pose, or else anywhere on the floor.
    pub(super) fn search(
        &self,
        surfels: &[Surfel],
        window: Option<(Pose2, Tolerance)>,
        most: usize,
    ) -> Vec<Pose2> {
        let corner = Pose2::new(self.corner, 0.0);
        let window = window.map(|(centre, size)| (corner.inv_mul(&centre), size));
        let index = self.index.get_or_init(|| SearchIndex::new(self));
        let poses = index.search(surfels, window, most);
        poses.into_iter().map(|pose| corner * pose).collect()
    }

    /// Refuses a pose that lies well outside the map. The error is a clause.
    pub fn check(&self, pose: &Pose) -> Result<(), String> {
        let (Point { x, y }, low, high) =
            (pose.position(), self.corner, self.corner + self.size.cast());
        let outside = (low - Vec2::new(x, y)).sup(&(Vec2::new(x, y) - high)).max();
        if outside <= LOST_DEVIATION {
            return Ok(());
        }
        Err(format!(
            "is at x = {x:.1} m, y = {y:.1} m, off the map, which reaches from {:.1} to {:.1} m in x and \
             from {:.1} to {:.1} m in y; give a pose in metres in the map's frame",
            low.x, high.x, low.y, high.y
        ))
    }

    #[inline]
    fn bits(&self, cells: Vec2f) -> u8 {
        self.bits_at(floor(cells.x) as usize, floor(cells.y) as usize)
    }

    #[inline(always)]
    fn bits_at(&self, x: usize, y: usize) -> u8 {
        match self
            .coarse
            .get(y.wrapping_mul(self.coarse_width).wrapping_add(x))
        {
            Some(bits) if x < self.coarse_width => *bits,
            _ => 0,
        }
    }

    /// Whether the map knows what is at a point.
    pub(super) fn is_known(&self, point: Vec2f) -> bool {
        self.bits(point / self.coarse_cell) != 0
    }

    /// Whether a point on a surface of the map belongs to an obstacle that lasts.
    pub(super) fn is_lasting(&self, point: Vec2f) -> bool {
        self.bits(point / self.coarse_cell) & IS_LASTING != 0
    }

    /// The corners of the cells in which a robot can stand.
    pub(super) fn floor(&self) -> impl Iterator<Item = Vec2f> {
        let rows = self.coarse.chunks(self.coarse_width).enumerate();
        rows.flat_map(move |(y, row)| {
            let free = row.iter().enumerate().filter(|(_, it)| **it == HAS_FREE);
            free.map(move |(x, _)| Vec2f::new(x as f32, y as f32) * self.coarse_cell)
        })
    }

    /// Where a beam would have met an obstacle well before the surface that it ended on. One that
    /// only grazes an obstacle has not, so its neighbours to both sides must be blocked too.
    pub(super) fn blocker(
        &self,
        from: Vec2f,
        end: Vec2f,
        normal: Vec2f,
    ) -> Option<(Vec2f, Obstacle)> {
        let (from, beam) = (from / self.coarse_cell, (end - from) / self.coarse_cell);
        let direction = beam.try_normalize(1e-6)?;
        let clear = beam.norm() - 3.0 / direction.dot(&normal).abs().max(0.1);
        // A wall of cells that touch at their corners has no gap for steps of this length.
        let step = direction * 0.7;
        let first_hit = |aside: f32| {
            let start = from + Vec2f::new(-direction.y, direction.x) * aside + step * 2.0;
            // Positions count in 65,536ths of a cell, which spares each step its conversions.
            let fixed = |at: Vec2f| [at.x, at.y].map(|cells| (cells * 65536.0) as i64);
            let ([mut x, mut y], [dx, dy]) = (fixed(start), fixed(step));
            for taken in 2..(clear / 0.7) as i32 {
                if self.bits_at((x >> 16) as usize, (y >> 16) as usize) & HAS_OBSTACLE != 0 {
                    return Some(start + step * (taken - 2) as f32);
                }
                (x, y) = (x + dx, y + dy);
            }
            None
        };
        let hit = first_hit(0.0)?;
        first_hit(1.5).and_then(|_| first_hit(-1.5))?;
        let kind = if self.bits(hit) & IS_LASTING == 0 {
            Obstacle::Movable
        } else {
            Obstacle::Lasting
        };
        Some((hit * self.coarse_cell, kind))
    }
}
