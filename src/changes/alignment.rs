//! Laying one map on the cells of another.
//!
//! Two maps of a large site bend differently by more than a cell. So the newer map is registered look by
//! look, and each part of it follows the looks nearby.

use rustc_hash::FxHashMap;

use super::likeness::Likeness;
use super::{FAINT, three_valued};
use crate::edits::Grid;
use crate::grid::{Cell, CellRect, Point, Pose};
use crate::mapping::Raster;
use crate::slam::{
    Basis, Expectation, FixedMap, Pose2, ROUGH_POSE, Registration, Tie, Tolerance, Tour, lifted,
    seen_from_above, tolerance,
};

/// The map bends in rigid blocks with this many cells on a side.
const BLOCK: usize = 32;
/// A look's weight falls to a quarter at this many metres.
const REACH: f64 = 10.0;
/// Two maps have one frame if they are no farther apart than this.
const SAME_FRAME: Tolerance = tolerance(0.3, 0.05);

/// The newer map on the older one's cells.
pub(crate) struct Aligned {
    pub cells: Raster,
    /// Its frame in the older one's, as a whole.
    pub frame: Pose,
    pub likeness: Likeness,
    /// Whether it fits where it is, but nothing shows that it fits there alone.
    pub is_presumed: bool,
    /// Whether it lies elsewhere than it was said to.
    pub is_against_given: bool,
    /// A place where the two go on contradicting each other.
    pub contradicted: Option<Point>,
}

/// Why two maps cannot be compared.
#[derive(Debug)]
pub(crate) enum Unaligned {
    /// The older map, or else the newer one, has no walls.
    NoWalls {
        is_old: bool,
    },
    /// With the frames at which the newer one fits best.
    Ambiguous(Vec<Pose>),
    FitsNowhere,
    /// It fits best at this frame, but the clause says how unlike the two are there.
    Unlike(String, Pose),
}

impl Aligned {
    /// `given` is roughly the newer map's frame in the older one's.
    pub fn find(old: &Grid, new: &Grid, given: Option<Pose>) -> Result<Self, Unaligned> {
        let (host, tour) = rayon::join(|| surfaces(old), || Some(Tour::through(&surfaces(new)?)));
        let host = host.ok_or(Unaligned::NoWalls { is_old: true })?;
        let tour = tour.ok_or(Unaligned::NoWalls { is_old: false })?;
        let expected = Expectation {
            given: given.map(|frame| (seen_from_above(&frame), ROUGH_POSE)),
            hints: vec![Pose2::identity()],
        };
        let registration = host.register(&tour, &expected);
        let is_presumed = registration.is_err();
        let registration = registration.or_else(|why| {
            // Maps that have one frame need not prove it where much has changed, or all looks alike.
            let as_they_are = Expectation {
                given: Some((Pose2::identity(), SAME_FRAME.times(1.0 / 3.0))),
                hints: Vec::new(),
            };
            let found = given
                .is_none()
                .then(|| host.register(&tour, &as_they_are).ok());
            let has_stayed =
                |it: &Registration| SAME_FRAME.joins(&it.rigid_frame(), &Pose2::identity());
            let found = found
                .flatten()
                .filter(|it| it.basis == Basis::Scans && has_stayed(it));
            found.ok_or(match why.is_ambiguous {
                true => Unaligned::Ambiguous(why.candidates.iter().map(lifted).collect()),
                false => Unaligned::FitsNowhere,
            })
        })?;
        let aligned = Self::at(old, new, &registration, is_presumed);
        match aligned.likeness.doubt(1.0) {
            _ if registration.basis == Basis::GivenAlone => Err(Unaligned::FitsNowhere),
            // A user who gives the pose knows that it is one site.
            Some(doubt) if given.is_none() || aligned.is_against_given => {
                Err(Unaligned::Unlike(doubt, aligned.frame))
            }
            _ => Ok(aligned),
        }
    }

    fn at(old: &Grid, new: &Grid, registration: &Registration, is_presumed: bool) -> Self {
        let (rect, mut cells) = (old.cells.rect, Raster::unknown(old.cells.rect));
        // The frames of the blocks that both maps have seen, by their first cells.
        let (mut frames, mut tear) = (FxHashMap::<Cell, Pose2>::default(), 0.0_f64);
        for y in (rect.min.y..=rect.max.y).step_by(BLOCK) {
            for x in (rect.min.x..=rect.max.x).step_by(BLOCK) {
                let (block, side) = (CellRect::new(Cell::new(x, y), BLOCK, BLOCK), BLOCK as i32);
                let middle = old.lattice.corner(Cell::new(x + side / 2, y + side / 2));
                let frame = frame_at(middle, &registration.ties);
                copy(new, &frame, (old, block), &mut cells);
                if block
                    .cells()
                    .any(|it| old.cells.get(it) == 0 && cells.get(it) == 0)
                {
                    let source =
                        |frame: &Pose2| frame.inverse_transform_point(&[middle.x, middle.y].into());
                    let before = [Cell::new(x - side, y), Cell::new(x, y - side)];
                    let neighbours = before.iter().filter_map(|it| frames.get(it));
                    tear = neighbours
                        .map(|it| (source(it) - source(&frame)).norm())
                        .fold(tear, f64::max);
                    frames.insert(block.min, frame);
                }
            }
        }
        let blur = old.lattice.resolution.max(new.lattice.resolution);
        Self {
            frame: lifted(&registration.rigid_frame()),
            likeness: Likeness::of(&old.cells, &cells, old.lattice, blur, tear),
            is_presumed,
            is_against_given: registration.basis == Basis::ScansAgainstGiven,
            contradicted: registration.doubled.map(|at| Point::new(at.x, at.y)),
            cells,
        }
    }
}

fn surfaces(map: &Grid) -> Option<FixedMap> {
    let rows = |rect: CellRect| {
        three_valued(&map.cells.values[map.cells.rect.offset(rect.min)..][..rect.area() as usize])
    };
    FixedMap::new(map.lattice, map.cells.rect, rows).ok()
}

/// The newer map's frame near a point of the older one. It is the median of what the looks say, by their
/// nearness, since a few of them may have fitted something that has moved.
fn frame_at(point: Point, ties: &[Tie]) -> Pose2 {
    let here = Pose2::translation(point.x, point.y);
    let seen_by = |tie: &Tie| tie.own * tie.pose.inv_mul(&here);
    let first = seen_by(&ties[0]);
    let vote = |tie: &Tie| {
        let distance = (tie.pose.translation.vector - here.translation.vector).norm();
        let own = first.inv_mul(&seen_by(tie));
        let weight = (1.0 + (distance / REACH).powi(4)).powi(-2);
        (
            weight,
            [own.translation.x, own.translation.y, own.rotation.angle()],
        )
    };
    let mut votes: Vec<_> = ties.iter().map(vote).collect();
    let total: f64 = votes.iter().map(|(weight, _)| weight).sum();
    let [x, y, yaw] = [0, 1, 2].map(|part| {
        votes.sort_unstable_by(|a, b| a.1[part].total_cmp(&b.1[part]));
        let mut below = 0.0;
        let median = votes.iter().find(|(weight, _)| {
            below += weight;
            below >= total / 2.0
        });
        median.map_or(0.0, |(_, parts)| parts[part])
    });
    here * (first * Pose2::new([x, y].into(), yaw)).inverse()
}

/// Fills a block with the cells of a map whose frame lies at `frame`. No obstacle falls between them.
fn copy(from: &Grid, frame: &Pose2, (onto, block): (&Grid, CellRect), cells: &mut Raster) {
    let carried = |pose: &Pose2, [from, to]: [&Grid; 2], cell: Cell| {
        let Point { x, y } = from.lattice.centre(cell);
        let at = pose.transform_point(&[x, y].into());
        to.lattice.cell(Point::new(at.x, at.y))
    };
    let (back, mut sources) = (frame.inverse(), None::<CellRect>);
    for cell in block.cells() {
        if let Some(source) = carried(&back, [onto, from], cell) {
            cells.raise(cell, from.cells.get(source));
            sources =
                Some(sources.map_or(CellRect::of(source), |it| it.union(CellRect::of(source))));
        }
    }
    let margin = (onto.lattice.resolution / from.lattice.resolution).ceil() as i32;
    let sources = sources.and_then(|it| it.padded(margin).intersection(from.cells.rect));
    for source in sources.into_iter().flat_map(CellRect::cells) {
        let value = from.cells.get(source);
        let cell = (value >= FAINT)
            .then(|| carried(frame, [from, onto], source))
            .flatten();
        cell.filter(|it| block.padded(1).contains(*it))
            .into_iter()
            .for_each(|it| cells.raise(it, value));
    }
}
