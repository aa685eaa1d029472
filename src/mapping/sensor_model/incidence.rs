//! The angle at which a beam meets a surface, estimated from the returns beside it.

use super::limits::RangeLimits;
use crate::grid::Point;
use crate::mapping::Scan;

/// Metres of surface to each side that give the tangent. Adjacent returns of a dense lidar are
/// closer together than its range noise.
const BASELINE: f64 = 0.1;
/// The most returns to each side that are looked at.
const NEIGHBOURS: usize = 32;
/// Returns lie on different surfaces if they are further apart than this many beam spacings,
/// which is the spacing on a wall seen at 5 degrees, plus [`NOISE`].
const DEPTH_JUMP: f64 = 11.5;
/// Metres by which range noise may part two returns from one surface.
const NOISE: f64 = 0.1;

/// Radians between beam `i` and the surface normal; 0 for a return without neighbours.
pub(super) fn angle(i: usize, scan: &Scan, directions: &[[f64; 2]], limits: &RangeLimits) -> f64 {
    let point = |j: usize| {
        let range = f64::from(scan.ranges[j]);
        Point::new(range * directions[j][0], range * directions[j][1])
    };
    let here = point(i);
    let longest_step = NOISE + DEPTH_JUMP * f64::from(scan.ranges[i]) * scan.angle_increment.abs();
    let follow = |side: &mut dyn Iterator<Item = usize>| {
        let mut reached = here;
        for j in side.take(NEIGHBOURS) {
            if !limits.is_hit(scan.ranges[j]) || point(j).distance(reached) > longest_step {
                break;
            }
            reached = point(j);
            if reached.distance(here) >= BASELINE {
                break;
            }
        }
        reached
    };
    let before = follow(&mut (0..i).rev());
    let after = follow(&mut (i + 1..scan.ranges.len()));
    let length = before.distance(after);
    if length == 0.0 {
        return 0.0;
    }
    let along = (after.x - before.x) * directions[i][0] + (after.y - before.y) * directions[i][1];
    (along / length).abs().min(1.0).asin()
}
