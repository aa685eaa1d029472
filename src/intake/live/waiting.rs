//! Live scans, waiting for tf that comes late.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use crate::intake::{Dropped, NoPose, TfTree, frame_name, locate};
use crate::mapping::{PosedScan, Scan, Stamp};
use crate::settings::Settings;

/// How long a scan waits for transforms that are older than those that have come.
const REORDERING: Duration = Duration::from_secs(1);

/// A bounded queue. Each scan leaves it exactly once, posed or dropped, and each lidar's scans
/// leave in order. Times are durations since any fixed moment, on a steady clock.
pub(crate) struct Waiting {
    /// How many scans may wait.
    pub capacity: usize,
    /// How long each may wait.
    pub timeout: Duration,
    /// Scans after this stamp wait a moment, because their poses may yet be taken back.
    pub doubtful_after: Option<Stamp>,
    scans: VecDeque<(Scan, Duration)>,
}

impl Waiting {
    pub fn new(capacity: usize, timeout: Duration) -> Self {
        Self {
            capacity,
            timeout,
            doubtful_after: None,
            scans: VecDeque::new(),
        }
    }

    /// Adds a scan. [`pop`](Self::pop) enforces the capacity.
    pub fn push(&mut self, mut scan: Scan, now: Duration) {
        scan.frame = frame_name(&scan.frame).into();
        self.scans.push_back((scan, now));
    }

    /// Takes out the scan with this frame and stamp. False if it has left already.
    pub(super) fn remove(&mut self, frame: &str, stamp: Stamp) -> bool {
        let is_it = |(scan, _): &(Scan, _)| scan.frame == frame && scan.stamp == stamp;
        let index = self.scans.iter().rposition(is_it);
        index.and_then(|index| self.scans.remove(index)).is_some()
    }

    /// The number of scans that have not left yet.
    pub fn len(&self) -> usize {
        self.scans.len()
    }

    /// The next scan whose fate is decided. Call it until it gives `None`, after every scan and
    /// transform and as time passes. With `now` at `Duration::MAX` it empties the queue.
    pub fn pop(
        &mut self,
        tree: &TfTree,
        settings: &Settings,
        now: Duration,
    ) -> Option<Result<PosedScan, Dropped>> {
        let is_full = self.scans.len() > self.capacity;
        // A lidar without tf must not hold up the others.
        let mut blocked = HashSet::new();
        let (index, outcome) =
            self.scans
                .iter()
                .enumerate()
                .find_map(|(index, (scan, since))| {
                    if blocked.contains(&scan.frame) {
                        return None;
                    }
                    if let Err(skip) = scan.check() {
                        return Some((index, Err(Dropped::Skip(skip))));
                    }
                    let lidar_at = |stamp| tree.lookup(settings.frame(), &scan.frame, stamp);
                    let waited = now.saturating_sub(*since);
                    let is_overdue = waited >= self.timeout;
                    let is_doubtful = self.doubtful_after.is_some_and(|after| scan.stamp > after)
                        && waited < REORDERING;
                    let outcome = match locate(scan, settings, lidar_at) {
                        Ok(located)
                            if is_overdue
                                || is_full
                                || !(is_doubtful
                                    || located.end_pose.as_ref().is_err_and(may_come)) =>
                        {
                            Ok(located)
                        }
                        Err(why)
                            if is_overdue
                                || (!may_come(&why) && (is_full || waited >= REORDERING)) =>
                        {
                            Err(Dropped::NoPose(why))
                        }
                        Err(why) if is_full => Err(Dropped::QueueFull(why)),
                        _ => {
                            blocked.insert(&scan.frame);
                            return None;
                        }
                    };
                    Some((index, outcome))
                })?;
        let (scan, _) = self.scans.remove(index)?;
        Some(outcome.map(|located| located.apply(scan)))
    }
}

/// tf comes nearly in order of time, so a scan from before a link's newest sample soon waits in vain.
fn may_come(why: &NoPose) -> bool {
    match why {
        NoPose::OutOfSpan { span, stamp, .. } => span.is_none_or(|(first, _)| *stamp >= first),
        NoPose::Gap { .. } => false,
        NoPose::Unconnected { .. } => true,
    }
}
