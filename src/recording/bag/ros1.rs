//! ROS 1 bags of format 2.0, read from the front, so that a file needs no index.

use std::collections::HashMap;
use std::io;

use super::stream::{ChunkHeader, Stream};
use super::{Catalog, Step, Storage, TopicId};
use crate::recording::decode::{Encoding, Wire};
use crate::recording::limits::{MOST_TOPICS, damaged};
use crate::recording::source::Source;

const MESSAGE: u8 = 2;
const BAG_HEADER: u8 = 3;
const CHUNK: u8 = 5;
const CHUNK_INFO: u8 = 6;
const CONNECTION: u8 = 7;

pub(super) struct Ros1 {
    stream: Stream,
    header: Vec<u8>,
    connections: HashMap<u32, TopicId>,
    /// The summaries of chunks that a whole file has yet to end with. `None` if it was not closed.
    summaries_left: Option<u32>,
}

impl Ros1 {
    pub fn new(mut source: Source) -> io::Result<Self> {
        source.skip("#ROSBAG V2.0\n".len() as u64)?;
        Ok(Self {
            stream: Stream::new(source),
            header: Vec::new(),
            connections: HashMap::new(),
            summaries_left: None,
        })
    }
}

impl Storage for Ros1 {
    fn step(&mut self, catalog: &mut Catalog, data: &mut Vec<u8>) -> io::Result<Step> {
        if self.stream.is_at_end()? {
            return match self.summaries_left {
                Some(0) => Ok(Step::End),
                _ => Err(io::ErrorKind::UnexpectedEof.into()),
            };
        }
        let length = self.stream.u32()?;
        self.stream.load(length.into(), &mut self.header)?;
        let (header, length) = (&self.header[..], u64::from(self.stream.u32()?));
        let number = |name| Wire::packed(field(header, name)?).u32();
        match field(header, "op")? {
            [MESSAGE] => {
                let topic = self.connections.get(&number("conn")?);
                return catalog.take(topic.copied(), &mut self.stream, length, data);
            }
            [CHUNK] => self.stream.enter(&ChunkHeader {
                compression: field(header, "compression")?,
                stored: length,
                decompressed: number("size")?.into(),
                crc: 0,
            })?,
            [CONNECTION] if self.connections.len() < MOST_TOPICS => {
                self.stream.load(length, data)?;
                let [topic, kind] =
                    [field(header, "topic")?, field(data, "type")?].map(String::from_utf8_lossy);
                let topic = catalog.declare(&topic, &kind, Some(Encoding::Ros1))?;
                self.connections.insert(number("conn")?, topic);
            }
            [BAG_HEADER]
                if field(header, "encryptor").is_ok_and(|name| !name.ends_with(b"NoEncryptor")) =>
            {
                let problem = "is encrypted; run `rosbag decrypt` on it first";
                return Err(io::Error::new(io::ErrorKind::Unsupported, problem));
            }
            other => {
                if other == [BAG_HEADER] && field(header, "index_pos")? != [0; 8] {
                    self.summaries_left = Some(number("chunk_count")?);
                } else if other == [CHUNK_INFO] {
                    self.summaries_left = self.summaries_left.map(|left| left.saturating_sub(1));
                }
                self.stream.skip(length)?;
            }
        }
        Ok(Step::Other)
    }

    fn recover(&mut self) -> bool {
        self.stream.is_in_chunk() && self.stream.leave().is_ok()
    }
}

/// The value of `name` in a list of `name=value` fields.
fn field<'a>(fields: &'a [u8], name: &str) -> io::Result<&'a [u8]> {
    let mut wire = Wire::packed(fields);
    while let Ok(field) = wire.bytes() {
        if let Some([b'=', value @ ..]) = field.strip_prefix(name.as_bytes()) {
            return Ok(value);
        }
    }
    Err(damaged(format_args!("a record without its {name}")))
}
