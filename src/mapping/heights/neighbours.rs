//! `clearance_angle`, `thin_gain` and `far_range` for a cloud, which has cells in place of beams.

use crate::grid::Cell;
use crate::mapping::sensor_model::FAR_SHARE;
use crate::settings::Settings;

/// The most cells to each side of a hit that are kept clear of passes.
const WIDEST: f64 = 64.0;

/// What stands alone and is at least this many metres tall is a leg or a post, and no stray point.
const TALL: f32 = 0.1;

/// A table top or a pallet is met by few beams and grazed by many, so a hit beside another has up to
/// this much of `thin_gain`. Under the preset it then outweighs two passes.
const SURFACE_GAIN: f64 = 4.5;

/// The cells to both sides of a hit that lie within `clearance_angle` of it, as seen from `sensor`.
pub(super) fn beside(sensor: Cell, hit: Cell, settings: &Settings) -> impl Iterator<Item = Cell> {
    let (x, y) = (f64::from(hit.x - sensor.x), f64::from(hit.y - sensor.y));
    let longer = x.abs().max(y.abs()).max(1.0);
    let cells = (longer * settings.clearance_angle.to_radians()).round();
    let side = move |step: i32| {
        let [x, y] = [-y, x].map(|part| (f64::from(step) * part / longer).round() as i32);
        [1, -1].map(|sign| Cell::new(hit.x + sign * x, hit.y + sign * y))
    };
    (1..=cells.min(WIDEST) as i32).flat_map(side)
}

/// The log-odds of a hit in a cell whose points lie between two heights.
pub(super) fn log_odds(
    (sensor, hit): (Cell, Cell),
    [low, high]: [f32; 2],
    is_alone: impl Fn() -> bool,
    settings: &Settings,
) -> f64 {
    let gain = match settings.thin_gain > 1.0 && is_alone() {
        false => settings.thin_gain.min(SURFACE_GAIN),
        true if high - low >= TALL => settings.thin_gain,
        true => 1.0,
    };
    let lattice = settings.lattice();
    let is_far = lattice.centre(hit).distance(lattice.centre(sensor)) > settings.far_range;
    settings.l_occ * gain * if is_far { FAR_SHARE } else { 1.0 }
}

/// The log-odds of a hit on a surface nearby.
pub(super) fn usual_log_odds(settings: &Settings) -> f64 {
    settings.l_occ * settings.thin_gain.min(SURFACE_GAIN)
}
