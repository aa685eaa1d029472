//! Running the SLAM over a recording, as a whole or in sections.

use std::collections::VecDeque;

use super::{COPIES_OF_SCANS, MOST_LOADED, Scans};
use crate::files::{FileError, Room};
use crate::grid::Pose;
use crate::intake::seconds;
use crate::mapping::{LONGEST_GAP, PosedScan, Stamp};
use crate::recording::read::feed::Pace;
use crate::recording::read::raw_scans::footprint;
use crate::recording::read::refinement::{Refinement, Refiner};

/// Scans are read this many bytes ahead of the SLAM.
const AHEAD: u64 = 20_000_000;
/// The bytes that SLAM takes besides the scans: in any case, for each scan, and for each beam.
const SLAM_BASE: u64 = 16_000_000;
const SLAM_PER_SCAN: u64 = 4000;
const SLAM_PER_BEAM: u64 = 24;

/// The metres by which the odometry of a robot that stands may creep.
const STANDING: f64 = 0.1;

/// The scans that have been read for the SLAM.
#[derive(Default)]
pub(super) struct Supply {
    ahead: VecDeque<PosedScan>,
    pace: Option<Pace>,
    given: usize,
    /// The stamp of the last scan that the SLAM has taken, and the robot's recorded pose there.
    last: Option<(Stamp, Pose)>,
    /// The bytes of the present section's scans, and those that the SLAM takes for them.
    held: [u64; 2],
}

fn slam_bytes(posed: &PosedScan) -> u64 {
    SLAM_PER_SCAN + SLAM_PER_BEAM * posed.scan.ranges.len() as u64
}

impl Scans {
    /// Reads all scans and finds their poses, if `refine` is set and that is yet to do. `progress`
    /// is told how many are done, of how many that have been read.
    pub(crate) fn refine(&mut self, progress: &dyn Fn(usize, usize)) -> Result<(), FileError> {
        if self.settings.refine && self.refinement.is_none() {
            self.refinement = self.section(false, progress)?;
        }
        Ok(())
    }

    /// The same for the next part of the recording, if any is left. That is all of it, unless the robot
    /// goes over the same ground many times. Each part has the frame of its own first pose.
    pub(crate) fn next_section(
        &mut self,
        progress: &dyn Fn(usize, usize),
    ) -> Result<Option<Refinement>, FileError> {
        self.section(true, progress)
    }

    /// The frame of the poses on a saved map, if the user has said where it lies.
    pub(crate) fn given_start(&self) -> Option<Pose> {
        self.poses.given_start(&self.options)
    }

    fn section(
        &mut self,
        may_end_early: bool,
        progress: &dyn Fn(usize, usize),
    ) -> Result<Option<Refinement>, FileError> {
        self.supply.held = [0; 2];
        self.read_ahead()?;
        let (base, is_log) = (self.base.take(), self.recording.is_log());
        let (Some(first), Some(pace)) = (self.supply.ahead.front(), self.supply.pace) else {
            return Ok(None);
        };
        let start = base.map(|base| (base, self.given_start()));
        let mut refiner = Refiner::new(self.feed(), (is_log, pace), first, start);
        while let Some(posed) = self.supply.ahead.pop_front() {
            let Supply {
                held, given, ahead, ..
            } = &mut self.supply;
            *held = [
                held[0] + footprint(&posed.scan) as u64,
                held[1] + slam_bytes(&posed),
            ];
            *given += 1;
            progress(*given, *given + ahead.len());
            self.read_ahead()?;
            self.check_continuity(&posed, pace);
            if refiner.push(self.feed(), posed, &self.supply.ahead) && may_end_early {
                break;
            }
        }
        let mut refinement = refiner.finish(self.feed());
        let (lost, why) = &refinement.lost;
        (0..*lost).for_each(|_| self.tally.count("lost_tracking", why));
        self.warnings.append(&mut refinement.warnings);
        self.poses.notes.extend(refinement.note.take());
        Ok(Some(refinement))
    }

    /// The SLAM follows the robot from scan to scan. Across an interruption, it can only go on from where
    /// the scans happen to fit, and a site often has such a place nearby.
    fn check_continuity(&mut self, posed: &PosedScan, pace: Pace) {
        let (stamp, pose) = (posed.scan.stamp, self.feed().robot_pose(posed));
        let Some((last_stamp, last_pose)) = self.supply.last.replace((stamp, pose)) else {
            return;
        };
        let gap = stamp.saturating_sub(last_stamp);
        let has_stood = pace.has_odometry && pose.is_near(&last_pose, STANDING);
        // A log's stamps say only when its lines were written.
        if gap > LONGEST_GAP && !has_stood && !self.recording.is_log() {
            self.findings.note("interruption", "", || format!(
                "the recording has no scans for {:.0} s before the stamp {:.3}, and the robot may have \
                 been moved meanwhile, so the parts before and after may not line up. If the files of a \
                 folder are separate drives, name each of them, as in FOLDER/*.bag. Otherwise map up to \
                 that stamp with --end, and add the rest with --start and --resume",
                seconds(gap),
                seconds(stamp)
            ));
        }
    }

    /// Reads further scans if none are left, unless there is no room for the SLAM to take them.
    fn read_ahead(&mut self) -> Result<(), FileError> {
        if !self.supply.ahead.is_empty() {
            return Ok(());
        }
        let (room, mut scans, mut bytes) = (Room::now(), Vec::new(), 0);
        let (is_log, mut enough) = (self.recording.is_log(), AHEAD);
        while let Some(posed) = self.advance()? {
            bytes += footprint(&posed.scan) as u64;
            if self.supply.held[0] + bytes > MOST_LOADED {
                return Err(self.too_many_scans());
            }
            let held = room.require(COPIES_OF_SCANS * bytes);
            held.map_err(|shortage| self.too_long("holding its first scans", shortage))?;
            self.has_given = true;
            scans.push(posed);
            // Poses that have not moved yet may be those of a parked robot.
            if bytes > enough {
                if self.supply.pace.is_some() || Pace::of(&scans, is_log).has_odometry {
                    break;
                }
                enough *= 2;
            }
        }
        if !scans.is_empty() {
            // The end of a section takes about half as much again.
            let needed = scans.iter().map(slam_bytes).sum::<u64>() + self.supply.held[1] / 2;
            let fits = Room::now().require(SLAM_BASE + needed);
            fits.map_err(|shortage| self.too_long("refining its poses", shortage))?;
            self.supply
                .pace
                .get_or_insert_with(|| Pace::of(&scans, is_log));
        }
        self.supply.ahead = scans.into();
        Ok(())
    }
}
