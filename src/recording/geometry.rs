//! What a lidar's scans look like, over a whole recording.

use crate::mapping::{Scan, Stamp};
use crate::pose::seconds;

/// Stamps that go back by more seconds than this are not just out of order.
const RESTART: f64 = 10.0;

/// The scans of one topic in one frame.
#[derive(Clone, Debug)]
pub(crate) struct Lidar {
    pub topic: String,
    pub first: Scan,
    pub count: u64,
    /// The fewest and the most.
    pub beams: (usize, usize),
    /// The earliest and the latest stamp.
    pub span: (Stamp, Stamp),
    /// The number of beams that the first scan's `angle_max` implies, if that is not its count.
    pub implied_beams: Option<f64>,
    previous: Stamp,
    longest_step_back: Stamp,
}

impl Lidar {
    pub(super) fn new(topic: &str, first: Scan, angle_max: Option<f32>) -> Self {
        let beams = first.ranges.len();
        let implied =
            |last: f32| ((f64::from(last) - first.angle_min) / first.angle_increment).round() + 1.0;
        Self {
            topic: topic.into(),
            count: 1,
            beams: (beams, beams),
            span: (first.stamp, first.stamp),
            // Many drivers give the end of the last beam's sector, which is harmless.
            implied_beams: angle_max
                .map(implied)
                .filter(|implied| (implied - beams as f64).abs() > 1.0),
            previous: first.stamp,
            longest_step_back: 0,
            first,
        }
    }

    pub(super) fn add(&mut self, scan: &Scan) {
        let beams = scan.ranges.len();
        self.count += 1;
        self.beams = (self.beams.0.min(beams), self.beams.1.max(beams));
        self.span = (self.span.0.min(scan.stamp), self.span.1.max(scan.stamp));
        self.longest_step_back = self
            .longest_step_back
            .max(self.previous.saturating_sub(scan.stamp));
        self.previous = scan.stamp;
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let (topic, back) = (&self.topic, seconds(self.longest_step_back));
        let miscount = self.implied_beams.map(|implied| {
            format!(
                "angle_max of {topic} implies {implied} beams, but a scan has {}; beams are placed \
                 by angle_min and angle_increment. If walls look bent, correct the driver",
                self.first.ranges.len()
            )
        });
        let restart = (back > RESTART).then(|| {
            format!(
                "the stamps of {topic} go back by {back:.1} s. If the clock started again, the \
                 poses of the two runs are mixed up; split the recording there"
            )
        });
        miscount.into_iter().chain(restart)
    }
}
