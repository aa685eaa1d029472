//! Heights, so that a beam clears only what it could have seen.
//!
//! A cell remembers between which heights it was hit, and from then on takes only the passes of
//! beams that go through there. It also remembers at which heights it was passed: if those beams
//! went over or under an obstacle that turns up later, their evidence is dropped.
//!
//! While all beams lie in one plane, every beam can see every obstacle. Such a map keeps only that
//! plane's height, and its scans take the fast paths of [`ray_casting`](super::ray_casting).

mod cells;
mod cloud_caster;
mod column;
mod found;
mod fuse;
mod lines;
mod neighbours;
mod sheets;
mod sight;
mod survey;

pub(super) use cells::HeightCells;
pub(super) use cloud_caster::CloudCaster;
pub(crate) use column::Column;
pub(super) use found::Found;

use super::evidence::store::Store;
use super::{Mapper, PosedScan, Scan};
use crate::grid::Cell;
use crate::settings::Settings;
use column::{Band, PLANE_WIDTH, Passes, Weights, level};

/// Where an obstacle of unknown height is taken to be: low, so that no beam over it clears it.
const UNKNOWN_OBSTACLE: Band = Band { low: 0, high: 30 };

#[derive(Default)]
pub(super) enum Heights {
    /// No scan has told its height.
    #[default]
    Unknown,
    /// All beams lie at one level. With the frame of the first lidar, if that is known.
    Plane(u8, Option<String>),
    Cells(Box<HeightCells>),
}

/// The level of a 2D lidar, if it is known.
fn plane_of(scan: &Scan) -> Option<u8> {
    Some(level(scan.mount?.translation()[2] as f32))
}

impl Heights {
    /// Whether the map can take beams at this level, from this frame, and still be one plane.
    fn stays_planar(&self, level: Option<u8>, frame: &str) -> bool {
        match (self, level) {
            (Self::Cells(_), _) => false,
            (Self::Plane(own, lidar), Some(level)) => {
                own.abs_diff(level) <= PLANE_WIDTH || lidar.as_deref() == Some(frame)
            }
            _ => true,
        }
    }

    /// Whether this is a 2D scan that needs no heights.
    #[inline]
    pub fn is_in_plane(&self, scan: &Scan) -> bool {
        scan.cloud.is_none() && self.stays_planar(plane_of(scan), &scan.frame)
    }

    /// Whether none of these needs heights, whichever of them are fused.
    pub fn are_in_plane(&self, scans: &[PosedScan]) -> bool {
        let own = match self {
            Self::Plane(level, _) => Some(*level),
            _ => None,
        };
        let levels = scans
            .iter()
            .filter_map(|posed| plane_of(&posed.scan))
            .chain(own);
        let spread = levels.clone().max().zip(levels.min());
        scans.iter().all(|posed| self.is_in_plane(&posed.scan))
            && spread.is_none_or(|(highest, lowest)| highest - lowest <= PLANE_WIDTH)
    }

    /// Notes a scan that was fused in the plane.
    #[inline]
    pub fn note(&mut self, scan: &Scan) {
        if let Some(level) = plane_of(scan) {
            self.note_plane(level, &scan.frame);
        }
    }

    fn note_plane(&mut self, level: u8, frame: &str) {
        match self {
            Self::Unknown => *self = Self::Plane(level, Some(frame.into())),
            // One lidar is one plane, even if tf moves it up or down.
            Self::Plane(own, _) if own.abs_diff(level) > PLANE_WIDTH => *own = level,
            _ => {}
        }
    }

    /// The level of the one plane. A lidar at 0 is one whose height nobody has measured.
    pub fn plane(&self) -> Option<u8> {
        match self {
            Self::Plane(level @ 1.., _) => Some(*level),
            _ => None,
        }
    }

    pub fn cells(&self) -> Option<&HeightCells> {
        match self {
            Self::Cells(cells) => Some(cells),
            _ => None,
        }
    }

    /// The heights of a map that has kept none for its cells.
    fn spread_over(&self, store: &Store, settings: &Settings) -> HeightCells {
        let (mut cells, weights) = (HeightCells::default(), Weights::of(settings));
        let plane = match self {
            Self::Plane(level, _) => Some(*level),
            _ => None,
        };
        for index in store.runs.tiles.indices() {
            store.read_rows(0, index.rect(), |first, readings| {
                let row = (first.x..).zip(readings);
                for (x, reading) in row.filter_map(|(x, reading)| Some((x, (*reading)?))) {
                    let at = cells.claim(Cell::new(x, first.y));
                    let odds = reading.probability / (1.0 - reading.probability);
                    match ((odds.ln() / -settings.l_free).ceil() as u8, plane) {
                        (0, Some(level)) => cells.add_passes(at, Passes::at(level)),
                        (0, None) => {}
                        (weight, _) => {
                            let band = plane.map_or(UNKNOWN_OBSTACLE, Band::around);
                            *cells.column_mut(at) =
                                column::Column::of(band, weight.min(weights.most));
                        }
                    }
                }
            });
        }
        cells
    }

    /// The heights of the cells, which are kept from here on.
    fn cells_mut(&mut self, store: &Store, settings: &Settings) -> &mut HeightCells {
        match self {
            Self::Cells(cells) => cells,
            _ => {
                *self = Self::Cells(Box::new(self.spread_over(store, settings)));
                self.cells_mut(store, settings)
            }
        }
    }

    pub fn snapshot(&mut self) -> Self {
        match self {
            Self::Unknown => Self::Unknown,
            Self::Plane(level, lidar) => Self::Plane(*level, lidar.clone()),
            Self::Cells(cells) => Self::Cells(Box::new(cells.snapshot())),
        }
    }

    pub fn bytes(&self) -> usize {
        self.cells().map_or(0, HeightCells::bytes)
    }
}

impl Mapper {
    /// Merges the heights of another map. Where one map's beams went over or under the other's
    /// obstacle, their evidence must not count: ours is dropped, and their cells are returned.
    pub(super) fn merge_heights(&mut self, other: &Self) -> Vec<Cell> {
        let (ours, theirs) = (self.heights.plane(), other.heights.plane());
        let are_level = ours
            .zip(theirs)
            .is_none_or(|(a, b)| a.abs_diff(b) <= PLANE_WIDTH);
        if are_level && self.heights.cells().is_none() && other.heights.cells().is_none() {
            if let (None, Some(level)) = (ours, theirs) {
                self.heights = Heights::Plane(level, None);
            }
            return Vec::new();
        }
        let spread;
        let theirs = match other.heights.cells() {
            Some(cells) => cells,
            None => {
                spread = other.heights.spread_over(&other.store, &other.settings);
                &spread
            }
        };
        let ours = self.heights.cells_mut(&self.store, &self.settings);
        let (void, ignored) = (theirs.overlooked_by(ours), ours.overlooked_by(theirs));
        ours.merge(theirs, Weights::of(&self.settings));
        void.iter()
            .chain(&ignored)
            .for_each(|&cell| ours.forget_passes(cell));
        void.into_iter().for_each(|cell| self.store.forget(cell));
        ignored
    }

    /// The heights of the obstacle in a cell. It is empty if they are not known.
    pub(crate) fn obstacle_heights(&self, cell: Cell) -> Column {
        let known = match self.heights.cells() {
            Some(cells) => cells.find(cell).and_then(|at| cells.column(at)),
            None => (self.heights.plane()).map(|level| Column::of(Band::around(level), 1)),
        };
        known.unwrap_or_default()
    }

    /// Whether this map's beams through a cell could have met another map's obstacle there.
    pub(crate) fn could_see(&self, cell: Cell, obstacle: &Column) -> bool {
        obstacle
            .obstacles()
            .all(|band| self.has_looked_at(cell, band))
    }

    /// Whether they could have met no part of `other`'s obstacle there. A single 2D lidar tells
    /// nothing of how high its obstacles are, so they are taken to be walls.
    pub(super) fn misses_obstacle(&self, other: &Self, cell: Cell) -> bool {
        let column = (other.heights.cells()).and_then(|cells| cells.column(cells.find(cell)?));
        column.is_some_and(|column| {
            !column
                .obstacles()
                .any(|band| self.has_looked_at(cell, band))
        })
    }

    fn has_looked_at(&self, cell: Cell, band: Band) -> bool {
        match self.heights.cells() {
            Some(cells) => cells
                .find(cell)
                .is_some_and(|at| cells.has_looked_at(at, band)),
            None => self
                .heights
                .plane()
                .is_none_or(|level| band.contains(level)),
        }
    }
}
