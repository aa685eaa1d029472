//! `mapper_node`: scans and tf in, a map out.
//!
//! This thread receives: each [`Lidar`] hands its scans to the [`LiveIntake`], from which they go
//! with their poses to the [`Server`]'s threads: straight, or through a [`Correction`].

mod cloud_inbox;
mod correction;
mod lidar;
mod odometry_topic;
mod replay;
mod report;
mod resume;
mod sim_time;

use std::time::{Duration, Instant};

use r2r::QosProfile;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::std_srvs::srv::{SetBool, Trigger};
use r2r::tf2_msgs::msg::TFMessage;

pub(super) use cloud_inbox::CLOUD_BURST;
pub(super) use lidar::{BURST, Kind, receipt_topic, topics};

use super::messages::{stamp_of, transform_of};
use super::node::{Diagnostics, Inbox, LONGEST_SPIN, Node, Parameters, Request, Requests};
use super::server::{self, Config, Restart, Server, Sharing, empty_map};
use crate::intake::FLOOR_FOUND;
use crate::intake::live::{LiveIntake, Outcome};
use crate::mapping::{PosedScan, Skip};
use crate::settings::{Settings, Table};
use correction::{Correction, RobotFrames};
use lidar::Lidar;
use odometry_topic::OdometryTopic;
use replay::Replays;

/// The most spins in a row before the waiting scans are looked at.
const BATCH: usize = 64;
/// A replay is asked for more while fewer scans than this wait to be fused.
const SHORT_BACKLOG: usize = 32;

/// Whether a setting can change while the node runs. Some decide which topics exist.
fn is_live(name: &str) -> bool {
    let of_node = [
        "use_sim_time",
        "scan_queue",
        "transform_timeout",
        "evidence_interval",
    ];
    let is_fixed = Settings::FIXED.contains(&name)
        || [
            "scan_topics",
            "cloud_topics",
            "conflict",
            "refine",
            "follow",
        ]
        .contains(&name);
    (Settings::names().contains(&name) && !is_fixed)
        || server::LIVE.contains(&name)
        || of_node.contains(&name)
}

struct MapperNode {
    node: Node,
    parameters: Parameters<Config>,
    diagnostics: Diagnostics,
    server: Server,
    intake: LiveIntake,
    /// With one, the intake poses the scans in the odometry's frame.
    correction: Option<Box<dyn Correction>>,
    frames: RobotFrames,
    /// The jumps in time that the correction knows of.
    time_jumps: u64,
    /// The intake counts time from here.
    started: Instant,
    use_sim_time: bool,
    is_paused: bool,
    lidars: Vec<Lidar>,
    odometry: OdometryTopic,
    replays: Replays,
    clock: Inbox<Clock>,
    tf: Inbox<TFMessage>,
    tf_static: Inbox<TFMessage>,
    reset: Requests<Trigger::Service>,
    pause: Requests<SetBool::Service>,
}

pub(super) async fn run() -> anyhow::Result<()> {
    let Some(node) = Node::start("occfuse", &Config::specs())? else {
        return Ok(());
    };
    MapperNode::new(node)?.run().await
}

impl MapperNode {
    fn new(mut node: Node) -> anyhow::Result<Self> {
        let resume::Start {
            config,
            map,
            continues,
            trajectory,
        } = resume::start(&node)?;
        let sharing = Sharing::new(&mut node, &config.1)?;
        let last_pose = trajectory.last().map(|(_, pose)| *pose);
        let trajectory = (config.0.refine || !config.0.follow.is_empty()).then_some(trajectory);
        let mut server = Server::start(&mut node, map, &config.1, continues, sharing, trajectory)?;
        let correction = correction::start(&mut node, &config, &mut server, last_pose)?;
        let deep = QosProfile::default().keep_last(BURST);
        // tf is subscribed before the scans, so a sender that sees the latter may send both.
        let tf_static = node.subscribe("/tf_static", deep.clone().transient_local())?;
        let tf = node.subscribe("/tf", deep.clone())?;
        let clock = node.subscribe("/clock", deep.best_effort())?;
        let odometry = OdometryTopic::new(&mut node, &config)?;
        let mut lidars: Vec<Lidar> = Vec::new();
        for topic in topics(&config.0) {
            // A topic that is listed twice must not count twice.
            if !lidars
                .iter()
                .any(|lidar| lidar.topic == node.resolve(topic.0))
            {
                lidars.push(Lidar::new(&mut node, topic, config.1.scan_reliability)?);
            }
        }
        let topics: Vec<_> = lidars.iter().map(|lidar| lidar.topic.as_str()).collect();
        let (backend, frame) = (config.0.backend.name(), config.0.frame());
        let greeting = format!(
            "mapping {} in frame {frame} with {backend}",
            topics.join(", ")
        );
        let mapper = Self {
            intake: LiveIntake::new(&config.0, &config.1),
            correction,
            frames: RobotFrames::default(),
            time_jumps: 0,
            started: Instant::now(),
            use_sim_time: config.1.use_sim_time,
            is_paused: false,
            diagnostics: node.diagnostics()?,
            reset: node.service("~/reset")?,
            pause: node.service("~/pause")?,
            parameters: Parameters::new(&mut node, config, Config::specs(), is_live)?,
            node,
            server,
            lidars,
            odometry,
            replays: Replays::default(),
            clock,
            tf,
            tf_static,
        };
        mapper.node.announce(greeting);
        Ok(mapper)
    }

    async fn run(mut self) -> anyhow::Result<()> {
        loop {
            tokio::select! {
                biased;
                () = self.node.stop.received() => break,
                () = self.server.failure() => break,
                is_changed = self.parameters.serve() => if is_changed {
                    self.reconfigure();
                },
                request = self.reset.next() => self.reset(request)?,
                request = self.pause.next() => self.pause(request),
                () = self.diagnostics.due() => self.report(),
                () = tokio::task::yield_now() => self.step(LONGEST_SPIN),
            }
        }
        self.step(Duration::ZERO);
        self.intake.flush("shutdown");
        self.pass_on();
        self.correction
            .iter_mut()
            .for_each(|correction| correction.finish());
        self.server.finish().await
    }

    fn reconfigure(&mut self) {
        let config @ (settings, node) = &self.parameters.current;
        if std::mem::replace(&mut self.use_sim_time, node.use_sim_time) != node.use_sim_time {
            self.intake.start_over(self.started.elapsed());
        }
        self.server.reconfigure(config);
        if let Some(correction) = &mut self.correction {
            correction.reconfigure(settings);
        }
        self.configure_intake();
    }

    fn configure_intake(&mut self) {
        let (settings, node) = &self.parameters.current;
        let map_frame = self.frames.odometry().unwrap_or(&settings.map_frame).into();
        self.intake.reconfigure(
            &Settings {
                map_frame,
                ..settings.clone()
            },
            node,
        );
    }

    /// Takes the messages that have come, waiting up to `timeout` for the first.
    fn step(&mut self, mut timeout: Duration) {
        let mut is_drained = false;
        for _ in 0..BATCH {
            is_drained = !self.node.spin(std::mem::take(&mut timeout));
            self.receive();
            if is_drained {
                break;
            }
        }
        if self.correction.is_some()
            && self
                .frames
                .update(&self.intake.tree, &self.parameters.current)
        {
            self.configure_intake();
        }
        self.intake.advance(self.started.elapsed());
        self.pass_on();
        let is_behind = self.correction.as_ref().is_some_and(|it| it.is_behind());
        if is_drained && !is_behind && self.server.fusion.progress().busy() < SHORT_BACKLOG {
            self.lidars
                .iter_mut()
                .for_each(|lidar| lidar.acknowledge(&self.node));
        }
    }

    fn receive(&mut self) {
        let now = self.started.elapsed();
        while let Some(message) = self.clock.take() {
            self.intake
                .on_clock(stamp_of(&message.clock), self.use_sim_time, now);
        }
        for (inbox, is_static) in [(&mut self.tf_static, true), (&mut self.tf, false)] {
            while let Some(message) = inbox.take() {
                for transform in message.transforms {
                    let (transform, correction) =
                        (transform_of(transform), self.correction.as_mut());
                    if self
                        .odometry
                        .admits(&transform, is_static, &mut self.intake)
                        && correction
                            .is_none_or(|correction| correction.admits(&transform, is_static))
                    {
                        self.intake.on_transform(transform, is_static, now);
                    }
                }
            }
        }
        for lidar in &mut self.lidars {
            lidar.match_publishers(&mut self.node);
            while let Some(message) = lidar.take(&self.parameters.current.0) {
                let (scan, angle_max) = match message {
                    Ok(scan) => scan,
                    Err(why) => {
                        self.server.fusion.drop_scan(Skip::Malformed.cause(), why);
                        continue;
                    }
                };
                self.frames.note(&scan);
                // The odometry must be followed through a pause too.
                if self.is_paused && self.correction.is_none() {
                    self.server.fusion.progress().dropped.count("paused", "");
                } else {
                    self.intake.on_scan(&lidar.topic, scan, angle_max, now);
                }
            }
        }
        let config = &self.parameters.current;
        self.odometry
            .receive(&mut self.node, &mut self.intake, config, now);
        if let Some(correction) = &mut self.correction {
            correction.receive(&self.intake.tree);
        }
    }

    /// Takes the intake's scans towards the fusion thread, and its findings to the log.
    fn pass_on(&mut self) {
        if std::mem::replace(&mut self.time_jumps, self.intake.time_jumps) != self.time_jumps {
            self.correction
                .iter_mut()
                .for_each(|correction| correction.time_has_jumped());
        }
        while let Some(outcome) = self.intake.outcomes.pop_front() {
            let fusion = &self.server.fusion;
            match (outcome, &mut self.correction) {
                (Outcome::Posed(scan), _) => self.fuse(scan),
                (Outcome::Dropped(why), _) => fusion.drop_unposed(&why),
                (Outcome::Flushed(cause), _) => fusion.progress().dropped.count(cause, ""),
                (Outcome::FalseStart(why), None) => fusion.undo_start(why),
                (Outcome::FalseStart(why), Some(correction)) => {
                    correction.restart(Restart::FalseStart(why))
                }
            }
        }
        for finding in self.intake.findings.all.drain(..) {
            match finding.kind {
                FLOOR_FOUND => self.node.log.info(finding.message),
                kind => self.node.log.trouble(kind, finding.message),
            }
        }
    }

    fn fuse(&mut self, scan: PosedScan) {
        let (fusion, tree, config) = (
            &self.server.fusion,
            &self.intake.tree,
            &self.parameters.current,
        );
        let Some(correction) = &mut self.correction else {
            if let Some(reservation) = fusion.reserve(config.1.scan_queue) {
                fusion.fuse(scan, reservation);
            }
            return;
        };
        match self.frames.complete(scan, tree, config) {
            Err(why) => fusion.drop_scan(
                "pose_frame",
                format_args!("{}; check pose_frame", why.finding()),
            ),
            Ok(scan) if self.is_paused => {
                fusion.progress().dropped.count("paused", "");
                correction.fuse(scan, None, tree);
            }
            Ok(scan) => {
                if let Some(reservation) = fusion.reserve(config.1.scan_queue) {
                    correction.fuse(scan, Some(reservation), tree);
                }
            }
        }
    }

    fn reset(&mut self, request: Request<Trigger::Service>) -> anyhow::Result<()> {
        self.intake.flush("reset");
        self.intake.steps.forget_storeys();
        self.pass_on();
        let empty = empty_map(&self.parameters.current)?;
        match &mut self.correction {
            Some(correction) => correction.restart(Restart::Reset(Box::new(empty))),
            None => self.server.fusion.replace(empty),
        }
        let (success, message) = (true, String::from("the map is empty again"));
        self.node.log.info(&message);
        request.reply(Trigger::Response { success, message });
        Ok(())
    }

    fn pause(&mut self, request: Request<SetBool::Service>) {
        self.is_paused = request.message().data;
        let (success, message) = (true, self.activity().into());
        request.reply(SetBool::Response { success, message });
    }

    fn activity(&self) -> &'static str {
        if self.is_paused { "paused" } else { "mapping" }
    }
}
