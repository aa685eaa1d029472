//! The thread that saves the map and shares its evidence with a fleet.

use std::future::pending;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use r2r::Publisher;
use r2r::std_msgs::msg::UInt8MultiArray;
use r2r::std_srvs::srv::Trigger;
use tokio::sync::watch;
use tokio::time::{sleep, sleep_until};

use super::edits_watch::{self, EditsWatch};
use super::fusion_thread::{FusionThread, Snapshot, Version};
use super::own_prefix;
use super::redrawer::Redrawer;
use super::site_keeper::SiteToSave;
use crate::files::FileError;
use crate::map_files::{OpenedSite, SavedMap, SiteFiles};
use crate::mapping::Mapper;
use crate::ros::evidence::{Label, pack};
use crate::ros::messages::text;
use crate::ros::node::{LATCHED, Log, Node, Request, Requests, subscribers, wall_time};
use crate::settings::node::NodeSettings;
use crate::slam::site::DrivePoses;

/// Time for the last evidence to leave before the node ends.
const DELIVERY_TIME: Duration = Duration::from_millis(500);

/// How often news of the map looks for a fleet that listens.
const SUBSCRIBER_POLL: Duration = Duration::from_millis(100);

/// When a state is saved for the fleet, its graph is made anew if it lacks this many scans.
const GRAPH_LAG: u64 = 100;

/// The kinds of warning that each way of saving answers for.
const ALL_FILES: [&str; 2] = ["save", "state"];
const STATE_ALONE: [&str; 1] = ["state"];

/// Where a robot's evidence goes.
pub(in crate::ros) struct Sharing {
    publisher: Publisher<UInt8MultiArray>,
    label: Label,
    sent: Option<Instant>,
    /// A resumed map is sent even if it is empty: the fleet may have missed the reset.
    is_resumed: bool,
}

impl Sharing {
    /// `None` if the settings turn sharing off.
    pub fn new(node: &mut Node, settings: &NodeSettings) -> anyhow::Result<Option<Self>> {
        if settings.evidence_topic.is_empty() {
            return Ok(None);
        }
        let is_named = !settings.robot_name.is_empty();
        let robot = if is_named {
            &settings.robot_name
        } else {
            &node.name
        }
        .clone();
        Ok(Some(Self {
            publisher: node.publisher(&settings.evidence_topic, LATCHED)?,
            label: Label {
                robot,
                run: wall_time(),
                version: 0,
            },
            sent: None,
            is_resumed: false,
        }))
    }

    /// Whether the fleet lacks the evidence of a map that has had this many changes.
    fn is_behind(&self, changes: u64) -> bool {
        self.label.version != changes || (self.is_resumed && self.sent.is_none())
    }
}

pub(super) struct MapSaver {
    fusion: FusionThread,
    redrawer: Option<Redrawer>,
    log: Log,
    files: Option<SavedMap>,
    edits: Option<EditsWatch>,
    sharing: Option<Sharing>,
    saved: Version,
    tried: Instant,
    /// The version of the last try to write the files.
    on_disk: Version,
    is_refining: bool,
    /// The graph that was last made, and the map's version then.
    graph: Option<(Vec<u8>, Version)>,
    /// Poses that have left the site, and have yet to be written.
    retired: Vec<DrivePoses>,
}

impl MapSaver {
    /// `continues` says that the `first` map came from `save_path`.
    pub fn new(
        fusion: FusionThread,
        redrawer: Option<Redrawer>,
        log: Log,
        settings: &NodeSettings,
        (first, site): (&Mapper, Option<&OpenedSite>),
        continues: bool,
        mut sharing: Option<Sharing>,
    ) -> anyhow::Result<Self> {
        let mut files = own_prefix(settings)?.as_deref().map(SavedMap::at);
        if let Some(files) = &mut files {
            files.claim(first)?;
            let state = files.names.with(".occ");
            if continues && state.exists() {
                files.continue_from(&state, first)?;
                site.filter(|_| first.settings().refine)
                    .inspect(|site| files.continue_site(site));
                sharing
                    .iter_mut()
                    .for_each(|sharing| sharing.is_resumed = true);
            }
        }
        Ok(Self {
            fusion,
            redrawer,
            log,
            files,
            edits: EditsWatch::new(settings)?,
            sharing,
            saved: Version::default(),
            tried: Instant::now(),
            on_disk: Version::default(),
            is_refining: first.settings().refine,
            graph: None,
            retired: Vec::new(),
        })
    }

    /// Waits for the corrections so far, and gives the map with the files of its site.
    fn settled(&mut self) -> anyhow::Result<(Snapshot, SiteFiles)> {
        let site = match &self.redrawer {
            Some(redrawer) if self.is_refining => redrawer.site(),
            other => other.as_ref().map(Redrawer::settle).and(None),
        };
        let snapshot = self.fusion.snapshot().context("the mapper has failed")?;
        let Some(SiteToSave { mut site, retired }) = site else {
            return Ok((snapshot, SiteFiles::default()));
        };
        self.retired.extend(retired);
        site.prune()?;
        let files = SiteFiles::of(&site)?;
        let is_shared = self.sharing.as_ref().is_some_and(|it| it.sent.is_some());
        self.graph = is_shared.then(|| (files.graph.clone(), snapshot.version));
        Ok((snapshot, files))
    }

    /// The map, and a graph to be stored with it that is new enough.
    fn snapshot_with_graph(&mut self) -> anyhow::Result<(Snapshot, Vec<u8>)> {
        let snapshot = self.fusion.snapshot().context("the mapper has failed")?;
        let now = snapshot.version;
        match &self.graph {
            _ if !self.is_refining || self.files.is_none() => Ok((snapshot, Vec::new())),
            Some((graph, then))
                if then.replacements == now.replacements
                    && now.changes < then.changes + GRAPH_LAG =>
            {
                Ok((snapshot, graph.clone()))
            }
            _ => self
                .settled()
                .map(|(snapshot, files)| (snapshot, files.graph)),
        }
    }

    /// Says where the map went.
    fn save(&mut self) -> anyhow::Result<String> {
        self.tried = Instant::now();
        let Some(yaml) = self.files.as_ref().map(|files| files.names.with(".yaml")) else {
            bail!("save_path is not set; restart the node with it, such as save_path:=~/maps/lab");
        };
        self.look_at_edits();
        let (Snapshot { map, version }, site) = self.settled()?;
        if map.bounds().is_none() {
            // After a reset, `resume` must not bring the old map back.
            if version.resets > 0 {
                let state = state_of(&map)?;
                self.write(&ALL_FILES, version, |files, _| files.save_state(&state))?;
            }
            self.saved = version;
            bail!(NothingToSave);
        }
        self.write(&ALL_FILES, version, |files, retired| {
            files.save_site(&map, &site, retired, None).map(drop)
        })?;
        self.saved = version;
        self.edits.iter_mut().for_each(|it| it.note_save(&map));
        Ok(format!("saved {} scans as {}", map.scans(), yaml.display()))
    }

    fn look_at_edits(&mut self) {
        (self.edits.iter_mut()).for_each(|it| it.look(&self.fusion, &self.log));
    }

    fn save_if_changed(&mut self) -> anyhow::Result<Option<String>> {
        if self.files.is_none() || self.fusion.progress().version == self.saved {
            return Ok(None);
        }
        match self.save() {
            Err(error) if error.is::<NothingToSave>() => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Writes to `save_path`, if there is one, and tells of a failure and of any copy that is made.
    /// A failure is shown as the first of `kinds`, and a success clears them all.
    fn write(
        &mut self,
        kinds: &[&'static str],
        version: Version,
        write: impl FnOnce(&mut SavedMap, &mut Vec<DrivePoses>) -> Result<(), FileError>,
    ) -> Result<(), FileError> {
        let Some(files) = &mut self.files else {
            return Ok(());
        };
        let before = std::mem::replace(&mut self.on_disk, version);
        if before.resets != version.resets || before.has_missed_base != version.has_missed_base {
            files.start_anew();
        }
        let outcome = write(files, &mut self.retired);
        if let Some(copy) = files.take_kept() {
            self.log.warn(format_args!(
                "the earlier map is kept as {}",
                copy.display()
            ));
        }
        let affected = if outcome.is_ok() { kinds } else { &kinds[..1] };
        affected
            .iter()
            .for_each(|kind| self.log.outcome(kind, &outcome));
        outcome
    }

    /// Sends the evidence if somebody lacks it. True if it did.
    fn share(&mut self) -> anyhow::Result<bool> {
        let changes = self.fusion.progress().version.changes;
        let is_due =
            |sharing: &Sharing| sharing.is_behind(changes) && subscribers(&sharing.publisher) > 0;
        if !self.sharing.as_ref().is_some_and(is_due) {
            return Ok(false);
        }
        let (Snapshot { map, version }, graph) = self.snapshot_with_graph()?;
        // A map that is empty from the start would only wipe out what the fleet has of this robot.
        let is_resumed = self
            .sharing
            .as_ref()
            .is_some_and(|sharing| sharing.is_resumed);
        let is_news = map.bounds().is_some() || version.resets > 0 || is_resumed;
        let state = state_of(&map)?;
        drop(map);
        // The disk is never behind the fleet, so a robot that resumes after a crash replaces what
        // it has shared with at least as much.
        if is_news {
            // The fleet gets it even if the disk does not.
            let _ = self.write(&STATE_ALONE, version, |files, retired| {
                files.archive(retired, false)?;
                files.save_state(&[&state[..], &graph].concat())
            });
        }
        if let Some(sharing) = &mut self.sharing {
            sharing.label.version = version.changes;
            if is_news {
                sharing.sent = Some(Instant::now());
                self.log.sent(
                    "the evidence",
                    sharing.publisher.publish(&pack(&sharing.label, &state)),
                );
            }
        }
        Ok(is_news)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("nothing to save: no scan has been fused since the start or the last reset")]
struct NothingToSave;

impl MapSaver {
    /// Saves and shares whenever it is due or asked for, and once more when `settings` close.
    pub async fn run(
        mut self,
        mut requests: Requests<Trigger::Service>,
        mut settings: watch::Receiver<NodeSettings>,
    ) -> anyhow::Result<()> {
        let mut looks = tokio::time::interval(edits_watch::INTERVAL);
        looks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let NodeSettings {
                save_interval,
                evidence_interval,
                ..
            } = *settings.borrow();
            tokio::select! {
                changed = settings.changed() => if changed.is_err() {
                    break;
                },
                _ = looks.tick(), if self.edits.is_some() => self.look_at_edits(),
                request = requests.next() => self.answer(request),
                // A failure is in the diagnostics, and the next interval tries again.
                () = self.save_due(save_interval) => drop(self.save_if_changed()),
                () = self.sharing_due(evidence_interval) => if let Err(error) = self.share() {
                    let why = format_args!("cannot share the evidence: {error:#}");
                    self.log.trouble("share", why);
                },
            }
        }
        while let Some(request) = requests.take() {
            self.answer(request);
        }
        self.finish()
    }

    /// Waits until `interval` seconds have passed since the last try, and the map has changed.
    async fn save_due(&self, interval: f64) {
        if self.files.is_none() || interval == 0.0 {
            return pending().await;
        }
        sleep_until((self.tried + Duration::from_secs_f64(interval)).into()).await;
        self.fusion.changed_from(self.saved.changes).await;
    }

    /// Waits until `interval` seconds have passed since the last message, and a fleet lacks news.
    async fn sharing_due(&self, interval: f64) {
        let Some(sharing) = &self.sharing else {
            return pending().await;
        };
        if let Some(sent) = sharing.sent {
            sleep_until((sent + Duration::from_secs_f64(interval)).into()).await;
        }
        if !sharing.is_behind(sharing.label.version) {
            self.fusion.changed_from(sharing.label.version).await;
        }
        while subscribers(&sharing.publisher) == 0 {
            sleep(SUBSCRIBER_POLL).await;
        }
    }

    fn answer(&mut self, request: Request<Trigger::Service>) {
        let outcome = self.save();
        let success = outcome.is_ok();
        let message = text(outcome.unwrap_or_else(|error| format!("{error:#}")));
        request.reply(Trigger::Response { success, message });
    }

    fn finish(mut self) -> anyhow::Result<()> {
        self.look_at_edits();
        // Waits for the corrections and the scans that are still queued.
        self.redrawer.as_ref().map(Redrawer::settle);
        self.fusion.snapshot();
        let saved = self.save_if_changed();
        if self.share()? {
            std::thread::sleep(DELIVERY_TIME);
        }
        saved?
            .into_iter()
            .for_each(|message| self.log.info(message));
        Ok(())
    }
}

fn state_of(map: &Mapper) -> std::io::Result<Vec<u8>> {
    let mut state = Vec::new();
    map.write_state(&mut state).map(|()| state)
}
