//! What the beams of one fan see on their way out.

use super::column::{Band, metres};
use crate::grid::branchless::greatest;
use crate::mapping::cloud::{Beam, End, Fan};

/// An obstacle of at least these metres is tall. A beam must go this far inside its top and bottom.
const TALL: (f32, f32) = (0.1, 0.02);
/// A beam that ends on a flat surface within these metres of an obstacle's heights, and within these
/// metres behind it, grazes the same surface.
const GRAZING: (f32, f32) = (0.03, 1.5);
/// A beam with less slope than this is level, and so ends at the height at which it passes.
const LEVEL: f32 = 0.003;

/// A beam as a straight line from the sensor.
#[derive(Clone, Copy)]
pub(super) struct Line {
    pub reach: f32,
    /// Of its lower and its upper edge.
    pub slopes: [f32; 2],
    /// The height of the ground at its end.
    ground: f32,
    pub end: End,
}

/// What the lower beams have met, which end before some place.
#[derive(Clone, Copy, Default)]
pub(super) struct Behind {
    /// The reach and the height of the ground where it was last seen.
    ground: (f32, f32),
    /// The height of the obstacle that has stopped them.
    pub shadow: f32,
}

impl Behind {
    pub const NOTHING: Self = Self {
        ground: (0.0, 0.0),
        shadow: f32::INFINITY,
    };

    /// Goes past the end of the lowest beam.
    #[inline(always)]
    pub fn leave(&mut self, line: &Line, sensor_height: f32) {
        match line.end {
            End::Floor => self.shadow = f32::INFINITY,
            End::Obstacle => self.shadow = sensor_height + line.slopes[1] * line.reach,
            End::Open | End::Outside => {}
        }
        if line.reach > self.ground.0 {
            self.ground = (line.reach, line.ground);
        }
    }

    /// The sensor's height above the ground at any reach up to the end of the lowest beam, `next`.
    #[inline(always)]
    pub fn eye(&self, next: &Line, sensor_height: f32) -> impl Fn(f32) -> f32 + use<> {
        let (start, height) = self.ground;
        let slope = (next.ground - height) / greatest(next.reach - start, f32::EPSILON);
        move |reach| sensor_height - height - slope * greatest(reach - start, 0.0)
    }
}

/// A place on the way out along a fan. It is reused from fan to fan.
#[derive(Default)]
pub(super) struct Sight {
    /// From the lowest to the highest.
    pub lines: Vec<Line>,
    pub sensor_height: f32,
    pub max_height: f32,
    pub gap: f32,
    /// The reaches between which the floor has fallen away.
    pub hidden: [f32; 2],
    /// The metres from the sensor, and half the length of the cell there.
    reach: f32,
    half_cell: f32,
    /// The lowest beam that goes on from here.
    lowest: usize,
    behind: Behind,
}

impl Sight {
    pub fn load(&mut self, fan: &Fan, beams: &[Beam], sensor_height: f32, max_height: f32) {
        (self.gap, self.hidden) = (fan.gap, fan.drop.hidden);
        (self.sensor_height, self.max_height) = (sensor_height, max_height);
        self.lines.clear();
        self.lines.extend(beams.iter().map(|beam| {
            let ([low, high, ground], per_metre) = (beam.heights(), 1.0 / beam.reach);
            Line {
                reach: beam.reach,
                slopes: [low, high].map(|height| (height - sensor_height) * per_metre),
                ground,
                end: beam.end,
            }
        }));
    }

    /// Goes back to the sensor, to cross cells of this length.
    pub fn restart(&mut self, cell_length: f32) {
        (self.half_cell, self.lowest, self.behind) = (cell_length / 2.0, 0, Behind::NOTHING);
    }

    /// Moves out to the middle of a cell. False if no beam goes through it.
    #[inline(always)]
    pub fn advance(&mut self, reach: f32) -> bool {
        self.reach = greatest(reach, 0.0);
        let exit = reach + self.half_cell;
        while let Some(line) = self.lines.get(self.lowest) {
            if line.reach > exit {
                return true;
            }
            self.behind.leave(line, self.sensor_height);
            self.lowest += 1;
        }
        false
    }

    /// Whether a beam ends on the floor here, or in the cell before.
    pub fn lands(&self) -> bool {
        let ended = self.lines[..self.lowest].last();
        ended.is_some_and(|line| {
            line.end == End::Floor && line.reach > self.reach - 3.0 * self.half_cell
        })
    }

    /// Whether a beam goes through these heights here, and then at least `beyond` metres further.
    pub fn crosses(&self, band: Band, beyond: f32) -> bool {
        let (low, high) = (metres(band.low), metres(band.high));
        let is_tall = high - low >= TALL.0;
        let inset = if is_tall { TALL.1 } else { 0.0 };
        let eye = (self.behind).eye(&self.lines[self.lowest], self.sensor_height)(self.reach);
        let exit = self.reach + self.half_cell + beyond;
        let edge =
            |slope: f32, side: f32| eye + slope * self.reach + side * slope.abs() * self.half_cell;
        let alive = self.lines.iter().enumerate().skip(self.lowest);
        alive
            .take_while(|(_, line)| edge(line.slopes[0], -1.0) <= high - inset)
            .filter(|(_, line)| line.reach > exit && edge(line.slopes[1], 1.0) >= low + inset)
            .any(|(index, _)| is_tall || !self.grazes(index, low, high))
    }

    /// Whether a beam lands on the flat surface at these heights, such as a table top.
    fn grazes(&self, index: usize, low: f32, high: f32) -> bool {
        let end = |line: &Line| {
            line.slopes
                .map(|slope| self.sensor_height + slope * line.reach - line.ground)
        };
        let line = &self.lines[index];
        let [bottom, top] = end(line);
        let is_upright =
            |other: &Line| (other.reach - line.reach).abs() < (end(other)[0] - bottom).abs();
        let neighbours = [index.wrapping_sub(1), index + 1].map(|index| self.lines.get(index));
        line.end == End::Obstacle
            && line.slopes[0].abs() > LEVEL
            && line.reach - self.reach < GRAZING.1
            && bottom > low - GRAZING.0
            && top < high + GRAZING.0
            && !neighbours.into_iter().flatten().any(is_upright)
    }
}
