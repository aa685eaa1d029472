//! Trajectories: TUM's lines of `time x y z qx qy qz qw`, or any table whose header names its columns.

use std::borrow::Cow;
use std::io;

use super::columns::{Columns, TIME_UNITS};
use super::decimal_marks::DecimalMarks;
use super::fields::{Fields, MINUS, MOST_COLUMNS, begins_as_number, without_comment};
use super::layout::{Layout, Preamble, USUAL_LAYOUT};
use super::lines::{Lines, parse_billionths};
use crate::grid::Pose;
use crate::intake::Trajectory;
use crate::mapping::Stamp;
use crate::recording::limits::{damaged, exceeded, most_poses};

const NO_POSE: &str = "a value is not finite, or the quaternion is not of unit length";
/// Two poses of one time contradict each other from this many metres or radians apart.
const APART: f64 = 0.01;
/// A table's times are too coarse if more than one pose in this many is so contradicted.
const COARSE_TIMES: usize = 10;
/// A first time from this many of a unit up is taken to be in the next finer one.
const LATEST: i128 = 100_000_000_000;
const BILLION: i128 = 1_000_000_000;

/// The poses of a file, before the unit of their times is settled.
#[derive(Default)]
pub(crate) struct PoseTable {
    /// Each time is in billionths of that unit.
    rows: Vec<(i128, Pose)>,
    time_unit: Option<i128>,
    /// The time that is furthest from 0, and its line.
    largest_time: (i128, u64),
    /// The number of rows without a pose, and the first one's line and fault.
    skipped: Option<(u64, u64, String)>,
    /// The line of a comment that is a header but for one name, and what it lacks.
    partial_header: Option<(u64, &'static str)>,
    /// The names of the column of x, and of another that could be meant.
    rivals: Option<(String, String)>,
    decimal_marks: DecimalMarks,
    /// The last yaw without a unit, and the first line on which that leaps as only degrees would.
    bare_yaw: (Option<f64>, Option<u64>),
}

impl PoseTable {
    pub fn read(mut lines: Lines) -> io::Result<Self> {
        let (mut table, most) = (Self::default(), most_poses());
        let (mut preamble, mut layout) = (Preamble::default(), None);
        while let Some((number, line)) = lines.next_with_comment()? {
            let fault =
                |fault: String| damaged(format_args!("line {number} {fault}; {USUAL_LAYOUT}"));
            let (line, comment) = without_comment(line);
            let fields = Fields::of(line);
            if fields.values.len() > MOST_COLUMNS {
                return Err(fault(format!("has more than {MOST_COLUMNS} values")));
            }
            let layout: &Layout = match &mut layout {
                None if preamble.take(number, line, comment)? => continue,
                None => layout.insert(std::mem::take(&mut preamble).finish(line)?),
                Some(_) if !line.contains(char::is_alphanumeric) => continue,
                Some(layout) => layout,
            };
            if let Some(row) = layout.fields(number, line).map_err(fault)? {
                table.add(number, &row, &layout.columns).map_err(fault)?;
            }
            if table.rows.len() as u64 > most {
                return Err(exceeded(format_args!(
                    "has more than the limit of {most} poses; thin it out"
                )));
            }
        }
        if let Some(Layout {
            columns,
            partial_header,
            ..
        }) = layout
        {
            (table.time_unit, table.rivals) = (columns.time_unit, columns.rivals);
            table.partial_header = partial_header;
        }
        match (
            table.rows.len(),
            &table.skipped,
            table.decimal_marks.fault(),
        ) {
            (_, _, Some(fault)) => Err(damaged(fault)),
            (0, None, _) => Err(damaged(format_args!("has no poses; {USUAL_LAYOUT}"))),
            (0, Some((_, line, fault)), _) => Err(damaged(format_args!(
                "has no valid pose. On line {line}, {fault}; {USUAL_LAYOUT}"
            ))),
            _ => Ok(table),
        }
    }

    fn skip(&mut self, line: u64, fault: impl FnOnce() -> String) {
        self.skipped.get_or_insert_with(|| (0, line, fault())).0 += 1;
    }

    fn add(&mut self, line: u64, row: &Fields, columns: &Columns) -> Result<(), String> {
        let shown = |index: usize| {
            format!(
                "{:?}",
                row.values[index].chars().take(30).collect::<String>()
            )
        };
        if let Some(index) = columns
            .used()
            .find(|index| !begins_as_number(row.values[*index]))
        {
            self.skip(line, || {
                format!("{} stands where a finite number belongs", shown(index))
            });
            return Ok(());
        }
        let takes_commas = row.separator.is_some();
        self.decimal_marks.expects_points |= row.separator == Some(',');
        for index in columns.used().filter(|_| takes_commas) {
            self.decimal_marks.note(line, index, row.values[index]);
        }
        let field = |index: usize| {
            let mut field = Cow::from(row.values[index]);
            if takes_commas && field.contains(',') {
                field = field.replace(',', ".").into();
            }
            if field.contains(MINUS) {
                field = field.replace(MINUS, "-").into();
            }
            field
        };
        let misfit = |index: usize, what: &str| {
            let hint = match (row.values[index].contains(','), takes_commas) {
                (true, true) => " without separators of thousands",
                (true, false) => " with a decimal point",
                (false, _) => "",
            };
            format!("has {} where {what}{hint} belongs", shown(index))
        };
        let number = |index: usize| {
            field(index)
                .parse::<f64>()
                .map_err(|_| misfit(index, "a number"))
        };
        let billionths = |index: usize| {
            number(index)?;
            parse_billionths(&field(index)).ok_or_else(|| misfit(index, "a time"))
        };
        let (whole, fraction) = columns.time();
        let time = billionths(whole)? + fraction.map_or(Ok(0), billionths)? / BILLION;
        self.largest_time = self.largest_time.max((time.abs(), line));
        if let Some(yaw) = columns.bare_yaw().map(number).transpose()? {
            // Radians may wrap, or count whole turns, but do neither by more than a turn at once.
            let is_leap = self
                .bare_yaw
                .0
                .replace(yaw)
                .is_some_and(|last| (yaw - last).abs() > 6.5);
            self.bare_yaw.1 = self.bare_yaw.1.or(is_leap.then_some(line));
        }
        match columns.pose(number)? {
            Some(pose) => self.rows.push((time, pose)),
            None => self.skip(line, || NO_POSE.into()),
        }
        Ok(())
    }

    /// The trajectory and what is doubtful about it. Without a unit in the header, the times are in
    /// the one that puts them among the `scans`, or else the one that their size suggests.
    pub fn into_trajectory(
        self,
        name: String,
        scans: Option<(Stamp, Stamp)>,
    ) -> io::Result<(Trajectory, Vec<String>)> {
        let nanoseconds = |time: i128, unit: i128| time / (BILLION / unit);
        let (first, last) = (self.rows[0].0, self.rows[self.rows.len() - 1].0);
        let overlap = |unit: i128| {
            let (from, to) = scans?;
            let (first, last) = (nanoseconds(first, unit), nanoseconds(last, unit));
            let shared = last.min(to.into()) - first.max(from.into());
            // Milliseconds from 0, taken for seconds, would cover the scans a thousand times over.
            let is_alike =
                200 * shared >= last - first && 200 * shared >= i128::from(to) - i128::from(from);
            is_alike.then_some(unit)
        };
        let units = || TIME_UNITS.iter().map(|(unit, _)| *unit);
        let by_size = || units().find(|unit| nanoseconds(first.abs(), *unit) < LATEST * BILLION);
        let unit = self
            .time_unit
            .or_else(|| units().find_map(overlap))
            .or_else(by_size)
            .unwrap_or(1);
        if nanoseconds(self.largest_time.0, unit) >= 9 * BILLION * BILLION {
            let unit = TIME_UNITS
                .iter()
                .find(|(size, _)| *size == unit)
                .map_or("", |(_, names)| names[0]);
            return Err(damaged(format_args!(
                "line {} has too large a number for a time in {unit}; {USUAL_LAYOUT}",
                self.largest_time.1
            )));
        }
        let mut warnings = Vec::from_iter(self.skipped.map(|(count, line, fault)| {
            format!("{count} poses of {name} are ignored. On line {line}, {fault}")
        }));
        warnings.extend(self.rivals.map(|(used, other)| {
            format!(
                "{name} has the columns {used:?} and {other:?}, and the first is used; to choose, \
                 name the right columns just x, y and yaw"
            )
        }));
        let is_clash = |pair: &&[(i128, Pose)]| {
            let [(time, pose), (next_time, next)] = [pair[0], pair[1]];
            time == next_time && pose.distance(&next).max(pose.angle_to(&next)) > APART
        };
        let clashes = self.rows.windows(2).filter(is_clash).count();
        // Scans that all have one time take such poses in turn.
        if scans.is_none_or(|(from, to)| from != to) && clashes > self.rows.len() / COARSE_TIMES {
            warnings.push(format!(
                "{clashes} poses of {name} have the time of the pose before, as if the times were \
                 rounded, so scans get wrong poses; save the times with all their digits"
            ));
        }
        warnings.extend(self.bare_yaw.1.map(|line| {
            format!(
                "the yaw of {name} is read as radians, but leaps by more than a turn on line {line}; \
                 if it is in degrees, name its column yaw_deg in a header"
            )
        }));
        warnings.extend(self.partial_header.map(|(line, lack)| {
            format!(
                "the comment on line {line} of {name} names no column for {lack}, so it is not taken \
                 for a header; {USUAL_LAYOUT}"
            )
        }));
        let mut trajectory = Trajectory::named(name);
        for (time, pose) in self.rows {
            trajectory.push(nanoseconds(time, unit) as Stamp, pose);
        }
        restore_repeats(trajectory.link.samples.make_contiguous());
        trajectory.sort_keeping_repeats();
        Ok((trajectory, warnings))
    }
}

/// Gives the poses that a file has dated [`Trajectory::REPEAT_STEP`] apart their one time again.
fn restore_repeats(poses: &mut [(Stamp, Pose)]) {
    let is_repeat = |a: &(Stamp, Pose), b: &(Stamp, Pose)| {
        b.0.checked_sub(a.0) == Some(Trajectory::REPEAT_STEP)
    };
    for run in poses.chunk_by_mut(is_repeat) {
        let first = run[0].0;
        run.iter_mut().for_each(|(stamp, _)| *stamp = first);
    }
}
