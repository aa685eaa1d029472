//! How far to trust the odometry, and what the scans have shown to be wrong with it.

use nalgebra::Complex;

use crate::slam::planar::{Information, Pose2, information, is_near, pose2, separation};

/// What is known of a lidar's pose before matching. Only its changes from scan to scan count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Hint {
    /// The lidar in the odometry's frame.
    Odometry(Pose2),
    /// The lidar on the robot, of whose motion nothing is known.
    Mount(Pose2),
}

impl Hint {
    pub fn pose(self) -> Pose2 {
        let (Self::Odometry(pose) | Self::Mount(pose)) = self;
        pose
    }

    /// The motion up to a later hint, if both are odometry.
    pub(super) fn motion_to(self, later: Self) -> Option<Pose2> {
        match (self, later) {
            (Self::Odometry(from), Self::Odometry(to)) => Some(from.inv_mul(&to)),
            _ => None,
        }
    }
}

/// The standard deviations of a motion that ordinary odometry reports, in metres and radians.
fn deviations(motion: &Pose2) -> [f64; 2] {
    let (metres, radians) = separation(motion, &Pose2::identity());
    [
        0.015 + 0.08 * metres + 0.05 * radians,
        0.02 + 0.05 * metres + 0.15 * radians,
    ]
}

/// The information of a motion that odometry reports.
pub(super) fn trust(motion: &Pose2) -> Information {
    let [metres, radians] = deviations(motion);
    information(metres, radians)
}

/// How well the odometry has agreed with the scans. Scans mislead too, where they strike the ground
/// or a crowd, so odometry with a good record is not overruled lightly.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    /// The running medians of its errors in position and heading, in units of [`deviations`].
    usual_errors: [f64; 2],
    /// The shares of the steps with far larger errors in each.
    fault_rates: [f64; 2],
    steps: f64,
}

impl Default for Record {
    fn default() -> Self {
        Self {
            usual_errors: [0.5; 2],
            fault_rates: [0.05; 2],
            steps: 20.0,
        }
    }
}

impl Record {
    fn errors(reported: &Pose2, matched: &Pose2) -> [f64; 2] {
        let ((metres, radians), deviations) = (separation(reported, matched), deviations(reported));
        [metres / deviations[0], radians / deviations[1]]
    }

    fn faults(&self, errors: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|i| f64::from(errors[i] > 6.0 * self.usual_errors[i]))
    }

    /// By how much better a match must fit for its position, and for its heading, to be believed
    /// over the odometry's. The rarer such a fault has been, the more.
    pub fn margins(&self, reported: &Pose2, matched: &Pose2) -> [f64; 2] {
        let faults = self.faults(Self::errors(reported, matched));
        [0, 1].map(|i| faults[i] * (0.003 / self.fault_rates[i]).min(0.4))
    }

    pub fn add(&mut self, reported: &Pose2, matched: &Pose2) {
        // Standing still proves nothing.
        if [reported, matched]
            .iter()
            .all(|motion| is_near(motion, &Pose2::identity(), 0.01, 0.01))
        {
            return;
        }
        self.steps = (self.steps + 1.0).min(2000.0);
        let errors = Self::errors(reported, matched);
        for (i, fault) in self.faults(errors).into_iter().enumerate() {
            self.fault_rates[i] += (fault - self.fault_rates[i]) / self.steps;
            let usual = &mut self.usual_errors[i];
            *usual =
                (*usual * if errors[i] > *usual { 1.02 } else { 0.98 }).clamp([0.25, 0.1][i], 2.0);
        }
    }
}

/// A motion as a lidar sees it that is upside down.
fn mirrored(motion: &Pose2) -> Pose2 {
    let step = motion.translation;
    pose2(step.x, -step.y, -motion.rotation.angle())
}

/// The turn and scale that take the odometry's steps to the matched ones. A lidar that is mounted
/// at another yaw than tf says turns every step, one that is upside down mirrors it, and a wrong
/// wheel size scales it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Calibration {
    /// The sum of the directions of matched steps relative to reported ones, weighted by length:
    /// as reported, and mirrored.
    turns: [Complex<f64>; 2],
    reported: f64,
    matched: f64,
    /// The radians that scans and odometry have turned the same way, and opposite ways.
    rotations: [f64; 2],
}

impl Calibration {
    /// Learns from one motion, which the scans alone must have determined.
    pub fn add(&mut self, reported: &Pose2, matched: &Pose2) {
        let [said, seen] = [reported, matched].map(|motion| motion.rotation.angle());
        if said.abs() > 0.05 && (0.7..1.4).contains(&(seen / said).abs()) {
            self.rotations[usize::from(said * seen < 0.0)] += said.abs();
        }
        let [from, to] = [reported, matched].map(|motion| motion.translation.vector);
        let is_comparable = (0.7..1.4).contains(&(to.norm() / from.norm()));
        // In a turn, an error in the lidar's position moves it too.
        if is_comparable && from.norm() > 0.05 && reported.rotation.angle().abs() < from.norm() {
            let mirrored = mirrored(reported).translation.vector;
            for (turn, from) in self.turns.iter_mut().zip([from, mirrored]) {
                *turn += Complex::new(from.dot(&to), from.perp(&to)) / to.norm();
            }
            self.reported += from.norm();
            self.matched += to.norm();
        }
    }

    /// By how many radians the lidar is turned from its assumed mount, once the steps agree on it.
    pub fn mount_error(&self) -> Option<f64> {
        let turn = self.turns[usize::from(self.is_mirrored())];
        let is_agreed = turn.re.hypot(turn.im) > 0.7 * self.reported;
        (is_agreed && self.reported > 0.5).then(|| -turn.im.atan2(turn.re))
    }

    /// Whether the scans turn one way when the odometry turns the other.
    pub fn is_mirrored(&self) -> bool {
        self.rotations[1] > 0.5 + 4.0 * self.rotations[0]
    }

    /// The motion that a reported one stands for.
    pub fn correct(&self, reported: &Pose2) -> Pose2 {
        let reported = if self.is_mirrored() {
            mirrored(reported)
        } else {
            *reported
        };
        // As if 5 m had been measured without error, so that the first steps count little.
        let scale = (self.matched + 5.0) / (self.reported + 5.0);
        let turn = Pose2::rotation(-self.mount_error().unwrap_or(0.0)).rotation;
        let step = turn * reported.translation.vector * scale;
        Pose2::from_parts(step.into(), reported.rotation)
    }
}
