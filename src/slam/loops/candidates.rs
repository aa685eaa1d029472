//! Which older key scans may show the same place as a new one, and how far off their poses may be.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f64::consts::PI;

use rustc_hash::FxHashMap;

use super::graph::Graph;
use crate::slam::matching::Window;
use crate::slam::planar::Pose2;

/// Key scans within this many metres of each other see much the same.
const NEARBY: f64 = 4.0;
/// Drift is assumed to grow no further after this many metres of driving.
const MAX_PATH: f64 = 2000.0;
/// Candidates are at least this many key scans apart.
const SPACING: usize = 30;
/// On known ground, so many key scans are looked at in a round, on average.
const KNOWN_GROUND_KEYS: usize = 1000;
/// Where a key scan may be in a submap of another part of the graph.
const ANYWHERE: Window = Window {
    metres: 10.0,
    radians: PI,
};

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub key: usize,
    /// The new key scan in this one's frame.
    pub guess: Pose2,
    pub window: Window,
}

impl Candidate {
    /// Whether the guess should be good enough to match from, without a search.
    pub fn is_close(&self) -> bool {
        self.window.metres < 0.7
    }
}

/// The drift that tracking may have gathered over a path of so many metres.
fn drift(path: f64) -> Window {
    Window {
        metres: 0.2 + 0.03 * path,
        radians: (0.03 + 0.002 * path).min(0.6),
    }
}

/// The best few among the key scans before `end`. `round` counts the calls.
///
/// While loops keep closing, most rounds look only at the key scans nearest through the graph.
/// Otherwise each further lap of a place would cost more than the last.
pub(super) fn candidates(
    graph: &Graph,
    key: usize,
    end: usize,
    round: usize,
    is_on_known_ground: bool,
) -> Vec<Candidate> {
    let poses = graph.poses();
    let distance =
        |old: usize| (poses[old].translation.vector - poses[key].translation.vector).norm();
    let mut in_reach: Vec<_> = (0..end)
        .filter(|&old| distance(old) < NEARBY + drift(MAX_PATH).metres)
        .collect();
    let is_brief =
        is_on_known_ground && !round.is_multiple_of(1 + in_reach.len() / KNOWN_GROUND_KEYS);
    let most = if is_brief {
        KNOWN_GROUND_KEYS
    } else {
        usize::MAX
    };
    let paths = path_lengths(graph, key, &in_reach, most);
    in_reach.retain(|old| !is_brief || paths.contains_key(old));
    let candidate = |old: usize| Candidate {
        key: old,
        guess: poses[old].inv_mul(&poses[key]),
        window: if graph.part(old) == graph.part(key) {
            drift(paths.get(&old).copied().unwrap_or(MAX_PATH))
        } else {
            ANYWHERE
        },
    };
    let near = in_reach
        .into_iter()
        .map(candidate)
        .filter(|it| distance(it.key) < NEARBY + it.window.metres);
    // A key scan that faces the same way shares more.
    let mut near: Vec<_> = near
        .map(|it| (distance(it.key) + 0.7 * it.guess.rotation.angle().abs(), it))
        .collect();
    near.sort_by(|a, b| a.0.total_cmp(&b.0));

    let mut chosen: Vec<Candidate> = Vec::new();
    for (_, candidate) in near {
        let alike = chosen
            .iter()
            .filter(|other| other.is_close() == candidate.is_close());
        let wanted = 2 + (candidate.window.metres / 6.0) as usize;
        if alike.count() < wanted
            && chosen
                .iter()
                .all(|other| other.key.abs_diff(candidate.key) > SPACING)
        {
            chosen.push(candidate);
        }
    }
    // After lost tracking the robot may be anywhere, so the other parts are tried in turn.
    let others = (0..end).filter(|&old| graph.part(old) != graph.part(key));
    let others: Vec<_> = others.step_by(SPACING).collect();
    let in_turn = others
        .iter()
        .cycle()
        .skip(2 * round % others.len().max(1))
        .take(others.len().min(2));
    chosen.extend(in_turn.map(|&old| Candidate {
        key: old,
        guess: Pose2::identity(),
        window: ANYWHERE,
    }));
    chosen
}

/// The shortest paths through the graph, at least to those of the sorted `goals` within [`MAX_PATH`],
/// but to the nearest `most` key scans only.
fn path_lengths(graph: &Graph, from: usize, goals: &[usize], most: usize) -> FxHashMap<usize, f64> {
    let mut lengths = FxHashMap::default();
    let mut left = goals.len();
    // The bits of positive floats are ordered as the floats are.
    let mut queue = BinaryHeap::from([Reverse((0_u64, from))]);
    while let Some(Reverse((bits, key))) = queue.pop().filter(|_| left > 0 && lengths.len() < most)
    {
        let length = f64::from_bits(bits);
        if length > MAX_PATH || lengths.contains_key(&key) {
            continue;
        }
        lengths.insert(key, length);
        left -= usize::from(goals.binary_search(&key).is_ok());
        let unreached = graph
            .neighbours(key)
            .iter()
            .filter(|(next, _)| !lengths.contains_key(next));
        queue.extend(unreached.map(|&(next, step)| Reverse(((length + step).to_bits(), next))));
    }
    lengths
}
