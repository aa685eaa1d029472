//! Tells a clock that steps back from a message that is late, early or repeated.

use std::collections::VecDeque;

use crate::intake::{Findings, seconds};
use crate::mapping::Stamp;

/// The stamps that are remembered.
const HISTORY: usize = 8;
/// This many stamps in a row that go on from an earlier time show that the clock has stepped back.
const STEP_STAMPS: usize = 3;
/// Stamps that are out of order by less than this only jitter.
const JITTER: u64 = 10_000_000;
/// Up to this many stamps in a row can be strays, if they are this far ahead of the others.
const STRAYS: (usize, u64) = (3, 2_000_000_000);
/// A driver may split a sweep into this many scans with one stamp.
const MOST_REPEATS: u32 = 2;

/// The median time between stamps in order. `None` of too few.
pub(crate) fn usual_period(stamps: impl Iterator<Item = Stamp> + Clone) -> Option<u64> {
    let pairs = stamps.clone().zip(stamps.skip(1));
    let mut periods: Vec<_> = pairs.map(|(a, b)| b.abs_diff(a)).collect();
    periods.sort_unstable();
    (periods.len() >= 3).then(|| periods[(periods.len() - 1) / 2])
}

/// A clock that went from one stamp back to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Step {
    pub from: Stamp,
    pub to: Stamp,
    /// The number of stamps before it.
    pub index: u64,
}

impl Step {
    /// The step in words. `name` is the lidar or the link.
    pub fn describe(&self, name: &str) -> String {
        format!(
            "the stamps of {name} go back by {:.3} s at {:.3} s",
            seconds(self.from.saturating_sub(self.to)),
            seconds(self.from)
        )
    }

    /// Notes a step that the scans and the poses do not share.
    pub fn note_alone(&self, name: &str, findings: &mut Findings) {
        findings.note("stamps_step_back", name, || {
            format!(
                "{}. If only this clock did, scans and poses no longer match from there; keep the \
                 robot's clocks in step",
                self.describe(name)
            )
        });
    }
}

/// Says that a link's stamp was far ahead.
pub(crate) fn describe_stray(name: &str, stamp: Stamp) -> String {
    format!(
        "{name} has a pose stamped {:.3} s, far ahead of those around it; such poses are ignored. \
         Check its publisher's clock",
        seconds(stamp)
    )
}

/// Says that a topic has scans stamped 0.
pub(crate) fn describe_unstamped(topic: &str) -> String {
    format!(
        "{topic} has scans stamped 0. They get the latest pose, as in tf2, which smears walls \
         while the robot moves; have the driver stamp them"
    )
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Order {
    /// The stamp goes on from those before, or fills a hole between them. Any that were
    /// [`Behind`](Self::Behind) were only late.
    Ordinary,
    /// It is the same as several before it.
    Frozen,
    /// It is earlier than those before. The next ones will show why.
    Behind,
    /// It and those that were [`Behind`](Self::Behind) go on from an earlier time.
    SteppedBack(Step),
    /// It shows that these, each with its index, were far ahead.
    AfterStrays(Vec<(u64, Stamp)>),
}

/// The stamps of one lidar or link, in the order in which they come.
#[derive(Clone, Debug, Default)]
pub(crate) struct StampOrder {
    /// Rising stamps, each with its index.
    history: VecDeque<(u64, Stamp)>,
    behind: Vec<(u64, Stamp)>,
    repeats: u32,
    count: u64,
}

impl StampOrder {
    pub fn judge(&mut self, stamp: Stamp) -> Order {
        let entry = (self.count, stamp);
        self.count += 1;
        let newest = self
            .history
            .back()
            .map_or(Stamp::MIN, |(_, newest)| *newest);
        if let Some(&(_, last)) = self.behind.last() {
            if stamp == last {
                return Order::Behind;
            } else if stamp > last && (stamp < newest || self.is_ordinary(last, stamp)) {
                self.behind.push(entry);
                return self.confirm_step(newest);
            }
            self.behind.clear();
        }
        self.repeats = if stamp == newest {
            self.repeats.saturating_add(1)
        } else {
            0
        };
        if stamp == newest {
            return if self.repeats >= MOST_REPEATS {
                Order::Frozen
            } else {
                Order::Ordinary
            };
        }
        if stamp < newest && newest.abs_diff(stamp) < JITTER {
            return Order::Ordinary;
        }
        let place = self.history.partition_point(|(_, known)| *known <= stamp);
        let mut order = Order::Ordinary;
        if let Some(&(_, next)) = self.history.get(place) {
            let before = place.checked_sub(1).map(|index| self.history[index].1);
            let is_hole = before.is_some_and(|before| !self.is_ordinary(before, next));
            if !is_hole || self.history.len() - place > STRAYS.0 {
                self.behind.push(entry);
                return Order::Behind;
            }
            let ahead = Vec::from(self.history.split_off(place));
            if next.abs_diff(stamp) > STRAYS.1 {
                order = Order::AfterStrays(ahead);
            }
        }
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back(entry);
        order
    }

    fn confirm_step(&mut self, newest: Stamp) -> Order {
        if self.behind.len() < STEP_STAMPS {
            return Order::Behind;
        }
        let (index, to) = self.behind[0];
        let before = std::mem::replace(&mut self.history, self.behind.drain(..).collect());
        if index < STRAYS.0 as u64 && newest.abs_diff(to) > STRAYS.1 {
            return Order::AfterStrays(before.into());
        }
        Order::SteppedBack(Step {
            from: newest,
            to,
            index,
        })
    }

    /// Whether one stamp may follow another with none missing between them.
    fn is_ordinary(&self, from: Stamp, to: Stamp) -> bool {
        let usual = usual_period(self.history.iter().map(|(_, stamp)| *stamp));
        usual.is_some_and(|usual| to.abs_diff(from) <= usual.saturating_add(usual / 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is out of the ordinary among stamps in tenths of a second, after ten sound ones.
    fn faults(tenths: &[Stamp]) -> Vec<Order> {
        let mut order = StampOrder::default();
        let stamps = (100..110).chain(tenths.iter().copied());
        let all = stamps.map(|stamp| order.judge(stamp * 100_000_000));
        all.filter(|order| !matches!(order, Order::Ordinary | Order::Behind))
            .collect()
    }

    #[test]
    fn a_step_back_is_found_whatever_its_size() {
        for to in [108, 105, 50, -4000] {
            let step = Step {
                from: 10_900_000_000,
                to: to * 100_000_000,
                index: 10,
            };
            assert_eq!(
                faults(&[to, to + 1, to + 2, to + 3]),
                [Order::SteppedBack(step)]
            );
        }
    }

    #[test]
    fn late_messages_and_two_publishers_with_a_lag_are_no_step() {
        assert_eq!(
            faults(&[111, 110, 112, 114, 115, 113, 116, 3, 117, 118]),
            []
        );
        assert_eq!(faults(&[120, 110, 111, 112, 113, 124, 114, 115, 116]), []);
        assert_eq!(faults(&[100, 110, 101, 111, 102, 112, 103, 113]), []);
    }

    #[test]
    fn strays_are_known_by_the_stamp_after_them_and_a_pause_is_none() {
        let strays = vec![(10, 900_000_000_000), (11, 900_100_000_000)];
        assert_eq!(
            faults(&[9000, 9001, 112, 113]),
            [Order::AfterStrays(strays)]
        );
        assert_eq!(faults(&[9000, 9001, 9002, 9003, 9004]), []);
    }

    #[test]
    fn the_third_scan_with_one_stamp_is_frozen() {
        assert_eq!(
            faults(&[109, 110, 110, 110, 110, 111]),
            [Order::Frozen, Order::Frozen]
        );
    }
}
