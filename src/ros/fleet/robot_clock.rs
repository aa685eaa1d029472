//! Whether a robot's clock is behind another's, judged by the order in which their messages come.

use std::time::{Duration, Instant};

use crate::mapping::Stamp;

/// Clocks that differ by fewer nanoseconds than this agree.
const TOLERANCE: Stamp = 10_000_000_000;
/// A clock is watched for this long before its rate is judged.
const WATCHED: Duration = Duration::from_secs(5);

/// The robot with the latest stamp, and that stamp.
pub(super) type Leader = (String, Stamp);

#[derive(Default)]
pub(super) struct RobotClock {
    /// Its latest message's stamp.
    pub stamp: Option<Stamp>,
    /// When it was first heard from in this run, and its stamp then.
    first: Option<(Instant, Stamp)>,
    /// The others' latest stamp when its latest message came. Its next scans are younger than that.
    others: Option<Stamp>,
    /// The robot that it is behind, and by how many nanoseconds.
    pub lag: Option<(String, Stamp)>,
}

impl RobotClock {
    /// Takes a message's stamp, and returns what to add to it to put it on the leader's clock.
    ///
    /// That is 0 for a robot whose time runs fast. It replays a recording, whose stamps are right.
    pub fn take(&mut self, stamp: Stamp, leader: Option<Leader>, now: Instant) -> Stamp {
        let others = std::mem::replace(&mut self.others, leader.as_ref().map(|leader| leader.1));
        if self.stamp.replace(stamp).is_some_and(|last| last != stamp) {
            let lag =
                |other: Stamp| Some(other.saturating_sub(stamp)).filter(|lag| *lag > TOLERANCE);
            let leader = leader.filter(|_| others.and_then(lag).is_some());
            self.lag = leader.and_then(|(name, other)| Some((name, lag(other)?)));
        }
        let (since, first) = *self.first.get_or_insert((now, stamp));
        let (watched, passed) = (now - since, stamp.saturating_sub(first) as f64 / 1e9);
        let is_live = watched >= WATCHED && passed <= 2.0 * watched.as_secs_f64();
        self.lag.as_ref().filter(|_| is_live).map_or(0, |lag| lag.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Stamp = 1_000_000_000;

    /// A robot and the leader send at these seconds. Gives the lag and the shift in the end.
    fn after(seconds: &[u32], rate: Stamp, ahead: Stamp) -> (Option<Stamp>, Stamp) {
        let (mut clock, start, mut shift) = (RobotClock::default(), Instant::now(), 0);
        for &second in seconds {
            let stamp = Stamp::from(second) * rate * SECOND;
            let leader = Some(("leader".into(), stamp + ahead * SECOND));
            shift = clock.take(stamp, leader, start + Duration::from_secs(second.into()));
        }
        (clock.lag.map(|(_, lag)| lag / SECOND), shift / SECOND)
    }

    #[test]
    fn a_clock_that_is_behind_is_noticed_and_one_that_runs_live_is_corrected() {
        assert_eq!(after(&[0, 5, 10], 1, 3600), (Some(3600), 3600));
        assert_eq!(after(&[0, 5, 10], 50, 3600), (Some(3600), 0));
        assert_eq!(after(&[0, 5, 10], 1, 3), (None, 0));
        assert_eq!(after(&[0, 5, 10], 1, -3600), (None, 0));
    }

    #[test]
    fn a_robot_that_stopped_scanning_long_ago_is_not_behind() {
        let (mut clock, now) = (RobotClock::default(), Instant::now());
        for (stamp, leader) in [(0, 0), (2, 600), (2, 700)] {
            clock.take(stamp * SECOND, Some(("other".into(), leader * SECOND)), now);
            assert_eq!(clock.lag, None);
        }
    }
}
