//! A recording's scans in the order in which they are fused, before any is posed from tf.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::contents::Contents;
use crate::files::{FileError, Room};
use crate::grid::Pose;
use crate::intake::{Dropped, Timeline, assign_sensor_frame, nanoseconds};
use crate::mapping::{MAX_POINTS, PosedScan, Scan, Stamp};
use crate::recording::bag::Reader;
use crate::recording::bag::decode::{Decoded, decode};
use crate::recording::source::{Source, damage_warning, failure, is_fatal};
use crate::recording::text::carmen::Log;
use crate::recording::text::lines::Lines;
use crate::recording::{ReadOptions, Recording};
use crate::settings::Settings;

/// A bag's scans are put in order of their stamps within a stretch of this many bytes.
const SORTED_BYTES: usize = 8 << 20;
/// The bytes that reading and reducing clouds takes: in any case, and for each point of the largest.
const CLOUD_MEMORY: (u64, u64) = (24_000_000, 160);

/// The topic under which a CARMEN log's scans go.
pub(super) const LOG_TOPIC: &str = "CARMEN";

pub(crate) struct RawScan {
    pub scan: Scan,
    pub topic: String,
    pub angle_max: Option<f32>,
    /// The pose that its own record has.
    pub pose: Option<Pose>,
}

pub(crate) enum Unusable {
    /// With what is wrong with its record.
    Malformed(String),
    Stamp(Dropped),
}

pub(crate) type Item = Result<RawScan, Unusable>;

pub(crate) enum RawScans {
    /// A CARMEN log, in the order of its lines. `None` once damage has ended it.
    Log(Option<Box<Log>>, PathBuf),
    Bag(Box<Sorter>),
}

impl RawScans {
    pub fn new(
        recording: &Recording,
        contents: &Contents,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Result<Self, FileError> {
        let path = &recording.path;
        if recording.files.is_empty() {
            let lines = Source::open(path)
                .and_then(Lines::new)
                .map_err(|error| failure(path, error))?;
            let mut log = Log::new(lines, &settings.scan_topics);
            log.has_paper_spacing = options.paper_beam_spacing;
            return Ok(Self::Log(Some(Box::new(log)), path.clone()));
        }
        let names = contents.scan_topics(settings).map_err(|problem| {
            let problem = contents.with_pose_problems(problem, settings, options);
            let mut error = recording.error_after(&contents.warnings, problem);
            error.remedy = contents.remedy(settings, options);
            error
        })?;
        let lidars = contents.used_lidars(settings);
        let clouds = lidars.iter().filter(|lidar| lidar.first.cloud.is_some());
        if let Some(points) = clouds.map(|lidar| lidar.beams.1.min(MAX_POINTS)).max() {
            let fits = Room::now().require(CLOUD_MEMORY.0 + CLOUD_MEMORY.1 * points as u64);
            fits.map_err(|shortage| {
                recording.error(format!(
                    "its clouds of up to {points} points need {shortage}; raise that limit, or \
                     thin them out"
                ))
            })?;
        }
        Ok(Self::Bag(Box::new(Sorter {
            reader: Reader::new(&recording.files, move |topic| {
                (topic.has_scans() || topic.has_clouds()) && names.contains(&topic.name)
            }),
            settings: settings.clone(),
            timeline: contents.timeline.rewound(),
            held: BTreeMap::new(),
            bytes: 0,
            arrivals: 0,
        })))
    }

    /// `warnings` learns of damage to a log. That to a bag is known from its contents.
    pub fn next(&mut self, warnings: &mut Vec<String>) -> Result<Option<Item>, FileError> {
        match self {
            Self::Bag(sorter) => sorter.next(),
            Self::Log(log, path) => match log.as_mut().map_or(Ok(None), |log| log.next()) {
                Ok(entry) => {
                    let raw = |posed: PosedScan| RawScan {
                        scan: posed.scan,
                        topic: LOG_TOPIC.into(),
                        angle_max: None,
                        pose: Some(posed.pose),
                    };
                    Ok(entry.map(|entry| entry.map(raw).map_err(Unusable::Malformed)))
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

pub(crate) struct Sorter {
    reader: Reader,
    settings: Settings,
    timeline: Timeline,
    /// By stamp, then by frame, so that the order of arrival decides only between a lidar's own.
    held: BTreeMap<(Stamp, String, u64), RawScan>,
    bytes: usize,
    arrivals: u64,
}

impl Sorter {
    fn next(&mut self) -> Result<Option<Item>, FileError> {
        while self.bytes < SORTED_BYTES
            && let Some((topic, bytes)) = self.reader.next()?
        {
            match topic.content.map(|content| decode(content, bytes)) {
                Some(Ok(Decoded::Scan(mut scan, angle_max))) => {
                    assign_sensor_frame(&mut scan, &self.settings);
                    match self
                        .timeline
                        .restamp((&topic.name, &scan.frame), scan.stamp, None)
                    {
                        Ok(stamp) => scan.stamp = stamp.unwrap_or(scan.stamp),
                        Err(why) => return Ok(Some(Err(Unusable::Stamp(why)))),
                    }
                    self.bytes += footprint(&scan);
                    self.arrivals += 1;
                    let key = (scan.stamp, scan.frame.clone(), self.arrivals);
                    let (topic, angle_max) = (topic.name.clone(), Some(angle_max));
                    self.held.insert(
                        key,
                        RawScan {
                            scan,
                            topic,
                            angle_max,
                            pose: None,
                        },
                    );
                }
                Some(Err(error)) => {
                    let name = &topic.name;
                    return Ok(Some(Err(Unusable::Malformed(format!(
                        "a message on {name} cannot be decoded ({error}); check its publisher and the recorder"
                    )))));
                }
                _ => {}
            }
        }
        let raw = self.held.pop_first().map(|(_, raw)| raw);
        self.bytes -= raw.as_ref().map_or(0, |raw| footprint(&raw.scan));
        Ok(raw.map(Ok))
    }
}

/// About the bytes that a scan takes in memory.
pub(crate) fn footprint(scan: &Scan) -> usize {
    scan.bytes() + 2 * scan.frame.len() + 300
}

/// The part of a recording between `start` and `end`.
///
/// Its clock never goes back, so one time cuts any recording into a first and a second part.
pub(crate) struct Window {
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
