//! The sensor model: which beams count, which cells they run between, and what a hit is worth.

mod incidence;
mod outline;

use multiversion::multiversion;

use super::ray::{MAX_RAY_CELLS, Ray, nearest};
use super::{Carving, Pose, PosedScan, Scan, Settings, Skip, UpdateMode};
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
    /// For `per_scan`: the corners of the area swept without a gap, in cells from the corner of the
    /// lidar's cell. The first and the last are the lidar. Empty if the lidar moved.
    pub outline: Vec<[f64; 2]>,
    lengths: Vec<f32>,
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
        if settings.is_too_tilted(pose) {
            return Err(Skip::Tilted);
        }

        let limits = RangeLimits::new(scan, settings);
        let directions = directions(&mut self.fans, scan);
        let last_beam = (scan.ranges.len() - 1).max(1) as f64;
        self.origin = pose.position();
        self.spacing = scan.angle_increment.abs();
        self.outline.clear();
        let buffers = (&mut self.rays, &mut self.lengths);
        if end_pose.is_none() && settings.incidence_decay == 0.0 {
            cast_all(scan, directions, &limits, buffers, |_| {
                Ok((start, settings.l_occ))
            })?;
        } else {
            cast_all(scan, directions, &limits, buffers, |i| {
                let moved = end_pose.map(|end| pose.interpolate(&end, i as f64 / last_beam));
                let caster = moved.map_or(Ok(start), |pose| Caster::new(&pose, &lattice))?;
                let is_weakened = settings.incidence_decay > 0.0 && limits.is_hit(scan.ranges[i]);
                let angle = if is_weakened {
                    incidence::angle(i, scan, directions, &limits)
                } else {
                    0.0
                };
                Ok((caster, attenuated(settings, angle)))
            })?;
        }
        if settings.update == UpdateMode::PerScan && end_pose.is_none() {
            let scale = (self.spacing, lattice.resolution);
            outline::trace(
                &start,
                directions,
                &self.lengths,
                scale,
                &mut self.rays,
                &mut self.outline,
            );
        }
        self.bounds = bounds(&self.rays);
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
        self.outline.clear();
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
            self.rays.push(Ray::new(from, to, log_odds));
        }
        self.bounds = bounds(&self.rays);
        Ok(())
    }
}

/// Lists a ray for each beam that carves, and every beam's length between two zeros. `beam` gives
/// a beam's pose and the log-odds of its hit.
#[inline(never)]
fn cast_all(
    scan: &Scan,
    directions: &[[f64; 2]],
    limits: &RangeLimits,
    (rays, lengths): (&mut Vec<Ray>, &mut Vec<f32>),
    beam: impl Fn(usize) -> Result<(Caster, f64), Skip>,
) -> Result<(), Skip> {
    rays.resize(scan.ranges.len(), Ray::default());
    lengths.clear();
    lengths.resize(scan.ranges.len() + 2, 0.0);
    let (slots, mut count) = (rays.as_mut_slice(), 0);
    let beams = scan.ranges.iter().zip(directions).zip(&mut lengths[1..]);
    for (i, ((&range, &direction), length)) in beams.enumerate() {
        if let Some((metres, is_hit)) = limits.judge(range) {
            let (caster, log_odds) = beam(i)?;
            slots[count] = caster.cast(direction, metres, if is_hit { log_odds } else { 0.0 });
            *length = metres;
            count += 1;
        }
    }
    rays.truncate(count);
    Ok(())
}

#[multiversion(targets("x86_64+avx2"))]
fn bounds(rays: &[Ray]) -> Option<CellRect> {
    let corners = |ray: &Ray| [ray.from.x, ray.from.y, ray.to.x, ray.to.y];
    let (mut min, mut max) = (corners(rays.first()?), corners(rays.first()?));
    for corners in rays.iter().map(corners) {
        for i in 0..4 {
            (min[i], max[i]) = (min[i].min(corners[i]), max[i].max(corners[i]));
        }
    }
    Some(CellRect {
        min: Cell::new(min[0].min(min[2]), min[1].min(min[3])),
        max: Cell::new(max[0].max(max[2]), max[1].max(max[3])),
    })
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
#[derive(Clone, Copy)]
struct Caster {
    cell: Cell,
    /// The position in that cell.
    offset: [f64; 2],
    /// The lidar's x and y axes seen from above, in cells per metre.
    axes: [[f64; 2]; 2],
}

impl Caster {
    fn new(pose: &Pose, lattice: &Lattice) -> Result<Self, Skip> {
        let located = lattice.locate(pose.position()).filter(|_| pose.is_finite());
        let (cell, offset) = located.ok_or(Skip::AbsurdPose)?;
        let axes = pose
            .axes_from_above()
            .map(|axis| axis.map(|v| v / lattice.resolution));
        Ok(Self { cell, offset, axes })
    }

    /// A direction in the lidar's frame as a step in the map.
    #[inline]
    fn cells_per_metre(&self, [cos, sin]: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|i| cos * self.axes[0][i] + sin * self.axes[1][i])
    }

    /// The point `metres` along such a step, from the corner of the lidar's cell.
    #[inline]
    fn along(&self, step: [f64; 2], metres: f32) -> [f64; 2] {
        [0, 1].map(|i| self.offset[i] + f64::from(metres) * step[i])
    }

    #[inline]
    fn cast(&self, direction: [f64; 2], length: f32, log_odds: f64) -> Ray {
        let floor = |cells: f64| (nearest(cells * f64::from(1 << 30)) >> 30) as i32;
        let [x, y] = self
            .along(self.cells_per_metre(direction), length)
            .map(floor);
        Ray::new(
            self.cell,
            Cell::new(self.cell.x + x, self.cell.y + y),
            log_odds,
        )
    }
}
