//! Where the world has stopped matching the map.

use std::collections::BTreeMap;

use super::evidence::Unmapped;
use super::fixed_map::FixedMap;
use super::hypothesis::Sighting;
use super::look::Look;
use crate::slam::parameters::{LASTING_LOOKS, LOOK_ALIKE_MISFIT, MOVER_SIZE, SPARSE_RANGE};
use crate::slam::planar::{Vec2, floor, transform};

/// The most places that are named.
const MOST_NAMED: usize = 5;

/// A place at which surfaces have appeared or gone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Disagreement {
    pub position: Vec2,
    /// About how many metres of surface differ.
    pub metres: usize,
}

/// For each square metre, by how many looks those that contradict the map there outnumber the rest.
#[derive(Debug, Default)]
pub(super) struct Disagreements(BTreeMap<[i32; 2], u8>);

impl Disagreements {
    pub fn note(&mut self, map: &FixedMap, look: &Look, sighting: &Sighting) {
        let pose = map.surfels.local(&sighting.pose);
        let mut votes = Vec::with_capacity(sighting.fits.len());
        for ((sample, viewpoint), fit) in look
            .scan
            .surfels
            .iter()
            .zip(&look.viewpoints)
            .zip(&sighting.fits)
        {
            let end = transform(&pose, sample.position);
            let blocker = || {
                map.blocker(
                    transform(&pose, *viewpoint),
                    end,
                    pose.rotation * sample.normal,
                )
            };
            let at = fit.passed.and_then(|_| blocker()).map_or(end, |it| it.0);
            let vote = if fit.passed.is_some() || fit.rough(Unmapped::Harmless) > LOOK_ALIKE_MISFIT
            {
                1
            } else {
                -1
            };
            // A long beam that ends on a surface has not been traced, so it vouches for nothing.
            let is_near = (sample.position - viewpoint).norm() < SPARSE_RANGE;
            votes.extend((is_near || vote > 0).then_some(([floor(at.x), floor(at.y)], vote)));
        }
        votes.sort_unstable();
        for square in votes.chunk_by(|a, b| a.0 == b.0) {
            let key = square[0].0;
            if square.iter().map(|it| it.1).sum::<i32>() > 0 {
                let count = self.0.entry(key).or_default();
                *count = (*count + 1).min(2 * LASTING_LOOKS);
            } else if let Some(count) = self.0.get_mut(&key) {
                *count = count.saturating_sub(2);
            }
        }
    }

    /// The largest groups of neighbouring squares that have disagreed for long, if each is larger
    /// than a person or a piece of furniture.
    pub fn largest(&self, map: &FixedMap) -> Vec<Disagreement> {
        let mut left: BTreeMap<_, _> = self.0.iter().filter(|it| *it.1 >= LASTING_LOOKS).collect();
        let mut found = Vec::new();
        while let Some((first, _)) = left.pop_first() {
            let (mut group, mut next) = (vec![*first], 0);
            while let Some(&[x, y]) = group.get(next) {
                let around = (-1..=1).flat_map(|dy| (-1..=1).map(move |dx| [x + dx, y + dy]));
                group.extend(around.filter(|it| left.remove(it).is_some()));
                next += 1;
            }
            let centres = group
                .iter()
                .map(|it| Vec2::from(it.map(f64::from)).add_scalar(0.5));
            found.push(Disagreement {
                position: map.corner + centres.sum::<Vec2>() / group.len() as f64,
                metres: group.len(),
            });
        }
        found.retain(|it| it.metres as f32 > MOVER_SIZE);
        found.sort_by_key(|it| std::cmp::Reverse(it.metres));
        found.truncate(MOST_NAMED);
        found
    }
}

/// A sentence on some places, if there are any.
pub(crate) fn describe_disagreements(places: &[Disagreement]) -> Option<String> {
    let name = |it: &Disagreement| {
        format!(
            "x = {:.1} m, y = {:.1} m (about {} m of surface)",
            it.position.x, it.position.y, it.metres
        )
    };
    let names: Vec<_> = places.iter().map(name).collect();
    (!names.is_empty()).then(|| {
        format!(
            "the site has changed since it was mapped, most of all near {}",
            names.join("; ")
        )
    })
}
