//! Whether a sensor's clouds show the floor where it is taken to be.

use super::estimate::Surfaces;
use crate::intake::Findings;
use crate::settings::Settings;

/// The first few clouds are looked at, and then one in so many.
const LOOKS: (u64, u64) = (3, 10);
/// The lead in looks at which a height is wrong, and that at which it is right for good.
const WRONG: i32 = -3;
const RIGHT: i32 = 10;
/// The floor's height is measured to these metres.
const PRECISION: f64 = 0.04;

#[derive(Default)]
pub(super) struct HeightCheck {
    clouds: u64,
    /// The looks that bore the height out, less those that did not.
    lead: i32,
}

impl HeightCheck {
    /// Counts a cloud, and says whether to [`look`](Self::look) at it.
    pub fn is_due(&mut self) -> bool {
        self.clouds += 1;
        self.lead < RIGHT && (self.clouds <= LOOKS.0 || self.clouds.is_multiple_of(LOOKS.1))
    }

    /// The sensor `frame` is taken to be `assumed` metres above the floor.
    pub fn look(
        &mut self,
        surfaces: &Surfaces,
        (frame, assumed): (&str, f64),
        settings: &Settings,
        findings: &mut Findings,
    ) {
        let fits = |depth: f64| (depth - assumed).abs() <= settings.min_height.max(PRECISION);
        let Some(lowest) = surfaces.lowest() else {
            return;
        };
        if fits(lowest)
            || surfaces
                .around_the_robot(assumed - PRECISION)
                .is_some_and(fits)
        {
            self.lead += 1;
        } else {
            self.lead = (self.lead - 1).max(-RIGHT);
        }
        if self.lead > 0 {
            findings
                .all
                .retain(|known| !known.is("floor_height", frame));
        } else if self.lead <= WRONG {
            let harm = match lowest < assumed {
                true => "it may be drawn as an obstacle",
                false => "low obstacles are missed",
            };
            let cure = findings.shell.spell("base_height", "METRES");
            findings.note("floor_height", frame, || {
                format!(
                    "{frame} is taken to be {assumed:.2} m above the floor, but the lowest level \
                     surface in its clouds is {lowest:.2} m below it. If that is the floor, {harm}; \
                     correct its height in tf, or give {cure}"
                )
            });
        }
    }
}
