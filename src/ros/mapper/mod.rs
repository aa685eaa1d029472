//! `mapper_node`: scans and tf in, a map out.
//!
//! This thread receives: each [`Lidar`] hands its scans to the [`Poser`], which hands them with
//! their poses to the [`Server`]'s threads.

mod lidar;
mod poser;
mod resume;
mod rewind;

use std::time::Duration;

use r2r::QosProfile;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::std_srvs::srv::{SetBool, Trigger};
use r2r::tf2_msgs::msg::TFMessage;

pub(super) use lidar::{BURST, receipt_topic};

use super::messages::{key_value, stamp_of, transform_of};
use super::node::{Diagnostics, Inbox, Node, Parameters, Requests};
use super::server::{self, Config, Server, Sharing, TICK, empty_map};
use crate::mapping::Settings;
use crate::mapping::settings::Table;
use lidar::Lidar;
use poser::Poser;

/// The most spins in a row before the waiting scans are looked at.
const BATCH: usize = 64;
/// A replay is asked for more while fewer scans than this wait to be fused.
const SHORT_BACKLOG: usize = 32;

/// Whether a setting can change while the node runs. `conflict` decides which topics exist.
fn is_live(name: &str) -> bool {
    let of_node = [
        "use_sim_time",
        "scan_queue",
        "transform_timeout",
        "evidence_interval",
    ];
    let is_fixed = Settings::FIXED.contains(&name) || ["scan_topics", "conflict"].contains(&name);
    (Settings::names().contains(&name) && !is_fixed)
        || server::LIVE.contains(&name)
        || of_node.contains(&name)
}

/// The topics in `scan_topics`, or else `scan`.
pub(super) fn scan_topics(settings: &Settings) -> Vec<String> {
    match &settings.scan_topics[..] {
        [] => vec!["scan".into()],
        topics => topics.to_vec(),
    }
}

struct MapperNode {
    node: Node,
    parameters: Parameters<Config>,
    diagnostics: Diagnostics,
    server: Server,
    poser: Poser,
    lidars: Vec<Lidar>,
    clock: Inbox<Clock>,
    tf: Inbox<TFMessage>,
    tf_static: Inbox<TFMessage>,
    reset: Requests<Trigger::Service>,
    pause: Requests<SetBool::Service>,
}

pub(super) fn run() -> anyhow::Result<()> {
    let Some(node) = Node::start("occfuse", &Config::specs())? else {
        return Ok(());
    };
    let mut mapper = MapperNode::new(node)?;
    while !mapper.node.is_stopped() && mapper.step(TICK)? {}
    mapper.step(Duration::ZERO)?;
    mapper.poser.flush("shutdown");
    mapper.server.finish()
}

impl MapperNode {
    fn new(mut node: Node) -> anyhow::Result<Self> {
        let resume::Start {
            config,
            map,
            continues,
        } = resume::start(&node)?;
        let sharing = Sharing::new(&mut node, &config.1)?;
        let server = Server::start(&mut node, map, &config.1, continues, sharing)?;
        let deep = QosProfile::default().keep_last(BURST);
        // tf is subscribed before the scans, so a sender that sees the latter may send both.
        let tf_static = node.subscribe("/tf_static", deep.clone().transient_local())?;
        let tf = node.subscribe("/tf", deep.clone())?;
        let clock = node.subscribe("/clock", deep.best_effort())?;
        let mut lidars: Vec<Lidar> = Vec::new();
        for topic in scan_topics(&config.0) {
            // A topic that is listed twice must not count twice.
            if !lidars
                .iter()
                .any(|lidar| lidar.topic == node.resolve(&topic))
            {
                lidars.push(Lidar::new(&mut node, &topic, config.1.scan_reliability)?);
            }
        }
        let topics: Vec<_> = lidars.iter().map(|lidar| lidar.topic.as_str()).collect();
        let (backend, frame) = (config.0.backend.name(), config.0.frame());
        let greeting = format!(
            "mapping {} in frame {frame} with {backend}",
            topics.join(", ")
        );
        let mapper = Self {
            poser: Poser::new(
                &config,
                lidars.len(),
                server.engine.clone(),
                node.log.clone(),
            ),
            diagnostics: Diagnostics::new(&mut node)?,
            reset: node.service("~/reset")?,
            pause: node.service("~/pause")?,
            parameters: Parameters::new(&mut node, config, Config::specs(), is_live)?,
            node,
            server,
            lidars,
            clock,
            tf,
            tf_static,
        };
        mapper.node.announce(greeting);
        Ok(mapper)
    }

    /// Takes what has come, waiting up to `timeout` for the first of it. False if a thread failed.
    fn step(&mut self, mut timeout: Duration) -> anyhow::Result<bool> {
        let mut is_drained = false;
        for _ in 0..BATCH {
            self.node.spin(std::mem::take(&mut timeout));
            is_drained = !self.receive();
            if !self.serve()? {
                return Ok(false);
            }
            if is_drained {
                break;
            }
        }
        self.poser.advance();
        if is_drained && self.server.engine.progress().backlog < SHORT_BACKLOG {
            self.lidars
                .iter_mut()
                .for_each(|lidar| lidar.acknowledge(&self.node));
        }
        if self.diagnostics.is_due() {
            self.report();
        }
        Ok(true)
    }

    /// True if there was a message.
    fn receive(&mut self) -> bool {
        let mut count = 0;
        while let Some(message) = self.clock.take() {
            self.poser.on_clock(stamp_of(&message.clock));
            count += 1;
        }
        for (inbox, is_static) in [(&mut self.tf_static, true), (&mut self.tf, false)] {
            while let Some(message) = inbox.take() {
                for transform in message.transforms {
                    self.poser.on_transform(transform_of(transform), is_static);
                }
                count += 1;
            }
        }
        for (index, lidar) in self.lidars.iter_mut().enumerate() {
            while let Some(scan) = lidar.take() {
                self.poser.on_scan(index, scan);
                count += 1;
            }
        }
        count > 0
    }

    fn serve(&mut self) -> anyhow::Result<bool> {
        if self.parameters.serve() {
            self.poser.reconfigure(&self.parameters.current);
            self.server.reconfigure(&self.parameters.current);
        }
        let log = &self.node.log;
        while let Some(request) = self.reset.take() {
            self.poser.flush("reset");
            self.server
                .engine
                .replace(empty_map(&self.parameters.current)?);
            let message = String::from("the map is empty again");
            log.info(&message);
            log.sent(
                "the reply of reset",
                request.respond(Trigger::Response {
                    success: true,
                    message,
                }),
            );
        }
        while let Some(request) = self.pause.take() {
            self.poser.is_paused = request.message.data;
            let message = self.activity().into();
            log.sent(
                "the reply of pause",
                request.respond(SetBool::Response {
                    success: true,
                    message,
                }),
            );
        }
        Ok(self.server.serve())
    }

    fn activity(&self) -> &'static str {
        if self.poser.is_paused {
            "paused"
        } else {
            "mapping"
        }
    }

    fn report(&mut self) {
        let silences = self
            .lidars
            .iter()
            .filter_map(|lidar| lidar.silence(&self.node));
        let silences: Vec<_> = silences.collect();
        if !silences.is_empty() {
            self.node.log.trouble("silence", silences.join(" | "));
        }
        self.poser.check();

        let received: u64 = self.lidars.iter().map(|lidar| lidar.received).sum();
        // Under one lock, received is always fused plus dropped plus waiting.
        let progress = self.server.engine.progress();
        let mut values = vec![
            key_value("scans_received", received),
            key_value("scans_fused", progress.fused),
            key_value("scans_waiting", self.poser.waiting() + progress.backlog),
            key_value("transforms_ignored", self.poser.transforms_ignored),
            key_value("time_jumps", self.poser.time_jumps),
        ];
        let dropped = progress.dropped.dropped().into_iter();
        values.extend(dropped.map(|(cause, count)| key_value(format!("dropped.{cause}"), count)));
        values.extend(progress.latency());
        values.extend(progress.size());
        drop(progress);
        self.diagnostics
            .report(self.poser.now(), self.activity(), values);
    }
}
