//! Keeping a site's size in step with the ground that it covers, and not with the time spent there.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::stored_scan::StoredScan;
use super::{Edge, Keyframe, Site};
use crate::mapping::{MergeError, hit_test};
use crate::settings::Settings;
use crate::slam::parameters::{
    KEYFRAME_BEAMS, RARE_SIGHTINGS, RARE_SQUARES, SECTION_DENSITY, SECTION_KEYFRAMES, SEEN_SQUARE,
    SQUARE, SQUARE_BEAMS,
};
use crate::slam::planar::{Information, Vec2, adjoint, seen_from_above};
use crate::slam::results::Estimate;

/// About this many of a scan's beams are traced to learn what it saw, each over at most this many squares.
const TRACED_BEAMS: usize = 90;
const TRACED_SQUARES: usize = 60;

type Square = [i64; 2];

fn square(at: Vec2, side: f64) -> Square {
    [at.x, at.y].map(|metres| (metres / side).floor() as i64)
}

/// Tells when a drive has gone over the same ground so often that its graph is mostly repetition.
/// It is then ended as a section and pruned, and a new one goes on from there.
#[derive(Debug, Default)]
pub(crate) struct Sections {
    squares: FxHashSet<Square>,
    keyframes: usize,
}

impl Sections {
    /// Takes a placed scan, and says whether the section should end with it.
    pub fn is_due(&mut self, estimate: &Estimate) -> bool {
        let at = seen_from_above(&estimate.pose).translation.vector;
        self.squares.insert(square(at, SQUARE));
        self.keyframes = self.keyframes.max(estimate.keyframe);
        self.keyframes >= SECTION_KEYFRAMES.max(SECTION_DENSITY * self.squares.len())
    }
}

impl Keyframe {
    /// Keeps an even sample of its scans, and packs them.
    fn thin(&mut self, settings: &Settings) {
        let mut kept = Vec::new();
        let mut by_lidar = BTreeMap::<_, Vec<_>>::new();
        for (index, scan) in self.scans.iter().enumerate() {
            by_lidar
                .entry(&scan.posed.scan.frame)
                .or_default()
                .push(index);
        }
        for own in by_lidar.values() {
            let count = KEYFRAME_BEAMS / by_lidar.len() / self.scans[own[0]].beams().max(1);
            let count = count.clamp(1, own.len());
            kept.extend((0..count).map(|index| own[index * own.len() / count]));
        }
        kept.sort_unstable();
        if kept.len() < self.scans.len() || self.scans.iter().any(|scan| scan.packed.is_none()) {
            let packed = kept
                .into_iter()
                .filter_map(|index| self.scans[index].packed(settings));
            self.scans = packed.collect();
        }
    }

    /// The squares through which the beams of its first scan went, each once.
    fn sight(&self, settings: &Settings) -> Vec<Square> {
        let mut squares = Vec::new();
        let Some(posed) = self.posed_scans().next() else {
            return squares;
        };
        let (scan, is_hit) = (&posed.scan, hit_test(&posed.scan, settings));
        let [x_axis, y_axis] = posed.pose.axes_from_above().map(Vec2::from);
        let origin = seen_from_above(&posed.pose).translation.vector;
        // Positions count in squares from a corner that lies beyond the reach of any beam.
        let corner = square(origin, SEEN_SQUARE).map(|it| it - TRACED_SQUARES as i64 - 1);
        let start = origin / SEEN_SQUARE - Vec2::from(corner.map(|it| it as f64));
        let mut is_seen = [[false; 2 * TRACED_SQUARES + 4]; 2 * TRACED_SQUARES + 4];
        let beams = scan.ranges.iter().enumerate();
        let beams = beams.step_by(scan.ranges.len().div_ceil(TRACED_BEAMS).max(1));
        for (beam, &range) in beams.filter(|(_, range)| is_hit(**range)) {
            let (sin, cos) = (scan.angle_min + beam as f64 * scan.angle_increment).sin_cos();
            // Fixed point spares a conversion at each step.
            let [mut at, step] =
                [start, x_axis * cos + y_axis * sin].map(|it| it.map(|it| (it * 65536.0) as i32));
            for _ in 0..TRACED_SQUARES.min((f64::from(range) / SEEN_SQUARE) as usize) {
                at += step;
                let (x, y) = ((at.x >> 16) as usize, (at.y >> 16) as usize);
                let seen = is_seen.get_mut(y).and_then(|row| row.get_mut(x));
                if seen.is_some_and(|seen| !std::mem::replace(seen, true)) {
                    squares.push([corner[0] + x as i64, corner[1] + y as i64]);
                }
            }
        }
        squares
    }
}

impl Site {
    /// Drops the scans and the keyframes that add nothing. The map stays as it has been drawn. Clouds
    /// are too large to keep, so a site that has any is frozen.
    pub fn prune(&mut self) -> Result<(), MergeError> {
        let mut scans = self.keyframes.iter().flat_map(|it| it.scans.iter());
        if scans.any(|scan| scan.posed.scan.cloud.is_some()) {
            let map = self.draw()?;
            self.freeze(map);
        }
        let settings = self.frozen.settings();
        self.keyframes.iter_mut().for_each(|it| it.thin(settings));
        let heirs = self.heirs();
        self.bequeath(&heirs);
        Ok(())
    }

    /// For each keyframe, itself if it stays, and else the nearest in its square that does.
    fn heirs(&self) -> Vec<usize> {
        let ages: FxHashMap<_, _> = self.drives.iter().map(|it| it.number).zip(0..).collect();
        let mut order: Vec<_> = (0..self.keyframes.len()).collect();
        order.sort_by_key(|&index| (index == 0, ages.get(&self.keyframes[index].drive), index));
        let place = |index: usize| self.keyframes[index].pose.translation.vector;
        let mut heirs: Vec<_> = (0..self.keyframes.len()).collect();
        let mut kept = FxHashMap::<Square, (usize, Vec<usize>)>::default();
        let mut sightings = FxHashMap::<Square, u8>::default();
        for &index in order.iter().rev() {
            let keyframe = &self.keyframes[index];
            let (beams, neighbours) = kept.entry(square(place(index), SQUARE)).or_default();
            let sight = keyframe.sight(self.settings());
            let is_rare = |it: &&Square| {
                sightings
                    .get(*it)
                    .is_none_or(|count| *count < RARE_SIGHTINGS)
            };
            let has_room =
                *beams < SQUARE_BEAMS && (neighbours.is_empty() || !keyframe.scans.is_empty());
            if has_room || sight.iter().filter(is_rare).nth(RARE_SQUARES - 1).is_some() {
                let own: usize = keyframe.scans.iter().map(StoredScan::beams).sum();
                *beams += own.max(KEYFRAME_BEAMS / 2);
                neighbours.push(index);
                for seen in sight {
                    let count = sightings.entry(seen).or_default();
                    *count = count.saturating_add(1);
                }
            } else {
                let distance = |other: &&usize| (place(**other) - place(index)).norm_squared();
                let nearest = neighbours
                    .iter()
                    .min_by(|a, b| distance(a).total_cmp(&distance(b)));
                heirs[index] = nearest.copied().unwrap_or(index);
            }
        }
        heirs
    }

    /// Fixes each keyframe rigidly to its heir, which takes over its edges and its poses of scans.
    fn bequeath(&mut self, heirs: &[usize]) {
        let stays = |index: &usize| heirs[*index] == *index;
        let kept: Vec<_> = (0..heirs.len()).filter(stays).collect();
        let new_index = |index: usize| kept.partition_point(|it| *it < heirs[index]);
        let mut edges = BTreeMap::<_, Information>::new();
        for edge in &self.edges {
            let (from, to) = (edge.from.map(new_index), new_index(edge.to));
            // The later of the two is `to`, so that edges between the same keyframes add up.
            let (from, to) = match from {
                Some(from) if from == to => continue,
                Some(from) => (Some(from.min(to)), from.max(to)),
                None => (None, to),
            };
            let axes = adjoint(
                &self.keyframes[edge.to]
                    .pose
                    .inv_mul(&self.keyframes[kept[to]].pose),
            );
            *edges.entry((to, from)).or_default() += axes.transpose() * edge.information * axes;
        }
        let edge = |((to, from), information)| Edge {
            from,
            to,
            information,
        };
        self.edges = edges.into_iter().map(edge).collect();
        for row in self.drives.iter_mut().flat_map(|drive| &mut drive.rows) {
            row.keyframe = row.keyframe.map(new_index);
        }
        self.keyframes = kept
            .iter()
            .map(|&index| self.keyframes[index].clone())
            .collect();
        self.forget_empty_drives();
    }

    /// Removes the drives of which nothing is left. The newest stays, so that no number comes twice.
    pub(super) fn forget_empty_drives(&mut self) {
        let mut used: FxHashSet<_> = self.keyframes.iter().map(|it| it.drive).collect();
        used.extend(self.drives.iter().map(|it| it.number).max());
        let stays = |drive: &super::Drive| used.contains(&drive.number) || !drive.rows.is_empty();
        if let Some((_, drawn)) = &mut self.drawn {
            *drawn = self.drives[..*drawn].iter().filter(|it| stays(it)).count();
        }
        self.drives.retain(stays);
    }
}
