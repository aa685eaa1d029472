//! The shape of one scan: its straight walls, and whether it has a surface at some place.

use std::ops::Range;

use nalgebra::{Matrix3, Vector2, Vector3};

/// Metres from the sensor, along the map's axes.
pub(super) type Offset = Vector2<f64>;

/// Metres by which noise may part a return from its surface, and the further share of its range.
const NOISE: (f64, f64) = (0.08, 0.01);
/// Neighbouring returns are on one surface up to this many beam spacings apart, which is their
/// spacing on a wall that is seen at 10 degrees.
const GRAZING: f64 = 6.0;
/// A wall is straight for at least these metres and returns, which no person is.
const WALL: (f64, usize) = (1.0, 6);
/// A wall shows how it is bent from this many returns on.
const FEWEST_TO_BEND: usize = 15;
/// Real walls are uneven by these metres, which their many returns do not average out.
const UNEVENNESS: f64 = 0.005;

/// The returns of a scan, in order of their bearings.
pub(super) struct Outline {
    pub returns: Vec<Offset>,
    bearings: Vec<f64>,
    /// The usual radians from one return to the next.
    spacing: f64,
}

/// A straight line, and the side of it on which the sensor is.
pub(super) struct Line {
    /// It points away from the sensor.
    normal: Offset,
    distance: f64,
}

impl Line {
    fn through(first: Offset, last: Offset) -> Self {
        let along = (last - first).normalize();
        let normal = Offset::new(along.y, -along.x);
        let normal = normal * normal.dot(&first).signum();
        let distance = normal.dot(&first);
        Self { normal, distance }
    }

    /// How far behind the line a return is, in multiples of its noise.
    pub fn depth_of(&self, point: &Offset) -> f64 {
        (self.normal.dot(point) - self.distance) / noise(point)
    }
}

fn noise(point: &Offset) -> f64 {
    NOISE.0 + NOISE.1 * point.norm()
}

fn bearing(point: &Offset) -> f64 {
    point.y.atan2(point.x)
}

impl Outline {
    pub fn new(returns: &[Offset]) -> Self {
        let mut sorted: Vec<_> = returns.iter().map(|end| (bearing(end), *end)).collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (bearings, returns): (Vec<_>, _) = sorted.into_iter().unzip();
        let mut steps: Vec<_> = bearings.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        Self {
            returns,
            bearings,
            spacing: steps.get(steps.len() / 2).copied().unwrap_or(0.0),
        }
    }

    fn are_joined(&self, first: &Offset, second: &Offset) -> bool {
        (second - first).norm() <= NOISE.0 + GRAZING * self.spacing * first.norm()
    }

    /// Whether the scan has a surface at this place.
    pub fn has_surface_at(&self, place: &Offset) -> bool {
        let (count, wanted) = (self.returns.len(), bearing(place));
        let next = self.bearings.partition_point(|bearing| *bearing < wanted);
        count > 0 && {
            let [first, second] = [next + count - 1, next].map(|i| self.returns[i % count]);
            let along = second - first;
            let mut nearest = (place - first).norm().min((place - second).norm());
            if self.are_joined(&first, &second) {
                let share = (place - first).dot(&along) / along.norm_squared();
                nearest = nearest.min((first + along * share.clamp(0.0, 1.0) - place).norm());
            }
            nearest <= noise(place)
        }
    }

    /// The line through the ends of some returns.
    pub fn line(&self, wall: &Range<usize>) -> Line {
        Line::through(self.returns[wall.start], self.returns[wall.end - 1])
    }

    /// The returns of each straight wall, by the iterative end-point fit of Duda and Hart.
    pub fn walls(&self) -> Vec<Range<usize>> {
        let (mut open, mut walls, mut start) = (Vec::new(), Vec::new(), 0);
        for surface in self.returns.chunk_by(|a, b| self.are_joined(a, b)) {
            open.push(start..start + surface.len());
            start += surface.len();
        }
        while let Some(part) = open.pop() {
            let length = (self.returns[part.end - 1] - self.returns[part.start]).norm();
            if part.len() < WALL.1 {
                continue;
            }
            let line = self.line(&part);
            let inner = part.start + 1..part.end - 1;
            let depths = inner.map(|i| (i, line.depth_of(&self.returns[i]).abs()));
            match depths.max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((corner, depth)) if depth > 1.0 => {
                    open.extend([part.start..corner + 1, corner..part.end]);
                }
                _ if length >= WALL.0 => walls.push(part),
                _ => {}
            }
        }
        walls
    }

    /// How much too large the inverse ranges of a wall are, in 1/m, if the wall is wide and far
    /// enough to tell that to within `precision`.
    ///
    /// On a straight wall, 1/r is a cos(bearing) + b sin(bearing) from any pose. A triangulating
    /// lidar measures 1/r, so its error of calibration adds a constant to that.
    pub fn inverse_range_bias(&self, wall: &Range<usize>, precision: f64) -> Option<f64> {
        if wall.len() < FEWEST_TO_BEND {
            return None;
        }
        // A return at either end may be round a corner.
        let inner = &self.returns[wall.start + 2..wall.end - 2];
        let rows = inner.iter().map(|it| Vector3::new(it.x, it.y, it.norm()));
        let normal: Matrix3<f64> = rows.clone().map(|row| row * row.transpose()).sum();
        let inverse = normal.try_inverse()?;
        let spread = (inverse[(2, 2)] * inner.len() as f64).sqrt();
        let error = spread * UNEVENNESS / self.line(wall).distance;
        (error <= precision).then(|| (inverse * rows.sum::<Vector3<f64>>()).z)
    }
}
