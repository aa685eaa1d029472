//! The pages in an SQLite write-ahead log. See <https://www.sqlite.org/fileformat2.html#walformat>.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::Bound;
use std::os::unix::fs::FileExt;
use std::path::Path;

const HEADER: usize = 32;
const FRAME_HEADER: usize = 24;
/// Its lowest bit is set if checksums are taken over big-endian words.
const MAGIC: u32 = 0x377f_0682;

pub(super) struct Wal {
    file: File,
    pub page_size: usize,
    /// Where the last committed version of each page starts.
    pages: BTreeMap<u32, u64>,
    /// Whether something was committed after a frame that is not sound.
    pub is_damaged: bool,
}

impl Wal {
    /// The log of a database, if it has one.
    pub fn beside(database: &Path) -> io::Result<Option<Self>> {
        let mut path = database.as_os_str().to_owned();
        path.push("-wal");
        if !std::fs::metadata(&path).is_ok_and(|log| log.is_file() && log.len() > HEADER as u64) {
            return Ok(None);
        }
        let mut log = BufReader::new(File::open(&path)?);
        let mut header = [0; HEADER];
        log.read_exact(&mut header)?;
        let mut wal = Self {
            file: File::open(&path)?,
            page_size: word(&header, 8) as usize,
            pages: BTreeMap::new(),
            is_damaged: false,
        };
        if word(&header, 0) & !1 == MAGIC && (512..=65_536).contains(&wal.page_size) {
            wal.index(&header, log)?;
        } else {
            wal.is_damaged = true;
        }
        Ok(Some(wal))
    }

    /// A frame's checksum goes on from the one that the frame before states, so each can be judged
    /// alone. Frames with other salts are left over from before the log last started again.
    fn index(&mut self, header: &[u8; HEADER], mut log: impl Read) -> io::Result<()> {
        let is_big_endian = word(header, 0) & 1 == 1;
        let mut before = [word(header, 24), word(header, 28)];
        let mut has_gap = checksum([0; 2], &header[..24], is_big_endian) != before;
        self.is_damaged = has_gap;
        let mut frame = vec![0; FRAME_HEADER + self.page_size];
        let mut uncommitted = Vec::new();
        for start in (HEADER as u64..).step_by(frame.len()) {
            match log.read_exact(&mut frame) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => break,
                read => read?,
            }
            let stated = [word(&frame, 16), word(&frame, 20)];
            let found = checksum(before, &frame[..8], is_big_endian);
            let found = checksum(found, &frame[FRAME_HEADER..], is_big_endian);
            before = stated;
            if found != stated || frame[8..16] != header[16..24] {
                has_gap = true;
                continue;
            }
            uncommitted.push((word(&frame, 0), start + FRAME_HEADER as u64));
            if word(&frame, 4) != 0 {
                self.pages.extend(uncommitted.drain(..));
                self.is_damaged = has_gap;
            }
        }
        Ok(())
    }

    /// The lowest page above `number` that the log has.
    pub fn page_after(&self, number: u32) -> Option<u32> {
        let mut later = self
            .pages
            .range((Bound::Excluded(number), Bound::Unbounded));
        later.next().map(|(&number, _)| number)
    }

    /// `None` if the log has no version of the page.
    pub fn read_page(&self, number: u32) -> Option<io::Result<Vec<u8>>> {
        let start = *self.pages.get(&number)?;
        let mut page = vec![0; self.page_size];
        Some(self.file.read_exact_at(&mut page, start).map(|()| page))
    }
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

fn checksum(mut sums: [u32; 2], bytes: &[u8], is_big_endian: bool) -> [u32; 2] {
    for pair in bytes.as_chunks::<8>().0 {
        let [first, second] = [0, 4].map(|at| match word(pair, at) {
            word if is_big_endian => word,
            word => word.swap_bytes(),
        });
        sums[0] = sums[0].wrapping_add(first).wrapping_add(sums[1]);
        sums[1] = sums[1].wrapping_add(second).wrapping_add(sums[0]);
    }
    sums
}
