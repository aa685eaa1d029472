//! The points that are obstacles. They are taken one by one, so they keep their exact places.

use rustc_hash::FxHashMap;

use super::bins::NOWHERE;
use super::fans::{Fans, Obstacle};
use super::placing::{BLOCK, Placer, Plane};
use crate::grid::branchless::{choose, greatest, least, nearest_small};
use crate::settings::Settings;

/// An obstacle under which no beam goes stands on the floor if it is lower than this many metres.
const STANDING: f32 = 0.3;
/// Two beams end on the same obstacle within these metres in reach or in height.
const ADJOINING: f32 = 0.15;

/// For a bin whose nearest point is an obstacle.
#[derive(Clone, Copy, Default)]
pub(super) struct Verdict {
    /// A point is an obstacle from this height plus `max_slope` times its reach: behind the nearest
    /// one the floor may have risen.
    pub threshold: f32,
    /// The floor's height under the nearest.
    pub ground: f32,
    /// The height above that floor from which the obstacle is taken to be solid.
    pub bottom: f32,
}

/// The end of a beam on an obstacle.
#[derive(Clone, Copy)]
pub(super) struct Face {
    reach: f32,
    height: f32,
    /// The height above the floor at which the obstacle begins.
    pub bottom: f32,
}

impl Face {
    /// `below` is the end of the next beam down, if that is on an obstacle, and `reached` the reach
    /// of the longest of the lower beams.
    ///
    /// What the lower beams could not look into is taken to be solid: a car's roof goes down as far
    /// as its side does. Any later beam through there then shows that the car has gone.
    #[inline]
    pub fn above(
        below: Option<Self>,
        (reach, height): (f32, f32),
        floor: f32,
        reached: f32,
    ) -> Self {
        let adjoins = |below: &Self| {
            let (run, rise) = (reach - below.reach, height - below.height);
            run > -ADJOINING && least(run, rise.abs()) < ADJOINING
        };
        let own = height - floor;
        let bottom = if own < STANDING && reached < reach + ADJOINING {
            0.0
        } else {
            below
                .filter(adjoins)
                .map_or(own, |below| least(below.bottom, own))
        };
        Self {
            reach,
            height,
            bottom,
        }
    }
}

/// What decides the fate of a cloud's points.
pub(super) struct Rules {
    pub plane: Plane,
    /// In metres per metre.
    pub max_slope: f32,
    pub max_height: f32,
    /// The square of the range from which a point is no return.
    pub open: f32,
}

impl Rules {
    /// Whether a point is too high to be an obstacle. From a ramp the ceiling ahead looks low, so
    /// what is well above the ground is measured from a level plane and from the robot's too.
    #[inline]
    pub fn is_overhead(&self, rise: f32, height: f32, ground: f32) -> bool {
        let (above, highest) = (height - ground, height + greatest(rise, 0.0));
        (above > self.max_height) | ((highest > self.max_height) & (above > self.max_height / 2.0))
    }

    #[inline]
    pub fn is_open(&self, reach: f32, rise: f32, height: f32) -> bool {
        let up = height + rise - self.plane.depth;
        reach * reach + up * up >= self.open
    }
}

/// Buffers that are reused from cloud to cloud.
#[derive(Default)]
pub(super) struct Obstacles {
    /// For each bin and for [`NOWHERE`]: the index of its verdict. That of no obstacle is 0.
    by_bin: Vec<u32>,
    verdicts: Vec<Verdict>,
    chosen: Vec<u32>,
    /// The index of the obstacle in each quarter of a cell.
    by_quarter: FxHashMap<u64, u32>,
}

impl Obstacles {
    pub fn start(&mut self) {
        self.by_bin.clear();
        self.by_bin.resize(NOWHERE as usize + 1, 0);
        self.verdicts.clear();
        self.verdicts.push(Verdict::default());
    }

    #[inline]
    pub fn note(&mut self, bin: usize, verdict: Verdict) {
        self.by_bin[bin] = self.verdicts.len() as u32;
        self.verdicts.push(verdict);
    }

    /// Lists the obstacles among the points of the bins that were noted.
    #[inline(never)]
    pub fn find(
        &mut self,
        (placer, bin_of): (&mut Placer, &[u32]),
        rules: &Rules,
        fans: &mut Fans,
        settings: &Settings,
    ) {
        self.by_quarter.clear();
        let located = settings.lattice().locate(fans.taken_at.position());
        // Half a step less, so that the nearest whole number is the one below.
        let offset = located.map_or([0.0; 2], |(_, offset)| {
            offset.map(|part| 2.0 * part as f32 - 0.5)
        });
        let scale = 2.0 / settings.resolution as f32;
        let (points, by_bin) = (placer.points, &self.by_bin[..]);
        let is_noted = bin_of.iter().map(|&bin| by_bin[bin as usize] != 0);
        for chosen in choose(&mut self.chosen, is_noted).chunks(BLOCK) {
            let mut positions = [[0.0; 3]; BLOCK];
            for (position, &index) in positions.iter_mut().zip(chosen) {
                *position = points.positions[index as usize];
            }
            let time = |i: usize| points.times[chosen[i] as usize];
            let block = placer.place(&positions[..chosen.len()], time);
            // In a loop of their own, the look-ups overlap.
            let (mut found, mut count) = ([(0, Obstacle::default()); BLOCK], 0);
            for i in 0..chosen.len().min(BLOCK) {
                let verdict = &self.verdicts[by_bin[block.bin[i] as usize] as usize];
                let (x, y, height, reach) =
                    (block.x[i], block.y[i], block.height[i], block.reach[i]);
                let (rise, top) = (rules.plane.rise(x, y), height - verdict.ground);
                let is_obstacle = (height >= verdict.threshold + rules.max_slope * reach)
                    & !rules.is_overhead(rise, height, verdict.ground)
                    & !rules.is_open(reach, rise, height);
                let index =
                    |metres: f32, offset: f32| nearest_small(metres * scale + offset) as u32;
                let quarter = u64::from(index(x, offset[0])) << 32 | u64::from(index(y, offset[1]));
                let heights = [least(verdict.bottom, top), top];
                found[count % BLOCK] = (
                    quarter,
                    Obstacle {
                        place: [x, y],
                        heights,
                    },
                );
                count += usize::from(is_obstacle);
            }
            for &(quarter, obstacle) in &found[..count] {
                let index = *self.by_quarter.entry(quarter).or_insert_with(|| {
                    fans.obstacles.push(obstacle);
                    fans.obstacles.len() as u32 - 1
                });
                let [low, high] = &mut fans.obstacles[index as usize].heights;
                (*low, *high) = (
                    least(*low, obstacle.heights[0]),
                    greatest(*high, obstacle.heights[1]),
                );
            }
        }
    }
}
