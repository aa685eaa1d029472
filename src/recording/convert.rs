//! Any recording as a rosbag2.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::path::Path;

use super::feed::{Feed, Window};
use super::survey::Survey;
use super::writer::{Counts, write_messages};
use super::{Message, ReadOptions, Recording, Replay, Scans};
use crate::files::FileError;
use crate::mapping::{Settings, Stamp};
use crate::pose::{Link, TfTree, Transform};

/// With `start` or `end`, tf is kept this far beyond the scans, and then one sample more.
const MARGIN: Stamp = 2_000_000_000;

impl Recording {
    /// Writes the scans and their poses as a rosbag2, and returns the warnings too.
    ///
    /// A bag keeps its own tf tree and stamps. Poses from anywhere else become a [`Replay`].
    pub(crate) fn convert(
        &self,
        output: &Path,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Result<(Counts, Vec<String>), FileError> {
        let survey = Survey::of(self, settings, options)?;
        if self.is_log() || options.pose_topic.is_some() || options.poses.is_some() {
            let mut scans = Scans::new(self, survey, settings, options)?;
            let mut replay = Replay::new(settings);
            let messages = scans.by_ref().flat_map(|posed| match posed {
                Ok(posed) => replay.messages(&posed).into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error)],
            });
            return Ok((write_messages(output, messages)?, scans.warnings()));
        }
        let mut copy = BagCopy {
            recording: self,
            feed: Feed::new(self, &survey, settings)?,
            window: Window::new(options),
            is_cut: (options.start.is_some(), options.end.is_some()),
            tf: TfCursor::new(&survey.tree),
            ready: VecDeque::new(),
            last_scan: None,
            undecodable: 0,
        };
        let counts = write_messages(output, std::iter::from_fn(|| copy.next().transpose()))?;
        let mut warnings = survey.warnings.clone();
        if settings.stamp_offset != 0.0 {
            warnings.push("a bag keeps its stamps, so give --stamp-offset when you map it".into());
        }
        if survey.is_partial {
            warnings.push(
                "the tf is too large to hold, so only the links that pose the lidars are kept"
                    .into(),
            );
        }
        if copy.undecodable > 0 {
            warnings.push(format!(
                "{} scans cannot be decoded and are left out",
                copy.undecodable
            ));
        }
        let is_posed = |frame: &str| survey.tree.links_of(frame).next().is_some();
        if !survey
            .lidars
            .iter()
            .any(|lidar| is_posed(&lidar.first.frame))
        {
            warnings.push("the scans have no tf, so the new bag cannot be mapped as it is; `occfuse info` says what to add".into());
        }
        Ok((counts, warnings))
    }
}

/// A bag's scans and transforms, merged in order of their stamps.
struct BagCopy<'a> {
    recording: &'a Recording,
    feed: Feed,
    window: Window,
    /// At the start and at the end.
    is_cut: (bool, bool),
    tf: TfCursor<'a>,
    /// Scans and static transforms that wait for the tf before them.
    ready: VecDeque<Message>,
    last_scan: Option<Stamp>,
    undecodable: u64,
}

impl BagCopy<'_> {
    fn next(&mut self) -> Result<Option<Message>, FileError> {
        while self.ready.is_empty()
            && let Some(item) = self.feed.next(&mut Vec::new())?
        {
            match item {
                Ok((scan, _)) if self.window.admits(scan.stamp) => {
                    if self.last_scan.is_none() {
                        self.begin(scan.stamp);
                    }
                    self.last_scan = Some(scan.stamp);
                    self.ready.push_back(Message::Scan(scan));
                }
                Ok(_) => {}
                Err(_) => self.undecodable += 1,
            }
        }
        let Some(last_scan) = self.last_scan else {
            return Err(self
                .recording
                .error("has no scan to convert; check --start and --end".into()));
        };
        Ok(match self.ready.front() {
            Some(Message::Scan(scan)) => self
                .tf
                .next(scan.stamp, Stamp::MAX)
                .or_else(|| self.ready.pop_front()),
            Some(_) => self.ready.pop_front(),
            None if self.is_cut.1 => self.tf.next(Stamp::MAX, last_scan.saturating_add(MARGIN)),
            None => self.tf.next(Stamp::MAX, Stamp::MAX),
        })
    }

    fn begin(&mut self, first_scan: Stamp) {
        self.tf.seek(if self.is_cut.0 {
            first_scan.saturating_sub(MARGIN)
        } else {
            Stamp::MIN
        });
        // Their own stamps mean nothing, and may be hours old.
        let stamp = self
            .tf
            .heads
            .peek()
            .map_or(first_scan, |head| head.0.0.min(first_scan));
        let fixed = |(parent, child, link): &(&str, &str, &Link)| {
            Some(Transform::new(stamp, parent, child, &link.fixed?))
        };
        // Of a frame's static parents the last one counts, and the tree has that first.
        let statics: Vec<_> = self.tf.links.iter().rev().filter_map(fixed).collect();
        self.ready
            .extend((!statics.is_empty()).then_some(Message::TfStatic(statics)));
    }
}

/// The samples of all links, in order of time.
struct TfCursor<'a> {
    links: Vec<(&'a str, &'a str, &'a Link)>,
    /// Each link's next sample: its stamp, the link and its index there.
    heads: BinaryHeap<Reverse<(Stamp, usize, usize)>>,
}

impl<'a> TfCursor<'a> {
    fn new(tree: &'a TfTree) -> Self {
        Self {
            links: tree.links().collect(),
            heads: BinaryHeap::new(),
        }
    }

    /// Starts each link at its last sample before `stamp`.
    fn seek(&mut self, stamp: Stamp) {
        for link in 0..self.links.len() {
            let before = self.links[link]
                .2
                .samples
                .partition_point(|(at, _)| *at < stamp);
            self.queue(link, before.saturating_sub(1));
        }
    }

    fn queue(&mut self, link: usize, index: usize) {
        let sample = self.links[link].2.samples.get(index);
        self.heads
            .extend(sample.map(|(stamp, _)| Reverse((*stamp, link, index))));
    }

    /// The next sample, if it is due by `now`. A link ends with its first sample after `end`.
    fn next(&mut self, now: Stamp, end: Stamp) -> Option<Message> {
        self.heads.peek().filter(|head| head.0.0 <= now)?;
        let Reverse((stamp, link, index)) = self.heads.pop()?;
        if stamp <= end {
            self.queue(link, index + 1);
        }
        let (parent, child, link) = self.links[link];
        Some(Message::Tf(vec![Transform::new(
            stamp,
            parent,
            child,
            &link.samples[index].1,
        )]))
    }
}
