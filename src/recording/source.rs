//! Files as streams of bytes, with their format and compression recognised by content.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;

use super::limits::{exceeded, largest_expansion};
use crate::files::FileError;

pub(super) const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
const BUFFER: usize = 1 << 16;

/// What a file holds, once decompressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Mcap,
    Sqlite,
    Ros1,
    /// Anything else. It may be a CARMEN log.
    Other,
}

impl Format {
    pub fn of(path: &Path) -> Result<Self, FileError> {
        let mut start = Vec::new();
        let source = Source::open(path).map_err(|error| failure(path, error))?;
        // A damaged file is reported by whoever reads on.
        let _ = source.take(64).read_to_end(&mut start);
        let unsupported = |problem| Err(FileError::new(path, problem));
        // A bad sector reads as zeros, and leaves only the name to go by.
        let has_lost_its_start = |ending| {
            path.extension().is_some_and(|own| own == ending)
                && start.iter().all(|&byte| byte == 0)
                && has_data(path)
        };
        match &start[..] {
            [0x89, b'M', b'C', b'A', b'P', b'0', ..] => Ok(Self::Mcap),
            start if start.starts_with(b"SQLite format 3\0") => Ok(Self::Sqlite),
            start if start.starts_with(b"#ROSBAG V2.0\n") => Ok(Self::Ros1),
            start if start.starts_with(b"#ROSRECORD") => {
                unsupported("is a ROS 1 bag older than format 2.0; update it with `rosbag fix`")
            }
            start if start.starts_with(b"version https://git-lfs.") => unsupported(
                "is a Git LFS pointer and not the recording itself; run `git lfs install` and \
                 `git lfs pull` in its repository",
            ),
            [0xfd, b'7', b'z', b'X', b'Z', ..] | [b'P', b'K', 3, 4, ..] => {
                unsupported("is an xz or zip archive; unpack it first")
            }
            _ if has_lost_its_start("mcap") => Ok(Self::Mcap),
            _ if has_lost_its_start("bag") => Ok(Self::Ros1),
            _ => Ok(Self::Other),
        }
    }
}

/// Whether a file holds anything but zeros.
fn has_data(path: &Path) -> bool {
    let Ok(file) = File::open(path) else {
        return false;
    };
    let bytes = BufReader::new(file).bytes();
    bytes.map_while(Result::ok).any(|byte| byte != 0)
}

/// A file's bytes, decompressed if it is gzip, zstd, bzip2 or lz4.
pub(super) enum Source {
    /// With its length.
    Plain(BufReader<File>, u64),
    Stream(Box<dyn BufRead + Send>),
}

impl Source {
    pub fn open(path: &Path) -> io::Result<Self> {
        let metadata = std::fs::metadata(path)?;
        if !metadata.is_file() {
            let problem = "is not a regular file; save the recording to one first";
            return Err(io::Error::new(io::ErrorKind::NotSeekable, problem));
        }
        let mut file = BufReader::with_capacity(BUFFER, File::open(path)?);
        let decoder: Box<dyn Read + Send> = match file.fill_buf()? {
            [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                Box::new(bzip2::bufread::MultiBzDecoder::new(file))
            }
            [0x04, 0x22, 0x4d, 0x18, ..] => Box::new(lz4_flex::frame::FrameDecoder::new(file)),
            // The second is a skippable frame, with which pzstd begins.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(zstd::Decoder::with_buffer(file)?)
            }
            _ => return Ok(Self::Plain(file, metadata.len())),
        };
        let bounded = Bounded {
            decoder,
            limit: largest_expansion(metadata.len()),
            given: 0,
        };
        Ok(Self::Stream(Box::new(BufReader::with_capacity(
            BUFFER, bounded,
        ))))
    }

    #[cfg(any(test, fuzzing))]
    pub fn of(bytes: &[u8]) -> Self {
        Self::Stream(Box::new(io::Cursor::new(bytes.to_vec())))
    }

    /// Passes over bytes, without reading them if there are many.
    pub fn skip(&mut self, count: u64) -> io::Result<()> {
        match self {
            Self::Plain(file, length) if count > BUFFER as u64 => {
                if file.stream_position()?.saturating_add(count) > *length {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                file.seek_relative(count as i64)
            }
            _ => discard(self, count),
        }
    }

    fn bytes(&mut self) -> &mut dyn BufRead {
        match self {
            Self::Plain(file, _) => file,
            Self::Stream(stream) => stream,
        }
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes().read(buffer)
    }
}

impl BufRead for Source {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.bytes().fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.bytes().consume(count);
    }
}

/// Reads exactly `count` bytes and forgets them.
pub(super) fn discard(input: &mut impl BufRead, mut count: u64) -> io::Result<()> {
    while count > 0 {
        let step = count.min(input.fill_buf()?.len() as u64);
        if step == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        input.consume(step as usize);
        count -= step;
    }
    Ok(())
}

struct Bounded {
    decoder: Box<dyn Read + Send>,
    limit: u64,
    given: u64,
}

impl Read for Bounded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.given += count as u64;
        if self.given > self.limit {
            return Err(exceeded(format_args!(
                "decompresses to more than {} MiB, the limit for a file of its size; if the file \
                 is intact, decompress it first",
                self.limit >> 20
            )));
        }
        Ok(count)
    }
}

/// Whether an error is a limit or a fault of the machine, and not damage to the file.
pub(super) fn is_fatal(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, OutOfMemory, Unsupported};
    error.raw_os_error().is_some()
        || matches!(error.kind(), FileTooLarge | OutOfMemory | Unsupported)
}

pub(super) fn failure(path: &Path, error: io::Error) -> FileError {
    match error.get_ref() {
        Some(_) => FileError::new(path, error),
        None => FileError::reading(path, error),
    }
}

/// The warning for a file that could not be read to its end.
pub(super) fn damage_warning(path: &Path, error: &io::Error) -> String {
    let fault = match error.kind() {
        io::ErrorKind::UnexpectedEof => "is cut short (truncated)".into(),
        _ => format!("is damaged or cut short ({error})"),
    };
    format!("{} {fault}; it is read as far as it goes", path.display())
}
