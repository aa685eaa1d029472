//! Any recording as a rosbag2.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::path::Path;

use super::rosbag2::{Counts, on_time, write_messages};
use crate::files::FileError;
use crate::intake::{Link, TfTree, Transform, Warning};
use crate::mapping::Stamp;
use crate::recording::read::contents::Contents;
use crate::recording::read::raw_scans::{RawScan, RawScans, Window};
use crate::recording::{Message, ReadOptions, Recording, Replay, Scans};
use crate::settings::Settings;

/// With `start` or `end`, tf is kept this far beyond the scans, and then one sample more.
const MARGIN: Stamp = 2_000_000_000;

impl Recording {
    /// Writes the scans and their poses as a rosbag2, and returns the warnings too, with the scans
    /// on which their advice can be tried.
    ///
    /// A bag keeps its own tf tree and stamps. Poses from anywhere else become a [`Replay`].
    pub(crate) fn convert(
        &self,
        output: &Path,
        settings: &Settings,
        options: &ReadOptions,
    ) -> Result<(Counts, Vec<Warning>, Scans), FileError> {
        let contents = Contents::of(self, settings, options)?;
        let has_other_poses = options.pose_topic.is_some() || contents.trajectory.is_some();
        let is_corrected = settings.refine || !settings.follow.is_empty();
        if self.is_log() || has_other_poses || is_corrected {
            let mut scans = Scans::new(self, contents, settings, options)?;
            scans.keep_returns();
            let map_frame = scans.map_frame().into();
            let mut replay = Replay::new(&Settings {
                map_frame,
                ..settings.clone()
            });
            let messages = scans.by_ref().flat_map(|posed| match posed {
                Ok(posed) => replay
                    .messages(&posed)
                    .into_iter()
                    .map(on_time)
                    .map(Ok)
                    .collect(),
                Err(error) => vec![Err(error)],
            });
            let counts = write_messages(output, messages)?;
            return Ok((counts, scans.warnings_with_cures(), scans));
        }
        let mut copy = BagCopy {
            recording: self,
            raw_scans: RawScans::new(self, &contents, settings, options)?,
            window: Window::new(options),
            is_cut: (options.start.is_some(), options.end.is_some()),
            tf: TfCursor::new(&contents.tree),
            ready: VecDeque::new(),
            statics_until: Stamp::MIN,
            span: None,
            unusable: 0,
        };
        let counts = write_messages(output, std::iter::from_fn(|| copy.next().transpose()))?;
        let mut warnings: Vec<String> = Vec::new();
        if settings.stamp_offset != 0.0 {
            warnings.push("a bag keeps its stamps, so give --stamp-offset when you map it".into());
        }
        if contents.is_partial {
            warnings.push(
                "the recording's tf does not fit into memory, so only the links that lead to the \
                 lidars are kept"
                    .into(),
            );
        }
        if copy.unusable > 0 {
            warnings.push(format!(
                "{} scans cannot be decoded, or have a stamp that is far off or does not advance, \
                 and are left out",
                copy.unusable
            ));
        }
        let is_posed = |frame: &str| contents.tree.links_of(frame).next().is_some();
        if !contents
            .lidars
            .iter()
            .any(|lidar| is_posed(&lidar.first.frame))
        {
            warnings.push("the scans have no tf, so the new bag cannot be mapped as it is; `occfuse info` says what to add".into());
        }
        // The copy has its stamps in order, so mapping it would not show their faults.
        let scans = Scans::new(self, contents, settings, options)?;
        let mut faults = scans.warnings_with_cures();
        faults.extend(warnings.into_iter().map(Warning::from));
        Ok((counts, faults, scans))
    }
}

/// A bag's scans and transforms, merged in order of their stamps.
struct BagCopy<'a> {
    recording: &'a Recording,
    raw_scans: RawScans,
    window: Window,
    /// At the start and at the end.
    is_cut: (bool, bool),
    tf: TfCursor<'a>,
    /// Scans and static transforms that wait for the tf before them.
    ready: VecDeque<Message>,
    /// The last stamp at which the static transforms so far all hold.
    statics_until: Stamp,
    /// The first scan's stamp, and the latest so far.
    span: Option<(Stamp, Stamp)>,
    unusable: u64,
}

impl BagCopy<'_> {
    /// The next message and its receive time. That is within the scans' span, so that a transform
    /// on another clock cannot make the bag last for years.
    fn next(&mut self) -> Result<Option<(Stamp, Message)>, FileError> {
        while self.ready.is_empty()
            && let Some(item) = self.raw_scans.next(&mut Vec::new())?
        {
            match item {
                Ok(RawScan { scan, .. }) if self.window.admits(scan.stamp) => {
                    if self.span.is_none() {
                        self.begin(scan.stamp);
                    }
                    self.update_statics(scan.stamp);
                    let (_, latest) = self.span.get_or_insert((scan.stamp, scan.stamp));
                    *latest = scan.stamp.max(*latest);
                    self.ready.push_back(Message::Scan(scan));
                }
                Ok(_) => {}
                Err(_) => self.unusable += 1,
            }
        }
        let Some((first_scan, last_scan)) = self.span else {
            return Err(self
                .recording
                .error("has no scan to convert; check --start and --end".into()));
        };
        let message = match self.ready.front() {
            Some(Message::Scan(scan)) => self
                .tf
                .next(scan.stamp, Stamp::MAX)
                .or_else(|| self.ready.pop_front()),
            Some(_) => self.ready.pop_front(),
            None if self.is_cut.1 => self.tf.next(Stamp::MAX, last_scan.saturating_add(MARGIN)),
            None => self.tf.next(Stamp::MAX, Stamp::MAX),
        };
        Ok(message.map(|message| (message.stamp().clamp(first_scan, last_scan), message)))
    }

    fn begin(&mut self, first_scan: Stamp) {
        self.tf.seek(if self.is_cut.0 {
            first_scan.saturating_sub(MARGIN)
        } else {
            Stamp::MIN
        });
    }

    /// Sends the static transforms before the first scan, and again when one has changed.
    fn update_statics(&mut self, scan: Stamp) {
        if scan <= self.statics_until {
            return;
        }
        let changes = self.tf.links.iter().flat_map(|(_, _, link)| &link.replaced);
        let later = changes
            .map(|(until, _)| *until)
            .filter(|until| *until >= scan);
        self.statics_until = later.min().unwrap_or(Stamp::MAX);
        // Their own stamps mean nothing, and may be hours old.
        let stamp = self.tf.heads.peek().map_or(scan, |head| head.0.0.min(scan));
        let fixed = |(parent, child, link): &(&str, &str, &Link)| {
            Some(Transform::new(stamp, parent, child, &link.fixed_at(scan)?))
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
