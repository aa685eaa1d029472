//! What has been seen of one link, and its discontinuities in words.

use super::continuity::{Continuity, Discontinuity, Source};
use crate::grid::Pose;
use crate::intake::{Findings, Shell, seconds};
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
    largest: f64,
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
        let size = |[metres, radians]: [f64; 2]| {
            format!("{metres:.1} m and {:.0} degrees", radians.to_degrees())
        };
        match fault {
            Discontinuity::Stray { at, step }
            | Discontinuity::TwoPublishers { since: at, step }
                if self.continuity.source == Source::Log =>
            {
                findings.note("pose_leap", name, || {
                    format!(
                        "{name} leaps by {} at {} and does not stay there, so a few scans are in \
                         the wrong place; use --refine",
                        size(step),
                        self.time(at)
                    )
                });
            }
            Discontinuity::Stray { at, step } => findings.note("stray_pose", name, || {
                format!(
                    "{name} leaps by {} at {} and does not stay there; such poses are ignored. \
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
                self.largest = self.largest.max(step[0]);
                let what = match self.jumps {
                    1 => format!("by {} at {}", size(step), self.time(after.0)),
                    count => format!(
                        "{count} times, by up to {:.1} m, first at {} and last at {:.3} s",
                        self.largest,
                        self.time(self.first_jump),
                        seconds(after.0)
                    ),
                };
                let refine = findings.shell.spell("refine", "true");
                let (cause, cure) = match &self.odometry_frame {
                    Some(frame) => (
                        "a localiser corrects itself or closes a loop",
                        format!("{refine}, or {}", findings.shell.spell("map_frame", frame)),
                    ),
                    None if after.1.is_near(&Pose::default(), AT_ORIGIN) => {
                        ("odometry is reset", refine)
                    }
                    None => ("a robot is relocalised or its odometry is reset", refine),
                };
                let message = format!(
                    "{name} jumps {what}, as when {cause}. Scans from before and after do not line \
                     up in one map; use {cure}"
                );
                findings.update("pose_jump", name, message);
            }
        }
    }
}
