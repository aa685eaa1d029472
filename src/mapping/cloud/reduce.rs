//! From points to fans. A bin is a beam that reaches as far as its nearest point.

use std::cell::RefCell;

use super::bins::{Bin, ELEVATIONS, SECTORS, STRIDE};
use super::draft::Draft;
use super::fans::{DropOff, End, Fan, Fans};
use super::ground::{Ground, Place, Return};
use super::obstacles::{Face, Obstacles, Rules, Verdict};
use super::placing::{Placer, Plane, Viewpoint};
use super::points::Points;
use super::sorting::{Sorted, list};
use crate::grid::branchless::greatest;
use crate::settings::Settings;

/// The ground of a sector with few points is taken from this many together.
const GROUP: usize = 16;
/// An obstacle stands this many standard deviations above the floor's noise, up to these metres.
const NOISE: (f32, f32) = (4.0, 0.1);
/// A beam that leaves the band of obstacles is followed for this many metres above it.
const HEADROOM: f32 = 0.3;

/// Buffers that are reused from cloud to cloud.
#[derive(Default)]
struct Reducer {
    sorted: Sorted,
    ground: Ground,
    shared_ground: Ground,
    elevations: Vec<usize>,
    bins: Vec<Bin>,
    returns: Vec<Return>,
    obstacles: Obstacles,
}

impl Points {
    /// What the cloud shows from where it was taken.
    pub(in crate::mapping) fn reduced(&self, from: &Viewpoint, settings: &Settings) -> Fans {
        thread_local!(static REDUCER: RefCell<Reducer> = RefCell::default());
        REDUCER.with_borrow_mut(|reducer| reducer.run(self, from, settings))
    }
}

impl Reducer {
    fn run(&mut self, points: &Points, from: &Viewpoint, settings: &Settings) -> Fans {
        let plane = Plane::under(&from.pose, &from.floor);
        // A point that was pulled in to `max_range` may be rounded to just short of it.
        let longest_hit = settings.max_range * (1.0 - settings.max_range_margin.max(1e-3));
        let rules = Rules {
            plane,
            max_slope: settings.max_slope.to_radians().tan() as f32,
            max_height: settings.max_height as f32,
            open: longest_hit.powi(2) as f32,
        };
        let mut fans = Fans {
            taken_at: from.pose,
            points: points.positions.len(),
            sensor_height: plane.depth,
            ..Fans::default()
        };
        let mut placer = Placer::new(points, from, plane, settings);
        self.sorted.fill(&mut placer);
        self.obstacles.start();
        let noise = (NOISE.0 * self.sorted.floor_noise()).min(NOISE.1);
        let step = (settings.min_height as f32).max(noise);
        for ground in [&mut self.ground, &mut self.shared_ground] {
            (ground.step, ground.max_slope) = (step, rules.max_slope);
            ground.sensor_height = plane.depth;
        }
        for first in (0..SECTORS).step_by(GROUP) {
            self.add_group(first, &rules, &mut fans);
        }
        fans.confirm_drops(step);
        self.obstacles.find(
            (&mut placer, &self.sorted.bin_of),
            &rules,
            &mut fans,
            settings,
        );
        fans
    }

    /// Rings put their points at the same elevations in all of a group's sectors. A pattern that
    /// scatters them leaves too few in each to follow the floor, so its sectors share one ground.
    #[inline(never)]
    fn add_group(&mut self, first: usize, rules: &Rules, fans: &mut Fans) {
        let sectors = &self.sorted.sectors[first..first + GROUP];
        let used = std::array::from_fn(|word| {
            sectors
                .iter()
                .fold(0, |all, sector| all | sector.used[word])
        });
        let count =
            |used: [u64; ELEVATIONS / 64]| used.iter().map(|word| word.count_ones()).sum::<u32>();
        let is_sparse: [bool; GROUP] =
            std::array::from_fn(|i| (1..2 * count(used) / 3).contains(&count(sectors[i].used)));
        if is_sparse.contains(&true) {
            let middle = (first + GROUP / 2) as f32 / (SECTORS / 8) as f32;
            let [x, y] = Fan {
                bearings: [middle; 2],
                beams: [0; 2],
                gap: 0.0,
                drop: DropOff::NONE,
            }
            .direction(0.0);
            let rise = rules.plane.rise(x, y);
            list(used, &mut self.elevations);
            // The farthest sees past whatever is narrower than the group.
            let farthest = |elevation: &usize| {
                let nearest = self.sorted.bins[elevation * STRIDE + first..][..GROUP]
                    .iter()
                    .map(Bin::nearest);
                let returns = nearest.filter(|&(reach, height)| {
                    reach > 0.0 && !rules.is_open(reach, rise * reach, height)
                });
                returns
                    .max_by(|a, b| a.0.total_cmp(&b.0))
                    .map(|(reach, height)| Return { reach, height })
            };
            self.returns.clear();
            self.returns
                .extend(self.elevations.iter().filter_map(farthest));
            self.shared_ground.follow(&self.returns, -rise);
        }
        for (sector, is_sparse) in (first..).zip(is_sparse) {
            self.add_fan(sector, is_sparse, rules, fans);
        }
    }

    fn add_fan(&mut self, sector: usize, is_sparse: bool, rules: &Rules, fans: &mut Fans) {
        let Self {
            sorted,
            elevations,
            bins,
            returns,
            ..
        } = self;
        list(sorted.sectors[sector].used, elevations);
        if elevations.is_empty() {
            return;
        }
        let take = |elevation: &usize| {
            std::mem::replace(&mut sorted.bins[elevation * STRIDE + sector], Bin::EMPTY)
        };
        bins.clear();
        bins.extend(elevations.iter().map(take));
        let mut fan = Fan {
            bearings: sorted.sectors[sector].bearings,
            beams: [fans.beams.len() as u32; 2],
            gap: widest_gap(bins),
            drop: DropOff::NONE,
        };
        let [x, y] = fan.direction(0.5);
        let (rise, depth) = (rules.plane.rise(x, y), rules.plane.depth);
        let is_open = |&(reach, height): &(f32, f32)| rules.is_open(reach, rise * reach, height);
        if !is_sparse {
            let real = bins
                .iter()
                .map(Bin::nearest)
                .filter(|nearest| !is_open(nearest));
            returns.clear();
            returns.extend(real.map(|(reach, height)| Return { reach, height }));
            self.ground.follow(returns, -rise);
        }
        let ground = if is_sparse {
            &self.shared_ground
        } else {
            &self.ground
        };
        fan.drop = ground.drop;

        let (mut places, mut pending) = (ground.places.iter(), None::<Draft>);
        // How far the lower beams reach, and the obstacle on which the last of them ended.
        let (mut reached, mut below) = (0.0, None::<Face>);
        for (bin, elevation) in bins.iter().zip(&*elevations) {
            let nearest @ (reach, height) = bin.nearest();
            let floor = ground.at(reach);
            let place = match is_open(&nearest) {
                true => None,
                false if is_sparse => Some(ground.place_nearby(Return { reach, height })),
                false => places.next().copied(),
            };
            let end = match place {
                Some(Place::Floor) => End::Floor,
                Some(Place::Sunken) => End::Outside,
                _ if rules.is_overhead(rise * reach, height, floor) => End::Outside,
                Some(Place::Raised) => End::Obstacle,
                None if height < floor - ground.step => End::Outside,
                None => End::Open,
            };
            below = (end == End::Obstacle).then(|| Face::above(below, nearest, floor, reached));
            reached = greatest(reached, reach);
            if let Some(Face { bottom, .. }) = below {
                let verdict = Verdict {
                    threshold: floor + ground.step - ground.max_slope * reach,
                    ground: floor,
                    bottom,
                };
                self.obstacles.note(elevation * STRIDE + sector, verdict);
            }

            let mut draft = Draft {
                reach,
                lowest_reach: reach,
                slopes: bin.slopes,
                ground: floor,
                end,
            };
            if end == End::Outside {
                let limit = if height < floor {
                    floor
                } else {
                    floor + rules.max_height + HEADROOM
                };
                draft.cut_at(limit - depth, ground);
            }
            if !pending.as_mut().is_some_and(|below| below.join(&draft))
                && let Some(below) = pending.replace(draft)
            {
                fans.beams.push(below.beam(depth));
            }
        }
        fans.beams.extend(pending.map(|draft| draft.beam(depth)));
        fan.beams[1] = fans.beams.len() as u32;
        fans.fans.push(fan);
    }
}

/// Beams steeper than 30 degrees leave the band of obstacles too soon to count.
fn widest_gap(bins: &[Bin]) -> f32 {
    let shallow = bins
        .windows(2)
        .filter(|pair| pair[1].slopes[0] > -0.6 && pair[0].slopes[1] < 0.6);
    let gaps = shallow.map(|pair| pair[1].slopes[0] - pair[0].slopes[1]);
    gaps.reduce(greatest).unwrap_or(f32::MAX)
}
