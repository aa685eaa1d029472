//! Bags of every storage format as one stream of undecoded messages.

mod channels;
mod chunk;
mod copies;
pub(super) mod decode;
pub(super) mod folder;
mod mcap;
mod records;
mod ros1;
pub(super) mod salvage;
mod sqlite;
mod stream;
mod wal;

use std::collections::{HashMap, VecDeque};
use std::io::{self, Read};
use std::path::PathBuf;

use super::bag::decode::{Encoding, Kind};
use super::limits::{LARGEST_CLOUD, LARGEST_MESSAGE, MOST_TOPICS, check_message_size, exceeded};
use super::source::{Format, Source, ZSTD_MAGIC, damage_warning, failure, is_fatal};
use crate::files::FileError;
use crate::interrupt::checkpoint;
use records::RecordFile;

pub(super) type BagFile = (PathBuf, Format);

/// A warning names this many kinds of damage.
const MOST_FAULTS: usize = 4;

/// An index into [`Catalog::topics`].
type TopicId = usize;

/// A topic and its type. Several files or publishers may share it.
#[derive(Clone, Debug)]
pub(crate) struct Topic {
    pub name: String,
    pub type_name: String,
    /// The messages so far.
    pub count: u64,
    /// `None` for what is not decoded.
    pub(super) content: Option<(Kind, Encoding)>,
    is_wanted: bool,
}

impl Topic {
    pub(super) fn is(&self, kind: Kind) -> bool {
        self.content.is_some_and(|(own, _)| own == kind)
    }

    pub(super) fn has_clouds(&self) -> bool {
        self.content.is_some_and(|(kind, _)| kind.is_cloud())
    }

    fn largest_message(&self) -> u64 {
        if self.has_clouds() {
            LARGEST_CLOUD
        } else {
            LARGEST_MESSAGE
        }
    }

    /// Leading slashes do not count.
    pub(super) fn is_named(&self, name: &str) -> bool {
        self.name.trim_start_matches('/') == name.trim().trim_start_matches('/')
    }
}

/// The topics met so far.
pub(super) struct Catalog {
    pub topics: Vec<Topic>,
    ids: HashMap<(String, String), TopicId>,
    wants: Box<dyn Fn(&Topic) -> bool + Send>,
}

impl Catalog {
    fn declare(
        &mut self,
        name: &str,
        type_name: &str,
        encoding: Option<Encoding>,
    ) -> io::Result<TopicId> {
        let [name, type_name] = [name, type_name].map(decode::printable);
        let key = (name.trim_start_matches('/').to_owned(), type_name.clone());
        if let Some(&id) = self.ids.get(&key) {
            return Ok(id);
        } else if self.topics.len() == MOST_TOPICS {
            return Err(exceeded(format_args!(
                "has more than the limit of {MOST_TOPICS} topics; filter the recording first"
            )));
        }
        let mut topic = Topic {
            content: Kind::of(&type_name).zip(encoding),
            name,
            type_name,
            count: 0,
            is_wanted: false,
        };
        topic.is_wanted = topic.content.is_some() && (self.wants)(&topic);
        self.ids.insert(key, self.topics.len());
        self.topics.push(topic);
        Ok(self.topics.len() - 1)
    }

    fn is_wanted(&self, topic: TopicId) -> bool {
        self.topics[topic].is_wanted
    }
}

enum Step {
    /// A wanted message has been loaded.
    Message(TopicId),
    /// Something is left out, and reading goes on.
    Loss(&'static str),
    Other,
    End,
}

/// One file of a bag.
trait Storage: Send {
    /// Reads one record. `data` receives a wanted message, and is scratch space otherwise.
    fn step(&mut self, catalog: &mut Catalog, data: &mut Vec<u8>) -> io::Result<Step>;

    /// After an error: moves past the damage, if there is a way.
    fn recover(&mut self) -> bool;
}

/// One pass over a bag's files.
pub(super) struct Reader {
    files: VecDeque<BagFile>,
    current: Option<Box<dyn Storage>>,
    path: PathBuf,
    data: Vec<u8>,
    pub catalog: Catalog,
    /// One for each damaged file.
    pub warnings: Vec<String>,
    /// The kinds of damage that the current file has shown.
    faults: Vec<String>,
}

impl Reader {
    /// `wants` chooses among the topics whose type can be decoded.
    pub fn new(files: &[BagFile], wants: impl Fn(&Topic) -> bool + Send + 'static) -> Self {
        Self {
            files: files.iter().cloned().collect(),
            current: None,
            path: PathBuf::new(),
            data: Vec::new(),
            catalog: Catalog {
                topics: Vec::new(),
                ids: HashMap::new(),
                wants: Box::new(wants),
            },
            warnings: Vec::new(),
            faults: Vec::new(),
        }
    }

    /// The next wanted message and its topic.
    pub fn next(&mut self) -> Result<Option<(&Topic, &[u8])>, FileError> {
        loop {
            checkpoint();
            let step = match &mut self.current {
                Some(storage) => storage.step(&mut self.catalog, &mut self.data),
                None => match self.files.pop_front() {
                    Some((path, format)) => self.start(path, format),
                    None => return Ok(None),
                },
            };
            match step {
                Ok(Step::Other) => {}
                Ok(Step::Loss(fault)) => self.warn_of(fault.into()),
                Ok(Step::End) => self.current = None,
                Ok(Step::Message(topic)) => {
                    let largest = self.catalog.topics[topic].largest_message();
                    decompress(&mut self.data, largest)
                        .map_err(|error| failure(&self.path, error))?;
                    return Ok(Some((&self.catalog.topics[topic], &self.data)));
                }
                Err(error) if is_fatal(&error) => return Err(failure(&self.path, error)),
                Err(error) => {
                    self.current.take_if(|storage| !storage.recover());
                    let is_cut = error.kind() == io::ErrorKind::UnexpectedEof;
                    match (self.current.is_some(), is_cut) {
                        (false, true) if self.faults.is_empty() => {
                            self.warnings.push(damage_warning(&self.path, &error));
                        }
                        (_, true) => self.warn_of("a record that ends too early".into()),
                        _ => self.warn_of(error.to_string()),
                    }
                }
            }
        }
    }

    /// Starts the current file's warning, or adds to it.
    fn warn_of(&mut self, fault: String) {
        if self.faults.contains(&fault) || self.faults.len() == MOST_FAULTS {
            return;
        } else if !self.faults.is_empty() {
            self.warnings.pop();
        }
        self.faults.push(fault);
        self.warnings.push(format!(
            "{} is damaged or cut short ({}); what is damaged is left out, and the rest is read",
            self.path.display(),
            self.faults.join("; ")
        ));
    }

    fn start(&mut self, path: PathBuf, format: Format) -> io::Result<Step> {
        (self.path, self.faults) = (path, Vec::new());
        let (path, source) = (&self.path, Source::open(&self.path)?);
        self.current = Some(match format {
            Format::Sqlite => Box::new(sqlite::Sqlite::new(path, source, &mut self.catalog)?),
            Format::Ros1 => Box::new(RecordFile::<ros1::Ros1>::new(path, source)?),
            Format::Mcap | Format::Other => Box::new(RecordFile::<mcap::Mcap>::new(path, source)?),
        });
        Ok(Step::Other)
    }
}

/// Undoes rosbag2's compression per message. One that is damaged stays as it is.
fn decompress(data: &mut Vec<u8>, largest: u64) -> io::Result<()> {
    if data.starts_with(ZSTD_MAGIC) {
        let mut plain = Vec::new();
        let decoder = zstd::Decoder::with_buffer(&data[..])?;
        if decoder.take(largest + 1).read_to_end(&mut plain).is_ok() {
            *data = plain;
        }
    }
    check_message_size(data.len() as u64, largest)
}
