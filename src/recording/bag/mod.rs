//! Bags of every storage format as one stream of undecoded messages.

pub(super) mod folder;
mod mcap;
mod ros1;
mod salvage;
mod sqlite;
mod stream;

use std::collections::{HashMap, VecDeque};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::decode::{Encoding, Kind};
use super::limits::{LARGEST_MESSAGE, MOST_TOPICS, exceeded};
use super::source::{Format, Source, ZSTD_MAGIC, damage_warning, failure, is_fatal};
use crate::files::FileError;

pub(super) type BagFile = (PathBuf, Format);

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
        let [name, type_name] = [name, type_name].map(super::decode::printable);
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

    /// Loads or skips the message of `length` bytes that comes next, and counts it.
    fn take(
        &mut self,
        topic: Option<TopicId>,
        stream: &mut stream::Stream,
        length: u64,
        data: &mut Vec<u8>,
    ) -> io::Result<Step> {
        let wanted = topic.filter(|&topic| self.is_wanted(topic));
        match wanted {
            Some(_) => stream.load(length, data)?,
            None => stream.skip(length)?,
        }
        if let Some(topic) = topic {
            self.topics[topic].count += 1;
        }
        Ok(wanted.map_or(Step::Other, Step::Message))
    }
}

enum Step {
    /// A wanted message has been loaded.
    Message(TopicId),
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
    has_warned: bool,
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
            has_warned: false,
        }
    }

    /// A pass over an MCAP file or a ROS 1 bag in memory.
    #[cfg(any(test, fuzzing))]
    pub fn of(bytes: &[u8], format: Format) -> Self {
        let mut reader = Self::new(&[], |_| true);
        reader.current = open(
            Path::new(""),
            Source::of(bytes),
            format,
            &mut reader.catalog,
        )
        .ok();
        reader
    }

    /// The next wanted message and its topic.
    pub fn next(&mut self) -> Result<Option<(&Topic, &[u8])>, FileError> {
        loop {
            let step = match &mut self.current {
                Some(storage) => storage.step(&mut self.catalog, &mut self.data),
                None => match self.files.pop_front() {
                    Some((path, format)) => self.start(path, format),
                    None => return Ok(None),
                },
            };
            match step {
                Ok(Step::Other) => {}
                Ok(Step::End) => self.current = None,
                Ok(Step::Message(topic)) => {
                    decompress(&mut self.data).map_err(|error| failure(&self.path, error))?;
                    return Ok(Some((&self.catalog.topics[topic], &self.data)));
                }
                Err(error) if is_fatal(&error) => return Err(failure(&self.path, error)),
                Err(error) => {
                    if !std::mem::replace(&mut self.has_warned, true) {
                        self.warnings.push(damage_warning(&self.path, &error));
                    }
                    self.current.take_if(|storage| !storage.recover());
                }
            }
        }
    }

    fn start(&mut self, path: PathBuf, format: Format) -> io::Result<Step> {
        (self.path, self.has_warned) = (path, false);
        let source = Source::open(&self.path)?;
        self.current = Some(open(&self.path, source, format, &mut self.catalog)?);
        Ok(Step::Other)
    }
}

fn open(
    path: &Path,
    source: Source,
    format: Format,
    catalog: &mut Catalog,
) -> io::Result<Box<dyn Storage>> {
    Ok(match format {
        Format::Sqlite => Box::new(sqlite::Sqlite::new(path, source, catalog)?),
        Format::Ros1 => Box::new(ros1::Ros1::new(source)?),
        Format::Mcap | Format::Other => Box::new(mcap::Mcap::new(source)?),
    })
}

/// Undoes rosbag2's compression per message. One that is damaged stays as it is.
fn decompress(data: &mut Vec<u8>) -> io::Result<()> {
    if data.starts_with(ZSTD_MAGIC) {
        let mut plain = Vec::new();
        let decoder = zstd::Decoder::with_buffer(&data[..])?;
        if decoder
            .take(LARGEST_MESSAGE + 1)
            .read_to_end(&mut plain)
            .is_ok()
        {
            *data = plain;
        }
    }
    check_size(data.len() as u64)
}

fn check_size(length: u64) -> io::Result<()> {
    if length > LARGEST_MESSAGE {
        return Err(exceeded(format_args!(
            "has a message above the limit of {} MiB for scans, transforms and poses; check the \
             recording, or filter that topic out",
            LARGEST_MESSAGE >> 20
        )));
    }
    Ok(())
}
