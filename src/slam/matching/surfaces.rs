//! The surfaces that several scans saw, averaged into short pieces that scans are matched against.

use rustc_hash::FxHashMap;

use super::buckets::{Buckets, floor};
use super::outline::{Outline, Sample};
use crate::slam::planar::{Pose2, Vec2, place};

/// The side of the square whose points make one piece, in metres.
const PIECE_SIZE: f64 = 0.1;
const BUCKET_SIZE: f64 = 0.25;

/// A piece of surface.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Piece {
    pub position: Vec2,
    /// A unit vector towards the side from which it was seen, or 0 if that is not known.
    pub normal: Vec2,
    pub is_straight: bool,
    /// How many points it is the mean of.
    pub points: f32,
}

/// Sums over the points of a piece.
#[derive(Clone, Copy, Default)]
struct Sums {
    position: Vec2,
    facing: Vec2,
    straight_normal: Vec2,
    points: f64,
}

impl Sums {
    fn mean(&self) -> Piece {
        let is_straight = self.straight_normal.norm() > 0.4 * self.points;
        let normal = if is_straight {
            self.straight_normal
        } else {
            self.facing
        };
        Piece {
            position: self.position / self.points,
            normal: normal.try_normalize(1e-9).unwrap_or_default(),
            is_straight,
            points: self.points as f32,
        }
    }
}

/// Pieces of surface. The two faces of a thin wall are kept apart.
#[derive(Clone, Debug, Default)]
pub(crate) struct Surfaces(Buckets<Piece>);

impl Surfaces {
    /// From scans and their poses.
    pub fn new<'a>(scans: impl IntoIterator<Item = (&'a Outline, Pose2)>) -> Self {
        let mut faces: FxHashMap<[i32; 2], [u32; 2]> = FxHashMap::default();
        faces.reserve(2048);
        let mut sums: Vec<Sums> = Vec::new();
        for (outline, pose) in scans {
            for sample in &outline.samples {
                let position = place(&pose, sample.position());
                let normal = pose.rotation * sample.normal();
                let square = [position.x, position.y].map(|at| floor(at / PIECE_SIZE) as i32);
                let faces = faces.entry(square).or_insert([u32::MAX; 2]);
                let front = sums.get(faces[0] as usize);
                let is_back = front.is_some_and(|front| front.facing.dot(&normal) < 0.0);
                let face = &mut faces[usize::from(is_back)];
                if *face == u32::MAX {
                    *face = sums.len() as u32;
                    sums.push(Sums::default());
                }
                let sums = &mut sums[*face as usize];
                sums.position += position;
                sums.facing += normal;
                sums.straight_normal += normal * f64::from(sample.is_straight);
                sums.points += 1.0;
            }
        }
        let rough = Self::from_pieces(&sums.iter().map(Sums::mean).collect::<Vec<_>>());
        let smooth: Vec<_> = rough.pieces().iter().map(|p| rough.smoothed(p)).collect();
        Self::from_pieces(&smooth)
    }

    pub fn from_pieces(pieces: &[Piece]) -> Self {
        Self(Buckets::new(pieces, |piece| piece.position, BUCKET_SIZE))
    }

    pub fn pieces(&self) -> &[Piece] {
        self.0.items()
    }

    /// Where the pieces within `radius` of `centre` are.
    pub fn positions_near(&self, centre: Vec2, radius: f64) -> Vec<Vec2> {
        let positions = self.pieces().iter().map(|piece| piece.position);
        positions
            .filter(|at| (at - centre).norm() < radius)
            .collect()
    }

    /// A straight piece moved onto the mean line of those beside it. Without this, a wall along
    /// the border of two squares would be two walls, each with half of the noise.
    fn smoothed(&self, piece: &Piece) -> Piece {
        if !piece.is_straight {
            return *piece;
        }
        let (mut offsets, mut normals, mut points) = (Vec2::zeros(), Vec2::zeros(), 0.0);
        let radius = 1.5 * PIECE_SIZE;
        self.0.visit_near(piece.position, radius, |other| {
            let offset = other.position - piece.position;
            if offset.norm_squared() < radius * radius
                && other.is_straight
                && other.normal.dot(&piece.normal) > 0.9
                && offset.dot(&piece.normal).abs() < 0.8 * PIECE_SIZE
            {
                let weight = f64::from(other.points);
                offsets += offset * weight;
                normals += other.normal * weight;
                points += weight;
            }
        });
        let normal = normals.normalize();
        Piece {
            position: piece.position + normal * normal.dot(&offsets) / points,
            normal,
            ..*piece
        }
    }

    /// The nearest piece within `radius` that does not face away from `normal`.
    #[inline]
    pub fn nearest(&self, point: Vec2, normal: Vec2, radius: f64) -> Option<&Piece> {
        let within = |radius: f64| {
            let (mut nearest, mut least) = (None, radius * radius);
            self.0.visit_near(point, radius, |piece| {
                let squared = (piece.position - point).norm_squared();
                if squared < least && piece.normal.dot(&normal) >= 0.0 {
                    (nearest, least) = (Some(piece), squared);
                }
            });
            nearest
        };
        within(radius.min(PIECE_SIZE)).or_else(|| within(radius))
    }

    /// The pieces as points to match elsewhere, at most one for each square of side `spacing`.
    pub fn samples(&self, spacing: f64) -> Vec<Sample> {
        let square = |piece: &Piece| [0, 1].map(|axis| floor(piece.position[axis] / spacing));
        let mut pieces: Vec<_> = self.pieces().iter().map(|p| (square(p), p)).collect();
        pieces.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.points.total_cmp(&a.1.points)));
        pieces.dedup_by_key(|(square, _)| *square);
        let sample = |piece: &Piece| Sample::new(piece.position, piece.normal, piece.is_straight);
        pieces.iter().map(|(_, piece)| sample(piece)).collect()
    }
}
