//! The edits of the fleet's map: those that the robots send, and those that were made on it.

use rustc_hash::FxHashSet;

use super::robot_maps::RobotMaps;
use crate::edits::{Applied, Edits};
use crate::grid::Cell;
use crate::mapping::Mapper;

/// What the last merged map had from the robots.
#[derive(Default)]
pub(super) struct FleetEdits {
    of_robots: Edits,
    /// The number of the last message in it.
    message: u64,
}

impl FleetEdits {
    /// Takes note of a map that has just been merged. The function that it returns gives that map
    /// the edits which were made on the present one.
    pub fn carry_on(
        &mut self,
        mut merged: Mapper,
        robots: &RobotMaps,
    ) -> impl FnOnce(&Mapper) -> Mapper + use<> {
        let of_robots = merged.edits.as_deref().cloned().unwrap_or_default();
        let earlier = std::mem::replace(&mut self.of_robots, of_robots);
        let seen: FxHashSet<Cell> = robots.obstacles.seen_since(&mut self.message).collect();
        move |present| {
            let mut own = present.edits.as_ref().map(|it| it.without(&earlier));
            own.iter_mut()
                .for_each(|it| it.reveal(|cell| seen.contains(&cell)));
            let maps = [merged.edits.as_ref(), own.as_ref()];
            merged.edits =
                Applied::joined(maps.map(|edits| (edits, &(|_| false) as &dyn Fn(Cell) -> bool)));
            merged
        }
    }
}
