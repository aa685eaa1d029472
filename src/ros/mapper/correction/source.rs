//! What the mapper asks of a source of corrections.

use r2r::diagnostic_msgs::msg::KeyValue;

use crate::intake::{TfTree, Transform};
use crate::ros::robot::OdometryScan;
use crate::ros::server::{Reservation, Restart};
use crate::settings::Settings;

/// A source of corrections. It hands each scan to the redrawer, or cancels its reservation.
pub(in crate::ros) trait Correction {
    /// Without a reservation the scan only shows where the robot is.
    fn fuse(&mut self, scan: OdometryScan, reservation: Option<Reservation>, tree: &TfTree);

    /// Takes the messages on its own topics.
    fn receive(&mut self, tree: &TfTree);

    /// Sees each transform before the intake does. False keeps it from the intake.
    fn admits(&mut self, _transform: &Transform, _is_static: bool) -> bool {
        true
    }

    fn restart(&mut self, restart: Restart);

    fn time_has_jumped(&mut self) {}

    fn reconfigure(&mut self, _settings: &Settings) {}

    /// Whether a replay should wait for it.
    fn is_behind(&self) -> bool {
        false
    }

    /// Warns of what is wrong, and gives its values for the diagnostics.
    fn report(&mut self) -> Vec<KeyValue>;

    /// Hands on all scans and corrections that are still under way.
    fn finish(&mut self) {}
}
