//! The place and the size of an object, of which a lidar sees only some faces.

use crate::grid::{Cell, Lattice, Point};

/// The rectangle with the shortest outline around an object's cells. Two faces of a crate give all of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Footprint {
    pub centre: Point,
    /// In metres. The length is the longer side.
    pub length: f64,
    pub width: f64,
    /// The direction of the longer side, from 0 up to pi.
    pub yaw: f64,
}

impl Footprint {
    /// There must be at least one cell.
    pub(super) fn around(cells: &[Cell], lattice: Lattice) -> Self {
        let first = lattice.centre(cells[0]);
        let turned = |degrees: i32| {
            let yaw = f64::from(degrees).to_radians();
            let (sin, cos) = yaw.sin_cos();
            let [along, across] = [[cos, sin], [-sin, cos]].map(|[x, y]| {
                let places = cells.iter().map(|it| {
                    lattice.resolution
                        * (x * f64::from(it.x - cells[0].x) + y * f64::from(it.y - cells[0].y))
                });
                let (low, high) = places.fold((0.0_f64, 0.0_f64), |(low, high), it| {
                    (low.min(it), high.max(it))
                });
                (low.midpoint(high), high - low + lattice.resolution)
            });
            Self {
                centre: Point::new(
                    first.x + cos * along.0 - sin * across.0,
                    first.y + sin * along.0 + cos * across.0,
                ),
                length: along.1.max(across.1),
                width: along.1.min(across.1),
                yaw: if along.1 >= across.1 {
                    yaw
                } else {
                    yaw + std::f64::consts::FRAC_PI_2
                },
            }
        };
        let shorter = |a: Self, b: Self| {
            if b.length + b.width < a.length + a.width {
                b
            } else {
                a
            }
        };
        (1..90).map(turned).fold(turned(0), shorter)
    }

    pub fn area(&self) -> f64 {
        self.length * self.width
    }

    /// Its corners in order, with so many metres to spare.
    pub(super) fn corners(&self, margin: f64) -> [Point; 4] {
        let (sin, cos) = self.yaw.sin_cos();
        [[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]].map(|[along, across]| {
            let (along, across) = (
                along * (self.length / 2.0 + margin),
                across * (self.width / 2.0 + margin),
            );
            Point::new(
                self.centre.x + cos * along - sin * across,
                self.centre.y + sin * along + cos * across,
            )
        })
    }
}
