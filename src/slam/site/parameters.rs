//! The thresholds for joining drives and keeping a site's graph small.

use crate::slam::parameters::{Tolerance, tolerance};

// Joining drives and maps

/// A drive is searched for on a map once in this many metres of its way, but at most this many times.
pub const SEED_SPACING: f64 = 8.0;
pub const MOST_SEEDS: usize = 32;
/// One in this many of those searches is made first.
pub const FIRST_SEEDS: usize = 4;
/// Each search proposes at most this many places.
pub const PLACES_PER_SEED: usize = 24;
/// A look's misfit in one direction is judged as if this many more samples fitted, since legs do not.
pub const STRAY_SAMPLES: f32 = 3.0;
/// A place that fits as well as the best makes it ambiguous if it has this share of its support.
/// With twice that share, it must fit surely worse.
pub const RIVAL_SHARE: f32 = 0.25;
/// A drive goes on from where the last one ended if it begins within this many nanoseconds.
pub const CONTINUATION: u64 = 60_000_000_000;
/// A place is believed if it beats a poor fit, and each of its rivals, by this many standard deviations.
pub const CONVINCING_LEAD: f32 = 3.0;
/// Exact twins differ by about this mean misfit, since a map is sharper in some places than in others.
pub const SHARPNESS_NOISE: f32 = 0.008;
/// At most this many candidates are named.
pub const MOST_CANDIDATES: usize = 8;
/// Two ends of an open ring are off by at most this share of the way round it.
pub const DRIFT_SHARE: f64 = 0.03;
/// A placement is refused if it has this many looks that contradict the map for each that fits it.
pub const CONTRADICTED_SHARE: f64 = 0.5;
/// The map may be doubled where this many looks in a row contradict it.
pub const DOUBLED_LOOKS: usize = 6;
/// Where a drive is found again, this many looks before that place are tried from there too.
pub const REVISED_LOOKS: usize = 16;
/// A map without scans is looked at from places this many metres apart, but from no more than this
/// many, and as far as this many metres.
pub const VIEWPOINT_SPACING: f32 = 2.0;
pub const MOST_VIEWPOINTS: usize = 300;
pub const VIEW_RANGE: f32 = 10.0;
/// Two maps line up if no part of either would have to move by this many cells.
pub const ALIGNED_CELLS: f64 = 6.0;
/// A section of a drive begins where the one before ended, to within this.
pub const SECTION_ERROR: Tolerance = tolerance(0.1, 0.02);
/// Earlier drives stay as they are unless some part of them ought to move by this share of a cell.
pub const LEAST_MOVE: f64 = 0.5;
/// A turn of a keyframe counts as a shift of what it saw this many metres away.
pub const LEVER: f64 = 5.0;

// The size of a site's graph

/// A keyframe keeps as many of its scans as have this many beams together, and at least one.
pub const KEYFRAME_BEAMS: usize = 1500;
/// Ranges are stored in steps of this share of a cell.
pub const RANGE_STEP: f64 = 0.1;
/// Each square of this many metres keeps the newest keyframes that have this many beams together,
/// which are two to four passes. A keyframe counts as at least half full.
pub const SQUARE: f64 = 1.0;
pub const SQUARE_BEAMS: usize = 9000;
/// An older keyframe stays too if it saw at least this many squares of this many metres that fewer
/// than this many of the kept ones saw, as through a door that has been shut since.
pub const RARE_SQUARES: usize = 4;
pub const SEEN_SQUARE: f64 = 0.5;
pub const RARE_SIGHTINGS: u8 = 4;
/// A drive is cut into sections once it has this many keyframes, and this many for each square.
pub const SECTION_KEYFRAMES: usize = 1500;
pub const SECTION_DENSITY: usize = 14;
/// The graph holds this many poses of scans for each keyframe, and at least the second number.
pub const POSES_PER_KEYFRAME: usize = 40;
pub const LEAST_POSES: usize = 20_000;
