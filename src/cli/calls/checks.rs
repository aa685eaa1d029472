//! The checks on scans and poses that come from arrays.
//!
//! A message states its units and its limits. An array does not, so these go beyond a recording's checks.

use crate::cli::terminal;
use crate::grid::Pose;
use crate::intake::agreement::{Agreement, Returns};
use crate::intake::{Findings, ScanChecks, Shell};
use crate::mapping::{Mapper, Scan};
use crate::recording::RepeatedMaximum;
use crate::settings::Settings;

/// Scan matching cannot follow a robot that moves further from one scan to the next, in metres and radians.
const LONGEST_STEP: [f64; 2] = [2.0, 1.0];
/// The odometry has the wrong units if so many steps are too long, and they are over a tenth of all.
const MANY_STEPS: usize = 10;

#[derive(Default)]
pub(super) struct Checks {
    scans: ScanChecks,
    maximum: RepeatedMaximum,
    findings: Findings,
    /// The odometry at the last scan, the number of steps in which it has moved, and of those too long.
    odometry: (Option<Pose>, usize, usize),
    /// A sample of the returns, and how many scans the map had when it was last judged by them.
    pub returns: Returns,
    judged: u64,
    has_warned_of_map: bool,
}

impl Checks {
    /// Corrects the scan as one from a recording would be, and warns once of each kind of fault.
    pub fn examine(&mut self, scan: &mut Scan, settings: &Settings) {
        if scan.check().is_err() {
            return;
        }
        let (known, name) = (self.findings.all.len(), scan.frame.clone());
        self.scans
            .examine(&name, scan, None, settings, &mut self.findings);
        self.warn_from(known);
        if scan.range_max == f32::INFINITY {
            self.maximum.learn(scan);
        }
        if let Some(limit) = self.maximum.limit() {
            self.warn_once("range_max", || format!(
                "many neighbouring beams repeat the largest range, which looks like the lidar's value for \
                 no return. They are taken as real ranges, and so may clear walls or draw false ones; give \
                 range_max, such as range_max={limit:.1}"
            ));
        }
    }

    /// A planar pose puts a 3D sensor on the floor, unless `base_height` says otherwise.
    pub fn examine_height(&mut self, scan: &Scan, pose: &Pose, settings: &Settings) {
        let height = pose.translation()[2];
        if scan.points().is_some() && settings.base_height == 0.0 && height < settings.min_height {
            self.warn_once("height", || format!(
                "the sensor is taken to be {height:.2} m above the floor, so obstacles below it are missed; \
                 set base_height, or give poses with the sensor's height"
            ));
        }
    }

    pub fn examine_odometry(&mut self, pose: &Pose) {
        let (last, steps, long) = &mut self.odometry;
        let Some(last) = last.replace(*pose).filter(|last| !last.is_same(pose)) else {
            return;
        };
        let [metres, radians] = LONGEST_STEP;
        *steps += 1;
        *long += usize::from(last.distance(pose) > metres || last.angle_to(pose) > radians);
        if *long >= MANY_STEPS && 10 * *long > *steps {
            self.warn_once("odometry", || format!(
                "the odometry often moves by over {metres} m or {radians} rad from one scan to the next, so the \
                 poses may be wrong; give it in metres and radians"
            ));
        }
    }

    fn warn_once(&mut self, kind: &'static str, message: impl FnOnce() -> String) {
        let known = self.findings.all.len();
        self.findings.note(kind, "", message);
        self.warn_from(known);
    }

    /// Warns of the findings after the first `known`.
    fn warn_from(&self, known: usize) {
        for finding in &self.findings.all[known..] {
            terminal::warn(&finding.message);
        }
    }

    /// Warns once if the inserted scans contradict each other. It looks again whenever their number has
    /// grown by a quarter, so a caller who reads the map after every scan pays little for it.
    pub fn judge(&mut self, mapper: &Mapper) {
        let scans = mapper.scans();
        if !self.has_warned_of_map && scans > self.judged + self.judged / 4 {
            self.judged = scans;
            self.has_warned_of_map =
                warn_of(self.returns.agreement(mapper.view()), mapper.settings());
        }
    }
}

/// Warns if the agreement is low, and returns whether it is.
pub(super) fn warn_of(agreement: Option<Agreement>, settings: &Settings) -> bool {
    let Some(mut warning) = agreement.and_then(|it| it.warning(settings, Shell::Command)) else {
        return false;
    };
    for cure in warning.cures.iter_mut().filter(|it| it.setting == "refine") {
        cure.words = "use a Slam to correct the poses".into();
    }
    terminal::warn(warning);
    true
}
