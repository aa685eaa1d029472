//! All beams of a scan at once. Every loop but the one that writes the rays becomes vector
//! instructions.

use multiversion::multiversion;

use super::limits::RangeLimits;
use super::motion::Motion;
use super::placer::BeamPlacer;
use crate::grid::ray::Ray;
use crate::grid::{Cell, CellRect, Lattice};

/// For each beam. They are reused from scan to scan.
#[derive(Default)]
pub(super) struct Buffers {
    starts: Vec<Cell>,
    ends: Vec<Cell>,
    passed: Vec<i32>,
    log_odds: Vec<f64>,
}

/// The beams of one scan, whose hits all have the log-odds `l_occ`.
pub(super) struct Beams<'a> {
    pub ranges: &'a [f32],
    pub directions: &'a [[f64; 2]],
    pub limits: RangeLimits,
    pub l_occ: f64,
}

/// Lists a ray for each beam that carves, where all have one pose. Sets each beam's length, and
/// returns the rays' bounds.
#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
pub(super) fn from_one_pose(
    beams: Beams,
    placer: BeamPlacer,
    rays: &mut Vec<Ray>,
    lengths: &mut [f32],
    buffers: &mut Buffers,
) -> Option<CellRect> {
    let placers = (0..beams.ranges.len()).map(|_| placer);
    cast(beams, placers, rays, lengths, buffers);
    // A beam without a ray ends in the lidar's cell.
    let widen = |bounds: CellRect, &cell: &Cell| bounds.union(CellRect::of(cell));
    (!rays.is_empty()).then(|| buffers.ends.iter().fold(CellRect::of(placer.cell), widen))
}

/// The same where each beam has its own pose, without the bounds.
#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
pub(super) fn in_motion(
    beams: Beams,
    motion: &Motion,
    lattice: Lattice,
    rays: &mut Vec<Ray>,
    lengths: &mut [f32],
    buffers: &mut Buffers,
) {
    cast(beams, motion.placers(lattice), rays, lengths, buffers);
}

#[inline(always)]
fn cast(
    Beams {
        ranges,
        directions,
        limits,
        l_occ,
    }: Beams,
    placers: impl Iterator<Item = BeamPlacer>,
    rays: &mut Vec<Ray>,
    lengths: &mut [f32],
    Buffers {
        starts,
        ends,
        passed,
        log_odds,
    }: &mut Buffers,
) {
    for (length, &range) in lengths.iter_mut().zip(ranges) {
        *length = limits.reach(range);
    }
    log_odds.resize(ranges.len(), 0.0);
    for (log_odds, &range) in log_odds.iter_mut().zip(ranges) {
        *log_odds = if limits.is_hit(range) { l_occ } else { 0.0 };
    }
    starts.resize(ranges.len(), Cell::default());
    ends.resize(ranges.len(), Cell::default());
    passed.resize(ranges.len(), 0);
    let found = starts
        .iter_mut()
        .zip(ends.iter_mut())
        .zip(passed.iter_mut());
    let given = placers.zip(directions.iter().zip(&*lengths));
    for (((start, end), passed), (placer, (&direction, &length))) in found.zip(given) {
        let ray = Ray::new(placer.cell, placer.end(direction, length), 0.0);
        (*start, *end, *passed) = (ray.from, ray.to, ray.passed);
    }
    rays.resize(ranges.len(), Ray::default());
    let (slots, mut count) = (rays.as_mut_slice(), 0);
    let found = starts.iter().zip(&*ends).zip(&*passed);
    for (((&from, &to), &passed), (&log_odds, &length)) in found.zip(log_odds.iter().zip(&*lengths))
    {
        slots[count] = Ray {
            from,
            to,
            log_odds,
            passed,
            covered: 0,
        };
        count += usize::from(length > 0.0);
    }
    rays.truncate(count);
}
