//! From points to fans. A bin is a beam that reaches as far as its nearest point.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::Arc;

use super::draft::Draft;
use super::fans::{End, Fan, Fans};
use super::ground::{Ground, Place, Return};
use super::obstacles::{Obstacles, Rules, Verdict};
use super::placing::{Placer, Plane};
use super::sorting::{Bin, ELEVATIONS, SECTORS, STRIDE, Sorted, list};
use super::{Cloud, Points};
use crate::grid::branchless::{greatest, least};
use crate::mapping::PosedScan;
use crate::settings::Settings;

/// The ground of a sector with few points is taken from this many together.
const GROUP: usize = 16;
/// An obstacle stands this many standard deviations above the floor's noise, up to these metres.
const NOISE: (f32, f32) = (4.0, 0.1);
/// A beam that leaves the band of obstacles is followed for this many metres above it.
const HEADROOM: f32 = 0.3;
/// An obstacle under which no beam goes stands on the floor if it is lower than this many metres,
/// or if the next beam down ends on one that does, within these metres in reach or in height.
const STANDING: (f32, f32) = (0.3, 0.15);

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

impl PosedScan {
    /// What a cloud shows. `None` for a 2D scan.
    pub(crate) fn fans(&self, settings: &Settings) -> Option<Cow<'_, Fans>> {
        thread_local!(static REDUCER: RefCell<Reducer> = RefCell::default());
        Some(match self.scan.cloud.as_deref()? {
            Cloud::Fans(fans) => Cow::Borrowed(fans),
            Cloud::Points(points) => {
                Cow::Owned(REDUCER.with_borrow_mut(|reducer| reducer.run(points, self, settings)))
            }
        })
    }

    /// Puts a cloud's fans in the place of its points.
    pub(crate) fn reduce(&mut self, settings: &Settings) {
        if let Some(Cow::Owned(mut fans)) = self.fans(settings) {
            fans.beams.shrink_to_fit();
            fans.obstacles.shrink_to_fit();
            self.scan.cloud = Some(Arc::new(Cloud::Fans(fans)));
            self.end_pose = None;
        }
    }
}

impl Reducer {
    fn run(&mut self, points: &Points, posed: &PosedScan, settings: &Settings) -> Fans {
        let plane = Plane::under(&posed.pose, &posed.floor(settings));
        // A point that was pulled in to `max_range` may be rounded to just short of it.
        let longest_hit = settings.max_range * (1.0 - settings.max_range_margin.max(1e-3));
        let rules = Rules {
            plane,
            max_slope: settings.max_slope.to_radians().tan() as f32,
            max_height: settings.max_height as f32,
            open: longest_hit.powi(2) as f32,
        };
        let mut fans = Fans {
            taken_at: posed.pose,
            points: points.positions.len(),
            sensor_height: plane.depth,
            ..Fans::default()
        };
        let mut placer = Placer::new(points, posed, plane, settings);
        self.sorted.fill(&mut placer);
        self.obstacles.start();
        let noise = (NOISE.0 * self.sorted.floor_noise()).min(NOISE.1);
        let step = (settings.min_height as f32).max(noise);
        for ground in [&mut self.ground, &mut self.shared_ground] {
            (ground.step, ground.max_slope) = (step, rules.max_slope);
        }
        for first in (0..SECTORS).step_by(GROUP) {
            self.add_group(first, &rules, &mut fans);
        }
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

        let (mut places, mut pending) = (ground.places.iter(), None::<Draft>);
        // How far the lower beams reach, and where the last of them ended on something that stands.
        let (mut reached, mut standing) = (0.0, None::<(f32, f32)>);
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
            let adjoins = |below: (f32, f32)| {
                least((reach - below.0).abs(), (height - below.1).abs()) < STANDING.1
            };
            let is_standing = end == End::Obstacle
                && reached < reach + STANDING.1
                && (height - floor < STANDING.0 || standing.is_some_and(adjoins));
            (reached, standing) = (greatest(reached, reach), is_standing.then_some(nearest));
            if end == End::Obstacle {
                let verdict = Verdict {
                    threshold: floor + ground.step - ground.max_slope * reach,
                    ground: floor,
                    is_standing,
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
