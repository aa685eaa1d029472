//! A recording's poses on a fixed map, each from the scans up to its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Scans;
use crate::files::FileError;
use crate::grid::Pose;
use crate::intake::seconds;
use crate::mapping::{PosedScan, Stamp};
use crate::recording::read::feed::Pace;
use crate::recording::read::refinement::spans_without;
use crate::recording::read::refusal::{Candidate, refusal};
use crate::slam::{
    Certainty, Disagreement, Finder, FixedMap, GivenPose, Located, Locator, OdometryCalibration,
    SensorCalibration, calibration_lines, describe_disagreements,
};

/// Scans without a sure pose are warned of if they last for more seconds than this.
const SHORT_GAP: f64 = 1.0;

/// Poses that rest on a given one alone are dropped if that proves to be more metres off than this.
const ROUGH_START: f64 = 0.2;

pub(crate) struct Localisation {
    /// The robot's base at each scan whose pose is sure.
    pub trajectory: Vec<(Stamp, Pose)>,
    /// The base at the first scan, if it was tracked from there to where it was found.
    pub start: Option<Pose>,
    /// Why there is no trajectory, and the places that fit best.
    pub refusal: Option<String>,
    pub candidates: Vec<Candidate>,
    pub disagreements: Vec<Disagreement>,
    pub notes: Vec<String>,
    /// The calibration in words.
    pub findings: Vec<String>,
    pub sensors: Vec<SensorCalibration>,
    pub odometry: OdometryCalibration,
}

/// A scan with a sure pose.
struct Row {
    scan: usize,
    found: Located,
}

impl Scans {
    /// Reads all scans. `initial_pose` is the base's at the first, and `tick` is called for each.
    /// `watch` gets each scan whose pose is sure for now, with its stamp and its frame's pose on the map.
    pub(crate) fn localise(
        &mut self,
        map: Arc<FixedMap>,
        initial_pose: Option<Pose>,
        tick: &dyn Fn(),
        watch: &mut dyn FnMut(Stamp, &PosedScan, Pose),
    ) -> Result<Localisation, FileError> {
        let is_log = self.recording.is_log();
        // Only a log's scans themselves tell their pace. A bag is read as a stream.
        let held = if is_log {
            self.hold(Self::advance, &|| ())?
        } else {
            Vec::new()
        };
        let mut pace = Pace::of(&held, is_log);
        let lidars = self.contents.used_lidars(&self.settings);
        pace.has_odometry |= !is_log
            && (self.contents.trajectory.is_some()
                || lidars
                    .iter()
                    .any(|it| self.contents.tree.moves(&it.first.frame)));

        let (mut locator, mut finder) = (Locator::new(&self.settings, is_log), Finder::new(map));
        let (mut held, mut stamps, mut rows) = (held.into_iter(), Vec::new(), Vec::<Row>::new());
        let (mut start, mut last_break, mut was_contradicted) = (None, 0, false);
        // The given pose, until the scans have pinned the robot down.
        let (mut unchecked, mut map_warnings) = (None, BTreeMap::new());
        while let Some(posed) = held
            .next()
            .map_or_else(|| self.advance(), |it| Ok(Some(it)))?
        {
            let (feed, scan) = (self.feed(), stamps.len());
            stamps.push(feed.stamp(&posed));
            let input = feed.input(posed, scan, pace);
            if scan == 0 {
                let by_tf = self
                    .poses
                    .given_start(&self.options)
                    .map(|frame| frame * input.base);
                unchecked = initial_pose.or(by_tf);
                unchecked
                    .into_iter()
                    .for_each(|pose| locator.obey(GivenPose::rough(pose)));
            }
            last_break = if locator.push(&input) {
                scan
            } else {
                last_break
            };
            let jobs = locator.jobs();
            if !jobs.is_empty() {
                let finding = finder.work(jobs);
                if let Some(first) = finding.withdrawn {
                    rows.truncate(rows.partition_point(|row| row.found.keyframe < first));
                    start = start.filter(|_| !rows.is_empty());
                }
                was_contradicted |= finding.has_contradicted;
                locator.update(finding);
                map_warnings.extend(locator.map_warnings().map(|it| (it.kind, it)));
            }
            if let Some(found) = locator.newest().filter(|it| it.is_sure) {
                if unchecked.take_if(|_| found.is_sharp).is_some() && last_break == 0 {
                    // The rows so far rest on a pose that may now turn out to have been a rough one.
                    rows.retain(|row| locator.error_of(&row.found) < ROUGH_START);
                    start = None;
                }
                start = start.or_else(|| locator.stretch_start().filter(|_| last_break == 0));
                watch(
                    stamps[scan],
                    &input.posed,
                    found.pose * input.base.inverse(),
                );
                rows.push(Row { scan, found });
            } else {
                // Whatever has gone wrong did so after the last scan that was matched.
                while rows.pop_if(|row| row.found.is_extrapolated).is_some() {}
            }
            self.has_given = true;
            tick();
        }

        let mut whereabouts = locator.whereabouts.clone();
        let since = (last_break > 0).then(|| seconds(stamps[last_break]));
        let candidates = locator.candidates().into_iter().filter(|_| rows.is_empty());
        let candidates: Vec<_> = candidates
            .map(|[pose, _]| Candidate { pose, since })
            .collect();
        let mut notes = Vec::new();
        if let Some(first) = rows.first() {
            let placed: Vec<_> = (0..first.scan)
                .chain(rows.iter().map(|row| row.scan))
                .collect();
            self.warnings.extend(spans_without(&stamps, &placed, SHORT_GAP).map(|when| format!(
                "the robot was lost {when}, counted from the first scan, so those scans have no \
                 pose. It may have been carried, had its lidar covered, or left the map"
            )));
            let searched = seconds(stamps[first.scan].saturating_sub(stamps[0]));
            notes.extend(
                (searched > SHORT_GAP)
                    .then(|| format!("the robot was found {searched:.1} s after the first scan")),
            );
            self.warnings.extend(unchecked.map(|_| {
                "the scans never pin the robot down, as along a bare corridor, so the poses are only \
                 as good as the one that was given".to_owned()
            }));
            self.warnings.extend(was_contradicted.then(|| {
                "the scans contradict the pose that was given, so the robot was looked for on the \
                 whole map; check that pose, whose yaw is in radians"
                    .to_owned()
            }));
        } else if was_contradicted {
            whereabouts.certainty = Certainty::Contradicted;
        }
        let diagnostics = locator
            .mount_warnings()
            .into_iter()
            .chain(map_warnings.into_values());
        self.warnings.extend(diagnostics.map(|it| it.to_string()));
        let (disagreements, (sensors, odometry)) = (finder.disagreements(), locator.calibration());
        let disagreements = if rows.is_empty() {
            Vec::new()
        } else {
            disagreements
        };
        notes.extend(describe_disagreements(&disagreements));
        Ok(Localisation {
            refusal: rows
                .is_empty()
                .then(|| refusal(&whereabouts, &candidates, None)),
            trajectory: rows
                .iter()
                .map(|row| (stamps[row.scan], row.found.pose))
                .collect(),
            findings: calibration_lines(if is_log { &[] } else { &sensors }, &odometry),
            start,
            candidates,
            disagreements,
            notes,
            sensors,
            odometry,
        })
    }
}
