//! The map's own time, by which evidence ages.

use crate::mapping::Stamp;

/// A stamp this many nanoseconds before the newest is a jump of the clock, not a late scan.
const CLOCK_JUMP: Stamp = 5_000_000_000;
/// More nanoseconds than this without a scan are a pause: the robot was off, or its clock was set.
pub(crate) const LONGEST_GAP: Stamp = 30_000_000_000;

/// It follows the stamps forward while scans come, stands still in a pause and never goes back.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Clock {
    /// The newest scan's stamp.
    pub stamp: Option<Stamp>,
    /// The newest stamp before the stamps jumped back, until they return to it.
    pub before_jump: Option<Stamp>,
    /// The first stamp after the last pause, if there was one.
    pub after_pause: Option<Stamp>,
    /// Seconds of scanning since the first scan.
    pub now: f64,
}

impl Clock {
    pub fn advance(&mut self, stamp: Stamp) {
        let mut last = self.stamp.unwrap_or(stamp);
        // After a stray old stamp, or a lidar on another clock, the way back is no time at all.
        let is_leap = stamp.saturating_sub(last) > CLOCK_JUMP;
        let returns = |before: &mut Stamp| is_leap && stamp >= before.saturating_sub(CLOCK_JUMP);
        last = last.max(self.before_jump.take_if(returns).unwrap_or(last));

        let elapsed = stamp.saturating_sub(last);
        if elapsed > LONGEST_GAP {
            self.after_pause = Some(stamp);
        } else {
            self.now += elapsed.max(0) as f64 / 1e9;
        }
        self.stamp = Some(if elapsed < -CLOCK_JUMP {
            self.before_jump = self.before_jump.max(Some(last));
            stamp
        } else {
            last.max(stamp)
        });
    }

    /// Whether a scan with this stamp would follow the newest without a pause or a jump.
    pub fn is_continued_by(&self, stamp: Stamp) -> bool {
        let follows = |last| (-CLOCK_JUMP..=LONGEST_GAP).contains(&stamp.saturating_sub(last));
        self.stamp.into_iter().chain(self.before_jump).any(follows)
    }

    /// The first and the last stamp of the scans since the last pause.
    fn span(&self) -> Option<(Stamp, Stamp)> {
        let last = self.stamp?;
        let first = last.saturating_sub((self.now * 1e9) as Stamp);
        let after_pause = self.after_pause.filter(|&stamp| stamp <= last);
        Some((after_pause.unwrap_or(first), last))
    }

    /// Catches up with another map's clock. Returns what turns its times into this one's.
    ///
    /// The older map ages up to the newer one's stamp, unless a pause lies between them: then the
    /// newer is of another day or on another clock, and neither ages.
    pub fn join(&mut self, other: &Self) -> f64 {
        let Some(theirs) = other.span() else {
            return 0.0;
        };
        let ours = self.span().unwrap_or(theirs);
        let (older, newer) = if ours.1 < theirs.1 {
            (ours, theirs)
        } else {
            (theirs, ours)
        };
        let is_apart = newer.0.saturating_sub(older.1) > LONGEST_GAP;
        let lag = |(_, last): (Stamp, Stamp)| match is_apart {
            true => 0.0,
            false => newer.1.saturating_sub(last) as f64 / 1e9,
        };
        self.now += lag(ours);
        self.stamp = Some(newer.1);
        self.after_pause = Some(if is_apart {
            newer.0
        } else {
            newer.0.min(older.0)
        });
        self.now - lag(theirs) - other.now
    }
}
