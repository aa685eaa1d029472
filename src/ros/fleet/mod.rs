//! `fusion_node`: the cell-wise fusion of the latest evidence of any number of robots.

mod archive;
mod edits;
mod frames;
mod obstacles;
mod robot_clock;
mod robot_maps;
mod surveyor;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Context;
use r2r::std_msgs::msg::UInt8MultiArray;

use super::evidence::{RECEIVING, without_outdated};
use super::messages::key_value;
use super::node::{
    Diagnostics, Inbox, LONGEST_SPIN, Log, Node, Parameters, path_of, sleep_until, wall_time,
};
use super::server::{self, Config, Server, empty_map, own_prefix};
use crate::edits::Applied;
use crate::files::FileError;
use crate::intake::agreement;
use crate::map_files::{EDITS, Names, load_state, take_changes_beside};
use crate::mapping::Mapper;
use crate::settings::node::Resume;
use crate::settings::{Settings, Spec, Table};
use archive::{Archive, Gone};
use edits::FleetEdits;
use frames::{Frames, Survey};
use robot_maps::{Receipt, RobotMaps};
use surveyor::Surveyor;

/// The time without any robot after which the node warns.
const SILENCE: Duration = Duration::from_secs(10);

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
        "align",
    ];
    let names = [&Settings::FIXED[..], &server::LIVE, &others].concat();
    let mut specs = Config::specs();
    specs.retain(|spec| names.contains(&spec.name));
    specs
}

struct Fleet {
    robots: RobotMaps,
    archive: Option<Archive>,
    /// What the archive lacks: the latest messages by robot, and which obstacles have gone.
    unarchived: Option<BTreeMap<String, Vec<u8>>>,
    /// What the robots' evidence must fit.
    empty: Mapper,
    log: Log,
    is_changed: bool,
    refused: u64,
    /// How well each robot's map agrees with the others', by its name.
    agreements: Vec<(String, f64)>,
    surveyor: Surveyor,
    edits: FleetEdits,
    /// What the last survey found wrong.
    faults: Vec<String>,
}

impl Fleet {
    fn receive(&mut self, message: &[u8]) {
        match self.robots.receive(message, &self.empty) {
            Receipt::Taken { robot, warning } => {
                (self.is_changed, self.surveyor.is_outdated) = (true, true);
                if let Some(warning) = warning {
                    self.log.trouble("identity", warning);
                }
                if self.archive.is_some() {
                    self.unarchived
                        .get_or_insert_default()
                        .insert(robot, message.into());
                    self.try_to_archive();
                }
            }
            Receipt::Repeated => {}
            Receipt::Refused(why) => {
                self.refused += 1;
                self.log.trouble("refused", why);
            }
        }
    }

    /// Writes what the archive lacks. What fails stays for the next try.
    fn update_archive(&mut self) -> Result<(), FileError> {
        let (Some(archive), Some(messages)) = (&self.archive, &mut self.unarchived) else {
            return Ok(());
        };
        let mut outcome = Ok(());
        messages.retain(|robot, message| {
            let stored = archive.store(robot, message);
            stored.map_err(|error| outcome = Err(error)).is_err()
        });
        outcome?;
        self.robots
            .frames
            .iter()
            .try_for_each(|frames| archive.store_frames(frames))?;
        let gone = Gone {
            messages: self.robots.labels(),
            cells: self.robots.obstacles.gone(),
        };
        if !gone.cells.is_empty() {
            archive.store_gone(&gone)?;
        }
        self.unarchived = None;
        Ok(())
    }

    fn try_to_archive(&mut self) {
        let outcome = self.update_archive();
        self.log.outcome("archive", &outcome);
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
        let (source, is_archived) = (named.as_ref().or(own), own.is_some());
        if let (None, Some(archive)) = (source, &self.archive) {
            self.log.warn(format_args!(
                "{archive} does not exist yet, so a new map is started"
            ));
        }
        let (messages, gone) = (
            source.map(Archive::messages).transpose(),
            source.and_then(Archive::gone),
        );
        if let (Some(frames), Some(source)) = (&mut self.robots.frames, source) {
            *frames = source.frames().context("cannot resume")?;
        }
        for message in messages.context("cannot resume")?.into_iter().flatten() {
            self.receive(&message);
        }
        if let Some(gone) = gone.filter(|gone| gone.messages == self.robots.labels()) {
            self.robots.obstacles.restore(&gone.cells);
            self.unarchived.get_or_insert_default();
            self.try_to_archive();
        }
        Ok(named.is_none() && is_archived)
    }

    /// The edits of the map that is resumed.
    fn resume_edits(&mut self, config: &Config) -> anyhow::Result<Option<Applied>> {
        let prefix = match &config.1.resume {
            Resume::No => None,
            Resume::FromSavePath => own_prefix(&config.1)?,
            Resume::From(path) => Some(path_of(path)),
        };
        let Some(names) = prefix
            .as_deref()
            .map(Names::new)
            .filter(|it| it.with(EDITS).exists())
        else {
            return Ok(None);
        };
        let mut saved =
            load_state(&names.with(".occ"), &config.0).context("cannot resume its edits")?;
        let warnings =
            take_changes_beside(&names.with(".occ"), &mut saved).context("cannot resume")?;
        warnings.iter().for_each(|warning| self.log.warn(warning));
        // What the robots have sent so far is older than those edits.
        let mut merged = empty_map(config)?;
        self.robots.merge_into(&mut merged);
        drop(self.edits.carry_on(merged, &self.robots));
        Ok(saved.edits)
    }

    fn take_survey(&mut self, survey: Survey) {
        for robot in self.robots.set_frames(survey.frames, &self.empty) {
            self.is_changed = true;
            self.unarchived = self
                .archive
                .as_ref()
                .map(|_| self.unarchived.take().unwrap_or_default());
            if let Some(frame) = self
                .robots
                .frames
                .as_ref()
                .and_then(|frames| frames.get(&robot))
            {
                let (at, yaw) = (frame.position(), frame.yaw());
                self.log.info(format_args!(
                    "the map of {robot} has its origin at x {:.2}, y {:.2}, yaw {yaw:.3}",
                    at.x, at.y
                ));
            }
        }
        self.faults = survey.faults.into_values().collect();
        self.surveyor
            .publish(&self.robots, self.empty.settings().frame());
    }

    fn merge(&mut self, config: &Config, server: &Server) -> anyhow::Result<()> {
        if std::mem::take(&mut self.is_changed) {
            let mut map = empty_map(config)?;
            self.robots.merge_into(&mut map);
            server
                .fusion
                .replace_with(self.edits.carry_on(map, &self.robots));
            let robots = self.robots.by_name.iter();
            let (names, maps): (Vec<_>, Vec<_>) = robots
                .filter_map(|(name, robot)| Some((name, robot.evidence()?.view())))
                .unzip();
            let shares = names.into_iter().zip(agreement::between(&maps));
            self.agreements = shares
                .filter_map(|(name, share)| Some((name.clone(), share?)))
                .collect();
        }
        Ok(())
    }

    fn report(&self, diagnostics: &Diagnostics, server: &Server, now: i64) {
        let robots = &self.robots.by_name;
        let refusals: Vec<_> = robots
            .values()
            .filter_map(|robot| robot.refusal.as_deref())
            .collect();
        if !refusals.is_empty() {
            self.log.trouble("refused", refusals.join(" | "));
        }
        if !self.faults.is_empty() {
            self.log.trouble("frames", self.faults.join(" | "));
        }
        if self.empty.settings().half_life > 0.0
            && let Some(warning) = self.robots.clock_warning()
        {
            self.log.trouble("clocks", warning);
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
        for (name, share) in &self.agreements {
            values.push(key_value(
                format!("agreement.{name}"),
                format!("{share:.3}"),
            ));
        }
        if let Some((name, least)) = self.agreements.iter().min_by(|a, b| a.1.total_cmp(&b.1)) {
            values.push(key_value("agreement", format!("{least:.3}")));
            if let Some(warning) = agreement::misfit_warning(name, *least) {
                self.log.trouble("agreement", warning);
            }
        }
        values.extend(server.fusion.progress().size());
        diagnostics.report(now, "merging", values);
    }
}

/// All messages that have come, waiting for the first as long as a spin may.
fn take_all(node: &mut Node, evidence: &mut Inbox<UInt8MultiArray>) -> Vec<Vec<u8>> {
    let mut timeout = LONGEST_SPIN;
    let next = || {
        node.spin(std::mem::take(&mut timeout));
        Some(evidence.take()?.data)
    };
    std::iter::from_fn(next).take(RECEIVING.depth).collect()
}

/// With `use_sim_time`, the fleet's time is that of its newest scan.
fn now(config: &Config, server: &Server) -> i64 {
    if !config.1.use_sim_time {
        return wall_time();
    }
    let snapshot = server.fusion.snapshot();
    snapshot
        .and_then(|snapshot| snapshot.map.stamp())
        .unwrap_or(0)
}

pub(super) async fn run() -> anyhow::Result<()> {
    let Some(mut node) = Node::start("occfuse_fusion", &specs())? else {
        return Ok(());
    };
    let config = node.settings(Config::default())?;
    let mut fleet = Fleet {
        robots: RobotMaps {
            frames: config.1.align.then(Frames::default),
            ..RobotMaps::default()
        },
        surveyor: Surveyor::new(&mut node, config.1.align)?,
        faults: Vec::new(),
        edits: FleetEdits::default(),
        archive: own_prefix(&config.1)?.as_deref().map(Archive::at),
        unarchived: None,
        empty: empty_map(&config)?,
        log: node.log.clone(),
        is_changed: false,
        refused: 0,
        agreements: Vec::new(),
    };
    let continues = fleet.resume(&config.1.resume)?;
    let mut first = empty_map(&config)?;
    // Each robot adds its drives, so the layers over days need their topics from the start.
    first.set_history(Some(Default::default()));
    first.edits = fleet.resume_edits(&config)?;
    let mut server = Server::start(&mut node, first, &config.1, continues, None, None)?;
    let mut evidence = node.subscribe::<UInt8MultiArray>(&config.1.evidence_topic, RECEIVING)?;
    let topic = node.resolve(&config.1.evidence_topic);
    let mut diagnostics = node.diagnostics()?;
    let is_live = |name: &str| server::LIVE.contains(&name);
    let mut parameters = Parameters::new(&mut node, config, specs(), is_live)?;
    node.announce(format_args!(
        "merging the {} evidence on {topic}",
        fleet.empty.view().name()
    ));

    let started = Instant::now();
    let mut next_merge = started;
    loop {
        tokio::select! {
            biased;
            () = node.stop.received() => break,
            () = server.failure() => break,
            is_changed = parameters.serve() => if is_changed {
                server.reconfigure(&parameters.current);
            },
            () = sleep_until(fleet.is_changed.then_some(next_merge)) => {
                fleet.merge(&parameters.current, &server)?;
                let interval = parameters.current.1.map_update_interval.min(1.0);
                next_merge = Instant::now() + Duration::from_secs_f64(interval);
            }
            () = sleep_until(fleet.surveyor.due()) => fleet.surveyor.begin(&mut fleet.robots, &fleet.empty),
            survey = fleet.surveyor.finished() => fleet.take_survey(survey?),
            () = diagnostics.due() => {
                if fleet.robots.by_name.is_empty() && started.elapsed() >= SILENCE {
                    node.log.trouble("silence", format_args!(
                        "no evidence on {topic} yet; check that the robots are mapping, with the \
                         same evidence_topic and ROS_DOMAIN_ID"
                    ));
                }
                fleet.try_to_archive();
                fleet.report(&diagnostics, &server, now(&parameters.current, &server));
            }
            () = tokio::task::yield_now() => {
                for message in without_outdated(&take_all(&mut node, &mut evidence)) {
                    fleet.receive(message);
                }
            }
        }
    }
    while fleet.robots.frames.is_some()
        && (fleet.surveyor.is_running() || fleet.surveyor.is_outdated)
    {
        if !fleet.surveyor.is_running() {
            fleet.surveyor.begin(&mut fleet.robots, &fleet.empty);
        }
        let survey = fleet.surveyor.finished().await?;
        fleet.take_survey(survey);
        fleet.faults.iter().for_each(|fault| fleet.log.warn(fault));
    }
    fleet.merge(&parameters.current, &server)?;
    let archived = fleet.update_archive();
    server.finish().await?;
    archived.context("the robots' last messages are not saved, so resume would lack them")
}
