//! What the front end remembers of each sensor.

use std::collections::VecDeque;

use super::view::{Changes, View, moving_points};
use super::{Status, Tracked};
use crate::slam::calibration::SweepEstimator;
use crate::slam::matching::SkewPrior;
use crate::slam::parameters::{CALM, JOLT, Tolerance};
use crate::slam::planar::{Pose2, Twist, twist_of};
use crate::slam::scan::{FilteredScan, Observation, RangeNoise, Visibility};

/// How many of a sensor's keyframes are asked whether something has moved.
const VIEWS: usize = 6;
/// The share by which a running mean follows each new value.
const FOLLOW: f64 = 0.1;

/// A sensor's latest scan.
#[derive(Clone, Copy, Debug)]
pub(super) struct LastScan {
    pub pose: Pose2,
    /// The mean velocity since the scan before, along the lidar's own axes.
    pub velocity: Twist,
    /// The turn during its sweep as the surfaces showed it, with its information.
    measured_skew: (f64, f64),
}

#[derive(Clone, Debug)]
pub(crate) struct SensorState {
    pub noise: RangeNoise,
    pub sweep: SweepEstimator,
    /// The usual seconds from one scan to the next.
    pub period: f64,
    /// The seconds by which its newest scan came later than usual.
    pub(super) silence: f64,

    scans: usize,
    last_time: f64,
    pub(super) last: Option<LastScan>,
    /// The usual share of a scan that lies on the map.
    pub(super) usual_support: f64,
    /// That share at its last scan, and the mean square of its steps from scan to scan.
    last_support: Option<f64>,
    support_steps: f64,
    /// The usual share of a keyframe that contradicts the one before, as on rough ground.
    pub(super) unrest: f64,

    /// Its latest keyframes, newest first.
    pub(super) views: VecDeque<View>,
}

impl SensorState {
    pub(super) fn new(sweep: f64) -> Self {
        Self {
            noise: RangeNoise::default(),
            sweep: SweepEstimator::new(sweep),
            period: 0.1,
            silence: 0.0,

            scans: 0,
            last_time: 0.0,
            last: None,
            usual_support: 0.8,
            last_support: None,
            support_steps: (JOLT / 2.0).powi(2),
            unrest: 0.0,

            views: VecDeque::new(),
        }
    }

    /// Learns from a new scan, and returns the seconds since the last one. A lidar turns more
    /// evenly than its stamps come, so only a clear gap counts as more than one period.
    pub(super) fn begin_scan(&mut self, observation: &Observation) -> f64 {
        if self.scans < 16 || self.scans.is_multiple_of(16) {
            self.noise.learn(&observation.returns);
        }
        let elapsed = observation.time - std::mem::replace(&mut self.last_time, observation.time);
        let skipped = f64::from(observation.skipped) * self.period;
        let elapsed = elapsed - skipped;
        let gain = (self.scans as f64).recip().max(FOLLOW / 4.0);
        match self.scans {
            0 => {}
            1 => self.period = elapsed,
            _ => self.period += (elapsed.min(3.0 * self.period) - self.period) * gain,
        }
        self.silence = if self.scans > 1 {
            elapsed - self.period
        } else {
            0.0
        };
        self.scans += 1;
        skipped
            + if self.scans > 1 && elapsed > 1.8 * self.period {
                elapsed.min(3.0 * self.period)
            } else {
                self.period
            }
    }

    /// The motion during the sweep of a scan that is expected at this pose, and how sure its turn is.
    pub(super) fn skew(
        &self,
        expected: &Pose2,
        interval: f64,
        first_velocity: Option<Twist>,
    ) -> (Twist, SkewPrior) {
        let (mean, earlier) = match self.last {
            Some(last) => (
                twist_of(&last.pose.inv_mul(expected)) / interval,
                last.velocity,
            ),
            None => (
                first_velocity.unwrap_or_default(),
                first_velocity.unwrap_or_default(),
            ),
        };
        // The mean velocity since the last scan is that of half a period ago.
        let change = (mean - earlier) / 2.0;
        let (sweep, doubt) = (self.sweep.adopted(), self.sweep.estimate(self.period).1);
        let prior = SkewPrior {
            expected: *expected,
            deviation: doubt * mean.z.abs() + (sweep.abs() + doubt) * (change.z.abs() + 0.005),
            slopes: [
                1.5 * sweep / interval,
                (0.5 * sweep.abs() + 1.5 * doubt) / interval,
            ],
        };
        (
            (mean + Twist::z() * change.z).map(|it| (it * sweep).clamp(-1.0, 1.0)),
            prior,
        )
    }

    /// Takes the outcome of a scan, with its `support` if it has enough points to have one. Returns
    /// the velocity.
    pub(super) fn end_scan(
        &mut self,
        tracked: &Tracked,
        interval: f64,
        measured_skew: (f64, f64),
        support: Option<f64>,
    ) -> Twist {
        let is_sure = tracked.status != Status::Unsure;
        let last = self.last.filter(|_| is_sure);
        let velocity = last.map_or(Twist::zeros(), |last| {
            twist_of(&last.pose.inv_mul(&tracked.pose)) / interval
        });
        if let Some(last) = last {
            // Only now is the rate known at which the lidar turned during the scan before.
            self.sweep.add(
                last.velocity.z.midpoint(velocity.z),
                last.measured_skew,
                self.period,
            );
        }
        if let Some(support) = support.filter(|_| is_sure && !self.views.is_empty()) {
            self.usual_support += 2.0 * FOLLOW * (support - self.usual_support);
        }
        self.last = Some(LastScan {
            pose: tracked.pose,
            velocity,
            measured_skew,
        });
        velocity
    }

    /// Takes the support of a scan that fits, and says whether it has dropped far more than it ever does.
    pub(super) fn is_jolted(&mut self, support: Option<f64>) -> bool {
        let last = std::mem::replace(&mut self.last_support, support);
        let drop = last.zip(support).map_or(0.0, |(last, now)| last - now);
        let usual = self.support_steps.sqrt();
        self.support_steps += FOLLOW / 2.0 * (drop * drop - self.support_steps);
        drop > JOLT.max(4.0 * usual)
    }

    /// Whether the lidar has moved far enough for a new keyframe.
    pub(super) fn is_due(&self, pose: &Pose2, spacing: Tolerance) -> bool {
        self.views
            .front()
            .is_none_or(|view| !spacing.joins(&view.pose, pose))
    }

    /// What has changed in a view beyond the usual. A surface has vanished only if an older
    /// keyframe saw it too, since the newest may show nothing but the ground.
    pub(super) fn changes(&self, view: &View) -> Changes {
        let [newest, oldest] = [self.views.front(), self.views.back()]
            .map(|old| old.map(|it| it.changes(view)).unwrap_or_default());
        let unusual = |share: f64| (share - self.unrest - CALM).max(0.0);
        Changes {
            appeared: unusual(newest.appeared),
            vanished: unusual(newest.vanished.min(oldest.vanished)),
        }
    }

    pub(super) fn forget_views(&mut self) {
        self.views.clear();
        self.last = None;
    }

    /// Takes a scan as a keyframe, and returns the part of it that stands still.
    pub(super) fn add_view(
        &mut self,
        scan: &FilteredScan,
        pose: &Pose2,
    ) -> (FilteredScan, Visibility) {
        let mut view = View::new(scan, *pose);
        if let Some(last) = self.views.front() {
            self.unrest += FOLLOW * (last.changes(&view).total() - self.unrest);
        }
        view.is_moving = moving_points(scan, &view, &self.views);
        let still = scan.without(&view.is_moving);
        let visibility = view.visibility.clone();
        self.views.truncate(VIEWS - 1);
        self.views.push_front(view);
        (still, visibility)
    }
}
