//! What MCAP and ROS 1 bags share: a file of records, most of them inside chunks.
//!
//! A file is read from the front, so it needs no index. The wanted messages of a chunk are held
//! until the chunk has proved sound, and all others are never loaded. After damage, reading goes
//! on at the next chunk that can be found.

use std::collections::HashMap;
use std::io::{self, BufRead};
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::channels::{Channel, Channels};
use super::chunk::Chunk;
use super::stream::{Fields, FileBytes};
use super::{Catalog, Step, Storage, TopicId};
use crate::recording::limits::{LARGEST_CHUNK, MOST_TOPICS, damaged, exceeded};
use crate::recording::source::Source;

pub(super) enum Record {
    Channel(u32, Channel),
    /// Its `length` bytes come next.
    Message {
        channel: u32,
        length: u64,
    },
    /// Its data comes next.
    Chunk(Chunk),
    Other,
    End,
}

/// The framing of one kind of file.
pub(super) trait RecordFormat: Default + Send {
    /// The bytes before the first record.
    const MAGIC: &[u8];

    /// Reads the next record, except for the data of a message or a chunk.
    fn record(&mut self, fields: &mut Fields) -> io::Result<Record>;

    /// Whether the file may end after the records so far.
    fn may_end(&self) -> bool;

    /// Whether a chunk begins at the first of these bytes.
    fn starts_chunk(bytes: &[u8]) -> bool;

    /// The same for a message in a file without chunks, if the format has such files.
    fn starts_message(_: &[u8]) -> bool {
        false
    }
}

/// The records outside the chunks.
struct Outline<F> {
    format: F,
    file: FileBytes,
    has_chunks: bool,
    /// Where to search after damage. A wrong length shows only after it has led astray, so this is
    /// the start of the last data and not its end.
    search_from: u64,
}

impl<F: RecordFormat> Outline<F> {
    fn new(source: Source) -> io::Result<Self> {
        let mut file = FileBytes::new(source);
        Fields::new(&mut file, u64::MAX).skip(F::MAGIC.len() as u64)?;
        Ok(Self {
            format: F::default(),
            search_from: file.position,
            file,
            has_chunks: false,
        })
    }

    fn next(&mut self) -> io::Result<Record> {
        if self.format.may_end() && self.file.fill_buf()?.is_empty() {
            return Ok(Record::End);
        }
        let mut fields = Fields::new(&mut self.file, u64::MAX);
        let record = self.format.record(&mut fields)?;
        if matches!(record, Record::Chunk(_) | Record::Message { .. }) {
            self.search_from = self.file.position;
        }
        self.has_chunks |= matches!(record, Record::Chunk(_));
        Ok(record)
    }

    fn fields(&mut self) -> Fields<'_> {
        Fields::new(&mut self.file, u64::MAX)
    }

    /// Moves on to the next record that can be recognised, if there is one.
    fn recover(&mut self) -> bool {
        let has_chunks = self.has_chunks;
        let is_start =
            |bytes: &[u8]| F::starts_chunk(bytes) || (!has_chunks && F::starts_message(bytes));
        let found = self.file.find(self.search_from, is_start);
        self.search_from = self.file.position + 1;
        found.unwrap_or(false)
    }

    /// The channels outside the chunks. A file that was closed repeats all of them at its end.
    fn listed_channels(&mut self) -> HashMap<u32, Channel> {
        let mut listed = HashMap::new();
        while listed.len() < MOST_TOPICS {
            let skipped = self.next().and_then(|record| {
                match record {
                    Record::Channel(id, channel) if !channel.type_name.is_empty() => {
                        listed.insert(id, channel);
                    }
                    Record::Message { length, .. } => self.fields().skip(length)?,
                    Record::Chunk(chunk) => chunk.skip(&mut self.file)?,
                    Record::End => return Ok(false),
                    _ => {}
                }
                Ok(true)
            });
            if !skipped.unwrap_or_else(|_| self.recover()) {
                break;
            }
        }
        listed
    }
}

/// The messages of one chunk.
#[derive(Default)]
struct Batch {
    /// Each wanted one as its topic and its length, two `u32`, and its data.
    bytes: Vec<u8>,
    taken: usize,
    /// Of all topics. `None` counts those on a channel that is defined nowhere.
    counts: FxHashMap<Option<TopicId>, u64>,
}

impl Batch {
    fn push(&mut self, topic: TopicId, data: &[u8]) -> io::Result<()> {
        if self.bytes.len() as u64 > LARGEST_CHUNK
            || self.bytes.try_reserve(8 + data.len()).is_err()
        {
            return Err(exceeded(format_args!(
                "has a chunk with more than {} MiB of scans and poses, which is too much to hold; \
                 write the recording again with smaller chunks",
                self.bytes.len() >> 20
            )));
        }
        let header = [topic as u32, data.len() as u32].map(u32::to_le_bytes);
        self.bytes.extend_from_slice(header.as_flattened());
        self.bytes.extend_from_slice(data);
        Ok(())
    }

    fn pop(&mut self) -> Option<(TopicId, &[u8])> {
        let (topic, rest) = self.bytes[self.taken..].split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let data = &rest[..u32::from_le_bytes(*length) as usize];
        self.taken += 8 + data.len();
        Some((u32::from_le_bytes(*topic) as TopicId, data))
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.counts.clear();
        self.taken = 0;
    }

    /// Takes a record from a chunk, or one outside as if it were a chunk of its own.
    fn add(
        &mut self,
        record: Record,
        fields: &mut Fields,
        (channels, catalog): (&mut Channels, &mut Catalog),
        scratch: &mut Vec<u8>,
    ) -> io::Result<()> {
        match record {
            Record::Channel(id, channel) => channels.define(id, channel, catalog)?,
            Record::Message { channel, length } => {
                let topic = channels.topic(channel, catalog)?;
                match topic.filter(|&topic| catalog.is_wanted(topic)) {
                    Some(topic) => {
                        fields.load_up_to(
                            catalog.topics[topic].largest_message(),
                            length,
                            scratch,
                        )?;
                        self.push(topic, scratch)?;
                    }
                    None => fields.skip(length)?,
                }
                *self.counts.entry(topic).or_default() += 1;
            }
            Record::Chunk(_) | Record::End => return Err(damaged("a record out of place")),
            Record::Other => {}
        }
        Ok(())
    }
}

pub(super) struct RecordFile<F> {
    path: PathBuf,
    outline: Outline<F>,
    channels: Channels,
    batch: Batch,
    /// What to report once the batch has been taken.
    failure: Option<io::Error>,
}

impl<F: RecordFormat> RecordFile<F> {
    pub fn new(path: &Path, source: Source) -> io::Result<Self> {
        Ok(Self {
            path: path.into(),
            outline: Outline::new(source)?,
            channels: Channels::default(),
            batch: Batch::default(),
            failure: None,
        })
    }

    /// Learns what damage may have hidden, from one pass over the file that skips all data.
    fn look_ahead(&mut self) {
        if self.channels.listed.is_none()
            && let Ok(mut again) = Source::open(&self.path).and_then(Outline::<F>::new)
        {
            self.channels.listed = Some(again.listed_channels());
            self.outline.has_chunks |= again.has_chunks;
        }
    }

    /// Fills the batch. A chunk that is cut short cannot be checked, and gives what it has.
    fn read_chunk(&mut self, chunk: &Chunk, catalog: &mut Catalog, scratch: &mut Vec<u8>) {
        let Outline { format, file, .. } = &mut self.outline;
        let known = catalog.topics.len();
        let outcome = chunk.read(file, |fields| {
            let record = format.record(fields)?;
            self.batch
                .add(record, fields, (&mut self.channels, catalog), scratch)
        });
        self.failure = outcome.err();
        if self.failure.is_some() && !file.has_ended && chunk.sizes.is_some() {
            self.batch.clear();
            self.channels.withdraw(known, catalog);
        }
    }
}

impl<F: RecordFormat> Storage for RecordFile<F> {
    fn step(&mut self, catalog: &mut Catalog, data: &mut Vec<u8>) -> io::Result<Step> {
        if let Some((topic, message)) = self.batch.pop() {
            data.clear();
            data.extend_from_slice(message);
            return Ok(Step::Message(topic));
        }
        self.batch.clear();
        self.failure.take().map_or(Ok(()), Err)?;
        match self.outline.next()? {
            Record::End => return Ok(Step::End),
            Record::Chunk(chunk) => self.read_chunk(&chunk, catalog, data),
            record => {
                let topics = (&mut self.channels, &mut *catalog);
                self.batch
                    .add(record, &mut self.outline.fields(), topics, data)?;
            }
        }
        let mut step = Step::Other;
        for (topic, count) in self.batch.counts.drain() {
            match topic {
                Some(topic) => catalog.topics[topic].count += count,
                None => step = Step::Loss("messages of a topic whose definition is lost"),
            }
        }
        Ok(step)
    }

    fn recover(&mut self) -> bool {
        // Before its first chunk, only a look ahead tells whether a file has any.
        if !self.outline.has_chunks {
            self.look_ahead();
        }
        let goes_on = self.outline.recover();
        if goes_on {
            self.look_ahead();
        }
        goes_on
    }
}
