//! A recording's scans at the poses that `refine` finds, and what to tell the user about that.

use std::collections::{BTreeMap, VecDeque};
use std::f64::consts::PI;
use std::fmt::Write;

use nalgebra::{Quaternion, UnitQuaternion};

use super::contents::Contents;
use super::pose_source::PoseSource;
use crate::files::{flag, static_tf_value};
use crate::grid::{Point, Pose};
use crate::intake::{Trajectory, locate, nanoseconds, seconds};
use crate::mapping::{PosedScan, Stamp};
use crate::settings::Settings;
use crate::slam::live::Base;
use crate::slam::offline::{Mended, mend};
use crate::slam::{lidar_number, move_scan, observe};

/// A mount that is wrong by more radians than this is reported.
const WRONG_MOUNT: f64 = 0.08;
/// So is one that is turned by more than this from another lidar's.
const MISMATCHED_MOUNTS: f64 = 0.04;
/// A longer drive on odometry alone is reported, in metres.
const COASTED_METRES: f64 = 5.0;
/// More metres than this, driven with nothing to measure them by, are reported.
const BLIND_METRES: f64 = 2.0;
/// The most stretches of lost tracking that are named.
const NAMED_STRETCHES: usize = 3;
const NOT_FOUND: &str = "the robot is not surely found on the map that it starts from, as its scans \
     fit nowhere or in several places. Check that it is the right map, or say where the odometry \
     begins on it, with --static-tf \"map odom X Y 0 YAW 0 0\"";

/// What `refine` made of a recording.
#[derive(Clone, Debug, Default)]
pub(crate) struct Refinement {
    /// The robot's pose at each scan that has one.
    pub trajectory: Vec<(Stamp, Pose)>,
    /// Where the recording had the robot at those scans.
    pub recorded_path: Vec<Point>,
    /// Where each loop closed.
    pub loops: Vec<Point>,
    /// Whether the recorded poses made as sharp a map, and so were kept.
    pub keeps_poses: bool,
    pub(super) scans: VecDeque<PosedScan>,
    /// How many scans have no pose, and why.
    pub(super) lost: (usize, String),
    pub(super) warnings: Vec<String>,
}

/// What refining needs to know of the recording.
pub(super) struct Refiner<'a> {
    pub contents: &'a Contents,
    pub poses: &'a PoseSource,
    pub settings: &'a Settings,
    pub is_log: bool,
    pub base: Option<&'a Base>,
    /// The frame of the scans' poses on that base, if the user has said where it lies.
    pub given_start: Option<Pose>,
    /// Is told how many scans are done, of how many.
    pub progress: &'a dyn Fn(usize, usize),
}

impl Refiner<'_> {
    pub fn run(&self, mut scans: Vec<PosedScan>) -> Refinement {
        let recorded: Vec<_> = scans
            .iter()
            .map(|posed| self.robot_pose(posed).position())
            .collect();
        let has_odometry = has_motion(&scans);
        let mut mended = self.mend(&scans, has_odometry);
        let mut refinement = Refinement {
            keeps_poses: mended.keeps_hints,
            ..Refinement::default()
        };
        refinement.warnings = self.warnings(&scans, &mended);
        refinement.trajectory = self.apply(&mut scans, &mended);
        // Without odometry, only this first result shows how the lidar moved during each sweep.
        if self.settings.deskew && !has_odometry && !mended.poses.contains(&None) {
            mended = self.mend(&scans, true);
            refinement.trajectory = self.apply(&mut scans, &mended);
        }

        let is_placed = |scan: &usize| mended.poses[*scan].is_some();
        refinement.recorded_path = (0..scans.len())
            .filter(is_placed)
            .map(|scan| recorded[scan])
            .collect();
        refinement.loops = mended
            .loops
            .iter()
            .map(|[_, new]| scans[*new].pose.position())
            .collect();
        refinement.lost = (
            scans.len() - refinement.trajectory.len(),
            if self.base.is_some() && refinement.trajectory.is_empty() {
                NOT_FOUND.into()
            } else {
                lost_tracking(&scans, &mended)
            },
        );
        let placed = scans
            .into_iter()
            .zip(&mended.poses)
            .filter(|(_, pose)| pose.is_some());
        refinement.scans = placed.map(|(posed, _)| posed).collect();
        refinement
    }

    fn mend(&self, scans: &[PosedScan], has_odometry: bool) -> Mended {
        let settings = self.settings;
        let observation = |scan: usize| observe(&scans[scan], settings, has_odometry);
        let progress = |done| (self.progress)(done, scans.len());
        let mut mended = mend(scans.len(), observation, progress);
        if let Some((base, first)) = self.base.zip(scans.first()) {
            let body = self.robot_pose(first);
            let given = self.given_start.map(|frame| frame * body);
            base.place(&mut mended, (&body, given), observation);
        }
        mended
    }

    /// Moves the scans to their new poses, and returns the robot's. A bag's scans are then posed
    /// from that trajectory as `--poses` would pose them, which deskews them by the new motion.
    fn apply(&self, scans: &mut [PosedScan], mended: &Mended) -> Vec<(Stamp, Pose)> {
        let mut poses = Vec::new();
        let mut trajectory = Trajectory::default();
        for (posed, pose) in scans.iter_mut().zip(&mended.poses) {
            let Some(pose) = pose else { continue };
            if !mended.keeps_hints {
                move_scan(posed, pose);
            }
            let (stamp, pose) = (self.stamp(posed), self.robot_pose(posed));
            poses.push((stamp, pose));
            trajectory.push(stamp, pose);
        }
        trajectory.sort();
        for posed in scans.iter_mut().filter(|_| !self.is_log) {
            let lidar_at = |stamp| Ok(trajectory.at(stamp)? * self.mount(&posed.scan.frame, stamp));
            if let Ok(located) = locate(&posed.scan, self.settings, lidar_at) {
                *posed = located.apply(posed.scan.clone());
            }
        }
        poses
    }

    fn stamp(&self, posed: &PosedScan) -> Stamp {
        posed
            .scan
            .stamp
            .saturating_add(nanoseconds(self.settings.stamp_offset))
    }

    fn mount(&self, lidar: &str, stamp: Stamp) -> Pose {
        let robot = self.poses.robot_frame(self.contents, lidar);
        self.contents
            .tree
            .lookup(robot, lidar, stamp)
            .unwrap_or_default()
    }

    fn robot_pose(&self, posed: &PosedScan) -> Pose {
        posed.pose * self.mount(&posed.scan.frame, self.stamp(posed)).inverse()
    }

    fn warnings(&self, scans: &[PosedScan], mended: &Mended) -> Vec<String> {
        let lidars: BTreeMap<_, _> = scans
            .iter()
            .map(|posed| (&posed.scan.frame, self.stamp(posed)))
            .collect();
        let wrong_mount = |(lidar, stamp): (&String, Stamp)| {
            let number = lidar_number(lidar);
            let error = mended.mount_errors.get(&number).copied().unwrap_or(0.0);
            let is_truer = |other: &f64| {
                other.abs() < error.abs() && (error - other).cos() < MISMATCHED_MOUNTS.cos()
            };
            if mended.mirrored.contains(&number) {
                Some(self.upside_down(lidar, stamp, error))
            } else if mended.mount_errors.values().any(is_truer) {
                let harm = "The lidars then disagree, so this map is wrong and must be made again";
                Some(self.wrong_yaw(lidar, stamp, error, harm))
            } else {
                let harm = "The map allows for that";
                (error.abs() > WRONG_MOUNT).then(|| self.wrong_yaw(lidar, stamp, error, harm))
            }
        };
        let mut warnings: Vec<_> = lidars.into_iter().filter_map(wrong_mount).collect();
        if mended.blind_metres > BLIND_METRES {
            warnings.push(format!(
                "for about {:.0} m the scans do not show how far the robot went, as along a bare \
                 corridor, so lengths there are guesses; record odometry too",
                mended.blind_metres
            ));
        }
        warnings.extend(mended.relocation.map(|(scan, (metres, radians))| {
            format!(
                "at {:.3} s, after lost tracking, the robot is found {metres:.1} m and {:.0} degrees \
                 from where its odometry leads. Unless it was carried there, that place only looks \
                 alike and the map is wrong from then on; --end leaves that part out",
                seconds(scans[scan].scan.stamp),
                radians.to_degrees()
            )
        }));
        let (first, metres) = mended.longest_coast;
        if metres > COASTED_METRES && !mended.keeps_hints {
            warnings.push(format!(
                "for {metres:.0} m from {:.3} s the lidar sees too little to be matched, so the map \
                 keeps the odometry's drift there; drive nearer to the walls",
                seconds(scans[first].scan.stamp)
            ));
        }
        warnings
    }

    fn wrong_yaw(&self, lidar: &str, stamp: Stamp, error: f64, harm: &str) -> String {
        let finding = format!(
            "{lidar} is turned by {:.0} degrees from where the odometry has it",
            error.to_degrees()
        );
        match self.corrected_mount(lidar, stamp, error, 0.0) {
            Some((yaw, cure)) => {
                format!("{finding}: the yaw that fits is {yaw:.3}. {harm}; {cure}")
            }
            None => format!("{finding}. {harm}"),
        }
    }

    fn upside_down(&self, lidar: &str, stamp: Stamp, error: f64) -> String {
        let cure = self.corrected_mount(lidar, stamp, -error, PI);
        format!(
            "{lidar} turns left when the odometry turns right, so the map is probably a mirror \
             image. Either the odometry's turns have the wrong sign, or the lidar is upside down{}",
            cure.map_or(String::new(), |(_, cure)| format!("; if so, {cure}"))
        )
    }

    /// The yaw of a lidar's mount after it is turned and rolled, and how to set that mount. `None`
    /// if the poses are the lidar's own.
    fn corrected_mount(
        &self,
        lidar: &str,
        stamp: Stamp,
        turn: f64,
        roll: f64,
    ) -> Option<(f64, String)> {
        let robot = Some(self.poses.robot_frame(self.contents, lidar)).filter(|it| *it != lidar)?;
        let mount = self.mount(lidar, stamp);
        let ([x, y, z], [i, j, k, w]) = (mount.translation(), mount.quaternion());
        let rotation = UnitQuaternion::from_euler_angles(0.0, 0.0, turn)
            * UnitQuaternion::new_normalize(Quaternion::new(w, i, j, k))
            * UnitQuaternion::from_euler_angles(roll, 0.0, 0.0);
        let (roll, pitch, yaw) = rotation.euler_angles();
        // Rounded first, so that none reads -0.000.
        let values = [x, y, z, yaw, pitch, roll].map(|it| (it * 1e3).round() / 1e3 + 0.0);
        let values = values.map(|value| format!("{value:.3}")).join(" ");
        let cure = format!(
            "correct the mount in the robot's tf, or with {}",
            flag("static-tf", &static_tf_value(robot, lidar, &values))
        );
        Some((yaw, cure))
    }
}

/// Whether any lidar's pose ever changes. Poses that stand still tell nothing, and may be a stand-in.
fn has_motion(scans: &[PosedScan]) -> bool {
    let mut first_poses = BTreeMap::new();
    scans.iter().any(|posed| {
        !first_poses
            .entry(&posed.scan.frame)
            .or_insert(posed.pose)
            .is_same(&posed.pose)
    })
}

/// Says when tracking was lost.
fn lost_tracking(scans: &[PosedScan], mended: &Mended) -> String {
    let since_start =
        |scan: usize| seconds(scans[scan].scan.stamp.saturating_sub(scans[0].scan.stamp));
    let numbers: Vec<_> = (0..scans.len()).collect();
    let is_lost = |scan: &usize| mended.poses[*scan].is_none();
    let stretches = numbers
        .chunk_by(|a, b| is_lost(a) == is_lost(b))
        .filter(|run| is_lost(&run[0]));
    let mut spans = stretches.map(|run| {
        let (from, to) = (since_start(run[0]), since_start(run[run.len() - 1]));
        format!(
            "from {from:.1} s (stamp {:.3}) to {to:.1} s",
            seconds(scans[run[0]].scan.stamp)
        )
    });
    let mut when = spans
        .by_ref()
        .take(NAMED_STRETCHES)
        .collect::<Vec<_>>()
        .join(", ");
    if let more @ 1.. = spans.count() {
        let _ = write!(when, " and {more} more times");
    }
    format!(
        "tracking was lost {when}, counted from the first scan. Those scans fit nowhere on the \
         map, as when a robot is carried or its lidar is covered; --start and --end map them apart"
    )
}
