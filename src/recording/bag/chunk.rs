//! A chunk of records, decompressed as it is read and checked in every way that it allows.

use std::io::{self, BufReader, Read};

use flate2::CrcReader;

use super::stream::{Fields, FileBytes, Input};
use crate::recording::limits::{LARGEST_CHUNK, damaged, exceeded};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Compression {
    None,
    Zstd,
    Lz4,
    Bz2,
}

impl Compression {
    pub fn named(name: &[u8]) -> io::Result<Self> {
        Ok(match name {
            b"" | b"none" => Self::None,
            b"zstd" => Self::Zstd,
            b"lz4" => Self::Lz4,
            b"bz2" => Self::Bz2,
            other => {
                let name = String::from_utf8_lossy(&other[..other.len().min(20)]);
                return Err(damaged(format_args!("unknown compression {name:?}")));
            }
        })
    }
}

/// What a chunk's header says.
pub(super) struct Chunk {
    pub compression: Compression,
    /// `None` in the last chunk of a recorder that was killed.
    pub sizes: Option<Sizes>,
    /// Of the decompressed bytes; 0 if there is none.
    pub crc: u32,
}

/// In bytes.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub stored: u64,
    pub decompressed: u64,
    /// Fields after the stored bytes, which a later version of the format may add.
    pub trailing: u64,
}

impl Chunk {
    fn sizes(&self) -> Sizes {
        self.sizes.unwrap_or(Sizes {
            stored: u64::MAX,
            decompressed: LARGEST_CHUNK,
            trailing: 0,
        })
    }

    pub fn skip(&self, file: &mut FileBytes) -> io::Result<()> {
        file.skip(self.sizes().stored + self.sizes().trailing)
    }

    /// Has `read_record` take each record of the chunk whose data comes next. Those records are
    /// sound only if this succeeds: a checksum is known to be right only after the last.
    pub fn read(
        &self,
        file: &mut FileBytes,
        mut read_record: impl FnMut(&mut Fields) -> io::Result<()>,
    ) -> io::Result<()> {
        let sizes = self.sizes();
        let mut read_records = |input: &mut dyn Input| -> io::Result<()> {
            let mut fields = Fields::new(input, sizes.decompressed);
            while !fields.is_empty() {
                read_record(&mut fields)?;
            }
            Ok(())
        };
        if self.compression == Compression::None {
            if self.sizes.is_some() && sizes.stored != sizes.decompressed {
                return Err(damaged("a chunk whose sizes disagree"));
            } else if self.crc == 0 {
                // Large messages of other topics are then never read from the disk.
                return read_records(file).and_then(|()| file.skip(sizes.trailing));
            }
        } else if sizes.decompressed > LARGEST_CHUNK {
            return Err(exceeded(format_args!(
                "has a chunk that decompresses to {} MiB, above the limit of {} MiB; write the \
                 recording again with smaller chunks",
                sizes.decompressed >> 20,
                LARGEST_CHUNK >> 20
            )));
        }

        let mut stored = file.take(sizes.stored);
        let decoder: Box<dyn Read> = match self.compression {
            Compression::None => Box::new(&mut stored),
            Compression::Zstd => Box::new(zstd::Decoder::with_buffer(&mut stored)?),
            Compression::Lz4 => Box::new(lz4_flex::frame::FrameDecoder::new(&mut stored)),
            Compression::Bz2 => Box::new(bzip2::bufread::BzDecoder::new(&mut stored)),
        };
        let mut content = BufReader::new(CrcReader::new(decoder).take(sizes.decompressed));
        read_records(&mut content)?;
        let mut content = content.into_inner().into_inner();
        if self.crc != 0 && self.crc != content.crc().sum() {
            return Err(damaged("a wrong checksum"));
        }
        // Reaching its end is what makes a decoder verify its own checksum.
        if self.crc == 0 && sizes.stored > 0 && content.read(&mut [0])? > 0 {
            return Err(damaged("a chunk whose sizes disagree"));
        }
        drop(content);
        let rest = stored.limit();
        file.skip(rest + sizes.trailing)
    }
}
