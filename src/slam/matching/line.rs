//! The straight line that fits some points best.

use crate::slam::planar::Vec2;

pub(super) struct Line {
    pub centre: Vec2,
    /// A unit vector, or 0 if the points spread equally in all directions.
    pub normal: Vec2,
    /// The variance of the points along the line.
    pub along: f64,
    /// Their variance across it.
    pub across: f64,
}

impl Line {
    pub fn through(points: &[Vec2]) -> Self {
        let count = points.len() as f64;
        let centre = points.iter().sum::<Vec2>() / count;
        let (mut xx, mut xy, mut yy) = (0.0, 0.0, 0.0);
        for offset in points.iter().map(|point| point - centre) {
            xx += offset.x * offset.x;
            xy += offset.x * offset.y;
            yy += offset.y * offset.y;
        }
        let half_gap = ((xx - yy).powi(2) / 4.0 + xy * xy).sqrt();
        let along = (xx + yy) / 2.0 + half_gap;
        let normal = if xx > yy {
            Vec2::new(-xy, along - yy)
        } else {
            Vec2::new(along - xx, -xy)
        };
        Self {
            centre,
            normal: normal.try_normalize(1e-12).unwrap_or_default(),
            along: along / count,
            across: (along - 2.0 * half_gap) / count,
        }
    }
}
