//! Notices that time has started again when there is no `/clock` to say so, or it comes late.
//!
//! One old scan or transform proves nothing, and neither may meet the other loop's data. So both
//! are held back for a moment, until it is clear whether time has jumped.

use std::time::{Duration, Instant};

use crate::mapping::{Scan, Stamp};
use crate::pose::Transform;

/// tf2 takes data that is up to this much out of order.
const LATE: Stamp = 10_000_000_000;
const HELD_FOR: Duration = Duration::from_millis(500);
const MOST_HELD: usize = 1000;

/// Whether `stamp` is too far before `newest` to be merely late.
pub(super) fn is_rewound(stamp: Stamp, newest: Stamp) -> bool {
    stamp < newest.saturating_sub(LATE)
}

/// Scans and transforms from long before the ones that preceded them.
#[derive(Default)]
pub(super) struct Suspects {
    /// Each with the index of its topic.
    pub scans: Vec<(usize, Scan)>,
    pub transforms: Vec<Transform>,
    since: Option<Instant>,
}

pub(super) enum Verdict {
    /// Time has jumped back, and the suspects are the first of the new time.
    Jump,
    /// The suspects are only old scans.
    Stragglers,
}

impl Suspects {
    /// Forgets the old transforms of a link that has gone on as before. Gives their number.
    pub fn acquit(&mut self, current: &Transform) -> usize {
        let before = self.transforms.len();
        self.transforms.retain(|old| old.child != current.child);
        before - self.transforms.len()
    }

    pub fn verdict(&mut self, now: Instant) -> Option<Verdict> {
        let held = self.scans.len() + self.transforms.len();
        if held == 0 {
            self.since = None;
            return None;
        }
        let is_over = now - *self.since.get_or_insert(now) >= HELD_FOR || held >= MOST_HELD;
        match (self.transforms.is_empty(), self.scans.is_empty()) {
            (false, false) => Some(Verdict::Jump),
            (false, true) => is_over.then_some(Verdict::Jump),
            (true, _) => is_over.then_some(Verdict::Stragglers),
        }
    }
}
