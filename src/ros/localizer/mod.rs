//! `localizer_node`: scans, tf and a saved map in, the robot's pose out. It stands in for Nav2's
//! `amcl` and `map_server`.
//!
//! This thread receives, follows each scan by lidar odometry and publishes tf. Only the
//! [`finder_thread`] looks at the map, so no search holds up a transform. The [`changes_thread`]
//! compares the scans with it.

#[cfg(ros_has_bond)]
mod bond;
mod changes_thread;
mod finder_thread;
mod lifecycle;
mod map_source;
mod memory;
mod outputs;
mod requests;
mod settings;
mod tracking;

use std::time::Duration;

use anyhow::anyhow;

#[cfg(test)]
pub(super) use settings::specs;

use super::messages::key_value;
use super::node::{Diagnostics, LONGEST_SPIN, Node, Parameters};
use super::robot::{BATCH, Robot};
use crate::grid::Pose;
use crate::intake::live::Outcome;
use crate::intake::{Dropped, Tally};
use crate::mapping::{PosedScan, Skip};
use crate::slam::{GivenPose, calibration_lines};
use lifecycle::{Lifecycle, Role};
use map_source::{Loaded, MapSource};
use memory::Memory;
use requests::Nav2Requests;
use settings::LocalizerConfig;
use tracking::Tracking;

/// A replay waits while the finder has more jobs than this.
const SHORT_BACKLOG: usize = 6;

struct LocalizerNode {
    node: Node,
    parameters: Parameters<LocalizerConfig>,
    diagnostics: Diagnostics,
    robot: Robot,
    maps: MapSource,
    tracking: Tracking,
    lifecycle: Lifecycle,
    requests: Nav2Requests,
    /// The scans that have been tracked, and those that have not.
    tracked: u64,
    dropped: Tally,
    /// What the diagnostics last said of `tracking`.
    was_sure: bool,
}

pub(super) async fn run() -> anyhow::Result<()> {
    let Some(node) = Node::stand_in("occfuse_localizer", &settings::specs(), settings::NAV2)?
    else {
        return Ok(());
    };
    LocalizerNode::new(node)?.run().await
}

impl LocalizerNode {
    fn new(mut node: Node) -> anyhow::Result<Self> {
        let (config, topic) = settings::read(&node)?;
        let (shared, own) = config.clone();
        let map = (!own.map.is_empty())
            .then(|| Loaded::read(&own.map, &shared.0))
            .transpose()?;
        let mut localizer = Self {
            maps: MapSource::new(&mut node, &topic, map.is_some())?,
            tracking: Tracking::new(&mut node, &shared)?,
            lifecycle: Lifecycle::new(&mut node, own.autostart, map.is_some())?,
            requests: Nav2Requests::new(&mut node, map.is_some())?,
            robot: Robot::new(&mut node, &shared, true)?,
            diagnostics: node.diagnostics()?,
            parameters: Parameters::new(&mut node, config, settings::specs(), settings::is_live)?,
            node,
            tracked: 0,
            dropped: Tally::default(),
            was_sure: false,
        };
        map.map(|map| localizer.set_map(map)).transpose()?;
        if let [x, y, yaw] = own.initial_pose[..] {
            let given = GivenPose::rough(Pose::planar(x, y, yaw));
            localizer
                .obey(given, 0)
                .map_err(|why| anyhow!("initial_pose {why}"))?;
        }
        let map = if own.map.is_empty() {
            format!("the map from {}", localizer.node.resolve(&topic))
        } else {
            own.map
        };
        localizer.node.announce(format_args!(
            "localising {} on {map}",
            localizer.robot.topics()
        ));
        Ok(localizer)
    }

    async fn run(mut self) -> anyhow::Result<()> {
        loop {
            // A map that cannot be used is refused, and the old one stays.
            let mut new_map = None;
            let vet = |old: &LocalizerConfig, new: &LocalizerConfig| {
                let is_other = old.1.map != new.1.map;
                let map = is_other
                    .then(|| Loaded::read(&new.1.map, &new.0.0))
                    .transpose();
                new_map = map.map_err(|error| error.to_string())?.or(new_map.take());
                Ok(())
            };
            tokio::select! {
                biased;
                () = self.node.stop.received() => break,
                is_changed = self.parameters.serve_vetted(vet) => if is_changed {
                    self.robot.reconfigure(&self.parameters.current.0);
                    self.tracking.locator.reconfigure(&self.parameters.current.0.0);
                },
                () = self.diagnostics.due() => self.report(),
                () = tokio::task::yield_now() => self.step()?,
            }
            new_map.map(|map| self.set_map(map)).transpose()?;
        }
        let (sensors, odometry) = self.tracking.locator.calibration();
        let lines = calibration_lines(&sensors, &odometry)
            .into_iter()
            .map(|line| format!("calibration of {line}"));
        lines
            .chain(self.tracking.changes())
            .for_each(|line| self.node.log.info(line));
        if let Some(memory) = self.tracking.memory.take() {
            memory.finish(self.tracking.sure_pose()).await;
        }
        Ok(())
    }

    fn set_map(&mut self, map: Loaded) -> anyhow::Result<()> {
        let memory = Memory::new(
            &self.parameters.current.1,
            &self.node.name,
            map.fingerprint,
            &self.node.log,
        );
        self.tracking.set_map(map.index.clone(), memory)?;
        self.tracking.changed.set_map(map.cells.clone())?;
        self.maps.replace(&mut self.node, map)
    }

    /// The error is a clause on why the pose is of no use.
    fn obey(&mut self, given: GivenPose, stamp: crate::mapping::Stamp) -> Result<(), String> {
        self.maps
            .current
            .iter()
            .try_for_each(|map| map.index.check(&given.pose))?;
        self.tracking.obey(given, stamp);
        Ok(())
    }

    /// Takes the messages and requests that have come, and acts on them.
    fn step(&mut self) -> anyhow::Result<()> {
        let (mut timeout, mut is_drained) = (LONGEST_SPIN, false);
        if self.tracking.backlog() > 0 {
            timeout = Duration::from_millis(2);
        }
        for _ in 0..BATCH {
            is_drained = !self.node.spin(std::mem::take(&mut timeout));
            let (config, link) = (&self.parameters.current.0, &mut self.tracking.link);
            let admits = |transform: &_, is_static| !link.is_own(transform, is_static);
            for (cause, why) in self.robot.receive(&mut self.node, config, false, admits) {
                self.drop_scan(cause, why);
            }
            if is_drained {
                break;
            }
        }
        self.lifecycle.serve();
        self.tracking.is_active = self.lifecycle.is_active(Role::Localizer);
        if !self.tracking.is_active {
            self.tracking.link.suspend();
        }
        self.maps
            .receive(&self.parameters.current)
            .map(|map| self.set_map(map))
            .transpose()?;
        self.serve_requests()?;
        self.maps
            .serve(self.lifecycle.is_active(Role::MapServer), self.robot.now());
        self.tracking.receive()?;
        self.tracking.changed.publish();
        self.robot.advance(&self.parameters.current.0);
        self.pass_on();
        self.tracking.link.bridge(&self.robot.intake.tree);
        if is_drained && self.tracking.backlog() <= SHORT_BACKLOG {
            self.robot.acknowledge(&self.node);
        }
        // That the robot is lost must not wait for the next regular report.
        let whereabouts = &self.tracking.locator.whereabouts;
        if self.was_sure && (!whereabouts.certainty.is_committed() || whereabouts.is_contested) {
            self.report();
        }
        Ok(())
    }

    fn pass_on(&mut self) {
        while let Some(outcome) = self.robot.intake.outcomes.pop_front() {
            match outcome {
                Outcome::Posed(scan) => self.track(scan),
                Outcome::Dropped(why) => {
                    if self.dropped.count_live(&why) {
                        self.node
                            .log
                            .trouble(why.cause(), format_args!("a scan is dropped: {why}"));
                    }
                }
                Outcome::Flushed(cause) => self.drop_scan(cause, None),
                // The front end notices for itself that the earlier scans do not fit.
                Outcome::FalseStart(_) => {}
            }
        }
        self.robot.log_findings(&self.node.log);
    }

    fn track(&mut self, scan: PosedScan) {
        let config = &self.parameters.current.0;
        if scan.is_too_tilted(&config.0) {
            let why = Dropped::Skip(Skip::Tilted);
            return self.drop_scan(why.cause(), Some(why.to_string()));
        } else if !self.tracking.has_map() {
            return self.drop_scan("no_map", None);
        }
        match self.robot.complete(scan, config) {
            Ok(scan) => {
                self.tracked += 1;
                self.tracking.track(scan, &self.robot.intake.tree);
            }
            Err(why) => self.drop_scan(
                "pose_frame",
                Some(format!("{}; check pose_frame", why.finding())),
            ),
        }
    }

    fn drop_scan(&mut self, cause: &'static str, why: Option<String>) {
        self.dropped.count(cause, "");
        why.into_iter().for_each(|why| {
            self.node
                .log
                .trouble(cause, format_args!("a scan is dropped: {why}"))
        });
    }

    fn report(&mut self) {
        self.robot.inspect(&mut self.node);
        self.pass_on();
        let intake = &self.robot.intake;
        let mut values = vec![
            key_value("scans_received", self.robot.received()),
            key_value("scans_fused", self.tracked),
            key_value("scans_waiting", intake.waiting()),
            key_value("transforms_ignored", intake.transforms_ignored),
            key_value("time_jumps", intake.time_jumps),
        ];
        let dropped = self.dropped.dropped().into_iter();
        values.extend(dropped.map(|(cause, count)| key_value(format!("dropped.{cause}"), count)));
        values.extend(self.tracking.report());
        self.was_sure = self.tracking.is_sure();
        let activity = match self.tracking.changes() {
            _ if !self.tracking.is_active => "inactive".into(),
            Some(changes) => format!("localising; {changes}"),
            None => "localising".into(),
        };
        self.diagnostics.report(self.robot.now(), &activity, values);
    }
}
