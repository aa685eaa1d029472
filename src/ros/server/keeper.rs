//! The thread that saves the map and shares its evidence with a fleet.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use r2r::std_msgs::msg::UInt8MultiArray;
use r2r::std_srvs::srv::Trigger;
use r2r::{Publisher, ServiceRequest};

use super::engine::{Engine, Snapshot, Version};
use super::{Duty, is_past, own_prefix};
use crate::export::{Names, save_map};
use crate::files::{FileError, write_atomically};
use crate::mapping::Mapper;
use crate::mapping::settings::node::NodeSettings;
use crate::ros::evidence::{Label, pack};
use crate::ros::messages::text;
use crate::ros::node::{LATCHED, Log, Node, subscribers, wall_time};

/// A half-written file of this age was left by a node that was killed.
const ABANDONED: Duration = Duration::from_secs(3600);
/// Time for the last evidence to leave before the node ends.
const PARTING: Duration = Duration::from_millis(500);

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
}

pub(super) struct Keeper {
    engine: Engine,
    log: Log,
    prefix: Option<PathBuf>,
    sharing: Option<Sharing>,
    saved: Version,
    tried: Instant,
    /// How many resets the state on disk has seen; `None` if it is of another map altogether.
    resets_on_disk: Option<u64>,
}

impl Keeper {
    /// `continues` says that the state at `save_path` is the one this map came from.
    pub fn new(
        engine: Engine,
        log: Log,
        settings: &NodeSettings,
        continues: bool,
        mut sharing: Option<Sharing>,
    ) -> anyhow::Result<Self> {
        let prefix = own_prefix(settings)?;
        if let Some(prefix) = &prefix {
            let state = Names::new(prefix).with(".occ");
            Names::new(prefix).check()?;
            if let Some(sharing) = sharing.as_mut().filter(|_| continues && state.exists()) {
                sharing.is_resumed = true;
            }
            remove_abandoned_files(&state);
        }
        Ok(Self {
            engine,
            log,
            prefix,
            sharing,
            saved: Version::default(),
            tried: Instant::now(),
            resets_on_disk: continues.then_some(0),
        })
    }

    /// Says where the map went.
    fn save(&mut self) -> anyhow::Result<String> {
        self.tried = Instant::now();
        let Some(prefix) = self.prefix.clone() else {
            bail!("save_path is not set; restart the node with it, such as save_path:=~/maps/lab");
        };
        let Snapshot { map, version } = self.engine.snapshot().context("the mapper has failed")?;
        if map.bounds().is_none() {
            // After a reset, `resume` must not bring the old map back.
            if version.resets > 0 {
                self.write_state(&state_of(&map)?, version)?;
            }
            self.saved = version;
            bail!(NothingToSave);
        }
        self.keep_earlier_map(version)?;
        save_map(&map, &prefix)?;
        self.saved = version;
        let yaml = Names::new(&prefix).with(".yaml");
        Ok(format!("saved {} scans as {}", map.scans(), yaml.display()))
    }

    fn save_if_changed(&mut self) -> anyhow::Result<Option<String>> {
        if self.prefix.is_none() || self.engine.progress().version == self.saved {
            return Ok(None);
        }
        match self.save() {
            Err(error) if error.is::<NothingToSave>() => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// A state that this map does not continue is set aside before it is first overwritten.
    fn keep_earlier_map(&mut self, version: Version) -> Result<(), FileError> {
        let Some(names) = self.prefix.as_deref().map(Names::new) else {
            return Ok(());
        };
        let (state, earlier) = (names.with(".occ"), names.with(".previous.occ"));
        if self.resets_on_disk != Some(version.resets) && state.exists() {
            let bytes = fs::read(&state).map_err(|error| FileError::reading(&state, error))?;
            write_atomically(&earlier, &bytes)?;
            self.log.info(format_args!(
                "the earlier map is kept as {}",
                earlier.display()
            ));
        }
        self.resets_on_disk = Some(version.resets);
        Ok(())
    }

    fn write_state(&mut self, state: &[u8], version: Version) -> Result<(), FileError> {
        self.keep_earlier_map(version)?;
        let path = self
            .prefix
            .as_deref()
            .map(|prefix| Names::new(prefix).with(".occ"));
        path.map_or(Ok(()), |path| write_atomically(&path, state))
    }

    /// Sends the evidence if somebody lacks it and `interval` seconds have passed. True if it did.
    fn share(&mut self, interval: f64) -> anyhow::Result<bool> {
        let version = self.engine.progress().version;
        let is_due = |sharing: &Sharing| {
            (sharing.label.version != version.changes
                || (sharing.is_resumed && sharing.sent.is_none()))
                && is_past(sharing.sent, interval)
                && subscribers(&sharing.publisher) > 0
        };
        if !self.sharing.as_ref().is_some_and(is_due) {
            return Ok(false);
        }
        let Snapshot { map, version } = self.engine.snapshot().context("the mapper has failed")?;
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
        if is_news && let Err(error) = self.write_state(&state, version) {
            self.log.trouble("save", error);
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

impl Duty for Keeper {
    type Request = ServiceRequest<Trigger::Service>;

    fn answer(&mut self, request: Self::Request, _: &NodeSettings) {
        let outcome = self.save();
        let success = outcome.is_ok();
        let message = text(outcome.unwrap_or_else(|error| format!("{error:#}")));
        self.log.sent(
            "the reply of save_map",
            request.respond(Trigger::Response { success, message }),
        );
    }

    fn tick(&mut self, settings: &NodeSettings) {
        let is_due =
            settings.save_interval > 0.0 && is_past(Some(self.tried), settings.save_interval);
        if is_due && let Err(error) = self.save_if_changed() {
            self.log.trouble("save", format_args!("{error:#}"));
        }
        if let Err(error) = self.share(settings.evidence_interval) {
            self.log.trouble(
                "share",
                format_args!("cannot share the evidence: {error:#}"),
            );
        }
    }

    fn finish(mut self) -> anyhow::Result<()> {
        // Waits for the scans that are still queued.
        self.engine.snapshot();
        let saved = self.save_if_changed();
        if self.share(0.0)? {
            std::thread::sleep(PARTING);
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

fn remove_abandoned_files(beside: &Path) {
    let folder = Path::new(".").join(beside).with_file_name("");
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let modified = entry.metadata().and_then(|metadata| metadata.modified());
        let is_old = modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED));
        if is_old && name.starts_with(".occfuse-") && name.ends_with(".partial") {
            // One that cannot be removed does no harm.
            let _ = fs::remove_file(entry.path());
        }
    }
}
