//! What has been seen of one link, and its discontinuities in words.

use super::continuity::{Continuity, Discontinuity};
use super::step::{Source, Step};
use crate::grid::Pose;
use crate::intake::{Cure, Findings, Shell, Warning, seconds};
use crate::mapping::Stamp;
use crate::settings::Settings;

/// Odometry that jumps to within this many metres of its origin has been reset.
const AT_ORIGIN: f64 = 0.2;

/// What is known of one link.
#[derive(Default)]
pub(super) struct LinkRecord {
    /// As in "odom -> base_link".
    pub name: String,
    /// Its child, if another moving link hangs below it. It is then a localiser's correction.
    pub odometry_frame: Option<String>,
    pub continuity: Continuity,
    /// The lidar in the link's child frame, and the link's pose when that was looked up.
    pub lever: (Pose, Pose),
    pub began: Option<Stamp>,
    jumps: u64,
    /// The metres of the largest jump, and its stamp.
    largest: (f64, Stamp),
    first_jump: Stamp,
}

impl LinkRecord {
    pub fn named(name: String) -> Self {
        Self {
            name,
            ..Self::default()
        }
    }

    fn time(&self, stamp: Stamp) -> String {
        let elapsed = stamp.saturating_sub(self.began.unwrap_or(stamp));
        format!(
            "{:.3} s ({:.1} s into the run)",
            seconds(stamp),
            seconds(elapsed)
        )
    }

    /// Whether the scans from before and after a jump line up all the same.
    fn is_harmless(jump: &Discontinuity, settings: &Settings, shell: Shell) -> bool {
        // A node that follows key poses checks the odometry, whose jumps those take back.
        let is_corrected =
            settings.refine || (!settings.follow.is_empty() && shell != Shell::Command);
        // The check of storeys tells of a lift.
        is_corrected || jump.is_vertical()
    }

    pub fn report(&mut self, fault: Discontinuity, settings: &Settings, findings: &mut Findings) {
        let name = &self.name;
        let size = |Step { metres, radians }| {
            format!("{metres:.1} m and {:.0} degrees", radians.to_degrees())
        };
        match fault {
            Discontinuity::Stray { at, step }
            | Discontinuity::TwoPublishers { since: at, step }
                if self.continuity.source == Source::Log =>
            {
                let cures = vec![Cure::refine(settings, findings.shell)];
                findings.note("pose_leap", name, || Warning {
                    finding: format!(
                        "{name} leaps by {} at {} and then returns, so a few scans are in \
                         the wrong place",
                        size(step),
                        self.time(at)
                    ),
                    cures,
                    otherwise: "look at the map there".into(),
                    stamp: Some(at),
                });
            }
            Discontinuity::Stray { at, step } => findings.note("stray_pose", name, || {
                format!(
                    "{name} leaps by {} at {} and then returns; such poses are ignored. \
                     Check its publisher",
                    size(step),
                    self.time(at)
                )
            }),
            Discontinuity::TwoPublishers { since, step } => {
                findings.all.retain(|known| !known.is("stray_pose", name));
                findings.note("two_publishers", name, || {
                    format!(
                        "{name} has two publishers since {}, which are {} apart. Only one is \
                         followed, and it may be the wrong one; stop the other",
                        self.time(since),
                        size(step)
                    )
                });
            }
            Discontinuity::Jump { .. } if Self::is_harmless(&fault, settings, findings.shell) => {}
            Discontinuity::Jump { after, step, .. } => {
                if self.jumps == 0 {
                    self.first_jump = after.0;
                }
                self.jumps += 1;
                if step.metres >= self.largest.0 {
                    self.largest = (step.metres, after.0);
                }
                let what = match self.jumps {
                    1 => format!("by {} at {}", size(step), self.time(after.0)),
                    count => format!(
                        "{count} times, by up to {:.1} m, first at {} and last at {:.3} s",
                        self.largest.0,
                        self.time(self.first_jump),
                        seconds(after.0)
                    ),
                };
                let mut cures = vec![Cure::refine(settings, findings.shell)];
                let cause = match &self.odometry_frame {
                    Some(frame) => {
                        cures.push(Cure::new("map_frame", frame, findings.shell));
                        "a localiser corrects itself or closes a loop"
                    }
                    None if after.1.is_near(&Pose::default(), AT_ORIGIN) => "odometry is reset",
                    None => "a robot is relocalised or its odometry is reset",
                };
                let warning = Warning {
                    finding: format!(
                        "{name} jumps {what}, as when {cause}. Scans from before and after do not \
                         line up in one map"
                    ),
                    cures,
                    otherwise: match findings.shell {
                        Shell::Command => "map each part separately with --start and --end".into(),
                        Shell::Node => String::new(),
                    },
                    stamp: Some(self.largest.1),
                };
                findings.update("pose_jump", name, warning);
            }
        }
    }
}
