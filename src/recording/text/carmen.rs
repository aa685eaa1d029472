//! CARMEN logs: the `FLASER` and `ROBOTLASER1` lines, each a scan with its pose.

use std::collections::VecDeque;
use std::f64::consts::{FRAC_PI_2, PI};
use std::io;
use std::str::SplitAsciiWhitespace;

use super::lines::{Lines, parse_stamp};
use super::no_return::{RepeatedMaximum, limit_ranges};
use crate::grid::Pose;
use crate::mapping::{PosedScan, Scan};

/// The kinds of line that hold a scan.
pub(crate) const KINDS: [&str; 2] = ["FLASER", "ROBOTLASER1"];
/// The parameters that describe `FLASER` beams.
const PARAMS: [&str; 2] = ["laser_front_laser_resolution", "laser_front_laser_fov"];
/// The frame of every scan.
const FRAME: &str = "laser";
/// SICK lidars report about 80 m and up for no return.
const NO_RETURN: f32 = 79.95;
/// To learn any other such value, scans are read ahead until they hold this many ranges.
const READ_AHEAD: usize = 400_000;

/// A scan, or what is wrong with its line.
pub(crate) type Entry = Result<PosedScan, String>;

/// The scans of a log, in its order.
pub(crate) struct Log {
    lines: Lines,
    kinds: Vec<&'static str>,
    /// Whether `FLASER` beams span 180 degrees with both ends included, whatever their number.
    pub has_paper_spacing: bool,
    /// The degrees between `FLASER` beams and their field of view, if `PARAM` lines give them.
    stated: [Option<f64>; 2],
    no_return: RepeatedMaximum,
    /// The scans that have been read ahead, each with its kind, and the number of their ranges.
    ahead: VecDeque<(&'static str, Entry)>,
    ranges_ahead: usize,
    /// How the reading ahead has ended.
    end: Option<io::Result<()>>,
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
            has_paper_spacing: false,
            stated: [None; 2],
            no_return: RepeatedMaximum::default(),
            ahead: VecDeque::new(),
            ranges_ahead: 0,
            end: None,
        }
    }

    /// Some loggers write each scan as both kinds. It then counts once, as its `ROBOTLASER1` line,
    /// which states the angles.
    pub fn next(&mut self) -> io::Result<Option<Entry>> {
        let size = |entry: &Entry| 100 + entry.as_ref().map_or(0, |posed| posed.scan.ranges.len());
        while self.end.is_none() && (self.ranges_ahead < READ_AHEAD || self.ahead.len() < 2) {
            match self.next_line() {
                Ok(Some((kind, entry))) => {
                    entry
                        .iter()
                        .for_each(|posed| self.no_return.learn(&posed.scan));
                    self.ranges_ahead += size(&entry);
                    self.ahead.push_back((kind, entry));
                }
                end => self.end = Some(end.map(drop)),
            }
        }
        let Some((kind, mut entry)) = self.ahead.pop_front() else {
            return self.end.replace(Ok(())).unwrap_or(Ok(())).map(|()| None);
        };
        self.ranges_ahead -= size(&entry);
        if let (Ok(a), Some((other, Ok(b)))) = (&entry, self.ahead.front())
            && kind != *other
            && is_copy(&a.scan, &b.scan)
            && let Some((_, copy)) = self.ahead.pop_front()
        {
            self.ranges_ahead -= size(&copy);
            entry = if kind == KINDS[1] { entry } else { copy };
        }
        entry
            .iter_mut()
            .for_each(|posed| self.no_return.apply(&mut posed.scan));
        Ok(Some(entry))
    }

    fn next_line(&mut self) -> io::Result<Option<(&'static str, Entry)>> {
        while let Some((number, line)) = self.lines.next()? {
            let mut fields = line.split_ascii_whitespace();
            let word = fields.next().unwrap_or_default();
            if word.eq_ignore_ascii_case("PARAM") {
                let name = fields.next().unwrap_or_default();
                let degrees = fields.next().and_then(|value| value.parse().ok());
                if let Some(index) = PARAMS.iter().position(|known| *known == name) {
                    self.stated[index] =
                        degrees.filter(|degrees| *degrees > 0.0 && *degrees <= 360.0);
                }
                continue;
            }
            let Some(&kind) = self
                .kinds
                .iter()
                .find(|kind| kind.eq_ignore_ascii_case(word))
            else {
                continue;
            };
            let fields = Fields(fields);
            let entry = if kind == KINDS[0] {
                fields.flaser(|beams| match self.has_paper_spacing {
                    true => half_circle(beams),
                    false => carmen_angles(beams, self.stated),
                })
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

fn is_copy(a: &Scan, b: &Scan) -> bool {
    let limit = a.range_max.min(b.range_max);
    let is_same = |(a, b): (&f32, &f32)| a.min(limit) == b.min(limit);
    a.stamp == b.stamp
        && a.ranges.len() == b.ranges.len()
        && a.ranges.iter().zip(&b.ranges).all(is_same)
}

/// The first angle and the increment of beams that span 180 degrees, both ends included.
fn half_circle(beams: usize) -> (f64, f64) {
    (-FRAC_PI_2, PI / (beams.max(2) - 1) as f64)
}

/// The same as CARMEN has them: a SICK's, whose last beam may be missing, or as the log states.
fn carmen_angles(beams: usize, [resolution, field]: [Option<f64>; 2]) -> (f64, f64) {
    let gaps = (beams.max(2) - 1) as f64;
    let usual = match beams {
        180 | 181 => Some(1.0),
        360 | 361 => Some(0.5),
        400 | 401 => Some(0.25),
        _ => None,
    };
    // A parameter that does not fit the number of beams is left over from another lidar.
    let fits = |step: &f64| match field {
        Some(field) => (step * gaps - field).abs() <= 1.5 * step,
        None => step * gaps <= 360.0,
    };
    let Some(step) = [resolution, usual]
        .into_iter()
        .flatten()
        .find(fits)
        .or(field.map(|field| field / gaps))
        .or(usual)
    else {
        return half_circle(beams);
    };
    // CARMEN starts a SICK's beams at -90 degrees. Any other lidar's are centred.
    let is_sick = usual == Some(step) || (step * gaps - 180.0).abs() <= 1.5 * step;
    let width = field.unwrap_or(if is_sick { 180.0 } else { step * gaps });
    (-width.to_radians() / 2.0, step.to_radians())
}

struct Fields<'a>(SplitAsciiWhitespace<'a>);

impl Fields<'_> {
    /// `n ranges x y theta odom_x odom_y odom_theta time host time`. `angles` gives the first and
    /// the increment for so many beams.
    fn flaser(mut self, angles: impl Fn(usize) -> (f64, f64)) -> Entry {
        let ranges = self.ranges()?;
        let (start, increment) = angles(ranges.len());
        let pose = self.pose()?;
        self.skip(3)?;
        self.finish(Scan::new(start, increment, ranges), NO_RETURN, pose)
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
        let ranges = self.ranges()?;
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
        limit_ranges(&mut scan, range_max);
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

    fn ranges(&mut self) -> Result<Vec<f32>, String> {
        let count = self.count()?;
        let mut ranges = Vec::with_capacity(count.min(4096));
        for _ in 0..count {
            ranges.push(self.parse("a range", |field| field.parse().ok())?);
        }
        Ok(ranges)
    }
}
