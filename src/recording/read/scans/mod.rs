//! A recording's scans, posed, with an account of those that are not.

mod account;
pub(crate) mod localisation;
mod sections;
pub(crate) mod trials;

use std::collections::BTreeMap;

use super::contents::Contents;
use super::feed::Feed;
use super::pose_source::PoseSource;
use super::raw_scans::{LOG_TOPIC, RawScan, RawScans, Unusable, Window, footprint};
use super::refinement::{Base, Refinement};
use crate::files::{FileError, Room, Shortage};
use crate::intake::{
    Dropped, Findings, LogPoses, NoPose, PoseChecks, Steps, Verdict, locate, nanoseconds,
};
use crate::mapping::{PosedScan, Skip};
use crate::recording::{ReadOptions, Recording, StaticTf, Tally};
use crate::settings::Settings;

/// The cause of scans that `start` and `end` leave out.
const OUTSIDE: &str = "outside_window";
/// The most bytes of scans that are held at once.
const MOST_LOADED: u64 = 4_000_000_000;
/// Those who hold all scans also copy them.
const COPIES_OF_SCANS: u64 = 3;

/// The posed scans of a [`Recording`]: a bag's in order of their stamps, and a CARMEN log's in
/// the order of its lines.
///
/// With the setting `refine`, all are read and their poses corrected before the first is given.
///
/// It ends after an error. A recording without any usable scan gives one that explains why.
pub struct Scans {
    recording: Recording,
    settings: Settings,
    raw_scans: RawScans,
    options: ReadOptions,
    contents: Contents,
    poses: PoseSource,
    log_poses: LogPoses,
    steps: Steps,
    findings: Findings,
    window: Window,
    /// Whether the scans go into a map that is there already, which fixes their frame.
    pub(crate) extends_a_map: bool,
    /// The map on which `refine` is to find the robot.
    pub(crate) base: Option<Base>,
    refinement: Option<Refinement>,
    supply: sections::Supply,
    is_drained: bool,
    is_finished: bool,
    has_given: bool,
    tally: Tally,
    /// By cause, why the first scan that lay outside a link's span has no pose.
    out_of_span: BTreeMap<&'static str, NoPose>,
    warnings: Vec<String>,
}

impl Scans {
    pub(crate) fn new(
        recording: &Recording,
        mut contents: Contents,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Result<Self, FileError> {
        let raw_scans = RawScans::new(recording, &contents, settings, options)?;
        if let (Some(name), None) = (&options.pose_topic, &contents.trajectory) {
            return Err(recording.error_after(&contents.warnings, contents.no_pose_topic(name)));
        }
        let mut warnings = Vec::new();
        if recording.is_log() && options.poses.is_none() && !options.static_tf.is_empty() {
            warnings.push(
                "--static-tf has no effect: a CARMEN log has the lidar's pose on each line".into(),
            );
        }
        for StaticTf(given) in options.static_tf.iter().filter(|_| !recording.is_log()) {
            let is_above =
                |frame: &str| contents.tree.lineage(frame).contains(&given.child.as_str());
            if !is_above(settings.frame())
                && !contents
                    .lidars
                    .iter()
                    .any(|lidar| is_above(&lidar.first.frame))
            {
                warnings.push(format!(
                    "--static-tf for {} has no effect, because no lidar is \
                     attached to that frame; check its spelling",
                    given.child
                ));
            }
        }
        if options.follows(settings) {
            contents.follow(recording, &settings.follow)?;
        }
        let assumption = contents.assume_mount(settings);
        let mut poses = PoseSource::choose(&contents, settings, options);
        poses.notes.extend(assumption);
        if options.follows(settings) || options.poses.is_some() {
            poses.fill_in(recording, &mut contents, settings)?;
        }
        let mut findings = Findings::default();
        match &mut contents.trajectory {
            // A log's stamps say when its lines were written, which is too rough to judge speeds by.
            Some(poses) if recording.is_log() => PoseChecks::configure_trajectory(poses, settings),
            _ => poses.check(&mut contents, settings, &mut findings),
        }
        Ok(Self {
            recording: recording.clone(),
            settings: settings.clone(),
            raw_scans,
            options: options.clone(),
            contents,
            poses,
            log_poses: LogPoses::default(),
            steps: Steps::recorded(!recording.is_log()),
            findings,
            window: Window::new(options),
            extends_a_map: false,
            base: None,
            refinement: None,
            supply: sections::Supply::default(),
            is_drained: false,
            is_finished: false,
            has_given: false,
            tally: Tally::default(),
            out_of_span: BTreeMap::new(),
            warnings,
        })
    }

    /// The scans read and dropped so far.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    pub(crate) fn contents(&self) -> &Contents {
        &self.contents
    }

    /// The frame that the scans are posed in.
    pub(crate) fn map_frame(&self) -> &str {
        &self.poses.map_frame
    }

    fn feed(&self) -> Feed<'_> {
        Feed {
            contents: &self.contents,
            poses: &self.poses,
            settings: &self.settings,
        }
    }

    /// Gives the scans at the odometry's poses, from which `refine` would start.
    #[cfg(feature = "ros")]
    pub(crate) fn leave_unrefined(&mut self) {
        self.settings.refine = false;
        // Only the node that gets the scans knows whether it can deskew them.
        self.findings.ignored = &["deskew"];
    }

    /// Gives the returns as they were recorded, for scans that are to be sent on.
    pub(crate) fn keep_returns(&mut self) {
        self.steps.floor.keeps_returns = true;
    }

    /// All the scans that are left, unless they take too much memory. `tick` is called for each.
    pub(crate) fn load(&mut self, tick: &dyn Fn()) -> Result<Vec<PosedScan>, FileError> {
        self.hold(|scans| scans.next().transpose(), tick)
    }

    fn hold(
        &mut self,
        next: fn(&mut Self) -> Result<Option<PosedScan>, FileError>,
        tick: &dyn Fn(),
    ) -> Result<Vec<PosedScan>, FileError> {
        let room = Room::now();
        let (mut scans, mut bytes) = (Vec::new(), 0);
        while let Some(posed) = next(self)? {
            bytes += footprint(&posed.scan) as u64;
            if bytes > MOST_LOADED {
                return Err(self.too_many_scans());
            }
            let held = room.require(COPIES_OF_SCANS * bytes);
            held.map_err(|shortage| self.too_long("holding its first scans", shortage))?;
            self.has_given = true;
            scans.push(posed);
            tick();
        }
        Ok(scans)
    }

    fn too_many_scans(&self) -> FileError {
        self.recording.error(format!(
            "the scans take more than the limit of {} MB; choose a part with --start and --end",
            MOST_LOADED / 1_000_000
        ))
    }

    fn too_long(&self, work: &str, shortage: Shortage) -> FileError {
        let advice = "raise that limit, or choose a part with --start and --end";
        (self.recording).error(format!("{work} needs {shortage}; {advice}"))
    }

    /// Counts a scan that this gave and the mapper refused.
    pub(crate) fn count_refused(&mut self, skip: Skip) {
        self.tally.count(skip.cause(), skip);
    }

    fn advance(&mut self) -> Result<Option<PosedScan>, FileError> {
        loop {
            if let Some((_, verdict)) = self.steps.pop(&self.settings, self.is_drained) {
                match verdict {
                    // The mapper would refuse it too, but an evaluation must not count it as its own.
                    Verdict::Fit(posed) if posed.is_too_tilted(&self.settings) => {
                        self.count(&Dropped::Skip(Skip::Tilted));
                    }
                    Verdict::Fit(posed) => return Ok(Some(posed)),
                    Verdict::Dropped(dropped) => self.count(&dropped),
                    Verdict::Witness => self.count_outside(),
                }
            } else if self.is_drained {
                return if self.has_given {
                    Ok(None)
                } else {
                    Err(self.failure())
                };
            } else if let Some(item) = self.raw_scans.next(&mut self.warnings)? {
                self.tally.read += 1;
                match item {
                    Ok(raw) => self.admit(raw),
                    Err(Unusable::Malformed(why)) => self.tally.count(Skip::Malformed.cause(), why),
                    Err(Unusable::Stamp(why)) => self.count(&why),
                }
            } else {
                self.log_poses.finish(&self.settings, &mut self.findings);
                self.is_drained = true;
            }
        }
    }

    fn admit(
        &mut self,
        RawScan {
            mut scan,
            topic,
            angle_max,
            pose,
        }: RawScan,
    ) {
        let is_inside = self.window.admits(scan.stamp);
        if self.recording.is_log() {
            self.contents.add_scan(LOG_TOPIC, &scan, scan.beams());
            if let Some(trajectory) = &mut self.contents.trajectory {
                let offset = nanoseconds(self.settings.stamp_offset);
                trajectory.advance(scan.stamp.saturating_add(offset));
            }
        }
        let Self {
            steps,
            contents,
            poses,
            settings,
            findings,
            ..
        } = self;
        let tree = &contents.tree;
        let examined = match is_inside {
            true => steps.examine((&topic, &mut scan, angle_max), tree, settings, findings),
            false => Steps::screen(&scan, tree, settings, findings),
        };
        let own_pose = pose.filter(|_| contents.trajectory.is_none());
        if let Some(pose) = own_pose.filter(|_| is_inside && !settings.refine) {
            (self.log_poses).follow((scan.stamp, pose), settings, findings);
        }
        let lidar_at = |stamp| match own_pose {
            Some(pose) => Ok(pose),
            None => poses.lidar_at(contents, &scan.frame, stamp),
        };
        let located =
            examined.and_then(|()| locate(&scan, settings, lidar_at).map_err(Dropped::NoPose));
        let world_at = |world: &str, stamp| poses.world_at(contents, world, stamp);
        match (located.map(|located| located.apply(scan)), is_inside) {
            (Ok(posed), false) => steps.push_witness(posed),
            (Err(_), false) => self.count_outside(),
            (posed, true) => {
                let push = |posed| {
                    steps.push(
                        posed,
                        (tree, &poses.map_frame),
                        world_at,
                        settings,
                        findings,
                    )
                };
                if let Err(dropped) = posed.and_then(push) {
                    self.count(&dropped);
                }
            }
        }
    }

    fn count(&mut self, dropped: &Dropped) {
        let offset = nanoseconds(self.settings.stamp_offset);
        if let Dropped::NoPose(why @ NoPose::OutOfSpan { .. }) = dropped {
            (self.out_of_span.entry(dropped.cause())).or_insert_with(|| why.clone());
        }
        self.tally.count_with(dropped.cause(), || match dropped {
            Dropped::NoPose(why) => self.contents.explain(why, offset),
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
        let next = self
            .refine(&|_, _| ())
            .and_then(|()| match &mut self.refinement {
                Some(refinement) => Ok(refinement.scans.pop_front()),
                None => self.advance(),
            });
        let next = next.transpose();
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
