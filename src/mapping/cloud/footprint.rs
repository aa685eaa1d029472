//! The robot's own body, as a mask for returns.

use crate::grid::{Point, Pose};
use crate::settings::Settings;

/// The setting `footprint`, seen from above and from the sensor.
pub(crate) struct Footprint {
    corners: Vec<[f32; 2]>,
    /// The square of the distance to the farthest corner.
    reach: f32,
}

impl Footprint {
    /// `floor` is the robot's frame on the floor, and `sensor` the sensor's place, both in the map.
    pub fn around(sensor: Point, floor: &Pose, settings: &Settings) -> Self {
        let corner = |&[x, y]: &[f64; 2]| {
            let corner = (*floor * Pose::planar(x, y, 0.0)).position();
            [(corner.x - sensor.x) as f32, (corner.y - sensor.y) as f32]
        };
        let corners: Vec<_> = settings
            .footprint
            .as_chunks()
            .0
            .iter()
            .map(corner)
            .collect();
        let reach = corners
            .iter()
            .map(|[x, y]| x * x + y * y)
            .fold(0.0, f32::max);
        Self { corners, reach }
    }

    /// Whether the body covers the place at these metres from the sensor, along the map's axes.
    #[inline]
    pub fn covers(&self, x: f32, y: f32) -> bool {
        x * x + y * y < self.reach && {
            let edges = self.corners.iter().zip(self.corners.iter().cycle().skip(1));
            let is_to_the_right = |(a, b): &(&[f32; 2], &[f32; 2])| {
                (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
            };
            edges.filter(is_to_the_right).count() % 2 == 1
        }
    }
}
