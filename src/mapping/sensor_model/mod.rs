//! The sensor model: which beams count, which cells they run between, and what a hit is worth.

mod casting;
mod incidence;
mod limits;
mod motion;
mod neighbours;
mod outline;
mod placer;

use multiversion::multiversion;

use super::{PosedScan, Scan, Skip};
use crate::grid::ray::{MAX_RAY_CELLS, Ray};
use crate::grid::{Cell, CellRect, Point};
use crate::settings::{Settings, UpdateMode};
use limits::RangeLimits;
use motion::Motion;
pub(super) use neighbours::FAR_SHARE;
use neighbours::Neighbours;
use placer::BeamPlacer;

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
    /// The metres of each beam, 0 for those without a ray, and a 0 at either end.
    lengths: Vec<f32>,
    casting: casting::Buffers,
    motion: Motion,
    tracing: outline::Buffers,
    neighbours: Neighbours,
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
        let start = BeamPlacer::new(pose, &lattice)?;
        if let Some(end_pose) = end_pose {
            BeamPlacer::new(end_pose, &lattice)?;
        }
        if posed.is_too_tilted(settings) {
            return Err(Skip::Tilted);
        }

        let limits = RangeLimits::new(scan, settings);
        let directions = directions(&mut self.fans, scan);
        self.origin = pose.position();
        self.spacing = scan.angle_increment.abs();
        self.outline.clear();
        self.lengths.clear();
        self.lengths.resize(scan.ranges.len() + 2, 0.0);
        let (rays, lengths) = (&mut self.rays, &mut self.lengths[1..=scan.ranges.len()]);
        let beams = casting::Beams {
            ranges: &scan.ranges,
            directions,
            limits,
            l_occ: settings.l_occ,
        };
        self.bounds = match end_pose {
            None => casting::from_one_pose(beams, start, rays, lengths, &mut self.casting),
            Some(end) => {
                self.motion.set([pose, end], scan.ranges.len(), &lattice);
                casting::in_motion(
                    beams,
                    &self.motion,
                    lattice,
                    rays,
                    lengths,
                    &mut self.casting,
                );
                bounds(rays)
            }
        };
        if settings.incidence_decay > 0.0 {
            let with_rays = (0..lengths.len()).filter(|&i| lengths[i] > 0.0);
            for (i, ray) in with_rays.zip(&mut *rays).filter(|(_, ray)| ray.is_hit()) {
                ray.log_odds = attenuated(settings, incidence::angle(i, scan, directions, &limits));
            }
        }
        if Neighbours::matter(settings) {
            (self.neighbours).apply(rays, lengths, self.spacing, settings);
        }
        if settings.update == UpdateMode::PerScan && end_pose.is_none() {
            let scale = (self.spacing, lattice.resolution);
            outline::trace(
                start,
                directions,
                &self.lengths,
                scale,
                &mut self.rays,
                &mut self.outline,
                &mut self.tracing,
            );
        }
        for &(beam, range) in &scan.floor_returns {
            if let Some((direction, (metres, _))) = directions.get(beam).zip(limits.judge(range)) {
                self.rays.push(start.cast(*direction, metres, 0.0));
            }
        }
        if !scan.floor_returns.is_empty() {
            self.bounds = bounds(&self.rays);
        }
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
        if Neighbours::matter(settings) {
            let length = |beam: &Beam| (beam.end.distance(origin) as f32).max(f32::MIN_POSITIVE);
            self.lengths.clear();
            self.lengths.extend(beams.iter().map(length));
            (self.neighbours).apply(&mut self.rays, &mut self.lengths, self.spacing, settings);
        }
        self.bounds = bounds(&self.rays);
        Ok(())
    }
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

/// Tells the ranges of a scan that end on an obstacle.
pub(crate) fn hit_test(scan: &Scan, settings: &Settings) -> impl Fn(f32) -> bool + use<> {
    let limits = RangeLimits::new(scan, settings);
    move |range| limits.is_hit(range)
}
