//! A scan as a keyframe of a site keeps it.

use crate::grid::Pose;
use crate::mapping::PosedScan;
use crate::settings::Settings;
use crate::slam::input::{Input, Sensors};
use crate::slam::packed_ranges::PackedRanges;
use crate::slam::parameters::RANGE_STEP;
use crate::slam::planar::{Pose2, seen_from_above, twist_of};
use crate::slam::scan::{FilteredScan, RangeNoise, Surfel};

#[derive(Clone, Debug)]
pub(super) struct StoredScan {
    /// It has no ranges if they are packed.
    pub posed: PosedScan,
    pub packed: Option<PackedRanges>,
}

impl StoredScan {
    pub fn exact(posed: PosedScan) -> Self {
        Self {
            posed,
            packed: None,
        }
    }

    /// The scan with its ranges in steps that are fine enough for a map with these settings. A cloud
    /// cannot be packed.
    pub fn packed(&self, settings: &Settings) -> Option<Self> {
        if self.packed.is_some() {
            return Some(self.clone());
        }
        let packed = PackedRanges::in_steps(&self.posed.scan, RANGE_STEP * settings.resolution)?;
        let mut posed = self.posed.clone();
        posed.scan.ranges = Vec::new();
        Some(Self {
            posed,
            packed: Some(packed),
        })
    }

    pub fn beams(&self) -> usize {
        (self.packed.as_ref()).map_or(self.posed.scan.beams(), |packed| packed.codes.len())
    }

    /// The scan, moved in the map frame by `shift`.
    pub fn unpacked(&self, shift: Option<Pose>) -> PosedScan {
        let mut posed = self.posed.clone();
        if let Some(packed) = &self.packed {
            posed.scan.ranges = packed.ranges();
        }
        if let Some(shift) = shift {
            posed.pose = shift * posed.pose;
            posed.end_pose = posed.end_pose.map(|end| shift * end);
        }
        posed
    }
}

/// Reads placed scans as the front end would, and learns their noise on the way.
pub(super) struct SurfelReader<'a> {
    settings: &'a Settings,
    sensors: Sensors,
    noise: RangeNoise,
}

impl<'a> SurfelReader<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            sensors: Sensors::default(),
            noise: RangeNoise::default(),
        }
    }

    /// The surfaces that a scan saw, in the frame of the keyframe at `pose`.
    pub fn read(&mut self, posed: PosedScan, pose: &Pose2) -> Vec<Surfel> {
        let end = posed.end_pose.filter(|_| !posed.scan.ranges.is_empty());
        let end = end.unwrap_or(posed.pose);
        let skew = twist_of(&seen_from_above(&posed.pose).inv_mul(&seen_from_above(&end)));
        let middle = pose.inv_mul(&seen_from_above(&posed.pose.interpolate(&end, 0.5)));
        let input = Input {
            base: posed.pose,
            base_frame: String::new(),
            stamp: 0,
            has_odometry: false,
            posed,
        };
        let admitted = self.sensors.admit(&input, self.settings);
        let returns = self
            .sensors
            .observe(&input, admitted, self.settings)
            .returns;
        self.noise.learn(&returns);
        let (mut surfels, middle) = (
            FilteredScan::new(&returns, skew, &self.noise).surfels,
            middle.cast::<f32>(),
        );
        for surfel in &mut surfels {
            surfel.position = middle * surfel.position + middle.translation.vector;
            surfel.normal = middle * surfel.normal;
        }
        surfels
    }
}
