//! Trajectories: TUM's lines of `time x y z qx qy qz qw`, or any table whose header names its columns.

use std::io;

use super::columns::{Columns, TIME_UNITS};
use super::lines::{Lines, parse_billionths};
use crate::grid::Pose;
use crate::intake::Trajectory;
use crate::mapping::Stamp;
use crate::recording::limits::{damaged, exceeded, most_poses};

const LAYOUT: &str = "each line must be `time x y z qx qy qz qw` or `time x y yaw`, in seconds, metres \
    and radians, unless a header names the columns";
const NO_POSE: &str = "a value is not finite, or the quaternion is not of unit length";
const MOST_COLUMNS: usize = 1000;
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
    /// The first line whose pose means nothing, and the number of such.
    refused: Option<(u64, u64)>,
    /// The last comment that is a header but for some names: its line, how many it has, and what it lacks.
    partial_header: Option<(u64, usize, &'static str)>,
    /// The last yaw without a unit, and the first line on which that leaps as only degrees would.
    bare_yaw: (Option<f64>, Option<u64>),
}

impl PoseTable {
    pub fn read(mut lines: Lines) -> io::Result<Self> {
        let (mut table, most) = (Self::default(), most_poses());
        let (mut columns, mut header): (Option<Columns>, Option<(u64, _)>) = (None, None);
        while let Some((number, line, comment)) = lines.next_with_comment()? {
            let fault = |fault: String| damaged(format_args!("line {number} {fault}; {LAYOUT}"));
            let fields = fields(line);
            if fields.len() > MOST_COLUMNS {
                return Err(fault(format!("has more than {MOST_COLUMNS} values")));
            }
            let is_number = |field: &&&str| {
                field.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
            };
            if columns.is_none() && 2 * fields.iter().filter(is_number).count() <= fields.len() {
                let names = names(if line.is_empty() { comment } else { line });
                let named = Columns::named(&names.iter().map(String::as_str).collect::<Vec<_>>());
                // Prose in a comment may happen to name a column or two.
                match named {
                    Some(Err(lack)) if line.is_empty() => {
                        table.partial_header = Some((number, names.len(), lack));
                    }
                    Some(named) => header = Some((number, named)),
                    None => {}
                }
            } else if fields.iter().any(|field| !field.is_empty()) {
                let columns = match &mut columns {
                    Some(columns) => columns,
                    None => {
                        (table.partial_header)
                            .take_if(|(_, names, _)| header.is_some() || *names != fields.len());
                        columns.insert(settle(header.take(), fields.len())?)
                    }
                };
                table.add(number, &fields, columns).map_err(fault)?;
            }
            if table.rows.len() as u64 > most {
                return Err(exceeded(format_args!(
                    "has more than the limit of {most} poses; thin it out"
                )));
            }
        }
        table.time_unit = columns.and_then(|columns| columns.time_unit);
        match (table.rows.len(), table.refused) {
            (0, None) => Err(damaged(format_args!("has no poses; {LAYOUT}"))),
            (0, Some((line, _))) => Err(damaged(format_args!(
                "has no valid pose. On line {line}, {NO_POSE}; {LAYOUT}"
            ))),
            _ => Ok(table),
        }
    }

    fn add(&mut self, line: u64, fields: &[&str], columns: &Columns) -> Result<(), String> {
        let count = fields
            .iter()
            .rposition(|field| !field.is_empty())
            .map_or(0, |last| last + 1);
        if !(count..=fields.len()).contains(&columns.count) {
            return Err(format!("has {count} values instead of {}", columns.count));
        }
        let misfit = |index: usize, what: &str| {
            let field: String = fields[index].chars().take(30).collect();
            let hint = if field.contains(',') {
                " with a decimal point"
            } else {
                ""
            };
            format!("has {field:?} where {what}{hint} belongs")
        };
        let number = |index: usize| {
            fields[index]
                .parse::<f64>()
                .map_err(|_| misfit(index, "a number"))
        };
        let billionths = |index: usize| {
            number(index)?;
            parse_billionths(fields[index]).ok_or_else(|| misfit(index, "a time"))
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
            None => self.refused.get_or_insert((line, 0)).1 += 1,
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
                "line {} has too large a number for a time in {unit}; {LAYOUT}",
                self.largest_time.1
            )));
        }
        let mut warnings = Vec::from_iter(self.refused.map(|(line, count)| {
            format!("{count} poses of {name} are ignored. On line {line}, {NO_POSE}")
        }));
        warnings.extend(self.bare_yaw.1.map(|line| {
            format!(
                "the yaw of {name} is read as radians, but leaps by more than a turn on line {line}; \
                 if it is in degrees, name its column yaw_deg in a header"
            )
        }));
        warnings.extend(self.partial_header.map(|(line, _, lack)| {
            format!(
                "the comment on line {line} of {name} names no column for {lack}, so it is not taken \
                 for a header; {LAYOUT}"
            )
        }));
        let mut trajectory = Trajectory::named(name);
        for (time, pose) in self.rows {
            trajectory.push(nanoseconds(time, unit) as Stamp, pose);
        }
        trajectory.sort_keeping_repeats();
        Ok((trajectory, warnings))
    }
}

/// The columns of a table whose first row has `count` fields.
fn settle(header: Option<(u64, Result<Columns, &str>)>, count: usize) -> io::Result<Columns> {
    match header {
        Some((_, Ok(columns))) => Ok(columns.without_prose(count)),
        Some((line, Err(lack))) => Err(damaged(format_args!(
            "the header on line {line} names no column for {lack}; rename the columns so"
        ))),
        None => Columns::unnamed(count).ok_or_else(|| damaged(LAYOUT)),
    }
}

/// The fields of a row. Commas separate them only on a line that nothing else divides, so a decimal
/// comma is never taken for a separator. One more than the most that are allowed ends the list.
fn fields(line: &str) -> Vec<&str> {
    let words = || line.split([' ', '\t']).filter(|word| !word.is_empty());
    let is_divided = || {
        words()
            .filter(|word| !word.starts_with(',') && !word.ends_with(','))
            .take(4)
            .count()
            == 4
    };
    let separator = [';', ',']
        .into_iter()
        .find(|c| line.contains(*c) && (*c == ';' || !is_divided()));
    let fields: Box<dyn Iterator<Item = &str>> = match separator {
        Some(separator) => Box::new(line.split(separator)),
        None => Box::new(words()),
    };
    fields
        .take(MOST_COLUMNS + 1)
        .map(|field| field.trim_matches([' ', '\t', '"', '\'']))
        .collect()
}

/// The names in a header, without a label such as "Fields:" before them. A name may hold blanks
/// where something else separates the names, and a unit in brackets belongs to the name before it.
fn names(line: &str) -> Vec<String> {
    let line = line.split_once(": ").map_or(line, |(_, names)| names);
    let separator = [';', ',', '\t']
        .into_iter()
        .find(|c| line.matches(*c).count() >= 3);
    let mut names: Vec<String> = Vec::new();
    for name in line.split(separator.unwrap_or(' ')).take(8 * MOST_COLUMNS) {
        let name: String = name.trim().chars().take(100).collect();
        match names.last_mut() {
            Some(last) if separator.is_none() && name.starts_with(['[', '(']) => *last += &name,
            _ if name.is_empty() && separator.is_none_or(|c| c == '\t') => {}
            _ => names.push(name),
        }
    }
    while names.pop_if(|name| name.is_empty()).is_some() {}
    names
}
