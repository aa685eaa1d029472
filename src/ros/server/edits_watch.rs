//! Notices when the edits file of a node's map has changed.

use std::path::PathBuf;
use std::time::Duration;

use super::fusion_thread::FusionThread;
use super::own_prefix;
use crate::map_files::{EDITS, Names, read_edits};
use crate::mapping::Mapper;
use crate::ros::node::{Log, path_of};
use crate::settings::node::{NodeSettings, Resume};

pub(super) const INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct EditsWatch {
    file: PathBuf,
    /// What it held when it was last taken or written.
    known: Option<Vec<u8>>,
}

impl EditsWatch {
    /// Watches the file at `save_path`, or else that of the resumed map.
    pub fn new(settings: &NodeSettings) -> anyhow::Result<Option<Self>> {
        let resumed = match &settings.resume {
            Resume::From(path) => Some(path_of(path)),
            _ => None,
        };
        Ok(own_prefix(settings)?.or(resumed).map(|prefix| {
            let names = Names::new(&prefix);
            // Beside a map it is that map's, which has either been resumed or is to be replaced.
            let has_map = [".occ", ".yaml"].iter().any(|end| names.with(end).exists());
            let known = std::fs::read(names.with(EDITS)).ok().filter(|_| has_map);
            Self {
                file: names.with(EDITS),
                known,
            }
        }))
    }

    /// Applies the file if it has changed. An empty one may be one that an editor is about to write.
    pub fn look(&mut self, fusion: &FusionThread, log: &Log) {
        let text = std::fs::read(&self.file).ok().filter(|it| !it.is_empty());
        if text.is_none() || text == self.known {
            return;
        }
        self.known = text;
        let outcome = read_edits(&self.file).map(|(edits, _)| {
            log.info(format_args!(
                "applied {}: {}",
                self.file.display(),
                edits.summary()
            ));
            fusion.edit(|map| map.set_edits(edits));
        });
        log.outcome(
            "edits",
            &outcome.map_err(|error| format!("the edits stay as they were: {error}")),
        );
    }

    /// Tells it that this map has been saved, and its edits with it.
    pub fn note_save(&mut self, map: &Mapper) {
        let text = std::fs::read(&self.file).ok();
        let saved = read_edits(&self.file).ok().zip(map.edits.as_ref());
        if saved.is_some_and(|((written, _), own)| written.is_same(own)) {
            self.known = text;
        }
    }
}
