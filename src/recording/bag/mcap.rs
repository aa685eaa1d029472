//! MCAP, read from the front, so that a file needs no summary.

use std::collections::HashMap;
use std::io;

use mcap::records::op;

use super::stream::{ChunkHeader, Stream};
use super::{Catalog, Step, Storage, TopicId};
use crate::recording::decode::{Encoding, Wire};
use crate::recording::limits::damaged;
use crate::recording::source::Source;

/// A message's channel, sequence number and two times.
const MESSAGE_HEADER: usize = 22;

pub(super) struct Mcap {
    stream: Stream,
    schemas: HashMap<u16, String>,
    channels: HashMap<u16, TopicId>,
}

impl Mcap {
    pub fn new(mut source: Source) -> io::Result<Self> {
        source.skip(mcap::MAGIC.len() as u64)?;
        Ok(Self {
            stream: Stream::new(source),
            schemas: HashMap::new(),
            channels: HashMap::new(),
        })
    }

    fn enter_chunk(&mut self, scratch: &mut Vec<u8>) -> io::Result<()> {
        self.stream.skip(16)?;
        let (decompressed, crc) = (self.stream.u64()?, self.stream.u32()?);
        let length = self.stream.u32()?.min(64);
        self.stream.load(length.into(), scratch)?;
        let stored = self.stream.u64()?;
        self.stream.enter(&ChunkHeader {
            compression: scratch,
            stored,
            decompressed,
            crc,
        })
    }

    fn declare(&mut self, opcode: u8, record: &[u8], catalog: &mut Catalog) -> io::Result<()> {
        let mut wire = Wire::packed(record);
        let id = wire.u16()?;
        if opcode == op::SCHEMA {
            self.schemas.insert(id, wire.name()?);
            return Ok(());
        }
        let (schema, topic) = (wire.u16()?, wire.name()?);
        let encoding = Encoding::named(&wire.name()?);
        let kind = self.schemas.get(&schema).map_or("", String::as_str);
        self.channels
            .insert(id, catalog.declare(&topic, kind, encoding)?);
        Ok(())
    }
}

impl Storage for Mcap {
    fn step(&mut self, catalog: &mut Catalog, data: &mut Vec<u8>) -> io::Result<Step> {
        if self.stream.is_at_end()? {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let ([opcode], length) = (self.stream.array()?, self.stream.u64()?);
        match opcode {
            0 => return Err(damaged("a record without a type")),
            op::FOOTER if !self.stream.is_in_chunk() => return Ok(Step::End),
            op::CHUNK => self.enter_chunk(data)?,
            op::SCHEMA | op::CHANNEL => {
                self.stream.load(length, data)?;
                self.declare(opcode, data, catalog)?;
            }
            op::MESSAGE => {
                let [low, high, ..] = self.stream.array::<MESSAGE_HEADER>()?;
                let length = length.checked_sub(MESSAGE_HEADER as u64);
                let length = length.ok_or_else(|| damaged("a message without a header"))?;
                let topic = self.channels.get(&u16::from_le_bytes([low, high]));
                return catalog.take(topic.copied(), &mut self.stream, length, data);
            }
            _ => self.stream.skip(length)?,
        }
        Ok(Step::Other)
    }

    fn recover(&mut self) -> bool {
        self.stream.is_in_chunk() && self.stream.leave().is_ok()
    }
}
