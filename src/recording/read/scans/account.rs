//! What to tell the user about a recording's scans.

use std::collections::BTreeSet;

use super::{OUTSIDE, Scans};
use crate::files::{FileError, quoted};
use crate::intake::{Cure, FLOOR_FOUND, Shell, Warning, nanoseconds, seconds};
use crate::recording::text::carmen::KINDS;

/// The kinds of finding that harm no map. A stray pose does not, because all poses are judged before
/// the first scan.
const HARMLESS: [&str; 2] = ["stray_pose", FLOOR_FOUND];

/// Scans may lie outside tf's span for this many seconds, since tf comes no more often.
const TF_PERIOD: f64 = 0.2;

impl Scans {
    /// What the user should know about the recording so far, the dropped scans included.
    pub fn warnings(&self) -> Vec<String> {
        let warnings = self.warnings_with_cures();
        warnings.iter().map(Warning::to_string).collect()
    }

    /// The same, for a caller that tries the advice first.
    pub(crate) fn warnings_with_cures(&self) -> Vec<Warning> {
        let mut dropped = self.tally.explanations();
        let lidars = self.contents.used_lidars(&self.settings);
        let few = lidars.iter().map(|lidar| lidar.scans_in(TF_PERIOD).max(2));
        let few = few.sum::<u64>().max(2);
        dropped.retain(|(cause, _)| *cause != OUTSIDE && !self.tally.is_routine(cause, few));
        let mut warnings = self.faults();
        let offset = nanoseconds(self.settings.stamp_offset);
        let warning = |(cause, sentence)| match self.out_of_span.get(cause) {
            Some(why) => (self.contents).warning(&self.tally.headline(cause), why, offset),
            None => Warning::from(sentence),
        };
        warnings.extend(dropped.into_iter().map(warning));
        warnings
    }

    /// The warnings that are not about dropped scans.
    fn faults(&self) -> Vec<Warning> {
        let plain = [
            &self.contents.warnings[..],
            &self.poses.warnings,
            &self.warnings,
        ];
        let mut warnings: Vec<_> = plain.concat().into_iter().map(Warning::from).collect();
        warnings.extend(self.contents.follow_faults.iter().map(|fault| Warning {
            cures: vec![Cure::refine(&self.settings, Shell::Command)],
            otherwise: "use --end to stop there".into(),
            ..Warning::from(fault.clone())
        }));
        let found = (self.findings.all.iter()).filter(|it| !HARMLESS.contains(&it.kind));
        warnings.extend(found.map(|finding| finding.message.clone()));
        let mut seen = BTreeSet::new();
        warnings.retain(|warning| seen.insert(warning.finding.clone()));
        warnings
    }

    /// The choices that were made for the user, and what was corrected, a line for each.
    pub(crate) fn notes(&self) -> Vec<String> {
        let offered = self.contents.names(|topic| topic.has_scans());
        let replaced = self.contents.replaced_scans(&self.settings);
        let takes_scans =
            self.settings.cloud_topics.is_empty() && !offered.is_empty() && replaced.is_none();
        let is_open = takes_scans && self.settings.scan_topics.is_empty() && offered.len() > 1;
        let clouds = self
            .contents
            .names(|topic| takes_scans && topic.has_clouds());
        let clouds = clouds.first().map(|topic| {
            format!(
                "the clouds on {topic} are not mapped; to map them, add --cloud-topic {}, \
                 with or without --scan-topic",
                quoted(topic)
            )
        });
        let topics = self
            .contents
            .scan_topics(&self.settings)
            .ok()
            .filter(|_| is_open);
        let topic = topics.map(|topics| {
            format!(
                "of the scan topics {}, {} is mapped; to choose others, use --scan-topic",
                offered.join(", "),
                topics.concat()
            )
        });
        let corrected = self.findings.messages(|kind| HARMLESS.contains(&kind));
        topic
            .into_iter()
            .chain(clouds)
            .chain(replaced.map(|slanted| slanted.note()))
            .chain(self.poses.notes.clone())
            .chain(corrected)
            .collect()
    }

    /// Explains why not one scan was of use.
    pub(crate) fn failure(&self) -> FileError {
        let mut causes = self.tally.explanations();
        let mut problem = match (&causes[..], self.window.seen) {
            ([], _) => format!(
                "is not a rosbag2, an MCAP file or a ROS 1 bag, and has no CARMEN scans ({} \
                 lines); check that this is the file you meant",
                KINDS.join(" or ")
            ),
            ([(OUTSIDE, _)], Some((first, last))) => format!(
                "has no scan between --start and --end. They count seconds from the first scan, \
                 and the last comes {:.3} s after it",
                seconds(last.saturating_sub(first))
            ),
            _ => {
                causes.retain(|(cause, _)| *cause != OUTSIDE);
                let sentences: Vec<_> = causes.into_iter().map(|(_, sentence)| sentence).collect();
                format!("no scan can be mapped.\n  {}", sentences.join("\n  "))
            }
        };
        let mut remedy = Vec::new();
        if !self.recording.is_log() || self.contents.trajectory.is_some() {
            remedy = self.contents.remedy(&self.settings, &self.options);
        }
        let other_frame = remedy.iter_mut().find(|(flag, _)| *flag == "map-frame");
        if let Some(flag) = other_frame.filter(|_| self.extends_a_map) {
            *flag = ("refine", String::new());
            problem +=
                "\n  The saved map is not in that frame, but --refine can find the robot on it";
        }
        // Without a map, no cure of these can be tried.
        let untried = |fault| {
            Warning {
                cures: Vec::new(),
                ..fault
            }
            .to_string()
        };
        let faults: Vec<_> = self.faults().into_iter().map(untried).collect();
        let mut error = self.recording.error_after(&faults, problem);
        error.remedy = remedy;
        error
    }
}
