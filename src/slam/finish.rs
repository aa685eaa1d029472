//! The end of a drive: all keyframes are adjusted together, and every scan is fitted to all of them.

use rayon::prelude::*;

use super::back_end::BackEnd;
use super::engine::{Record, Schedule, Slam};
use super::front_end::Status;
use super::graph::{Bundle, PoseGraph};
use super::input::{Input, moved};
use super::matching::{Matcher, MotionPrior, SkewPrior};
use super::parameters::{
    ADJUSTMENT_GAIN, KEPT_POSES, KEPT_STEP, REFIT_SLACK, SUBMAP_ERROR, Tolerance,
};
use super::places::loops;
use super::planar::{Covariance, Pose2, Twist, inverted, motion_of, propagated, seen_from_above};
use super::results::{Estimate, Outcome, SensorCalibration};
use super::scan::FilteredScan;
use super::site::DriveGraph;
use super::track::Track;
use crate::interrupt::checkpoint;

/// A scan that has a place on the map.
struct Placed {
    input: Input,
    record: Record,
    keyframe: usize,
    /// The lidar at the middle of its sweep, in the map frame, and its covariance on the map.
    pose: Pose2,
    covariance: Covariance,
    /// How much the lidar's velocity changes from the period before the scan to the one after it.
    swerve: Twist,
}

impl Slam {
    /// Ends the drive, and gives the best poses that all of its scans lead to.
    pub fn finish(mut self) -> Outcome {
        let (mut back_end, kept) =
            match std::mem::replace(&mut self.schedule, Schedule::Detached(Vec::new())) {
                Schedule::Inline(back_end, kept) => (*back_end, kept),
                Schedule::Detached(_) => (BackEnd::new(None), Vec::new()),
            };
        self.odometer
            .take_odometry()
            .iter()
            .for_each(|(time, pose)| back_end.graph.odometry.insert(*time, pose));
        back_end.settle();
        back_end.choose_main(usize::MAX);
        let count = kept.len();
        let mut scans = self.placed(kept, &back_end);
        let own_scans: Vec<_> = scans
            .chunk_by(|a, b| a.keyframe == b.keyframe)
            .map(|run| &run[0])
            .collect();
        let keyframes: Vec<_> = own_scans.iter().map(|it| it.keyframe).collect();
        let graph = &mut back_end.graph;
        for scan in &own_scans {
            let (own, tracked) = (
                &mut graph.keyframes[scan.keyframe].scan,
                &scan.record.tracked,
            );
            let sensor = &self.odometer.front_end.sensors[tracked.sensor];
            own.set_skew(tracked.skew);
            own.unbend(scan.swerve * sensor.sweep.adopted().powi(2) / sensor.period);
        }
        back_end.adjust();
        let graph = &back_end.graph;
        let bundle = Bundle::new(graph, &keyframes, SUBMAP_ERROR.metres as f32);
        let mut given = graph.poses.clone();
        own_scans
            .iter()
            .for_each(|it| given[it.keyframe] = self.given_pose(it, graph));
        let number_of = |keyframe| {
            Some(
                own_scans[keyframes.binary_search(&keyframe).ok()?]
                    .record
                    .scan,
            )
        };
        let loops = loops(graph)
            .into_iter()
            .filter_map(|[old, new]| Some([number_of(old)?, number_of(new)?]))
            .collect();

        self.update(back_end.update());

        let graph = &back_end.graph;
        scans
            .par_iter_mut()
            .for_each(|scan| self.refit(scan, graph, &bundle));
        // Matching has errors of its own, which poses that are as good should be spared.
        let is_as_sharp = || {
            bundle.cost(graph, &given) - bundle.cost(graph, &graph.poses)
                <= KEPT_POSES * keyframes.len() as f64
        };
        let keeps_poses = scans.len() == count
            && !back_end.has_fixed_map()
            && self.agrees_with_given(&scans, graph)
            && closes_loops(graph, &given)
            && is_as_sharp();
        if keeps_poses {
            self.monitor.trust_odometry();
        }
        let trajectory = self.trajectory(&mut scans, graph, keeps_poses, back_end.has_fixed_map());
        let frame = trajectory
            .first()
            .map_or(Pose2::identity(), |it| it.correction);
        Outcome {
            graph: DriveGraph::of(&back_end, &frame),
            scans: scans.into_iter().map(|scan| scan.input.posed).collect(),
            trajectory,
            loops,
            calibration: self.calibration(),
            odometry: self.odometry_calibration(),
            diagnostics: self.diagnostics(),
            keeps_poses,
        }
    }

    /// The scans that belong on the map. Each one's skew now comes from the scans to both sides of it.
    fn placed(&self, kept: Vec<(Input, Record)>, back_end: &BackEnd) -> Vec<Placed> {
        let (mut scans, mut sure_start) = (Vec::with_capacity(kept.len()), None);
        let mut later_velocities = vec![None; self.odometer.sensors.list.len()];
        for (input, mut record) in kept.into_iter().rev() {
            let tracked = &mut record.tracked;
            let is_carried = tracked.has_odometry && sure_start == Some(record.start);
            sure_start = record.is_sure.then_some(record.start).or(sure_start);
            let velocity = (tracked.velocity != Twist::zeros()).then_some(tracked.velocity);
            let after = std::mem::replace(&mut later_velocities[tracked.sensor], velocity)
                .unwrap_or(tracked.velocity);
            let before = velocity.unwrap_or(after);
            tracked.velocity = (before + after) / 2.0;
            tracked.skew = (tracked.velocity
                * self.odometer.front_end.sensors[tracked.sensor]
                    .sweep
                    .adopted())
            .map(|it| it.clamp(-1.0, 1.0));
            let keyframe = tracked
                .keyframe
                .filter(|&it| back_end.correction(it).is_some());
            if let Some(keyframe) = keyframe.filter(|_| record.is_sure || is_carried) {
                let (pose, covariance, swerve) = (tracked.pose, tracked.covariance, after - before);
                scans.push(Placed {
                    input,
                    record,
                    keyframe,
                    pose,
                    covariance,
                    swerve,
                });
            }
        }
        scans.reverse();
        scans
    }

    /// Moves a scan with its keyframe, and from there onto the surfaces that all keyframes saw.
    fn refit(&self, scan: &mut Placed, graph: &PoseGraph, bundle: &Bundle) {
        checkpoint();
        let tracked = &mut scan.record.tracked;
        scan.pose = graph.poses[scan.keyframe]
            * graph.keyframes[scan.keyframe]
                .tracked
                .inv_mul(&tracked.pose);
        if tracked.status == Status::Unsure {
            return;
        }
        let observation = self.odometer.sensors.observe(
            &scan.input,
            (tracked.sensor, tracked.time),
            &self.odometer.settings,
        );
        let sensor = &self.odometer.front_end.sensors[tracked.sensor];
        let filtered = FilteredScan::new(&observation.returns, tracked.skew, &sensor.noise);
        let skew_prior = SkewPrior {
            expected: scan.pose,
            deviation: sensor.sweep.adopted().abs() * scan.swerve.z.abs() / 4.0,
            slopes: [0.0; 2],
        };
        let prior = MotionPrior {
            pose: scan.pose,
            covariance: tracked.covariance + SUBMAP_ERROR.times(2.0).covariance(),
        };
        let found = Matcher::new(&bundle.map, &filtered, REFIT_SLACK, skew_prior).align(
            scan.pose,
            Tolerance::of(&prior.covariance),
            &prior,
        );
        (scan.pose, scan.covariance) = (
            found.pose,
            inverted(&(found.information + inverted(&tracked.covariance))),
        );
        tracked.skew.z += found.skew;
    }

    /// The lidar at the middle of its sweep, as the robot states it.
    fn given_pose(&self, scan: &Placed, graph: &PoseGraph) -> Pose2 {
        let (tracked, stated) = (
            &scan.record.tracked,
            seen_from_above(&scan.input.posed.pose),
        );
        stated * motion_of(&(tracked.velocity * graph.calibration.timing(tracked.sensor).given.x))
    }

    /// Whether the calibration and every step from scan to scan are as the robot states them.
    fn agrees_with_given(&self, scans: &[Placed], graph: &PoseGraph) -> bool {
        let agrees = |pair: &[Placed]| {
            let given = self
                .given_pose(&pair[0], graph)
                .inv_mul(&self.given_pose(&pair[1], graph));
            KEPT_STEP.joins(&given, &pair[0].pose.inv_mul(&pair[1].pose))
        };
        (self.odometer.is_log
            || self
                .calibration()
                .iter()
                .all(SensorCalibration::is_as_given))
            && scans.windows(2).all(agrees)
    }

    /// Moves the scans to their poses, and returns the base's. Without a fixed map, the first is as given.
    fn trajectory(
        &self,
        scans: &mut [Placed],
        graph: &PoseGraph,
        keeps_poses: bool,
        is_fixed: bool,
    ) -> Vec<Estimate> {
        let mut bases = Vec::with_capacity(scans.len());
        for stretch in scans.chunk_by(|a, b| a.record.start == b.record.start) {
            let mut tracks = vec![Track::default(); self.odometer.sensors.list.len()];
            for scan @ Placed {
                record: Record { tracked, .. },
                ..
            } in stretch
            {
                let (lead, mount) = self.odometer.lead_and_mount(tracked.sensor);
                tracks[tracked.sensor].insert(tracked.time + lead, &(scan.pose * mount.inverse()));
            }
            bases.extend(
                stretch
                    .iter()
                    .map(|it| tracks[it.record.tracked.sensor].pose_at(it.record.tracked.time)),
            );
        }
        let first = scans.first().zip(bases.first()).filter(|_| !is_fixed);
        let frame = first.map_or(Pose2::identity(), |(scan, base)| {
            seen_from_above(&scan.input.base) * base.inverse()
        });
        let covariances = graph.problem(0).covariances(graph);
        let estimate = |(scan, base): (&mut Placed, Pose2)| {
            let from_keyframe = scan.pose.inv_mul(&graph.poses[scan.keyframe]);
            let covariance = propagated(&covariances[scan.keyframe], &from_keyframe)
                / ADJUSTMENT_GAIN
                + scan.covariance;
            let pose = if keeps_poses {
                scan.input.base
            } else {
                moved(&scan.input.base, &(frame * base))
            };
            let estimate = Estimate::new(&scan.record, pose, (frame, scan.pose), base, &covariance);
            if !keeps_poses {
                estimate.place(
                    &mut scan.input.posed,
                    &frame,
                    self.odometer.settings.deskew && !self.odometer.is_log,
                );
            }
            estimate
        };
        scans.iter_mut().zip(bases).map(estimate).collect()
    }
}

/// Whether these poses of the keyframes meet every closure that the graph believes.
fn closes_loops(graph: &PoseGraph, poses: &[Pose2]) -> bool {
    let mut closures = graph
        .constraints
        .iter()
        .filter(|it| it.is_closure && !it.is_withdrawn(&graph.poses));
    closures.all(|it| {
        it.from
            .is_none_or(|from| KEPT_STEP.joins(&(poses[from] * it.measured), &poses[it.to]))
    })
}
