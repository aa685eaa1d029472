//! The returns of a 2D lidar that are no obstacle.

use crate::mapping::{Footprint, PosedScan};
use crate::settings::Settings;

/// A lidar is level within this many radians, which is a degree.
const LEVEL: f64 = 0.0175;
/// A return is the floor from this share of the lidar's height below it, to this share above it or
/// `min_height`. One that is lower still shows that the floor falls away, as on a hill.
const ON_THE_FLOOR: (f64, f64) = (0.5, 0.25);
/// A return is overhead above `max_height`, and at least this many metres above the lidar.
const OVERHEAD: f64 = 0.25;

/// Drops the returns from the robot's body. Of a tilted scan it drops those from the ceiling too,
/// and has those from the floor clear free space without a hit.
pub(super) fn sort_out(posed: &mut PosedScan, settings: &Settings) {
    let is_tilted = posed.pose.tilt() > LEVEL;
    if !is_tilted && settings.footprint.is_empty() {
        return;
    }
    let floor = posed.floor(settings);
    let body = Footprint::around(posed.pose.position(), &floor, settings);
    let height = posed.pose.translation()[2] - floor.translation()[2];
    let on_the_floor = -ON_THE_FLOOR.0 * height..settings.min_height.min(ON_THE_FLOOR.1 * height);
    let ceiling = settings.max_height.max(height + OVERHEAD);
    let ([x_axis, y_axis, _], scan) = (posed.pose.axes(), &mut posed.scan);
    let valid = scan
        .range_min
        .max(settings.min_range as f32)
        .max(f32::MIN_POSITIVE)..=scan.range_max.min(f32::MAX);
    for (beam, range) in scan
        .ranges
        .iter_mut()
        .enumerate()
        .filter(|(_, range)| valid.contains(range))
    {
        let (sin, cos) = (scan.angle_min + beam as f64 * scan.angle_increment).sin_cos();
        let [x, y, z] = [0, 1, 2].map(|i| f64::from(*range) * (cos * x_axis[i] + sin * y_axis[i]));
        if body.covers(x as f32, y as f32) || (is_tilted && height + z > ceiling) {
            *range = f32::NAN;
        } else if is_tilted && on_the_floor.contains(&(height + z)) {
            scan.floor_returns
                .push((beam, std::mem::replace(range, f32::NAN)));
        }
    }
}
