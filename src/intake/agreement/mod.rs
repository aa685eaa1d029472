//! Whether a map agrees with the scans that made it.
//!
//! Agreement is 1 minus the share of returns that end in a free cell with no obstacle beside it.
//! Wrong poses, mounts and clocks all lower it, so it finds ruined maps whose cause no other check
//! can see. People, the ground and the robot's body lower it too. Where it is low, the [`verdict`]
//! therefore judges again without the returns of those [`suspects`].

mod outline;
mod suspects;
mod verdict;

use std::collections::VecDeque;

use super::Shell;
use crate::grid::{Cell, CellRect, Lattice, Point};
use crate::mapping::{MapView, Mapper, PosedScan, Stamp, hit_test};
use crate::settings::Settings;
use suspects::Pairs;
pub(crate) use verdict::{Agreement, DOUBTFUL};

/// Below this, a map is ruined. `docs/troubleshooting.md` has the figures of real recordings.
pub(crate) const LOW: f64 = 0.75;
/// "Beside" is the next cell, or on a fine lattice this many metres, up to this many cells.
const BESIDE: (f64, f64) = (0.05, 5.0);
/// The most returns in a sample of a whole run, and every how many beams it starts with.
const WHOLE_RUN: (usize, usize) = (16_384, 7);
/// Fewer returns than this decide nothing.
const FEWEST: usize = 256;

/// What a map says of the place where a return ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Support {
    /// An obstacle is there or beside it.
    Obstacle,
    /// It is free, and no obstacle is beside it.
    Contradicted,
    Unknown,
}

/// `class` gives a cell's value in the trinary map.
fn support(cell: Cell, lattice: Lattice, class: impl Fn(Cell) -> i8) -> Support {
    let own = class(cell);
    let reach = (BESIDE.0 / lattice.resolution).round().clamp(1.0, BESIDE.1);
    let mut beside = CellRect::of(cell).padded(reach as i32).cells();
    match own {
        _ if own == 100 || beside.any(|cell| class(cell) == 100) => Support::Obstacle,
        0 => Support::Contradicted,
        _ => Support::Unknown,
    }
}

/// Whether a map in `frame` keeps the odometry's drift.
pub(crate) fn is_bare_odometry(frame: &str, settings: &Settings) -> bool {
    super::frame_roles::is_odometry(frame) && !settings.refine && settings.follow.is_empty()
}

fn is_contradicted(cell: Cell, map: MapView) -> bool {
    map.class(cell) == 0
        && support(cell, map.lattice(), |cell| map.class(cell)) == Support::Contradicted
}

fn support_at(end: Point, map: MapView) -> Support {
    let lattice = map.lattice();
    let says = |cell| support(cell, lattice, |cell| map.class(cell));
    lattice.cell(end).map_or(Support::Unknown, says)
}

/// The number of a scan's beams, or of a cloud's bearings.
fn sensor_returns(posed: &PosedScan, settings: &Settings) -> usize {
    let fans = posed.fans(settings);
    fans.map_or(posed.scan.ranges.len(), |fans| fans.fan_count())
}

/// Visits the end of every `stride`th beam from `first` on, if it hits, and returns the beam with
/// which the next scan goes on. Of a cloud it takes the walls: an obstacle that a few beams meet
/// says little about the poses.
fn ends_of(
    posed: &PosedScan,
    settings: &Settings,
    (first, stride): (usize, usize),
    mut visit: impl FnMut(Point),
) -> usize {
    let PosedScan {
        scan,
        pose,
        end_pose,
        ..
    } = posed;
    let mut beam = first;
    if let Some(walls) = posed.fans(settings).map(|fans| fans.walls(pose)) {
        while let Some(&end) = walls.get(beam) {
            visit(end);
            beam += stride;
        }
        return beam - walls.len();
    }
    let (beams, is_hit) = (scan.ranges.len(), hit_test(scan, settings));
    while let Some(&range) = scan.ranges.get(beam) {
        if is_hit(range) {
            let share = beam as f64 / (beams - 1).max(1) as f64;
            let pose = end_pose.map_or(*pose, |end| pose.interpolate(&end, share));
            let angle = scan.angle_min + beam as f64 * scan.angle_increment;
            let ((sin, cos), [x, y]) = (angle.sin_cos(), pose.axes_from_above());
            let [dx, dy] = [0, 1].map(|i| f64::from(range) * (cos * x[i] + sin * y[i]));
            let origin = pose.position();
            visit(Point::new(origin.x + dx, origin.y + dy));
        }
        beam += stride;
    }
    beam - beams
}

/// The ends of some of the returns, evenly spread over the scans.
#[derive(Clone)]
pub(crate) struct Returns {
    ends: VecDeque<(Stamp, Point)>,
    /// Every how many beams one is taken, and how many are left until the next.
    stride: usize,
    skipped: usize,
    has_2d_scans: bool,
    pairs: Pairs,
}

impl Default for Returns {
    fn default() -> Self {
        Self {
            ends: VecDeque::new(),
            stride: WHOLE_RUN.1,
            skipped: 0,
            has_2d_scans: false,
            pairs: Pairs::default(),
        }
    }
}

impl Returns {
    /// Adds a scan to the sample of a whole run, which is thinned as it grows.
    pub fn add(&mut self, posed: &PosedScan, settings: &Settings) {
        self.pairs.add(posed, settings);
        self.take(posed, settings);
        while self.ends.len() > WHOLE_RUN.0 {
            self.ends = self.ends.iter().copied().step_by(2).collect();
            // An odd stride does not keep meeting the same few beams.
            self.stride = 2 * self.stride + 1;
        }
    }

    /// All the returns of one scan.
    pub fn of(posed: &PosedScan, settings: &Settings) -> Self {
        let mut returns = Self {
            stride: 1,
            ..Self::default()
        };
        returns.take(posed, settings);
        returns
    }

    /// Adds a scan to a sample of about the last 200.
    pub fn add_recent(&mut self, posed: &PosedScan, settings: &Settings) {
        const RECENT: (usize, usize) = (200, 10);
        self.pairs.add_recent(posed, settings, RECENT.0);
        self.stride = (sensor_returns(posed, settings) / RECENT.1) | 1;
        self.take(posed, settings);
        self.ends
            .drain(..self.ends.len().saturating_sub(RECENT.0 * RECENT.1));
    }

    fn take(&mut self, posed: &PosedScan, settings: &Settings) {
        self.has_2d_scans |= posed.scan.cloud.is_none();
        let keep = |end| self.ends.push_back((posed.scan.stamp, end));
        self.skipped = ends_of(posed, settings, (self.skipped, self.stride), keep);
    }

    pub fn ends(&self) -> impl ExactSizeIterator<Item = Point> {
        self.ends.iter().map(|(_, end)| *end)
    }

    /// How many end in a map's free space, on its obstacles, and where it knows nothing. `class` gives
    /// a cell's value in the trinary map.
    pub fn votes(&self, lattice: Lattice, class: impl Fn(Cell) -> i8) -> [usize; 3] {
        let cells = self.ends().filter_map(|end| lattice.cell(end));
        let says: Vec<_> = cells.map(|cell| support(cell, lattice, &class)).collect();
        [Support::Contradicted, Support::Obstacle, Support::Unknown]
            .map(|kind| says.iter().filter(|says| **says == kind).count())
    }

    /// Whether many fall on a map that they are no part of, and nearly all of those on its obstacles.
    pub fn fit(&self, base: MapView) -> bool {
        let [against, with, _] = self.votes(base.lattice(), |cell| base.class(cell));
        with >= FEWEST && with as f64 > LOW * (with + against) as f64
    }

    /// Says that the scans do not line up with the `base` that they were added to, if most of the
    /// returns that fall on it end in its free space. The finished map no longer shows that.
    pub fn base_warning(&self, base: &Mapper, shell: Shell) -> Option<String> {
        let (settings, base) = (base.settings(), base.view());
        // The localiser has already verified the alignment.
        if settings.refine {
            return None;
        }
        let [against, with, _] = self.votes(base.lattice(), |cell| base.class(cell));
        (against >= FEWEST / 2 && against > with).then(|| {
            let cure = match settings.follow.is_empty() {
                true => format!("{} finds the robot on it", shell.spell("refine", "true")),
                false => "start the SLAM system on that map".into(),
            };
            format!(
                "the scans do not line up with the map that they are added to: {}% of the returns \
                 that fall on it end in its free space. Unless the place has changed that much, the \
                 result is wrong. The poses must be in that map's frame, which odometry is not after \
                 a restart; {cure}",
                100 * against / (against + with),
            )
        })
    }

    /// `None` without a return.
    pub fn agreement(&self, map: MapView) -> Option<Agreement> {
        Agreement::of(self, map)
    }
}

/// The agreement of saved maps, which hold no returns: for each, 1 minus the share of its obstacle
/// cells that another map contradicts and none confirms. `None` for a map without an obstacle.
pub(crate) fn between(maps: &[MapView]) -> Vec<Option<f64>> {
    let of = |(index, map): (usize, &MapView)| {
        let obstacles = map.obstacles();
        let sample = obstacles.iter().step_by(obstacles.len() / WHOLE_RUN.0 + 1);
        let others = || maps[..index].iter().chain(&maps[index + 1..]);
        let is_visible =
            |cell: &&Cell| maps.len() == 1 || others().any(|other| !other.looks_past(*map, **cell));
        let sample = sample.filter(is_visible);
        let is_off = |cell: &&Cell| {
            let says = |other: &MapView| support(**cell, other.lattice(), |cell| other.class(cell));
            others().any(|other| is_contradicted(**cell, *other) && !other.looks_past(*map, **cell))
                && others().all(|other| says(other) != Support::Obstacle)
        };
        let count = sample.clone().count();
        (count > 0).then(|| 1.0 - sample.filter(is_off).count() as f64 / count as f64)
    };
    maps.iter().enumerate().map(of).collect()
}

/// Says that the map of `name` does not fit the others, if its agreement with them is low.
pub(crate) fn misfit_warning(name: &str, share: f64) -> Option<String> {
    (share < LOW).then(|| {
        format!(
            "the map of {name} contradicts the others, so the merged map is wrong: its agreement is \
             {share:.2}. They likely have different origins; localise all on one map, or give \
             each the transform from a shared map frame to its start"
        )
    })
}
