//! Whether a sensor's clouds show the floor where it is taken to be.

use super::estimate::Surfaces;
use super::slant::Slant;
use crate::grid::Pose;
use crate::intake::{Cure, Findings, Warning};
use crate::mapping::Points;
use crate::settings::Settings;

const KIND: &str = "floor";
/// The first few clouds are looked at, and then one in so many.
const LOOKS: (u64, u64) = (3, 10);
/// The lead in looks at which a height is wrong, and that at which it is right for good.
const WRONG: i32 = -3;
const RIGHT: i32 = 10;
/// The floor's height is measured to these metres.
const PRECISION: f64 = 0.04;
/// With its noise, a floor becomes an obstacle from this share of `max_slope` on.
const STEEP: f64 = 0.8;

#[derive(Default)]
pub(super) struct HeightCheck {
    clouds: u64,
    /// The looks that bore the height out, less those that did not.
    lead: i32,
    /// The latest looks in a row at a cloud on a slant.
    slants: u64,
}

impl HeightCheck {
    /// Counts a cloud, and says whether to [`look`](Self::look) at it.
    pub fn is_due(&mut self) -> bool {
        self.clouds += 1;
        self.lead < RIGHT && (self.clouds <= LOOKS.0 || self.clouds.is_multiple_of(LOOKS.1))
    }

    /// The sensor `frame` is taken to be at `mount` above the floor, and `above_base` metres above
    /// the frame whose height `base_height` gives.
    pub fn look(
        &mut self,
        points: &Points,
        (frame, mount): (&str, &Pose),
        above_base: f64,
        settings: &Settings,
        findings: &mut Findings,
    ) {
        let slant = Slant::of(points, mount, STEEP * settings.max_slope.to_radians());
        self.slants = slant.map_or(0, |_| self.slants + 1);
        match slant {
            None => self.judge_height(
                &Surfaces::new(points, mount),
                (frame, mount.translation()[2]),
                above_base,
                settings,
                findings,
            ),
            Some(slant) if self.slants >= LOOKS.0 => {
                findings.note(KIND, frame, || describe(slant, frame))
            }
            Some(_) => {}
        }
    }

    fn judge_height(
        &mut self,
        surfaces: &Surfaces,
        (frame, assumed): (&str, f64),
        above_base: f64,
        settings: &Settings,
        findings: &mut Findings,
    ) {
        let fits = |depth: f64| (depth - assumed).abs() <= settings.min_height.max(PRECISION);
        let Some(lowest) = surfaces.lowest() else {
            return;
        };
        let around = || surfaces.around_the_robot(assumed - PRECISION);
        if fits(lowest) || surfaces.is_broad(assumed) {
            self.lead += 1;
        } else if around().is_some_and(fits) {
            // That may be the top of a pallet, so it settles nothing for good.
            self.lead = self.lead.max((self.lead + 1).min(1));
        } else {
            self.lead = (self.lead - 1).max(-RIGHT);
        }
        if self.lead > 0 {
            findings.all.retain(|known| !known.is(KIND, frame));
        } else if self.lead <= WRONG {
            let harm = match lowest < assumed {
                true => "it may be drawn as an obstacle",
                false => "low obstacles are missed",
            };
            // No base_height puts the base under the floor.
            let base_height = Some(lowest - above_base).filter(|metres| *metres > PRECISION);
            let shell = findings.shell;
            let cure = |metres| Cure::new("base_height", format!("{metres:.2}"), shell);
            findings.note(KIND, frame, || Warning {
                finding: format!(
                    "{frame} is taken to be {assumed:.2} m above the floor, but the lowest level \
                     surface in its clouds is {lowest:.2} m below it. If that is the floor, {harm}"
                ),
                cures: Vec::from_iter(base_height.map(cure)),
                otherwise: "check the sensor's height in tf".into(),
                stamp: None,
            });
        }
    }
}

fn describe(slant: Slant, frame: &str) -> String {
    match slant {
        Slant::Floor(slope) => format!(
            "the floor in the clouds of {frame} slopes by {:.0} degrees, so it is drawn as an obstacle. \
             Unless that is a ramp or stairs, correct the sensor's pitch and roll in tf. The map's z must \
             point up, which it does not if a LIO system takes it from a sensor on a slant",
            slope.to_degrees()
        ),
        Slant::Upward => format!(
            "by tf, {frame} looks straight up. If it does not, the map is wrong: a camera's cloud has z \
             forward, so its frame_id must be the optical frame, which is turned by yaw -1.5708 and \
             roll -1.5708 from the camera's body"
        ),
    }
}
