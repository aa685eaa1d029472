//! A robot as the mapper and the localiser see it: its scans, tf, odometry and clock come in, and
//! posed scans come out. The correction of its odometry goes back through an [`OdometryLink`].

mod cloud_inbox;
mod initial_pose;
mod lidar;
mod odometry_link;
mod odometry_topic;
mod replay;
mod robot_frames;
mod sim_time;

use std::time::Instant;

use r2r::QosProfile;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::tf2_msgs::msg::TFMessage;

pub(super) use cloud_inbox::CLOUD_BURST;
pub(super) use initial_pose::given_pose;
pub(super) use lidar::{BURST, Kind, receipt_topic, topics};
pub(super) use odometry_link::OdometryLink;
pub(super) use robot_frames::OdometryScan;

use super::messages::{stamp_of, transform_of};
use super::node::{Inbox, Log, Node, wall_time};
use super::server::Config;
use crate::intake::live::LiveIntake;
use crate::intake::{FLOOR_FOUND, NoPose, Transform};
use crate::mapping::{PosedScan, Skip, Stamp};
use crate::settings::Settings;
use lidar::Lidar;
use odometry_topic::OdometryTopic;
use replay::Replays;
use robot_frames::RobotFrames;

/// The most spins in a row before the waiting scans are looked at.
pub(super) const BATCH: usize = 64;

/// A scan that never reached the intake: the cause, and what to warn of.
pub(super) type Refused = (&'static str, Option<String>);

pub(super) struct Robot {
    pub intake: LiveIntake,
    /// Whether scans are posed in the odometry's frame, for the node to correct.
    is_corrected: bool,
    frames: RobotFrames,
    /// The intake counts time from here.
    started: Instant,
    use_sim_time: bool,
    lidars: Vec<Lidar>,
    odometry: OdometryTopic,
    replays: Replays,
    clock: Inbox<Clock>,
    tf: Inbox<TFMessage>,
    tf_static: Inbox<TFMessage>,
}

impl Robot {
    pub fn new(node: &mut Node, config: &Config, is_corrected: bool) -> anyhow::Result<Self> {
        let deep = QosProfile::default().keep_last(BURST);
        // tf is subscribed before the scans, so a sender that sees the latter may send both.
        let tf_static = node.subscribe("/tf_static", deep.clone().transient_local())?;
        let tf = node.subscribe("/tf", deep.clone())?;
        let clock = node.subscribe("/clock", deep.best_effort())?;
        let odometry = OdometryTopic::new(node, config)?;
        let mut lidars: Vec<Lidar> = Vec::new();
        for topic in topics(&config.0) {
            // A topic that is listed twice must not count twice.
            if !lidars
                .iter()
                .any(|lidar| lidar.topic == node.resolve(topic.0))
            {
                lidars.push(Lidar::new(node, topic, config.1.scan_reliability)?);
            }
        }
        Ok(Self {
            intake: LiveIntake::new(&config.0, &config.1),
            is_corrected,
            frames: RobotFrames::default(),
            started: Instant::now(),
            use_sim_time: config.1.use_sim_time,
            lidars,
            odometry,
            replays: Replays::default(),
            clock,
            tf,
            tf_static,
        })
    }

    /// The lidars' topics, with commas between them.
    pub fn topics(&self) -> String {
        Vec::from_iter(self.lidars.iter().map(|lidar| lidar.topic.as_str())).join(", ")
    }

    pub fn received(&self) -> u64 {
        self.lidars.iter().map(|lidar| lidar.received).sum()
    }

    /// The node's time.
    pub fn now(&self) -> Stamp {
        if self.use_sim_time {
            self.intake.clock.unwrap_or(0)
        } else {
            wall_time()
        }
    }

    pub fn reconfigure(&mut self, (settings, node): &Config) {
        if std::mem::replace(&mut self.use_sim_time, node.use_sim_time) != node.use_sim_time {
            self.intake.start_over(self.started.elapsed());
        }
        let map_frame = self.frames.odometry().unwrap_or(&settings.map_frame).into();
        self.intake.reconfigure(
            &Settings {
                map_frame,
                ..settings.clone()
            },
            node,
        );
    }

    /// Takes the messages that have come. The intake gets the transforms that `admits` lets through,
    /// and the scans unless the node `is_paused`.
    pub fn receive(
        &mut self,
        node: &mut Node,
        config: &Config,
        is_paused: bool,
        mut admits: impl FnMut(&Transform, bool) -> bool,
    ) -> Vec<Refused> {
        let (now, mut refused) = (self.started.elapsed(), Vec::new());
        while let Some(message) = self.clock.take() {
            self.intake
                .on_clock(stamp_of(&message.clock), self.use_sim_time, now);
        }
        for (inbox, is_static) in [(&mut self.tf_static, true), (&mut self.tf, false)] {
            while let Some(message) = inbox.take() {
                for transform in message.transforms.into_iter().map(transform_of) {
                    if self
                        .odometry
                        .admits(&transform, is_static, &mut self.intake)
                        && admits(&transform, is_static)
                    {
                        self.intake.on_transform(transform, is_static, now);
                    }
                }
            }
        }
        for lidar in &mut self.lidars {
            lidar.match_publishers(node);
            while let Some(message) = lidar.take(&config.0) {
                message.iter().for_each(|(scan, _)| self.frames.note(scan));
                match message {
                    Err(why) => refused.push((Skip::Malformed.cause(), Some(why))),
                    // The odometry must be followed through a pause too.
                    Ok(_) if is_paused && !self.is_corrected => refused.push(("paused", None)),
                    Ok((scan, angle_max)) => {
                        self.intake.on_scan(&lidar.topic, scan, angle_max, now)
                    }
                }
            }
        }
        self.odometry.receive(node, &mut self.intake, config, now);
        refused
    }

    /// Has the intake pose the scans whose tf has come.
    pub fn advance(&mut self, config: &Config) {
        if self.is_corrected && self.frames.update(&self.intake.tree, config) {
            self.reconfigure(config);
        }
        self.intake.advance(self.started.elapsed());
    }

    /// Completes a scan that the intake has posed in the odometry's frame.
    pub fn complete(&mut self, scan: PosedScan, config: &Config) -> Result<OdometryScan, NoPose> {
        self.frames.complete(scan, &self.intake.tree, config)
    }

    /// Tells a replay that there is room for more.
    pub fn acknowledge(&mut self, node: &Node) {
        self.lidars
            .iter_mut()
            .for_each(|lidar| lidar.acknowledge(node));
    }

    pub fn log_findings(&mut self, log: &Log) {
        for finding in self.intake.findings.all.drain(..) {
            match finding.kind {
                FLOOR_FOUND => log.info(finding.message),
                kind => log.trouble(kind, finding.message),
            }
        }
    }

    /// Warns of silent lidars and of a wrong clock, and has the intake review all that it has seen.
    pub fn inspect(&mut self, node: &mut Node) {
        let (clock, scan) = (self.intake.clock, self.intake.tree.scans_until);
        let silences = self.lidars.iter().filter_map(|lidar| {
            let (topic, silence) = (&lidar.topic, lidar.silence(node));
            (self.replays).unless_ended(node, topic, lidar.received, clock.is_some(), silence)
        });
        let silence = silences.reduce(|all, next| format!("{all} | {next}"));
        node.log.outcome("silence", &silence.map_or(Ok(()), Err));
        if let Some(advice) =
            scan.and_then(|scan| sim_time::mismatch(self.use_sim_time, clock, scan))
        {
            node.log.trouble("clock", advice);
        }
        self.intake.inspect();
    }
}
