//! From ranges to rays between cells.

use multiversion::multiversion;

use super::limits::RangeLimits;
use crate::grid::branchless::nearest;
use crate::grid::ray::Ray;
use crate::grid::{Cell, CellRect, Lattice, Pose};
use crate::mapping::Skip;

/// A lidar's pose in units of cells. Beams are placed relative to the lidar's own cell, so their
/// precision does not depend on the distance from the origin.
#[derive(Clone, Copy)]
pub(super) struct BeamPlacer {
    cell: Cell,
    /// The position in that cell.
    offset: [f64; 2],
    /// The lidar's x and y axes seen from above, in cells per metre.
    axes: [[f64; 2]; 2],
}

impl BeamPlacer {
    pub fn new(pose: &Pose, lattice: &Lattice) -> Result<Self, Skip> {
        let located = lattice.locate(pose.position()).filter(|_| pose.is_finite());
        let (cell, offset) = located.ok_or(Skip::AbsurdPose)?;
        let axes = pose
            .axes_from_above()
            .map(|axis| axis.map(|v| v / lattice.resolution));
        Ok(Self { cell, offset, axes })
    }

    /// A direction in the lidar's frame as a step in the map.
    #[inline]
    pub fn cells_per_metre(&self, [cos, sin]: [f64; 2]) -> [f64; 2] {
        let [along, across] = self.axes;
        [
            cos * along[0] + sin * across[0],
            cos * along[1] + sin * across[1],
        ]
    }

    /// The point `metres` along such a step, from the corner of the lidar's cell.
    #[inline]
    pub fn along(&self, step: [f64; 2], metres: f32) -> [f64; 2] {
        let metres = f64::from(metres);
        [
            self.offset[0] + metres * step[0],
            self.offset[1] + metres * step[1],
        ]
    }

    /// The cell in which a beam ends.
    #[inline(always)]
    fn end(&self, direction: [f64; 2], length: f32) -> Cell {
        let floor = |cells: f64| (nearest(cells * f64::from(1 << 30)) >> 30) as i32;
        let [x, y] = self.along(self.cells_per_metre(direction), length);
        Cell::new(self.cell.x + floor(x), self.cell.y + floor(y))
    }

    #[inline]
    pub fn cast(&self, direction: [f64; 2], length: f32, log_odds: f64) -> Ray {
        Ray::new(self.cell, self.end(direction, length), log_odds)
    }
}

/// For each beam, the cell where it ends, the number of cells before that, and its log-odds. It is reused from scan
/// to scan.
#[derive(Default)]
pub(super) struct Ends {
    cells: Vec<Cell>,
    passed: Vec<i32>,
    log_odds: Vec<f64>,
}

/// Lists a ray for each beam that carves, where all have one pose and all hits the same log-odds.
/// Sets each beam's length, and returns the rays' bounds. All loops but the one that writes the rays
/// become vector instructions.
#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
pub(super) fn cast_alike(
    beams: (&[f32], &[[f64; 2]]),
    limits: RangeLimits,
    placer: BeamPlacer,
    l_occ: f64,
    rays: &mut Vec<Ray>,
    lengths: &mut [f32],
    ends: &mut Ends,
) -> Option<CellRect> {
    let (
        (ranges, directions),
        Ends {
            cells,
            passed,
            log_odds,
        },
    ) = (beams, ends);
    for (length, &range) in lengths.iter_mut().zip(ranges) {
        *length = limits.reach(range);
    }
    log_odds.resize(ranges.len(), 0.0);
    for (log_odds, &range) in log_odds.iter_mut().zip(ranges) {
        *log_odds = if limits.is_hit(range) { l_occ } else { 0.0 };
    }
    cells.resize(ranges.len(), Cell::default());
    passed.resize(ranges.len(), 0);
    let given = directions.iter().zip(&*lengths);
    for ((cell, passed), (&direction, &length)) in
        cells.iter_mut().zip(passed.iter_mut()).zip(given)
    {
        let ray = Ray::new(placer.cell, placer.end(direction, length), 0.0);
        (*cell, *passed) = (ray.to, ray.passed);
    }
    rays.resize(ranges.len(), Ray::default());
    let (slots, mut count) = (rays.as_mut_slice(), 0);
    let given = cells
        .iter()
        .zip(&*passed)
        .zip(log_odds.iter().zip(&*lengths));
    for ((&to, &passed), (&log_odds, &length)) in given {
        slots[count] = Ray {
            from: placer.cell,
            to,
            log_odds,
            passed,
            covered: 0,
        };
        count += usize::from(length > 0.0);
    }
    rays.truncate(count);
    // A beam without a ray ends in the lidar's cell.
    let widen = |bounds: CellRect, &cell: &Cell| bounds.union(CellRect::of(cell));
    (count > 0).then(|| cells.iter().fold(CellRect::of(placer.cell), widen))
}
