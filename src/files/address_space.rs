//! How much of a file this process can afford to load.

use rustix::process::{Resource, getrlimit};

/// The bytes that `ulimit -v` and `ulimit -d` still allow this process, if either is set.
pub(crate) fn address_space_left() -> Option<u64> {
    // Only Linux says how much is in use.
    let used = |label: &str| -> Option<u64> {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let kilobytes = status.lines().find_map(|line| line.strip_prefix(label))?;
        Some(kilobytes.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
    };
    let left = |(resource, label)| {
        let limit = getrlimit(resource).current?;
        Some(limit.saturating_sub(used(label).unwrap_or(0)))
    };
    let kinds = [(Resource::As, "VmSize:"), (Resource::Data, "VmData:")];
    kinds.into_iter().filter_map(left).min()
}
