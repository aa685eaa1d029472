//! A scan on its way to the matcher: deskewed, thinned, given normals and cut into objects.

mod directions;
mod noise;
mod normals;
mod visibility;

use std::ops::Range;

pub(crate) use directions::DirectionalShare;
pub(crate) use noise::RangeNoise;
pub(crate) use visibility::Visibility;

use super::parameters::{MAX_RANGE, MOVER_SIZE, OBJECT_GAP, POINT_SPACING};
use super::planar::{Pose2, Twist, Vec2f};

/// One return of a lidar, seen from above in the lidar's frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Return {
    pub point: Vec2f,
    /// Its place in the sweep, from -0.5 for the beam that is listed first to 0.5 for the last.
    pub phase: f32,
}

/// A scan with what is known of it before matching.
#[derive(Clone, Debug)]
pub(crate) struct Observation {
    /// The sensors count from 0, in the order of their first scans.
    pub sensor: usize,
    /// The stamp in seconds. It rises from each scan of a sensor to the next.
    pub time: f64,
    /// How many of the sensor's scans have been passed over since the last.
    pub skipped: u32,
    /// The returns in order of their bearings, in either direction.
    pub returns: Vec<Return>,
    /// The seconds from the first listed beam to the last, as the scan states them, or 0.
    pub sweep: f64,
    /// The sensor on the robot's base.
    pub mount: Pose2,
    /// The base at the stamp, in the odometry's frame. Without odometry it says only where the map begins.
    pub base: Pose2,
    pub has_odometry: bool,
}

/// A short piece of surface, with its uncertainty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Surfel {
    pub position: Vec2f,
    /// A unit vector towards the side from which it was seen.
    pub normal: Vec2f,
    /// The variance of the position along the normal, in square metres.
    pub variance: f32,
    /// The variance of the normal's direction, in square radians.
    pub normal_variance: f32,
}

/// The surfaces that a scan saw, in the lidar's frame at the middle of the sweep.
#[derive(Clone, Debug, Default)]
pub(crate) struct FilteredScan {
    pub surfels: Vec<Surfel>,
    /// The phase of each surfel, as in [`Return`].
    pub phases: Vec<f32>,
    /// The runs of surfels that are small enough to be something that moves.
    pub objects: Vec<Range<usize>>,
    /// The lidar's motion from the first listed beam to the last, which has been taken out.
    pub skew: Twist,
}

/// The mean of some neighbouring returns.
#[derive(Clone, Copy)]
struct Point {
    position: Vec2f,
    phase: f32,
    range: f32,
    range_variance: f32,
}

impl FilteredScan {
    pub fn new(returns: &[Return], skew: Twist, noise: &RangeNoise) -> Self {
        let points = thinned(returns, &skew.cast(), noise);
        let surfels = normals::surfels(&points);
        Self {
            objects: small_objects(&surfels),
            phases: points.iter().map(|point| point.phase).collect(),
            surfels,
            skew,
        }
    }

    /// Surfaces that were not taken in one sweep, such as those of a submap.
    pub fn of_surfels(surfels: Vec<Surfel>) -> Self {
        Self {
            phases: vec![0.0; surfels.len()],
            surfels,
            ..Self::default()
        }
    }

    /// Deskews the scan by a better estimate of the motion during its sweep.
    pub fn set_skew(&mut self, skew: Twist) {
        self.displace(skew - self.skew, |phase| phase);
        self.skew = skew;
    }

    /// Allows for a steady acceleration, which is given for each square of the sweep's time.
    pub fn unbend(&mut self, acceleration: Twist) {
        self.displace(acceleration, |phase| phase * phase / 2.0);
    }

    /// Moves each surfel by the share of a motion that its phase gives.
    fn displace(&mut self, motion: Twist, share: impl Fn(f32) -> f32) {
        let motion = motion.cast::<f32>();
        for (surfel, &phase) in self.surfels.iter_mut().zip(&self.phases) {
            let step = motion * share(phase);
            surfel.position = turned(surfel.position, step.z) + step.xy();
            surfel.normal = turned(surfel.normal, step.z);
        }
    }

    /// The scan without the surfels that are marked.
    pub fn without(&self, is_marked: &[bool]) -> Self {
        let kept = || (0..self.surfels.len()).filter(|&index| !is_marked[index]);
        let mut scan = Self {
            surfels: kept().map(|index| self.surfels[index]).collect(),
            phases: kept().map(|index| self.phases[index]).collect(),
            objects: Vec::new(),
            skew: self.skew,
        };
        scan.surfels.shrink_to_fit();
        scan.phases.shrink_to_fit();
        scan
    }

    pub fn positions(&self) -> impl Iterator<Item = Vec2f> + Clone {
        self.surfels.iter().map(|surfel| surfel.position)
    }

    /// The range within which four fifths of the surfels lie.
    pub fn reach(&self) -> f64 {
        let mut ranges: Vec<_> = self.positions().map(|it| it.norm_squared()).collect();
        let rank = ranges.len() * 4 / 5;
        match ranges.is_empty() {
            true => 0.0,
            false => f64::from(ranges.select_nth_unstable_by(rank, f32::total_cmp).1.sqrt()),
        }
    }
}

/// A vector turned by an angle of up to about half a radian, by the series of sine and cosine.
#[inline]
fn turned(vector: Vec2f, angle: f32) -> Vec2f {
    let square = angle * angle;
    let cos = 1.0 - square * (0.5 - square * (1.0 / 24.0));
    let sin = angle * (1.0 - square * (1.0 / 6.0));
    Vec2f::new(
        cos * vector.x - sin * vector.y,
        sin * vector.x + cos * vector.y,
    )
}

/// Averages each run of returns whose beams end within [`POINT_SPACING`] of the first one's.
fn thinned(returns: &[Return], skew: &nalgebra::Vector3<f32>, noise: &RangeNoise) -> Vec<Point> {
    let usable = POINT_SPACING.powi(2)..MAX_RANGE.powi(2);
    let mut returns = returns
        .iter()
        .filter(|it| usable.contains(&it.point.norm_squared()))
        .peekable();
    let mut points = Vec::with_capacity(returns.size_hint().1.unwrap_or(0));
    while let Some(first) = returns.next() {
        let (mut sum, mut phases, mut count) = (first.point, first.phase, 1.0_f32);
        let is_close = |it: &&Return| (it.point - first.point).norm_squared() < usable.start;
        while let Some(next) = returns.next_if(is_close) {
            (sum, phases, count) = (sum + next.point, phases + next.phase, count + 1.0);
        }
        let share = count.recip();
        let (mean, phase) = (sum * share, phases * share);
        let range = mean.norm();
        points.push(Point {
            position: turned(mean, skew.z * phase) + skew.xy() * phase,
            phase,
            range,
            range_variance: noise.variance(range) * share,
        });
    }
    points
}

/// Whether two neighbouring surfels lie on one object. Far along a wall they are metres apart.
fn is_connected(a: &Surfel, b: &Surfel) -> bool {
    let gap = b.position - a.position;
    let is_in_line = |it: &Surfel| it.normal.dot(&gap).abs() < POINT_SPACING;
    (is_in_line(a) && is_in_line(b) && a.normal.dot(&a.position).abs() < 0.5 * a.position.norm())
        || gap.norm_squared()
            < OBJECT_GAP.0.powi(2) + OBJECT_GAP.1.powi(2) * a.position.norm_squared()
}

/// Whether a run of connected surfels could be something that moves.
fn is_small(run: &[Surfel]) -> bool {
    let is_near = |it: &Surfel| (it.position - run[0].position).norm_squared() < MOVER_SIZE.powi(2);
    run.iter().rev().all(is_near)
}

fn small_objects(surfels: &[Surfel]) -> Vec<Range<usize>> {
    let (mut objects, mut start) = (Vec::new(), 0);
    for run in surfels.chunk_by(is_connected) {
        if is_small(run) {
            objects.push(start..start + run.len());
        }
        start += run.len();
    }
    objects
}
