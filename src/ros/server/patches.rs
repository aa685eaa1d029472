//! `map_updates`: all that has changed since the last full map, sent again and again.
//!
//! Nav2's static layer keeps a full map until its next cycle, and then writes it over the patches
//! that came meanwhile. It also takes patches best effort, in a queue of one. So no patch may
//! depend on an earlier one.

use std::time::{Duration, Instant};

use r2r::map_msgs::msg::OccupancyGridUpdate;
use r2r::{Publisher, QosProfile};

use super::layer_grids::LayerGrids;
use crate::grid::CellRect;
use crate::ros::node::{Log, Node, subscribers};

/// RViz queues five updates, so a burst must have fewer.
const MOST_PATCHES: usize = 4;
/// A change gets a rectangle of its own if joining another would send this many more cells.
const WORTH_A_PATCH: u64 = 1 << 16;
/// More cells than this are too many to keep repeating, and may never arrive best effort.
const MOST_CELLS: u64 = 1 << 18;
/// The time that a reader gets to take a patch before the next comes.
const READING_TIME: Duration = Duration::from_millis(5);

pub(super) struct Patches {
    publisher: Publisher<OccupancyGridUpdate>,
    log: Log,
    /// Where the map differs from the last full one. `None` if it was resized or reset since.
    changed: Option<Vec<CellRect>>,
    /// When they were last due.
    sent: Instant,
}

impl Patches {
    pub fn new(node: &mut Node) -> anyhow::Result<Self> {
        // Readers derive this name from the map's, so it follows a remapping of `map` alone.
        let is_remapped = !node.resolve("map_updates").ends_with("/map_updates");
        let topic = if is_remapped {
            "map_updates".into()
        } else {
            node.resolve("map") + "_updates"
        };
        Ok(Self {
            publisher: node.publisher(&topic, QosProfile::default().keep_last(20))?,
            log: node.log.clone(),
            changed: None,
            sent: Instant::now(),
        })
    }

    /// Takes what [`LayerGrids::draw`] gives.
    pub fn add(&mut self, changes: Option<Vec<CellRect>>) {
        match (&mut self.changed, changes) {
            (Some(patches), Some(changes)) => {
                changes.into_iter().for_each(|rect| gather(patches, rect));
            }
            _ => self.changed = None,
        }
    }

    /// Says that a full map has been sent.
    pub fn clear(&mut self) {
        self.changed = Some(Vec::new());
    }

    /// Whether there are readers whom patches alone do not serve.
    pub fn need_full_map(&self) -> bool {
        let cells = |patches: &Vec<CellRect>| patches.iter().map(CellRect::area).sum::<u64>();
        let are_enough = (self.changed.as_ref()).is_some_and(|all| cells(all) <= MOST_CELLS);
        !are_enough && subscribers(&self.publisher) > 0
    }

    /// `is_behind` says that the map has changes that are not added yet.
    pub fn due(&self, interval: f64, is_behind: bool) -> Option<Instant> {
        let has_any = is_behind || self.changed.as_ref().is_some_and(|all| !all.is_empty());
        let due = self.sent + Duration::from_secs_f64(interval);
        (has_any && subscribers(&self.publisher) > 0).then_some(due)
    }

    pub fn send(&mut self, grids: &LayerGrids) {
        self.sent = Instant::now();
        let (Some(patches), Some(bounds)) = (&mut self.changed, grids.bounds) else {
            return;
        };
        // A reader that gets only the last of each burst still gets them all in turn.
        let first = patches.len().min(1);
        patches.rotate_left(first);
        for (index, &patch) in patches.iter().enumerate() {
            if index > 0 {
                std::thread::sleep(READING_TIME);
            }
            let update = OccupancyGridUpdate {
                header: grids.layers[0].grid.header.clone(),
                x: patch.min.x - bounds.min.x,
                y: patch.min.y - bounds.min.y,
                width: patch.width() as u32,
                height: patch.height() as u32,
                data: grids.cut(patch),
            };
            let sent = self.publisher.publish(&update);
            self.log.sent("map_updates", sent);
        }
    }
}

/// Adds a changed rectangle to the patch that it enlarges least, or as a patch of its own.
fn gather(patches: &mut Vec<CellRect>, rect: CellRect) {
    let has_room = patches.len() < MOST_PATCHES;
    let growth = |patch: &CellRect| patch.union(rect).area() - patch.area();
    match patches.iter_mut().min_by_key(|patch| growth(patch)) {
        Some(patch) if !has_room || growth(patch) < WORTH_A_PATCH => *patch = patch.union(rect),
        _ => patches.push(rect),
    }
}
