//! Starting on a map that was there before the drive.

use super::places::{FixedMap, Guess, Localiser};
use super::planar::{Vec2, seen_from_above};
use crate::grid::Pose;
use crate::mapping::MapView;

/// What is known of where a robot starts on a saved map. All poses are those of its base.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Start {
    /// Its pose at the first scan, in the odometry's frame.
    pub in_odometry: Pose,
    /// Where a user has said that it is.
    pub given: Option<Pose>,
    /// Where it was when the map was saved, or when it was last tracked.
    pub last_known: Option<Pose>,
}

impl Start {
    /// The localiser for this start. `None` if the map has no obstacle to go by.
    pub fn on(&self, map: MapView) -> Option<Localiser> {
        let lattice = map.lattice();
        let centres = map.obstacles().into_iter().map(|cell| lattice.centre(cell));
        let obstacles: Vec<_> = centres
            .map(|centre| Vec2::new(centre.x, centre.y))
            .collect();
        let frame =
            |pose: Pose| seen_from_above(&pose) * seen_from_above(&self.in_odometry).inverse();
        let guesses = [
            self.given.map(frame).map(Guess::Given),
            self.last_known.map(frame).map(Guess::LastKnown),
            // The poses may come from a localiser that had the same map.
            Some(Guess::Assumed(frame(self.in_odometry))),
            // The robot may stand on the dock from which the map was begun.
            self.last_known
                .is_none()
                .then(|| Guess::Assumed(frame(Pose::default()))),
        ];
        let map = FixedMap::new(&obstacles, lattice.resolution)?;
        Some(Localiser::new(map, guesses.into_iter().flatten().collect()))
    }
}
