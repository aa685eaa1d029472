//! What `mapper_node` says of itself each second.

use super::{MapperNode, sim_time};
use crate::intake::Shell;
use crate::ros::messages::key_value;
use crate::ros::node::wall_time;
use crate::ros::server::Redrawer;

impl MapperNode {
    pub(super) fn report(&mut self) {
        let (node, has_had_clock) = (&mut self.node, self.intake.clock.is_some());
        let silences = self.lidars.iter().filter_map(|lidar| {
            let (topic, silence) = (&lidar.topic, lidar.silence(node));
            (self.replays).unless_ended(node, topic, lidar.received, has_had_clock, silence)
        });
        let silence = silences.reduce(|all, next| format!("{all} | {next}"));
        node.log.outcome("silence", &silence.map_or(Ok(()), Err));
        let (clock, scan) = (self.intake.clock, self.intake.tree.scans_until);
        if let Some(advice) =
            scan.and_then(|scan| sim_time::mismatch(self.use_sim_time, clock, scan))
        {
            self.node.log.trouble("clock", advice);
        }
        self.intake.inspect();
        self.pass_on();

        let received: u64 = self.lidars.iter().map(|lidar| lidar.received).sum();
        // Under one lock, received is always fused plus dropped plus waiting.
        let progress = self.server.fusion.progress();
        let mut values = vec![
            key_value("scans_received", received),
            key_value("scans_fused", progress.fused),
            key_value("scans_waiting", self.intake.waiting() + progress.backlog),
            key_value("transforms_ignored", self.intake.transforms_ignored),
            key_value("time_jumps", self.intake.time_jumps),
        ];
        let dropped = progress.dropped.dropped().into_iter();
        values.extend(dropped.map(|(cause, count)| key_value(format!("dropped.{cause}"), count)));
        values.extend(progress.latency());
        values.extend(progress.size());
        if let Some(agreement) = progress.agreement {
            values.push(key_value("agreement", format!("{:.3}", agreement.share)));
            if let Some(warning) = agreement.warning(&self.parameters.current.0, Shell::Node) {
                self.node.log.trouble("agreement", warning);
            }
        }
        drop(progress);
        values.extend(
            self.correction
                .iter_mut()
                .flat_map(|correction| correction.report()),
        );
        values.extend(self.server.redrawer.iter().flat_map(Redrawer::diagnostics));
        let now = if self.use_sim_time {
            clock.unwrap_or(0)
        } else {
            wall_time()
        };
        self.diagnostics.report(now, self.activity(), values);
    }
}
