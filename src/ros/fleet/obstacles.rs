//! Which obstacles the fleet's trinary map shows.
//!
//! In the merged evidence, what many robots saw long ago outvotes what one sees now. So a cell that
//! is occupied in any robot's own map is occupied in the fleet's, until some robot has seen
//! through it later than any has seen it there.

use rustc_hash::FxHashMap;

use crate::grid::Cell;
use crate::mapping::{Change, Changes, Column, Mapper, Stamp};

/// This many beams must pass through a cell before its obstacle has gone.
const PASSES: u64 = 10;

/// When an obstacle was last seen.
#[derive(Clone, Copy, Default)]
struct Sighting {
    /// The number of the message that told of it, and that message's stamp.
    message: u64,
    stamp: Option<Stamp>,
    /// Its heights, as far as the robot that saw it knows them.
    heights: Column,
    /// The beams that have passed through it since.
    passes: u64,
    is_gone: bool,
}

/// A robot's map, and its place among all messages that the fleet has taken.
pub(super) struct Report {
    pub map: Mapper,
    pub message: u64,
    /// Its occupied cells, in order.
    obstacles: Vec<Cell>,
}

impl Report {
    fn has_obstacle(&self, cell: Cell) -> bool {
        self.obstacles.binary_search(&cell).is_ok()
    }
}

#[derive(Default)]
pub(super) struct Obstacles {
    sightings: FxHashMap<Cell, Sighting>,
    messages: u64,
}

fn ends_in_a_hit(change: Change) -> bool {
    change.was_hit && change.passes < PASSES
}

/// Whether beams still end in a cell that is occupied. Further hits leave no trace once the rule
/// has saturated, but the beams that reach the cell pass its neighbours.
fn is_watched(cell: Cell, changes: &Changes) -> bool {
    match changes.at(cell) {
        Change {
            was_hit: false,
            passes: 0,
        } => cell
            .neighbourhood()
            .any(|other| changes.at(other).passes > 0),
        change => ends_in_a_hit(change),
    }
}

impl Obstacles {
    /// The cells in which a robot has seen an obstacle after the message with this number, which
    /// becomes that of the last message.
    pub fn seen_since(&self, message: &mut u64) -> impl Iterator<Item = Cell> + use<'_> {
        let since = std::mem::replace(message, self.messages);
        let seen = self
            .sightings
            .iter()
            .filter(move |(_, it)| it.message > since);
        seen.map(|(cell, _)| *cell)
    }

    /// Learns what a robot has seen since its `earlier` report. `clocks_agree` says that the
    /// robots' stamps may be compared.
    pub fn take(&mut self, map: Mapper, earlier: Option<&Report>, clocks_agree: bool) -> Report {
        self.messages += 1;
        let report = Report {
            obstacles: map.view().obstacles(),
            message: self.messages,
            map,
        };
        let blank = Mapper::new(report.map.settings().clone()).expect("a map has valid settings");
        let changes = Changes::between(earlier.map_or(&blank, |old| &old.map), &report.map);
        for &cell in &report.obstacles {
            let is_new = !earlier.is_some_and(|earlier| earlier.has_obstacle(cell));
            if is_new
                || changes
                    .as_ref()
                    .is_some_and(|changes| is_watched(cell, changes))
            {
                let sighting = Sighting {
                    message: report.message,
                    stamp: report.map.stamp(),
                    heights: report.map.obstacle_heights(cell),
                    ..Sighting::default()
                };
                self.sightings.insert(cell, sighting);
            }
        }
        if let Some(changes) = changes {
            // A message may hold beams from before an obstacle was put there.
            let start = changes.start().filter(|_| clocks_agree);
            let is_older = |sighting: &Sighting| {
                earlier.is_some_and(|earlier| sighting.message <= earlier.message)
                    || (sighting.message < report.message
                        && sighting.stamp <= start
                        && start.is_some())
            };
            for (&cell, sighting) in &mut self.sightings {
                if !sighting.is_gone && is_older(sighting) {
                    sighting.look_through(cell, &report, &changes);
                }
            }
        }
        report
    }

    /// The fleet's value for each cell that is occupied in one of these, the latest reports.
    pub fn verdicts<'a>(&mut self, reports: impl Iterator<Item = &'a Report>) -> Vec<(Cell, i8)> {
        let cells = reports.flat_map(|report| &report.obstacles);
        let sighting = |cell| self.sightings.get(cell).copied().unwrap_or_default();
        self.sightings = cells.map(|cell| (*cell, sighting(cell))).collect();
        let value = |sighting: &Sighting| if sighting.is_gone { 0 } else { 100 };
        let verdicts = self.sightings.iter();
        let mut verdicts = Vec::from_iter(verdicts.map(|(&cell, seen)| (cell, value(seen))));
        verdicts.sort_unstable();
        verdicts
    }

    /// The x and y of the cells whose obstacles have gone.
    pub fn gone(&self) -> Vec<[i32; 2]> {
        let gone = self.sightings.iter().filter(|(_, seen)| seen.is_gone);
        gone.map(|(cell, _)| [cell.x, cell.y]).collect()
    }

    /// Takes back what [`gone`](Self::gone) gave before a restart.
    pub fn restore(&mut self, gone: &[[i32; 2]]) {
        self.sightings
            .values_mut()
            .for_each(|seen| seen.is_gone = false);
        for &[x, y] in gone {
            let sighting = self.sightings.entry(Cell::new(x, y));
            sighting.and_modify(|sighting| sighting.is_gone = true);
        }
    }
}

impl Sighting {
    /// Beams that graze a surface, go over or under it, or place it one cell off have not seen it go.
    fn look_through(&mut self, cell: Cell, report: &Report, changes: &Changes) {
        let passes = changes.at(cell).passes;
        if passes == 0 || !report.map.could_see(cell, &self.heights) {
            return;
        } else if cell
            .neighbourhood()
            .any(|other| ends_in_a_hit(changes.at(other)))
        {
            self.passes = 0;
            return;
        }
        self.passes = self.passes.saturating_add(passes);
        self.is_gone = self.passes >= PASSES
            && report.map.view().class(cell) == 0
            && !cell.neighbourhood().any(|other| report.has_obstacle(other));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{Point, Pose};
    use crate::mapping::Scan;
    use crate::settings::{BackendKind, Settings};

    const PALLET: f32 = 2.025;
    const WALL: f32 = 4.025;

    /// Robots that take turns to stand at the origin and look along x.
    struct Fleet {
        maps: Vec<Mapper>,
        reports: [Option<Report>; 3],
        obstacles: Obstacles,
        stamp: Stamp,
    }

    impl Fleet {
        /// All three have seen the empty room.
        fn new(backend: BackendKind, half_life: f64) -> Self {
            let settings = Settings {
                backend,
                half_life,
                ..Settings::default()
            };
            let mut fleet = Self {
                maps: Vec::from_iter((0..3).map(|_| Mapper::new(settings.clone()).unwrap())),
                reports: Default::default(),
                obstacles: Obstacles::default(),
                stamp: 0,
            };
            (0..3).for_each(|robot| fleet.watch(robot, WALL, 6));
            fleet
        }

        fn scan(&mut self, robot: usize, range: f32, scans: usize) {
            for _ in 0..scans {
                self.stamp += 100_000_000;
                let scan = Scan {
                    stamp: self.stamp,
                    ..Scan::new(0.0, 0.001, vec![range; 2])
                };
                self.maps[robot]
                    .insert(&scan.at(Pose::planar(0.0, 0.01, 0.0)))
                    .unwrap();
            }
        }

        fn send(&mut self, robot: usize) {
            let (map, earlier) = (self.maps[robot].snapshot(), self.reports[robot].as_ref());
            self.reports[robot] = Some(self.obstacles.take(map, earlier, true));
        }

        /// One message for each second.
        fn watch(&mut self, robot: usize, range: f32, seconds: usize) {
            for _ in 0..seconds {
                self.scan(robot, range, 10);
                self.send(robot);
            }
        }

        fn shows(&mut self, range: f32) -> bool {
            let cell = self.maps[0]
                .view()
                .lattice()
                .cell(Point::new(range.into(), 0.01));
            let verdicts = self.obstacles.verdicts(self.reports.iter().flatten());
            verdicts.contains(&(cell.unwrap(), 100))
        }
    }

    fn fleets() -> impl Iterator<Item = (Fleet, String)> {
        use BackendKind::*;
        let backends = [Bayesian, BayesianCount, Dempster, Yager, Pcr6];
        let kinds = backends
            .into_iter()
            .flat_map(|kind| [(kind, 0.0), (kind, 600.0)]);
        kinds.map(|kind| (Fleet::new(kind.0, kind.1), format!("{kind:?}")))
    }

    #[test]
    fn one_robot_shows_an_obstacle_and_another_sees_it_go_and_the_first_sees_it_back() {
        for (mut fleet, kind) in fleets() {
            assert!(!fleet.shows(PALLET), "{kind}");
            fleet.watch(0, PALLET, 4);
            assert!(fleet.shows(PALLET), "{kind}");
            fleet.watch(1, WALL, 2);
            assert!(!fleet.shows(PALLET) && fleet.shows(WALL), "{kind}");
            fleet.watch(0, PALLET, 1);
            assert!(fleet.shows(PALLET), "{kind}");
        }
    }

    #[test]
    fn beams_from_before_an_obstacle_came_do_not_clear_it() {
        for (mut fleet, kind) in fleets() {
            fleet.scan(1, WALL, 50);
            fleet.watch(0, PALLET, 4);
            fleet.scan(1, f32::NAN, 1);
            fleet.send(1);
            assert!(fleet.shows(PALLET), "{kind}");
        }
    }

    #[test]
    fn a_robot_that_sees_it_a_cell_further_off_or_redraws_its_map_does_not_clear_it() {
        for (mut fleet, kind) in fleets() {
            fleet.watch(0, PALLET, 4);
            fleet.watch(1, PALLET + 0.05, 4);
            assert!(fleet.shows(PALLET), "{kind}");

            fleet.maps[2] = Mapper::new(fleet.maps[2].settings().clone()).unwrap();
            fleet.scan(2, WALL - 1.0, 100);
            fleet.send(2);
            assert!(fleet.shows(PALLET), "{kind}");
        }
    }
}
