//! `mapper_node`: scans and tf in, a map out.
//!
//! This thread receives: the [`Robot`] poses the scans, which go to the [`Server`]'s threads
//! straight, or through a [`Correction`].

mod correction;
mod report;
mod resume;

use std::time::Duration;

use r2r::std_srvs::srv::{SetBool, Trigger};

use super::node::{Diagnostics, LONGEST_SPIN, Node, Parameters, Request, Requests};
use super::robot::{BATCH, Robot};
use super::server::{self, Config, Restart, Server, Sharing, empty_map};
use crate::intake::live::Outcome;
use crate::mapping::PosedScan;
use crate::settings::{Settings, Table};
use correction::Correction;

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
    robot: Robot,
    /// With one, the intake poses the scans in the odometry's frame.
    correction: Option<Box<dyn Correction>>,
    /// The jumps in time that the correction knows of.
    time_jumps: u64,
    is_paused: bool,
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
            mut map,
            continues,
            site,
        } = resume::start(&node)?;
        map.begin_drive();
        let sharing = Sharing::new(&mut node, &config.1)?;
        let last_pose = site.as_ref().and_then(|it| it.last_pose);
        let mut server = Server::start(&mut node, map, &config.1, continues, sharing, site)?;
        let correction = correction::start(&mut node, &config, &mut server, last_pose)?;
        let robot = Robot::new(&mut node, &config, correction.is_some())?;
        let (backend, frame) = (config.0.backend.name(), config.0.frame());
        let greeting = format!("mapping {} in frame {frame} with {backend}", robot.topics());
        let mapper = Self {
            robot,
            correction,
            time_jumps: 0,
            is_paused: false,
            diagnostics: node.diagnostics()?,
            reset: node.service("~/reset")?,
            pause: node.service("~/pause")?,
            parameters: Parameters::new(&mut node, config, Config::specs(), is_live)?,
            node,
            server,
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
        self.robot.intake.flush("shutdown");
        self.pass_on();
        self.correction
            .iter_mut()
            .for_each(|correction| correction.finish());
        self.server.finish().await
    }

    fn reconfigure(&mut self) {
        let config = &self.parameters.current;
        self.server.reconfigure(config);
        if let Some(correction) = &mut self.correction {
            correction.reconfigure(&config.0);
        }
        self.robot.reconfigure(config);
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
        self.robot.advance(&self.parameters.current);
        self.pass_on();
        let is_behind = self.correction.as_ref().is_some_and(|it| it.is_behind());
        if is_drained && !is_behind && self.server.fusion.progress().busy() < SHORT_BACKLOG {
            self.robot.acknowledge(&self.node);
        }
    }

    fn receive(&mut self) {
        let admits = |transform: &_, is_static| {
            (self.correction.as_mut()).is_none_or(|it| it.admits(transform, is_static))
        };
        let refused = self.robot.receive(
            &mut self.node,
            &self.parameters.current,
            self.is_paused,
            admits,
        );
        for (cause, why) in refused {
            match why {
                Some(why) => self.server.fusion.drop_scan(cause, why),
                None => self.server.fusion.progress().dropped.count(cause, ""),
            }
        }
        if let Some(correction) = &mut self.correction {
            correction.receive(&self.robot.intake.tree);
        }
    }

    /// Takes the intake's scans towards the fusion thread, and its findings to the log.
    fn pass_on(&mut self) {
        if std::mem::replace(&mut self.time_jumps, self.robot.intake.time_jumps) != self.time_jumps
        {
            self.correction
                .iter_mut()
                .for_each(|correction| correction.time_has_jumped());
        }
        while let Some(outcome) = self.robot.intake.outcomes.pop_front() {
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
        self.robot.log_findings(&self.node.log);
    }

    fn fuse(&mut self, scan: PosedScan) {
        let (fusion, config) = (&self.server.fusion, &self.parameters.current);
        let Some(correction) = &mut self.correction else {
            if let Some(reservation) = fusion.reserve(config.1.scan_queue) {
                fusion.fuse(scan, reservation);
            }
            return;
        };
        let scan = self.robot.complete(scan, config);
        let tree = &self.robot.intake.tree;
        match scan {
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
        self.robot.intake.flush("reset");
        self.robot.intake.steps.forget_storeys();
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
