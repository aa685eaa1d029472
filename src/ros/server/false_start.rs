//! Recovering from an absurd first pose.
//!
//! A live map starts with the first scan, before any other can show its pose to be wrong. If it is
//! wrong by kilometres, no later scan fits into the same map.

use crate::mapping::{Mapper, Skip};

/// A map of at most this many scans gives way when this many in a row do not fit beside them.
const MOST_DISCARDED: u64 = 2;
const REFUSALS: u32 = 10;

#[derive(Default)]
pub(super) struct FalseStart {
    /// The map as it began, if it began empty.
    blank: Option<Mapper>,
    refusals: u32,
}

impl FalseStart {
    pub fn watch(map: &mut Mapper) -> Self {
        Self {
            blank: (map.scans() == 0).then(|| map.snapshot()),
            refusals: 0,
        }
    }

    /// Takes the outcome of each scan. If it empties the map, gives the number of scans discarded.
    pub fn undo(&mut self, map: &mut Mapper, outcome: Result<(), Skip>) -> Option<u64> {
        self.refusals = match outcome {
            Err(Skip::TooManyCells) => self.refusals.saturating_add(1),
            _ => 0,
        };
        let is_due = self.refusals >= REFUSALS && (1..=MOST_DISCARDED).contains(&map.scans());
        let mut blank = self.blank.take_if(|_| is_due)?;
        blank.reconfigure(map.settings().clone()).ok()?;
        Some(std::mem::replace(map, blank).scans())
    }
}
