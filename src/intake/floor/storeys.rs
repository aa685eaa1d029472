//! Keeping a map to one storey.
//!
//! A hill or a long ramp may climb any height. A robot is on another storey when it is far above or
//! below a place nearby where it has been, and stays there until it is back at that height.

use std::collections::HashMap;

use rustc_hash::FxHashMap;

use crate::grid::Pose;
use crate::intake::Dropped;
use crate::mapping::{PosedScan, Stamp};

/// The robot's height is remembered for squares of this many metres, and compared with those up to
/// this many squares away.
const SQUARES: (f64, i64) = (2.0, 4);
/// The metres per metre by which one storey's floor may rise between two of them.
const STEEPEST: f64 = 0.15;
/// A pose is judged again after this many metres.
const STRIDE: f64 = 0.2;
const MOST_LIDARS: usize = 256;

#[derive(Default)]
struct Track {
    /// The position at the first visit to each square.
    visited: FxHashMap<[i64; 2], [f64; 3]>,
    judged: Option<Pose>,
    /// While it is away: the height that it has left, and when.
    left: Option<(f64, Stamp)>,
}

#[derive(Default)]
pub(crate) struct Storeys {
    tracks: HashMap<String, Track>,
}

impl Storeys {
    /// Passes a scan on, unless it is from another storey than the first.
    pub fn check(&mut self, posed: PosedScan, max_climb: f64) -> Result<PosedScan, Dropped> {
        let frame = &posed.scan.frame;
        if !self.tracks.contains_key(frame) && self.tracks.len() < MOST_LIDARS {
            self.tracks.insert(frame.clone(), Track::default());
        }
        let Some(track) = self.tracks.get_mut(frame) else {
            return Ok(posed);
        };
        let position = posed.pose.translation();
        track
            .left
            .take_if(|(height, _)| (position[2] - *height).abs() < max_climb / 2.0);
        if track.left.is_none()
            && !track
                .judged
                .is_some_and(|pose| pose.is_near(&posed.pose, STRIDE))
        {
            track.left = track
                .visit(position, max_climb)
                .map(|height| (height, posed.scan.stamp));
            track.judged = Some(posed.pose).filter(|_| track.left.is_none());
        }
        match track.left {
            Some((height, since)) => Err(Dropped::OtherStorey {
                climb: position[2] - height,
                since,
            }),
            None => Ok(posed),
        }
    }
}

impl Track {
    /// Notes a position, unless it is far above or below an earlier one: then that one's height.
    fn visit(&mut self, position @ [x, y, z]: [f64; 3], max_climb: f64) -> Option<f64> {
        let square @ [column, row] = [x, y].map(|part| (part / SQUARES.0).floor() as i64);
        let is_far = |place: &&[f64; 3]| {
            let climb = (z - place[2]).abs();
            climb > max_climb && climb > max_climb + STEEPEST * (x - place[0]).hypot(y - place[1])
        };
        let offsets = || -SQUARES.1..=SQUARES.1;
        let around = offsets().flat_map(|dx| offsets().map(move |dy| [column + dx, row + dy]));
        let left = around
            .filter_map(|square| self.visited.get(&square))
            .find(is_far)
            .map(|place| place[2]);
        if left.is_none() {
            self.visited.entry(square).or_insert(position);
        }
        left
    }
}
