//! The surfaces that several scans saw, averaged into surfels that further scans are matched against.

use nalgebra::Isometry2;

use crate::slam::parameters::{FACE_ANGLE, PAIRING_RADIUS, SURFEL_RADIUS};
use crate::slam::planar::{Pose2, Vec2, Vec2f, floor, transform};
use crate::slam::scan::Surfel;

/// The side of a bucket in metres. Four buckets hold all surfels within half of it.
const BUCKET: f32 = 0.25;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
struct Entry {
    surfel: Surfel,
    /// The next entry in the same bucket.
    next: u32,
    /// The number of the last scan that saw it.
    last_seen: u32,
}

/// Surfels in square buckets. The grid of buckets wraps around, so its size follows the number of
/// surfels and not their extent. The two faces of a thin wall are different surfels.
#[derive(Clone, Debug)]
pub(crate) struct SurfelMap {
    /// Positions count from here, so that single precision is enough.
    origin: Vec2,
    entries: Vec<Entry>,
    /// The first entry of each bucket, row by row.
    heads: Vec<u32>,
    /// The buckets along each side, which is a power of two.
    side: usize,
    scans: u32,
}

impl SurfelMap {
    /// An empty map for what lies within some kilometres of `origin`.
    pub fn new(origin: Vec2) -> Self {
        let side = 64;
        Self {
            origin,
            entries: Vec::new(),
            heads: vec![NONE; side * side],
            side,
            scans: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// A surfel, with its position counted from the origin.
    #[inline]
    pub fn get(&self, index: usize) -> &Surfel {
        &self.entries[index].surfel
    }

    pub fn surfels(&self) -> impl Iterator<Item = &Surfel> + Clone {
        self.entries.iter().map(|entry| &entry.surfel)
    }

    /// For changing all but their positions.
    pub fn surfels_mut(&mut self) -> impl Iterator<Item = &mut Surfel> {
        self.entries.iter_mut().map(|entry| &mut entry.surfel)
    }

    /// Where the surfels are, in the map's frame.
    pub fn positions(&self) -> impl Iterator<Item = Vec2> {
        self.surfels().map(|it| it.position.cast() + self.origin)
    }

    /// A pose with its position counted from the origin.
    pub fn local(&self, pose: &Pose2) -> Isometry2<f32> {
        Pose2::from_parts(
            (pose.translation.vector - self.origin).into(),
            pose.rotation,
        )
        .cast()
    }

    /// Fuses each of a scan's surfels with the one that it lies on, or adds it. `slack` is the
    /// standard deviation of the pose in metres. `note` is told the index that each one went to.
    pub fn insert(
        &mut self,
        surfels: &[Surfel],
        pose: &Pose2,
        slack: f32,
        mut note: impl FnMut(usize),
    ) {
        let pose = self.local(pose);
        self.scans += 1;
        for surfel in surfels {
            let seen = Surfel {
                position: transform(&pose, surfel.position),
                normal: pose.rotation * surfel.normal,
                ..*surfel
            };
            let is_same = |&index: &usize| {
                let known = self.get(index);
                let offset = seen.position - known.position;
                let variance = seen.variance + known.variance + slack * slack;
                known.normal.perp(&offset).abs() < SURFEL_RADIUS
                    && known.normal.dot(&offset).powi(2) < 9.0 * variance
            };
            match self.nearest_within(&seen, BUCKET / 2.0).filter(is_same) {
                Some(index) => {
                    let entry = &mut self.entries[index];
                    (entry.surfel, entry.last_seen) = (fused(&entry.surfel, &seen), self.scans);
                    note(index);
                }
                None => {
                    note(self.entries.len());
                    self.push(seen);
                }
            }
        }
    }

    /// Adds a surfel as it is. Its position counts from the origin.
    pub fn push(&mut self, surfel: Surfel) {
        self.entries.push(Entry {
            surfel,
            next: NONE,
            last_seen: self.scans,
        });
        if 4 * self.entries.len() > self.heads.len() {
            self.side *= 2;
            self.relink();
        } else {
            self.link(self.entries.len() - 1);
        }
    }

    /// Forgets the surfels that none of the last `scans` scans saw, and moves the origin.
    pub fn keep_recent(&mut self, scans: usize, origin: Vec2) {
        let (now, shift) = (self.scans, (self.origin - origin).cast());
        self.entries.retain_mut(|entry| {
            entry.surfel.position += shift;
            ((now - entry.last_seen) as usize) < scans
        });
        self.origin = origin;
        self.relink();
    }

    fn relink(&mut self) {
        self.heads.clear();
        self.heads.resize(self.side * self.side, NONE);
        (0..self.entries.len()).for_each(|index| self.link(index));
    }

    fn link(&mut self, index: usize) {
        let cell = self.entries[index]
            .surfel
            .position
            .map(|it| floor(it * BUCKET.recip()));
        let bucket = self.bucket(cell.x, cell.y);
        self.entries[index].next = std::mem::replace(&mut self.heads[bucket], index as u32);
    }

    #[inline]
    fn bucket(&self, x: i32, y: i32) -> usize {
        (y as usize & (self.side - 1)) * self.side + (x as usize & (self.side - 1))
    }

    /// The nearest surfel within [`PAIRING_RADIUS`] that faces the same way.
    #[inline]
    pub fn nearest(&self, seen: &Surfel) -> Option<&Surfel> {
        let near = self.nearest_within(seen, BUCKET / 2.0);
        Some(self.get(near.or_else(|| self.nearest_within(seen, PAIRING_RADIUS))?))
    }

    #[inline(always)]
    fn nearest_within(&self, seen: &Surfel, radius: f32) -> Option<usize> {
        let (mut nearest, mut least) = (NONE, radius * radius);
        self.visit_near(seen.position, radius, |index, surfel| {
            let squared = (surfel.position - seen.position).norm_squared();
            let squared_angle = 2.0 * (1.0 - surfel.normal.dot(&seen.normal));
            let allowed = FACE_ANGLE + 4.0 * (surfel.normal_variance + seen.normal_variance);
            if (squared < least) & (squared_angle < allowed) {
                (nearest, least) = (index, squared);
            }
        });
        (nearest != NONE).then_some(nearest as usize)
    }

    /// Visits every surfel within `radius` of a point, and some others.
    #[inline(always)]
    fn visit_near(&self, point: Vec2f, radius: f32, mut visit: impl FnMut(u32, &Surfel)) {
        let buckets = (2.0 * radius / BUCKET).ceil() as i32 + 1;
        let corner = point.map(|it| floor((it - radius) * BUCKET.recip()));
        for row in 0..buckets {
            for column in 0..buckets {
                let mut index = self.heads
                    [self.bucket(corner.x.wrapping_add(column), corner.y.wrapping_add(row))];
                while let Some(Entry { surfel, next, .. }) = self.entries.get(index as usize) {
                    visit(std::mem::replace(&mut index, *next), surfel);
                }
            }
        }
    }
}

/// The mean of two measurements of one surfel, each weighted by its information.
#[inline]
fn fused(a: &Surfel, b: &Surfel) -> Surfel {
    let gain = a.variance / (a.variance + b.variance);
    let (normal, normal_variance) = fused_normal(a, b);
    Surfel {
        position: a.position + (b.position - a.position) * gain,
        normal,
        variance: b.variance * gain,
        normal_variance,
    }
}

/// The mean normal of two surfels, and its variance.
#[inline]
fn fused_normal(a: &Surfel, b: &Surfel) -> (Vec2f, f32) {
    let gain = a.normal_variance / (a.normal_variance + b.normal_variance);
    let normal = a.normal + (b.normal - a.normal) * gain;
    (normal * normal.norm().recip(), b.normal_variance * gain)
}
