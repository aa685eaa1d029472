//! A recording's scans, posed, with an account of those that are not.

use std::collections::{BTreeSet, VecDeque};

use super::carmen::KINDS;
use super::feed::{Feed, Window};
use super::locator::Locator;
use super::survey::Survey;
use super::{ReadOptions, Recording, StaticTf, Tally};
use crate::files::FileError;
use crate::mapping::{Pose, PosedScan, Scan, Settings, Skip};
use crate::pose::{Dropped, Gate, deskew_warning, locate, nanoseconds, seconds};

/// The cause of scans that `start` and `end` leave out.
const OUTSIDE: &str = "outside_window";

/// The posed scans of a [`Recording`]: a bag's in order of their stamps, and a CARMEN log's in
/// the order of its lines.
///
/// It ends after an error. A recording without any usable scan gives one that explains why.
pub struct Scans {
    recording: Recording,
    settings: Settings,
    feed: Feed,
    locator: Locator,
    window: Window,
    gate: Gate,
    /// For each scan in the gate, whether it is inside the window. Those outside go through too, so
    /// that a part of a recording is judged as the whole is.
    gated: VecDeque<bool>,
    is_drained: bool,
    is_finished: bool,
    has_given: bool,
    tally: Tally,
    warnings: Vec<String>,
}

impl Scans {
    pub(crate) fn new(
        recording: &Recording,
        survey: Survey,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Result<Self, FileError> {
        let feed = Feed::new(recording, &survey, settings)?;
        if let (Some(name), None) = (&options.pose_topic, &survey.trajectory) {
            return Err(recording.error_after(&survey.warnings, survey.no_pose_topic(name)));
        }
        let mut warnings = Vec::new();
        if recording.is_log() && options.poses.is_none() && !options.static_tf.is_empty() {
            warnings.push(
                "--static-tf has no effect: a CARMEN log has the lidar's pose on each line".into(),
            );
        }
        for StaticTf(given) in options.static_tf.iter().filter(|_| !recording.is_log()) {
            let is_above = |frame: &str| survey.tree.lineage(frame).contains(&given.child.as_str());
            if !is_above(settings.frame())
                && !survey
                    .lidars
                    .iter()
                    .any(|lidar| is_above(&lidar.first.frame))
            {
                warnings.push(format!("--static-tf for {} has no effect, as no lidar hangs from that frame; check its spelling", given.child));
            }
        }
        Ok(Self {
            recording: recording.clone(),
            settings: settings.clone(),
            feed,
            locator: Locator::new(survey, settings, options),
            window: Window::new(options),
            gate: Gate::default(),
            gated: VecDeque::new(),
            is_drained: false,
            is_finished: false,
            has_given: false,
            tally: Tally::default(),
            warnings,
        })
    }

    /// The scans read and dropped so far.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    /// What the user should know about the recording so far, the dropped scans included.
    pub fn warnings(&self) -> Vec<String> {
        let mut dropped = self.tally.explanations();
        dropped.retain(|(cause, _)| *cause != OUTSIDE);
        let mut warnings = self.faults();
        warnings.extend(dropped.into_iter().map(|(_, sentence)| sentence));
        warnings
    }

    /// The warnings that are not about dropped scans.
    fn faults(&self) -> Vec<String> {
        let survey = self.survey();
        let mut warnings = [&survey.warnings[..], &self.warnings].concat();
        let topics = survey.scan_topics(&self.settings).ok();
        let is_used = |topic| topics.as_ref().is_none_or(|topics| topics.contains(topic));
        for lidar in survey.lidars.iter().filter(|lidar| is_used(&lidar.topic)) {
            if !self.recording.is_log() {
                warnings.extend(lidar.warnings());
            }
            warnings.extend(self.locator.warnings(&lidar.first.frame));
            // Many drivers leave it at 0, which only matters to someone who deskews.
            if self.settings.deskew || lidar.first.time_increment != 0.0 {
                warnings.extend(deskew_warning(&lidar.first));
            }
        }
        let mut seen = BTreeSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));
        warnings
    }

    pub(crate) fn survey(&self) -> &Survey {
        &self.locator.survey
    }

    /// Counts a scan that this gave and the mapper refused.
    pub(crate) fn count_refused(&mut self, skip: Skip) {
        self.tally.count(skip.cause(), skip);
    }

    /// Explains why not one scan was of use.
    pub(crate) fn failure(&self) -> FileError {
        let mut causes = self.tally.explanations();
        let problem = match (&causes[..], self.window.seen) {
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
        self.recording.error_after(&self.faults(), problem)
    }

    fn advance(&mut self) -> Result<Option<PosedScan>, FileError> {
        loop {
            if let Some(verdict) = self.gate.pop(self.settings.max_jump, self.is_drained) {
                let is_inside = self.gated.pop_front() == Some(true);
                match verdict.and_then(|posed| self.check_tilt(posed)) {
                    Ok(posed) if is_inside => return Ok(Some(posed)),
                    Err(dropped) if is_inside => self.count(&dropped),
                    _ => self.count_outside(),
                }
            } else if self.is_drained {
                return if self.has_given {
                    Ok(None)
                } else {
                    Err(self.failure())
                };
            } else if let Some(item) = self.feed.next(&mut self.warnings)? {
                self.tally.read += 1;
                match item {
                    Ok((scan, pose)) => self.admit(scan, pose),
                    Err(why) => self.tally.count(Skip::Malformed.cause(), why),
                }
            } else {
                self.is_drained = true;
            }
        }
    }

    fn admit(&mut self, scan: Scan, own_pose: Option<Pose>) {
        let is_inside = self.window.admits(scan.stamp);
        if self.recording.is_log() {
            self.locator.survey.add_scan("CARMEN", &scan, None);
        }
        let own_pose = own_pose.filter(|_| self.survey().trajectory.is_none());
        let lidar_at =
            |stamp| own_pose.map_or_else(|| self.locator.lidar_at(&scan.frame, stamp), Ok);
        let located = scan.check().map_err(Dropped::Skip);
        match located
            .and_then(|()| locate(&scan, &self.settings, lidar_at).map_err(Dropped::NoPose))
        {
            Ok(located) => {
                self.gate.push(located.apply(scan));
                self.gated.push_back(is_inside);
            }
            Err(dropped) if is_inside => self.count(&dropped),
            Err(_) => self.count_outside(),
        }
    }

    /// The mapper would refuse it too, but an evaluation must not count it among its scans.
    fn check_tilt(&self, posed: PosedScan) -> Result<PosedScan, Dropped> {
        if self.settings.is_too_tilted(&posed.pose) {
            return Err(Dropped::Skip(Skip::Tilted));
        }
        Ok(posed)
    }

    fn count(&mut self, dropped: &Dropped) {
        let offset = nanoseconds(self.settings.stamp_offset);
        self.tally.count_with(dropped.cause(), || match dropped {
            Dropped::NoPose(why) => self.locator.survey.explain(why, offset),
            _ => dropped.to_string(),
        });
    }

    fn count_outside(&mut self) {
        self.tally
            .count(OUTSIDE, "--start or --end leaves them out");
    }
}

impl Iterator for Scans {
    type Item = Result<PosedScan, FileError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_finished {
            return None;
        }
        let next = self.advance().transpose();
        self.is_finished = !matches!(next, Some(Ok(_)));
        self.has_given |= !self.is_finished;
        next
    }
}

impl std::fmt::Debug for Scans {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scans")
            .field("recording", &self.recording)
            .field("tally", &self.tally)
            .finish_non_exhaustive()
    }
}
