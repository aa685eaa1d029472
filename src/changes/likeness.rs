//! Whether two maps on the same cells show one site.
//!
//! Sites of one kind have their racks or pillars in the same places, and most of what stands in a garage
//! changes overnight. So the share of obstacles in common says little, and the walls have to decide.

use rustc_hash::FxHashSet;

use super::footprint::Footprint;
use super::objects::{around, connected, disc};
use super::{Cells, FAINT};
use crate::grid::{Cell, Lattice};
use crate::mapping::Raster;

/// An obstacle is on both maps if they have it within this many cells.
const SAME_PLACE: f64 = 2.9;
/// A connected obstacle of more than this many metres is a wall, and no car. A stretch of it has
/// gone if the other map has floor in its place for this many metres.
const WALL: f64 = 5.5;
const STRETCH: f64 = 2.5;
/// A wall that was seen from afar has gaps of up to this many metres.
const GAP: f64 = 0.15;

/// Maps of one site share at least this part of their obstacles.
const LEAST_AGREEMENT: f64 = 0.4;
/// Maps show different sites if this many metres of wall differ, and that is this share of all walls.
const OTHER_WALLS: (f64, f64) = (20.0, 0.08);

/// They do so too if neighbouring parts of one have to lie this many metres apart to fit the other.
const TEAR: f64 = 0.5;

/// Only the places that both maps have seen count.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Likeness {
    /// The square metres of those places.
    pub area: f64,
    /// The share of the obstacles that both have.
    pub agreement: f64,
    /// The metres of wall that only one has, and their share of the walls.
    pub other_walls: (f64, f64),
    /// The most metres by which the newer map was torn to fit.
    pub tear: f64,
}

impl Likeness {
    /// `blur` is the side in metres of the coarser cells with which either was drawn.
    pub(super) fn of(old: &Raster, new: &Raster, lattice: Lattice, blur: f64, tear: f64) -> Self {
        let (near, touching) = (
            disc(SAME_PLACE * blur / lattice.resolution),
            disc((GAP / lattice.resolution).max(1.5)),
        );
        let length = |cells: &[Cell]| Footprint::around(cells, lattice).length;
        let [mut shared, mut missing, mut walls, mut gone, mut metres] = [0.0; 5];
        for [map, other] in [[old, new], [new, old]] {
            let is_shared = |cell: &Cell| around(*cell, &near).any(|it| other.get(it) >= FAINT);
            let obstacles = map.obstacles();
            let lacking = obstacles
                .iter()
                .filter(|it| other.get(**it) == 0 && !is_shared(it));
            let lacking: FxHashSet<_> = lacking.copied().collect();
            for mut body in connected(&obstacles, &touching) {
                let is_wall =
                    body.len() as f64 * lattice.resolution > WALL / 2.0 && length(&body) > WALL;
                let common = body.iter().filter(|it| is_shared(it)).count() as f64;
                body.retain(|it| lacking.contains(it));
                (shared, missing) = (shared + common, missing + body.len() as f64);
                if is_wall {
                    walls += common + body.len() as f64;
                    for stretch in connected(&body, &touching)
                        .iter()
                        .filter(|it| length(it) > STRETCH)
                    {
                        (gone, metres) = (gone + stretch.len() as f64, metres + length(stretch));
                    }
                }
            }
        }
        let seen = old
            .values
            .iter()
            .zip(&new.values)
            .filter(|(a, b)| **a >= 0 && **b >= 0);
        Self {
            area: seen.count() as f64 * lattice.resolution.powi(2),
            agreement: shared / f64::max(shared + missing, 1.0),
            other_walls: (metres, gone / walls.max(1.0)),
            tear,
        }
    }

    /// Why the maps seem to show different sites, as a clause. `strictness` is 1 to refuse them.
    pub fn doubt(&self, strictness: f64) -> Option<String> {
        let (metres, share) = self.other_walls;
        if metres * strictness >= OTHER_WALLS.0 && share * strictness >= OTHER_WALLS.1 {
            Some(format!("{metres:.0} m of wall are on only one of the maps"))
        } else if self.tear * strictness >= TEAR {
            Some(format!(
                "parts of one map have to be shifted by {:.1} m against each other",
                self.tear
            ))
        } else {
            (self.agreement < LEAST_AGREEMENT * strictness.sqrt()).then(|| {
                format!(
                    "only {:.0}% of the obstacles are on both maps",
                    100.0 * self.agreement
                )
            })
        }
    }
}
