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
use crate::settings::Settings;
use crate::slam::{
    Certainty, Disagreement, Finder, FixedMap, GivenPose, Input, Located, Locator,
    OdometryCalibration, SensorCalibration, calibration_lines, describe_disagreements,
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

        let (mut run, mut held) = (Run::new(&self.settings, is_log, map), held.into_iter());
        while let Some(posed) = held
            .next()
            .map_or_else(|| self.advance(), |it| Ok(Some(it)))?
        {
            let (feed, scan) = (self.feed(), run.stamps.len());
            let stamp = feed.stamp(&posed);
            let input = feed.input(posed, scan, pace);
            if scan == 0 {
                let by_tf = self.given_start().map(|frame| frame * input.base);
                run.obey(initial_pose.or(by_tf));
            }
            if let Some(base) = run.push(stamp, &input) {
                watch(stamp, &input.posed, base * input.base.inverse());
            }
            self.has_given = true;
            tick();
        }
        self.warnings.extend(run.warnings());
        Ok(run.finish(is_log))
    }
}

/// The localiser at work on a recording.
struct Run {
    locator: Locator,
    finder: Finder,
    stamps: Vec<Stamp>,
    rows: Vec<Row>,
    /// The base at the first scan, and the scan at which tracking last began anew.
    start: Option<Pose>,
    last_break: usize,
    /// Whether the poses rest on a given one, which the scans have yet to pin down.
    is_unchecked: bool,
    was_contradicted: bool,
    map_warnings: BTreeMap<&'static str, String>,
}

impl Run {
    fn new(settings: &Settings, is_log: bool, map: Arc<FixedMap>) -> Self {
        Self {
            locator: Locator::new(settings, is_log),
            finder: Finder::new(map),
            stamps: Vec::new(),
            rows: Vec::new(),
            start: None,
            last_break: 0,
            is_unchecked: false,
            was_contradicted: false,
            map_warnings: BTreeMap::new(),
        }
    }

    /// Takes the base's pose at the first scan, if one is given.
    fn obey(&mut self, given: Option<Pose>) {
        if let Some(pose) = given {
            self.locator.obey(GivenPose::rough(pose));
            self.is_unchecked = true;
        }
    }

    /// Takes the next scan, and gives the base's pose if that is sure for now.
    fn push(&mut self, stamp: Stamp, input: &Input) -> Option<Pose> {
        let scan = self.stamps.len();
        self.stamps.push(stamp);
        if self.locator.push(input) {
            self.last_break = scan;
        }
        self.find();
        let (locator, is_unbroken) = (&self.locator, self.last_break == 0);
        let Some(found) = locator.newest().filter(|it| it.is_sure) else {
            // Whatever has gone wrong did so after the last scan that was matched.
            while self.rows.pop_if(|row| row.found.is_extrapolated).is_some() {}
            return None;
        };
        if found.is_sharp && std::mem::take(&mut self.is_unchecked) && is_unbroken {
            // The rows so far rest on a pose that may now turn out to have been a rough one.
            self.rows
                .retain(|row| locator.error_of(&row.found) < ROUGH_START);
            self.start = None;
        }
        self.start = self
            .start
            .or_else(|| locator.stretch_start().filter(|_| is_unbroken));
        self.rows.push(Row { scan, found });
        Some(found.pose)
    }

    /// Does the locator's jobs, and drops the rows that they show to be wrong.
    fn find(&mut self) {
        let jobs = self.locator.jobs();
        if jobs.is_empty() {
            return;
        }
        let finding = self.finder.work(jobs);
        if let Some(first) = finding.withdrawn {
            let right = self.rows.partition_point(|row| row.found.keyframe < first);
            self.rows.truncate(right);
            self.start = self.start.filter(|_| right > 0);
        }
        self.was_contradicted |= finding.has_contradicted;
        self.locator.update(finding);
        let warnings = self.locator.map_warnings();
        self.map_warnings
            .extend(warnings.map(|it| (it.kind, it.to_string())));
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(first) = self.rows.first() {
            let placed: Vec<_> = (0..first.scan)
                .chain(self.rows.iter().map(|row| row.scan))
                .collect();
            warnings.extend(spans_without(&self.stamps, &placed, SHORT_GAP).map(|when| format!(
                "the robot was lost {when}, counted from the first scan, so those scans have no \
                 pose. It may have been carried, had its lidar covered, or left the map"
            )));
            warnings.extend(self.is_unchecked.then(|| {
                "the scans never constrain the robot's position, as along a bare corridor, so the \
                 poses are only as good as the one that was given"
                    .to_owned()
            }));
            warnings.extend(self.was_contradicted.then(|| {
                "the scans contradict the pose that was given, so the robot was looked for on the \
                 whole map; check that pose, whose yaw is in radians"
                    .to_owned()
            }));
        }
        warnings.extend(
            self.locator
                .mount_warnings()
                .iter()
                .map(ToString::to_string),
        );
        warnings.extend(self.map_warnings.values().cloned());
        warnings
    }

    fn finish(self, is_log: bool) -> Localisation {
        let Self {
            locator,
            finder,
            stamps,
            rows,
            start,
            last_break,
            ..
        } = self;
        let mut whereabouts = locator.whereabouts.clone();
        let since = (last_break > 0).then(|| seconds(stamps[last_break]));
        let candidates = locator.candidates().into_iter().filter(|_| rows.is_empty());
        let candidates: Vec<_> = candidates
            .map(|[pose, _]| Candidate { pose, since })
            .collect();
        let mut notes = Vec::new();
        if let Some(first) = rows.first() {
            let searched = seconds(stamps[first.scan].saturating_sub(stamps[0]));
            notes.extend(
                (searched > SHORT_GAP)
                    .then(|| format!("the robot was found {searched:.1} s after the first scan")),
            );
        } else if self.was_contradicted {
            whereabouts.certainty = Certainty::Contradicted;
        }
        let (disagreements, (sensors, odometry)) = (finder.disagreements(), locator.calibration());
        let disagreements = if rows.is_empty() {
            Vec::new()
        } else {
            disagreements
        };
        notes.extend(describe_disagreements(&disagreements));
        Localisation {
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
        }
    }
}
