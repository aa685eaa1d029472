//! What a running node does when time steps back, by `/clock` or by the stamps alone.

use std::time::Duration;

use super::LiveIntake;
use super::suspects::Suspects;
use crate::intake::PoseChecks;
use crate::intake::stamps::order::Step;
use crate::mapping::Stamp;

/// `/clock` may report a jump this long after the stamps have shown it.
const CLOCK_LAG: Duration = Duration::from_secs(2);

impl LiveIntake {
    /// `is_in_use` says that the node runs on this clock.
    pub fn on_clock(&mut self, time: Stamp, is_in_use: bool, now: Duration) {
        let before = self
            .clock
            .replace(time)
            .filter(|before| time < *before && is_in_use);
        let is_news = |jumped| now.saturating_sub(jumped) >= CLOCK_LAG;
        if let Some(from) = before
            && self.jumped_ahead_of_clock.take().is_none_or(is_news)
        {
            self.jump(
                "/clock",
                Step {
                    from,
                    to: time,
                    index: 0,
                },
                now,
            );
        }
    }

    /// Decides on the messages that are held back, as far as it can.
    pub(super) fn judge_suspects(&mut self, now: Duration) {
        let scans = || self.lidars.iter().map(|lidar| &lidar.suspects);
        let are_scans_held = scans().any(|scans| scans.len() > 0);
        let are_scans_overdue = scans().any(|scans| scans.is_overdue(now));
        let has_jumped = |tf: &Suspects<_>| match tf.is_overdue(now) {
            true => are_scans_held || tf.is_far_back(),
            false => {
                are_scans_overdue || (are_scans_held && (tf.has_stepped() || tf.is_far_back()))
            }
        };
        let mut links = self.links.iter().filter(|link| has_jumped(&link.suspects));
        if let Some((step, name)) =
            links.find_map(|link| Some((link.suspects.step()?, link.name())))
        {
            self.jumped_ahead_of_clock = Some(now);
            return self.jump(&name, step, now);
        }

        // What is left has stepped back on its own, or is only late.
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            let Some(step) = link
                .suspects
                .step()
                .filter(|_| link.suspects.is_overdue(now))
            else {
                continue;
            };
            if link.suspects.has_stepped() {
                step.note_alone(&link.name(), &mut self.findings);
                self.pose_checks = PoseChecks::default();
                if let Some(link) = self.tree.link_mut(&link.frames.0, &link.frames.1) {
                    link.forget_from(step.to);
                }
            }
            for transform in link.suspects.release() {
                self.insert_posing(index, &transform);
            }
        }
        for index in 0..self.lidars.len() {
            let lidar = &mut self.lidars[index];
            let Some(step) = lidar
                .suspects
                .step()
                .filter(|_| lidar.suspects.is_overdue(now))
            else {
                continue;
            };
            if lidar.suspects.has_stepped() {
                step.note_alone(&lidar.topic, &mut self.findings);
            }
            for scan in lidar.suspects.release() {
                self.enqueue(scan, now);
            }
        }
    }

    fn jump(&mut self, name: &str, step: Step, now: Duration) {
        self.time_jumps += 1;
        self.findings.note("time_jump", "", || {
            format!(
                "time jumped back: {}. Dynamic tf and waiting scans were cleared; the map and \
                 static tf stay",
                step.describe(name)
            )
        });
        self.start_over(now);
    }

    /// Forgets all that is dated by the old time. The messages that are held begin the new.
    pub fn start_over(&mut self, now: Duration) {
        self.flush("time_jump");
        self.tree.clear_dynamic();
        self.pose_checks = PoseChecks::default();
        for index in 0..self.links.len() {
            let transforms = self.links[index].suspects.release();
            self.links[index].suspects = Suspects::after(transforms.iter().map(|tf| tf.stamp));
            transforms
                .iter()
                .for_each(|transform| self.insert_posing(index, transform));
        }
        for index in 0..self.lidars.len() {
            let scans = self.lidars[index].suspects.release();
            self.lidars[index].suspects = Suspects::after(scans.iter().map(|scan| scan.stamp));
            scans.into_iter().for_each(|scan| self.enqueue(scan, now));
        }
    }
}
