//! One writer for each map.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;
use std::{fs, io};

use super::names::Names;
use crate::files::{FileError, folder_of};

/// A claim that is held is tried this often, at this interval. A child process that its last holder
/// is just starting shares it for a moment.
const PATIENCE: (usize, Duration) = (20, Duration::from_millis(10));

/// The sole right to save under a prefix, among the programs of one network namespace.
///
/// It is a name in Linux's abstract socket namespace, from which nothing is ever read. Unlike a lock
/// file, that leaves nothing behind, however the program ends.
pub(super) struct Claim {
    _socket: Option<UnixDatagram>,
}

impl Claim {
    /// Makes the map's folder if need be.
    pub fn take(names: &Names) -> Result<Self, FileError> {
        let state = names.with(".occ");
        let folder = fs::create_dir_all(folder_of(&state))
            .and_then(|()| fs::metadata(folder_of(&state)))
            .map_err(|error| FileError::writing(&state, error))?;
        let map = crc32fast::hash(state.file_name().unwrap_or_default().as_encoded_bytes());
        let name = format!("occfuse/{}/{}/{map}", folder.dev(), folder.ino());
        for _ in 0..PATIENCE.0 {
            match bind(&name) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                    std::thread::sleep(PATIENCE.1)
                }
                // A system without such names is no reason not to save.
                bound => {
                    return Ok(Self {
                        _socket: bound.ok(),
                    });
                }
            }
        }
        let problem = "another node or command is saving its map there; stop that one, or choose \
                       another name for this map";
        Err(FileError::new(&names.with(""), problem))
    }
}

#[cfg(target_os = "linux")]
fn bind(name: &str) -> io::Result<UnixDatagram> {
    use std::os::linux::net::SocketAddrExt;
    UnixDatagram::bind_addr(&std::os::unix::net::SocketAddr::from_abstract_name(name)?)
}

#[cfg(not(target_os = "linux"))]
fn bind(_: &str) -> io::Result<UnixDatagram> {
    Err(io::ErrorKind::Unsupported.into())
}
