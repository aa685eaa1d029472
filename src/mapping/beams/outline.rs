//! The area that a scan sweeps without a gap.

use super::Caster;
use crate::mapping::ray::{Ray, nearest};

/// Lists the corners of the outline, and tells each ray how many of its first cells that covers.
///
/// Each beam has a corner. It lies no further out than the beam and both its neighbours reach, and
/// than where they are a cell apart. So the outline stays in front of every return, follows the
/// nearer side of a depth jump, and falls back to the lidar at a beam that carves nothing.
///
/// `lengths` has each beam's length in metres, 0 for those without a ray, and a 0 at either end.
pub(super) fn trace(
    caster: &Caster,
    directions: &[[f64; 2]],
    lengths: &[f32],
    (spacing, resolution): (f64, f64),
    rays: &mut [Ray],
    corners: &mut Vec<[f64; 2]>,
) {
    let beams = lengths.len() - 2;
    // A second turn would overlap the first, and the parity would cancel.
    let in_first_turn = beams.min((std::f64::consts::TAU / spacing) as usize);
    let gapless = (resolution / spacing) as f32;
    let least = |a: f32, b: f32| if a < b { a } else { b };
    let radius = |i: usize| match lengths.get(i.wrapping_sub(1)..i + 2) {
        Some(&[before, own, after]) if i < in_first_turn => {
            least(least(before, own), least(after, gapless))
        }
        _ => 0.0,
    };
    let mut rays = rays.iter_mut();
    let (mut before, mut own) = (0.0, radius(1));
    corners.resize(beams, [0.0; 2]);
    for ((i, &direction), corner) in (1..beams + 1).zip(directions).zip(corners) {
        let after = radius(i + 1);
        let [x, y] = caster.cells_per_metre(direction);
        *corner = caster.along([x, y], own);
        if lengths[i] > 0.0
            && let Some(ray) = rays.next()
        {
            // A corner between two at the lidar encloses nothing.
            let enclosed = least(own, -least(-before, -after));
            let major = if x.abs() > y.abs() { x.abs() } else { y.abs() };
            let is_enclosed = lengths[i] - enclosed < resolution as f32;
            ray.covered = if is_enclosed {
                i32::MAX
            } else {
                nearest(f64::from(enclosed) * major) as i32
            };
        }
        (before, own) = (own, after);
    }
}
