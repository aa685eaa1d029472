//! The pose of each beam of a lidar that moves during its sweep.
//!
//! The lidar moves along a line and turns about a fixed axis, as in [`Pose::interpolate`]. By
//! Rodrigues' formula, its own axes at any beam then follow from the sine and the cosine of the turn
//! so far, so no beam needs a function of an angle.

use nalgebra::Vector3;

use super::placer::BeamPlacer;
use crate::grid::branchless::nearest;
use crate::grid::{Cell, Lattice, Point, Pose};

/// It is reused from scan to scan.
#[derive(Default)]
pub(super) struct Motion {
    /// Of the turn up to each beam.
    sines: Vec<f64>,
    cosines: Vec<f64>,
    ends: [Point; 2],
    /// The lidar's x and y axes seen from above, in cells per metre: at the first beam, and what is
    /// added for each unit of the sine and of one minus the cosine.
    axes: [[[f64; 2]; 2]; 3],
}

impl Motion {
    /// Both poses must lie on the lattice.
    pub fn set(&mut self, [start, end]: [&Pose; 2], beams: usize, lattice: &Lattice) {
        let (axis, angle) = start.turn_to(end);
        let crossed = |vector: [f64; 3]| -> [f64; 3] {
            Vector3::from(axis).cross(&Vector3::from(vector)).into()
        };
        let [x, y, _] = start.axes();
        let terms = [
            [x, y],
            [x, y].map(crossed),
            [x, y].map(crossed).map(crossed),
        ];
        let in_cells = |[x, y, _]: [f64; 3]| [x / lattice.resolution, y / lattice.resolution];
        self.axes = terms.map(|axes| axes.map(in_cells));
        self.ends = [start.position(), end.position()];

        // The turns that are known, each turned further by their number of steps, are the next ones.
        let step = angle / (beams - 1).max(1) as f64;
        self.sines.resize(beams, 0.0);
        self.cosines.resize(beams, 1.0);
        let mut known = 1;
        while known < beams {
            let (sin, cos) = (known as f64 * step).sin_cos();
            let (sines, next_sines) = self.sines.split_at_mut(known);
            let (cosines, next_cosines) = self.cosines.split_at_mut(known);
            let next = next_sines.iter_mut().zip(next_cosines);
            for (next, (&sine, &cosine)) in next.zip(sines.iter().zip(&*cosines)) {
                (*next.0, *next.1) = (sine * cos + cosine * sin, cosine * cos - sine * sin);
            }
            known *= 2;
        }
    }

    #[inline(always)]
    pub fn placers(&self, lattice: Lattice) -> impl Iterator<Item = BeamPlacer> {
        let ([from, to], [first, by_sine, by_versine]) = (self.ends, self.axes);
        let last = (self.sines.len() - 1).max(1) as f64;
        let beams = (0..self.sines.len() as i32).zip(self.sines.iter().zip(&self.cosines));
        beams.map(
            #[inline(always)]
            move |(beam, (&sine, &cosine))| {
                let share = f64::from(beam) / last;
                let cells = |from: f64, to: f64, origin: f64| {
                    (share * to + (1.0 - share) * from - origin) / lattice.resolution
                };
                let x = cells(from.x, to.x, lattice.origin.x);
                let y = cells(from.y, to.y, lattice.origin.y);
                let (column, row) = (x.floor(), y.floor());
                let part = |axis: usize, i: usize| {
                    first[axis][i] + sine * by_sine[axis][i] + (1.0 - cosine) * by_versine[axis][i]
                };
                BeamPlacer {
                    cell: Cell::new(nearest(column) as i32, nearest(row) as i32),
                    offset: [x - column, y - row],
                    axes: [[part(0, 0), part(0, 1)], [part(1, 0), part(1, 1)]],
                }
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn each_beam_has_the_interpolated_pose_in_any_turn_about_any_axis() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let lattice = Lattice {
            resolution: 0.05,
            origin: Point::new(0.3, -7.0),
        };
        let mut motion = Motion::default();
        for round in 0..200 {
            let mut pose = || {
                let [x, y, z, yaw, pitch, roll] = [(); 6].map(|()| random.random_range(-3.2..3.2));
                Pose::from_euler([x, y, z], yaw, pitch, roll)
            };
            let start = pose();
            let end = if round % 10 == 0 { start } else { pose() };
            let beams = [1, 2, 361, 64][round % 4];
            motion.set([&start, &end], beams, &lattice);
            assert_eq!(motion.placers(lattice).count(), beams);
            for (beam, placer) in motion.placers(lattice).enumerate() {
                let pose = start.interpolate(&end, beam as f64 / (beams - 1).max(1) as f64);
                let expected = BeamPlacer::new(&pose, &lattice).unwrap();
                assert_eq!(
                    (placer.cell, placer.offset),
                    (expected.cell, expected.offset)
                );
                let mut pairs = placer
                    .axes
                    .as_flattened()
                    .iter()
                    .zip(expected.axes.as_flattened());
                assert!(pairs.all(|(ours, theirs)| (ours - theirs).abs() < 1e-9));
            }
        }
    }
}
