//! The framing that MCAP and ROS 1 bags share: records, some of them inside compressed chunks.
//!
//! Nothing is loaded that is not wanted, and a chunk is decompressed as it is read. Memory so
//! depends on neither, and a chunk that was cut short still gives what it has.

use std::io::{self, BufRead, BufReader, Read, Take};

use crate::recording::limits::{LARGEST_CHUNK, LARGEST_MESSAGE, damaged, exceeded};
use crate::recording::source::{Source, discard};

enum Decoder {
    Plain(Take<Source>),
    Zstd(zstd::Decoder<'static, Take<Source>>),
    Lz4(lz4_flex::frame::FrameDecoder<Take<Source>>),
    Bz2(bzip2::bufread::BzDecoder<Take<Source>>),
}

struct Chunk {
    decoder: Decoder,
    /// The decompressed bytes still to come.
    left: u64,
    /// The checksum that the chunk states, and that of its bytes so far.
    crc: Option<(u32, crc32fast::Hasher)>,
}

impl Read for Chunk {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.left.min(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..wanted];
        let count = match &mut self.decoder {
            _ if wanted == 0 => 0,
            Decoder::Plain(input) => input.read(buffer)?,
            Decoder::Zstd(input) => input.read(buffer)?,
            Decoder::Lz4(input) => input.read(buffer)?,
            Decoder::Bz2(input) => input.read(buffer)?,
        };
        self.left -= count as u64;
        if let Some((_, hasher)) = &mut self.crc {
            hasher.update(&buffer[..count]);
        }
        Ok(count)
    }
}

/// What a chunk's header says.
pub(super) struct ChunkHeader<'a> {
    pub compression: &'a [u8],
    pub stored: u64,
    pub decompressed: u64,
    /// 0 if there is none.
    pub crc: u32,
}

/// A file's bytes, or for a while those of a chunk in it.
pub(super) struct Stream {
    file: Source,
    chunk: Option<BufReader<Chunk>>,
}

impl Stream {
    pub fn new(file: Source) -> Self {
        Self { file, chunk: None }
    }

    fn bytes(&mut self) -> &mut dyn BufRead {
        match &mut self.chunk {
            Some(chunk) => chunk,
            None => &mut self.file,
        }
    }

    pub fn is_in_chunk(&self) -> bool {
        self.chunk.is_some()
    }

    /// Goes on inside the chunk whose data comes next.
    pub fn enter(&mut self, header: &ChunkHeader) -> io::Result<()> {
        let is_plain = matches!(header.compression, b"" | b"none");
        if self.is_in_chunk() {
            return Err(damaged("a chunk inside a chunk"));
        } else if is_plain && header.crc == 0 {
            return Ok(());
        }
        // A recorder that was killed leaves its last chunk's sizes unset.
        let is_open = matches!(header.stored, 0 | u64::MAX);
        if !is_open && !is_plain && header.decompressed > LARGEST_CHUNK {
            return Err(exceeded(format_args!(
                "has a chunk that decompresses to {} MiB, above the limit of {} MiB; write the \
                 recording again with smaller chunks",
                header.decompressed >> 20,
                LARGEST_CHUNK >> 20
            )));
        }
        let (stored, left) = match (is_open, header.decompressed) {
            (true, 0) if header.compression == b"zstd" => return Ok(()),
            (true, _) => (u64::MAX, LARGEST_CHUNK),
            (false, decompressed) => (header.stored, decompressed),
        };
        let nothing = Source::Stream(Box::new(io::empty()));
        let input = std::mem::replace(&mut self.file, nothing).take(stored);
        let decoder = match header.compression {
            _ if is_plain => Decoder::Plain(input),
            b"zstd" => Decoder::Zstd(zstd::Decoder::with_buffer(input)?),
            b"lz4" => Decoder::Lz4(lz4_flex::frame::FrameDecoder::new(input)),
            b"bz2" => Decoder::Bz2(bzip2::bufread::BzDecoder::new(input)),
            other => {
                let name = String::from_utf8_lossy(&other[..other.len().min(20)]);
                return Err(damaged(format_args!("unknown compression {name:?}")));
            }
        };
        let crc = (header.crc != 0).then(|| (header.crc, crc32fast::Hasher::new()));
        self.chunk = Some(BufReader::new(Chunk { decoder, left, crc }));
        Ok(())
    }

    /// Goes on after the current chunk, however much of it has been read.
    pub fn leave(&mut self) -> io::Result<()> {
        let Some(chunk) = self.chunk.take() else {
            return Ok(());
        };
        let input = match chunk.into_inner().decoder {
            Decoder::Plain(input) => input,
            Decoder::Zstd(decoder) => decoder.finish(),
            Decoder::Lz4(decoder) => decoder.into_inner(),
            Decoder::Bz2(decoder) => decoder.into_inner(),
        };
        let rest = input.limit();
        self.file = input.into_inner();
        self.file.skip(rest)
    }

    /// Between two records: whether the file has ended. A finished chunk is checked and left.
    pub fn is_at_end(&mut self) -> io::Result<bool> {
        if let Some(chunk) = &mut self.chunk
            && chunk.fill_buf()?.is_empty()
        {
            let Chunk { left, crc, .. } = chunk.get_mut();
            if *left > 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            } else if crc
                .take()
                .is_some_and(|(stated, found)| stated != found.finalize())
            {
                return Err(damaged("a wrong checksum"));
            }
            self.leave()?;
        }
        Ok(self.bytes().fill_buf()?.is_empty())
    }

    pub fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.bytes().read_exact(&mut bytes)?;
        Ok(bytes)
    }

    pub fn u32(&mut self) -> io::Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> io::Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// Replaces `data` with the next `length` bytes.
    pub fn load(&mut self, length: u64, data: &mut Vec<u8>) -> io::Result<()> {
        data.clear();
        // A length that the file does not bear out is damage, not a message above the limit.
        let wanted = length.min(LARGEST_MESSAGE + 1);
        if (self.bytes().take(wanted).read_to_end(data)? as u64) < wanted {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        super::check_size(length)
    }

    pub fn skip(&mut self, count: u64) -> io::Result<()> {
        match &mut self.chunk {
            Some(chunk) => discard(chunk, count),
            None => self.file.skip(count),
        }
    }
}
