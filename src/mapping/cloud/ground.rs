//! Following the floor outwards from the robot, along one bearing.
//!
//! Returns are taken from the lowest beam up. One is floor if it lies at the height of the floor
//! before it, or on that floor's slope. One that lies higher starts a ramp if it is no steeper than
//! `max_slope`, has nothing upright on it, and the floor does not drop back behind it. Behind a
//! kerb or a hedge the floor goes on where it is wide and even again.
//!
//! The floor falls away at a return that lies lower than any ramp could take it, or so far below the
//! floor's course that the way down, which is out of sight, may be a step.

use super::fans::DropOff;
use crate::grid::branchless::{greatest, least};

/// A slope is measured over at least this many metres. Below the second figure it is noise.
const SLOPE: (f32, f32) = (0.7, 0.02);
/// Two returns are one above the other within this many metres, plus this share of their range.
const UPRIGHT: (f32, f32) = (0.08, 0.005);
/// How many later returns are searched for one above.
const LOOK_AHEAD: usize = 12;
/// A ramp is confirmed by a return this many metres further on that goes on rising.
const CONFIRMING_RUN: f32 = 0.25;
/// The most metres that an unconfirmed ramp may have risen.
const UNCONFIRMED_RISE: f32 = 0.3;
/// Raised ground is floor again if it is even for this many metres and returns, which no pallet is.
const TERRACE: (f32, usize) = (2.0, 3);
/// A return is nearby within this many radians of the bearing.
const NEARBY: f32 = 0.06;

/// Where a beam ends: its metres from the sensor seen from above, and its height above the plane on
/// which the robot stands.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Return {
    pub reach: f32,
    pub height: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    Floor,
    Raised,
    /// In a hole, down a stair, or mirrored by a shiny floor.
    Sunken,
}

/// The floor along one bearing. It is reused from one to the next.
#[derive(Default)]
pub(super) struct Ground {
    /// A return less than this many metres above the floor belongs to it.
    pub step: f32,
    /// In metres per metre.
    pub max_slope: f32,
    pub sensor_height: f32,
    /// One for each return.
    pub places: Vec<Place>,
    /// The nearest.
    pub drop: DropOff,
    /// The floor's course, outwards from the robot.
    profile: Vec<Return>,
    is_flat: bool,
}

impl Ground {
    /// `level_slope` is that of a level floor, as the robot sees it when it pitches.
    pub fn follow(&mut self, returns: &[Return], level_slope: f32) {
        let (step, max_slope) = (self.step, self.max_slope);
        self.places.clear();
        self.profile.clear();
        self.profile.push(Return::default());
        (self.is_flat, self.drop) = (true, DropOff::NONE);
        let (mut last, mut anchor, mut slope) = (Return::default(), Return::default(), 0.0f32);
        // The height of what stands on the floor after its last return.
        let mut blocked_at = f32::INFINITY;
        for (index, &here) in returns.iter().enumerate() {
            let later = &returns[index + 1..];
            let (run, rise) = (
                greatest(here.reach - last.reach, 0.0),
                here.height - last.height,
            );
            let (expected, steepest) = (slope * run, max_slope * run);
            let is_in_plane = here.height.abs() < step && last.height.abs() < step;
            let starts_ramp = || {
                let is_level = (here.height - level_slope * here.reach).abs() < step;
                let has_floor_before = last.reach > 0.0 && rise < UNCONFIRMED_RISE;
                rise < steepest
                    && here.height < blocked_at - step
                    && !self.drops_back(here, later, last)
                    && (is_level || has_floor_before || self.goes_on(here, later, rise / run))
            };
            let place = if is_in_plane || rise.abs() < step {
                Place::Floor
            } else if rise < 0.0 {
                if -rise < steepest + step
                    && !self.is_mirrored(here, later, last)
                    && !self.rises_back(here, later, last)
                {
                    Place::Floor
                } else {
                    Place::Sunken
                }
            } else if (rise < expected + step || starts_ramp()) && !self.is_foot(here, later) {
                Place::Floor
            } else {
                Place::Raised
            };
            if rise < -step && !is_in_plane && self.drop == DropOff::NONE {
                self.drop = self.drop_at(here, later, (last, slope), level_slope);
            }
            let is_terrace = place == Place::Raised
                && blocked_at.is_finite()
                && run > 0.0
                && rise < steepest + UNCONFIRMED_RISE
                && self.is_terrace(here, later, last);
            self.places
                .push(if is_terrace { Place::Floor } else { place });
            if is_terrace {
                // The step up to it stays an obstacle on the floor that came before.
                let foot = self.profile.last().map_or(0.0, |floor| floor.height);
                self.profile.extend([
                    Return {
                        height: foot,
                        ..here
                    },
                    here,
                ]);
                (last, anchor, blocked_at, self.is_flat) = (here, here, f32::INFINITY, false);
            } else if place == Place::Raised && run > 0.0 {
                blocked_at = here.height;
            } else if place == Place::Floor && run > 0.0 {
                // The foot of a box must not lift the floor towards its top.
                let is_foot = rise > step / 8.0 && self.is_foot(here, later);
                let climb = if is_foot {
                    expected.max(0.0).min(rise)
                } else {
                    rise
                };
                last = Return {
                    reach: here.reach,
                    height: last.height + least(greatest(climb, -steepest - step), steepest),
                };
                blocked_at = f32::INFINITY;
                if last.reach - anchor.reach > SLOPE.0 {
                    slope = (last.height - anchor.height) / (last.reach - anchor.reach);
                    slope = if slope.abs() < SLOPE.1 { 0.0 } else { slope };
                    anchor = last;
                }
                let is_flat = last.height.abs() < step / 2.0;
                self.is_flat &= is_flat;
                let height = if is_flat { 0.0 } else { last.height };
                self.profile.push(Return { height, ..last });
            }
        }
    }

    /// The floor's height at a reach. Beyond its last return it is level.
    #[inline]
    pub fn at(&self, reach: f32) -> f32 {
        if self.is_flat {
            return 0.0;
        }
        let next = self
            .profile
            .partition_point(|floor| floor.reach < reach)
            .max(1);
        let from = self.profile[next - 1];
        self.profile.get(next).map_or(from.height, |to| {
            from.height + (to.height - from.height) * (reach - from.reach) / (to.reach - from.reach)
        })
    }

    /// What a return is that lies a few degrees beside this bearing, where a slope differs more.
    pub fn place_nearby(&self, here: Return) -> Place {
        let floor = self.at(here.reach);
        let slack = self.step + floor.abs().min(NEARBY * self.max_slope * here.reach);
        if here.height >= floor + slack {
            Place::Raised
        } else if here.height > floor.min(0.0) - 2.0 * slack {
            Place::Floor
        } else {
            Place::Sunken
        }
    }

    /// The drop that a return below the floor shows. That floor ends at `edge`, with this slope.
    #[cold]
    fn drop_at(
        &self,
        here: Return,
        later: &[Return],
        (edge, slope): (Return, f32),
        level_slope: f32,
    ) -> DropOff {
        let run = |to: &Return| greatest(to.reach - edge.reach, 0.0);
        let depth = |to: &Return, slope: f32| edge.height + slope.min(0.0) * run(to) - to.height;
        let is_sheer = |to: &&Return| depth(to, level_slope.min(0.0) - self.max_slope) > self.step;
        let may_be_a_step = || {
            // The foot of a wall tells that the floor is no higher there, and nothing of the way.
            let most = match self.is_foot(here, later) {
                true => self.step + SLOPE.1 * run(&here),
                false => UNCONFIRMED_RISE,
            };
            let descent = (here.height - edge.height) / run(&here);
            depth(&here, slope.min(level_slope)) > most && !self.goes_on(here, later, descent)
        };
        if !(is_sheer(&&here) || may_be_a_step()) || self.is_mirrored(here, later, edge) {
            return DropOff::NONE;
        }
        // From here on the beam is below the floor.
        let share = (self.sensor_height - edge.height) / (self.sensor_height - here.height);
        let crossing = (share * here.reach).max(edge.reach).min(here.reach);
        let is_back = |next: &&Return| {
            next.height > edge.height - self.step && next.reach > here.reach - CONFIRMING_RUN
        };
        let end = later
            .iter()
            .find(is_back)
            .map_or(f32::MAX, |back| back.reach);
        let sheer = std::iter::once(&here).chain(later).take_while(is_sheer);
        let brink = sheer.map(|deep| deep.reach).reduce(f32::max);
        let is_hole = self.is_foot(here, later) && self.rises_back(here, later, edge);
        // Without floor before it, a deep return may as well have been mirrored by a car's window.
        let brink = brink
            .filter(|_| edge.reach > 0.0)
            .or(is_hole.then_some(here.reach));
        DropOff {
            hidden: [brink.map_or(crossing, |_| edge.reach), end],
            brink: brink.map_or([0.0; 2], |brink| [crossing, brink.min(end)]),
        }
    }

    /// Whether even ground goes on from a return, for as long as a ramp up to it would be, and does
    /// not end on the floor that came before.
    fn is_terrace(&self, here: Return, later: &[Return], floor: Return) -> bool {
        let (mut last, mut count) = (here, 1);
        for next in later {
            let (run, rise) = (next.reach - last.reach, next.height - last.height);
            if next.height < floor.height + self.step {
                return false;
            } else if run < -UPRIGHT.0 || rise.abs() > self.step / 2.0 + self.max_slope * run.abs()
            {
                break;
            }
            (last, count) = (*next, count + 1);
        }
        let width = last.reach - here.reach;
        width >= TERRACE.0
            && count >= TERRACE.1
            && here.height - floor.height < self.max_slope * width
    }

    /// Whether something upright stands on a return.
    fn is_foot(&self, here: Return, later: &[Return]) -> bool {
        let width = UPRIGHT.0 + UPRIGHT.1 * here.reach;
        let above = later.iter().take(LOOK_AHEAD);
        above
            .take_while(|next| (next.reach - here.reach).abs() < width)
            .any(|next| {
                next.height - here.height
                    > 0.6 * self.step + self.max_slope * (next.reach - here.reach).max(0.0)
            })
    }

    /// Whether a higher beam lands on the floor that came before, short of a return below it.
    fn is_mirrored(&self, here: Return, later: &[Return], floor: Return) -> bool {
        later.iter().take(LOOK_AHEAD).any(|next| {
            next.reach < here.reach - CONFIRMING_RUN
                && (next.height - floor.height).abs() < self.step
        })
    }

    /// Whether the next return is back on the floor that came before.
    fn drops_back(&self, here: Return, later: &[Return], floor: Return) -> bool {
        later.first().is_some_and(|next| {
            next.height < floor.height + self.step && next.height < here.height - self.step / 2.0
        })
    }

    /// Whether the floor that came before goes on right behind a return below it, as behind a pit.
    fn rises_back(&self, here: Return, later: &[Return], floor: Return) -> bool {
        let mut low = later
            .iter()
            .take_while(|next| next.height < floor.height + self.step);
        let behind = low.find(|next| next.reach > here.reach + CONFIRMING_RUN);
        behind.is_some_and(|next| next.height > floor.height - self.step / 2.0)
    }

    /// Whether the floor goes on rising, or falling, at about this slope behind a return.
    fn goes_on(&self, here: Return, later: &[Return], slope: f32) -> bool {
        let further = |next: &Return| next.reach > here.reach + CONFIRMING_RUN;
        later.iter().position(further).is_some_and(|index| {
            let next = later[index];
            let onward = (next.height - here.height) / (next.reach - here.reach);
            (slope.abs() / 2.0..self.max_slope).contains(&(onward * slope.signum()))
                && !self.is_foot(next, &later[index + 1..])
        })
    }
}
