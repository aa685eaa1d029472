//! Whether a map agrees with the scans that made it.
//!
//! Agreement is 1 minus the share of returns that end in a free cell with no obstacle beside it.
//! Wrong poses, mounts and clocks all lower it, so it finds ruined maps whose cause no other check
//! can see.

use std::collections::VecDeque;

use super::{Shell, seconds};
use crate::grid::{Cell, CellRect, Lattice, Point};
use crate::mapping::{MapView, Mapper, PosedScan, Stamp, hit_test};
use crate::settings::Settings;

/// Below this, a map is ruined. `docs/troubleshooting.md` has the figures of real recordings.
pub(crate) const LOW: f64 = 0.75;
/// Below this, a map that was drawn from bare odometry shows its drift.
const DRIFTING: f64 = 0.85;
/// Below this, a map of clouds is smeared. Their sample holds only walls, and they clear a wrong wall
/// more slowly than a 2D lidar does, so wrong poses and movers both cost less.
const SMEARED_CLOUDS: f64 = 0.9;
/// A part of a map is ruined if this many stretches in a row are below this.
const RUINED_PART: (usize, f64) = (3, 0.5);
/// "Beside" is the next cell, or on a fine lattice this many metres, up to this many cells.
const BESIDE: (f64, f64) = (0.05, 5.0);
/// The most returns in a sample of a whole run, and every how many beams it starts with.
const WHOLE_RUN: (usize, usize) = (16_384, 7);
/// A sample is judged in this many stretches, to say when it is low.
const STRETCHES: usize = 16;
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

/// `class` gives a cell's value in the three-valued map.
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

/// The ends of some of the returns, evenly spread over the scans.
pub(crate) struct Returns {
    ends: VecDeque<(Stamp, Point)>,
    /// Every how many beams one is taken, and how many are left until the next.
    stride: usize,
    skipped: usize,
    has_2d_scans: bool,
}

impl Default for Returns {
    fn default() -> Self {
        Self {
            ends: VecDeque::new(),
            stride: WHOLE_RUN.1,
            skipped: 0,
            has_2d_scans: false,
        }
    }
}

impl Returns {
    /// Adds a scan to the sample of a whole run, which is thinned as it grows.
    pub fn add(&mut self, posed: &PosedScan, settings: &Settings) {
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
        let returns = posed
            .fans(settings)
            .map_or(posed.scan.ranges.len(), |fans| fans.fan_count());
        self.stride = (returns / RECENT.1) | 1;
        self.take(posed, settings);
        self.ends
            .drain(..self.ends.len().saturating_sub(RECENT.0 * RECENT.1));
    }

    /// Of a cloud it takes the walls: an obstacle that a few beams meet says little about the poses.
    fn take(&mut self, posed: &PosedScan, settings: &Settings) {
        let Some(walls) = posed.fans(settings).map(|fans| fans.walls(&posed.pose)) else {
            self.has_2d_scans = true;
            return self.take_beams(posed, settings);
        };
        while let Some(&end) = walls.get(self.skipped) {
            self.ends.push_back((posed.scan.stamp, end));
            self.skipped += self.stride;
        }
        self.skipped -= walls.len();
    }

    fn take_beams(
        &mut self,
        PosedScan {
            scan,
            pose,
            end_pose,
            ..
        }: &PosedScan,
        settings: &Settings,
    ) {
        let (beams, is_hit) = (scan.ranges.len(), hit_test(scan, settings));
        while let Some(&range) = scan.ranges.get(self.skipped) {
            if is_hit(range) {
                let share = self.skipped as f64 / (beams - 1).max(1) as f64;
                let pose = end_pose.map_or(*pose, |end| pose.interpolate(&end, share));
                let angle = scan.angle_min + self.skipped as f64 * scan.angle_increment;
                let ((sin, cos), [x, y]) = (angle.sin_cos(), pose.axes_from_above());
                let [dx, dy] = [0, 1].map(|i| f64::from(range) * (cos * x[i] + sin * y[i]));
                let origin = pose.position();
                self.ends
                    .push_back((scan.stamp, Point::new(origin.x + dx, origin.y + dy)));
            }
            self.skipped += self.stride;
        }
        self.skipped -= beams;
    }

    pub fn ends(&self) -> impl ExactSizeIterator<Item = Point> {
        self.ends.iter().map(|(_, end)| *end)
    }

    /// How many end in a map's free space, on its obstacles, and where it knows nothing. `class` gives
    /// a cell's value in the three-valued map.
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
        // That has checked the fit itself.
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
        let lattice = map.lattice();
        let is_off = |end| {
            lattice
                .cell(end)
                .is_some_and(|cell| is_contradicted(cell, map))
        };
        let off: Vec<_> = self.ends().map(is_off).collect();
        let share =
            |off: &[bool]| 1.0 - off.iter().filter(|off| **off).count() as f64 / off.len() as f64;
        let length = off.len().div_ceil(STRETCHES).max(1);
        let stretches: Vec<_> = off.chunks(length).map(share).collect();
        let has_ruined_part = (stretches.windows(RUINED_PART.0))
            .any(|part| part.iter().all(|share| *share < RUINED_PART.1));
        let (first, _) = *self.ends.front()?;
        let share = share(&off);
        let is_low = |stretch: &f64| *stretch <= share.max(LOW);
        let stamp = |stretch: usize| Some(self.ends.get(stretch * length)?.0);
        Some(Agreement {
            share,
            worst: stretches.iter().copied().fold(share, f64::min),
            is_ruined: off.len() >= FEWEST && (share < LOW || has_ruined_part),
            is_middling: off.len() >= FEWEST && share < DRIFTING,
            is_smeared: off.len() >= FEWEST && !self.has_2d_scans && share < SMEARED_CLOUDS,
            first,
            low_since: stretches
                .iter()
                .position(is_low)
                .and_then(stamp)
                .unwrap_or(first),
            low_until: stretches
                .iter()
                .rposition(is_low)
                .and_then(|last| stamp(last + 1)),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Agreement {
    pub share: f64,
    /// That of the worst stretch.
    worst: f64,
    pub is_ruined: bool,
    /// Movers do that to a sound map too, so it takes another reason to blame the poses.
    is_middling: bool,
    is_smeared: bool,
    /// The first stamp of the sample, and those between which it is at its lowest.
    first: Stamp,
    low_since: Stamp,
    low_until: Option<Stamp>,
}

impl Agreement {
    /// What to tell the user, if anything.
    pub fn warning(&self, settings: &Settings, shell: Shell) -> Option<String> {
        let refine = shell.spell("refine", "true");
        let follows = !settings.follow.is_empty();
        let is_odometry = is_bare_odometry(settings.frame(), settings);
        let finding = match self.is_ruined {
            true => "so the map is wrong",
            false => "so walls may be doubled",
        };
        let cause = match (self.is_ruined || self.is_smeared, settings.refine) {
            (true, true) => {
                "Scan matching has not mended the poses; check the lidar's angles and tilt".into()
            }
            (true, false) if follows => {
                "Unless the SLAM system has yet to close a loop, check that \
                 pose_frame is the frame whose poses it publishes, and the lidar's mount"
                    .into()
            }
            (true, false) => format!(
                "Unless another warning explains it, the odometry drifts, the lidar's mount has a \
                 wrong yaw, or the scans are stamped late; {refine} mends all three"
            ),
            (false, _) if self.is_middling && is_odometry => {
                format!("The poses are bare odometry, which drifts; use {refine}")
            }
            (false, _) => return None,
        };
        let time = |stamp: Stamp| match seconds(stamp.saturating_sub(self.first)) {
            elapsed if shell == Shell::Command => format!("{elapsed:.1} s into the run"),
            _ => format!("{:.3} s", seconds(stamp)),
        };
        let until = self
            .low_until
            .map(|until| format!(" and until {}", time(until)));
        Some(format!(
            "the scans contradict each other, {finding}: agreement is {:.2}, and {:.2} at worst, \
             where sound maps have about {}. It is low since {}{}. {cause}",
            self.share,
            self.worst,
            if self.is_smeared { "1" } else { "0.9" },
            time(self.low_since),
            until.unwrap_or_default()
        ))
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
