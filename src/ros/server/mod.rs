//! A map and its life in ROS, whatever feeds it: topics, saving, `~/get_map` and `~/save_map`.

mod base_check;
mod edits_watch;
mod fusion_thread;
mod layer_grids;
mod patches;
mod publisher;
mod redrawer;
mod saver;
mod side_by_side;
mod site_keeper;
mod view;

use std::path::PathBuf;

use anyhow::ensure;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::JoinSet;

pub(super) use fusion_thread::{FusionThread, Reservation};
pub(super) use redrawer::{Redrawer, Restart};
pub(super) use saver::Sharing;

use super::node::{Node, path_of};
use crate::map_files::OpenedSite;
use crate::mapping::{Backend, Mapper};
use crate::settings::node::{NodeSettings, Resume};
use crate::settings::{BackendKind, Settings, SettingsError};
use publisher::MapPublisher;
use saver::MapSaver;

/// The settings of a node that holds a map.
pub(super) type Config = (Settings, NodeSettings);

/// The settings that the server follows while it runs.
pub(super) const LIVE: [&str; 7] = [
    "occupied_thresh",
    "free_thresh",
    "cautious",
    "map_update_interval",
    "patch_interval",
    "max_published_cells",
    "save_interval",
];

/// A map without evidence: of `backend` first, then of the others in `compare`.
pub(super) fn empty_map((settings, node): &Config) -> Result<Mapper, SettingsError> {
    let mut kinds: Vec<BackendKind> = Vec::new();
    for kind in std::iter::once(&settings.backend).chain(&node.compare) {
        if !kinds.contains(kind) {
            kinds.push(*kind);
        }
    }
    let backends: Vec<Backend> = kinds.into_iter().map(Backend::from).collect();
    Mapper::with_backends(settings.clone(), &backends)
}

/// The path in `save_path`, if there is one.
pub(super) fn own_prefix(settings: &NodeSettings) -> Result<Option<PathBuf>, SettingsError> {
    if settings.save_path.is_empty() && settings.resume == Resume::FromSavePath {
        let problem = "resume is true, but save_path is empty; set it, or give resume a path";
        SettingsError::check(vec![problem.into()])?;
    }
    Ok((!settings.save_path.is_empty()).then(|| path_of(&settings.save_path)))
}

pub(super) struct Server {
    pub fusion: FusionThread,
    pub redrawer: Option<Redrawer>,
    /// The publisher and the saver follow these, and end when the sender is dropped.
    settings: watch::Sender<NodeSettings>,
    /// Those that end only if they fail.
    threads: JoinSet<()>,
    /// Both block while they draw or write, so each has a thread to itself.
    publisher_and_saver: JoinSet<anyhow::Result<()>>,
    has_failed: bool,
}

impl Server {
    /// `continues` says that `map` was read from `save_path`. A map that is to be redrawn comes with
    /// its `site`.
    pub fn start(
        node: &mut Node,
        mut map: Mapper,
        settings: &NodeSettings,
        continues: bool,
        sharing: Option<Sharing>,
        mut site: Option<OpenedSite>,
    ) -> anyhow::Result<Self> {
        let mut first = map.snapshot();
        let (fusion, work) = FusionThread::new(map, node.log.clone());
        let redrawer = site.as_mut().map(|it| {
            Redrawer::new(
                node,
                first.snapshot(),
                it.site.snapshot(),
                fusion.clone(),
                settings,
            )
        });
        let (redrawer, redraw) = redrawer.transpose()?.unzip();
        let saver = MapSaver::new(
            fusion.clone(),
            redrawer.clone(),
            node.log.clone(),
            settings,
            (&first, site.as_ref()),
            continues,
            sharing,
        )?;
        let publisher = MapPublisher::new(node, &first, fusion.clone(), settings)?;
        let (get_map, save_map) = (node.service("~/get_map")?, node.service("~/save_map")?);

        let settings = watch::Sender::new(settings.clone());
        let (for_publisher, for_saver) = (settings.subscribe(), settings.subscribe());
        let (mut threads, mut tasks) = (JoinSet::new(), JoinSet::new());
        threads.spawn_blocking(work);
        if let Some(redraw) = redraw {
            threads.spawn_blocking(redraw);
        }
        tasks.spawn_blocking(|| {
            Handle::current().block_on(publisher.run(get_map, for_publisher));
            Ok(())
        });
        tasks.spawn_blocking(|| Handle::current().block_on(saver.run(save_map, for_saver)));
        Ok(Self {
            fusion,
            settings,
            redrawer,
            threads,
            publisher_and_saver: tasks,
            has_failed: false,
        })
    }

    /// Starts a thread that lasts as long as the node, which ends if it fails.
    pub fn spawn(&mut self, work: impl FnOnce() + Send + 'static) {
        self.threads.spawn_blocking(work);
    }

    pub fn reconfigure(&self, (settings, node): &Config) {
        if let Some(redrawer) = &self.redrawer {
            redrawer.reconfigure(settings.clone());
        }
        self.fusion.reconfigure(settings.clone());
        self.settings.send_replace(node.clone());
    }

    /// Waits until one of the threads has failed.
    pub async fn failure(&mut self) {
        tokio::select! {
            _ = self.threads.join_next() => {}
            _ = self.publisher_and_saver.join_next() => {}
        }
        self.has_failed = true;
    }

    /// Fuses what is queued, and saves.
    pub async fn finish(mut self) -> anyhow::Result<()> {
        drop(self.settings);
        let mut saved = Ok(());
        while let Some(outcome) = self.publisher_and_saver.join_next().await {
            self.has_failed |= outcome.is_err();
            saved = saved.and(outcome.unwrap_or(Ok(())));
        }
        let has_failed = self.has_failed || self.threads.try_join_next().is_some();
        self.redrawer.iter().for_each(Redrawer::stop);
        saved?;
        ensure!(!has_failed, "a thread has failed");
        Ok(())
    }
}
