//! The checks on the poses of a CARMEN log, which come line by line, each with its scan.

use super::continuity::Continuity;
use super::link::Link;
use super::link_record::LinkRecord;
use super::repeats::PERSISTENT;
use super::step::Source;
use crate::grid::Pose;
use crate::intake::Findings;
use crate::mapping::Stamp;
use crate::settings::Settings;

/// It names faults and corrects none: no scan's pose is interpolated.
pub(crate) struct LogPoses {
    record: LinkRecord,
    /// The time of the last pose that was judged, and the stamp of the last line.
    latest: Stamp,
    previous: Option<Stamp>,
    /// The number of lines since the clock last went on.
    stalled: u32,
}

impl Default for LogPoses {
    fn default() -> Self {
        let mut record = LinkRecord::named("the log's pose".into());
        record.continuity = Continuity::of(Source::Log);
        Self {
            record,
            latest: Stamp::MIN,
            previous: None,
            stalled: 0,
        }
    }
}

impl LogPoses {
    /// Judges a line's pose, in the order of the lines. A clock that stands still tells nothing of
    /// the speed, so such lines are not judged, and after many of them the track begins anew.
    pub fn follow(
        &mut self,
        (stamp, pose): (Stamp, Pose),
        settings: &Settings,
        findings: &mut Findings,
    ) {
        if !pose.is_finite() {
            return;
        }
        let is_repeated = self.previous.replace(stamp) == Some(stamp);
        self.stalled = match is_repeated || stamp <= self.latest {
            true => self.stalled.saturating_add(1),
            false => 0,
        };
        if self.stalled >= PERSISTENT {
            self.finish(settings, findings);
            self.record.continuity = Continuity::of(Source::Log);
            self.latest = Stamp::MIN;
        } else if is_repeated {
            return;
        }
        let stamp = stamp.max(self.latest.saturating_add(1));
        self.latest = stamp;
        self.record.began.get_or_insert(stamp);
        let (unused, lidar) = (&mut Link::default(), Pose::default());
        let continuity = &mut self.record.continuity;
        if let Some(fault) = continuity.follow(unused, (stamp, pose), &lidar, settings.max_jump) {
            self.record.report(fault, settings, findings);
        }
    }

    /// Judges the last lines.
    pub fn finish(&mut self, settings: &Settings, findings: &mut Findings) {
        let continuity = &mut self.record.continuity;
        if let Some(fault) =
            continuity.finish(&mut Link::default(), &Pose::default(), settings.max_jump)
        {
            self.record.report(fault, settings, findings);
        }
    }
}
