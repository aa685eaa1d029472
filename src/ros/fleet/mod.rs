//! `fusion_node`: the cell-wise fusion of the latest evidence of any number of robots.

mod archive;
mod roster;

use std::time::{Duration, Instant};

use anyhow::Context;
use r2r::std_msgs::msg::UInt8MultiArray;

use super::evidence::{RECEIVING, without_outdated};
use super::messages::key_value;
use super::node::{Diagnostics, Log, Node, Parameters, path_of, wall_time};
use super::server::{self, Config, Server, TICK, empty_map, is_past, own_prefix};
use crate::mapping::settings::node::Resume;
use crate::mapping::settings::{Spec, Table};
use crate::mapping::{Mapper, Settings};
use archive::Archive;
use roster::{Receipt, Roster};

/// Seconds without any robot after which the node warns.
const LONELY: f64 = 10.0;

/// The mapper's settings that mean something without scans.
fn specs() -> Vec<Spec> {
    let others = [
        "use_sim_time",
        "readout",
        "conflict",
        "conflict_half_life",
        "max_cells",
        "max_memory",
        "compare",
        "save_path",
        "resume",
        "evidence_topic",
    ];
    let names = [&Settings::FIXED[..], &server::LIVE, &others].concat();
    let mut specs = Config::specs();
    specs.retain(|spec| names.contains(&spec.name));
    specs
}

struct Fleet {
    roster: Roster,
    archive: Option<Archive>,
    /// What the robots' evidence must fit.
    empty: Mapper,
    log: Log,
    is_changed: bool,
    refused: u64,
}

impl Fleet {
    fn receive(&mut self, message: &[u8]) {
        match self.roster.receive(message, &self.empty) {
            Receipt::Taken { robot, warning } => {
                self.is_changed = true;
                if let Some(warning) = warning {
                    self.log.trouble("identity", warning);
                }
                if let Some(Err(error)) = self
                    .archive
                    .as_ref()
                    .map(|archive| archive.store(&robot, message))
                {
                    self.log.trouble("save", error);
                }
            }
            Receipt::Repeated => {}
            Receipt::Refused(why) => {
                self.refused += 1;
                self.log.trouble("refused", why);
            }
        }
    }

    /// True if the fleet goes on from its own archive.
    fn resume(&mut self, resume: &Resume) -> anyhow::Result<bool> {
        let named = match resume {
            Resume::No => return Ok(false),
            Resume::FromSavePath => None,
            Resume::From(path) => Some(Archive::at(&path_of(path))),
        };
        let named = named.filter(|named| Some(named) != self.archive.as_ref());
        let own = self.archive.as_ref().filter(|own| own.exists());
        let messages = named.as_ref().or(own).map(Archive::messages).transpose();
        for message in messages.context("cannot resume")?.into_iter().flatten() {
            self.receive(&message);
        }
        Ok(named.is_none())
    }

    fn merge(&mut self, config: &Config, server: &Server) -> anyhow::Result<()> {
        if std::mem::take(&mut self.is_changed) {
            let mut map = empty_map(config)?;
            self.roster.merge_into(&mut map);
            server.engine.replace(map);
        }
        Ok(())
    }

    fn report(&self, diagnostics: &mut Diagnostics, server: &Server, now: i64) {
        let robots = &self.roster.0;
        let refusals: Vec<_> = robots
            .values()
            .filter_map(|robot| robot.refusal.as_deref())
            .collect();
        if !refusals.is_empty() {
            self.log.trouble("refused", refusals.join(" | "));
        }
        let scans = robots
            .values()
            .fold(0_u64, |sum, robot| sum.saturating_add(robot.scans()));
        let mut values = vec![
            key_value(
                "robots",
                robots.values().filter(|robot| robot.has_evidence()).count(),
            ),
            key_value("scans_merged", scans),
            key_value("messages_refused", self.refused),
        ];
        for (name, robot) in robots {
            values.push(key_value(format!("scans.{name}"), robot.scans()));
            values.push(key_value(format!("bytes.{name}"), robot.bytes_received));
        }
        values.extend(server.engine.progress().size());
        diagnostics.report(now, "merging", values);
    }
}

pub(super) fn run() -> anyhow::Result<()> {
    let Some(mut node) = Node::start("occfuse_fusion", &specs())? else {
        return Ok(());
    };
    let config = node.settings(Config::default())?;
    let mut fleet = Fleet {
        roster: Roster::default(),
        archive: own_prefix(&config.1)?.as_deref().map(Archive::at),
        empty: empty_map(&config)?,
        log: node.log.clone(),
        is_changed: false,
        refused: 0,
    };
    let continues = fleet.resume(&config.1.resume)?;
    let mut server = Server::start(&mut node, empty_map(&config)?, &config.1, continues, None)?;
    let mut evidence = node.subscribe::<UInt8MultiArray>(&config.1.evidence_topic, RECEIVING)?;
    let topic = node.resolve(&config.1.evidence_topic);
    let mut diagnostics = Diagnostics::new(&mut node)?;
    let is_live = |name: &str| server::LIVE.contains(&name);
    let mut parameters = Parameters::new(&mut node, config, specs(), is_live)?;
    node.announce(format_args!(
        "merging the {} evidence on {topic}",
        fleet.empty.view().name()
    ));

    let (started, mut merged) = (Instant::now(), None);
    while !node.is_stopped() && server.serve() {
        node.spin(TICK);
        let mut messages = Vec::new();
        loop {
            if parameters.serve() {
                server.reconfigure(&parameters.current);
            }
            server.serve();
            let Some(message) = evidence.take() else {
                break;
            };
            messages.push(message.data);
            if messages.len() == RECEIVING.depth {
                break;
            }
            node.spin(Duration::ZERO);
        }
        for message in without_outdated(&messages) {
            fleet.receive(message);
        }
        let config = &parameters.current;
        if fleet.is_changed && is_past(merged, config.1.map_update_interval.min(1.0)) {
            fleet.merge(config, &server)?;
            merged = Some(Instant::now());
        }
        if diagnostics.is_due() {
            if fleet.roster.0.is_empty() && is_past(Some(started), LONELY) {
                node.log.trouble("lonely", format_args!(
                    "no evidence on {topic} yet; check that the robots are mapping, with the same \
                     evidence_topic and ROS_DOMAIN_ID"
                ));
            }
            let map_time = || {
                server
                    .engine
                    .snapshot()
                    .and_then(|snapshot| snapshot.map.stamp())
            };
            let now = if config.1.use_sim_time {
                map_time().unwrap_or(0)
            } else {
                wall_time()
            };
            fleet.report(&mut diagnostics, &server, now);
        }
    }
    fleet.merge(&parameters.current, &server)?;
    server.finish()
}
