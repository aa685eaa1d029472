//! The records of MCAP. See <https://mcap.dev/spec>.
//!
//! The `mcap` crate's readers are not used, because they load every record whole, reserve whatever
//! a damaged length claims, and cannot go on after damage.

use std::collections::HashMap;
use std::io;

use mcap::records::op;

use super::channels::Channel;
use super::chunk::{Chunk, Compression, Sizes};
use super::decode::{Encoding, Wire};
use super::records::{Record, RecordFormat};
use super::stream::Fields;
use crate::recording::limits::damaged;

/// A message's channel, sequence number and two times.
const MESSAGE_HEADER: usize = 22;
/// A chunk's two times, its sizes, its checksum and the length of its compression's name.
const CHUNK_HEADER: u64 = 40;
const FOOTER: u64 = 20;
/// All that is needed of a schema or a channel is within this many bytes of its start.
const DEFINITION: u64 = 1 << 16;

#[derive(Default)]
pub(super) struct Mcap {
    schemas: HashMap<u16, String>,
    scratch: Vec<u8>,
}

impl Mcap {
    fn chunk(&mut self, length: u64, fields: &mut Fields) -> io::Result<Record> {
        fields.skip(16)?;
        let (decompressed, crc, name) = (fields.u64()?, fields.u32()?, fields.u32()?);
        fields.load(name.min(64).into(), &mut self.scratch)?;
        let (compression, stored) = (Compression::named(&self.scratch)?, fields.u64()?);
        let sizes = if stored == u64::MAX || (stored == 0 && matches!(length, 0 | u64::MAX)) {
            None
        } else {
            let data = length.checked_sub(CHUNK_HEADER + u64::from(name));
            let trailing = data.and_then(|data| data.checked_sub(stored));
            Some(Sizes {
                stored,
                decompressed,
                trailing: trailing.ok_or_else(|| damaged("a chunk whose sizes disagree"))?,
            })
        };
        Ok(match (sizes, compression) {
            // Its records are read as they come.
            (None, Compression::None) => Record::Other,
            _ => Record::Chunk(Chunk {
                compression,
                sizes,
                crc,
            }),
        })
    }

    fn definition(&mut self, opcode: u8) -> io::Result<Record> {
        let mut wire = Wire::packed(&self.scratch);
        let id = wire.u16()?;
        // Where a chunk has no checksum, this is how a run of zeros shows.
        let named = |name: String| match (id, name.is_empty()) {
            (0, true) => Err(damaged("a definition without a name")),
            _ => Ok(name),
        };
        if opcode == op::SCHEMA {
            self.schemas.insert(id, named(wire.name()?)?);
            return Ok(Record::Other);
        }
        let channel = Channel {
            type_name: self.schemas.get(&wire.u16()?).cloned().unwrap_or_default(),
            topic: named(wire.name()?)?,
            encoding: Encoding::named(&wire.name()?),
        };
        Ok(Record::Channel(id.into(), channel))
    }
}

impl RecordFormat for Mcap {
    const MAGIC: &[u8] = mcap::MAGIC;

    fn record(&mut self, fields: &mut Fields) -> io::Result<Record> {
        let ([opcode], length) = (fields.array()?, fields.u64()?);
        match opcode {
            0 => Err(damaged("a record without a type")),
            op::FOOTER if length == FOOTER => Ok(Record::End),
            op::CHUNK => self.chunk(length, fields),
            op::SCHEMA | op::CHANNEL => {
                fields.load(length.min(DEFINITION), &mut self.scratch)?;
                fields.skip(length.saturating_sub(DEFINITION))?;
                self.definition(opcode)
            }
            op::MESSAGE => {
                let [low, high, ..] = fields.array::<MESSAGE_HEADER>()?;
                let length = length.checked_sub(MESSAGE_HEADER as u64);
                Ok(Record::Message {
                    channel: u16::from_le_bytes([low, high]).into(),
                    length: length.ok_or_else(|| damaged("a message without a header"))?,
                })
            }
            _ => fields.skip(length).map(|()| Record::Other),
        }
    }

    fn may_end(&self) -> bool {
        false
    }

    /// Its length must be what its header adds up to, with little to spare.
    fn starts_chunk(bytes: &[u8]) -> bool {
        let spare = |rest| {
            let mut wire = Wire::packed(rest);
            let length = wire.u64().ok()?;
            wire.take(28).ok()?;
            let name = wire
                .bytes()
                .ok()
                .filter(|name| Compression::named(name).is_ok())?;
            let stored = wire.u64().ok().filter(|&stored| stored > 0)?;
            length
                .checked_sub(stored)?
                .checked_sub(CHUNK_HEADER + name.len() as u64)
        };
        matches!(bytes, [op::CHUNK, rest @ ..] if spare(rest).is_some_and(|spare| spare < 256))
    }

    /// It is known by a length below 4 GiB and by the first bytes of little-endian CDR.
    fn starts_message(bytes: &[u8]) -> bool {
        matches!(bytes, [op::MESSAGE, _, _, _, _, 0, 0, 0, 0, rest @ ..]
            if matches!(rest.get(MESSAGE_HEADER..), Some([0, 1, 0, 0, ..])))
    }
}
