//! What is wrong with a robot's odometry, mounts and clocks, and the model that allows for it.

mod odometry_noise;
mod sweep;

pub(crate) use odometry_noise::OdometryNoise;
pub(crate) use sweep::SweepEstimator;

use super::parameters::{
    MODEL_ERROR, MOUNT_PRIOR, ODOMETRY_PRIOR, SIGNIFICANT, TIME_PRIOR, Tolerance, tolerance,
};
use super::planar::{Pose2, Twist, Vec2, coordinates};

/// Three parameters, which the optimiser treats as it treats a pose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Parameters {
    /// The values that the robot states.
    pub given: Twist,
    /// The standard deviations before the drive.
    pub prior: Twist,
    pub estimate: Twist,
    pub deviation: Twist,
    /// The estimate as it was before the present optimisation.
    pub held: Twist,
    /// The part of `deviation` that no drive takes away.
    pub model_error: Twist,
}

impl Parameters {
    fn new(given: Twist, prior: [f64; 3], model_error: [f64; 3]) -> Self {
        Self {
            given,
            prior: prior.into(),
            estimate: given,
            held: given,
            deviation: prior.into(),
            model_error: model_error.into(),
        }
    }

    /// The given values, unless the drive has shown the three together to be wrong. Then each
    /// estimate is taken that differs by more than its standard deviation.
    pub fn adopted(&self) -> Twist {
        let scores = (self.estimate - self.given).component_div(&self.deviation);
        // Each of the three squared scores is about 1 by chance.
        let is_wrong = scores.norm_squared() > SIGNIFICANT.powi(2) + 3.0;
        let adopt = |estimate, given, score: f64| {
            if is_wrong && score.abs() > 1.0 {
                estimate
            } else {
                given
            }
        };
        self.estimate.zip_zip_map(&self.given, &scores, adopt)
    }
}

/// The odometry's errors, and each sensor's mount and time offset.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Calibration {
    /// First the factors by which the odometry's distances and turns must be multiplied, and the
    /// radians to add for each metre. Then, for each sensor, its mount and its time offset.
    pub blocks: Vec<Parameters>,
    /// For each sensor, whether it turns the other way than the odometry.
    pub is_mirrored: Vec<bool>,
    pub noise: OdometryNoise,
}

/// What the model of one odometry reading needs, in the order of [`Calibration::blocks_of`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct OdometryModel {
    pub values: [Twist; 5],
    is_mirrored: bool,
}

impl Default for Calibration {
    fn default() -> Self {
        let gains = Parameters::new(Twist::new(1.0, 1.0, 0.0), ODOMETRY_PRIOR, [0.0; 3]);
        Self {
            blocks: vec![gains],
            is_mirrored: Vec::new(),
            noise: OdometryNoise::default(),
        }
    }
}

impl Calibration {
    pub fn sensors(&self) -> usize {
        self.is_mirrored.len()
    }

    /// `time_offset` is the seconds from a scan's stamp to the middle of its sweep.
    pub fn add_sensor(&mut self, mount: &Pose2, time_offset: f64) {
        let [metres, radians, seconds] = MODEL_ERROR;
        // Only the first value of the timing block is used.
        let timing = Parameters::new(Twist::x() * time_offset, [TIME_PRIOR; 3], [seconds; 3]);
        let mount = Parameters::new(coordinates(mount), MOUNT_PRIOR, [metres, metres, radians]);
        self.blocks.extend([mount, timing]);
        self.is_mirrored.push(false);
    }

    /// Takes newer estimates, which may lack the latest sensors.
    pub fn update(&mut self, newer: &Self) {
        self.blocks[..newer.blocks.len()].copy_from_slice(&newer.blocks);
        self.is_mirrored[..newer.sensors()].copy_from_slice(&newer.is_mirrored);
        self.noise = newer.noise;
    }

    pub fn gains(&self) -> &Parameters {
        &self.blocks[0]
    }

    pub fn mount(&self, sensor: usize) -> &Parameters {
        &self.blocks[1 + 2 * sensor]
    }

    pub fn timing(&self, sensor: usize) -> &Parameters {
        &self.blocks[2 + 2 * sensor]
    }

    /// By how much a sensor's motion may differ from the odometry's, because the calibration is not yet known.
    pub fn doubt(&self, sensor: usize, motion: Tolerance) -> Tolerance {
        let (gains, mount) = (self.gains().deviation, self.mount(sensor).deviation);
        tolerance(
            gains.x * motion.metres + mount.xy().max() * motion.radians,
            gains.y * motion.radians,
        )
    }

    /// Takes a large step in a mount's yaw, from which the optimiser can go on.
    pub fn turn_mount(&mut self, sensor: usize, radians: f64) {
        let signed = if self.is_mirrored[sensor] {
            -radians
        } else {
            radians
        };
        let mount = &mut self.blocks[1 + 2 * sensor];
        mount.estimate.z = mount.given.z
            + Pose2::rotation(mount.estimate.z + signed - mount.given.z)
                .rotation
                .angle();
    }

    pub fn adopted_mount(&self, sensor: usize) -> Pose2 {
        pose_of(&self.mount(sensor).adopted())
    }

    /// The blocks on which the motion from a scan of one sensor to a scan of another depends.
    pub fn blocks_of([from, to]: [usize; 2]) -> [usize; 5] {
        [0, 1 + 2 * from, 1 + 2 * to, 2 + 2 * from, 2 + 2 * to]
    }

    pub fn model(&self, sensors: [usize; 2], value: fn(&Parameters) -> Twist) -> OdometryModel {
        OdometryModel {
            values: Self::blocks_of(sensors).map(|block| value(&self.blocks[block])),
            is_mirrored: self.is_mirrored[sensors[1]],
        }
    }
}

pub(crate) fn pose_of(coordinates: &Twist) -> Pose2 {
    Pose2::new(coordinates.xy(), coordinates.z)
}

impl OdometryModel {
    /// The seconds from each scan's stamp to the middle of its sweep, on the odometry's clock.
    pub fn time_offsets(&self) -> [f64; 2] {
        [self.values[3].x, self.values[4].x]
    }

    /// The second lidar in the frame of the first, from the odometry's poses at their two scans.
    pub fn motion(&self, [from, to]: &[Twist; 2]) -> Pose2 {
        let [gains, from_mount, to_mount, ..] = &self.values;
        let reported_turn = to.z - from.z;
        let halfway = Pose2::rotation(-from.z - reported_turn / 2.0) * (to - from).xy();
        let turn = gains.y * reported_turn + gains.z * halfway.x;
        let base = Pose2::new(Pose2::rotation(turn / 2.0) * halfway * gains.x, turn);
        let motion = pose_of(from_mount).inv_mul(&(base * pose_of(to_mount)));
        let step = motion.translation;
        match self.is_mirrored {
            true => Pose2::from_parts(Vec2::new(step.x, -step.y).into(), motion.rotation.inverse()),
            false => motion,
        }
    }
}
