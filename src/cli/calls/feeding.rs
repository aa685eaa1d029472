//! A mapper and a SLAM that take their scans from arrays.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use anyhow::{Context, bail, ensure};
use nalgebra::{Matrix3, Matrix4, Rotation3, UnitQuaternion};
use serde_json::json;

use super::checks::{Checks, warn_of};
use super::map::Content;
use super::{Failure, Keywords, Map, keywords};
use crate::cli::flags::slam_defaults;
use crate::cli::map::{Fuser, Made};
use crate::cli::refine::calibration_json;
use crate::cli::terminal;
use crate::grid::Pose;
use crate::intake::nanoseconds;
use crate::mapping::{Mapper, PosedScan, Scan, Skip};
use crate::settings::Settings;
use crate::slam::site::{PlacedScan, Site};
use crate::slam::{Event, Slam};

/// Scans that are ready to be inserted or pushed.
#[derive(Default)]
pub struct Sweeps(Vec<Scan>);

impl Sweeps {
    /// One scan for each time, in seconds. `ranges` holds them one after the other, and `lidar` is a
    /// scan without ranges that has all else.
    pub fn of_ranges(lidar: &Scan, ranges: &[f32], times: &[f64]) -> Self {
        let beams = ranges.len() / times.len().max(1);
        let scan = |(index, time): (usize, &f64)| Scan {
            stamp: nanoseconds(*time),
            ranges: ranges[index * beams..][..beams].to_vec(),
            ..lidar.clone()
        };
        Self(times.iter().enumerate().map(scan).collect())
    }

    /// One point cloud, from the x, y and z of each point.
    pub fn of_points(frame: String, coordinates: &[f32], time: f64) -> Self {
        let cloud = Scan::from_points(coordinates.as_chunks().0.to_vec());
        Self(vec![Scan {
            stamp: nanoseconds(time),
            frame,
            ..cloud
        }])
    }
}

/// Reads rows of x, y and yaw; or of a position and a quaternion; or of a 4 x 4 matrix.
pub fn poses_of(numbers: &[f64], width: usize) -> anyhow::Result<Vec<Pose>> {
    let pose = |(index, row): (usize, &[f64])| {
        let pose = match *row {
            [x, y, yaw] => Some(Pose::planar(x, y, yaw)).filter(Pose::is_finite),
            [x, y, z, qx, qy, qz, qw] => Pose::new([x, y, z], [qx, qy, qz, qw]),
            _ => rigid_motion(row),
        };
        pose.with_context(|| format!(
            "pose {index} is {row:?}, which is no rigid motion; give finite numbers, and a unit \
             quaternion or a rotation matrix"
        ))
    };
    numbers.chunks(width.max(1)).enumerate().map(pose).collect()
}

fn rigid_motion(row: &[f64]) -> Option<Pose> {
    let matrix = Matrix4::from_row_slice(<&[f64; 16]>::try_from(row).ok()?);
    let turn: Matrix3<f64> = matrix.fixed_view::<3, 3>(0, 0).into();
    // The last row shows a matrix that is transposed.
    let is_rigid = turn.is_special_orthogonal(1e-3) && row[12..] == [0.0, 0.0, 0.0, 1.0];
    let turn = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(turn));
    Pose::new([row[3], row[7], row[11]], turn.coords.into()).filter(|_| is_rigid)
}

impl Map {
    /// An empty map, to insert scans into.
    pub fn empty(keywords: &Keywords) -> Result<Self, Failure> {
        let settings = keywords::settings(keywords)?.over(Settings::default())?;
        if settings.refine || !settings.follow.is_empty() {
            let problem = "a Mapper takes the poses as they are given; use a Slam to correct them";
            return Err(Failure::Settings(problem.into()));
        }
        Ok(Made::new(Mapper::new(settings)?, None, None).into())
    }

    /// Fuses each scan at its lidar's pose, and returns the cause of each refusal. Without
    /// a number of `threads`, it uses those of the pool that it runs in.
    pub fn insert(
        &mut self,
        scans: Sweeps,
        poses: &[Pose],
        threads: Option<NonZeroUsize>,
    ) -> anyhow::Result<Vec<Skip>> {
        let threads = threads.map_or_else(rayon::current_num_threads, usize::from);
        let (Content::Evidence(made), checks) = (&mut self.content, &mut self.checks) else {
            bail!("scans cannot be inserted into a Nav2 map");
        };
        let mapper = &mut made.mapper;
        let posed = |(mut scan, pose): (Scan, &Pose)| {
            checks.examine(&mut scan, mapper.settings());
            checks.examine_height(&scan, pose, mapper.settings());
            scan.at(*pose)
        };
        let scans: Vec<PosedScan> = scans.0.into_iter().zip(poses).map(posed).collect();
        let mut refused = Vec::new();
        for (index, result) in mapper.insert_all(&scans, threads).into_iter().enumerate() {
            match result {
                Ok(()) => checks.returns.add(&scans[index], mapper.settings()),
                Err(skip) => refused.push(skip),
            }
        }
        Ok(refused)
    }

    /// Fuses the evidence of another map into this one, cell by cell.
    pub fn merge(&mut self, other: &Mapper) -> anyhow::Result<()> {
        Ok(self.made()?.mapper.merge(other)?)
    }

    /// A copy of the evidence, for [`merge`](Self::merge).
    pub fn evidence(&mut self) -> anyhow::Result<Mapper> {
        Ok(self.made()?.mapper.snapshot())
    }

    /// A copy that can go on by itself.
    pub fn fork(&mut self) -> anyhow::Result<Self> {
        let mut copy = Self::from(Made::new(self.evidence()?, None, None));
        copy.checks.returns = self.checks.returns.clone();
        Ok(copy)
    }

    /// Warns if the inserted scans have made a doubtful map.
    pub(super) fn judge_inserted(&mut self) {
        if let Content::Evidence(made) = &self.content {
            self.checks.judge(&made.mapper);
        }
    }
}

/// The SLAM with the defaults of `occfuse slam`.
pub struct Tracker {
    slam: Slam,
    settings: Settings,
    checks: Checks,
    pushed: usize,
    /// The diagnostics that have been warned of.
    told: Vec<String>,
}

impl Tracker {
    /// Takes the mapper's settings as keywords.
    pub fn new(keywords: &Keywords) -> Result<Self, Failure> {
        let mut given = keywords::settings(keywords)?;
        given.defaults = slam_defaults(true);
        let settings = Settings {
            refine: true,
            ..given.over(Settings::default())?
        };
        Ok(Self {
            slam: Slam::new(&settings),
            settings,
            checks: Checks::default(),
            pushed: 0,
            told: Vec::new(),
        })
    }

    /// Tracks the scans, and returns the robot's pose at each, as far as it is known by then.
    /// `odometry` has a pose for each scan, or none at all.
    pub fn push(
        &mut self,
        scans: Sweeps,
        mount: Pose,
        odometry: &[Pose],
    ) -> anyhow::Result<Vec<Option<Pose>>> {
        scans.0.iter().try_for_each(Scan::check)?;
        let (first, mut poses) = (self.pushed, vec![None; scans.0.len()]);
        for (index, mut scan) in scans.0.into_iter().enumerate() {
            self.checks.examine(&mut scan, &self.settings);
            odometry
                .get(index)
                .into_iter()
                .for_each(|pose| self.checks.examine_odometry(pose));
            self.pushed += 1;
            for event in self.slam.push(scan, mount, odometry.get(index).copied()) {
                match event {
                    Event::Placed(it) if it.scan >= first => poses[it.scan - first] = Some(it.pose),
                    Event::Diagnostic(diagnostic) => {
                        tell_once(&mut self.told, diagnostic.to_string())
                    }
                    _ => {}
                }
            }
        }
        Ok(poses)
    }

    /// Optimises all poses, and draws the map. With it comes a report with some keys of `occfuse slam --json`.
    pub fn finish(mut self) -> anyhow::Result<(Map, serde_json::Value)> {
        ensure!(
            self.pushed > 0,
            "no scan has been pushed, so there is no map"
        );
        let outcome = self.slam.finish();
        outcome
            .diagnostics
            .iter()
            .for_each(|it| tell_once(&mut self.told, it.to_string()));
        let mut mapper = Mapper::new(self.settings.clone())?;
        let mut dropped = BTreeMap::new();
        let mut fuser = Fuser::new(&mut mapper, false, rayon::current_num_threads())?;
        fuser.fuse(&mut mapper, &outcome.scans, |skip| {
            *dropped.entry(skip.cause()).or_insert(0) += 1
        })?;
        let lost = self.pushed - outcome.scans.len();
        dropped.extend((lost > 0).then_some(("lost", lost)));
        ensure!(
            mapper.bounds().is_some(),
            "none of the {} scans could be mapped; check that the ranges are in metres and the angles in radians",
            self.pushed
        );
        if !dropped.is_empty() {
            let causes = Vec::from_iter(
                dropped
                    .iter()
                    .map(|(cause, count)| format!("{count} {cause}")),
            );
            terminal::warn(format_args!(
                "only {} of {} scans are in the map (dropped: {})",
                mapper.scans(),
                self.pushed,
                causes.join(", ")
            ));
        }
        let agreement = fuser.returns.agreement(mapper.view());
        warn_of(agreement, &self.settings);
        let report = json!({
            "scans_read": self.pushed,
            "scans_fused": mapper.scans(),
            "dropped": dropped,
            "agreement": agreement.map(|it| it.share),
            "loops_closed": outcome.loops.len(),
            "calibration": calibration_json(&outcome.calibration, &outcome.odometry),
        });
        let placed = outcome
            .scans
            .into_iter()
            .zip(&outcome.trajectory)
            .map(|(posed, it)| PlacedScan {
                keyframe: it.keyframe,
                posed,
                base: (it.stamp, it.pose),
                may_be_rounded: false,
            });
        let mut site = Site::of_drive("arrays", &outcome.graph, placed, mapper.emptied());
        site.set_drawn(mapper.snapshot());
        Ok((Made::new(mapper, Some(site), None).into(), report))
    }
}

fn tell_once(told: &mut Vec<String>, warning: String) {
    if !told.contains(&warning) {
        terminal::warn(&warning);
        told.push(warning);
    }
}
