//! Telling files apart by their content.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::files::FileError;

/// The length and the CRC-32 of the bytes that were written to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Fingerprint(u64, u32);

impl Fingerprint {
    pub fn of(bytes: &[u8]) -> Self {
        Self(bytes.len() as u64, crc32fast::hash(bytes))
    }

    /// `None` if no file has that name.
    pub fn of_file(path: &Path) -> Result<Option<Self>, FileError> {
        if !path.is_file() {
            return Ok(None);
        }
        let mut fingerprint = Self::default();
        File::open(path)
            .and_then(|mut file| io::copy(&mut file, &mut fingerprint))
            .map_err(|error| FileError::reading(path, error))?;
        Ok(Some(fingerprint))
    }
}

impl Write for Fingerprint {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.1);
        hasher.update(bytes);
        *self = Self(self.0 + bytes.len() as u64, hasher.finalize());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl From<(u64, u32)> for Fingerprint {
    fn from((length, checksum): (u64, u32)) -> Self {
        Self(length, checksum)
    }
}

impl From<Fingerprint> for (u64, u32) {
    fn from(Fingerprint(length, checksum): Fingerprint) -> Self {
        (length, checksum)
    }
}
