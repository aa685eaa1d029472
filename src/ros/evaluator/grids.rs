//! The grids that come back, and their scores.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, ensure};
use r2r::QosProfile;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus};
use r2r::nav_msgs::msg::OccupancyGrid;

use crate::evaluation::{Evaluation, Score, Trial};
use crate::intake::frame_name;
use crate::map_files::Nav2Map;
use crate::mapping::Stamp;
use crate::ros::messages::{header, key_value, map_of, stamp_of, text};
use crate::ros::node::{Inbox, Node};

/// One topic, and the last grid on it.
pub(super) struct GridSubscription {
    /// The topic's full name.
    pub topic: String,
    inbox: Inbox<OccupancyGrid>,
    pub grid: Option<OccupancyGrid>,
    pub changed: Instant,
}

impl GridSubscription {
    /// Subscribes with the QoS of the topic's publisher; `None` while it has none.
    pub fn new(node: &mut Node, topic: &str) -> anyhow::Result<Option<Self>> {
        let name = node.resolve(topic);
        let publishers = node
            .ros
            .get_publishers_info_by_topic(&name, false)
            .unwrap_or_default();
        let Some(publisher) = publishers.first() else {
            return Ok(None);
        };
        let kind = &publisher.topic_type;
        ensure!(
            kind.ends_with("/OccupancyGrid"),
            "{name} is a {kind}; list only OccupancyGrid topics in map_topics"
        );
        let qos = QosProfile::default()
            .keep_last(1)
            .reliability(publisher.qos_profile.reliability.clone());
        Ok(Some(Self {
            inbox: node.subscribe(topic, qos)?,
            topic: name,
            grid: None,
            changed: Instant::now(),
        }))
    }

    pub fn take(&mut self) {
        while let Some(grid) = self.inbox.take() {
            if self.grid.as_ref().is_none_or(|last| last.data != grid.data) {
                self.changed = Instant::now();
            }
            self.grid = Some(grid);
        }
    }

    pub fn stamp(&self) -> Option<Stamp> {
        self.grid.as_ref().map(|grid| stamp_of(&grid.header.stamp))
    }

    fn map(&self, frame: &str) -> anyhow::Result<Nav2Map> {
        let grid @ OccupancyGrid { header, .. } = self.grid.as_ref().context("no grid has come")?;
        ensure!(
            [frame, ""].contains(&frame_name(&header.frame_id)),
            "{} is in frame {}, but the poses are in {frame}; give both nodes the same map_frame",
            self.topic,
            header.frame_id
        );
        map_of(&self.topic, grid.clone()).map_err(anyhow::Error::msg)
    }

    /// Whether the two grids are made of the same cells, though they may cover different areas.
    fn shares_lattice(&self, other: &Self) -> bool {
        self.grid
            .as_ref()
            .zip(other.grid.as_ref())
            .is_some_and(|(a, b)| {
                let (a, b) = (&a.info, &b.info);
                let (from, to) = (&a.origin.position, &b.origin.position);
                let cells =
                    [to.x - from.x, to.y - from.y].map(|metres| metres / f64::from(a.resolution));
                a.resolution == b.resolution
                    && cells
                        .iter()
                        .all(|cells| (cells - cells.round()).abs() < 0.01)
            })
    }
}

/// One evaluation for each lattice among the grids, in which the grids go by their topics' names.
pub(super) fn score(
    subscriptions: &[GridSubscription],
    trial: &Trial,
    frame: &str,
) -> anyhow::Result<Vec<Evaluation>> {
    let mut trials: Vec<(&GridSubscription, Trial)> = Vec::new();
    for subscription in subscriptions {
        let map = subscription.map(frame)?;
        let index = trials
            .iter()
            .position(|(first, _)| first.shares_lattice(subscription));
        let (first, trial) = match index {
            Some(index) => trials.remove(index),
            None => (subscription, trial.clone().on_lattice_of(&map)?),
        };
        trials.insert(index.unwrap_or(trials.len()), (first, trial.with_map(map)));
    }
    Ok(trials
        .iter()
        .map(|(_, trial)| trial.run())
        .collect::<Result<_, _>>()?)
}

/// Writes the reports: the first into `folder`, any other into `lattice2` and so on below it.
pub(super) fn save(
    evaluations: &[Evaluation],
    folder: &Path,
    subject: &str,
    node: &Node,
) -> anyhow::Result<()> {
    for (number, evaluation) in (1..).zip(evaluations) {
        let folder = if number == 1 {
            folder.into()
        } else {
            folder.join(format!("lattice{number}"))
        };
        evaluation
            .warnings
            .iter()
            .for_each(|warning| node.log.warn(warning));
        let paths = evaluation.save(&folder, subject)?;
        node.log
            .info(format_args!("\n{evaluation}\nwrote {}", paths[0].display()));
    }
    Ok(())
}

/// One status for each topic, with the keys of `occfuse eval --json`.
pub(super) fn metrics(
    evaluations: &[Evaluation],
    subscriptions: &[GridSubscription],
    now: Stamp,
) -> DiagnosticArray {
    let is_live = |score: &&Score| {
        subscriptions
            .iter()
            .any(|subscription| subscription.topic == score.backend)
    };
    let status = |score: &Score| {
        let fields = serde_json::json!(score);
        let numbers = fields
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(_, value)| value.is_number());
        DiagnosticStatus {
            name: text(&score.backend),
            values: numbers.map(|(key, value)| key_value(key, value)).collect(),
            ..DiagnosticStatus::default()
        }
    };
    let scores = evaluations
        .iter()
        .flat_map(|evaluation| &evaluation.results);
    DiagnosticArray {
        header: header(now, ""),
        status: scores.filter(is_live).map(status).collect(),
    }
}
