//! TUM trajectories: lines of `time x y z qx qy qz qw`.

use std::io;

use super::limits::{damaged, exceeded, most_poses};
use super::lines::{Lines, parse_stamp};
use crate::mapping::Pose;
use crate::pose::Trajectory;

const LAYOUT: &str = "each line must be `time x y z qx qy qz qw`, in seconds and metres";
const NO_POSE: &str = "a value is not finite, or the quaternion is not of unit length";

/// The trajectory, and a warning if some of its poses mean nothing.
pub(super) fn read(mut lines: Lines, name: String) -> io::Result<(Trajectory, Option<String>)> {
    let mut trajectory = Trajectory::named(name);
    let mut refused = None;
    let most = most_poses();
    while let Some((number, line)) = lines.next()? {
        let fields = fields(line);
        let is_title =
            |first: &&str| !first.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
        if fields
            .first()
            .is_none_or(|first| is_title(first) && trajectory.len() == 0)
        {
            continue;
        }
        let fault = |fault: String| damaged(format_args!("line {number} {fault}; {LAYOUT}"));
        let value = |field: &&str| {
            let hint = if field.contains(',') {
                " with a decimal point"
            } else {
                ""
            };
            let problem = |_| {
                fault(format!(
                    "has {:?} where a number{hint} belongs",
                    shorten(field)
                ))
            };
            field.parse().map_err(problem)
        };
        let values: Vec<f64> = fields.iter().map(value).collect::<Result<_, _>>()?;
        let [_, x, y, z, qx, qy, qz, qw] = values[..] else {
            return Err(fault(format!("has {} values instead of 8", values.len())));
        };
        let no_time = || {
            fault(format!(
                "has {:?} where a time in seconds belongs",
                shorten(fields[0])
            ))
        };
        let stamp = parse_stamp(fields[0]).ok_or_else(no_time)?;
        match Pose::new([x, y, z], [qx, qy, qz, qw]) {
            Some(pose) => trajectory.push(stamp, pose),
            None => refused.get_or_insert((number, 0)).1 += 1,
        }
        if trajectory.len() > most {
            return Err(exceeded(format_args!(
                "has more than the limit of {most} poses; thin it out"
            )));
        }
    }
    trajectory.sort();
    match (trajectory.len(), refused) {
        (0, None) => Err(damaged(format_args!("has no poses; {LAYOUT}"))),
        (0, Some((line, _))) => Err(damaged(format_args!(
            "has no valid pose. On line {line}, {NO_POSE}; {LAYOUT}"
        ))),
        _ => {
            let name = &trajectory.name;
            let warning = refused.map(|(line, count)| {
                format!("{count} poses of {name} are ignored. On line {line}, {NO_POSE}")
            });
            Ok((trajectory, warning))
        }
    }
}

/// Commas separate the values only on a line that nothing else divides into enough of them, so a
/// decimal comma is never taken for a separator.
fn fields(line: &str) -> Vec<&str> {
    let split = |separators: &[char]| -> Vec<&str> {
        let fields = line
            .split(separators)
            .map(|field| field.trim_matches([',', '"', '\'']));
        fields.filter(|field| !field.is_empty()).collect()
    };
    let fields = split(&[' ', '\t', ';']);
    if fields.len() < 8 && !line.contains(';') {
        split(&[' ', '\t', ','])
    } else {
        fields
    }
}

fn shorten(field: &str) -> String {
    field.chars().take(30).collect()
}
