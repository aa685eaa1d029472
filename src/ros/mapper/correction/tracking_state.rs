//! How `refine` is doing, for the log and the diagnostics.

use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::KeyValue;

use crate::intake::seconds;
use crate::mapping::Stamp;
use crate::ros::messages::key_value;
use crate::ros::node::Log;
use crate::slam::Diagnostic;

/// A few unsure scans are no cause for a warning, since odometry carries them.
const PATIENCE: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct TrackingState {
    /// If the newest scan's place is unknown, the stamp of the first such scan, and when it came.
    lost_since: Option<(Stamp, Instant)>,
    /// Whether the robot has been placed since tracking was last begun.
    pub was_placed: bool,
    pub loops: usize,
    /// The keyframes that the back end has yet to take.
    pub keyframes_waiting: usize,
    /// What is wrong at present.
    pub diagnostics: Vec<Diagnostic>,
}

impl TrackingState {
    pub fn is_tracking(&self) -> bool {
        self.was_placed && self.lost_since.is_none()
    }

    pub fn start_anew(&mut self) {
        (self.lost_since, self.was_placed, self.keyframes_waiting) = (None, false, 0);
    }

    pub fn note_placed(&mut self) {
        (self.lost_since, self.was_placed) = (None, true);
    }

    pub fn note_unplaced(&mut self, stamp: Stamp) {
        self.lost_since.get_or_insert((stamp, Instant::now()));
    }

    /// Warns of what is wrong, and gives the values for the diagnostics.
    pub fn report(&self, log: &Log) -> Vec<KeyValue> {
        const CURE: &str = "give its pose on initialpose (2D Pose Estimate in RViz)";
        if let Some((stamp, since)) = self.lost_since
            && since.elapsed() >= PATIENCE
        {
            let warning = if self.was_placed {
                format!(
                    "tracking is lost since {:.3} s, so nothing is drawn; check the lidar's view, \
                     and drive the robot back to a mapped place or {CURE}",
                    seconds(stamp)
                )
            } else {
                format!(
                    "the robot is not found on the map yet, so nothing is drawn; {CURE}, or drive \
                     it a few metres"
                )
            };
            log.trouble("lost", warning);
        }
        // The other kinds are warned of once, as they tell of what has passed.
        let lasting = self.diagnostics.iter().filter(|it| it.is_lasting());
        lasting.for_each(|warning| log.trouble(warning.kind, warning));
        vec![
            key_value("tracking", u8::from(self.is_tracking())),
            key_value("loops_closed", self.loops),
        ]
    }
}
