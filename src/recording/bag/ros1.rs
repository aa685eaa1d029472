//! The records of ROS 1 bags of format 2.0.

use std::io;

use super::channels::Channel;
use super::chunk::{Chunk, Compression, Sizes};
use super::decode::{Encoding, Wire, printable};
use super::records::{Record, RecordFormat};
use super::stream::Fields;
use crate::recording::limits::damaged;

const MESSAGE: u8 = 2;
const BAG_HEADER: u8 = 3;
const CHUNK: u8 = 5;
const CHUNK_INFO: u8 = 6;
const CONNECTION: u8 = 7;

/// A record's header of more bytes than this is damage.
const LONGEST_HEADER: u32 = 1 << 20;

#[derive(Default)]
pub(super) struct Ros1 {
    header: Vec<u8>,
    /// The summaries of chunks that a whole file has yet to end with. `None` if it was not closed.
    summaries_left: Option<u32>,
}

impl RecordFormat for Ros1 {
    const MAGIC: &[u8] = b"#ROSBAG V2.0\n";

    fn record(&mut self, fields: &mut Fields) -> io::Result<Record> {
        let length = fields.u32()?;
        if length > LONGEST_HEADER {
            return Err(damaged("a record without a header"));
        }
        fields.load(length.into(), &mut self.header)?;
        let (header, length) = (&self.header[..], u64::from(fields.u32()?));
        match field(header, "op")? {
            [MESSAGE] => {
                let channel = number(header, "conn")?;
                return Ok(Record::Message { channel, length });
            }
            [CHUNK] => return chunk(header, length),
            [CONNECTION] => {
                let mut data = Vec::new();
                fields.load(length, &mut data)?;
                let [topic, type_name] = [field(header, "topic")?, field(&data, "type")?]
                    .map(|name| printable(&String::from_utf8_lossy(name)));
                let channel = Channel {
                    topic,
                    type_name,
                    encoding: Some(Encoding::Ros1),
                };
                return Ok(Record::Channel(number(header, "conn")?, channel));
            }
            [BAG_HEADER]
                if field(header, "encryptor").is_ok_and(|name| !name.ends_with(b"NoEncryptor")) =>
            {
                let problem = "is encrypted; run `rosbag decrypt` on it first";
                return Err(io::Error::new(io::ErrorKind::Unsupported, problem));
            }
            [BAG_HEADER] if field(header, "index_pos")? != [0; 8] => {
                self.summaries_left = Some(number(header, "chunk_count")?);
            }
            [CHUNK_INFO] => {
                self.summaries_left = self.summaries_left.map(|left| left.saturating_sub(1));
            }
            _ => {}
        }
        fields.skip(length).map(|()| Record::Other)
    }

    fn may_end(&self) -> bool {
        self.summaries_left == Some(0)
    }

    fn starts_chunk(bytes: &[u8]) -> bool {
        // Its three fields take 40 or 41 bytes.
        matches!(bytes, [40..=100, 0, 0, 0, ..])
            && Wire::packed(bytes).bytes().is_ok_and(|header| {
                matches!(field(header, "op"), Ok([CHUNK])) && chunk(header, 0).is_ok()
            })
    }
}

fn chunk(header: &[u8], stored: u64) -> io::Result<Record> {
    let compression = Compression::named(field(header, "compression")?)?;
    let decompressed = number(header, "size")?.into();
    let sizes = (stored != 0 || decompressed != 0).then_some(Sizes {
        stored,
        decompressed,
        trailing: 0,
    });
    Ok(match (sizes, compression) {
        // Its records are read as they come.
        (None, Compression::None) => Record::Other,
        _ => Record::Chunk(Chunk {
            compression,
            sizes,
            crc: 0,
        }),
    })
}

fn number(fields: &[u8], name: &str) -> io::Result<u32> {
    Wire::packed(field(fields, name)?).u32()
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
