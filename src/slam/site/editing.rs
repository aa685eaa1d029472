//! What a user does to a site: edits that move with it, another frame, and cropping.

use serde::{Deserialize, Serialize};

use super::{Drive, Site};
use crate::edits::Applied;
use crate::grid::{CellRect, Lattice, Point, Pose};
use crate::mapping::{Mapper, MergeError};
use crate::slam::planar::{Pose2, Vec2, lifted, seen_from_above};

/// The least x and y, and the greatest, of what is drawn of a drive.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Window([f64; 4]);

impl Window {
    fn around(points: impl IntoIterator<Item = Point>) -> Self {
        let widened =
            |[a, b, c, d]: [f64; 4], Point { x, y }| [a.min(x), b.min(y), c.max(x), d.max(y)];
        Self((points.into_iter()).fold([f64::MAX, f64::MAX, f64::MIN, f64::MIN], widened))
    }

    /// The window that holds this one in another frame.
    pub fn moved(self, frame: &Pose) -> Self {
        let [left, bottom, right, top] = self.0;
        let corners = [(left, bottom), (left, top), (right, bottom), (right, top)];
        Self::around(corners.map(|(x, y)| (*frame * Pose::planar(x, y, 0.0)).position()))
    }

    pub fn padded(self, metres: f64) -> Self {
        let [left, bottom, right, top] = self.0;
        Self([left - metres, bottom - metres, right + metres, top + metres])
    }

    pub fn cells(self, lattice: Lattice) -> Option<CellRect> {
        let [left, bottom, right, top] = self.0;
        let corner = |x, y| lattice.cell(Point::new(x, y)).map(CellRect::of);
        Some(corner(left, bottom)?.union(corner(right, top)?))
    }
}

impl Site {
    /// Moves all of it into a frame in which its present one lies at `frame`.
    pub fn change_frame(&mut self, frame: &Pose) -> Result<(), MergeError> {
        let lattice = self.settings().lattice();
        let frozen = self
            .frozen
            .transformed(frame, lattice, &self.settings().map_frame);
        (self.frozen, self.drawn) = (frozen.map_err(MergeError::TooLarge)?, None);
        self.history = (self.history.take()).map(|it| it.moved([lattice; 2], |_| |_| *frame));
        self.edits = (self.edits.take()).map(|it| it.moved([lattice; 2], |_| *frame));
        for keyframe in &mut self.keyframes {
            keyframe.pose = seen_from_above(frame) * keyframe.pose;
        }
        for drive in &mut self.drives {
            drive.window = drive.window.map(|it| it.moved(frame));
            drive
                .rows
                .iter_mut()
                .for_each(|row| row.pose = *frame * row.pose);
        }
        Ok(())
    }

    /// Cuts off what its drives so far have seen outside a rectangle, also when they are drawn again.
    pub fn crop(&mut self, rect: CellRect) -> Result<(), MergeError> {
        let lattice = self.settings().lattice();
        let window = Window::around([rect.min, rect.max].map(|cell| lattice.centre(cell)));
        self.drives
            .iter_mut()
            .for_each(|it| it.window = Some(window));
        let maps = self.drawn.iter_mut().map(|(map, _)| map);
        for map in maps.chain([&mut self.frozen]) {
            *map = map.cropped(rect).map_err(MergeError::TooLarge)?;
        }
        Ok(())
    }

    /// Moves each point of some edits as the nearest keyframe has moved. Those from `first` on were at
    /// the poses `before`, on the cells of `lattice`. If `first` is 0, frozen ground stays.
    pub(super) fn carried(
        &self,
        edits: &Applied,
        lattice: Lattice,
        first: usize,
        before: &[Pose2],
    ) -> Applied {
        let motion = |at: Point| {
            let distance =
                |index: &usize| (before[*index].translation.vector - Vec2::new(at.x, at.y)).norm();
            let nearest = (0..before.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            let is_frozen = first == 0
                && lattice
                    .cell(at)
                    .is_some_and(|it| self.frozen.view().read(it).is_some());
            let poses = nearest.map(|index| (self.keyframes[first + index].pose, before[index]));
            let poses = poses.filter(|(now, then)| !is_frozen && now != then);
            poses.map_or_else(Pose::default, |(now, then)| lifted(&(now * then.inverse())))
        };
        edits.moved([lattice, self.settings().lattice()], motion)
    }

    /// Takes in the edits of the drives whose numbers are above `last_own`, which have just joined.
    pub(super) fn join_edits(
        &mut self,
        theirs: Option<Applied>,
        last_own: u32,
    ) -> Result<(), MergeError> {
        // A map's obstacles matter only to what the other has erased.
        let is_needed =
            [&theirs, &self.edits].map(|it| it.as_ref().is_some_and(Applied::erases_any));
        let own = is_needed[0].then(|| self.draw_part(true, |it| it.number <= last_own));
        let other = is_needed[1].then(|| self.draw_part(false, |it| it.number > last_own));
        let (own, other) = (own.transpose()?, other.transpose()?);
        let shows =
            |map: &Option<Mapper>, cell| map.as_ref().is_some_and(|it| it.has_obstacle(cell));
        self.edits = Applied::joined([
            (self.edits.as_ref(), &|cell| shows(&own, cell)),
            (theirs.as_ref(), &|cell| shows(&other, cell)),
        ]);
        Ok(())
    }

    fn draw_part(
        &mut self,
        has_frozen_part: bool,
        is_part: impl Fn(&Drive) -> bool,
    ) -> Result<Mapper, MergeError> {
        let mut part = self.snapshot();
        part.drives.retain(is_part);
        part.drawn = None;
        if !has_frozen_part {
            part.frozen = self.empty_map();
        }
        part.draw_with(Some(usize::MAX))
    }
}
