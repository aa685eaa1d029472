//! From a range to a ray between cells.

use crate::grid::branchless::nearest;
use crate::grid::ray::Ray;
use crate::grid::{Cell, Lattice, Pose};
use crate::mapping::Skip;

/// A lidar's pose in units of cells. Beams are placed relative to the lidar's own cell, so their
/// precision does not depend on the distance from the origin.
#[derive(Clone, Copy)]
pub(super) struct BeamPlacer {
    pub cell: Cell,
    /// The position in that cell.
    pub offset: [f64; 2],
    /// The lidar's x and y axes seen from above, in cells per metre.
    pub axes: [[f64; 2]; 2],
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
    pub fn end(&self, direction: [f64; 2], length: f32) -> Cell {
        let floor = |cells: f64| (nearest(cells * f64::from(1 << 30)) >> 30) as i32;
        let [x, y] = self.along(self.cells_per_metre(direction), length);
        Cell::new(self.cell.x + floor(x), self.cell.y + floor(y))
    }

    #[inline]
    pub fn cast(&self, direction: [f64; 2], length: f32, log_odds: f64) -> Ray {
        Ray::new(self.cell, self.end(direction, length), log_odds)
    }
}
