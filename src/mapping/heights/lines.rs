//! Lines outwards from a cloud's sensor, with a cell for each step along the longer axis.

use multiversion::multiversion;

use super::cells::HeightCells;
use super::sheets::Sheets;
use super::survey::{Steps, Survey};
use crate::grid::branchless::nearest;
use crate::grid::legs::Legs;
use crate::grid::ray::{FRACTION_BITS, Line};
use crate::grid::{Address, Cell, CellRect};

const ONE: f64 = (1u64 << FRACTION_BITS) as f64;

/// The sensor's cell, and its place in that cell.
#[derive(Clone, Copy, Default)]
pub(super) struct Origin {
    pub cell: Cell,
    pub offset: [f64; 2],
    pub cells_per_metre: f64,
}

/// A line whose step 0 lies in the sensor's row or column.
pub(super) struct Radial {
    pub steps: Steps,
    line: Line,
    origin: Cell,
    /// The position of step 0 on the shorter axis, from the edge of the sensor's cell.
    place: i64,
}

/// A closed cell on a line.
#[derive(Clone, Copy)]
pub(super) struct Closed {
    pub at: Address,
    pub step: u32,
}

impl Origin {
    /// The cell at these metres from the sensor.
    #[inline]
    pub fn cell_at(&self, [x, y]: [f32; 2], metres: f32) -> Cell {
        let cells = f64::from(metres) * self.cells_per_metre;
        let floor = |offset: f64, part: f32| {
            (nearest((offset + f64::from(part) * cells) * (1u64 << 32) as f64) >> 32) as i32
        };
        Cell::new(
            self.cell.x + floor(self.offset[0], x),
            self.cell.y + floor(self.offset[1], y),
        )
    }

    /// The line along a unit vector.
    #[inline]
    pub fn radial(&self, direction: [f32; 2]) -> Radial {
        let is_steep = direction[1].abs() > direction[0].abs();
        let (major, minor) = (usize::from(is_steep), usize::from(!is_steep));
        let (along, across) = (f64::from(direction[major]), f64::from(direction[minor]));
        let cells_per_step = 1.0 / along.abs();
        let to_centre = (0.5 - self.offset[major]) * along.signum();
        let (length, slope) = (
            cells_per_step / self.cells_per_metre,
            across * cells_per_step,
        );
        Radial {
            steps: Steps::new((to_centre * length) as f32, length as f32),
            line: Line {
                is_steep,
                step: if along < 0.0 { -1 } else { 1 },
                length: 0,
                slope: nearest(slope * ONE),
            },
            origin: self.cell,
            place: nearest((self.offset[minor] + to_centre * slope) * ONE),
        }
    }
}

impl Radial {
    /// A cell's indices along the longer and the shorter axis, or the other way round.
    fn swapped(&self, Cell { x, y }: Cell) -> Cell {
        match self.line.is_steep {
            true => Cell::new(y, x),
            false => Cell::new(x, y),
        }
    }

    fn position(&self, step: u32) -> i64 {
        self.place + self.line.slope * i64::from(step)
    }

    /// The middle of step 0 may lie behind the sensor, and so beside its cell. It stands for that cell.
    pub fn cell(&self, step: u32) -> Cell {
        let Cell { x, y } = self.swapped(self.origin);
        let across = (self.position(step) >> FRACTION_BITS) as i32;
        let across = if step == 0 { 0 } else { across };
        self.swapped(Cell::new(x + self.line.step * step as i32, y + across))
    }

    /// How many steps stay within bounds that hold the sensor.
    fn steps_within(&self, bounds: CellRect) -> u32 {
        let [origin, min, max] = [self.origin, bounds.min, bounds.max].map(|c| self.swapped(c));
        let along = match self.line.step {
            1 => max.x - origin.x,
            _ => origin.x - min.x,
        };
        let room = match self.line.slope {
            0.. => (i64::from(max.y - origin.y + 1) << FRACTION_BITS) - 1 - self.place,
            _ => self.place + (i64::from(origin.y - min.y) << FRACTION_BITS),
        };
        let across = room.max(0) / self.line.slope.abs().max(1);
        across.min(along.max(0).into()) as u32 + 1
    }
}

/// Notes a fan's open space along a line, from step `first` on, and lists the closed cells there.
/// Returns the step at which the line ends.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
pub(super) fn draw(
    (radial, first): (&Radial, u32),
    survey: &Survey,
    bounds: CellRect,
    (sheets, cells): (&mut Sheets, &mut HeightCells),
    closed: &mut Vec<Closed>,
) -> u32 {
    closed.clear();
    let end = (radial.steps.before(survey.longest)).min(radial.steps_within(bounds));
    if first == 0 && end > 0 {
        let at = cells.claim(radial.origin);
        let sheet = sheets.of(at.slot, cells);
        if sheet.note(at.offset.into(), survey.from(0.0)[0]) != 0 {
            closed.push(Closed { at, step: 0 });
        }
    }
    let steps = first.max(1)..end;
    match radial.line.is_steep {
        _ if steps.is_empty() => {}
        true => draw_legs::<true>(radial, steps, survey, (sheets, cells), closed),
        false => draw_legs::<false>(radial, steps, survey, (sheets, cells), closed),
    }
    end
}

#[inline(always)]
fn draw_legs<const STEEP: bool>(
    radial: &Radial,
    steps: std::ops::Range<u32>,
    survey: &Survey,
    (sheets, cells): (&mut Sheets, &mut HeightCells),
    closed: &mut Vec<Closed>,
) {
    let mut step = steps.start;
    let place = radial.position(step) & ((1 << FRACTION_BITS) - 1);
    for leg in Legs::<STEEP>::placed(radial.cell(step), place, &radial.line, steps.len() as i32) {
        let slot = cells.tiles.claim(leg.tile);
        let (sheet, records) = (
            sheets.of(slot, cells),
            survey.from(radial.steps.reach(step)),
        );
        let (mut index, mut any_closed) = (0, 0);
        leg.walk(|offset, amount| {
            any_closed |= amount & sheet.note(offset, amount * records[index % records.len()]);
            index += 1;
        });
        if any_closed != 0 {
            let mut step = step;
            leg.walk(|offset, amount| {
                if amount & sheet.note(offset, 0) != 0 {
                    let at = Address {
                        slot,
                        offset: offset as u16,
                    };
                    closed.push(Closed { at, step });
                }
                step += 1;
            });
        }
        step += leg.cells as u32;
    }
}
