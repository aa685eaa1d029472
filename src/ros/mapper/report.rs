//! What `mapper_node` says of itself each second.

use super::MapperNode;
use crate::intake::Shell;
use crate::ros::messages::key_value;
use crate::ros::server::Redrawer;

impl MapperNode {
    pub(super) fn report(&mut self) {
        self.robot.inspect(&mut self.node);
        self.pass_on();

        let (received, intake) = (self.robot.received(), &self.robot.intake);
        // Under one lock, received is always fused plus dropped plus waiting.
        let progress = self.server.fusion.progress();
        let mut values = vec![
            key_value("scans_received", received),
            key_value("scans_fused", progress.fused),
            key_value("scans_waiting", intake.waiting() + progress.backlog),
            key_value("transforms_ignored", intake.transforms_ignored),
            key_value("time_jumps", intake.time_jumps),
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
        self.diagnostics
            .report(self.robot.now(), self.activity(), values);
    }
}
