//! The area that a scan sweeps without a gap.

use multiversion::multiversion;

use super::placer::BeamPlacer;
use crate::grid::branchless::{least, nearest};
use crate::grid::ray::Ray;

/// For each beam. They are reused from scan to scan.
#[derive(Default)]
pub(super) struct Buffers {
    /// The metres to its corner, with a 0 at either end.
    radii: Vec<f32>,
    covered: Vec<i32>,
}

/// Lists the corners of the outline, and tells each ray how many of its first cells that covers.
///
/// Each beam has a corner. It lies no further out than the beam and both its neighbours reach, and
/// than where they are a cell apart. So the outline stays in front of every return, follows the
/// nearer side of a depth jump, and falls back to the lidar at a beam that carves nothing.
///
/// `lengths` has each beam's length in metres, 0 for those without a ray, and a 0 at either end.
/// `scale` is the radians between beams and the side of a cell.
#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
pub(super) fn trace(
    placer: BeamPlacer,
    directions: &[[f64; 2]],
    lengths: &[f32],
    scale: (f64, f64),
    rays: &mut [Ray],
    corners: &mut Vec<[f64; 2]>,
    buffers: &mut Buffers,
) {
    let ((spacing, resolution), Buffers { radii, covered }) = (scale, buffers);
    let beams = lengths.len() - 2;
    let gapless = (resolution / spacing) as f32;
    radii.resize(beams + 2, 0.0);
    for (radius, [before, own, after]) in radii[1..].iter_mut().zip(triples(lengths)) {
        *radius = least(least(before, own), least(after, gapless));
    }
    // A second turn would overlap the first, and the parity would cancel.
    let in_first_turn = beams.min((std::f64::consts::TAU / spacing) as usize);
    radii[in_first_turn..].fill(0.0);

    corners.resize(beams, [0.0; 2]);
    covered.resize(beams, 0);
    let given = triples(radii).zip(directions).zip(&lengths[1..]);
    for ((corner, covered), (([before, own, after], &direction), &length)) in
        corners.iter_mut().zip(covered.iter_mut()).zip(given)
    {
        let [x, y] = placer.cells_per_metre(direction);
        *corner = placer.along([x, y], own);
        // A corner between two at the lidar encloses nothing.
        let enclosed = least(own, -least(-before, -after));
        let major = if x.abs() > y.abs() { x.abs() } else { y.abs() };
        let cells = nearest(f64::from(enclosed) * major) as i32;
        *covered = if length - enclosed < resolution as f32 {
            i32::MAX
        } else {
            cells
        };
    }
    let with_rays = covered
        .iter()
        .zip(&lengths[1..])
        .filter(|(_, length)| **length > 0.0);
    for (ray, (&covered, _)) in rays.iter_mut().zip(with_rays) {
        ray.covered = covered;
    }
}

/// Each value but the first and the last, between its neighbours.
#[inline(always)]
fn triples(values: &[f32]) -> impl Iterator<Item = [f32; 3]> {
    let triples = values.iter().zip(&values[1..]).zip(&values[2..]);
    triples.map(|((&before, &own), &after)| [before, own, after])
}
