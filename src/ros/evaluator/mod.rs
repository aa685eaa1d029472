//! `evaluator_node`: replays a recording to running mappers, and scores the grids that come back.

mod grids;
mod player;
mod settings;

use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use r2r::diagnostic_msgs::msg::DiagnosticArray;

use super::node::{LATCHED, Node, Parameters, path_of};
use super::robot::topics;
use crate::evaluation::{Protocol, Trial};
use crate::files::FileError;
use crate::intake::agreement::is_bare_odometry;
use crate::intake::{nanoseconds, seconds};
use crate::mapping::PosedScan;
use crate::recording::{Recording, Replay, Scans};
use crate::settings::{Settings, Table};
use grids::GridSubscription;
use player::Player;
pub(super) use settings::EvaluatorSettings;

/// The most scans on their way to a mapper at rate 0.
const WINDOW: u64 = 32;
/// Seconds for a subscriber that this node has found to find this node too.
const DISCOVERY: f64 = 1.0;
/// Seconds for a busy mapper to send its first receipt. Scans that it loses before are not counted.
const FIRST_RECEIPT: f64 = 3.0;
/// Seconds within which Fast DDS sends a transform again that a large cloud has crowded out.
const RESENDING: f64 = 4.0;
const POLL: Duration = Duration::from_millis(2);

type Config = (EvaluatorSettings, (Protocol, Settings));

/// A signal has ended the run, which is no failure.
#[derive(Debug, thiserror::Error)]
#[error("stopped")]
struct Stopped;

struct Evaluator {
    node: Node,
    parameters: Parameters<Config>,
    own: EvaluatorSettings,
    settings: Settings,
    player: Player,
    subscriptions: Vec<GridSubscription>,
}

pub(super) async fn run() -> anyhow::Result<()> {
    let Some(mut node) = Node::start("occfuse_evaluator", &Config::specs())? else {
        return Ok(());
    };
    let mut config = node.settings(Config::default())?;
    if !config.0.map_topics.is_empty() {
        config = node.settings((config.0, (Protocol::default(), Protocol::settings())))?;
    }
    let (own, (protocol, settings)) = config.clone();
    let scans = open(&own, &settings)?;
    scans.notes().iter().for_each(|note| node.log.info(note));
    // The mappers get these poses in their own frame, so they cannot know that.
    if scans.map_frame() != settings.frame() && is_bare_odometry(scans.map_frame(), &settings) {
        node.log.warn(format_args!(
            "the recording has only odometry, whose frame {} is replayed as {}. Odometry drifts, so the \
             map may be bent; use slam.launch.py, or set refine to true",
            scans.map_frame(),
            settings.frame()
        ));
    }
    let mut evaluator = Evaluator {
        player: Player::new(&mut node, topics(&settings)[0])?,
        parameters: Parameters::new(&mut node, config, Config::specs(), |_| false)?,
        subscriptions: Vec::new(),
        node,
        own,
        settings,
    };
    let outcome = if evaluator.own.map_topics.is_empty() {
        evaluator.replay(scans).await
    } else {
        evaluator.evaluate(scans, protocol).await
    };
    outcome.or_else(|error| {
        if error.is::<Stopped>() {
            Ok(())
        } else {
            Err(error)
        }
    })
}

/// `scan_topics` or `cloud_topics` names where the scans go. It also picks them from a recording that
/// has such topics.
fn open(own: &EvaluatorSettings, settings: &Settings) -> Result<Scans, FileError> {
    let (recording, options) = (Recording::open(&path_of(&own.bag))?, own.read_options());
    let mut scans = recording.scans(settings, &options).or_else(|error| {
        let any_topic = Settings {
            scan_topics: Vec::new(),
            cloud_topics: Vec::new(),
            ..settings.clone()
        };
        recording.scans(&any_topic, &options).map_err(|_| error)
    })?;
    scans.keep_returns();
    Ok(scans)
}

impl Evaluator {
    async fn replay(&mut self, mut scans: Scans) -> anyhow::Result<()> {
        scans.leave_unrefined();
        let played = self.play(&mut scans).await;
        scans
            .warnings()
            .iter()
            .for_each(|warning| self.node.log.warn(warning));
        played
    }

    async fn evaluate(&mut self, mut scans: Scans, protocol: Protocol) -> anyhow::Result<()> {
        let metrics = self.node.publisher::<DiagnosticArray>("metrics", LATCHED)?;
        let all: Result<Vec<_>, _> = scans.by_ref().collect();
        scans
            .warnings()
            .iter()
            .for_each(|warning| self.node.log.warn(warning));
        let trial = Trial::new(all?, self.settings.clone(), protocol)?;
        for topic in self.own.map_topics.clone() {
            let is_subscribed = |this: &mut Self| {
                let name = this.node.resolve(&topic);
                if !this
                    .subscriptions
                    .iter()
                    .any(|subscription| subscription.topic == name)
                {
                    this.subscriptions
                        .extend(GridSubscription::new(&mut this.node, &topic)?);
                }
                Ok(this
                    .subscriptions
                    .iter()
                    .any(|subscription| subscription.topic == name))
            };
            ensure!(
                self.wait(self.own.patience, is_subscribed).await?,
                "nothing publishes {topic}; start its mapper, or correct map_topics"
            );
        }
        self.play(trial.training().iter().cloned().map(Ok)).await?;
        self.await_grids().await?;

        let evaluations = grids::score(&self.subscriptions, &trial, self.settings.frame())?;
        metrics.publish(&grids::metrics(
            &evaluations,
            &self.subscriptions,
            self.player.now,
        ))?;
        let bag = path_of(&self.own.bag);
        let subject = bag.file_name().unwrap_or(bag.as_os_str()).to_string_lossy();
        grids::save(
            &evaluations,
            &path_of(&self.own.output),
            &subject,
            &self.node,
        )?;
        self.pause(DISCOVERY).await
    }

    async fn play(
        &mut self,
        scans: impl Iterator<Item = Result<PosedScan, FileError>>,
    ) -> anyhow::Result<()> {
        let mut scans = scans.peekable();
        if scans.peek().is_none_or(Result::is_err) {
            scans.next().transpose()?;
            bail!(
                "{} has no scan with a pose; `occfuse info` says why",
                self.own.bag
            );
        }
        let (topic, mappers) = (self.player.topic.clone(), self.own.mappers);
        self.node.announce(format_args!(
            "replaying {} on {topic} once a mapper listens",
            self.own.bag
        ));
        let has_mappers = self
            .wait(self.own.patience, |this| {
                Ok(this.player.subscribers() >= mappers)
            })
            .await?;
        ensure!(
            has_mappers,
            "fewer than {mappers} nodes subscribe to {topic}; start the mapper, or correct scan_topics"
        );
        self.wait(FIRST_RECEIPT, |this| {
            Ok(!this.player.has_foreign_subscribers())
        })
        .await?;
        self.pause(DISCOVERY).await?;

        let mut settings = self.settings.clone();
        // The mapper itself publishes the map frame.
        if settings.refine {
            settings.map_frame = "odom".into();
        }
        let mut replay = Replay::new(&settings);
        let (started, mut first_stamp, mut last_sent) = (Instant::now(), None, None);
        for scan in scans {
            let messages = replay.messages(&scan?);
            let stamp = messages.last().map_or(0, |scan| scan.stamp());
            if self.own.rate > 0.0 {
                let due = seconds(stamp - *first_stamp.get_or_insert(stamp)) / self.own.rate;
                self.wait(
                    f64::INFINITY,
                    |_| Ok(started.elapsed().as_secs_f64() >= due),
                )
                .await?;
            } else {
                self.await_room(WINDOW).await?;
                let gap = 1.0 / self.own.foreign_rate;
                let is_long_ago = |sent: Instant| sent.elapsed().as_secs_f64() >= gap;
                self.wait(gap, |this| {
                    Ok(!this.player.has_foreign_subscribers() || last_sent.is_none_or(is_long_ago))
                })
                .await?;
            }
            last_sent = Some(Instant::now());
            for message in messages {
                self.player
                    .send(message)
                    .context("cannot publish the replay")?;
            }
        }
        self.await_room(1).await?;
        let Player { sent, lost, .. } = self.player;
        ensure!(
            lost == 0,
            "{lost} of {sent} scans were lost on the way; set the mapper's scan_reliability to reliable"
        );
        self.node.log.info(format_args!(
            "replayed {sent} scans in {:.1} s",
            started.elapsed().as_secs_f64()
        ));
        // The last messages are lost if this node ends before they have been delivered.
        self.pause(if !self.settings.cloud_topics.is_empty() {
            RESENDING
        } else if self.player.has_foreign_subscribers() {
            DISCOVERY
        } else {
            0.0
        })
        .await
    }

    async fn await_room(&mut self, scans: u64) -> anyhow::Result<()> {
        let has_room = self
            .wait(
                self.own.patience,
                |this| Ok(this.player.in_flight() < scans),
            )
            .await?;
        ensure!(has_room, "a mapper has stopped taking scans; see its log");
        Ok(())
    }

    /// A grid is final if occfuse has stamped it with the last scan, or it has stopped changing.
    async fn await_grids(&mut self) -> anyhow::Result<()> {
        let (ended, end, settle) = (Instant::now(), self.player.now, self.own.settle);
        let are_final = self
            .wait(self.own.patience + settle, |this| {
                // A mapper on simulated time publishes only while the clock runs.
                this.player
                    .tick(end + nanoseconds(ended.elapsed().as_secs_f64()))?;
                let (last, are_all_ours) =
                    (this.player.stamp, !this.player.has_foreign_subscribers());
                let is_final = |subscription: &GridSubscription| match subscription.stamp() {
                    None => false,
                    Some(stamp) if are_all_ours && (1..=last).contains(&stamp) => stamp == last,
                    Some(_) => subscription.changed.max(ended).elapsed().as_secs_f64() >= settle,
                };
                Ok(this.subscriptions.iter().all(is_final))
            })
            .await?;
        if let Some(subscription) = self
            .subscriptions
            .iter()
            .find(|subscription| subscription.grid.is_none())
        {
            bail!(
                "no grid came on {}; see its mapper's log, or raise patience",
                subscription.topic
            );
        }
        if !are_final {
            self.node
                .log
                .warn("a grid is still changing, or lacks the last scan, and is scored as it is; see its mapper's log, or raise patience");
        }
        Ok(())
    }

    async fn pause(&mut self, seconds: f64) -> anyhow::Result<()> {
        self.wait(seconds, |_| Ok(false)).await.map(drop)
    }

    /// Takes messages until `is_done`. False if `seconds` pass first.
    async fn wait(
        &mut self,
        seconds: f64,
        mut is_done: impl FnMut(&mut Self) -> anyhow::Result<bool>,
    ) -> anyhow::Result<bool> {
        let (started, mut timeout) = (Instant::now(), Duration::ZERO);
        loop {
            tokio::select! {
                biased;
                () = self.node.stop.received() => bail!(Stopped),
                _ = self.parameters.serve() => continue,
                () = tokio::task::yield_now() => self.node.spin(std::mem::replace(&mut timeout, POLL)),
            };
            self.player.take_receipts();
            self.subscriptions
                .iter_mut()
                .for_each(GridSubscription::take);
            let is_done = is_done(self)?;
            if is_done || started.elapsed().as_secs_f64() >= seconds {
                return Ok(is_done);
            }
        }
    }
}
