//! The layers over days of a site. Pruning drops old scans, so these layers are kept and moved, and
//! never drawn again.

use super::Site;
use crate::grid::{Cell, CellRect, Pose};
use crate::mapping::{History, Mapper};
use crate::slam::planar::Vec2;

impl Site {
    /// Takes the history of a map that shows the first `drives` of the site.
    pub(super) fn record(&mut self, history: Option<History>, drives: usize) {
        for drive in &mut self.drives[..drives] {
            drive.is_recorded |= history.is_some();
        }
        self.history = history;
    }

    /// Takes in the history of another site, whose drives are about to be appended.
    pub(super) fn add_history(&mut self, other: &Self) {
        let Some(theirs) = &other.history else {
            return;
        };
        let lattices = [other, self].map(|site| site.settings().lattice());
        let mut history = match lattices[0] == lattices[1] {
            true => theirs.clone(),
            false => theirs.moved(lattices, |_| |_| Pose::default()),
        };
        let (map, drives): (&Mapper, _) = match &self.drawn {
            Some((map, drives)) => (map, *drives),
            None => (&self.frozen, 0),
        };
        history.join(&self.history.clone().unwrap_or_else(|| map.history()));
        self.record(Some(history), drives);
    }

    /// Makes one drive of all that have been added since the site was opened.
    pub(super) fn unite_new_sections(&mut self) {
        let new = self.drives.iter().filter(|it| it.is_new);
        if let Some(first) = new.map(|it| it.first_section).min() {
            let new = self.drives.iter_mut().filter(|it| it.is_new);
            new.for_each(|it| it.first_section = first);
        }
    }

    /// Moves each part of the history as the nearest keyframe of its drives is about to move. The
    /// frozen part stays.
    pub(super) fn move_history(&mut self, shifts: &[Option<Pose>]) {
        let recorded = self.drives.iter().filter(|it| it.is_recorded);
        let recorded: rustc_hash::FxHashSet<_> = recorded.map(|it| it.number).collect();
        let anchors: Vec<_> = (self.keyframes.iter().zip(shifts))
            .filter(|(keyframe, _)| recorded.contains(&keyframe.drive))
            .map(|(keyframe, shift)| (keyframe.pose.translation.vector, *shift))
            .collect();
        let has_moved = anchors.iter().any(|(_, shift)| shift.is_some());
        let Some(history) = self.history.as_ref().filter(|_| has_moved) else {
            return;
        };
        let (lattice, frozen) = (self.settings().lattice(), self.frozen.view());
        let place = move |cell| Vec2::new(lattice.centre(cell).x, lattice.centre(cell).y);
        let motions = |tile: CellRect| {
            let [low, high] = [tile.min, tile.max].map(place);
            let distance = |anchor: &(Vec2, _)| (anchor.0 - (low + high) / 2.0).norm();
            let reach = anchors.iter().map(distance).fold(f64::INFINITY, f64::min);
            let reach = reach + (high - low).norm();
            let near: Vec<_> = anchors.iter().filter(|it| distance(it) <= reach).collect();
            move |cell: Cell| {
                let distance = |anchor: &&(Vec2, _)| (anchor.0 - place(cell)).norm_squared();
                let nearest = (near.iter()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
                let shift = nearest.filter(|_| frozen.read(cell).is_none());
                shift.and_then(|it| it.1).unwrap_or_default()
            }
        };
        self.history = Some(history.moved([lattice; 2], motions));
    }
}
