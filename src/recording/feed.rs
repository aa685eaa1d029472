//! A recording's scans in the order in which they are fused, before any is posed from tf.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::bag::Reader;
use super::carmen::Log;
use super::decode::{Decoded, decode};
use super::lines::Lines;
use super::source::{Source, damage_warning, failure, is_fatal};
use super::survey::Survey;
use super::{ReadOptions, Recording};
use crate::files::FileError;
use crate::mapping::{Pose, Scan, Settings, Stamp};
use crate::pose::nanoseconds;

/// A bag's scans are put in order of their stamps within a stretch of this many bytes.
const SORTED_BYTES: usize = 8 << 20;

/// A scan with the pose that its own record has, or what is wrong with that record.
pub(super) type Item = Result<(Scan, Option<Pose>), String>;

pub(super) enum Feed {
    /// A CARMEN log, in the order of its lines. `None` once damage has ended it.
    Log(Option<Box<Log>>, PathBuf),
    Bag(Box<Sorter>),
}

impl Feed {
    pub fn new(
        recording: &Recording,
        survey: &Survey,
        settings: &Settings,
    ) -> Result<Self, FileError> {
        let path = &recording.path;
        if recording.files.is_empty() {
            let lines = Source::open(path)
                .and_then(Lines::new)
                .map_err(|error| failure(path, error))?;
            let log = Log::new(lines, &settings.scan_topics);
            return Ok(Self::Log(Some(Box::new(log)), path.clone()));
        }
        let names = survey
            .scan_topics(settings)
            .map_err(|problem| recording.error_after(&survey.warnings, problem))?;
        Ok(Self::Bag(Box::new(Sorter {
            reader: Reader::new(&recording.files, move |topic| {
                topic.has_scans() && names.contains(&topic.name)
            }),
            held: BTreeMap::new(),
            bytes: 0,
            arrivals: 0,
        })))
    }

    /// `warnings` learns of damage to a log. That to a bag is known from its survey.
    pub fn next(&mut self, warnings: &mut Vec<String>) -> Result<Option<Item>, FileError> {
        match self {
            Self::Bag(sorter) => sorter.next(),
            Self::Log(log, path) => match log.as_mut().map_or(Ok(None), |log| log.next()) {
                Ok(entry) => {
                    Ok(entry.map(|entry| entry.map(|posed| (posed.scan, Some(posed.pose)))))
                }
                Err(error) if is_fatal(&error) => Err(failure(path, error)),
                Err(error) => {
                    warnings.push(damage_warning(path, &error));
                    *log = None;
                    Ok(None)
                }
            },
        }
    }
}

pub(super) struct Sorter {
    reader: Reader,
    /// By stamp, then by frame, so that the order of arrival decides only between a lidar's own.
    held: BTreeMap<(Stamp, String, u64), Scan>,
    bytes: usize,
    arrivals: u64,
}

impl Sorter {
    fn next(&mut self) -> Result<Option<Item>, FileError> {
        while self.bytes < SORTED_BYTES
            && let Some((topic, bytes)) = self.reader.next()?
        {
            match topic.content.map(|content| decode(content, bytes)) {
                Some(Ok(Decoded::Scan(scan, _))) => {
                    self.bytes += footprint(&scan);
                    self.arrivals += 1;
                    self.held
                        .insert((scan.stamp, scan.frame.clone(), self.arrivals), scan);
                }
                Some(Err(error)) => {
                    let name = &topic.name;
                    return Ok(Some(Err(format!(
                        "a message on {name} cannot be decoded ({error}); check the recorder"
                    ))));
                }
                _ => {}
            }
        }
        let scan = self.held.pop_first().map(|(_, scan)| scan);
        self.bytes -= scan.as_ref().map_or(0, footprint);
        Ok(scan.map(|scan| Ok((scan, None))))
    }
}

/// About the bytes that a scan takes in memory.
pub(crate) fn footprint(scan: &Scan) -> usize {
    4 * scan.ranges.len() + 2 * scan.frame.len() + 300
}

/// The part of a recording between `start` and `end`.
///
/// Its clock never goes back, so one time cuts any recording into a first and a second part.
pub(super) struct Window {
    start: Option<f64>,
    end: Option<f64>,
    /// The first stamp and the latest so far.
    pub seen: Option<(Stamp, Stamp)>,
}

impl Window {
    pub fn new(options: &ReadOptions) -> Self {
        Self {
            start: options.start,
            end: options.end,
            seen: None,
        }
    }

    /// Whether the next scan, which has this stamp, is inside.
    pub fn admits(&mut self, stamp: Stamp) -> bool {
        let (first, now) = self.seen.get_or_insert((stamp, stamp));
        // Scans that a driver left unstamped sort first, but are not when a recording began.
        if *now == 0 && stamp >= nanoseconds(1e9) {
            *first = stamp;
        }
        *now = stamp.max(*now);
        let limit =
            |time: f64| nanoseconds(time).saturating_add(if time < 1e9 { *first } else { 0 });
        self.start.is_none_or(|start| *now >= limit(start))
            && self.end.is_none_or(|end| *now < limit(end))
    }
}
