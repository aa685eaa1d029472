//! A map and its life in ROS, whatever feeds it: topics, saving, `~/get_map` and `~/save_map`.

mod canvas;
mod engine;
mod false_start;
mod keeper;
mod side_by_side;
mod topics;

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure};
use r2r::ServiceRequest;
use r2r::nav_msgs::srv::GetMap;
use r2r::std_srvs::srv::Trigger;

pub(super) use engine::Engine;
pub(super) use keeper::Sharing;

use super::node::{Log, Node, Requests, lock, path_of};
use crate::mapping::settings::node::{NodeSettings, Resume};
use crate::mapping::{Backend, BackendKind, Mapper, Settings, SettingsError};
use keeper::Keeper;
use topics::Topics;

/// How often a thread looks for work.
pub(super) const TICK: Duration = Duration::from_millis(20);
const MOST_REQUESTS: usize = 1000;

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

/// Whether `seconds` have passed since a moment, or there has been no such moment.
pub(super) fn is_past(since: Option<Instant>, seconds: f64) -> bool {
    since.is_none_or(|since| since.elapsed().as_secs_f64() >= seconds)
}

/// Regular work for a thread of its own, and requests that the same thread answers.
trait Duty: Send + Sized + 'static {
    type Request: Send;

    fn answer(&mut self, request: Self::Request, settings: &NodeSettings);

    fn tick(&mut self, settings: &NodeSettings);

    fn finish(self) -> anyhow::Result<()> {
        Ok(())
    }
}

struct Worker<R> {
    requests: SyncSender<R>,
    thread: JoinHandle<anyhow::Result<()>>,
}

impl<R: Send + 'static> Worker<R> {
    fn start(mut duty: impl Duty<Request = R>, settings: &Arc<Mutex<NodeSettings>>) -> Self {
        let (requests, inbox) = mpsc::sync_channel(MOST_REQUESTS);
        let shared = Arc::clone(settings);
        let thread = thread::spawn(move || {
            loop {
                let request = inbox.recv_timeout(TICK);
                let settings = lock(&shared).clone();
                match request {
                    Ok(request) => duty.answer(request, &settings),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return duty.finish(),
                }
                duty.tick(&settings);
            }
        });
        Self { requests, thread }
    }

    fn ask(&self, request: R, log: &Log) {
        if self.requests.try_send(request).is_err() {
            log.trouble(
                "requests",
                "service calls come faster than they can be answered; call less often",
            );
        }
    }

    fn finish(self) -> anyhow::Result<()> {
        drop(self.requests);
        self.thread
            .join()
            .map_err(|_| anyhow!("a thread has failed"))?
    }
}

pub(super) struct Server {
    pub engine: Engine,
    fusion: JoinHandle<()>,
    topics: Worker<ServiceRequest<GetMap::Service>>,
    keeper: Worker<ServiceRequest<Trigger::Service>>,
    get_map: Requests<GetMap::Service>,
    save_map: Requests<Trigger::Service>,
    settings: Arc<Mutex<NodeSettings>>,
    log: Log,
}

impl Server {
    /// `continues` says that `map` was read from `save_path`.
    pub fn start(
        node: &mut Node,
        mut map: Mapper,
        settings: &NodeSettings,
        continues: bool,
        sharing: Option<Sharing>,
    ) -> anyhow::Result<Self> {
        let log = node.log.clone();
        let first = map.snapshot();
        let (engine, work) = Engine::new(map, log.clone());
        let keeper = Keeper::new(engine.clone(), log.clone(), settings, continues, sharing)?;
        let topics = Topics::new(node, &first, engine.clone(), &settings.compare)?;
        let settings = Arc::new(Mutex::new(settings.clone()));
        Ok(Self {
            get_map: node.service("~/get_map")?,
            save_map: node.service("~/save_map")?,
            fusion: thread::spawn(work),
            topics: Worker::start(topics, &settings),
            keeper: Worker::start(keeper, &settings),
            engine,
            settings,
            log,
        })
    }

    pub fn reconfigure(&self, (settings, node): &Config) {
        self.engine.reconfigure(settings.clone());
        lock(&self.settings).clone_from(node);
    }

    /// Hands the requests that have come to their threads. False if one of those has failed.
    pub fn serve(&mut self) -> bool {
        while let Some(request) = self.get_map.take() {
            self.topics.ask(request, &self.log);
        }
        while let Some(request) = self.save_map.take() {
            self.keeper.ask(request, &self.log);
        }
        !(self.fusion.is_finished()
            || self.topics.thread.is_finished()
            || self.keeper.thread.is_finished())
    }

    /// Fuses what is queued, and saves.
    pub fn finish(self) -> anyhow::Result<()> {
        let saved = self.keeper.finish();
        saved.and(self.topics.finish())?;
        ensure!(!self.fusion.is_finished(), "the mapper has failed");
        Ok(())
    }
}
