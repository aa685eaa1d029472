//! The space that a scan saw to be empty.

use crate::slam::parameters::{PASSED, POINT_SPACING, SEEN_GAP};
use crate::slam::planar::Vec2f;

/// The directions that are told apart. Each is about a degree wide.
const SECTORS: usize = 360;

/// For each sector around the lidar, how many centimetres are empty.
#[derive(Clone, Debug)]
pub(crate) struct Visibility(Box<[u16; SECTORS]>);

impl Visibility {
    /// From returns in order of their bearings. Where nothing returned, nothing is known.
    pub fn new(points: impl Iterator<Item = Vec2f>) -> Self {
        let mut nearest = [u16::MAX; SECTORS];
        let mut previous = None;
        for point in points {
            let (to, range) = (Self::sector(point), (point.norm() * 100.0) as u16);
            let (from, last_range) = previous.replace((to, range)).unwrap_or((to, range));
            let ahead = (to + SECTORS - from) % SECTORS;
            let (first, gap) = match ahead <= SECTORS / 2 {
                true => (from, ahead),
                false => (to, SECTORS - ahead),
            };
            for sector in (first..=first + gap).take_while(|_| gap <= SEEN_GAP) {
                let nearest = &mut nearest[sector % SECTORS];
                *nearest = range.min(last_range).min(*nearest);
            }
        }
        // The neighbouring sectors count too, which allows for a small error in the heading.
        let seen = nearest.map(|range| if range == u16::MAX { 0 } else { range });
        let around = |sector: usize| {
            let [left, right] = [1, SECTORS - 1].map(|step| seen[(sector + step) % SECTORS]);
            seen[sector].min(left).min(right)
        };
        Self(Box::new(std::array::from_fn(around)))
    }

    /// Whether the scan saw well past this point of its own frame.
    #[inline]
    pub fn sees_through(&self, point: Vec2f) -> bool {
        let empty = f32::from(self.0[Self::sector(point)]) * 0.01;
        let reach = (empty - PASSED.0).max(0.0) * (1.0 - PASSED.1);
        point.norm_squared() < reach * reach
    }

    /// The sector of a direction, by the way around a diamond, which needs no arc tangent.
    #[inline]
    pub fn sector(point: Vec2f) -> usize {
        let across = point.x / (point.x.abs() + point.y.abs());
        let way = 2.0 - (1.0 + across).copysign(point.y);
        ((way * (SECTORS / 4) as f32) as u32 as usize).min(SECTORS - 1)
    }

    /// The sectors that the piece of surface covers for which a point stands.
    pub fn sectors_around(point: Vec2f) -> impl Iterator<Item = usize> {
        let half =
            ((POINT_SPACING / 2.0 / point.norm()).to_degrees().round() as usize).min(SEEN_GAP);
        let first = Self::sector(point) + SECTORS - half;
        (first..=first + 2 * half).map(|sector| sector % SECTORS)
    }

    /// An array with a value for each sector.
    pub fn per_sector<T: Copy>(value: T) -> [T; SECTORS] {
        [value; SECTORS]
    }
}
