//! Messages from an SQLite file whose tree of pages is broken.
//!
//! A file that was cut short has usually lost inner pages of that tree, and SQLite then reaches
//! few rows or none. A recorder only appends, so the leaves are in the file in the order of their
//! rows, and can be found without the tree. See <https://www.sqlite.org/fileformat2.html>.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use super::wal::Wal;
use crate::recording::limits::{LARGEST_CLOUD, damaged};

const TABLE_LEAF: u8 = 0x0d;

/// A row of the table of messages.
pub(in crate::recording) struct Row {
    pub id: i64,
    pub topic: i64,
    pub length: u64,
    /// Empty unless the message is wanted and within the limit.
    pub data: Vec<u8>,
}

pub(in crate::recording) struct Salvage {
    file: File,
    /// It has newer versions of pages, and the pages beyond the file's end.
    wal: Option<Wal>,
    /// The number of whole pages in the file.
    pages: u32,
    page_size: usize,
    /// The page size without the bytes that extensions reserve.
    usable: usize,
    /// The current page, its number from 1, and its next cell.
    page: Vec<u8>,
    number: u32,
    cell: usize,
}

impl Salvage {
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let mut header = [0; 21];
        file.read_exact(&mut header)?;
        let page_size = match u16::from_be_bytes([header[16], header[17]]) {
            1 => 65_536,
            size @ 512.. => usize::from(size),
            _ => return Err(damaged("an impossible page size")),
        };
        Ok(Self {
            wal: Wal::beside(path)?.filter(|wal| wal.page_size == page_size),
            pages: u32::try_from(file.metadata()?.len() / page_size as u64).unwrap_or(u32::MAX),
            file,
            page_size,
            usable: page_size - usize::from(header[20]),
            page: Vec::new(),
            number: 1,
            cell: 0,
        })
    }

    /// The next whole row with an id above `id`.
    pub fn next_after(&mut self, id: i64) -> io::Result<Option<Row>> {
        loop {
            let is_leaf = self.page.first() == Some(&TABLE_LEAF);
            let cells = self.short_at(3).filter(|_| is_leaf).unwrap_or(0);
            while self.cell < cells {
                self.cell += 1;
                if let Some(row) = self.row(self.cell - 1, id) {
                    return Ok(Some(row));
                }
            }
            let Some(number) = self.page_after(self.number) else {
                return Ok(None);
            };
            (self.page, self.number, self.cell) = (self.read_page(number)?, number, 0);
        }
    }

    fn page_after(&self, number: u32) -> Option<u32> {
        let in_file = (number < self.pages).then(|| number + 1);
        in_file.or_else(|| self.wal.as_ref()?.page_after(number))
    }

    fn read_page(&self, number: u32) -> io::Result<Vec<u8>> {
        if let Some(page) = self.wal.as_ref().and_then(|wal| wal.read_page(number)) {
            return page;
        }
        let mut page = vec![0; self.page_size];
        let mut file = &self.file;
        file.seek(SeekFrom::Start(
            u64::from(number - 1) * self.page_size as u64,
        ))?;
        file.read_exact(&mut page)?;
        Ok(page)
    }

    fn short_at(&self, offset: usize) -> Option<usize> {
        Some(u16::from_be_bytes(*self.page.get(offset..)?.first_chunk()?).into())
    }

    /// The cell as a message, if it is one: an id, two integers and a blob.
    fn row(&self, cell: usize, after: i64) -> Option<Row> {
        let mut bytes = self.page.get(self.short_at(8 + 2 * cell)?..)?;
        let (size, id) = (varint(&mut bytes)?, varint(&mut bytes)? as i64);
        if id <= after || size > LARGEST_CLOUD {
            return None;
        }
        let record = self.payload(bytes, size as usize)?;
        let (mut types, values) = record.split_at_checked(usize::from(*record.first()?))?;
        let [_, 0, topic, time, blob] = [(); 5].map(|()| varint(&mut types).unwrap_or(u64::MAX))
        else {
            return None;
        };
        let width = |kind: u64| [0, 1, 2, 3, 4, 6, 8, 8, 0, 0].get(kind as usize).copied();
        let (number, values) = values.split_at_checked(width(topic)?)?;
        let data = values.get(width(time)?..)?.to_vec();
        let length = data.len() as u64;
        // Type 9 is the integer 1, stored in no bytes.
        let start = i64::from(topic == 9);
        let topic = number
            .iter()
            .fold(start, |sum, &byte| sum << 8 | i64::from(byte));
        (types.is_empty() && blob == 12 + 2 * length).then_some(Row {
            id,
            topic,
            length,
            data,
        })
    }

    /// A cell's record, which goes on in a chain of overflow pages if it is large.
    fn payload(&self, cell: &[u8], size: usize) -> Option<Vec<u8>> {
        let (least, most) = ((self.usable - 12) * 32 / 255 - 23, self.usable - 35);
        if size <= most {
            return Some(cell.get(..size)?.to_vec());
        }
        let local = Some(least + (size - least) % (self.usable - 4)).filter(|local| *local <= most);
        let (local, pointer) = cell.split_at_checked(local.unwrap_or(least))?;
        let mut record = local.to_vec();
        let mut next = u32::from_be_bytes(*pointer.first_chunk()?);
        let mut visited = HashSet::new();
        while record.len() < size && next != 0 && visited.insert(next) {
            let page = self.read_page(next).ok()?;
            next = u32::from_be_bytes(*page.first_chunk()?);
            record.extend(page[4..self.usable].iter().take(size - record.len()));
        }
        (record.len() == size).then_some(record)
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        value = value << 7 | u64::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(value);
        }
    }
    Some(value << 8 | u64::from(*bytes.split_off_first()?))
}
