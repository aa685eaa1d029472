//! The free space that one fan shows, cell by cell on its way out.

use multiversion::multiversion;

use super::cells::record_of;
use super::column::{Band, Passes, level};
use super::sight::{Behind, Line, Sight};
use crate::grid::TILE_SIDE;
use crate::grid::branchless::{greatest, least, nearest_small};
use crate::mapping::cloud::End;

/// Behind an obstacle, the floor is in sight where a beam is this many metres below its top.
const BELOW_THE_TOP: f32 = 0.02;
/// A beam shows free space up to these metres above the sensor, or above the floor if that is higher.
/// A higher one may have gone over a cabinet whose front the sparse beams below it have missed.
const HIGHEST_FREE: (f32, f32) = (0.1, 0.5);
/// The cells that are worked out together.
const LANES: usize = 8;
/// Holds a line's records within one tile, and those that are read beyond its end.
const WINDOW: usize = 2 * TILE_SIDE;

/// The reaches of a line's cells.
#[derive(Clone, Copy, Default)]
pub(super) struct Steps {
    /// The metres to the middle of step 0, and from one step to the next.
    first: f32,
    pub length: f32,
    per_metre: f32,
}

impl Steps {
    pub fn new(first: f32, length: f32) -> Self {
        let per_metre = 1.0 / length;
        Self {
            first,
            length,
            per_metre,
        }
    }

    /// The metres to the middle of a step.
    #[inline(always)]
    pub fn reach(&self, step: u32) -> f32 {
        self.first + self.length * step as f32
    }

    /// The step that holds a reach, which is the number of those that end before it.
    #[inline(always)]
    pub fn before(&self, reach: f32) -> u32 {
        let steps = (reach - self.first) * self.per_metre;
        nearest_small(least(greatest(steps, 0.0), (1 << 20) as f32)) as u32
    }
}

/// It is reused from fan to fan.
#[derive(Default)]
pub(super) struct Survey {
    steps: Steps,
    /// The reach of the longest beam.
    pub longest: f32,
    /// For each step: the record of its passes, or 0 if it is not free. Zeros follow.
    records: Vec<u32>,
    /// For each step: the slope of the highest beam that goes through it.
    highest: Vec<f32>,
}

impl Survey {
    /// A cell is free if the lowest beam through it ends between the floor and `max_height`, is low
    /// there, and does not merely look over an obstacle or a drop. No beam is followed further than
    /// `limit`.
    pub fn take(&mut self, sight: &Sight, steps: Steps, limit: f32) {
        let reaches = sight.lines.iter().map(|line| line.reach);
        (self.steps, self.longest) = (steps, least(reaches.fold(0.0, greatest), limit));
        let count = steps.before(self.longest) as usize;
        if self.records.len() < count + WINDOW {
            self.records.resize(count + WINDOW, 0);
            self.highest.resize(count + WINDOW, 0.0);
        }
        take(self, sight);
        self.records[count..][..WINDOW].fill(0);
        let [from, to] = sight
            .hidden
            .map(|reach| count.min(steps.before(reach) as usize));
        self.records[from..to.max(from)].fill(0);
    }

    /// The records from a reach on.
    #[inline(always)]
    pub fn from(&self, reach: f32) -> &[u32; WINDOW] {
        let step = self.steps.before(least(reach, self.longest)) as usize;
        self.records[step..].first_chunk().unwrap_or(&[0; _])
    }

    /// The first step that is not free.
    pub fn first_unseen(&self) -> u32 {
        self.records
            .iter()
            .take_while(|record| **record != 0)
            .count() as u32
    }
}

/// Each beam writes whole groups of lanes. The next one writes over what was too much.
#[multiversion(targets("x86_64+avx2"))]
fn take(survey: &mut Survey, sight: &Sight) {
    let (steps, longest) = (survey.steps, survey.longest);
    let end_of = |line: &Line| steps.before(least(line.reach, longest)) as usize;
    let (records, highest) = (&mut survey.records[..], &mut survey.highest[..]);
    let mut done = 0;
    for line in sight.lines.iter().rev() {
        let end = end_of(line);
        for step in (done..end).step_by(LANES) {
            highest[step..][..LANES].fill(line.slopes[1]);
        }
        done = done.max(end);
    }
    let ceiling = (sight.sensor_height + HIGHEST_FREE.0)
        .max(HIGHEST_FREE.1)
        .min(sight.max_height);
    let (mut done, mut behind) = (0, Behind::NOTHING);
    for line in &sight.lines {
        let end = end_of(line);
        if end > done {
            let eye = behind.eye(line, sight.sensor_height);
            let shadow = match line.end {
                End::Outside => f32::MIN,
                _ => behind.shadow - BELOW_THE_TOP - sight.sensor_height,
            };
            for step in (done..end).step_by(LANES) {
                let (first, highest) = (steps.reach(step as u32), &highest[step..][..LANES]);
                let mut group = [0; LANES];
                for i in 0..LANES {
                    let reach = greatest(first + steps.length * i as f32, 0.0);
                    let (eye, drop) = (eye(reach), line.slopes[0] * reach);
                    let record = record_of(Passes {
                        band: Band::between(eye + drop, eye + highest[i] * reach),
                        gap: level(sight.gap * reach),
                    });
                    let is_free = (drop < shadow) & (eye + drop <= ceiling);
                    group[i] = if is_free { record } else { 0 };
                }
                records[step..][..LANES].copy_from_slice(&group);
            }
            done = end;
        }
        behind.leave(line, sight.sensor_height);
    }
}
