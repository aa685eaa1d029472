//! The checks on the poses of a CARMEN log, which come line by line, each with its scan.

use super::continuity::Source;
use super::link::Link;
use super::link_record::LinkRecord;
use crate::grid::Pose;
use crate::intake::Findings;
use crate::mapping::Stamp;
use crate::settings::Settings;

/// It names faults and mends none: no scan's pose is interpolated.
pub(crate) struct LogPoses {
    record: LinkRecord,
    latest: Stamp,
}

impl Default for LogPoses {
    fn default() -> Self {
        let mut record = LinkRecord::named("the log's pose".into());
        record.continuity.source = Source::Log;
        Self {
            record,
            latest: Stamp::MIN,
        }
    }
}

impl LogPoses {
    /// Judges a line's pose, unless the log's clock has never run. The order of the lines counts.
    pub fn follow(
        &mut self,
        (stamp, pose): (Stamp, Pose),
        settings: &Settings,
        findings: &mut Findings,
    ) {
        let has_run = self.record.began != Some(self.latest) || stamp > self.latest;
        if !has_run || !pose.is_finite() {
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
