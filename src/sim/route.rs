//! Paths for robots, people and discs.

use crate::grid::{Point, Pose};

/// A closed path of straight legs. With two corners, it leads there and back.
#[derive(Clone, Debug)]
pub(crate) struct Route(Vec<Point>);

impl Route {
    pub fn new(corners: &[[f64; 2]]) -> Self {
        Self(corners.iter().map(|&[x, y]| Point::new(x, y)).collect())
    }

    fn legs(&self) -> impl Iterator<Item = (Point, Point)> {
        let ends = self.0.iter().cycle().skip(1);
        self.0.iter().copied().zip(ends.copied())
    }

    pub fn length(&self) -> f64 {
        self.legs().map(|(from, to)| from.distance(to)).sum()
    }

    /// The pose after so many metres, facing along the leg. The route repeats in both directions.
    pub fn at(&self, metres: f64) -> Pose {
        let mut left = metres.rem_euclid(self.length());
        for (from, to) in self.legs() {
            let (dx, dy, length) = (to.x - from.x, to.y - from.y, from.distance(to));
            if left < length {
                let share = left / length;
                return Pose::planar(from.x + share * dx, from.y + share * dy, dy.atan2(dx));
            }
            left -= length;
        }
        Pose::planar(self.0[0].x, self.0[0].y, 0.0)
    }

    /// The same, for something that rounds each corner over about `reach` metres.
    pub fn rounded_at(&self, metres: f64, reach: f64) -> Pose {
        let mean = |metres: f64| {
            let points = (-8..=8).map(|i| self.at(metres + reach * f64::from(i) / 16.0).position());
            let (x, y) = points.fold((0.0, 0.0), |(x, y), point| (x + point.x, y + point.y));
            Point::new(x / 17.0, y / 17.0)
        };
        let [behind, here, ahead] = [-0.25, 0.0, 0.25].map(|share| mean(metres + share * reach));
        let heading = (ahead.y - behind.y).atan2(ahead.x - behind.x);
        Pose::planar(here.x, here.y, heading)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_corners_make_a_shuttle() {
        let route = Route::new(&[[1.0, 2.0], [4.0, 2.0]]);
        let x_after = |metres| route.at(metres).position().x;
        assert_eq!(
            [0.0, 1.5, 3.0, 4.5, 7.5, -1.5].map(x_after),
            [1.0, 2.5, 4.0, 2.5, 2.5, 2.5]
        );
        assert!((route.at(4.0).yaw().cos() + 1.0).abs() < 1e-12);
    }
}
