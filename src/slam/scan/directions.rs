//! Shares of a scan's points, told apart by the direction in which each holds the pose.
//!
//! A long wall fits wherever along it a scan is put, so it hides that the few other points do not.

use nalgebra::Matrix2;

use super::Surfel;
use crate::slam::parameters::{CALM, UNKNOWN_NORMAL};
use crate::slam::planar::Vec2f;

/// The second moments of the normals of all points, and of those that are marked.
#[derive(Default)]
pub(crate) struct DirectionalShare {
    all: Matrix2<f32>,
    marked: Matrix2<f32>,
}

impl DirectionalShare {
    /// `normal` is the surfel's in a frame that all share. One that is a mere guess does not count.
    pub fn add(&mut self, surfel: &Surfel, normal: Vec2f, is_marked: bool) {
        let weight =
            normal * normal.transpose() * f32::from(surfel.normal_variance < UNKNOWN_NORMAL / 8.0);
        self.all += weight;
        self.marked += weight * f32::from(is_marked);
    }

    /// The share of the marked points in the directions that have the least and the most of them. A
    /// direction with hardly any points has the mean share.
    pub fn extremes(&self) -> [f64; 2] {
        let padding = |moments: Matrix2<f32>| {
            moments.cast::<f64>() + Matrix2::identity() * (CALM * f64::from(moments.trace()))
        };
        let ratio = padding(self.all).try_inverse().unwrap_or_default() * padding(self.marked);
        let mean = ratio.trace() / 2.0;
        let half_gap = (mean * mean - ratio.determinant()).max(0.0).sqrt();
        [mean - half_gap, mean + half_gap]
    }
}
