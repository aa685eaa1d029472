//! CARMEN logs: the `FLASER` and `ROBOTLASER1` lines, each a scan with its pose.

use std::f64::consts::{FRAC_PI_2, PI};
use std::io;
use std::str::SplitAsciiWhitespace;

use super::lines::{Lines, parse_stamp};
use crate::mapping::{Pose, PosedScan, Scan};

/// The kinds of line that hold a scan.
pub(super) const KINDS: [&str; 2] = ["FLASER", "ROBOTLASER1"];
/// The frame of every scan.
const FRAME: &str = "laser";
/// SICK lidars report about 80 m and up for no return.
const NO_RETURN: f32 = 79.95;

/// A scan, or what is wrong with its line.
pub(super) type Entry = Result<PosedScan, String>;

/// The scans of a log, in its order.
pub(super) struct Log {
    lines: Lines,
    kinds: Vec<&'static str>,
    /// The latest scan and its kind, until the next shows whether it is a copy.
    held: Option<(&'static str, Entry)>,
    failure: Option<io::Error>,
}

impl Log {
    /// Reads the kinds of line that `topics` names, or both if it names neither.
    pub fn new(lines: Lines, topics: &[String]) -> Self {
        let is_named = |kind: &&str| topics.iter().any(|topic| topic.eq_ignore_ascii_case(kind));
        let named: Vec<_> = KINDS.into_iter().filter(is_named).collect();
        Self {
            lines,
            kinds: if named.is_empty() {
                KINDS.into()
            } else {
                named
            },
            held: None,
            failure: None,
        }
    }

    /// Some loggers write each scan as both kinds. It then counts once, as its `FLASER` line.
    pub fn next(&mut self) -> io::Result<Option<Entry>> {
        self.failure.take().map_or(Ok(()), Err)?;
        loop {
            let next = match self.next_line() {
                Err(error) if self.held.is_none() => return Err(error),
                next => next
                    .map_err(|error| self.failure = Some(error))
                    .unwrap_or(None),
            };
            let is_end = next.is_none();
            match (self.held.take(), next) {
                (Some((kind, Ok(a))), Some((other, Ok(b)))) if kind != other && is_copy(&a, &b) => {
                    return Ok(Some(Ok(if kind == KINDS[0] { a } else { b })));
                }
                (held, next) => {
                    self.held = next;
                    if held.is_some() || is_end {
                        return Ok(held.map(|(_, entry)| entry));
                    }
                }
            }
        }
    }

    fn next_line(&mut self) -> io::Result<Option<(&'static str, Entry)>> {
        while let Some((number, line)) = self.lines.next()? {
            let mut fields = line.split_ascii_whitespace();
            let word = fields.next().unwrap_or_default();
            let Some(&kind) = self
                .kinds
                .iter()
                .find(|kind| kind.eq_ignore_ascii_case(word))
            else {
                continue;
            };
            let fields = Fields(fields);
            let entry = if kind == KINDS[0] {
                fields.flaser()
            } else {
                fields.robotlaser()
            };

            let explain =
                |fault| format!("line {number} {fault}; correct or remove that {kind} line");
            return Ok(Some((kind, entry.map_err(explain))));
        }
        Ok(None)
    }
}

fn is_copy(a: &PosedScan, b: &PosedScan) -> bool {
    a.scan.stamp == b.scan.stamp && a.scan.ranges == b.scan.ranges
}

struct Fields<'a>(SplitAsciiWhitespace<'a>);

impl Fields<'_> {
    /// `n ranges x y theta odom_x odom_y odom_theta time host time`, over a half circle.
    fn flaser(mut self) -> Entry {
        let ranges = self.ranges(NO_RETURN)?;
        let increment = PI / (ranges.len().max(2) - 1) as f64;
        let pose = self.pose()?;
        self.skip(3)?;
        self.finish(Scan::new(-FRAC_PI_2, increment, ranges), NO_RETURN, pose)
    }

    /// `type start_angle fov resolution max_range accuracy remission_mode n ranges m remissions
    /// laser_pose robot_pose tv rv forward_safety side_safety turn_axis time host time`.
    fn robotlaser(mut self) -> Entry {
        self.skip(1)?;
        let [start, _, increment, max_range] = [
            self.number()?,
            self.number()?,
            self.number()?,
            self.number()?,
        ];
        self.skip(2)?;
        let limit = Some(max_range as f32).filter(|limit| *limit > 0.0);
        let limit = limit.map_or(NO_RETURN, |limit| limit.min(NO_RETURN));
        let ranges = self.ranges(limit)?;
        let remissions = self.count()?;
        self.skip(remissions)?;
        let pose = self.pose()?;
        // Older logs have no turn axis.
        let left = self.0.clone().count();
        self.skip(if left == 10 { 7 } else { 8 })?;
        self.finish(Scan::new(start, increment, ranges), limit, pose)
    }

    fn finish(mut self, mut scan: Scan, range_max: f32, pose: Pose) -> Entry {
        scan.stamp = self.parse("a time in seconds", parse_stamp)?;
        scan.frame = FRAME.into();
        scan.range_max = range_max;
        let host_is_number = self
            .0
            .next()
            .is_some_and(|host| host.parse::<f64>().is_ok());
        if host_is_number && self.0.count() > 1 {
            return Err("has more values than its count says".into());
        }
        Ok(scan.at(pose))
    }

    fn parse<T>(&mut self, what: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T, String> {
        let field = self.0.next().ok_or("is cut short")?;
        parse(field).ok_or_else(|| {
            let shown: String = field.chars().take(30).collect();
            format!("has {shown:?} where {what} belongs")
        })
    }

    fn number(&mut self) -> Result<f64, String> {
        self.parse("a number", |field| field.parse().ok())
    }

    fn count(&mut self) -> Result<usize, String> {
        let whole = |count: f64| (count >= 0.0 && count.fract() == 0.0).then_some(count as usize);
        self.parse("a count", |field| whole(field.parse().ok()?))
    }

    fn skip(&mut self, count: usize) -> Result<(), String> {
        (0..count).try_for_each(|_| self.number().map(drop))
    }

    fn pose(&mut self) -> Result<Pose, String> {
        Ok(Pose::planar(self.number()?, self.number()?, self.number()?))
    }

    fn ranges(&mut self, no_return: f32) -> Result<Vec<f32>, String> {
        let count = self.count()?;
        let mut ranges = Vec::with_capacity(count.min(4096));
        for _ in 0..count {
            let range: f32 = self.parse("a range", |field| field.parse().ok())?;
            ranges.push(if range >= no_return {
                f32::INFINITY
            } else {
                range
            });
        }
        Ok(ranges)
    }
}
