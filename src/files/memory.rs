//! How much memory this process may still take.
//!
//! An allocation that fails aborts the program, and one that the kernel grants but cannot back gets
//! it killed. So whatever grows with the input is estimated first and compared with the [`Room`].

use std::fmt;
use std::fs::read_to_string;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

const MEGABYTE: u64 = 1_000_000;
/// Bytes for what no estimate counts: buffers for reading and writing, and a batch of scans.
const RESERVE: u64 = 48 * MEGABYTE;
/// The address space that each further thread sets aside for its stack and heap.
const PER_THREAD: u64 = 160 * MEGABYTE;

/// The bytes that are left under the tightest limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Room {
    pub bytes: u64,
    limit: Limit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Limit {
    Ulimit,
    ControlGroup,
    Machine,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ulimit => "ulimit",
            Self::ControlGroup => "the memory limit of the container (cgroup)",
            Self::Machine => "the machine's free memory",
        })
    }
}

/// More memory is needed than is left. It reads as the end of a sentence, after "needs".
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("about {} MB, but {} leaves {} MB", needed.div_ceil(MEGABYTE), room.limit, room.bytes / MEGABYTE)]
pub(crate) struct Shortage {
    needed: u64,
    room: Room,
}

/// The setting `max_memory` as it applies. It reads as a clause that says what has set it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MaxMemory {
    pub megabytes: u64,
    lowered_by: Option<Limit>,
}

impl fmt::Display for MaxMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let megabytes = self.megabytes;
        match self.lowered_by {
            Some(limit) => write!(
                f,
                "max_memory is capped at {megabytes} MB by {limit}, so raise that first"
            ),
            None => write!(f, "max_memory is {megabytes} MB"),
        }
    }
}

impl Room {
    /// It reads several small files, so it is not for inner loops.
    pub fn now() -> Self {
        let machine = read_to_string("/proc/meminfo").unwrap_or_default();
        let swap = figure(&machine, "SwapFree:").unwrap_or(0);
        let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
        let in_group = control_group_left(Path::new("/sys/fs/cgroup"), &groups);
        let with_swap = |bytes: Option<u64>| bytes.map_or(u64::MAX, |it| it.saturating_add(swap));
        let [ulimit, group, machine] = [
            (address_space_left().unwrap_or(u64::MAX), Limit::Ulimit),
            (in_group.unwrap_or(u64::MAX), Limit::ControlGroup),
            (with_swap(figure(&machine, "MemAvailable:")), Limit::Machine),
        ]
        .map(|(bytes, limit)| Self { bytes, limit });
        ulimit.min(group).min(machine)
    }

    /// The share of each of several jobs that run at once.
    pub fn divided(self, jobs: usize) -> Self {
        Self {
            bytes: self.bytes / jobs.max(1) as u64,
            ..self
        }
    }

    pub fn require(self, needed: u64) -> Result<(), Shortage> {
        if needed > self.bytes {
            return Err(Shortage { needed, room: self });
        }
        Ok(())
    }

    /// Lowers the `asked` megabytes of evidence to what fits, for a map that already holds `held`
    /// bytes. A third of the room stays free, because threads count their stretches apart.
    pub fn max_memory(self, asked: u64, held: usize) -> MaxMemory {
        let room = self.bytes.saturating_sub(RESERVE) / MEGABYTE * 2 / 3;
        let fitting = room.max(4) + held as u64 / MEGABYTE;
        MaxMemory {
            megabytes: asked.min(fitting),
            lowered_by: (fitting < asked).then_some(self.limit),
        }
    }
}

/// As many of the `wanted` threads as the address space allows, the present one included.
pub(crate) fn affordable_threads(wanted: usize) -> usize {
    let affordable = address_space_left().map_or(u64::MAX, |left| 1 + left / (8 * PER_THREAD));
    wanted.min(affordable.min(256) as usize)
}

/// The bytes that `ulimit -v` and `ulimit -d` still allow this process, if either is set.
pub(crate) fn address_space_left() -> Option<u64> {
    let left = |(resource, label)| {
        let limit = getrlimit(resource).current?;
        // Only Linux says how much is in use.
        let status = read_to_string("/proc/self/status").unwrap_or_default();
        Some(limit.saturating_sub(figure(&status, label).unwrap_or(0)))
    };
    let kinds = [(Resource::As, "VmSize:"), (Resource::Data, "VmData:")];
    kinds.into_iter().filter_map(left).min()
}

/// What the memory limits of the process's control groups and of their ancestors leave, in either
/// version of cgroups. Cached files do not count as used, since the kernel drops them on demand.
fn control_group_left(root: &Path, groups: &str) -> Option<u64> {
    let left_in = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (limit, used) = match controllers {
            "" => ("memory.max", "anon"),
            "memory" => ("memory.limit_in_bytes", "total_rss"),
            _ => return None,
        };
        let left = |group: &Path| {
            let folder = root.join(controllers).join(group);
            let limit = read_to_string(folder.join(limit)).ok()?;
            let limit: u64 = limit.trim().parse().ok()?;
            let used = figure(&read_to_string(folder.join("memory.stat")).ok()?, used)?;
            Some(limit.saturating_sub(used))
        };
        let group = Path::new(group.trim_start_matches('/'));
        group.ancestors().filter_map(left).min()
    };
    groups.lines().filter_map(left_in).min()
}

/// The bytes on the line of a kernel's table that begins with `label`.
fn figure(table: &str, label: &str) -> Option<u64> {
    table.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|first| *first == label)?;
        let number: u64 = words.next()?.parse().ok()?;
        number.checked_mul(if words.next() == Some("kB") { 1024 } else { 1 })
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn the_tightest_control_group_counts_without_its_cached_files() {
        let root = tempfile::tempdir().unwrap();
        for (file, content) in [
            ("pod/memory.max", "900\n"),
            ("pod/memory.stat", "anon_thp 7\nanon 200\nfile 600\n"),
            ("pod/job/memory.max", "max\n"),
            ("pod/job/memory.stat", "anon 100\n"),
            ("memory/memory.limit_in_bytes", "500\n"),
            ("memory/memory.stat", "total_cache 300\ntotal_rss 100\n"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        let left = |groups| control_group_left(root.path(), groups);
        assert_eq!(left("0::/pod/job\n"), Some(700));
        // A container sees its own group at the root.
        assert_eq!(left("5:cpu:/\n4:memory:/docker/abc\n0::/\n"), Some(400));
        assert_eq!(left("0::/\n"), None);
    }
}
