//! The sensor model: which beams count, which cells they run between, and what a hit is worth.

mod incidence;

use super::ray::{MAX_RAY_CELLS, Ray};
use super::{Carving, Pose, PosedScan, Scan, Settings, Skip};
use crate::grid::{Cell, CellRect, Lattice, Point};

/// How many lidars' beam directions are remembered.
const FANS: usize = 8;

/// A beam whose end is already known in the map frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Beam {
    pub end: Point,
    /// Whether the beam ends on an obstacle. If not, its end cell is left alone.
    pub hit: bool,
    /// Radians between the beam and the surface normal.
    pub incidence: f64,
}

/// One scan as rays between cells. It is reused from scan to scan, so nothing is allocated.
#[derive(Default)]
pub(super) struct Sweep {
    /// Where the lidar was.
    pub origin: Point,
    /// Radians between neighbouring beams.
    pub spacing: f64,
    pub rays: Vec<Ray>,
    /// Holds every cell of every ray.
    pub bounds: Option<CellRect>,
    fans: Vec<Fan>,
}

/// The directions of a lidar's beams in its own frame.
struct Fan {
    angles: (f64, f64),
    directions: Vec<[f64; 2]>,
}

impl Sweep {
    pub fn place(&mut self, posed: &PosedScan, settings: &Settings) -> Result<(), Skip> {
        let PosedScan {
            scan,
            pose,
            end_pose,
        } = posed;
        scan.check()?;
        let lattice = settings.lattice();
        let start = Caster::new(pose, &lattice)?;
        if let Some(end_pose) = end_pose {
            Caster::new(end_pose, &lattice)?;
        }
        if pose.tilt().to_degrees() > settings.max_tilt + 1e-5 {
            return Err(Skip::Tilted);
        }

        let limits = RangeLimits::new(scan, settings);
        let directions = directions(&mut self.fans, scan);
        let last_beam = (scan.ranges.len() - 1).max(1) as f64;
        self.origin = pose.position();
        self.spacing = scan.angle_increment.abs();
        self.rays.clear();
        for (i, (&range, &direction)) in scan.ranges.iter().zip(directions).enumerate() {
            let Some((length, is_hit)) = limits.judge(range) else {
                continue;
            };
            let mut log_odds = if is_hit { settings.l_occ } else { 0.0 };
            if is_hit && settings.incidence_decay > 0.0 {
                let angle = incidence::angle(i, scan, directions, &limits);
                log_odds = attenuated(settings, angle);
            }
            self.rays.push(match end_pose {
                None => start.cast(direction, length, log_odds),
                Some(end_pose) => {
                    let pose = pose.interpolate(end_pose, i as f64 / last_beam);
                    Caster::new(&pose, &lattice)?.cast(direction, length, log_odds)
                }
            });
        }
        self.measure();
        Ok(())
    }

    pub fn place_beams(
        &mut self,
        origin: Point,
        beams: &[Beam],
        settings: &Settings,
    ) -> Result<(), Skip> {
        let cell = |point| settings.lattice().cell(point).ok_or(Skip::AbsurdPose);
        let from = cell(origin)?;
        self.origin = origin;
        self.spacing = std::f64::consts::TAU / beams.len() as f64;
        self.rays.clear();
        for beam in beams {
            let to = cell(beam.end)?;
            if !CellRect::of(from).padded(MAX_RAY_CELLS).contains(to) {
                return Err(Skip::Malformed);
            }
            let log_odds = if beam.hit {
                attenuated(settings, beam.incidence)
            } else {
                0.0
            };
            self.rays.push(Ray { from, to, log_odds });
        }
        self.measure();
        Ok(())
    }

    fn measure(&mut self) {
        let extent = |ray: &Ray| CellRect::of(ray.from).union(CellRect::of(ray.to));
        self.bounds = self.rays.iter().map(extent).reduce(CellRect::union);
    }
}

fn attenuated(settings: &Settings, incidence: f64) -> f64 {
    settings.l_occ * (-settings.incidence_decay * incidence).exp()
}

fn directions<'a>(fans: &'a mut Vec<Fan>, scan: &Scan) -> &'a [[f64; 2]] {
    let angles = (scan.angle_min, scan.angle_increment);
    let known = fans.iter().position(|fan| fan.angles == angles);
    let fan = match known {
        Some(index) => &mut fans[index],
        None => {
            // Some drivers report other angles for every scan; the oldest buffer is then reused.
            let oldest = (fans.len() == FANS).then(|| fans.remove(0));
            let mut directions = oldest.map_or_else(Vec::new, |fan| fan.directions);
            directions.clear();
            fans.push(Fan { angles, directions });
            fans.last_mut().expect("a fan has just been pushed")
        }
    };
    let missing = fan.directions.len()..scan.ranges.len();
    fan.directions.extend(missing.map(|i| {
        let (sin, cos) = (angles.0 + i as f64 * angles.1).sin_cos();
        [cos, sin]
    }));
    &fan.directions
}

/// REP 117 and the range settings for one scan. Limits are compared as `f32`, as the ranges are
/// stored, so a range printed as 7.92 is neither above nor below a limit of 7.92.
struct RangeLimits {
    shortest: f32,
    longest_hit: f32,
    longest_valid: f32,
    max_range: f32,
    clears_beyond: bool,
    /// How far a beam without a return clears, if it does.
    no_return: Option<f32>,
}

impl RangeLimits {
    fn new(scan: &Scan, settings: &Settings) -> Self {
        let max_range = settings.max_range as f32;
        let longest_valid = scan.range_max.min(f32::MAX);
        let longest_hit = match settings.max_range_margin {
            0.0 => max_range,
            margin => ((settings.max_range * (1.0 - margin)) as f32).next_down(),
        };
        let reach = max_range.min(longest_valid);
        Self {
            shortest: scan
                .range_min
                .max(settings.min_range as f32)
                .max(f32::MIN_POSITIVE),
            longest_hit: longest_hit.min(longest_valid),
            longest_valid,
            max_range,
            clears_beyond: settings.beyond_max_range == Carving::Clear,
            no_return: (settings.no_return == Carving::Clear && reach > 0.0).then_some(reach),
        }
    }

    #[inline]
    fn is_hit(&self, range: f32) -> bool {
        (self.shortest..=self.longest_hit).contains(&range)
    }

    /// How far the beam reaches and whether it ends in a hit, unless it carves nothing.
    #[inline]
    fn judge(&self, range: f32) -> Option<(f32, bool)> {
        if self.is_hit(range) {
            Some((range, true))
        } else if range == f32::INFINITY {
            Some((self.no_return?, false))
        } else {
            let is_valid = (self.shortest..=self.longest_valid).contains(&range);
            let clears = is_valid && (range <= self.max_range || self.clears_beyond);
            clears.then_some((range.min(self.max_range), false))
        }
    }
}

/// A lidar's pose in units of cells. Beams are placed relative to the lidar's own cell, so their
/// precision does not depend on the distance from the origin.
struct Caster {
    cell: Cell,
    /// The position in that cell, plus [`Self::SHIFT`].
    offset: [f64; 2],
    /// The lidar's x and y axes seen from above, in cells per metre.
    axes: [[f64; 2]; 2],
}

impl Caster {
    /// Keeps every end positive, where truncation is the floor and needs no library call.
    const SHIFT: i32 = 2 * MAX_RAY_CELLS;

    fn new(pose: &Pose, lattice: &Lattice) -> Result<Self, Skip> {
        let located = lattice.locate(pose.position()).filter(|_| pose.is_finite());
        let (cell, within) = located.ok_or(Skip::AbsurdPose)?;
        Ok(Self {
            cell,
            offset: within.map(|share| share + f64::from(Self::SHIFT)),
            axes: pose
                .axes_from_above()
                .map(|axis| axis.map(|v| v / lattice.resolution)),
        })
    }

    #[inline]
    fn cast(&self, [cos, sin]: [f64; 2], length: f32, log_odds: f64) -> Ray {
        let cells = |i: usize| {
            let direction = cos * self.axes[0][i] + sin * self.axes[1][i];
            (self.offset[i] + f64::from(length) * direction) as i32 - Self::SHIFT
        };
        Ray {
            from: self.cell,
            to: Cell::new(self.cell.x + cells(0), self.cell.y + cells(1)),
            log_odds,
        }
    }
}
