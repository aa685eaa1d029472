//! The bytes of an MCAP file or a ROS 1 bag, and of a chunk in one.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use crate::recording::limits::{LARGEST_MESSAGE, check_message_size, damaged};
use crate::recording::source::{Source, discard};

/// A search reads this many bytes at a time, and shows at least that many from each place.
const SEARCH_STEP: u64 = 4096;
const LOOKAHEAD: usize = 128;

/// Bytes that can be passed over, which need not mean reading them.
pub(super) trait Input: BufRead {
    fn skip(&mut self, count: u64) -> io::Result<()>;
}

impl<R: Read> Input for BufReader<R> {
    fn skip(&mut self, count: u64) -> io::Result<()> {
        discard(self, count)
    }
}

/// A file in which a lost place can be found again.
pub(super) struct FileBytes {
    source: Source,
    /// What a search has read beyond its find.
    unread: VecDeque<u8>,
    pub position: u64,
    /// Whether bytes were asked for that the file does not have.
    pub has_ended: bool,
}

impl FileBytes {
    pub fn new(source: Source) -> Self {
        Self {
            source,
            unread: VecDeque::new(),
            position: 0,
            has_ended: false,
        }
    }

    /// Moves to the first place from `start` on at which `is_wanted` holds, if there is one. A
    /// file that is compressed as a whole cannot go back, and is searched from where it is.
    pub fn find(&mut self, start: u64, is_wanted: impl Fn(&[u8]) -> bool) -> io::Result<bool> {
        if let Source::Plain(file, _) = &mut self.source {
            self.position = file.seek(SeekFrom::Start(start))?;
            self.unread.clear();
        }
        let mut window = Vec::new();
        loop {
            let is_last = self.by_ref().take(SEARCH_STEP).read_to_end(&mut window)? == 0;
            let places = window
                .len()
                .saturating_sub(if is_last { 0 } else { LOOKAHEAD });
            if let Some(found) = (0..places).find(|&place| is_wanted(&window[place..])) {
                let rest = &window[found..];
                rest.iter().rev().for_each(|&b| self.unread.push_front(b));
                (self.position, self.has_ended) = (self.position - rest.len() as u64, false);
                return Ok(true);
            } else if is_last {
                return Ok(false);
            }
            window.drain(..places);
        }
    }
}

impl Read for FileBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for FileBytes {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if !self.unread.is_empty() {
            return self.unread.fill_buf();
        }
        let bytes = self.source.fill_buf();
        self.has_ended |= !matches!(bytes, Ok([_, ..]));
        bytes
    }

    fn consume(&mut self, count: usize) {
        self.position += count as u64;
        if self.unread.is_empty() {
            self.source.consume(count);
        } else {
            self.unread.consume(count);
        }
    }
}

impl Input for FileBytes {
    fn skip(&mut self, count: u64) -> io::Result<()> {
        let near = count.min(self.unread.len() as u64);
        discard(self, near)?;
        let skipped = self.source.skip(count - near);
        match skipped {
            Ok(()) => self.position += count - near,
            Err(_) => self.has_ended = true,
        }
        skipped
    }
}

/// The fields of consecutive records, which may take up a known number of bytes in all.
pub(super) struct Fields<'a> {
    input: &'a mut dyn Input,
    left: u64,
}

impl<'a> Fields<'a> {
    pub fn new(input: &'a mut dyn Input, length: u64) -> Self {
        Self {
            input,
            left: length,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.left == 0
    }

    fn claim(&mut self, count: u64) -> io::Result<()> {
        let left = self.left.checked_sub(count);
        self.left = left.ok_or_else(|| damaged("a record that is longer than its chunk"))?;
        Ok(())
    }

    pub fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        self.claim(N as u64)?;
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes)?;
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
        self.load_up_to(LARGEST_MESSAGE, length, data)
    }

    /// The same for a message that may have `largest` bytes.
    pub fn load_up_to(&mut self, largest: u64, length: u64, data: &mut Vec<u8>) -> io::Result<()> {
        data.clear();
        if length > largest {
            // A length that the file does not bear out is damage, not a message above the limit.
            return self
                .skip(length)
                .and_then(|()| check_message_size(length, largest));
        }
        self.claim(length)?;
        if ((&mut self.input).take(length).read_to_end(data)? as u64) < length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }

    pub fn skip(&mut self, count: u64) -> io::Result<()> {
        self.claim(count)?;
        self.input.skip(count)
    }
}
