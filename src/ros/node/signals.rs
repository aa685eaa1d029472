//! The signals that end a node.

use std::{fs, io};

use futures::future::select_all;
use tokio::signal::unix::{Signal, SignalKind, signal};

pub(in crate::ros) struct StopSignals(Vec<Signal>);

impl StopSignals {
    /// SIGINT, SIGTERM, and SIGHUP unless the process was started to survive it, as by `nohup`.
    pub(super) fn listen() -> io::Result<Self> {
        let mut kinds = vec![SignalKind::interrupt(), SignalKind::terminate()];
        kinds.extend(Some(SignalKind::hangup()).filter(|&kind| !is_ignored(kind)));
        let signals: io::Result<_> = kinds.into_iter().map(signal).collect();
        signals.map(Self)
    }

    /// Waits for one of them.
    pub async fn received(&mut self) {
        select_all(self.0.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
    }
}

/// Linux lists the signals that a process ignores as a mask, with signal 1 in the lowest bit.
fn is_ignored(kind: SignalKind) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| (mask >> (kind.as_raw_value() - 1)) & 1 == 1)
}
