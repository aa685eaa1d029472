//! Poses that share a stamp and differ.
//!
//! Localisers do that now and then, when they correct a pose that they have dated ahead. It is a
//! fault only if it goes on.

use super::step::Step;
use crate::grid::Pose;
use crate::mapping::Stamp;

/// This many changes under one stamp, or this many stamps in a row with two poses, are a fault.
pub(super) const PERSISTENT: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RepeatFault {
    StampStandsStill(Stamp),
    TwoPublishers(Stamp),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Repeats {
    changes: u32,
    contradicted_stamps: u32,
    is_contradicted: bool,
    /// Until it is reported.
    pub fault: Option<RepeatFault>,
}

impl Repeats {
    pub fn on_new_stamp(&mut self) {
        self.changes = 0;
        if !std::mem::take(&mut self.is_contradicted) {
            self.contradicted_stamps = 0;
        }
    }

    /// Whether the latest stamp does.
    pub fn stands_still(&self) -> bool {
        self.changes >= PERSISTENT
    }

    pub fn on_repeat(&mut self, stamp: Stamp, old: &Pose, new: &Pose) {
        self.changes = self.changes.saturating_add((!old.is_same(new)).into());
        if !self.is_contradicted && !Step::between(old, new).is_standing() {
            self.is_contradicted = true;
            self.contradicted_stamps = self.contradicted_stamps.saturating_add(1);
        }
        if self.stands_still() {
            self.fault
                .get_or_insert(RepeatFault::StampStandsStill(stamp));
        } else if self.contradicted_stamps >= PERSISTENT {
            self.fault.get_or_insert(RepeatFault::TwoPublishers(stamp));
        }
    }
}
