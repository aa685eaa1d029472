//! How much a recording may ask of the machine. `docs/recordings.md` lists the same figures.

use std::fmt::Display;
use std::io;

use crate::files::Room;

/// The longest line of a text file, in bytes.
pub(super) const LONGEST_LINE: usize = 8 << 20;
/// The largest scan, tf or pose message, and the largest cloud, in bytes. Messages that are not
/// needed are skipped at any size.
pub(super) const LARGEST_MESSAGE: u64 = 16 << 20;
pub(super) const LARGEST_CLOUD: u64 = 128 << 20;
/// The largest compressed chunk once decompressed, in bytes.
pub(super) const LARGEST_CHUNK: u64 = 1 << 30;
/// The most topics, and the most connections or channels in one file.
pub(super) const MOST_TOPICS: usize = 65_536;

/// The most bytes that a compressed file of this size may expand to.
pub(super) fn largest_expansion(compressed: u64) -> u64 {
    compressed.saturating_mul(500).max(256 << 20)
}

/// The most transforms and trajectory poses that are held.
pub(super) fn most_poses() -> u64 {
    // A pose takes 64 bytes, and up to three times that while its list grows or is sorted.
    (Room::now().bytes / 320).min(20_000_000)
}

/// Refuses a message above [`LARGEST_MESSAGE`] or [`LARGEST_CLOUD`], whichever is `largest`.
pub(super) fn check_message_size(length: u64, largest: u64) -> io::Result<()> {
    if length > largest {
        return Err(exceeded(format_args!(
            "has a message above the limit of {} MiB for {}; check the \
             recording, or filter that topic out",
            largest >> 20,
            if largest == LARGEST_CLOUD {
                "clouds"
            } else {
                "scans, transforms and poses"
            }
        )));
    }
    Ok(())
}

/// The error for a limit. It ends the reading, whereas damage only cuts it short.
pub(super) fn exceeded(problem: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::FileTooLarge, problem.to_string())
}

/// The error for bytes that break their format's rules.
pub(super) fn damaged(problem: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.to_string())
}
