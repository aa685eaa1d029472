//! Whether a finished map lines up with the scans that it is scored against.

use super::summary;
use crate::intake::agreement::{self, Returns};
use crate::map_files::Raster;
use crate::mapping::UNKNOWN;
use crate::settings::Settings;

/// Says that a finished map does not line up with the scans, if most of their returns miss its walls.
pub(super) fn misalignment(
    name: &str,
    map: &Raster,
    returns: &Returns,
    settings: &Settings,
) -> Option<String> {
    let class = |cell| match f64::from(map.get(cell)) / 100.0 {
        share if share >= settings.occupied_thresh => 100,
        share if (0.0..=settings.free_thresh).contains(&share) => 0,
        _ => UNKNOWN,
    };
    let [contradicted, on_walls, unknown] = returns.votes(settings.lattice(), class);
    let all = contradicted + on_walls + unknown;
    // A map of a part of the site leaves many returns in the unknown, but contradicts few.
    let is_off = (on_walls as f64) < agreement::LOW * (on_walls + contradicted) as f64;
    (is_off || 10 * on_walls < all).then(|| {
        format!(
            "{name} does not line up with the scans: only {} of their returns end at one of its \
             obstacles, so its scores mean little. Check its origin, and that it is in the frame of \
             the recording's poses",
            summary::percent(on_walls as f64 / all as f64)
        )
    })
}
