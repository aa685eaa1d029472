//! Holds back messages that are older than those before them.
//!
//! One such message proves nothing, but if the clock has stepped back it must not meet the data
//! from before the step. So it waits for a moment, until the next ones show which it is.

use std::time::Duration;

use crate::intake::stamps::order::{Order, StampOrder, Step};
use crate::mapping::Stamp;

/// tf2 takes data that is up to this much out of order.
const LATE: Stamp = 10_000_000_000;
const HELD_FOR: Duration = Duration::from_millis(500);
const MOST_HELD: usize = 1000;

/// A message that need not wait, and those before it that have turned out to be only late.
pub(super) struct Cleared<T> {
    pub late: Vec<T>,
    /// Whether those are too old to be of use.
    pub are_stale: bool,
    pub message: T,
    pub order: Order,
}

/// The suspects among the messages of one lidar or link.
pub(super) struct Suspects<T> {
    order: StampOrder,
    held: Vec<T>,
    /// When the first was held, and the step back to it.
    first: Option<(Duration, Step)>,
    /// Whether the stamps go on from there.
    has_stepped: bool,
    newest: Stamp,
}

impl<T> Suspects<T> {
    /// For a stream that has had these stamps so far.
    pub fn after(stamps: impl IntoIterator<Item = Stamp>) -> Self {
        let (mut order, mut newest) = (StampOrder::default(), Stamp::MIN);
        for stamp in stamps {
            order.judge(stamp);
            newest = stamp;
        }
        Self {
            order,
            held: Vec::new(),
            first: None,
            has_stepped: false,
            newest,
        }
    }

    pub fn offer(&mut self, stamp: Stamp, message: T, now: Duration) -> Option<Cleared<T>> {
        if self.is_far_back() && stamp >= self.newest {
            (self.order, self.has_stepped) = (Self::after([self.newest]).order, false);
        }
        let order = self.order.judge(stamp);
        self.has_stepped |= matches!(order, Order::SteppedBack(_));
        if self.has_stepped || order == Order::Behind {
            let step = Step {
                from: self.newest,
                to: stamp,
                index: 0,
            };
            self.first.get_or_insert((now, step));
            self.held.push(message);
            return None;
        }
        let are_stale = self.is_far_back() && stamp >= self.newest;
        self.newest = stamp;
        Some(Cleared {
            late: self.release(),
            are_stale,
            message,
            order,
        })
    }

    pub fn len(&self) -> usize {
        self.held.len()
    }

    /// The step back to the first that is held.
    pub fn step(&self) -> Option<Step> {
        self.first.map(|(_, step)| step)
    }

    pub fn has_stepped(&self) -> bool {
        self.has_stepped
    }

    /// Whether those held are too old to be merely late.
    pub fn is_far_back(&self) -> bool {
        self.step()
            .is_some_and(|step| step.to < step.from.saturating_sub(LATE))
    }

    pub fn is_overdue(&self, now: Duration) -> bool {
        let is_over = |(since, _)| now.saturating_sub(since) >= HELD_FOR;
        self.first.is_some_and(is_over) || self.held.len() >= MOST_HELD
    }

    pub fn release(&mut self) -> Vec<T> {
        if let Some((_, step)) = self.first.take()
            && std::mem::take(&mut self.has_stepped)
        {
            self.newest = step.to;
        }
        std::mem::take(&mut self.held)
    }
}
