//! Whether a run's first scans fit the map that was there before them.

use crate::intake::agreement::Returns;
use crate::intake::{LONGEST_FALSE_START, Shell};
use crate::mapping::Mapper;
use crate::ros::node::Log;

#[derive(Default)]
pub(super) struct BaseCheck {
    /// The map as it began, until its first scans have fitted it.
    base: Option<Mapper>,
    is_past_start: bool,
}

impl BaseCheck {
    /// Begins anew, on a map that may have been there before.
    pub fn new(base: Option<&mut Mapper>, log: &Log) -> Self {
        log.outcome("base", &Ok::<_, String>(()));
        Self {
            base: base
                .filter(|map| map.bounds().is_some())
                .map(Mapper::snapshot),
            is_past_start: false,
        }
    }

    /// Whether `map` has just had the last scan that counts.
    pub fn is_due(&self, map: &Mapper) -> bool {
        let is_over = |base: &Mapper| map.scans() > base.scans() + LONGEST_FALSE_START as u64;
        !self.is_past_start && self.base.as_ref().is_some_and(is_over)
    }

    /// True if it warns. The warning that stands after the last scan that counts stays.
    pub fn judge(&mut self, recent: &Returns, map: &Mapper, log: &Log) -> bool {
        let Some(base) = self.base.as_ref().filter(|_| !self.is_past_start) else {
            return false;
        };
        let outcome = recent.base_warning(base, Shell::Node).map_or(Ok(()), Err);
        log.outcome("base", &outcome);
        self.is_past_start = self.is_due(map);
        self.base.take_if(|_| self.is_past_start && outcome.is_ok());
        outcome.is_err()
    }

    /// Ends the warning if a correction has moved the scans onto the base.
    pub fn note_redraw(&mut self, recent: &Returns, log: &Log) {
        if self.is_past_start
            && self
                .base
                .as_ref()
                .is_some_and(|base| recent.fit(base.view()))
        {
            *self = Self::new(None, log);
        }
    }
}
