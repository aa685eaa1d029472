//! A cloud before and after it is sorted.

use super::fans::Fans;
use crate::grid::Pose;

/// The most points that a cloud may have.
pub(crate) const MAX_POINTS: usize = 1 << 24;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cloud {
    Points(Points),
    Fans(Fans),
}

/// The returns of a 3D lidar or a depth camera.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Points {
    pub positions: Vec<[f32; 3]>,
    /// Each point's seconds after the stamp. Empty if they are not known.
    pub times: Vec<f32>,
    /// Where the positions count from: in `world_frame`, or without one in the sensor's frame.
    pub placement: Pose,
    /// The frame of a cloud that does not come in its sensor's.
    pub world_frame: Option<String>,
}

impl Points {
    /// The time of the point that is furthest from the stamp, before it or after.
    pub fn sweep_seconds(&self) -> f64 {
        let widen = |(first, last): (f32, f32), time: &f32| (first.min(*time), last.max(*time));
        let (first, last) = self.times.iter().fold((0.0, 0.0), widen);
        f64::from(if -first > last { first } else { last })
    }
}

impl Cloud {
    /// The number of points that came.
    pub fn points(&self) -> usize {
        match self {
            Self::Points(points) => points.positions.len(),
            Self::Fans(fans) => fans.points,
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Points(points) => {
                size_of_val(&points.positions[..]) + size_of_val(&points.times[..])
            }
            Self::Fans(fans) => fans.bytes(),
        }
    }
}
