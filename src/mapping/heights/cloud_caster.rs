//! The cells that one cloud hits and passes, each once.

use rustc_hash::FxHashMap;

use super::cells::{HeightCells, passes_of};
use super::column::{Band, Column, Weights};
use super::found::{Found, row_and_bit};
use super::lines::{self, Closed, Origin, Radial};
use super::neighbours;
use super::sheets::Sheets;
use super::sight::Sight;
use super::survey::Survey;
use crate::grid::ray::Ray;
use crate::grid::{Address, Cell, CellRect, Pose};
use crate::mapping::Skip;
use crate::mapping::cloud::{End, Fan, Fans};
use crate::mapping::sensor_model::Sweep;
use crate::settings::Settings;

/// What lies behind a flat surface is solid for at least this many metres.
const THICKNESS: f32 = 0.03;
/// An obstacle that comes within this many metres of the floor stands on it. One that is no higher,
/// and fills no more than one cell, is the floor's noise.
const NEAR_THE_FLOOR: f32 = 0.08;
/// A beam shows that part of an obstacle has gone if it goes this many metres further.
const WELL_BEYOND: f32 = 0.3;
/// A scattered pattern leaves hits on one obstacle this many cells apart.
const SCATTERED: i32 = 2;

/// Buffers that are reused from cloud to cloud.
#[derive(Default)]
pub(in crate::mapping) struct CloudCaster {
    origin: Origin,
    /// The heights that are solid in each cell that is hit.
    solids: FxHashMap<Cell, [f32; 2]>,
    sight: Sight,
    survey: Survey,
    /// The closed cells on the line that is being walked.
    closed: Vec<Closed>,
    sheets: Sheets,
    pub(super) found: Found,
}

impl CloudCaster {
    /// Finds the cells hit, and makes `sweep` a ray to the far end of each fan. Its bounds hold all.
    pub(super) fn place(
        &mut self,
        fans: &Fans,
        pose: &Pose,
        sweep: &mut Sweep,
        settings: &Settings,
    ) -> Result<(), Skip> {
        let located = settings
            .lattice()
            .locate(pose.position())
            .filter(|_| pose.is_finite());
        let (cell, offset) = located.ok_or(Skip::AbsurdPose)?;
        let origin = Origin {
            cell,
            offset,
            cells_per_metre: 1.0 / settings.resolution,
        };
        let (turn, longest) = (fans.turn(pose), settings.max_range as f32);
        self.origin = origin;
        self.solids.clear();
        // A cloud that was reduced under other settings may reach further than these allow.
        let near = fans
            .obstacles
            .iter()
            .filter(|obstacle| obstacle.place.iter().all(|part| part.abs() <= longest));
        for obstacle in near {
            let cell = origin.cell_at(turn(obstacle.place), 1.0);
            let [low, high] = self.solids.entry(cell).or_insert(obstacle.heights);
            (*low, *high) = (low.min(obstacle.heights[0]), high.max(obstacle.heights[1]));
        }
        let is_noise = |(cell, [_, high]): (&Cell, &[f32; 2])| {
            (*high < NEAR_THE_FLOOR && self.is_stray(*cell, 1)).then_some(*cell)
        };
        let noise: Vec<_> = self.solids.iter().filter_map(is_noise).collect();
        for cell in noise
            .iter()
            .filter(|_| fans.sensor_height > 2.0 * NEAR_THE_FLOOR)
        {
            self.solids.remove(cell);
        }

        sweep.origin = pose.position();
        sweep.spacing = std::f64::consts::TAU / fans.fans.len().max(360) as f64;
        sweep.outline.clear();
        sweep.rays.clear();
        let mut bounds = self
            .solids
            .keys()
            .copied()
            .map(CellRect::of)
            .reduce(CellRect::union);
        for fan in &fans.fans {
            let seeing = fans
                .beams(fan)
                .iter()
                .filter(|beam| beam.end != End::Outside);
            if let Some(reach) = seeing.map(|beam| beam.reach).reduce(f32::max) {
                let ends = [0.0, 1.0]
                    .map(|share| origin.cell_at(turn(fan.direction(share)), reach.min(longest)));
                let corners = ends.into_iter().chain([cell]).map(CellRect::of);
                bounds = corners.chain(bounds).reduce(CellRect::union);
                sweep.rays.push(Ray::new(cell, ends[0], 0.0));
            }
        }
        sweep.bounds = bounds;
        Ok(())
    }

    /// Whether no other cell within these many is hit.
    fn is_stray(&self, cell: Cell, within: i32) -> bool {
        let mut around = CellRect::of(cell).padded(within).cells();
        around.all(|other| other == cell || !self.solids.contains_key(&other))
    }

    /// Lists the passes and the hits of the cloud that was placed, within the bounds that the map
    /// has with it, and records their heights. For the conflict layer, the rays of `sweep` then end
    /// at the first cell that their fan does not clear.
    pub(super) fn cast(
        &mut self,
        (fans, pose): (&Fans, &Pose),
        bounds: Option<CellRect>,
        cells: &mut HeightCells,
        sweep: &mut Sweep,
        settings: &Settings,
    ) {
        self.found.start();
        sweep.rays.clear();
        let Some(bounds) = bounds.filter(|bounds| bounds.contains(self.origin.cell)) else {
            return;
        };
        for &cell in self.solids.keys() {
            let at = cells.claim(cell);
            let (row, bit) = row_and_bit(at);
            self.found.marks.of(at.slot).hit[row] |= bit;
            self.sheets.close(at, cells);
        }
        for &hit in self
            .solids
            .keys()
            .filter(|_| settings.clearance_angle > 0.0)
        {
            let beside = neighbours::beside(self.origin.cell, hit, settings);
            for cell in
                beside.filter(|&cell| bounds.contains(cell) && !self.solids.contains_key(&cell))
            {
                let at = cells.claim(cell);
                self.found.marks.mark(at, false);
                self.sheets.close(at, cells);
            }
        }
        let (turn, resolution) = (fans.turn(pose), settings.resolution as f32);
        let origin = self.origin;
        for fan in &fans.fans {
            self.mark_brink(fan, &turn, bounds, cells);
        }
        for fan in &fans.fans {
            self.sight.load(
                fan,
                fans.beams(fan),
                fans.sensor_height,
                settings.max_height as f32,
            );
            let radial = |share: f32| origin.radial(turn(fan.direction(share)));
            let middle = radial(0.5);
            (self.survey).take(&self.sight, middle.steps, settings.max_range as f32);
            let cleared = self.walk(&middle, 0, bounds, cells);
            if settings.conflict {
                let end = middle.cell(cleared.min(self.survey.first_unseen()));
                let is_hit = self.solids.contains_key(&end);
                let log_odds = if is_hit { settings.l_occ } else { 0.0 };
                sweep.rays.push(Ray::new(self.origin.cell, end, log_odds));
            }
            // Where the fan grows wider than a cell, further lines fill it.
            let width = (fan.bearings[1] - fan.bearings[0]) / resolution;
            let lines = (width * self.survey.longest / 2.0 - 0.25)
                .ceil()
                .clamp(0.0, 32.0) as u8;
            for line in 1..=lines {
                let offset = 0.5 * f32::from(line) / f32::from(lines);
                for side in [0.5 - offset, 0.5 + offset].map(radial) {
                    self.walk(&side, side.steps.before(0.5 / width), bounds, cells);
                }
            }
        }
        self.sheets.hand_in(cells, &mut self.found.open_space);
        let weights = Weights::of(settings);
        for (&cell, &heights) in &self.solids {
            let at = cells.claim(cell);
            if cells.hit(
                at,
                solid(heights, fans.sensor_height),
                || self.is_stray(cell, SCATTERED),
                weights,
            ) {
                self.found.void.push(cell);
            }
            let ends = (self.origin.cell, cell);
            let log_odds = neighbours::log_odds(ends, heights, || self.is_stray(cell, 1), settings);
            self.found.hits.push((cell, log_odds));
        }
    }

    /// Makes the cells unknown in which a fan has found no floor. Beams from further off, which could
    /// not look down there, may have drawn them free. They stay unknown until a beam lands in them.
    fn mark_brink(
        &mut self,
        fan: &Fan,
        turn: impl Fn([f32; 2]) -> [f32; 2],
        bounds: CellRect,
        cells: &mut HeightCells,
    ) {
        let [from, to] = fan.drop.brink;
        for share in [0.0, 1.0].into_iter().filter(|_| from < to) {
            let radial = self.origin.radial(turn(fan.direction(share)));
            let line = (radial.steps.before(from) + 1..radial.steps.before(to))
                .map(|step| radial.cell(step));
            for cell in line.take_while(|cell| bounds.contains(*cell)) {
                let at = cells.claim(cell);
                let is_clear = |column: Column| column.weight() == 0 || column == Column::BRINK;
                if !self.solids.contains_key(&cell)
                    && cells.column(at).is_none_or(is_clear)
                    && self.found.marks.mark(at, true)
                {
                    cells.forget_passes(cell);
                    *cells.column_mut(at) = Column::BRINK;
                    self.sheets.close(at, cells);
                    self.found.void.push(cell);
                }
            }
        }
    }

    /// Follows the loaded fan outwards along a line, from step `first` on. Returns the first step with
    /// a closed cell that it does not clear, or else its end.
    fn walk(
        &mut self,
        radial: &Radial,
        first: u32,
        bounds: CellRect,
        cells: &mut HeightCells,
    ) -> u32 {
        let (sheets, closed) = (&mut self.sheets, &mut self.closed);
        let mut end = lines::draw(
            (radial, first),
            &self.survey,
            bounds,
            (sheets, cells),
            closed,
        );
        self.sight.restart(radial.steps.length);
        for index in 0..self.closed.len() {
            let Closed { at, step } = self.closed[index];
            let ((row, bit), marks) = (row_and_bit(at), self.found.marks.of(at.slot));
            let is_cleared = if marks.done[row] & bit != 0 {
                marks.hit[row] & bit == 0
            } else {
                let reach = radial.steps.reach(step);
                self.sight.advance(reach) && self.visit((radial.cell(step), at), reach, cells)
            };
            end = if is_cleared { end } else { end.min(step) };
        }
        end
    }

    /// Looks at a cell that is hit, or ever was. Returns whether the cloud clears it.
    #[inline(never)]
    fn visit(&mut self, (cell, at): (Cell, Address), reach: f32, cells: &mut HeightCells) -> bool {
        let (sight, mut column) = (&self.sight, cells.column(at).unwrap_or_default());
        let (before, crosses) = (column, |band| sight.crosses(band, 0.0));
        let counts = if let Some(&heights) = self.solids.get(&cell) {
            column.narrow_to(solid(heights, sight.sensor_height), |band| {
                sight.crosses(band, WELL_BEYOND)
            });
            Some(false)
        } else if column == Column::BRINK {
            sight.lands().then(|| {
                column = Column::default();
                true
            })
        } else if column.weight() > 0 {
            column.pass(crosses)
        } else if let Some(passes) = passes_of(self.survey.from(reach)[0]) {
            cells.add_passes(at, passes);
            Some(true)
        } else {
            column.is_seen_empty(crosses).then_some(true)
        };
        if column != before {
            *cells.column_mut(at) = column;
        }
        if let Some(counts) = counts {
            // No later line may take a cell for cleared that is not.
            self.found.marks.mark(at, !counts);
            self.found.passes.extend(counts.then_some(cell));
        }
        counts == Some(true)
    }
}

/// The heights that points between these two show to be solid.
fn solid([mut low, mut high]: [f32; 2], sensor_height: f32) -> Band {
    let missing = (THICKNESS - (high - low)).max(0.0);
    if high < sensor_height - THICKNESS {
        low -= missing;
    } else if low > sensor_height + THICKNESS {
        high += missing;
    } else {
        (low, high) = (low - missing / 2.0, high + missing / 2.0);
    }
    Band::between(if low < NEAR_THE_FLOOR { 0.0 } else { low }, high)
}
